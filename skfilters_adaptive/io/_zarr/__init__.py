"""Zarr formats 2 and 3, plain or OME-Zarr."""

from ._reader import is_store, read
from ._writer import ZarrWriter

__all__ = ["ZarrWriter", "is_store", "read"]
