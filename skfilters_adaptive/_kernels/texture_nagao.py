"""The texture-guided Nagao filter: replace each noise point to suit the texture around it."""

from __future__ import annotations

import math

import numpy as np

from .._simd.jit import inline, kernel, subroutine
from .._simd.lanes import (
    bits,
    cast,
    count_bits,
    floor,
    is_finite,
    is_integer,
    lane_numbers,
    load,
    lowest_bit,
    maximum,
    minimum,
    prefetch,
    store,
    store_row,
)
from .._simd.tile import LANES, Tile, displacements
from ._noise_points import mark_noise_points
from ._outliers import mark_outliers

Array = np.ndarray
_WIDTH, _CENTRE = 5, 12
#: Parts of the window, with a bit for each pixel in row-major order.
_AROUND_CENTRE = (1 << _WIDTH**2) - 1 - (1 << _CENTRE)
_BUT_LAST_COLUMN = 0b01111_01111_01111_01111_01111
#: Of the 40 pairs of neighbours in the window, 4 hold the centre.
_PAIRS = 36
_DIRECTIONS = np.delete(displacements(np.ones((3, 3), bool)), 4, axis=0)


def _complexities(cells: int, shares: Array) -> Array:
    return np.array([0, *(cells * (0.32 * shares**2 - 0.68 * shares * np.log(shares)))])


#: What so many pairs of the same two levels add to the complexity. Counted both ways round, they
#: fill two cells of the matrix if the levels differ, and one if they do not.
_SHARES = np.arange(1, _PAIRS + 1) / _PAIRS
_COMPLEXITY = np.array([_complexities(2, _SHARES / 2), _complexities(1, _SHARES)])


def replace_noise_points(
    tile: Tile, out: Array, *, detector: str, complexity_threshold: float, levels: int
) -> None:
    _replace(
        tile.pixels,
        _marks(tile, detector),
        tile.layout.rows,
        int(tile.layout.strides[0]),
        tile.estimates["low"],
        tile.estimates["high"],
        complexity_threshold,
        levels,
        tile.scratch.take(_WIDTH**2, tile.dtype),
        tile.scratch.take(_WIDTH**2, np.uint8),
        out,
    )


def _marks(tile: Tile, detector: str) -> Array:
    if "noise_mask" in tile.beside:
        return (tile.beside["noise_mask"] != 0).view(np.uint8)
    if detector == "outlier":
        return mark_outliers(tile)
    return mark_noise_points(tile, binary=detector == "binary")


@subroutine
def _quantise(window: Array, low: float, high: float, levels: int, bins: Array) -> bool:
    """Fill in the bin of each pixel, and say whether all of them are finite."""
    spoiled = 0
    for at in range(0, _WIDTH**2, LANES):
        pixel = load(window, at)
        spoiled |= bits(~is_finite(pixel) & (lane_numbers() < _WIDTH**2 - at))
        level = (cast(pixel, np.float64) - low) * levels / (high - low)
        store(bins, at, floor(minimum(maximum(level, 0), levels - 1)))
    return not spoiled


@inline
def _same_level(bins: Array, pixels: int) -> int:
    """The part of the window that has the level of the first of these `pixels`."""
    level = bins[lowest_bit(pixels)]
    return (bits(load(bins, 0) == level) | bits(load(bins, LANES) == level) << LANES) & pixels


@inline
def _count_pairs(first: int, second: int) -> int:
    """How many pixels of `first` have one of `second` to their right, plus how many below."""
    return count_bits(first & second >> 1 & _BUT_LAST_COLUMN) + count_bits(first & second >> _WIDTH)


@subroutine
def _is_smooth(bins: Array, threshold: float) -> bool:
    """Visit only the cells of the matrix whose levels occur, until their sum is too great."""
    total, remaining = 0.0, _AROUND_CENTRE
    while remaining and total < threshold:
        own = _same_level(bins, remaining)
        total += _COMPLEXITY[1, _count_pairs(own, own)]
        remaining = others = remaining - own
        while others:
            other = _same_level(bins, others)
            total += _COMPLEXITY[0, _count_pairs(own, other) + _count_pairs(other, own)]
            others -= other
    return total < threshold


@subroutine
def _replacement(window: Array, marks: Array, at: int, down: int, smooth: bool) -> float:
    total, count = 0.0, 0
    for k in range(len(_DIRECTIONS) if smooth else 0):
        y, x = _DIRECTIONS[k, 0], _DIRECTIONS[k, 1]
        if not marks[at + y * down + x]:
            total += np.float64(window[_CENTRE + y * _WIDTH + x])
            count += 1
    if count:
        return total / count
    mean, best = np.nan, (2, np.inf)
    for k in range(len(_DIRECTIONS)):
        y, x = _DIRECTIONS[k, 0], _DIRECTIONS[k, 1]
        step = y * _WIDTH + x
        near, far = np.float64(window[_CENTRE + step]), np.float64(window[_CENTRE + 2 * step])
        # Two impulses in a row have no variance, so such a ray is the last resort.
        all_noise = (marks[at + y * down + x] & marks[at + 2 * (y * down + x)]) != 0
        rank = (int(all_noise), abs(near - far))
        if rank < best:
            mean, best = (near + far) / 2, rank
    return mean


@kernel
def _replace(
    pixels: Array,
    marks: Array,
    rows: Array,
    down: int,
    lows: Array,
    highs: Array,
    complexity_threshold: float,
    levels: int,
    window: Array,
    bins: Array,
    out: Array,
) -> None:
    width = out.shape[1]
    for row in range(len(rows)):
        image = row * len(lows) // len(rows)
        for x in range(0, width, LANES):
            start = rows[row] + x
            store_row(out, row, x, load(pixels, start))
            prefetch(pixels, start + 3 * down)
            marked = bits(load(marks, start) != 0)
            if marked:
                marked &= (1 << min(width - x, LANES)) - 1
            while marked:
                at = start + lowest_bit(marked)
                marked &= marked - 1
                for y in range(_WIDTH):
                    store(window, y * _WIDTH, load(pixels, at + (y - 2) * down - 2))
                if _quantise(window, lows[image], highs[image], levels, bins):
                    smooth = _is_smooth(bins, complexity_threshold)
                    value = _replacement(window, marks, at, down, smooth)
                    if math.isfinite(value):
                        out[row, at - rows[row]] = np.rint(value) if is_integer(out) else value
