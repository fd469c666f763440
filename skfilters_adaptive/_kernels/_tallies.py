"""Sums and ranges over the pixels of a block, for statistics of whole images."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ._block import LANES, Block
from ._jit import inline, kernel, subroutine
from ._lanes import (
    cast,
    is_finite,
    lane,
    lane_numbers,
    load,
    maximum,
    multiply_add,
    store,
    where,
)
from ._windows import weighted_sum

Array = np.ndarray
#: A run of 2**11 terms, each rounded to 12 bits less than float64 has, adds up without error.
_RUN, _HEADROOM = 1 << 11, 12
#: Greater terms could overflow the total, and are skipped as infinite ones are.
_GREATEST_TERM = 1e280
#: Floats that share no bit position, as many as float64's exponents have room for.
_MOST_PARTS = 2100


def exact_sums(
    block: Block, terms: Array, offset: int = 0, *, stencil: tuple[Array, Array] | None = None
) -> list[tuple[int, Fraction]]:
    """For each image, count the finite terms at `offset` from its pixels, and sum them exactly.

    With a stencil of offsets and weights across rows, each term is instead the magnitude of that
    stencil's second difference along the row.
    """
    layout, sums = block.layout, []
    width = layout.shape[-1]
    run, line = (block.scratch.take(size, np.float64) for size in (_RUN, width + 2))
    parts = np.empty(_MOST_PARTS)
    for rows in (layout.rows + offset).reshape(layout.images, -1):
        count, used = _sum_rows(terms, rows, width, *(stencil or (None, None)), line, run, parts)
        sums.append((count, sum(map(Fraction, parts[:used].tolist()), Fraction())))
    return sums


@inline
def _across(lanes: Any) -> Any:
    """The sum and the greatest of all lanes."""
    total = most = lane(lanes, 0)
    for index in range(1, LANES):
        total += lane(lanes, index)
        most = max(most, lane(lanes, index))
    return total, most


@kernel
def _sum_rows(
    terms: Array,
    rows: Array,
    width: int,
    offsets: Array | None,
    weights: Array,
    line: Array,
    run: Array,
    parts: Array,
) -> tuple[int, int]:
    counts, largest = cast(0, np.int64), cast(0, np.float64)
    used = filled = 0
    for start in rows:
        if offsets is not None:
            for x in range(0, width + 2, LANES):
                store(line, x, weighted_sum(terms, start + x - 1, offsets, weights))
        for x in range(0, width, LANES):
            if offsets is None:
                term = cast(load(terms, start + x), np.float64)
            else:
                term = abs(multiply_add(load(line, x + 1), -2, load(line, x)) + load(line, x + 2))
            counted = (abs(term) < _GREATEST_TERM) & (lane_numbers() < width - x)
            term = where(counted, term, 0)
            counts += cast(counted, np.int64)
            largest = maximum(largest, abs(term))
            store(run, filled, term)
            filled += LANES
            if filled == _RUN:
                used = _drain(run, filled, _across(largest)[1], parts, used)
                filled, largest = 0, cast(0, np.float64)
    return _across(counts)[0], _drain(run, filled, _across(largest)[1], parts, used)


@subroutine
def _drain(run: Array, length: int, largest: float, parts: Array, used: int) -> int:
    """Move the run's sum into `parts`, its leading bits first (Rump, Ogita and Oishi, 2008)."""
    while largest > 0:
        rounder = math.ldexp(1.0, math.frexp(largest)[1] + _HEADROOM)
        total = left = cast(0, np.float64)
        for at in range(0, length, LANES):
            term = load(run, at)
            leading = (term + rounder) - rounder
            total += leading
            store(run, at, term - leading)
            left = maximum(left, abs(term - leading))
        used = _add_exactly(parts, used, _across(total)[0])
        largest = _across(left)[1]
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


def finite_ranges(block: Block) -> list[tuple[float, float]]:
    """For each image, give its least and greatest finite pixel; (inf, -inf) if it has none."""
    layout, dtype = block.layout, block.pixels.dtype
    ends = [np.inf, -np.inf] if dtype.kind == "f" else [np.iinfo(dtype).max, np.iinfo(dtype).min]
    return [
        _range_of_rows(block.pixels, rows, layout.shape[-1], np.array(ends, dtype))
        for rows in layout.rows.reshape(layout.images, -1)
    ]


@kernel
def _range_of_rows(pixels: Array, rows: Array, width: int, ends: Array) -> tuple[float, float]:
    low, high = cast(ends[0], pixels), cast(ends[1], pixels)
    for start in rows:
        for x in range(0, width, LANES):
            pixel = load(pixels, start + x)
            counted = is_finite(pixel) & (lane_numbers() < width - x)
            low = where(counted & (pixel < low), pixel, low)
            high = where(counted & (pixel > high), pixel, high)
    return -_across(-cast(low, np.float64))[1] + 0.0, _across(cast(high, np.float64))[1] + 0.0
