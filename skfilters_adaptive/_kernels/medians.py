"""The adaptive median and the directional median."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .._core.regions import Shape
from .._simd.jit import inline, kernel
from .._simd.lanes import (
    bits,
    cast,
    is_finite,
    is_integer,
    load,
    maximum,
    minimum,
    store_row,
    where,
)
from .._simd.tile import LANES, Tile, displacements
from ._holes import clear_rings
from ._sorting_networks import median_network, middle_pair, sorted_nine

Array = np.ndarray


def adaptive_median(tile: Tile, out: Array) -> None:
    steps, counts, networks, ends = _nested_windows(tile.layout.reach)
    stack = tile.scratch.take(len(steps) * LANES, tile.pixels.dtype)
    offsets = tile.layout.offsets(steps)
    clear = None if tile.holes is None else clear_rings(tile)
    _grow_windows(tile.pixels, tile.layout.rows, offsets, counts, networks, ends, clear, stack, out)


@functools.lru_cache(maxsize=8)
def _nested_windows(reach: Shape) -> tuple[Array, Array, Array, Array]:
    """Order the largest window so that each smaller one is a start of it.

    Also give each window's pixel count, all their networks in a row, and where each begins.
    """
    steps = displacements(np.ones([2 * r + 1 for r in reach], bool))
    rings = np.maximum(np.abs(steps).max(axis=1), 1)
    counts = np.cumsum(np.bincount(rings)[1:])
    networks = [median_network(int(count)) for count in counts]
    ends = np.cumsum([0, *map(len, networks)])
    return steps[np.argsort(rings, kind="stable")], counts, np.concatenate(networks), ends


@inline
def _all_finite(pixels: Array, at: int, offsets: Array) -> Any:
    finite = is_finite(load(pixels, at))
    if not is_integer(pixels):
        for offset in offsets:
            finite &= is_finite(load(pixels, at + offset))
    return finite


@inline
def _extremes_and_majorities(pixels: Array, at: int, offsets: Array) -> Any:
    """Give the minimum and maximum, and where each is also the median. That needs no sorting."""
    low = high = load(pixels, at)
    for offset in offsets:
        low = minimum(load(pixels, at + offset), low)
        high = maximum(load(pixels, at + offset), high)
    lows = highs = cast(0, np.int32)
    for offset in offsets:
        lows += cast(load(pixels, at + offset) == low, np.int32)
        highs += cast(load(pixels, at + offset) == high, np.int32)
    return low, high, lows > len(offsets) // 2, highs > len(offsets) // 2


@kernel
def _grow_windows(
    pixels: Array,
    rows: Array,
    offsets: Array,
    counts: Array,
    networks: Array,
    ends: Array,
    clear: Array | None,
    stack: Array,
    out: Array,
) -> None:
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            result = pixel = load(pixels, at)
            undecided = is_finite(pixel)
            for level in range(len(counts)):
                window = offsets[: counts[level]]
                undecided &= _all_finite(pixels, at, window)
                if clear is not None:
                    undecided &= load(clear, at - rows[0]) > level
                if len(window) == 9:
                    low, median, high = sorted_nine(pixels, at, window)
                    qualifies = (low < median) & (median < high)
                else:
                    low, high, mostly_low, mostly_high = _extremes_and_majorities(
                        pixels, at, window
                    )
                    qualifies = ~(mostly_low | mostly_high)
                    median = where(mostly_low, low, high)
                    if bits(undecided & qualifies & ((pixel == low) | (pixel == high))):
                        network = networks[ends[level] : ends[level + 1]]
                        median = middle_pair(pixels, at, window, network, stack)[0]
                stays = qualifies & (low < pixel) & (pixel < high)
                result = where(undecided, where(stays, pixel, median), result)
                undecided &= ~qualifies
                if not bits(undecided):
                    break
            store_row(out, row, x, result)


def greatest_line_median(tile: Tile, out: Array, *, lines: Array) -> None:
    offsets = tile.layout.offsets(lines)
    stack = tile.scratch.take(offsets.shape[1] * LANES, tile.pixels.dtype)
    network = median_network(offsets.shape[1])
    _store_greatest_median(tile.pixels, tile.layout.rows, offsets, network, stack, out)


@kernel
def _store_greatest_median(
    pixels: Array, rows: Array, lines: Array, network: Array, stack: Array, out: Array
) -> None:
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            result = load(pixels, at)
            found = result < result
            for line in lines:
                median = middle_pair(pixels, at, line, network, stack)[0]
                usable = _all_finite(pixels, at, line)
                result = where(usable & (~found | (median > result)), median, result)
                found |= usable
            store_row(out, row, x, result)
