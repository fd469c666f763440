"""One step of the Kuwahara-Nagao equation, and Kramer's operator."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._simd.jit import inline, kernel
from .._simd.lanes import cast, is_finite, load, maximum, minimum, sqrt, store_row, where
from .._simd.tile import LANES, Tile
from ._windows import window_extremes

Array = np.ndarray


def pde_step(tile: Tile, out: Array, *, sharpening: float, dt: float, full: bool) -> None:
    strides = tuple(tile.layout.strides.tolist())
    _step(tile.pixels, tile.layout.rows, strides, sharpening, dt, full, out)


@inline
def _gradient(field: Array, at: int, stride: int) -> Any:
    return (load(field, at + stride) - load(field, at - stride)) * 0.5


@inline
def _second_derivative(field: Array, at: int, first: int, second: int, same: bool) -> Any:
    if same:
        centre = load(field, at)
        return (load(field, at + first) - centre) + (load(field, at - first) - centre)
    return (_gradient(field, at + first, second) - _gradient(field, at - first, second)) * 0.5


@inline
def _curvature(field: Array, at: int, strides: Any, full: bool) -> Any:
    """Give gᵀHg, and the factor c of the sharpening term."""
    along = slope = bend = cast(0, np.float64)
    for i in range(len(strides)):
        row = cast(0, np.float64)
        for j in range(len(strides)):
            hessian = _second_derivative(field, at, strides[i], strides[j], i == j)
            row += hessian * _gradient(field, at, strides[j])
        gradient = _gradient(field, at, strides[i])
        along += gradient * row
        slope += gradient * gradient
        bend += row * row
    if full:
        norms = sqrt(slope) * sqrt(bend)
        return along, where(norms > 0, along / norms, 0)
    return along, cast(along > 0, np.float64) - cast(along < 0, np.float64)


@kernel
def _step(
    field: Array, rows: Array, strides: Any, sharpening: float, dt: float, full: bool, out: Array
) -> None:
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            low = high = centre = load(field, at)
            along, factor = _curvature(field, at, strides, full)
            laplacian = upwind = cast(0, np.float64)
            for stride in strides:
                before, after = load(field, at - stride), load(field, at + stride)
                laplacian += (after - centre) + (before - centre)
                least, most = minimum(before, after), maximum(before, after)
                drop = maximum(where(factor < 0, most - centre, centre - least), 0)
                upwind += drop * drop
                low, high = minimum(least, low), maximum(most, high)
            moved = centre + (laplacian - factor * sharpening * sqrt(upwind)) * dt
            # The bound on dt keeps the step within its neighbours, but for rounding.
            kept = minimum(maximum(moved, low), high)
            store_row(out, row, x, where(is_finite(along) & is_finite(moved), kept, centre))


def nearer_extreme(tile: Tile, out: Array) -> None:
    box = np.ones([2 * reach + 1 for reach in tile.layout.reach], bool)
    _store_nearer(tile.pixels, tile.layout.rows, *window_extremes(tile, box), out)


@kernel
def _store_nearer(pixels: Array, rows: Array, lows: Array, highs: Array, out: Array) -> None:
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            pixel, low, high = load(pixels, at), load(lows, at), load(highs, at)
            below = cast(pixel, np.float64) - cast(low, np.float64)
            above = cast(high, np.float64) - cast(pixel, np.float64)
            # Without a usable window, both distances are infinite or NaN.
            store_row(out, row, x, where(below < above, low, where(above < below, high, pixel)))
