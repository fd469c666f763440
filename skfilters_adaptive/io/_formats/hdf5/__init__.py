"""HDF5, through h5py: plain datasets (`_datasets`), and the layouts of three programs."""

from ._reader import read, sniff

__all__ = ["read", "sniff"]
