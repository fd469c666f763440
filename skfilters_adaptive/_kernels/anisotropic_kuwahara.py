"""The anisotropic Kuwahara filter: blend eight sectors of an ellipse that follows the edges."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._simd.jit import inline, narrow_kernel
from .._simd.lanes import (
    cast,
    floor,
    greatest_across,
    is_finite,
    load,
    maximum,
    minimum,
    multiply_add,
    sqrt,
    store,
    store_row,
    where,
)
from .._simd.tile import LANES, Tile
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
#: In pixels. It is more than rounding can move the rim of an ellipse.
_SLACK = 1 / 16


def blend_sectors(
    tile: Tile,
    out: Array,
    *,
    radius: float,
    sharpness: float,
    anisotropy: float,
    tensor_weights: Array,
) -> None:
    layout, pixels = tile.layout, converted_pixels(tile, np.float64)
    _blend(
        pixels,
        layout.size,
        layout.rows,
        int(layout.strides[0]),
        *structure_tensor(tile, pixels, tensor_weights),
        _half_widths(radius * (1 + anisotropy)),
        (radius, anisotropy, sharpness),
        sector_shape(radius),
        tile.scratch.take((CHANNELS + tile.channels) * SECTORS * LANES, np.float64),
        out,
    )


def _half_widths(longest: float) -> Array:
    """How far each row of the disk that holds every ellipse reaches, from the centre row down."""
    steps = np.arange(int(longest) + 1)
    return (np.hypot.outer(steps, steps) < longest).sum(axis=1) - 1


@inline
def _to_unit_disk(yy: Any, xx: Any, yx: Any, radius: float, anisotropy: float) -> Any:
    """Give the symmetric matrix that maps the ellipse onto the unit disk, as yy, xx and yx.

    It stretches without turning, so nothing jumps where the tensor has no direction.
    """
    cosine, sine = direction(yy, xx, yx)
    strength = minimum(sqrt(cosine * cosine + sine * sine), 1)
    stretch = 1 + strength * anisotropy
    mean = (stretch + 1 / stretch) / (2 * radius)
    skew = where(strength > 0, (stretch - 1 / stretch) / (2 * radius * strength), 0)
    return mean + skew * cosine, mean - skew * cosine, skew * sine


@inline
def _outline(matrix: Any) -> Any:
    """Give what `_chord` needs: a row of the ellipse is centred on ``slope * dy``."""
    yy, xx, yx = matrix
    inverse = 1 / (yx * yx + xx * xx)
    shrinking = (yy * xx - yx * yx) * inverse
    return -yx * (yy + xx) * inverse, inverse, shrinking * shrinking


@inline
def _chord(outline: Any, dy: int, half_width: int) -> tuple[int, int]:
    """Give the start and stop of the steps along a row that may lie in some lane's ellipse."""
    slope, widest, narrowing = outline
    square = widest * (1 + 2.0**-30) - narrowing * (dy * dy)
    middle, half = slope * dy, sqrt(maximum(square, 0)) + _SLACK
    start = -greatest_across(floor(where(square >= 0, half - middle, -half_width - 1)))
    last = greatest_across(floor(where(square >= 0, half + middle, -half_width - 1)))
    return max(int(start), -half_width if dy else 1), min(int(last), half_width) + 1


@inline
def _opposite_sectors(along: Any, across: Any, shape: Any) -> Any:
    base = shape[0] - across * across * shape[1]
    ahead, behind = maximum(base + along, 0), maximum(base - along, 0)
    return ahead * ahead, behind * behind


@inline
def _sector_weights(y: Any, x: Any, fade: Any, shape: Any) -> Any:
    """Give the weights of the eight sectors at a point of the disk. Opposite ones are 4 apart."""
    u, v = (y + x) * DIAGONAL, (y - x) * DIAGONAL
    a, e = _opposite_sectors(y, x, shape)
    b, f = _opposite_sectors(u, v, shape)
    c, g = _opposite_sectors(x, y, shape)
    d, h = _opposite_sectors(v, u, shape)
    total = ((a + e) + (b + f)) + ((c + g) + (d + h))
    scale = where(fade > 0, fade * fade / total, 0)
    return a * scale, b * scale, c * scale, d * scale, e * scale, f * scale, g * scale, h * scale


@inline
def _accumulate(sums: Array, row: int, weights: Any, ahead: Any, behind: Any) -> None:
    """Add a pixel and the one opposite, which has the weights of the opposite sectors."""
    for sector in range(SECTORS):
        total = multiply_add(weights[sector], ahead, load(sums, slot(row, sector)))
        store(sums, slot(row, sector), multiply_add(weights[sector ^ 4], behind, total))


@inline
def _add_pair(pixels: Array, place: Any, y: Any, x: Any, shape: Any, sums: Array) -> None:
    """Add the two pixels that lie at (y, x) of the disk and opposite it, in every channel."""
    at, offset, channels, channel_size = place
    fade = 1 - (y * y + x * x)
    weights = _sector_weights(y, x, fade, shape)
    squares_ahead = squares_behind = cast(0, sums)
    for channel in range(channels):
        here = at + channel * channel_size
        ahead = where(fade > 0, load(pixels, here + offset) - load(pixels, here), 0)
        behind = where(fade > 0, load(pixels, here - offset) - load(pixels, here), 0)
        _accumulate(sums, CHANNELS + channel, weights, ahead, behind)
        squares_ahead += ahead * ahead
        squares_behind += behind * behind
    _accumulate(sums, SQUARES, weights, squares_ahead, squares_behind)
    _accumulate(sums, WEIGHTS, weights, cast(1, sums), cast(1, sums))


@narrow_kernel(np.float64)
def _blend(
    pixels: Array,
    channel_size: int,
    rows: Array,
    down: int,
    tensor_yy: Array,
    tensor_xx: Array,
    tensor_yx: Array,
    half_widths: Array,
    settings: tuple[float, float, float],
    shape: tuple[float, float],
    sums: Array,
    out: Array,
) -> None:
    radius, anisotropy, sharpness = settings
    channels = len(out) // len(rows)
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            tensor = load(tensor_yy, at), load(tensor_xx, at), load(tensor_yx, at)
            yy, xx, yx = _to_unit_disk(tensor[0], tensor[1], tensor[2], radius, anisotropy)
            outline = _outline((yy, xx, yx))
            # The centre belongs to all sectors alike, and differs from itself by nothing.
            for index in range(0, slot(CHANNELS + channels, 0), LANES):
                store(sums, index, 1 / SECTORS if index < slot(SQUARES, 0) else 0)
            for dy in range(len(half_widths)):
                start, stop = _chord(outline, dy, half_widths[dy])
                for dx in range(start, stop):
                    place = (at, dy * down + dx, channels, channel_size)
                    _add_pair(pixels, place, yy * dy + yx * dx, yx * dy + xx * dx, shape, sums)
            total = share_out(sums, channels, sharpness)
            for channel in range(channels):
                centre = load(pixels, at + channel * channel_size)
                result = where(is_finite(total), centre + blended(sums, channel) / total, centre)
                store_row(out, channel * len(rows) + row, x, result)
