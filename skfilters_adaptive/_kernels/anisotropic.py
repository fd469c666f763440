"""The anisotropic Kuwahara filter: blend eight sectors of an ellipse that follows the edges."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ._block import LANES, Block, displacements
from ._jit import inline, kernel
from ._lanes import (
    bits,
    cast,
    is_finite,
    load,
    maximum,
    minimum,
    multiply_add,
    power,
    sqrt,
    store,
    store_row,
    where,
)
from ._windows import correlate

Array = np.ndarray
_SECTORS = 8
#: At the rim, a sector's weight ends this far from its axis: one and a half times its own share.
_RIM_ANGLE = 3 * math.pi / 16
_SOBEL = np.outer([-1.0, 0.0, 1.0], [1.0, 2.0, 1.0])
_DIAGONAL = math.sqrt(0.5)
#: The rows of the sums, each with a run of lanes for each sector; those of the channels follow.
_WEIGHTS, _SQUARES, _CHANNELS = 0, 1, 2


def blend_sectors(
    block: Block,
    out: Array,
    *,
    radius: float,
    sharpness: float,
    anisotropy: float,
    tensor_weights: Array,
) -> None:
    layout, longest = block.layout, radius * (1 + anisotropy)
    steps = displacements(np.ones((2 * int(longest) + 1,) * 2, bool))
    steps = steps[len(steps) // 2 + 1 :]
    overlap = min(2 / radius, 1.0)
    _blend(
        block.pixels,
        layout.size,
        layout.rows,
        int(layout.strides[0]),
        *_structure_tensor(block, tensor_weights),
        steps[np.hypot(*steps.T) < longest],
        (radius, anisotropy, sharpness),
        (overlap, (overlap + math.cos(_RIM_ANGLE)) / math.sin(_RIM_ANGLE) ** 2),
        block.scratch.take((_CHANNELS + block.channels) * _SECTORS * LANES, np.float64),
        out,
    )


def _structure_tensor(block: Block, weights: Array) -> list[Array]:
    """Give the smoothed yy, xx and yx products of Sobel gradients, summed over the channels."""
    layout = block.layout
    offsets = layout.offsets(displacements(np.ones((3, 3), bool)))
    products = [block.plane(np.float64) for _ in range(3)]
    for product in products:
        product[:] = 0
    for channel in range(block.channels):
        y, x = (
            correlate(block, block.channel(channel), offsets, w.ravel()) for w in (_SOBEL, _SOBEL.T)
        )
        # Between the pixels that count, planes hold arbitrary numbers.
        with np.errstate(all="ignore"):
            for product, (first, second) in zip(products, ((y, y), (x, x), (y, x)), strict=True):
                product += first * second
    for stride in layout.strides:
        along = (np.arange(len(weights)) - len(weights) // 2) * stride
        products = [correlate(block, product, along, weights) for product in products]
    return products


@inline
def _to_unit_disk(yy: Any, xx: Any, yx: Any, radius: float, anisotropy: float) -> Any:
    """Give the symmetric matrix that maps the ellipse onto the unit disk, as yy, xx and yx.

    It stretches without turning, so nothing jumps where the tensor has no direction.
    """
    trace = yy + xx
    known = (trace > 0) & is_finite(trace)
    cosine, sine = where(known, (yy - xx) / trace, 0), where(known, 2 * yx / trace, 0)
    strength = minimum(sqrt(cosine * cosine + sine * sine), 1)
    stretch = 1 + strength * anisotropy
    mean = (stretch + 1 / stretch) / (2 * radius)
    skew = where(strength > 0, (stretch - 1 / stretch) / (2 * radius * strength), 0)
    return mean + skew * cosine, mean - skew * cosine, skew * sine


@inline
def _opposite_sectors(along: Any, across: Any, shape: Any) -> Any:
    base = shape[0] - across * across * shape[1]
    ahead, behind = maximum(base + along, 0), maximum(base - along, 0)
    return ahead * ahead, behind * behind


@inline
def _sector_weights(y: Any, x: Any, fade: Any, shape: Any) -> Any:
    """Give the weights of the eight sectors at a point of the disk. Opposite ones are 4 apart."""
    u, v = (y + x) * _DIAGONAL, (y - x) * _DIAGONAL
    a, e = _opposite_sectors(y, x, shape)
    b, f = _opposite_sectors(u, v, shape)
    c, g = _opposite_sectors(x, y, shape)
    d, h = _opposite_sectors(v, u, shape)
    total = ((a + e) + (b + f)) + ((c + g) + (d + h))
    scale = where(fade > 0, fade * fade / total, 0)
    return a * scale, b * scale, c * scale, d * scale, e * scale, f * scale, g * scale, h * scale


@inline
def _slot(row: int, sector: int) -> int:
    return (row * _SECTORS + sector) * LANES


@inline
def _accumulate(sums: Array, row: int, weights: Any, ahead: Any, behind: Any) -> None:
    """Add a pixel and the one opposite, which has the weights of the opposite sectors."""
    for sector in range(_SECTORS):
        total = multiply_add(weights[sector], ahead, load(sums, _slot(row, sector)))
        store(sums, _slot(row, sector), multiply_add(weights[sector ^ 4], behind, total))


@inline
def _raised(base: Any, exponent: float) -> Any:
    if exponent != int(exponent) or exponent > 32:
        return power(base, exponent)
    result = cast(1, np.float64)
    for _ in range(int(exponent)):
        result *= base
    return result


@inline
def _blend_weights(sums: Array, channels: int, sharpness: float) -> Any:
    """Turn each sector's sums into its means and its share; give the shares' total."""
    least, spoiled = cast(np.inf, np.float64), cast(0, np.float64)
    for sector in range(_SECTORS):
        weight = load(sums, _slot(_WEIGHTS, sector))
        variance = load(sums, _slot(_SQUARES, sector)) / weight
        spoiled += variance * 0
        for row in range(_CHANNELS, _CHANNELS + channels):
            mean = load(sums, _slot(row, sector)) / weight
            store(sums, _slot(row, sector), mean)
            variance -= mean * mean
        store(sums, _slot(_SQUARES, sector), maximum(variance, 0))
        least = minimum(maximum(variance, 0), least)
    total = spoiled  # NaN if the ellipse holds a non-finite pixel.
    for sector in range(_SECTORS):
        variance = load(sums, _slot(_SQUARES, sector))
        share = _raised(sqrt(where(variance > least, least / variance, 1)), sharpness)
        store(sums, _slot(_WEIGHTS, sector), share)
        total += share
    return total


@kernel
def _blend(
    pixels: Array,
    channel_size: int,
    rows: Array,
    down: int,
    tensor_yy: Array,
    tensor_xx: Array,
    tensor_yx: Array,
    steps: Array,
    settings: tuple[float, float, float],
    shape: tuple[float, float],
    sums: Array,
    out: Array,
) -> None:
    radius, anisotropy, sharpness = settings
    channels, one = len(out) // len(rows), cast(1, np.float64)
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            tensor = load(tensor_yy, at), load(tensor_xx, at), load(tensor_yx, at)
            yy, xx, yx = _to_unit_disk(tensor[0], tensor[1], tensor[2], radius, anisotropy)
            # The centre belongs to all sectors alike, and differs from itself by nothing.
            for slot in range(0, _slot(_CHANNELS + channels, 0), LANES):
                store(sums, slot, one * (1 / _SECTORS if slot < _slot(_SQUARES, 0) else 0))
            for k in range(len(steps)):
                dy, dx = steps[k, 0], steps[k, 1]
                u, v = yy * dy + yx * dx, yx * dy + xx * dx
                fade = 1 - (u * u + v * v)
                if not bits(fade > 0):
                    continue
                weights = _sector_weights(u, v, fade, shape)
                squares_ahead = squares_behind = cast(0, np.float64)
                for channel in range(channels):
                    here, offset = at + channel * channel_size, dy * down + dx
                    centre = cast(load(pixels, here), np.float64)
                    ahead = where(fade > 0, cast(load(pixels, here + offset), one) - centre, 0)
                    behind = where(fade > 0, cast(load(pixels, here - offset), one) - centre, 0)
                    _accumulate(sums, _CHANNELS + channel, weights, ahead, behind)
                    squares_ahead += ahead * ahead
                    squares_behind += behind * behind
                _accumulate(sums, _SQUARES, weights, squares_ahead, squares_behind)
                _accumulate(sums, _WEIGHTS, weights, one, one)
            total = _blend_weights(sums, channels, sharpness)
            for channel in range(channels):
                shift = cast(0, np.float64)
                for sector in range(_SECTORS):
                    mean = load(sums, _slot(_CHANNELS + channel, sector))
                    shift = multiply_add(load(sums, _slot(_WEIGHTS, sector)), mean, shift)
                centre = cast(load(pixels, at + channel * channel_size), np.float64)
                result = where(is_finite(total), centre + shift / total, centre)
                store_row(out, channel * len(rows) + row, x, result)
