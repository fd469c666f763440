"""What all filters share: axes, dtypes, borders, threads and Dask."""
