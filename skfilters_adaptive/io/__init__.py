"""Read and write TIFF, Zarr and small pictures, with their metadata."""
