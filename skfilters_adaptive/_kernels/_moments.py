"""The mean and variance of every box in a tile, a slab at a time.

A slab is one index of the first axis: a row of a plane, a plane of a volume. Each box of n pixels
gets two numbers, stored at the index of its first pixel:

- its *value*: for integers the sum, for floats the mean;
- its *spread*: n² times the variance, or infinity if it holds a non-finite pixel.

Integers are summed exactly, so running sums can make the cost independent of the box's size.
Floats are summed afresh for each box, as differences from its first pixel: the result then does
not depend on where the tile starts, on an offset, or on pixels outside the box.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._core.regions import Shape
from .._simd.jit import by_kind, inline, narrow_kernel, subroutine
from .._simd.lanes import (
    array_at,
    cast,
    is_integer,
    lane,
    load,
    minimum,
    multiply_add,
    prefetch,
    running_total,
    store,
)
from .._simd.tile import LANES, Slabs, Tile

Array = np.ndarray
#: Along a row, wider boxes are summed faster by a running total.
_WIDEST_DIRECT_SUM = 5


def moment_dtypes(pixels: np.dtype, count: int, weight: int = 1) -> tuple[type, type]:
    """Give the narrowest dtypes for sums and spreads, if spreads will grow `weight` times."""
    if pixels.kind == "f":
        return np.float64, np.float64
    span = 1 << 8 * pixels.itemsize
    return (
        np.int32 if count * span < 2**31 else np.int64,
        np.int32 if weight * greatest_spread(pixels, count) < 2**31 else np.int64,
    )


def greatest_spread(pixels: np.dtype, count: int) -> int:
    """Bound the spread of integers. Sums of squares may wrap around as long as this fits."""
    return (count << 8 * pixels.itemsize) ** 2 // 4


def fits(pixels: np.dtype, count: int, weight: int = 1) -> bool:
    """Whether the spreads of such windows fit their dtype. Only huge windows of integers do not."""
    return pixels.kind == "f" or weight * greatest_spread(pixels, count) < 2**63


class Boxes:
    """The geometry and the working memory that `slab_moments` needs for one size of box."""

    def __init__(self, tile: Tile, slabs: Slabs, widths: Shape, weight: int = 1) -> None:
        layout = tile.layout
        self.count = math.prod(widths)
        self.dtypes = moment_dtypes(slabs.dtype, self.count, weight)
        # A line is a plane of one row.
        flat = len(widths) == 1
        self.widths = np.array((1, *widths) if flat else widths)
        self.strides = np.array((layout.image_size, 1)) if flat else layout.strides
        self.slab = int(self.strides[0])
        #: How many slabs of an image start a box.
        self.slabs = layout.image_size // self.slab - int(self.widths[0]) + 1
        size = (len(self.widths) - 1) * self.slab
        sums, squares = (slabs.take(tile.scratch, size, dtype) for dtype in self.dtypes)
        anchors = slabs.take(tile.scratch, self.slab * (slabs.dtype.kind == "f"), np.float64)
        self.arguments = (*slabs.arguments, self.widths, self.strides, sums, squares, anchors)


def box_moments(tile: Tile, pixels: Array, widths: Shape, weight: int = 1) -> tuple[Array, Array]:
    """Give planes of the values and the spreads of all boxes in one channel."""
    slabs = Slabs.of(tile.layout, pixels)
    boxes = Boxes(tile, slabs, widths, weight)
    values, spreads = (tile.plane(dtype) for dtype in boxes.dtypes)
    _all_slabs(*boxes.arguments, tile.layout.images, boxes.slabs, values, spreads)
    return values, spreads


#: Kernels that call `slab_moments` have the same lanes, so they share its compiled parts.
slab_kernel = narrow_kernel("sums", values=8)


@slab_kernel
def _all_slabs(
    like: Array,
    slabs: Any,
    widths: Array,
    strides: Array,
    sums: Array,
    squares: Array,
    anchors: Array,
    images: int,
    count: int,
    values: Array,
    spreads: Array,
) -> None:
    boxes = (widths, strides, sums, squares, anchors)
    for image in range(images):
        for slab in range(count):
            index = image * (count + widths[0] - 1) + slab
            slab_moments(like, slabs, index, slab == 0, boxes, values, spreads, index * strides[0])


@inline
def at_most_last(addresses: Array, index: int) -> int:
    """For a slab to prefetch while others are worked on. After the last, that one will do."""
    return min(index, len(addresses) - 1)


@subroutine
def fill_margins(line: Array, margins: Array) -> None:
    """Give the columns beyond the image's border what was found for those that they repeat."""
    for k in range(len(margins)):
        line[margins[k, 0]] = line[margins[k, 1]]


@inline
def mean_of(value: Any, count: int) -> Any:
    """The mean, as float64, of a window with that value."""
    mean = cast(value, np.float64)
    return mean / count if is_integer(value) else mean


@inline
def spread_of(total: Any, squares: Any, count: int) -> Any:
    total = cast(total, squares)
    spread = squares * count - total * total
    return spread if is_integer(squares) else minimum(spread, np.inf)


@inline
def _pair(sums: Array, squares: Array, at: int) -> Any:
    return load(sums, at), load(squares, at)


@inline
def _sum_columns(like: Array, slabs: Any, index: int, fresh: bool, boxes: Any) -> None:
    """Sum integers along the first axis, by updating the sums of the slab before."""
    widths, _, sums, squares, _ = boxes
    starts, first, length, margins = slabs
    if fresh:
        for at in range(first, first + length, LANES):
            store(sums, at, 0)
            store(squares, at, 0)
    for step in range(0 if fresh else widths[0] - 1, widths[0]):
        entering = array_at(starts, index + step, like)
        leaving = entering if fresh else array_at(starts, index - 1, like)
        for x in range(0, length, LANES):
            new = cast(load(entering, x), np.int32)
            old = cast(0, new) if fresh else cast(load(leaving, x), new)
            total, square = _pair(sums, squares, first + x)
            store(sums, first + x, total + cast(new - old, sums))
            store(squares, first + x, square + cast(new - old, squares) * cast(new + old, squares))
    fill_margins(sums, margins)
    fill_margins(squares, margins)


@subroutine
def _slide(totals: Array, source: int, target: int, length: int, width: int, stride: int) -> None:
    """Sum `width` totals that lie `stride` apart, for an axis between the first and the last."""
    for x in range(0, stride, LANES):
        total = load(totals, source + x)
        for step in range(1, width):
            total += load(totals, source + x + step * stride)
        store(totals, target + x, total)
    for x in range(0, length - stride, LANES):
        change = load(totals, source + x + width * stride) - load(totals, source + x)
        store(totals, target + x + stride, load(totals, target + x) + change)


@inline
def _advance(totals: Array, at: int, width: int, carry: Any) -> Any:
    """Give the sums of the runs of `width` that start in each lane, and that of the next run."""
    change = load(totals, at + width) - load(totals, at)
    after = running_total(change) + carry
    return after - change, cast(lane(after, LANES - 1), totals)


def _integer_slab(
    like: Array,
    slabs: Any,
    index: int,
    fresh: bool,
    boxes: Any,
    values: Array,
    spreads: Array,
    at: int,
) -> None:
    widths, strides, sums, squares, _ = boxes
    _sum_columns(like, slabs, index, fresh, boxes)
    upcoming = array_at(slabs[0], at_most_last(slabs[0], index + widths[0]), like)
    source, length, count = 0, strides[0], widths[0]
    for axis in range(1, len(widths) - 1):
        length -= (widths[axis] - 1) * strides[axis]
        _slide(sums, source, source + strides[0], length, widths[axis], strides[axis])
        _slide(squares, source, source + strides[0], length, widths[axis], strides[axis])
        source += strides[0]
        count *= widths[axis]
    width = widths[-1]
    count *= width
    if width <= _WIDEST_DIRECT_SUM:
        for x in range(0, length - width + 1, LANES):
            prefetch(upcoming, x)
            total, square = _pair(sums, squares, source + x)
            for step in range(1, width):
                total += load(sums, source + x + step)
                square += load(squares, source + x + step)
            store(values, at + x, total)
            store(spreads, at + x, spread_of(total, square, count))
        return
    next_total, next_square = cast(0, sums), cast(0, squares)
    for step in range(width):
        next_total += sums[source + step]
        next_square += squares[source + step]
    for x in range(0, length - width + 1, LANES):
        prefetch(upcoming, x)
        total, next_total = _advance(sums, source + x, width, next_total)
        square, next_square = _advance(squares, source + x, width, next_square)
        store(values, at + x, total)
        store(spreads, at + x, spread_of(total, square, count))


@inline
def joined(sums: Any, part: Any, shift: Any, count: int) -> Any:
    """Add the sums of `count` floats, which were taken from a pixel that is `shift` greater."""
    total = multiply_add(shift, count, part[0])
    return sums[0] + total, sums[1] + multiply_add(shift, part[0] + total, part[1])


@inline
def sum_float_columns(like: Array, slabs: Any, index: int, height: int, lines: Any) -> None:
    """Sum along the first axis, as differences from the first pixel, which is the *anchor*."""
    sums, squares, anchors = lines
    starts, first, length, margins = slabs
    top, second = array_at(starts, index, like), array_at(starts, index + min(height - 1, 1), like)
    for x in range(0, length, LANES):
        anchor = cast(load(top, x), np.float64)
        # Both are NaN for a non-finite anchor.
        total = cast(load(second, x), np.float64) - anchor if height > 1 else anchor * 0
        square = total * total
        for step in range(2, height):
            difference = cast(load(array_at(starts, index + step, like), x), np.float64) - anchor
            total += difference
            square = multiply_add(difference, difference, square)
        store(sums, first + x, total)
        store(squares, first + x, square)
        store(anchors, first + x, anchor)
    fill_margins(sums, margins)
    fill_margins(squares, margins)
    fill_margins(anchors, margins)


@inline
def merged(lines: Any, source: int, x: int, width: int, stride: int, count: int) -> Any:
    """Join `width` boxes of `count` floats, all restated from the first one's anchor."""
    sums, squares, anchors = lines
    anchor, found = load(anchors, x), _pair(sums, squares, source + x)
    for step in range(1, width):
        at = x + step * stride
        found = joined(found, _pair(sums, squares, source + at), load(anchors, at) - anchor, count)
    return found


@inline
def float_moments(lines: Any, source: int, x: int, width: int, count: int) -> Any:
    """Join boxes of `count` floats along the last axis, and give the value and the spread."""
    total, square = merged(lines, source, x, width, 1, count)
    return load(lines[2], x) + total / (count * width), spread_of(total, square, count * width)


def _float_slab(
    like: Array,
    slabs: Any,
    index: int,
    fresh: bool,
    boxes: Any,
    values: Array,
    spreads: Array,
    at: int,
) -> None:
    widths, strides, sums, squares, anchors = boxes
    lines, slab, width = (sums, squares, anchors), strides[0], widths[-1]
    source, length, count = 0, slab, widths[0]
    sum_float_columns(like, slabs, index, count, lines)
    upcoming = array_at(slabs[0], at_most_last(slabs[0], index + count), like)
    for axis in range(1, len(widths) - 1):
        length -= (widths[axis] - 1) * strides[axis]
        for x in range(0, length, LANES):
            total, square = merged(lines, source, x, widths[axis], strides[axis], count)
            store(sums, source + slab + x, total)
            store(squares, source + slab + x, square)
        source += slab
        count *= widths[axis]
    for x in range(0, length - width + 1, LANES):
        prefetch(upcoming, x)
        value, spread = float_moments(lines, source, x, width, count)
        store(values, at + x, value)
        store(spreads, at + x, spread)


#: Store at `at` the values and spreads of the boxes that begin in the slab `index`. Slabs must
#: come in order, and `fresh` marks the first of an image.
slab_moments = by_kind(integer=_integer_slab, floating=_float_slab)
