"""Measure the noise in a tile. Every sum is exact, so tiles add up in any order."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._core.regions import Shape
from .._kernels._tallies import Sums, exact_sums, response_sums
from .._kernels._windows import correlate, window_moments
from .._simd.jit import kernel
from .._simd.tile import Tile, displacements

Array = np.ndarray
_SECOND_DIFFERENCE = (1.0, -2.0, 1.0)
#: Brightness is binned by the root of its distance from the image's mean, in noise deviations.
#: That resolves a dim background and still reaches bright spots, whatever the baseline.
_BINS_PER_ROOT, _BINS_EACH_SIDE = 3, 48
#: Binned sums are integers, in this fraction of a noise deviation.
QUANTUM = 2.0**-10
_GREATEST_RESPONSE = 2.0**12


@functools.lru_cache(maxsize=64)
def _stencil(taps: tuple[float, ...], reach: Shape) -> tuple[Array, Array]:
    """Give the steps and weights of the outer product of three taps, on each axis of reach 1."""
    weights = functools.reduce(np.multiply.outer, [np.array(taps if r else (1.0,)) for r in reach])
    return displacements(np.ones(weights.shape, bool)), weights.ravel()


def _correlated(tile: Tile, taps: tuple[float, ...]) -> Array:
    steps, weights = _stencil(taps, tile.layout.reach)
    return correlate(tile, tile.pixels, tile.layout.offsets(steps), weights)


def laplacian_sums(tile: Tile) -> Sums:
    *across, along = tile.layout.reach
    if along:
        return response_sums(tile, *_stencil(_SECOND_DIFFERENCE, (*across, 0)))
    return exact_sums(tile, np.abs(_correlated(tile, _SECOND_DIFFERENCE)))


def local_variance_sums(tile: Tile, footprint: Array) -> Sums:
    moments = window_moments(tile, footprint)
    sums = exact_sums(tile, moments.spreads, moments.offset)
    return [(count, total / moments.count**2) for count, total in sums]


def pixel_sums(tile: Tile) -> Sums:
    return exact_sums(tile, tile.pixels)


def squared_deviation_sums(tile: Tile) -> Sums:
    layout, terms = tile.layout, tile.plane(np.float64)
    means = tile.estimates["mean"].reshape(-1, *[1] * len(layout.shape))
    with np.errstate(all="ignore"):
        np.square(layout.view(tile.pixels) - means, out=layout.view(terms))
    return exact_sums(tile, terms)


def laplacian_by_brightness(tile: Tile) -> Array:
    """For each image and bin: the count, and the sums of brightness and of the |Laplacian|.

    Both are in `QUANTUM` of the image's overall deviation, and brightness is less its mean.
    """
    layout = tile.layout
    tables = np.zeros((layout.images, 2 * _BINS_EACH_SIDE, 3), np.int64)
    planes = _correlated(tile, (1 / 3, 1 / 3, 1 / 3)), _correlated(tile, _SECOND_DIFFERENCE)
    scales = tile.estimates["mean"], np.sqrt(tile.estimates["overall_variance"])
    _bin(*planes, layout.rows, layout.shape[-1], *scales, tables)
    return tables


@kernel
def _bin(
    brightness: Array,
    responses: Array,
    rows: Array,
    width: int,
    means: Array,
    deviations: Array,
    tables: Array,
) -> None:
    for row in range(len(rows)):
        image = row * len(means) // len(rows)
        per_deviation = 1 / deviations[image]
        for at in range(rows[row], rows[row] + width):
            level = (brightness[at] - means[image]) * per_deviation
            response = abs(responses[at]) * per_deviation
            distance = _BINS_PER_ROOT * math.sqrt(abs(level))
            if distance < _BINS_EACH_SIDE and response < _GREATEST_RESPONSE:
                index = _BINS_EACH_SIDE + (int(distance) if level >= 0 else -1 - int(distance))
                tables[image, index, 0] += 1
                tables[image, index, 1] += int(np.rint(level / QUANTUM))
                tables[image, index, 2] += int(np.rint(response / QUANTUM))
