"""What both methods of the anisotropic Kuwahara filter share: directions, and the last blend."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._simd.jit import inline, narrow_kernel
from .._simd.lanes import (
    cast,
    is_finite,
    load,
    maximum,
    minimum,
    multiply_add,
    power,
    sqrt,
    store,
    where,
)
from .._simd.tile import LANES, Tile, displacements
from ._windows import fill_sums

Array = np.ndarray
SECTORS = 8
DIAGONAL = math.sqrt(0.5)
#: The rows of the sums, each with a run of lanes for each sector; those of the channels follow.
WEIGHTS, SQUARES, CHANNELS = 0, 1, 2
#: At the rim, a sector's weight ends this far from its axis: one and a half times its own share.
_RIM_ANGLE = 3 * math.pi / 16
_SOBEL = np.outer([-1.0, 0.0, 1.0], [1.0, 2.0, 1.0])


def sector_shape(radius: float) -> tuple[float, float]:
    """How far a sector reaches behind the centre, and how fast it narrows: ζ and η."""
    overlap = min(2 / radius, 1.0)
    return overlap, (overlap + math.cos(_RIM_ANGLE)) / math.sin(_RIM_ANGLE) ** 2


def converted_pixels(tile: Tile, dtype: Any) -> Array:
    """Each pixel is read a hundred times, so it is converted first."""
    if tile.pixels.dtype == dtype:
        return tile.pixels
    pixels = tile.scratch.take(tile.channels * tile.layout.size, dtype)
    with np.errstate(all="ignore"):
        pixels[:] = tile.pixels[: len(pixels)]
    return pixels


def structure_tensor(tile: Tile, pixels: Array, weights: Array) -> list[Array]:
    """Give the smoothed yy, xx and yx products of Sobel gradients, summed over the channels."""
    layout = tile.layout
    offsets = layout.offsets(displacements(np.ones((3, 3), bool)))
    products = [tile.plane(np.float64) for _ in range(3)]
    channels = np.arange(tile.channels) * layout.size
    sobels = np.stack([_SOBEL.ravel(), _SOBEL.T.ravel()], axis=1)
    _fill_products(pixels, channels, *layout.span(offsets), offsets, sobels, *products)
    steps, between = np.arange(len(weights)) - len(weights) // 2, tile.plane(np.float64)
    start, stop = int(layout.rows[0]), int(layout.rows[-1]) + layout.shape[-1]
    for product in products:
        wider = start - int(steps[-1]), stop + int(steps[-1])
        fill_sums(product, *wider, steps * layout.strides[0], weights, between)
        fill_sums(between, start, stop, steps, weights, product)
    return products


@narrow_kernel(np.float64, values=8)
def _fill_products(
    pixels: Array,
    channels: Array,
    start: int,
    stop: int,
    offsets: Array,
    sobels: Array,
    tensor_yy: Array,
    tensor_xx: Array,
    tensor_yx: Array,
) -> None:
    for at in range(start, stop, LANES):
        yy = xx = yx = cast(0, np.float64)
        for channel in channels:
            y = x = cast(0, np.float64)
            for k in range(9):
                pixel = cast(load(pixels, channel + at + offsets[k]), np.float64)
                y, x = multiply_add(pixel, sobels[k, 0], y), multiply_add(pixel, sobels[k, 1], x)
            yy, xx, yx = yy + y * y, xx + x * x, yx + y * x
        store(tensor_yy, at, yy)
        store(tensor_xx, at, xx)
        store(tensor_yx, at, yx)


@inline
def direction(yy: Any, xx: Any, yx: Any) -> Any:
    """The cosine and the sine of twice the gradient's angle, each times the anisotropy."""
    trace = yy + xx
    known = (trace > 0) & is_finite(trace)
    return where(known, (yy - xx) / trace, 0), where(known, 2 * yx / trace, 0)


@inline
def slot(row: int, sector: int) -> int:
    return (row * SECTORS + sector) * LANES


@inline
def _raised(base: Any, exponent: float) -> Any:
    if exponent != int(exponent) or exponent > 32:
        return power(base, exponent)
    result = cast(1, base)
    for _ in range(int(exponent)):
        result *= base
    return result


@inline
def share_out(sums: Array, channels: int, sharpness: float) -> Any:
    """Turn each sector's sums into its means and its share; give the shares' total."""
    least, spoiled = cast(np.inf, sums), cast(0, sums)
    for sector in range(SECTORS):
        weight = load(sums, slot(WEIGHTS, sector))
        variance = load(sums, slot(SQUARES, sector)) / weight
        spoiled += variance * 0
        for row in range(CHANNELS, CHANNELS + channels):
            mean = load(sums, slot(row, sector)) / weight
            store(sums, slot(row, sector), mean)
            variance -= mean * mean
        store(sums, slot(SQUARES, sector), maximum(variance, 0))
        least = minimum(maximum(variance, 0), least)
    total = spoiled  # NaN if the ellipse holds a non-finite pixel.
    for sector in range(SECTORS):
        variance = load(sums, slot(SQUARES, sector))
        share = _raised(sqrt(where(variance > least, least / variance, 1)), sharpness)
        store(sums, slot(WEIGHTS, sector), share)
        total += share
    return total


@inline
def blended(sums: Array, channel: int) -> Any:
    """The sum of the sectors' means, each times its share."""
    total = cast(0, sums)
    for sector in range(SECTORS):
        mean = load(sums, slot(CHANNELS + channel, sector))
        total = multiply_add(load(sums, slot(WEIGHTS, sector)), mean, total)
    return total
