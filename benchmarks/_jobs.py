"""Large test images, and whole processes with their time and memory."""

from __future__ import annotations

import functools
import itertools
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skimage.data
import skimage.transform
import tifffile
import zarr

from skfilters_adaptive import kuwahara
from skfilters_adaptive.io import open_image

COMMAND = (sys.executable, "-m", "skfilters_adaptive")
#: Large images repeat a picture of this side. Codecs see one chunk at a time, so they gain nothing.
PERIOD = 4096
TIFF_TILE = 512
#: A process inherits its parent's peak memory, so a small one stands in between.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak / 1e6)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_megabytes: float


def measured(*command: object) -> Usage:
    arguments = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    output = subprocess.run(arguments, check=True, stdout=subprocess.PIPE, text=True).stdout
    return Usage(*map(float, output.splitlines()[-1].split()))


def peak_and_notices(*command: object) -> tuple[float, str]:
    arguments = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=900)
    assert not done.returncode, done.stderr
    return float(done.stdout.split()[-1]), done.stderr


def filtering(name: str, source: Path, destination: Path, *options: object) -> Usage:
    return measured(*COMMAND, name, source, destination, "--workers", 2, "--quiet", *options)


@functools.cache
def picture() -> np.ndarray:
    """Stained tissue as a camera counts it: 100 to 2,100 photons a pixel, with their noise."""
    stain = 1 - skimage.data.immunohistochemistry()[..., 2] / 255
    photons = 100 + 2000 * skimage.transform.resize(stain, (PERIOD, PERIOD), order=1)
    return np.random.default_rng(0).poisson(photons).astype(np.uint16)


def empty_zarr(path: Path, shape: Sequence[int], chunks: Sequence[int]) -> zarr.Array:
    codec = zarr.codecs.BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
    names = list("zyx"[-len(shape) :])
    return zarr.create_array(
        path, shape=shape, chunks=chunks, dtype="uint16", compressors=codec, dimension_names=names
    )


def make_zarr(path: Path, shape: Sequence[int], *, linked: bool = False) -> Path:
    """A plane in chunks of 1024², or a volume in chunks of 128³. Links save time and disk."""
    side, period = (1024, PERIOD) if len(shape) == 2 else (128, 256)
    array = empty_zarr(path, shape, (side,) * len(shape))
    first = tuple(slice(min(length, period)) for length in shape)
    array[first] = picture().reshape((period,) * len(shape))[first]
    for index in np.ndindex(array.cdata_shape):
        original = path.joinpath("c", *(str(at % (period // side)) for at in index))
        if (chunk := path.joinpath("c", *map(str, index))) != original:
            chunk.parent.mkdir(parents=True, exist_ok=True)
            (os.link if linked else shutil.copyfile)(original, chunk)
    return path


def make_stack(path: Path, shape: Sequence[int]) -> Path:
    """A chunk for each plane. All but the first three are links to those."""
    array = empty_zarr(path, shape, (1, *shape[1:]))
    array[:3] = picture().ravel()[: 3 * shape[1] * shape[2]].reshape(3, *shape[1:])
    for z in range(3, shape[0]):
        (path / "c" / str(z) / "0").mkdir(parents=True)
        os.link(path / f"c/{z % 3}/0/0", path / f"c/{z}/0/0")
    return path


def make_tiff(path: Path, side: int) -> Path:
    """Tiles of 512² in Deflate 1 with the predictor, as we write them."""
    settings = {"tile": (TIFF_TILE,) * 2, "compression": "zlib", "predictor": True}
    tifffile.imwrite(path, picture(), compressionargs={"level": 1}, **settings)
    with tifffile.TiffFile(path) as file:
        page, data = file.pages.first, path.read_bytes()
        tiles = [
            data[start : start + length]
            for start, length in zip(page.dataoffsets, page.databytecounts, strict=True)
        ]
    count = PERIOD // TIFF_TILE
    places = itertools.product(range(side // TIFF_TILE), repeat=2)
    repeated = (tiles[row % count * count + column % count] for row, column in places)
    tifffile.imwrite(path, repeated, shape=(side, side), dtype="uint16", bigtiff=True, **settings)
    return path


def check(source: Path, output: Path, *, is_copy: bool = False) -> None:
    """Compare both far corners and the middle of a plane with `kuwahara` in memory."""
    given, found = open_image(source).data, open_image(output).data
    for share in 0, 0.5, 1:
        starts = [int(share * (length - 2500)) for length in given.shape]
        crop = tuple(slice(start, start + 2500) for start in starts)
        expected = given[crop].compute()
        expected = expected if is_copy else kuwahara(expected)
        np.testing.assert_array_equal(found[crop].compute()[2:-2, 2:-2], expected[2:-2, 2:-2])


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
