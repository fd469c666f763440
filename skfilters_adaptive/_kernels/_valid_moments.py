"""The filters that average one window, on the valid pixels of a tile with holes.

A window without holes gets the very bits that the plain kernels give it, since it may as well fall
into a tile that has none.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._simd.jit import inline, narrow_kernel
from .._simd.lanes import cast, is_finite, is_integer, load, multiply_add, store, store_row, where
from .._simd.tile import LANES, Tile, displacements
from ._holes import blanked, hole_counts
from ._moments import fits, joined, spread_of
from ._windows import window_moments

Array = np.ndarray
#: Adding this to a smaller float, and taking it off again, rounds to a whole number.
_ROUNDER = 1.5 * 2.0**52


def local_moment(tile: Tile, out: Array, *, footprint: Array, variance: bool) -> None:
    windows = _windows(tile, footprint)
    _store_moment(tile.pixels, tile.holes, tile.layout.rows, *windows, variance, out)


def shrink_to_mean(tile: Tile, out: Array, *, footprint: Array) -> None:
    names = ("noise_variance", "gain", "speckle")
    models = np.stack([tile.estimates[name] for name in names], axis=1)
    _shrink(tile.pixels, tile.holes, tile.layout.rows, *_windows(tile, footprint), models, out)


def _windows(tile: Tile, footprint: Array) -> tuple[Array, Array, Array, tuple[int, int, int]]:
    """Give planes of values, spreads and counts of holes.

    With them come the window's size, and the offsets from its centre to its moments and its count.
    Integers have the moments of all their pixels, with 0 for holes; floats those of the valid ones.
    """
    size, dtype = int(np.count_nonzero(footprint)), tile.pixels.dtype
    first = -int(tile.layout.offsets(np.array(footprint.shape) // 2))
    counts = hole_counts(tile, footprint)
    if dtype.kind != "f" and fits(dtype, size):
        found = window_moments(blanked(tile, 0, dtype), footprint)
        return found.values, found.spreads, counts, (size, int(found.offset), first)
    offset = first if footprint.all() else 0
    return *_float_planes(tile, footprint), counts, (size, offset, first)


def _float_planes(tile: Tile, footprint: Array) -> tuple[Array, Array]:
    layout = tile.layout
    widths, strides = np.array(footprint.shape), layout.strides
    if not footprint.all():
        offsets, widths, strides = layout.offsets(displacements(footprint)), widths[:0], strides[:0]
        start, stop = layout.span(offsets)
        starts, slab = np.array([start]), stop - start
    elif footprint.ndim == 1:
        offsets, slab = np.zeros(1, np.int64), layout.image_size
        starts = np.arange(layout.images) * slab
    else:
        slab = int(strides[0])
        offsets, slabs = np.arange(widths[0]) * slab, layout.padded[0] - widths[0] + 1
        images = np.arange(layout.images) * layout.image_size
        starts = np.add.outer(images, np.arange(slabs) * slab).ravel()
        widths, strides = widths[1:], strides[1:]
    values, spreads = tile.plane(np.float64), tile.plane(np.float64)
    sums = [tile.scratch.take(slab, np.float64) for _ in range(4)]
    pixels = tile.pixels if tile.pixels.dtype.kind == "f" else tile.pixels.astype(np.float32)
    _fill_floats(pixels, tile.holes, starts, slab, offsets, widths, strides, *sums, values, spreads)
    return values, spreads


@inline
def _gathered(pixels: Array, holes: Array, at: int, offsets: Array) -> Any:
    """Sum the valid pixels at `offsets`, as differences from the first of them, the anchor."""
    anchor = count = total = square = cast(0, np.float64)
    for offset in offsets:
        valid = cast(load(holes, at + offset), np.int64) == 0
        pixel = cast(load(pixels, at + offset), np.float64)
        anchor = where(count > 0, anchor, pixel)
        difference = where(valid, pixel - anchor, 0)
        count += where(valid, cast(1, np.float64), 0)
        total += difference
        square = multiply_add(difference, difference, square)
    return where(count > 0, anchor, 0), count, total, square


@inline
def _merged(sums: Any, at: int, width: int, stride: int) -> Any:
    """Join the sums of `width` parts, all restated from the first anchor."""
    anchors, counts, totals, squares = sums
    anchor, count = load(anchors, at), load(counts, at)
    total, square = load(totals, at), load(squares, at)
    for step in range(1, width):
        there = at + step * stride
        other, more = load(anchors, there), load(counts, there)
        anchor = where(count > 0, anchor, other)
        part = load(totals, there), load(squares, there)
        total, square = joined((total, square), part, other - anchor, more)
        count += more
    return anchor, count, total, square


@inline
def _keep(sums: Any, at: int, found: Any) -> None:
    store(sums[0], at, found[0])
    store(sums[1], at, found[1])
    store(sums[2], at, found[2])
    store(sums[3], at, found[3])


@inline
def _conclude(values: Array, spreads: Array, at: int, found: Any) -> None:
    anchor, count, total, square = found
    store(values, at, anchor + total / count)
    store(spreads, at, spread_of(total, square, count))


@narrow_kernel(np.float32)
def _fill_floats(
    pixels: Array,
    holes: Array,
    starts: Array,
    slab: int,
    offsets: Array,
    widths: Array,
    strides: Array,
    anchors: Array,
    counts: Array,
    totals: Array,
    squares: Array,
    values: Array,
    spreads: Array,
) -> None:
    """Sum at `offsets`, and then along each further axis, a slab at a time."""
    sums, last = (anchors, counts, totals, squares), len(widths) - 1
    for start in starts:
        for x in range(0, slab, LANES):
            found = _gathered(pixels, holes, start + x, offsets)
            if last < 0:
                _conclude(values, spreads, start + x, found)
            else:
                _keep(sums, x, found)
        length = slab
        for axis in range(len(widths)):
            length -= (widths[axis] - 1) * strides[axis]
            for x in range(0, length, LANES):
                found = _merged(sums, x, widths[axis], strides[axis])
                if axis == last:
                    _conclude(values, spreads, start + x, found)
                else:
                    _keep(sums, x, found)


@inline
def _moments(values: Array, spreads: Array, counts: Array, window: Any, at: int) -> Any:
    """Give the mean, the spread and the count of the valid pixels in the windows around `at`."""
    size, to_moments, to_count = window
    count = size - cast(cast(load(counts, at + to_count), np.int32), np.float64)
    value = cast(load(values, at + to_moments), np.float64)
    spread = cast(load(spreads, at + to_moments), np.float64)
    if not is_integer(values):
        return value, spread, count
    # The sum of squares is a whole number, so rounding recovers it exactly.
    product = value * value
    squares = ((spread + product) * (1 / size) + _ROUNDER) - _ROUNDER
    own = multiply_add(count, squares, -product) - multiply_add(value, value, -product)
    return value / count, where(count < size, own, spread), count


@narrow_kernel(np.float32)
def _store_moment(
    pixels: Array,
    holes: Array,
    rows: Array,
    values: Array,
    spreads: Array,
    counts: Array,
    window: Any,
    variance: bool,
    out: Array,
) -> None:
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            mean, spread, count = _moments(values, spreads, counts, window, at)
            result = abs(spread) / (count * count) if variance else mean
            result = where(is_finite(mean), result, np.nan)
            pixel = cast(load(pixels, at), np.float64)
            store_row(out, row, x, where(load(holes, at) != 0, pixel, result))


@narrow_kernel(np.float32)
def _shrink(
    pixels: Array,
    holes: Array,
    rows: Array,
    values: Array,
    spreads: Array,
    counts: Array,
    window: Any,
    models: Array,
    out: Array,
) -> None:
    for row in range(len(rows)):
        image = row * len(models) // len(rows)
        floor, gain, speckle = models[image, 0], models[image, 1], models[image, 2]
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            mean, spread, count = _moments(values, spreads, counts, window, at)
            scale, pixel = count * count, cast(load(pixels, at), np.float64)
            slope = multiply_add(mean, scale * speckle, scale * gain)
            noise = multiply_add(slope, mean, scale * floor)
            shrunk = where(noise < spread, multiply_add(noise / spread, mean - pixel, pixel), mean)
            acts = (noise > 0) & (spread > 0) & is_finite(spread) & (load(holes, at) == 0)
            store_row(out, row, x, where(acts, shrunk, pixel))
