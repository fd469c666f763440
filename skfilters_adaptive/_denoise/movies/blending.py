"""Weigh the ways of denoising at each place, by a small fitted network."""

from __future__ import annotations

import functools

import numpy as np

from ..._simd.jit import kernel_with
from ..._simd.lanes import load, multiply_add, store
from ..weights import fitted
from .evidence import CELL
from .products import mixed

Array = np.ndarray
LAYERS = 3
#: A single frame's result is within the noise of the truth, so a way that differs from it by this
#: many variances is wrong, whatever the network says.
TOO_FAR = 1.5
_ACROSS = (np.arange(CELL, dtype=np.float32) + 0.5) / CELL


def shares_of(features: Array, distances: Array) -> Array:
    """Give the weight of each way but the first, in each cell. The first has the rest."""
    weights, values = fitted("blend"), features
    for layer in range(LAYERS):
        values = mixed(weights[f"weights {layer}"], np.maximum(values, 0) if layer else values)
        values += weights[f"biases {layer}"].reshape(-1, *[1] * (values.ndim - 1))
    # Like an exponential, from operations that give the same bits everywhere.
    rising = np.sqrt(values * values + 1) + np.abs(values)
    odds = np.square(np.where(values < 0, 1 / rising, rising))
    odds[1:] /= 1 + np.square(np.square(distances / TOO_FAR))
    return odds[1:] / functools.reduce(np.add, odds)


def blended(removed: Array, shares: Array) -> Array:
    """Interpolate the cells' shares to each pixel, and give the noise that they make."""
    noise = removed[0].copy()
    planes = (own.reshape(len(own), -1, *own.shape[-2:]) for own in (removed, shares))
    _blend(*planes, _ACROSS, noise)
    return noise


@kernel_with(lanes=CELL)
def _blend(removed: Array, shares: Array, across: Array, noise: Array) -> None:
    ways, planes, height, width = removed.shape
    for way in range(1, ways):
        for plane in range(planes):
            for y in range(height):
                above, below = (
                    shares[way - 1, plane, y // CELL],
                    shares[way - 1, plane, y // CELL + 1],
                )
                down = across[y % CELL]
                right = above[0] + down * (below[0] - above[0])
                for cell in range(1, len(above)):
                    left, right = right, above[cell] + down * (below[cell] - above[cell])
                    at = (plane * height + y) * width + (cell - 1) * CELL
                    share = multiply_add(load(across, 0), right - left, left)
                    change = load(removed, way * noise.size + at) - load(removed, at)
                    store(noise, at, multiply_add(change, share, load(noise, at)))
