"""The texture-guided Nagao filter: replace each noise point to suit the texture around it."""

from __future__ import annotations

import math

import numpy as np

from ._block import LANES, Block, displacements
from ._jit import kernel, subroutine
from ._lanes import (
    bits,
    cast,
    is_finite,
    is_integer,
    lane_numbers,
    load,
    maximum,
    minimum,
    store,
    store_row,
)
from ._noise_points import mark_noise_points

Array = np.ndarray
_WIDTH, _CENTRE = 5, 12
#: Of the 40 pairs of neighbours in the window, 4 hold the centre.
_PAIRS = np.array(
    [
        (first, second)
        for first in range(_WIDTH**2)
        for second in [first + _WIDTH] + [first + 1] * (first % _WIDTH < _WIDTH - 1)
        if second < _WIDTH**2 and _CENTRE not in (first, second)
    ],
    np.uint8,
)
_DIRECTIONS = np.delete(displacements(np.ones((3, 3), bool)), 4, axis=0)


def _complexities(cells: int, shares: Array) -> Array:
    return np.array([0, *(cells * (0.32 * shares**2 - 0.68 * shares * np.log(shares)))])


#: What so many pairs of the same two levels add to the complexity. Counted both ways round, they
#: fill two cells of the matrix if the levels differ, and one if they do not.
_SHARES = np.arange(1, len(_PAIRS) + 1) / len(_PAIRS)
_COMPLEXITY = np.array([_complexities(2, _SHARES / 2), _complexities(1, _SHARES)])


def replace_noise_points(
    block: Block, out: Array, *, binary: bool, complexity_threshold: float, levels: int
) -> None:
    mask = block.companion
    _replace(
        block.pixels,
        mark_noise_points(block, binary=binary) if mask is None else (mask != 0).view(np.uint8),
        block.layout.rows,
        int(block.layout.strides[0]),
        block.estimates["low"],
        block.estimates["high"],
        complexity_threshold,
        block.scratch.take(_WIDTH**2, np.float64),
        block.scratch.take(_WIDTH**2, np.uint8),
        np.zeros((levels, levels), np.uint8),
        out,
    )


@subroutine
def _quantise(window: Array, low: float, high: float, levels: int, bins: Array) -> bool:
    """Fill in the bin of each pixel, and say whether all of them are finite."""
    spoiled = 0
    for at in range(0, _WIDTH**2, LANES):
        pixel = load(window, at)
        spoiled |= bits(~is_finite(pixel) & (lane_numbers() < _WIDTH**2 - at))
        level = minimum(maximum((pixel - low) * levels / (high - low), 0), levels - 1)
        nearest = cast(level, np.int32)
        store(bins, at, nearest - cast(cast(nearest, level) > level, nearest))
    return not spoiled


@subroutine
def _complexity(bins: Array, counts: Array) -> float:
    """`counts` is all zeros, before and after."""
    for k in range(len(_PAIRS)):
        first, second = bins[_PAIRS[k, 0]], bins[_PAIRS[k, 1]]
        counts[min(first, second), max(first, second)] += 1
    total = 0.0
    for k in range(len(_PAIRS)):
        first, second = bins[_PAIRS[k, 0]], bins[_PAIRS[k, 1]]
        cell = min(first, second), max(first, second)
        total += _COMPLEXITY[int(first == second), counts[cell]]
        counts[cell] = 0
    return total


@subroutine
def _replacement(window: Array, marks: Array, at: int, down: int, smooth: bool) -> float:
    total, count = 0.0, 0
    for k in range(len(_DIRECTIONS) if smooth else 0):
        y, x = _DIRECTIONS[k, 0], _DIRECTIONS[k, 1]
        if not marks[at + y * down + x]:
            total += window[_CENTRE + y * _WIDTH + x]
            count += 1
    if count:
        return total / count
    mean, best = np.nan, (2, np.inf)
    for k in range(len(_DIRECTIONS)):
        y, x = _DIRECTIONS[k, 0], _DIRECTIONS[k, 1]
        near, far = window[_CENTRE + y * _WIDTH + x], window[_CENTRE + 2 * (y * _WIDTH + x)]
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
    window: Array,
    bins: Array,
    counts: Array,
    out: Array,
) -> None:
    width = out.shape[1]
    for row in range(len(rows)):
        image = row * len(lows) // len(rows)
        for x in range(0, width, LANES):
            start = rows[row] + x
            store_row(out, row, x, load(pixels, start))
            if not bits(load(marks, start) != 0):
                continue
            for at in range(start, start + min(LANES, width - x)):
                if not marks[at]:
                    continue
                for y in range(_WIDTH):
                    store(window, y * _WIDTH, load(pixels, at + (y - 2) * down - 2))
                if _quantise(window, lows[image], highs[image], len(counts), bins):
                    smooth = _complexity(bins, counts) < complexity_threshold
                    value = _replacement(window, marks, at, down, smooth)
                    if math.isfinite(value):
                        out[row, at - rows[row]] = np.rint(value) if is_integer(out) else value
