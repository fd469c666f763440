"""The compiler of all kernels: vectors of pixels, padded tiles, and the cache on disk."""
