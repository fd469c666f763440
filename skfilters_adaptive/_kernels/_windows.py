"""Planes that hold one statistic for every placement of a footprint, at the footprint's centre."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._simd.jit import inline, kernel
from .._simd.lanes import (
    cast,
    is_finite,
    is_integer,
    load,
    maximum,
    minimum,
    multiply_add,
    store,
    where,
)
from .._simd.tile import LANES, Tile, displacements
from ._moments import box_moments, fits, moment_dtypes, spread_of
from ._selection import rounds_for
from ._sorting_networks import median_network, middle_pair

Array = np.ndarray


@dataclass(frozen=True)
class WindowMoments:
    """Values and spreads as `_moments` defines them."""

    values: Array
    spreads: Array
    count: int
    #: From a window's centre to where its numbers are stored.
    offset: int


def _to_first_pixel(tile: Tile, footprint: Array) -> int:
    """The offset from a box's centre to its first pixel."""
    return -int(tile.layout.offsets(np.array(footprint.shape) // 2))


def window_moments(tile: Tile, footprint: Array) -> WindowMoments:
    count, pixels = np.count_nonzero(footprint), tile.pixels
    if not fits(pixels.dtype, int(count)):
        pixels = pixels.astype(np.float32)
    if count == footprint.size:
        planes = box_moments(tile, pixels, footprint.shape)
        return WindowMoments(*planes, footprint.size, _to_first_pixel(tile, footprint))
    offsets = tile.layout.offsets(displacements(footprint))
    values, spreads = (tile.plane(dtype) for dtype in moment_dtypes(pixels.dtype, len(offsets)))
    fill_moments(pixels, *tile.layout.span(offsets), offsets, 1, values, spreads)
    return WindowMoments(values, spreads, len(offsets), 0)


@kernel
def fill_moments(
    pixels: Array, start: int, stop: int, offsets: Array, copies: int, values: Array, spreads: Array
) -> None:
    """Store the moments of the pixels at `offsets`, each counted `copies` times."""
    count = len(offsets)
    for at in range(start, stop, LANES):
        anchor = cast(load(pixels, at + offsets[0]), values)
        total, square = cast(0, values), cast(0, spreads)
        for offset in offsets:
            difference = cast(load(pixels, at + offset), values) - anchor
            total += difference
            square = multiply_add(cast(difference, spreads), cast(difference, spreads), square)
        if is_integer(pixels):
            store(values, at, (anchor * count + total) * copies)
        else:
            store(values, at, cast(anchor, np.float64) + cast(total, np.float64) / count)
        store(spreads, at, spread_of(total, square, count) * copies**2)


def window_extremes(tile: Tile, footprint: Array) -> tuple[Array, Array]:
    """Give the minima and maxima. Both are infinite where a window holds a non-finite pixel."""
    layout, shift = tile.layout, -_to_first_pixel(tile, footprint)
    low, high = (tile.scratch.take(layout.size + shift, tile.pixels.dtype) for _ in range(2))
    rounds = rounds_for(footprint.shape, layout.strides.tolist())
    if not footprint.all() or not len(rounds):
        offsets = layout.offsets(displacements(footprint))
        _fill_extremes(tile.pixels, tile.pixels, *layout.span(offsets), offsets, low, high)
        return low, high
    # A box grows in place from its first pixel, which lies `shift` before its centre.
    lows, highs, stop = tile.pixels, tile.pixels, layout.size
    for steps in rounds:
        stop -= int(steps[-1])
        _fill_extremes(lows, highs, 0, stop, steps, low[shift:], high[shift:])
        lows, highs = low[shift:], high[shift:]
    return low, high


@kernel
def _fill_extremes(
    lows: Array, highs: Array, start: int, stop: int, offsets: Array, low: Array, high: Array
) -> None:
    for at in range(start, stop, LANES):
        least, most = load(lows, at + offsets[0]), load(highs, at + offsets[0])
        finite = is_finite(least)
        for offset in offsets[1:]:
            finite &= is_finite(load(lows, at + offset))
            least = minimum(load(lows, at + offset), least)
            most = maximum(load(highs, at + offset), most)
        store(low, at, where(finite, least, -np.inf))
        store(high, at, where(finite, most, np.inf))


def window_medians(tile: Tile, footprint: Array) -> Array:
    """Give the medians as float64; arbitrary where a window holds a non-finite pixel."""
    offsets = tile.layout.offsets(displacements(footprint))
    medians = tile.plane(np.float64)
    stack = tile.scratch.take(len(offsets) * LANES, tile.pixels.dtype)
    network = median_network(len(offsets))
    _fill_medians(tile.pixels, *tile.layout.span(offsets), offsets, network, stack, medians)
    return medians


@kernel
def _fill_medians(
    pixels: Array,
    start: int,
    stop: int,
    offsets: Array,
    network: Array,
    stack: Array,
    medians: Array,
) -> None:
    for at in range(start, stop, LANES):
        lower, upper = middle_pair(pixels, at, offsets, network, stack)
        lower, upper = cast(lower, np.float64), cast(upper, np.float64)
        store(medians, at, where(lower == upper, lower, lower * 0.5 + upper * 0.5))


def correlate(tile: Tile, source: Array, offsets: Array, weights: Array) -> Array:
    """Give the plane of weighted sums of `source` at `offsets`."""
    sums = tile.plane(np.float64)
    fill_sums(source, *tile.layout.span(offsets), offsets, weights, sums)
    return sums


@kernel
def fill_sums(
    source: Array, start: int, stop: int, offsets: Array, weights: Array, sums: Array
) -> None:
    for at in range(start, stop, LANES):
        store(sums, at, weighted_sum(source, at, offsets, weights))


@inline
def weighted_sum(source: Array, at: int, offsets: Array, weights: Array) -> Any:
    total = cast(0, np.float64)
    for k in range(len(offsets)):
        total = multiply_add(cast(load(source, at + offsets[k]), np.float64), weights[k], total)
    return total
