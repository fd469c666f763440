"""The texture-guided Nagao filter: find noise points, and replace those alone."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ._block import LANES, Block, displacements
from ._jit import inline, kernel, subroutine
from ._lanes import bits, cast, is_integer, lane_numbers, load, maximum, minimum, store_row

Array = np.ndarray
#: The 5×5 window has 40 pairs of neighbours, and 4 of them hold the centre.
_PAIRS = np.array(
    [
        (first, first + step)
        for first in range(25)
        for step in (1, 5)
        if first + step < 25 and (step == 5 or first % 5 < 4) and 12 not in (first, first + step)
    ]
)
#: What a cell of the co-occurrence matrix adds to the complexity, by its count.
_SHARES = np.arange(1, 2 * len(_PAIRS) + 1) / (2 * len(_PAIRS))
_COMPLEXITY = np.array([0, *(0.32 * _SHARES**2 - 0.68 * _SHARES * np.log(_SHARES))])
_DIRECTIONS = np.delete(displacements(np.ones((3, 3), bool)), 4, axis=0)
#: The largest speck that the contrast detector takes for noise has a pixel and three peers.
_MOST_PEERS = 3


def replace_noise_points(
    block: Block,
    out: Array,
    *,
    binary: bool,
    complexity_threshold: float,
    levels: int,
    value_range: tuple[float, float] | None,
) -> None:
    layout, estimates = block.layout, block.estimates
    if value_range is None:
        low, high = estimates["minimum"], estimates["maximum"]
    else:
        low, high = (np.full(layout.images, end) for end in value_range)
    _replace(
        block.pixels,
        block.companion,
        layout.rows,
        int(layout.strides[0]),
        binary,
        estimates.get("noise_threshold", high / 8 - low / 8),
        low,
        high,
        complexity_threshold,
        np.empty(25, np.int64),
        np.zeros((levels, levels), np.uint8),
        out,
    )


@inline
def _suspects(pixels: Array, at: int, down: int, binary: bool, threshold: float) -> Any:
    """Rule out most pixels at once: a noise point differs from both ends of some line through it."""
    pixel = load(pixels, at)
    below, above = pixel, pixel
    for step in (1, down - 1, down, down + 1):
        before, after = load(pixels, at - step), load(pixels, at + step)
        below = minimum(maximum(before, after), below)
        above = maximum(minimum(before, after), above)
    pixel, below, above = cast(pixel, np.float64), cast(below, np.float64), cast(above, np.float64)
    if binary:
        return (below <= threshold) & (above > threshold)
    return maximum(pixel - below, above - pixel) > threshold


@inline
def _is_peer(pixels: Array, at: int, offset: int, sign: int, threshold: float) -> bool:
    return not sign * (np.float64(pixels[at]) - np.float64(pixels[at + offset])) > threshold


@subroutine
def _stands_out(pixels: Array, at: int, down: int, sign: int, threshold: float) -> bool:
    """Whether a pixel is a bright (`sign` 1) or dark speck, and not part of a line or a region."""
    peers = 0
    for y, x in _DIRECTIONS:
        peers += _is_peer(pixels, at, y * down + x, sign, threshold)
    if peers <= 1 or peers > _MOST_PEERS:
        return peers <= 1
    for y, x in _DIRECTIONS:
        if _is_peer(pixels, at, y * down + x, sign, threshold):
            for more_y, more_x in _DIRECTIONS:
                far_y, far_x = y + more_y, x + more_x
                outer = max(abs(far_y), abs(far_x)) == 2
                if outer and _is_peer(pixels, at, far_y * down + far_x, sign, threshold):
                    return False
    return True


@subroutine
def _is_noise(at: int, detector: Any, mask: Array | None) -> bool:
    pixels, down, binary, threshold = detector
    if mask is not None:
        return mask[at] != 0
    if not binary:
        bright = _stands_out(pixels, at, down, 1, threshold)
        return bright or _stands_out(pixels, at, down, -1, threshold)
    others = 0
    for y, x in _DIRECTIONS:
        others += (pixels[at + y * down + x] > threshold) != (pixels[at] > threshold)
    return others >= 7


@subroutine
def _complexity(
    pixels: Array, at: int, down: int, low: float, high: float, bins: Array, matrix: Array
) -> float:
    """Give C for the window, or NaN if it holds a non-finite pixel. `matrix` stays all zeros."""
    levels = len(matrix)
    for index in range(25):
        pixel = np.float64(pixels[at + (index // 5 - 2) * down + index % 5 - 2])
        if not math.isfinite(pixel):
            return np.nan
        level = (pixel - low) * levels / (high - low)
        bins[index] = int(min(level, levels - 1)) if level > 0 else 0
    for first, second in _PAIRS:
        matrix[bins[first], bins[second]] += 1
        matrix[bins[second], bins[first]] += 1
    total = 0.0
    for first, second in _PAIRS:
        for cell in ((bins[first], bins[second]), (bins[second], bins[first])):
            total += _COMPLEXITY[matrix[cell]]
            matrix[cell] = 0
    return total


@subroutine
def _replacement(at: int, detector: Any, mask: Array | None, smooth: bool) -> float:
    pixels, down = detector[0], detector[1]
    total, count = 0.0, 0
    for y, x in _DIRECTIONS:
        if smooth and not _is_noise(at + y * down + x, detector, mask):
            total += pixels[at + y * down + x]
            count += 1
    if count:
        return total / count
    mean, least = np.nan, np.inf
    for y, x in _DIRECTIONS:
        near = np.float64(pixels[at + y * down + x])
        far = np.float64(pixels[at + 2 * (y * down + x)])
        if abs(near - far) < least:
            mean, least = (near + far) / 2, abs(near - far)
    return mean


@kernel
def _replace(
    pixels: Array,
    mask: Array | None,
    rows: Array,
    down: int,
    binary: bool,
    thresholds: Array,
    lows: Array,
    highs: Array,
    complexity_threshold: float,
    bins: Array,
    matrix: Array,
    out: Array,
) -> None:
    width, rounds = out.shape[1], is_integer(out)
    for row in range(len(rows)):
        image = row * len(lows) // len(rows)
        threshold = thresholds[image]
        detector = (pixels, down, binary, threshold)
        for x in range(0, width, LANES):
            start = rows[row] + x
            store_row(out, row, x, load(pixels, start))
            if mask is None:
                suspects = _suspects(pixels, start, down, binary, threshold)
            else:
                suspects = load(mask, start) != 0
            found = bits(suspects & (lane_numbers() < width - x))
            if not found:
                continue
            for index in range(LANES):
                at = start + index
                if found >> index & 1 and _is_noise(at, detector, mask):
                    texture = _complexity(pixels, at, down, lows[image], highs[image], bins, matrix)
                    value = _replacement(at, detector, mask, texture < complexity_threshold)
                    if math.isfinite(texture + value):
                        out[row, x + index] = np.rint(value) if rounds else value
