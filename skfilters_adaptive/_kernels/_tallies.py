"""Sums and ranges over the pixels of a tile, for statistics of whole images."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._simd.jit import inline, kernel, narrow_kernel, subroutine
from .._simd.lanes import (
    array_at,
    bits,
    cast,
    count_bits,
    greatest_across,
    highest,
    is_finite,
    lane_numbers,
    load,
    lowest,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    store,
    sum_across,
    view,
    where,
)
from .._simd.tile import LANES, Slabs, Tile
from ._moments import at_most_last

Array = np.ndarray
#: For each image, a count and a sum.
Sums = list[tuple[int, Fraction]]
#: Terms are gathered until there are so many, which stay in the cache while they are summed.
_RUN = 1 << 10
#: Greater terms could overflow the total, and are skipped as infinite ones are.
_GREATEST_TERM = 1e280
#: Floats that share no bit position, as many as float64's exponents have room for.
_MOST_PARTS = 2100


def exact_sums(tile: Tile, terms: Array, offset: int = 0) -> Sums:
    """For each image, count the finite terms at `offset` from its pixels, and sum them exactly."""
    rows = Slabs.of(tile.layout, terms).rows() + offset * terms.itemsize
    return _sums(tile, terms[:0], rows[:, np.newaxis], None)


def response_sums(tile: Tile, steps: Array, weights: Array) -> Sums:
    """Do so for the magnitudes of a stencil's second difference along the row.

    The stencil has whole `weights` at `steps` from the pixel, which all lead across rows.
    """
    slabs, layout = tile.slabs(), tile.layout
    if len(slabs.margins):
        slabs = Slabs.of(layout, tile.pixels)
    rows = np.stack([slabs.rows((*step[:-1], -1)) for step in steps.tolist()], axis=1)
    like, width = np.empty(0, slabs.dtype), layout.shape[-1]
    if like.dtype.kind == "f" or 4 * np.abs(weights).sum() * 256**like.itemsize > 2**31:
        return _sums(tile, like, rows, tuple(weights.tolist()))
    line, whole = tile.scratch.take(width + 2, np.int32), tuple(map(int, weights))
    return [
        (len(part) * width, Fraction(_sum_whole_responses(like, part, whole, width, line)))
        for part in rows.reshape(layout.images, -1, len(steps))
    ]


def _sums(tile: Tile, like: Array, rows: Array, weights: tuple[float, ...] | None) -> Sums:
    """`rows` has the addresses of the rows that make each row of terms."""
    width, sums = tile.layout.shape[-1], []
    run, line = (tile.scratch.take(size, np.float64) for size in (_RUN + width, width + 2))
    parts = np.empty(_MOST_PARTS)
    for part in rows.reshape(tile.layout.images, -1, rows.shape[1]):
        count, used = _sum_rows(like, part, weights, width, line, run, parts)
        sums.append((count, sum(map(Fraction, parts[:used].tolist()), Fraction())))
    return sums


@inline
def _weigh_rows(like: Array, rows: Array, weights: Any, length: int, line: Array) -> None:
    for x in range(0, length, LANES):
        total = cast(0, line)
        for k in range(len(weights)):
            total = multiply_add(cast(load(array_at(rows, k, like), x), line), weights[k], total)
        store(line, x, total)


@inline
def _response(line: Array, x: int) -> Any:
    return abs(multiply_add(load(line, x + 1), -2, load(line, x)) + load(line, x + 2))


@kernel
def _sum_whole_responses(like: Array, rows: Array, weights: Any, width: int, line: Array) -> int:
    total = cast(0, np.int64)
    for row in range(len(rows)):
        _weigh_rows(like, rows[row], weights, width + 2, line)
        for x in range(0, width, LANES):
            response = where(lane_numbers() < width - x, _response(line, x), 0)
            total += cast(view(response, np.uint32), total)
    return sum_across(total)


@narrow_kernel(np.float64, values=8)
def _sum_rows(
    like: Array,
    rows: Array,
    weights: tuple[float, ...] | None,
    width: int,
    line: Array,
    run: Array,
    parts: Array,
) -> tuple[int, int]:
    bound, count = cast(0, np.float64), len(rows) * width
    used = filled = 0
    for row in range(len(rows)):
        if weights is not None:
            _weigh_rows(like, rows[row], weights, width + 2, line)
        terms = array_at(rows[row], 0, like)
        upcoming = array_at(rows[at_most_last(rows, row + 1)], rows.shape[1] - 1, like)
        for x in range(0, width, LANES):
            prefetch(upcoming, x)
            term = cast(load(terms, x), run) if weights is None else _response(line, x)
            store(run, filled + x, term)
            if x + LANES > width:
                term = where(lane_numbers() < width - x, term, 0)
            bound += abs(term)
        filled += width
        if filled >= _RUN or row == len(rows) - 1:
            store(run, filled, 0)
            if not sum_across(bound) < _GREATEST_TERM:
                bound, skipped = _skip_huge(run, filled)
                count -= skipped
            used = _drain(run, filled, sum_across(bound), parts, used)
            filled, bound = 0, cast(0, np.float64)
    return count, used


@subroutine
def _skip_huge(run: Array, length: int) -> Any:
    """Clear the terms that do not count. Give the sum of the others' magnitudes, and how many."""
    bound, skipped = cast(0, run), 0
    for at in range(0, length, LANES):
        counted = abs(load(run, at)) < _GREATEST_TERM
        store(run, at, where(counted, load(run, at), 0))
        bound += abs(load(run, at))
        skipped += count_bits(bits(~counted))
    return bound, skipped


@subroutine
def _drain(run: Array, length: int, bound: float, parts: Array, used: int) -> int:
    """Move the run's sum into `parts`, its leading bits first (Rump, Ogita and Oishi, 2008).

    `bound` is about the sum of the magnitudes. Terms rounded as a greater number is add up exactly.
    """
    while bound > 0:
        rounder = math.ldexp(4.0, math.frexp(bound)[1])
        total = left = cast(0, np.float64)
        for at in range(0, length, LANES):
            term = load(run, at)
            leading = (term + rounder) - rounder
            total += leading
            store(run, at, term - leading)
            left += abs(term - leading)
        used = _add_exactly(parts, used, sum_across(total))
        bound = sum_across(left)
    return used


@inline
def _add_exactly(parts: Array, used: int, carry: float) -> int:
    """Add to a sum held as several floats, keeping each rounding error (Shewchuk, 1997)."""
    kept = 0
    for part in parts[:used]:
        total = carry + part
        share = total - carry
        error = (carry - (total - share)) + (part - share)
        if error != 0:
            parts[kept] = error
            kept += 1
        carry = total
    parts[kept] = carry
    return kept + 1


def finite_ranges(tile: Tile) -> list[tuple[float, float]]:
    """For each image, give its least and greatest finite pixel; (inf, -inf) if it has none."""
    layout, slabs, like = tile.layout, tile.slabs(), np.empty(0, tile.dtype)
    rows = slabs.rows().reshape(layout.images, -1)
    return [_range_of_rows(like, part, layout.shape[-1]) for part in rows]


@kernel
def _range_of_rows(like: Array, rows: Array, width: int) -> tuple[float, float]:
    top = low = highest(like)
    bottom = high = lowest(like)
    for row in range(len(rows)):
        pixels, whole = array_at(rows, row, like), width - width % LANES
        for x in range(0, whole, LANES):
            pixel = load(pixels, x)
            low = minimum(where(is_finite(pixel), pixel, top), low)
            high = maximum(where(is_finite(pixel), pixel, bottom), high)
        pixel = load(pixels, whole)
        counted = is_finite(pixel) & (lane_numbers() < width - whole)
        low = minimum(where(counted, pixel, top), low)
        high = maximum(where(counted, pixel, bottom), high)
    return -greatest_across(-cast(low, np.float64)) + 0.0, greatest_across(
        cast(high, np.float64)
    ) + 0.0
