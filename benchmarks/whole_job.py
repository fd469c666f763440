"""Time the command from file to file beside a plain copy, each as a whole process on two threads.

python -m benchmarks.whole_job [zarr] [tiff] [--side 32768] [--repeats 3]
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
from pathlib import Path

from . import _jobs

_DASK_COPY = """
import sys, dask.array as da, zarr
source = zarr.open_array(sys.argv[1], mode="r")
copy = zarr.create_array(
    sys.argv[2], shape=source.shape, chunks=source.chunks, dtype=source.dtype,
    compressors=source.compressors,
)
da.store(da.from_zarr(source), copy, lock=False, scheduler="threads", num_workers=2)
"""
_TIFFFILE_COPY = f"""
import sys, tifffile
tifffile.imwrite(
    sys.argv[2], tifffile.imread(sys.argv[1], maxworkers=2), tile=({_jobs.TIFF_TILE},) * 2,
    compression="zlib", compressionargs={{"level": 1}}, predictor=True, maxworkers=2, bigtiff=True,
)
"""
_HEADER = (
    "Job",
    "Peer",
    "Peer, s",
    "`kuwahara`, s",
    "Ratio",
    "Cores busy",
    "Peak MB, peer",
    "Ours",
)


def compare(kind: str, side: int, repeats: int) -> tuple[object, ...]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if kind == "zarr":
            source = _jobs.make_zarr(folder / "in.zarr", (side, side))
            job, peer, script = "Zarr to Zarr, Blosc-Zstd 1", "Dask copy", _DASK_COPY
        else:
            source = _jobs.make_tiff(folder / "in.tif", side)
            job, peer, script = "TIFF to TIFF, Deflate 1", "tifffile copy", _TIFFFILE_COPY
        output = source.with_stem("out")
        _jobs.kuwahara(_jobs.picture())  # fills Numba's cache
        theirs, ours = [], []
        for _ in range(repeats):
            for runs in theirs, ours:
                # Neither pays for what the other left to be written.
                os.sync()
                if runs is ours:
                    runs.append(_jobs.filtering("kuwahara", source, output))
                else:
                    runs.append(_jobs.measured(sys.executable, "-c", script, source, output))
                _jobs.check(source, output, is_copy=runs is theirs)
                _jobs.remove(output)
    copy, run = min(theirs), min(ours)
    return (
        job,
        peer,
        f"{copy.seconds:.1f}",
        f"{run.seconds:.1f}",
        f"{run.seconds / copy.seconds:.2f}",
        f"{run.cpu_seconds / run.seconds:.2f}",
        f"{copy.peak_megabytes:,.0f}",
        f"{run.peak_megabytes:,.0f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=["zarr", "tiff"], metavar="zarr|tiff")
    parser.add_argument("--side", type=int, default=32768, help="a multiple of 4096")
    parser.add_argument("--repeats", type=int, default=3, help="the quickest run counts")
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - {"zarr", "tiff"}:
        parser.error(f"no such job: {', '.join(unknown)}")
    rows = (compare(kind, arguments.side, arguments.repeats) for kind in arguments.kinds)
    _jobs.print_table(_HEADER, rows)


if __name__ == "__main__":
    main()
