"""Find the pixels that stand out from their neighbours."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._simd.jit import by_kind, inline, kernel, kernel_with, subroutine
from .._simd.lanes import (
    bits,
    cast,
    count_bits,
    load,
    lowest_bit,
    maximum,
    minimum,
    store,
    view,
    where,
)
from .._simd.tile import LANES, Tile

Array = np.ndarray
#: How many of its eight neighbours a pixel must differ from: to be noise for certain, to be noise
#: if it is a speck, and the same for a pixel at an end of the value range.
_CERTAIN, _LIKELY, _LIKELY_AT_AN_END = 7, 5, 3
#: Parts of a 5×5 window, with a byte for each row and a bit for each pixel.
_NEIGHBOURS, _RIM = 0x00_0E_0A_0E_00, 0x1F_11_11_11_1F
#: The pixels that are marked together. The quick test takes two such runs at once.
_RUN = LANES


def mark_noise_points(tile: Tile, *, binary: bool) -> Array:
    """Give a plane that is 1 at the noise points, but for the tile's two outermost pixels."""
    layout, estimates, dtype = tile.layout, tile.estimates, tile.dtype
    low, high = estimates["low"], estimates["high"]
    limits = np.stack([estimates.get("noise_threshold", high / 8 - low / 8), low, high], axis=1)
    thresholds, ends = limits[:, 0].copy(), limits[:, 1:].copy()
    if dtype.kind != "f":
        # Whole limits compare with integers as the given ones do, and in narrow lanes.
        span, held = 1 << 8 * dtype.itemsize, np.iinfo(dtype)
        limits = np.hstack([np.floor(limits[:, :2]), np.ceil(limits[:, 2:])])
        thresholds = limits[:, 0].clip(0, span - 1).astype(f"u{dtype.itemsize}")
        ends = limits[:, 1:].clip(held.min, held.max).astype(dtype)
        limits = limits.clip(-2 * span, 2 * span).astype(f"i{2 * dtype.itemsize}")
    marks, down = tile.plane(np.uint8), int(layout.strides[0])
    marks[:] = 0
    runs, border = tile.scratch.take(layout.image_size // _RUN, np.int64), 2 * down + 2
    for image in range(layout.images):
        start, stop = image * layout.image_size + border, (image + 1) * layout.image_size - border
        if binary:
            _mark_binary(tile.pixels, start, stop, down, limits[image], marks)
        else:
            count = _list_runs(
                tile.pixels, start, stop, down, thresholds[image:], ends[image], runs
            )
            _mark_runs(tile.pixels, runs[:count], down, limits[image], marks)
    return marks


@inline
def _count_beyond(pixels: Array, at: int, down: int, low: Any, high: Any) -> Any:
    """Count the neighbours below `low`, and those above `high`."""
    below = above = cast(0, low)
    for offset in (-down - 1, -down, 1 - down, -1, 1, down - 1, down, down + 1):
        neighbour = cast(load(pixels, at + offset), low)
        below = where(neighbour < low, below + 1, below)
        above = where(neighbour > high, above + 1, above)
    return below, above


def _integers_differ(pixel: Any, below: Any, above: Any, threshold: Any) -> Any:
    return maximum(view(pixel - below, threshold), view(above - pixel, threshold)) > threshold


def _floats_differ(pixel: Any, below: Any, above: Any, threshold: Any) -> Any:
    own = cast(pixel, threshold)
    return (cast(below, own) < own - threshold) | (cast(above, own) > own + threshold)


#: Whether `below` or `above`, which lie on those sides of the pixel, are beyond the threshold.
_differ = by_kind(integer=_integers_differ, floating=_floats_differ)


@kernel_with(lanes=2 * _RUN)
def _list_runs(
    pixels: Array, start: int, stop: int, down: int, thresholds: Array, ends: Array, runs: Array
) -> int:
    """A quick test that most runs fail: five of eight neighbours include two that lie opposite.

    Those that pass are listed, since a branch on them would often be mispredicted.
    """
    threshold, low, high = cast(thresholds[0], thresholds), cast(ends[0], ends), cast(ends[1], ends)
    count = 0
    for at in range(start, stop, LANES):
        below = above = pixel = load(pixels, at)
        for step in (1, down - 1, down, down + 1):
            before, after = load(pixels, at - step), load(pixels, at + step)
            below = minimum(maximum(before, after), below)
            above = maximum(minimum(before, after), above)
        is_an_end = (cast(pixel, ends) <= low) | (cast(pixel, ends) >= high)
        passed = bits(_differ(pixel, below, above, threshold) | is_an_end)
        runs[np.uint64(count)] = at
        count += passed % (1 << _RUN) != 0
        runs[np.uint64(count)] = at + _RUN
        count += passed >> _RUN != 0
    return count - (count > 0 and runs[count - 1] >= stop)


@subroutine
def _is_speck(pixels: Array, at: int, down: int, sign: int, margin: Any) -> bool:
    """Whether a bright (`sign` 1) or dark pixel is no part of a line or a region of its peers."""
    least = cast(pixels[at], margin) * sign - margin
    peers = 0
    for y in range(5):
        row = cast(load(pixels, at + (y - 2) * down - 2), margin)
        peers |= (bits(~(row * sign < least)) & 0x1F) << 8 * y
    near = peers & _NEIGHBOURS
    touched = near | near << 1 | near >> 1
    touched |= touched << 8 | touched >> 8
    return count_bits(near) <= 1 or not touched & peers & _RIM


@inline
def _mark_specks(
    pixels: Array, at: int, down: int, sign: int, margin: Any, suspects: Any, marks: Array
) -> None:
    found = bits(suspects)
    while found:
        index = at + lowest_bit(found)
        marks[index] |= _is_speck(pixels, index, down, sign, margin)
        found &= found - 1


@kernel
def _mark_runs(pixels: Array, runs: Array, down: int, limits: Array, marks: Array) -> None:
    threshold, low, high, none = cast(limits[0], limits), limits[1], limits[2], cast(0, limits)
    for at in runs:
        pixel = cast(load(pixels, at), limits)
        below, above = _count_beyond(pixels, at, down, pixel - threshold, pixel + threshold)
        unsure = (below < _CERTAIN) & (above < _CERTAIN)
        store(marks, at, ~unsure)
        bright, dark = below >= _LIKELY, above >= _LIKELY
        brightest = (pixel >= high) & (below >= _LIKELY_AT_AN_END)
        darkest = (pixel <= low) & (above >= _LIKELY_AT_AN_END)
        if bits(unsure & (bright | dark | brightest | darkest)):
            _mark_specks(pixels, at, down, 1, threshold, unsure & bright, marks)
            _mark_specks(pixels, at, down, -1, threshold, unsure & dark, marks)
            _mark_specks(pixels, at, down, 1, none, unsure & brightest, marks)
            _mark_specks(pixels, at, down, -1, none, unsure & darkest, marks)


@kernel
def _mark_binary(
    pixels: Array, start: int, stop: int, down: int, limits: Array, marks: Array
) -> None:
    for at in range(start, stop, LANES):
        pixel = cast(load(pixels, at), limits)
        above = _count_beyond(pixels, at, down, pixel, cast(limits[0], limits))[1]
        store(marks, at, where(pixel > limits[0], 8 - above, above) >= _CERTAIN)
