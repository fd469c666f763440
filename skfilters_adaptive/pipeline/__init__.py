"""File to file: plan blocks, run them on Dask, resume."""
