"""Find the pixels that stand out from their neighbours."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._block import LANES, Block
from ._jit import inline, kernel, subroutine
from ._lanes import bits, cast, count_bits, load, lowest_bit, maximum, minimum, store, where

Array = np.ndarray
#: How many of its eight neighbours a pixel must differ from: to be noise for certain, to be noise
#: if it is a speck, and the same for a pixel at an end of the value range.
_CERTAIN, _LIKELY, _LIKELY_AT_AN_END = 7, 5, 3
#: Parts of a 5×5 window, with a byte for each row and a bit for each pixel.
_NEIGHBOURS, _RIM = 0x00_0E_0A_0E_00, 0x1F_11_11_11_1F


def mark_noise_points(block: Block, *, binary: bool) -> Array:
    """Give a plane that is 1 at the noise points, but for the block's two outermost pixels."""
    layout, estimates, dtype = block.layout, block.estimates, block.pixels.dtype
    low, high = estimates["low"], estimates["high"]
    limits = np.stack([estimates.get("noise_threshold", high / 8 - low / 8), low, high], axis=1)
    if dtype.kind != "f":
        # Whole limits compare with integers as the given ones do, and in narrow lanes.
        span = 2 << 8 * dtype.itemsize
        limits = np.hstack([np.floor(limits[:, :2]), np.ceil(limits[:, 2:])]).clip(-span, span)
        limits = limits.astype(f"i{2 * dtype.itemsize}")
    marks = block.plane(np.uint8)
    _mark(block.pixels, layout.image_size, int(layout.strides[0]), binary, limits, marks)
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


@inline
def _may_be_noise(
    pixels: Array, at: int, down: int, pixel: Any, threshold: float, low: float, high: float
) -> Any:
    """A quick test that most runs fail: five of eight neighbours include two that lie opposite."""
    below = above = load(pixels, at)
    for step in (1, down - 1, down, down + 1):
        before, after = load(pixels, at - step), load(pixels, at + step)
        below = minimum(maximum(before, after), below)
        above = maximum(minimum(before, after), above)
    differs = (cast(below, pixel) < pixel - threshold) | (cast(above, pixel) > pixel + threshold)
    return differs | (pixel <= low) | (pixel >= high)


@subroutine
def _is_speck(pixels: Array, at: int, down: int, sign: int, margin: float) -> bool:
    """Whether a bright (`sign` 1) or dark pixel is no part of a line or a region of its peers."""
    least = sign * np.float64(pixels[at]) - margin
    peers = 0
    for y in range(5):
        row = cast(load(pixels, at + (y - 2) * down - 2), np.float64)
        peers |= (bits(~(row * sign < least)) & 0x1F) << 8 * y
    near = peers & _NEIGHBOURS
    touched = near | near << 1 | near >> 1
    touched |= touched << 8 | touched >> 8
    return count_bits(near) <= 1 or not touched & peers & _RIM


@inline
def _mark_specks(
    pixels: Array, at: int, down: int, sign: int, margin: float, suspects: Any, marks: Array
) -> None:
    found = bits(suspects)
    while found:
        index = at + lowest_bit(found)
        marks[index] |= _is_speck(pixels, index, down, sign, margin)
        found &= found - 1


@kernel
def _mark(
    pixels: Array, image_size: int, down: int, binary: bool, limits: Array, marks: Array
) -> None:
    for image in range(len(limits)):
        threshold, low, high = limits[image, 0], limits[image, 1], limits[image, 2]
        start, border = image * image_size, 2 * down + 2
        for at in range(start + border, start + image_size - border, LANES):
            pixel = cast(load(pixels, at), limits)
            if binary:
                above = _count_beyond(pixels, at, down, pixel, cast(threshold, limits))[1]
                store(marks, at, where(pixel > threshold, 8 - above, above) >= _CERTAIN)
                continue
            if not bits(_may_be_noise(pixels, at, down, pixel, threshold, low, high)):
                store(marks, at, cast(0, marks))
                continue
            below, above = _count_beyond(pixels, at, down, pixel - threshold, pixel + threshold)
            unsure = (below < _CERTAIN) & (above < _CERTAIN)
            store(marks, at, ~unsure)
            bright, dark = below >= _LIKELY, above >= _LIKELY
            brightest = (pixel >= high) & (below >= _LIKELY_AT_AN_END)
            darkest = (pixel <= low) & (above >= _LIKELY_AT_AN_END)
            if bits(unsure & (bright | dark | brightest | darkest)):
                _mark_specks(pixels, at, down, 1, threshold, unsure & bright, marks)
                _mark_specks(pixels, at, down, -1, threshold, unsure & dark, marks)
                _mark_specks(pixels, at, down, 1, 0, unsure & brightest, marks)
                _mark_specks(pixels, at, down, -1, 0, unsure & darkest, marks)
