"""Nagao-Matsuyama: the mean of the calmest of a square, four pentagons and four hexagons."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ._block import LANES, Block
from ._jit import inline, kernel
from ._judging import Rules, judge, lowered
from ._lanes import cast, load, minimum, store_row, where
from ._moments import moment_dtypes, spread_of
from ._selection import Favourite, or_pixel, select
from ._windows import fill_moments

Array = np.ndarray
#: Masks have 9 or 7 pixels. Counting each pixel 7 or 9 times makes their moments comparable.
_COMMON_COUNT = 63
_NORTH = [(0, 0), (-1, -1), (-1, 0), (-1, 1), (-2, -1), (-2, 0), (-2, 1)]
_NORTH_EAST = [(0, 0), (-1, 0), (0, 1), (-1, 1), (-2, 1), (-1, 2), (-2, 2)]
_SQUARE = [(row, column) for row in (0, -1, 1) for column in (0, -1, 1)]
_QUARTER_TURN = np.array([[0, -1], [1, 0]])
_MASKS = [np.array(_SQUARE)] + [
    np.array(mask) @ np.linalg.matrix_power(_QUARTER_TURN, turns)
    for turns in range(4)
    for mask in (_NORTH, _NORTH_EAST)
]


def least_variance_mask(block: Block, out: Array, *, rules: Rules) -> None:
    layout = block.layout
    if rules.are_plain_for(block):
        sums, squares = (np.empty(0, dtype) for dtype in moment_dtypes(block.pixels.dtype, 9))
        _filter_directly(block.pixels, layout.rows, int(layout.strides[0]), sums, squares, out)
        return
    values, criterion = judge(block, functools.partial(_stacked_moments, block))
    bar = lowered(criterion, rules.threshold, _COMMON_COUNT**2) if rules.threshold else None
    select(
        block,
        out,
        values,
        criterion,
        np.arange(len(_MASKS)) * layout.size,
        _COMMON_COUNT,
        average_ties=rules.average_ties,
        favourite=None if bar is None else Favourite(0, bar),
    )


def _stacked_moments(block: Block, pixels: Array, weight: int) -> tuple[Array, Array]:
    """Give the planes of all masks, one after the other."""
    layout = block.layout
    dtypes = moment_dtypes(pixels.dtype, _COMMON_COUNT, weight)
    values, spreads = (block.scratch.take(len(_MASKS) * layout.size, dtype) for dtype in dtypes)
    for index, mask in enumerate(_MASKS):
        offsets, first = layout.offsets(mask), index * layout.size
        copies = _COMMON_COUNT // len(mask)
        fill_moments(
            pixels, *layout.span(offsets), offsets, copies, values[first:], spreads[first:]
        )
    return values, spreads


@inline
def _term(window: Any, offset: int) -> Any:
    """A pixel's difference from the centre, and the square of that."""
    pixels, at, centre, squares = window
    difference = cast(load(pixels, at + offset), centre) - centre
    return difference, cast(difference, squares) * cast(difference, squares)


@inline
def _plus(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@inline
def _calmer(best: Any, sums: Any) -> Any:
    spread = spread_of(sums[0], sums[1], 7)
    return where(spread < best[1], sums[0], best[0]), minimum(spread, best[1])


@inline
def _quarter(window: Any, ahead: int, right: int) -> Any:
    """The sums of the pentagon ahead, the hexagon to its right, and a quarter of the square."""
    shared = _plus(_term(window, ahead), _term(window, ahead + right))
    longer = _plus(shared, _term(window, 2 * ahead + right))
    left = _plus(_term(window, ahead - right), _term(window, 2 * ahead - right))
    side = _plus(_term(window, right), _term(window, ahead + 2 * right))
    pentagon = _plus(_plus(longer, left), _term(window, 2 * ahead))
    hexagon = _plus(_plus(longer, side), _term(window, 2 * ahead + 2 * right))
    return pentagon, hexagon, shared


@kernel
def _filter_directly(
    pixels: Array, rows: Array, down: int, sums: Array, squares: Array, out: Array
) -> None:
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            centre = cast(load(pixels, at), sums)
            window = (pixels, at, centre, squares)
            north, north_east, square = _quarter(window, -down, 1)
            best = _calmer((north[0], spread_of(north[0], north[1], 7)), north_east)
            for ahead, right in ((1, down), (down, -1), (-1, -down)):
                pentagon, hexagon, shared = _quarter(window, ahead, right)
                best = _calmer(_calmer(best, pentagon), hexagon)
                square = _plus(square, shared)
            square_spread = spread_of(square[0], square[1], 9)
            masked = best[1] * 81 < square_spread * 49
            total = cast(where(masked, best[0], square[0]), np.float64)
            mean = cast(centre, np.float64) + total / where(masked, cast(7, np.float64), 9)
            store_row(out, row, x, or_pixel(mean, centre, minimum(best[1], square_spread), centre))
