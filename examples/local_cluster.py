"""Filter a Zarr array on a Dask cluster of two processes on this machine.

This needs the `cluster` extra. Workers read and write the files themselves, so on a cluster of
several machines, all must see the same paths.
"""

from pathlib import Path

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from skfilters_adaptive import filter_file, kuwahara


def main():
    folder = Path("example-output")
    source, destination = folder / "noise.zarr", folder / "noise-filtered.zarr"
    noise = da.random.default_rng(0).integers(0, 4096, (4096, 4096), np.uint16, chunks=1024)
    noise.to_zarr(str(source), overwrite=True)

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    # `filter_file` uses the client that is active. For another cluster: Client("tcp://HOST:8786").
    with cluster, Client(cluster):
        summary = filter_file(source, destination, kuwahara, size=5, overwrite=True)
    print(f"Filtered {summary.pixels / 1e6:.0f} megapixels in {summary.seconds:.1f} s")


# Worker processes import this file, and must not start clusters of their own.
if __name__ == "__main__":
    main()
