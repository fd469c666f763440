"""Adaptive, edge-preserving image filters for NumPy, Dask, TIFF and Zarr."""

import lazy_loader

from ._version import __version__ as __version__

# The public names are listed in __init__.pyi, and load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
