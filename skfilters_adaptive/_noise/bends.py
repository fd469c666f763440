"""Glance at the second differences in small patches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._simd.jit import inline, kernel, subroutine
from .._simd.lanes import cast, is_finite, lane, lane_numbers, load, maximum, minimum, where
from .._simd.tile import LANES

Array = np.ndarray


def glance(patches: Sequence[Array], side: int) -> Array:
    """Cut patches into squares of about `side`, and give four figures for each of those.

    They are the mean and the greatest |Laplacian|; the share of pixels that have the least or the
    greatest value, whichever is more; and the mean |second difference| between pixels 2 apart,
    along the axis where that is greater. Values that are not finite are left out.
    """
    height, width = patches[0].shape
    rows, columns = (max(length // side, 1) for length in (height, width))
    shape = height // rows, width // columns
    cut = np.array(patches)[:, : rows * shape[0], : columns * shape[1]]
    cut = cut.reshape(-1, rows, shape[0], columns, shape[1]).swapaxes(2, 3)
    flat = np.empty(cut.size + LANES)
    flat[: cut.size].reshape(cut.shape)[...] = cut
    figures = np.empty((4, len(patches) * rows * columns))
    _glance(flat, *shape, figures)
    return figures


@inline
def _bend(pixels: Array, at: int, step: int) -> Any:
    middle = load(pixels, at)
    return (load(pixels, at - step) - middle) + (load(pixels, at + step) - middle)


@inline
def _sum(values: Any) -> float:
    total = 0.0
    for index in range(LANES):
        total += lane(values, index)
    return total


@inline
def _greatest(values: Any) -> float:
    greatest = -np.inf
    for index in range(LANES):
        greatest = max(greatest, lane(values, index))
    return greatest


@kernel
def _glance(pixels: Array, rows: int, columns: int, figures: Array) -> None:
    for patch in range(figures.shape[1]):
        start, stop = patch * rows * columns, (patch + 1) * rows * columns
        total = count = most = lows = highs = cast(0, pixels)
        for x in range(1, columns - 1, LANES):
            inside = lane_numbers() < columns - 1 - x
            for at in range(start + columns + x, stop - columns, columns):
                middle = _bend(pixels, at, 1)
                above, below = _bend(pixels, at - columns, 1), _bend(pixels, at + columns, 1)
                response = abs((above - middle) + (below - middle))
                counted = inside & is_finite(response)
                response = where(counted, response, 0)
                total, most = total + response, maximum(most, response)
                count += cast(counted, pixels)
        low, high = cast(np.inf, pixels), cast(-np.inf, pixels)
        for at in range(start, stop, LANES):
            value = load(pixels, at)
            value = where((lane_numbers() < stop - at) & is_finite(value), value, np.nan)
            low, high = minimum(value, low), maximum(value, high)
        least, greatest = -_greatest(-low), _greatest(high)
        for at in range(start, stop, LANES):
            value = where(lane_numbers() < stop - at, load(pixels, at), np.nan)
            lows += cast(value == least, pixels)
            highs += cast(value == greatest, pixels)
        figures[0, patch], figures[1, patch] = _sum(total) / _sum(count), _greatest(most)
        figures[2, patch] = max(_sum(lows), _sum(highs)) / (rows * columns)
        down = _mean_bend(pixels, start, rows, columns, 2, 0)
        figures[3, patch] = max(down, _mean_bend(pixels, start, rows, columns, 0, 2))


@subroutine
def _mean_bend(pixels: Array, start: int, rows: int, columns: int, down: int, across: int) -> float:
    total = count = cast(0, pixels)
    for x in range(across, columns - across, LANES):
        inside = lane_numbers() < columns - across - x
        for y in range(down, rows - down):
            bend = abs(_bend(pixels, start + y * columns + x, down * columns + across))
            counted = inside & is_finite(bend)
            total += where(counted, bend, 0)
            count += cast(counted, pixels)
    return _sum(total) / _sum(count)
