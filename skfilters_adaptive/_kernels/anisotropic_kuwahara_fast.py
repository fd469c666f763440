"""The anisotropic Kuwahara filter, with weights from a table of about 500 ellipses.

Each pixel takes the nearest ellipse. Its sums are then products of the table with runs of
neighbours, so here the lanes are eight neighbours of one pixel.

An ellipse is the same on both sides of its centre, with opposite sectors swapped. So the table
holds one half, *folded*: the sum of two opposite sectors' weights goes with the sum of two opposite
pixels, and their difference with the pixels' difference.
"""

from __future__ import annotations

import functools
import itertools
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from .._simd.jit import inline, kernel_with
from .._simd.lanes import (
    bit_width,
    cast,
    is_finite,
    load,
    maximum,
    minimum,
    multiply_add,
    sqrt,
    store,
    store_row,
    sums_across,
    view,
    where,
)
from .._simd.tile import Scratch, Tile
from ._sectors import (
    CHANNELS,
    DIAGONAL,
    SECTORS,
    SQUARES,
    WEIGHTS,
    blended,
    converted_pixels,
    direction,
    sector_shape,
    share_out,
    slot,
    structure_tensor,
)

Array = np.ndarray
_RUN = 8
#: Whole runs reach at most this far beyond the ends of an ellipse's row.
OVERHANG = _RUN // 2
_AXES = SECTORS // 2
#: Both parts of a direction are rounded to this many steps on each side of 0.
_STEPS = 12
_SIDE = 2 * _STEPS + 1
#: Pixels that weigh less than this, where the centre weighs 1, get no run of their own.
_FAINTEST = 1 / 16
_building = threading.Lock()


class _Table(NamedTuple):
    #: For each ellipse, the index of its first run; and the number of all runs.
    firsts: Array
    #: For each run, the row and the column of its first pixel.
    steps: Array
    #: For each run, the sums for the four axes and then the differences, each for all its pixels.
    weights: Array


def blend_sectors(
    tile: Tile,
    out: Array,
    *,
    radius: float,
    sharpness: float,
    anisotropy: float,
    tensor_weights: Array,
) -> None:
    layout, size = tile.layout, tile.channels * tile.layout.size
    with _building:
        table = _table(radius, anisotropy)
    pixels = converted_pixels(tile, np.promote_types(tile.pixels.dtype, np.float32))
    backwards = tile.scratch.take(size, pixels.dtype)
    backwards[:size] = pixels[:size][::-1]
    _blend(
        pixels,
        backwards,
        layout.size,
        layout.rows,
        *structure_tensor(tile, pixels, tensor_weights),
        table.firsts,
        layout.offsets(table.steps),
        table.weights,
        sharpness,
        tile.scratch.take(_RUN, np.int32),
        tile.scratch.take(_RUN, pixels.dtype),
        tile.scratch.take(2 * _RUN * int(np.diff(table.firsts).max()), np.float32),
        tile.scratch.take(2 * SECTORS * _RUN**2, np.float32),
        tile.scratch.take((CHANNELS + tile.channels) * SECTORS * _RUN, np.float32),
        out,
    )


@functools.lru_cache(maxsize=2)
def _table(radius: float, anisotropy: float) -> _Table:
    counts, found = [0], []
    for cosine, sine in itertools.product(range(-_STEPS, _STEPS + 1), repeat=2):
        # Only rounding leads beyond the circle.
        is_used = math.hypot(cosine, sine) < _STEPS + 1
        if is_used:
            found.append(_runs(_to_unit_disk(cosine, sine, radius, anisotropy), radius))
        counts.append(len(found[-1][0]) if is_used else 0)
    steps, weights = (np.concatenate(parts) for parts in zip(*found, strict=True))
    aligned = Scratch().take(weights.size, np.float32)
    aligned[: weights.size] = weights.ravel()
    return _Table(np.cumsum(counts), steps, aligned)


def _to_unit_disk(cosine: int, sine: int, radius: float, anisotropy: float) -> Array:
    length = math.hypot(cosine, sine)
    stretch = 1 + min(length / _STEPS, 1) * anisotropy
    turn = np.array([[cosine, sine], [sine, -cosine]]) / (length or 1)
    return ((stretch + 1 / stretch) * np.eye(2) + (stretch - 1 / stretch) * turn) / (2 * radius)


def _runs(matrix: Array, radius: float) -> tuple[Array, Array]:
    """Cover the lower half of an ellipse with runs. Give their steps and their weights."""
    height, width = np.hypot(*np.linalg.inv(matrix)).astype(int)
    grid = np.moveaxis(np.mgrid[: height + 1, -width : width + 1], 0, -1)
    counted = (_fade(grid @ matrix) > _FAINTEST) & ((grid[..., 0] > 0) | (grid[..., 1] > 0))
    steps = [
        (row, first - width - -length % _RUN // 2 + start)
        for row, (first, length) in enumerate(zip(counted.argmax(1), counted.sum(1), strict=True))
        for start in range(0, length, _RUN)
    ]
    starts = np.array(steps, np.int64).reshape(-1, 2)
    places = starts[:, None] + np.arange(_RUN)[:, None] * (0, 1)
    weights = _sector_weights(places @ matrix, radius)
    weights *= (places[..., 0] > 0) | (places[..., 1] > 0)
    ahead, behind = weights[:_AXES], weights[_AXES:]
    # Each sector's weights add up to 1, with its share of the centre.
    totals = (ahead + behind).sum(axis=(1, 2), keepdims=True) + 1 / SECTORS
    folded = np.concatenate([(ahead + behind) / totals, (ahead - behind) / totals]) / 2
    return starts, folded.swapaxes(0, 1).astype(np.float32)


def _fade(points: Array) -> Array:
    return np.maximum(1 - (points * points).sum(axis=-1), 0) ** 2


def _sector_weights(points: Array, radius: float) -> Array:
    """Give each sector's weights at points of the unit disk. Opposite sectors are 4 apart."""
    overlap, narrowing = sector_shape(radius)
    y, x = points[..., 0], points[..., 1]
    along = np.array([y, (y + x) * DIAGONAL, x, (y - x) * DIAGONAL])
    base = overlap - narrowing * along[[2, 3, 0, 1]] ** 2
    weights = np.maximum(np.concatenate([base + along, base - along]), 0) ** 2
    return weights * (_fade(points) / np.maximum(weights.sum(axis=0), np.finfo(float).tiny))


@inline
def _unit(centre: Any, trace: Any) -> Any:
    """Give a power of two that brings the differences around a pixel near 1.

    Their squares then fit float32 in any unit of intensity, even if the guess is ten orders off.
    """
    level = abs(cast(centre, trace)) + where(is_finite(trace), sqrt(trace), 0)
    power = view(view(level, np.int64) & 0x7FF << 52, np.float64)
    limit = 2.0**120 if bit_width(centre) == 32 else 2.0**1000
    return where(level > 0, 1 / minimum(maximum(power, 1 / limit), limit), 1)


@inline
def _weighted(sums: Any, weights: Array, at: int, value: Any, square: Any) -> Any:
    """Add a run to the sums of the values, and then of the squares, of the four axes."""
    a, b = load(weights, at), load(weights, at + _RUN)
    c, d = load(weights, at + 2 * _RUN), load(weights, at + 3 * _RUN)
    return (
        multiply_add(a, value, sums[0]),
        multiply_add(b, value, sums[1]),
        multiply_add(c, value, sums[2]),
        multiply_add(d, value, sums[3]),
        multiply_add(a, square, sums[4]),
        multiply_add(b, square, sums[5]),
        multiply_add(c, square, sums[6]),
        multiply_add(d, square, sums[7]),
    )


@inline
def _keep(parts: Array, first: int, pixel: int, sums: Any) -> None:
    for k in range(SECTORS):
        store(parts, ((first + k) * _RUN + pixel) * _RUN, sums[k])


@inline
def _gathered(parts: Array, k: int) -> Any:
    """Give the `k`th sum of each of the eight pixels."""
    at = k * _RUN * _RUN
    first = load(parts, at), load(parts, at + 8), load(parts, at + 16), load(parts, at + 24)
    last = load(parts, at + 32), load(parts, at + 40), load(parts, at + 48), load(parts, at + 56)
    return sums_across(first + last)


@inline
def _unfold(parts: Array, channel: int, sums: Array) -> None:
    for k in range(SECTORS):
        even, odd = _gathered(parts, k), _gathered(parts, SECTORS + k)
        at = slot(CHANNELS + channel, k) if k < _AXES else slot(SQUARES, k - _AXES)
        store(sums, at, load(sums, at) + (even + odd))
        store(sums, at + _AXES * _RUN, load(sums, at + _AXES * _RUN) + (even - odd))


@kernel_with(lanes=_RUN)
def _blend(
    pixels: Array,
    backwards: Array,
    channel_size: int,
    rows: Array,
    tensor_yy: Array,
    tensor_xx: Array,
    tensor_yx: Array,
    firsts: Array,
    offsets: Array,
    weights: Array,
    sharpness: float,
    ellipses: Array,
    units: Array,
    odds: Array,
    parts: Array,
    sums: Array,
    out: Array,
) -> None:
    channels, width, zero = len(out) // len(rows), out.shape[1], cast(0, sums)
    nothing, last = (zero, zero, zero, zero, zero, zero, zero, zero), channels * channel_size - 1
    for row in range(len(rows)):
        for x in range(0, width, _RUN):
            start = rows[row] + x
            yy, xx = load(tensor_yy, start), load(tensor_xx, start)
            cosine, sine = direction(yy, xx, load(tensor_yx, start))
            store(ellipses, 0, _step(cosine) * _SIDE + _step(sine))
            store(units, 0, _unit(load(pixels, start), yy + xx))
            for index in range(0, slot(CHANNELS + channels, 0), _RUN):
                store(sums, index, 1 if index < slot(WEIGHTS + 1, 0) else 0)
            for channel in range(channels):
                for pixel in range(np.uint64(min(_RUN, width - x))):
                    at, ellipse = start + channel * channel_size + np.int64(pixel), ellipses[pixel]
                    first, stop = firsts[np.uint64(ellipse)], firsts[np.uint64(ellipse + 1)]
                    unit = cast(units[pixel], pixels)
                    less, found = -unit * pixels[np.uint64(at)], nothing
                    for run in range(first, stop):
                        offset = offsets[np.uint64(run)]
                        a = cast(multiply_add(load(pixels, at + offset), unit, less), sums)
                        b = cast(
                            multiply_add(load(backwards, last - at + offset), unit, less), sums
                        )
                        even, odd = a + b, a - b
                        squares = multiply_add(a, a, b * b)
                        found = _weighted(found, weights, run * SECTORS * _RUN, even, squares)
                        store(odds, (run - first) * 2 * _RUN, odd)
                        store(odds, ((run - first) * 2 + 1) * _RUN, odd * even)
                    _keep(parts, 0, np.int64(pixel), found)
                    found = nothing
                    for run in range(first, stop):
                        kept = (run - first) * 2 * _RUN
                        odd, squares = load(odds, kept), load(odds, kept + _RUN)
                        found = _weighted(
                            found, weights, (run * SECTORS + _AXES) * _RUN, odd, squares
                        )
                    _keep(parts, SECTORS, np.int64(pixel), found)
                _unfold(parts, channel, sums)
            total = share_out(sums, channels, sharpness)
            for channel in range(channels):
                centre = load(pixels, start + channel * channel_size)
                shift = cast(blended(sums, channel) / total, pixels) / load(units, 0)
                result = where(is_finite(total), centre + shift, centre)
                store_row(out, channel * len(rows) + row, x, result)


@inline
def _step(part: Any) -> Any:
    """Round a part of a direction. Past the end of a row, it may be any number."""
    return cast(minimum(maximum(part, -1), 1) * _STEPS, np.int32) + _STEPS
