"""The Gaussian-weighted mean at the least Gaussian-weighted variance nearby."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from .._simd.jit import kernel
from .._simd.lanes import cast, load, minimum, multiply_add, store
from .._simd.tile import LANES, Tile
from ._judging import judge
from ._selection import select

Array = np.ndarray


def least_gaussian_variance(
    tile: Tile, out: Array, *, weights: Sequence[Array], candidates: Array
) -> None:
    values, criterion = judge(tile, functools.partial(_weighted_moments, tile, weights))
    select(tile, out, values, criterion, tile.layout.offsets(candidates))


def _weighted_moments(
    tile: Tile, weights: Sequence[Array], pixels: Array, _: int
) -> tuple[Array, Array]:
    planes: tuple[Array | None, Array | None] = (None, None)
    margin = 0
    for axis in reversed(range(len(weights))):
        stride = int(tile.layout.strides[axis])
        margin += len(weights[axis]) // 2 * stride
        means, variances = tile.plane(np.float64), tile.plane(np.float64)
        span = (margin, tile.layout.size - margin)
        _weigh_axis(pixels, *planes, *span, stride, weights[axis], axis == 0, means, variances)
        planes = (means, variances)
    return means, variances


@kernel
def _weigh_axis(
    pixels: Array,
    part_means: Array | None,
    part_variances: Array | None,
    start: int,
    stop: int,
    stride: int,
    weights: Array,
    last: bool,
    means: Array,
    variances: Array,
) -> None:
    """Extend weighted moments along one more axis.

    Until the last axis, a mean is stored as its difference from the pixel, so an offset cancels.
    """
    for at in range(start, stop, LANES):
        centre = cast(load(pixels, at), np.float64)
        mean = square = cast(0, np.float64)
        there = at - len(weights) // 2 * stride
        for weight in weights:
            difference = cast(load(pixels, there), np.float64) - centre
            if part_means is None:
                part = difference * difference
            else:
                difference += load(part_means, there)
                part = multiply_add(difference, difference, load(part_variances, there))
            mean = multiply_add(difference, weight, mean)
            square = multiply_add(part, weight, square)
            there += stride
        store(means, at, centre + mean if last else mean)
        store(variances, at, minimum(square - mean * mean, np.inf))
