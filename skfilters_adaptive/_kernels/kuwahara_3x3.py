"""Kuwahara and Nagao at their default size on planes.

These give the same bits as the general kernel of `box_choice`, in half the instructions. Each row
takes three short loops: sums down the columns, sums along the row, and the choice among the boxes.
Only two rows of best boxes are kept. Until there are two, the first row of the result is written
with arbitrary values, which saves a branch.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._simd.jit import inline, kernel, narrow_kernel
from .._simd.lanes import (
    array_at,
    bit_width,
    cast,
    is_integer,
    load,
    lowest,
    minimum,
    multiply_add,
    prefetch,
    row_of,
    store,
    store_row,
    view,
    where,
    wide_product,
)
from .._simd.tile import LANES, Tile
from ._holes import unless_barred
from ._moments import (
    at_most_last,
    fill_margins,
    float_moments,
    sum_float_columns,
)
from ._selection import better

Array = np.ndarray
#: Adding this to a smaller float32 leaves the nearest whole number in its low bits.
_ROUNDER = 1.5 * 2.0**23


def least_variance_3x3(tile: Tile, out: Array, barred: Array | None, *, all_boxes: bool) -> None:
    slabs, down = tile.slabs(), int(tile.layout.strides[0])
    common = (*slabs.arguments, slabs.rows(), tile.layout.shape[0], down, all_boxes or None)
    if slabs.dtype.kind == "f":
        lines = tuple(slabs.take(tile.scratch, down, np.float64) for _ in range(3))
        _filter_floats(*common, barred, lines, tile.scratch.take(4 * down, np.float64), out)
        return
    word = np.int32 if slabs.dtype.itemsize == 1 else np.int64
    line, ring = slabs.take(tile.scratch, down, word), tile.scratch.take(4 * (down + LANES), word)
    _filter_integers(*common, barred, line, ring, out)


# Integers need one word for both sums of a box. Its low bits hold the sum of the pixels, which are
# made unsigned. The bits above hold the spread. For 8-bit pixels they hold half of it, since it is
# always even: 12 bits of the sum and 20 of half the spread then just fill 32. For 16-bit pixels,
# four bits between the two hold a box's rank, which decides a tie.


@inline
def _sum_bits(words: Any) -> int:
    return 12 if bit_width(words) == 32 else 20


@inline
def _sum_of(word: Any) -> Any:
    return word & (1 << _sum_bits(word)) - 1


@inline
def _word(pixel: Any, words: Array) -> Any:
    """What a pixel p adds to its boxes: p, and above it (9p² + p) / 2, which is whole."""
    p = cast(pixel ^ lowest(pixel), words) & (1 << bit_width(pixel)) - 1
    if bit_width(words) == 32:
        return p * (p * (9 << 11) + (1 << 11) + 1)
    scaled = wide_product(cast(p, np.int64), 3 << 12)
    return cast(wide_product(scaled, scaled), words) + p  # With room to spare, 9p² will do.


@inline
def _key(word: Any) -> Any:
    """Turn the upper part of a box's word into its spread, so that words compare as spreads do."""
    total = _sum_of(word)
    if bit_width(word) == 32:
        return (word - (total * total + total << 11)) ^ 1 << 31
    return word - (total * total << 24)


@inline
def _ranked(keys: Array, at: int, rank: int) -> Any:
    """Load keys. Wide ones get a rank, and a high bit that makes them normal floats."""
    return load(keys, at) if bit_width(keys) == 32 else load(keys, at) + (1 << 56 | rank << 20)


@inline
def _calmer(first: Any, second: Any) -> Any:
    """The key with the lesser spread; on a tie the first."""
    if bit_width(first) == 32:
        return where(second | (1 << _sum_bits(first)) - 1 < first, second, first)
    # Positive floats are ordered as their bits are, and every processor has their minimum.
    pair = view(cast(first, np.int64), np.float64), view(cast(second, np.int64), np.float64)
    return cast(view(minimum(pair[1], pair[0]), np.int64), first)


@inline
def _later(key: Any, rows: int) -> Any:
    """Rank the best box of a row behind those of the rows above."""
    return key if bit_width(key) == 32 else key + (4 * rows << 20)


@inline
def _barred_key(words: Any) -> int:
    """Higher than the key of any box without holes."""
    return 2**31 - 1 if bit_width(words) == 32 else 1 << 61


@inline
def _store_mean(out: Array, row: int, x: int, total: Any, like: Array) -> None:
    total = cast(total, np.int32) + cast(lowest(like), np.int32) * 9
    if is_integer(out):
        # A ninth of a sum is never within float32's error of a half.
        rounded = multiply_add(cast(total, np.float32), 1 / 9, _ROUNDER)
        store_row(out, row, x, view(rounded, np.int32))
    else:
        store_row(out, row, x, cast(total, np.float64) / 9)


@kernel
def _filter_integers(
    like: Array,
    slabs: Any,
    rows: Array,
    height: int,
    down: int,
    all_boxes: bool | None,
    barred: Array | None,
    line: Array,
    ring: Array,
    out: Array,
) -> None:
    starts, first, length, margins = slabs
    width, pitch = out.shape[1], down + LANES
    for index in range(len(starts)):
        image, y = divmod(index, height + 4)
        row, older, newer = image * height + max(y - 4, 0), y % 2 * pitch, (y + 1) % 2 * pitch
        pixels = array_at(starts, index, like)
        for x in range(0, length, LANES):
            word = _word(load(pixels, x), ring)
            store(line, first + x, word + load(ring, older + x) + load(ring, newer + x))
            store(ring, older + x, word)
        if y < 2:
            continue
        fill_margins(line, margins)
        upcoming, result = (
            array_at(slabs[0], at_most_last(slabs[0], index + 1), like),
            row_of(out, row),
        )
        for x in range(0, width + 2, LANES):
            prefetch(upcoming, x)
            prefetch(result, x)
            key = _key(load(line, x) + load(line, x + 1) + load(line, x + 2))
            if barred is not None:
                key = where(load(barred, (index - 2) * down + x) != 0, _barred_key(key), key)
            store(line, x, key)
        upper, middle = 2 * pitch + older, 2 * pitch + newer
        for x in range(0, width, LANES):
            best, lower = load(ring, upper + x), _ranked(line, x, 0)
            if all_boxes is not None:
                best = _calmer(best, _later(load(ring, middle + x), 1))
                lower = _calmer(lower, _ranked(line, x + 1, 1))
            lower = _calmer(lower, _ranked(line, x + 2, 2))
            store(ring, upper + x, lower)
            best = _calmer(best, _later(lower, 2))
            if barred is not None:
                own = _word(load(array_at(rows, row, like), x), ring) * 9
                best = where(best < _barred_key(best), best, own)
            _store_mean(out, row, x, _sum_of(best), like)


@inline
def _box(values: Array, at: int, spreads: Array, there: int) -> Any:
    return load(values, at), load(spreads, there)


@narrow_kernel(np.float64, values=8)
def _filter_floats(
    like: Array,
    slabs: Any,
    rows: Array,
    height: int,
    down: int,
    all_boxes: bool | None,
    barred: Array | None,
    lines: Any,
    ring: Array,
    out: Array,
) -> None:
    means, spreads, anchors = lines
    width = out.shape[1]
    for image in range(len(rows) // height):
        for y in range(height + 2):
            index, row = image * (height + 4) + y, image * height + max(y - 2, 0)
            sum_float_columns(like, slabs, index, 3, lines)
            upcoming, result = (
                array_at(slabs[0], at_most_last(slabs[0], index + 3), like),
                row_of(out, row),
            )
            for x in range(0, width + 2, LANES):
                prefetch(upcoming, x)
                prefetch(result, x)
                mean, spread = float_moments(lines, 0, x, 3, 3)
                store(means, x, mean)
                store(spreads, x, unless_barred(spread, barred, index * down + x))
            upper, middle = y % 2 * 2 * down, (y + 1) % 2 * 2 * down
            for x in range(0, width, LANES):
                best, lower = (
                    _box(ring, upper + x, ring, upper + down + x),
                    _box(means, x, spreads, x),
                )
                if all_boxes is not None:
                    best = better(best, _box(ring, middle + x, ring, middle + down + x))
                    lower = better(lower, _box(means, x + 1, spreads, x + 1))
                lower = better(lower, _box(means, x + 2, spreads, x + 2))
                store(ring, upper + x, lower[0])
                store(ring, upper + down + x, lower[1])
                mean, spread = better(best, lower)
                # The pixel is the anchor of the lower right box.
                store_row(out, row, x, where(spread < np.inf, mean, load(anchors, x + 2)))
