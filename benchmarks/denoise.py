"""Time `denoise` beside non-local means, and measure a whole job's time and memory.

python -m benchmarks.denoise speed
python -m benchmarks.denoise job [GIGAPIXELS]

A job writes about 0.7 GB for each gigapixel, and takes at most 12 gigapixels.
"""

from __future__ import annotations

import json
import math
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
from skimage.restoration import denoise_nl_means

from skfilters_adaptive import NoiseModel, denoise, filter_file
from skfilters_adaptive._core.regions import shape_of
from skfilters_adaptive._denoise import shrinking
from skfilters_adaptive._framework.plan import Plan
from skfilters_adaptive.io import open_image
from skfilters_adaptive.io._interface import open_dataset

from . import _jobs

_ROUNDS = 5
_MOST_GIGAPIXELS = 12
_CHUNK = 1024


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _timed(image: np.ndarray) -> tuple[float, float, float]:
    """Time `denoise` blind and told the noise, and then the peer, on an image's planes."""
    planes, told = image.reshape(-1, *image.shape[-2:]), NoiseModel.gaussian(30)
    return (
        _seconds(lambda: denoise(image, axes=(-2, -1), workers=1)),
        _seconds(lambda: denoise(image, axes=(-2, -1), workers=1, noise=told)),
        _seconds(lambda: [denoise_nl_means(own, patch_size=5, patch_distance=6) for own in planes]),
    )


def speed() -> None:
    rows, picture = [], _jobs.picture()
    stack = picture[:1024, :1024].reshape(8, 128, 8, 128).swapaxes(1, 2).reshape(64, 128, 128)
    images = {f"{side}²": picture[:side, :side].copy() for side in (512, 1024, 2048)}
    for name, image in (images | {"64 planes of 128²": stack}).items():
        denoise(image, axes=(-2, -1), workers=1)
        times = [_timed(image) for _ in range(_ROUNDS)]
        ours, told, _ = map(statistics.median, zip(*times, strict=True))
        ratio = statistics.median(peer / own for own, _, peer in times)
        rows.append(
            (name, f"{image.size / ours / 1e6:.1f}", f"{1 - told / ours:.0%}", f"{ratio:.1f}")
        )
    _jobs.print_table(["uint16", "Mpx/s", "Of that, the estimate", "Times non-local means"], rows)


def _halos(folder: Path) -> tuple[float, float]:
    """Count, in a smaller job, the share of pixels read and of windows shrunk for a halo."""
    source = _jobs.make_zarr(folder / "small.zarr", (8192, 8192), linked=True)
    read, cells, filter_region, shrink = [], [], Plan.filter_region, shrinking.shrink

    def reading(plan: Plan, pixels: object, region: tuple[slice, ...]) -> np.ndarray:
        read.append(math.prod(n + 2 * d for n, d in zip(shape_of(region), plan.depth, strict=True)))
        return filter_region(plan, pixels, region)

    def shrinking_counted(*arguments: object) -> None:
        cells.append(arguments[3][0].size)
        shrink(*arguments)

    with (
        mock.patch.object(Plan, "filter_region", reading),
        mock.patch.object(shrinking, "shrink", shrinking_counted),
    ):
        filter_file(source, folder / "small-out.zarr", denoise, workers=2)
    needed = (2 + 1 / 4 + 1 / 16) * 8192**2 / 16
    return 1 - 8192**2 / sum(read), 1 - needed / sum(cells)


def job(gigapixels: float) -> None:
    if not 0 < gigapixels <= _MOST_GIGAPIXELS:
        raise SystemExit(f"GIGAPIXELS must be above 0, and at most {_MOST_GIGAPIXELS}")
    side = max(round(math.sqrt(gigapixels * 2**30) / _CHUNK), 4) * _CHUNK
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        read, computed = _halos(folder)
        source = _jobs.make_zarr(folder / "in.zarr", (side, side), linked=True)
        usage = _jobs.filtering("denoise", source, folder / "out.zarr")
        output = open_image(folder / "out.zarr")
        model = NoiseModel.from_json(
            json.dumps(open_dataset(folder / "out.zarr").history[-1]["estimates"][0]["noise"])
        )
        crop = np.s_[side - 2560 :, side - 2560 :]
        expected = denoise(open_image(source).data[crop].compute(), noise=model)
        np.testing.assert_array_equal(output.data[crop].compute()[160:, 160:], expected[160:, 160:])
    row = (
        f"{side}²",
        f"{usage.seconds:.0f}",
        f"{usage.peak_megabytes:.0f}",
        f"{read:.0%}",
        f"{computed:.0%}",
    )
    _jobs.print_table(
        ["Zarr to Zarr", "Seconds", "Peak MB", "Halo, of the reading", "Halo, of the arithmetic"],
        [row],
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["job"]:
        job(float(sys.argv[2]) if sys.argv[2:] else 1)
    else:
        speed()
