"""From file to file: plan blocks, run them on Dask, and resume after an interruption."""

from ._job import Summary, filter_file

__all__ = ["Summary", "filter_file"]
