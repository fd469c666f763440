"""Nagao-Matsuyama: the mean of the calmest of a square, four pentagons and four hexagons."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .._simd.jit import by_kind, inline, narrow_kernel
from .._simd.lanes import (
    cast,
    highest,
    is_integer,
    load,
    minimum,
    multiply_add,
    store,
    store_row,
    where,
)
from .._simd.tile import LANES, Tile
from ._holes import barred_windows, through_nan
from ._judging import Rules, judge, lowered
from ._moments import moment_dtypes
from ._selection import Favourite, better, or_pixel, select
from ._windows import fill_moments

Array = np.ndarray
#: Masks have 9 or 7 pixels. Counting each pixel 7 or 9 times makes their moments comparable.
_COMMON_COUNT = 63
#: A hole adds this many times the square of the integers' range to the sum of squares of its masks.
#: That is more than any spread, and leaves room for nine holes in the spread's dtype.
_PENALTY = 32
_NORTH = [(0, 0), (-1, -1), (-1, 0), (-1, 1), (-2, -1), (-2, 0), (-2, 1)]
_NORTH_EAST = [(0, 0), (-1, 0), (0, 1), (-1, 1), (-2, 1), (-1, 2), (-2, 2)]
_SQUARE = [(row, column) for row in (0, -1, 1) for column in (0, -1, 1)]
_QUARTER_TURN = np.array([[0, -1], [1, 0]])
_MASKS = [np.array(_SQUARE)] + [
    np.array(mask) @ np.linalg.matrix_power(_QUARTER_TURN, turns)
    for turns in range(4)
    for mask in (_NORTH, _NORTH_EAST)
]


def least_variance_mask(tile: Tile, out: Array, *, rules: Rules) -> None:
    layout = tile.layout
    if tile.holes is not None and tile.dtype.kind == "f":
        through_nan(functools.partial(least_variance_mask, rules=rules), tile, out)
        return
    if rules.are_plain_for(tile):
        down = int(layout.strides[0])
        sums, squares = moment_dtypes(tile.pixels.dtype, _COMMON_COUNT)
        ring = tile.scratch.take(5 * down, squares)
        holes = (tile.holes, 0 if tile.holes is None else _PENALTY << 16 * tile.pixels.itemsize)
        _filter_directly(tile.pixels, layout.rows, down, np.empty(0, sums), ring, *holes, out)
        return
    values, criterion = judge(tile, functools.partial(_stacked_moments, tile))
    bar = lowered(criterion, rules.threshold, _COMMON_COUNT**2) if rules.threshold else None
    select(
        tile,
        out,
        values,
        criterion,
        np.arange(len(_MASKS)) * layout.size,
        _COMMON_COUNT,
        average_ties=rules.average_ties,
        favourite=None if bar is None else Favourite(0, bar),
        barred=None if tile.holes is None else _barred_masks(tile),
    )


def _barred_masks(tile: Tile) -> Array:
    """Give planes that line up with those of `_stacked_moments`."""
    size, corner = tile.layout.size, int(tile.layout.offsets((2, 2)))
    planes = np.zeros((len(_MASKS), size), np.uint8)
    for plane, mask in zip(planes, _MASKS, strict=True):
        footprint = np.zeros((5, 5), bool)
        footprint[*(mask + 2).T] = True
        plane[corner:] = barred_windows(tile, footprint)[: size - corner]
    return planes.ravel()


def _stacked_moments(tile: Tile, pixels: Array, weight: int) -> tuple[Array, Array]:
    """Give the planes of all masks, one after the other."""
    layout = tile.layout
    dtypes = moment_dtypes(pixels.dtype, _COMMON_COUNT, weight)
    values, spreads = (tile.scratch.take(len(_MASKS) * layout.size, dtype) for dtype in dtypes)
    for index, mask in enumerate(_MASKS):
        offsets, first = layout.offsets(mask), index * layout.size
        copies = _COMMON_COUNT // len(mask)
        fill_moments(
            pixels, *layout.span(offsets), offsets, copies, values[first:], spreads[first:]
        )
    return values, spreads


# The direct kernel reads each pixel many times, so it keeps the five current rows in a ring, in
# the form that it needs: for integers seven times their squares, and floats as float64.


@inline
def _prepare_row(
    pixels: Array, start: int, down: int, ring: Array, holes: Array | None, penalty: int
) -> None:
    slot = start // down % 5 * down
    for x in range(0, down, LANES):
        pixel = cast(load(pixels, start + x), ring)
        kept = pixel * (pixel * 7) if is_integer(pixels) else pixel
        if holes is not None:
            kept = where(load(holes, start + x) != 0, kept + penalty, kept)
        store(ring, slot + x, kept)


def _integer_term(pixels: Array, window: Any, y: int, x: int) -> Any:
    at, down, ring, slots, centre = window
    return cast(load(pixels, at + y * down + x), centre), load(ring, slots[y + 2] + x)


def _float_term(pixels: Array, window: Any, y: int, x: int) -> Any:
    _, _, ring, slots, centre = window
    difference = load(ring, slots[y + 2] + x) - centre
    return difference, difference * difference


#: What the pixel at (y, x) from the centre adds to a mask's two sums. Floats are taken as their
#: difference from the centre.
_term = by_kind(integer=_integer_term, floating=_float_term)


@inline
def _plus(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@inline
def _judged(sums: Any) -> Any:
    """The sum and the spread of a mask of seven."""
    total = cast(sums[0], sums[1])
    if is_integer(total):
        return sums[0], sums[1] - total * total
    return sums[0], multiply_add(sums[1], 7, -(total * total))


@inline
def _quarter(pixels: Array, window: Any, y: int, x: int, best: Any, square: Any) -> Any:
    """Try the pentagon in the direction (y, x) and the hexagon to its right; add to the square."""
    v, u = x, -y
    shared = _plus(_term(pixels, window, y, x), _term(pixels, window, y + v, x + u))
    both = _plus(shared, _term(pixels, window, 2 * y + v, 2 * x + u))
    if is_integer(pixels):
        both = _plus(both, _term(pixels, window, 0, 0))
    left = _plus(_term(pixels, window, y - v, x - u), _term(pixels, window, 2 * y - v, 2 * x - u))
    pentagon = _plus(_plus(both, left), _term(pixels, window, 2 * y, 2 * x))
    side = _plus(_term(pixels, window, v, u), _term(pixels, window, y + 2 * v, x + 2 * u))
    hexagon = _plus(_plus(both, side), _term(pixels, window, 2 * (y + v), 2 * (x + u)))
    return better(better(best, _judged(pentagon)), _judged(hexagon)), _plus(square, shared)


@inline
def _store_mean(
    pixels: Array, window: Any, holes: Array | None, penalty: int, out: Array, row: int, x: int
) -> None:
    ring, centre = window[2], window[4]
    best, square = (centre, highest(ring)), _term(pixels, window, 0, 0)
    best, square = _quarter(pixels, window, -1, 0, best, square)
    best, square = _quarter(pixels, window, 0, 1, best, square)
    best, square = _quarter(pixels, window, 1, 0, best, square)
    best, square = _quarter(pixels, window, 0, -1, best, square)
    # Both spreads are brought to that of `_COMMON_COUNT` pixels.
    total = cast(square[0], ring)
    if is_integer(pixels):
        spread = (square[1] * 9 - total * (total * 7)) * 7
    else:
        spread = minimum((square[1] * 9 - total * total) * 49, highest(ring))
    masked = best[1] * 81 < spread
    chosen = where(masked, best[0], square[0])
    if holes is not None:
        # With no mask left, the pixel is the mean of a square of its own value.
        usable = minimum(best[1] * 81, spread) < penalty * _COMMON_COUNT
        masked, chosen = masked & usable, where(usable, chosen, centre * 9)
    if is_integer(out):
        # A seventh or a ninth of a sum is never within float32's error of a half.
        share = where(masked, cast(1 / 7, np.float32), 1 / 9)
        store_row(out, row, x, cast(chosen, np.float32) * share)
        return
    mean = cast(chosen, np.float64) / where(masked, cast(7, np.float64), 9)
    if not is_integer(pixels):
        mean += cast(centre, np.float64)
    store_row(out, row, x, or_pixel(mean, centre, minimum(best[1], spread), centre))


@narrow_kernel("ring")
def _filter_directly(
    pixels: Array,
    rows: Array,
    down: int,
    sums: Array,
    ring: Array,
    holes: Array | None,
    penalty: int,
    out: Array,
) -> None:
    for row in range(len(rows)):
        follows = row > 0 and rows[row - 1] + down == rows[row]
        for y in range(2 if follows else -2, 3):
            _prepare_row(pixels, rows[row] + y * down - 2, down, ring, holes, penalty)
        top = rows[row] // down - 2
        a, b, c, d, e = top % 5, (top + 1) % 5, (top + 2) % 5, (top + 3) % 5, (top + 4) % 5
        slots = (a * down + 2, b * down + 2, c * down + 2, d * down + 2, e * down + 2)
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            window = (at, down, ring[x:], slots, cast(load(pixels, at), sums))
            _store_mean(pixels, window, holes, penalty, out, row, x)
