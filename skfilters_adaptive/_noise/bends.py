"""Measure second differences in small patches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._simd.jit import inline, kernel
from .._simd.lanes import cast, is_finite, lane, lane_numbers, load, maximum, minimum, where
from .._simd.tile import LANES

Array = np.ndarray


def mean_bends(patches: Array, steps: Array) -> Array:
    """Give the mean of the finite |second differences| for each patch and (row, column) step.

    It is NaN where there is none. `patches` is a contiguous stack of float64.
    """
    means = np.empty((len(patches), len(steps)))
    _measure(_flat(patches), *patches.shape[1:], steps, means)
    return means


def summarise(patches: Array) -> Array:
    """Give six figures, each for every patch, from its finite values.

    They are the mean and the greatest |Laplacian|, the least and the greatest value, and how many
    pixels have each of these two.
    """
    summaries = np.empty((6, len(patches)))
    _summarise(_flat(patches), *patches.shape[1:], summaries)
    return summaries


def glance(patches: Sequence[Array], steps: Array) -> tuple[Array, Array]:
    """Give both of the above for patches of any dtype, which are copied just once."""
    count, shape = len(patches), patches[0].shape
    flat = np.concatenate([*patches, patches[0]], dtype=np.float64).ravel()  # The last is room.
    summaries, means = np.empty((6, count)), np.empty((count, len(steps)))
    _summarise(flat, *shape, summaries)
    _measure(flat, *shape, steps, means)
    return summaries, means


def _flat(patches: Array) -> Array:
    return np.append(patches, np.zeros(LANES))


@inline
def _bend(pixels: Array, at: int, step: int) -> Any:
    middle = load(pixels, at)
    return (load(pixels, at - step) - middle) + (load(pixels, at + step) - middle)


@inline
def _sum(values: Any) -> float:
    total = 0.0
    for index in range(LANES):
        total += lane(values, index)
    return total


@inline
def _greatest(values: Any) -> float:
    greatest = -np.inf
    for index in range(LANES):
        greatest = max(greatest, lane(values, index))
    return greatest


@kernel
def _summarise(pixels: Array, rows: int, columns: int, summaries: Array) -> None:
    for patch in range(summaries.shape[1]):
        start, stop = patch * rows * columns, (patch + 1) * rows * columns
        total = count = most = lows = highs = cast(0, pixels)
        for x in range(1, columns - 1, LANES):
            inside = lane_numbers() < columns - 1 - x
            for at in range(start + columns + x, stop - columns, columns):
                middle = _bend(pixels, at, 1)
                above, below = _bend(pixels, at - columns, 1), _bend(pixels, at + columns, 1)
                response = abs((above - middle) + (below - middle))
                counted = inside & is_finite(response)
                response = where(counted, response, 0)
                total, most = total + response, maximum(most, response)
                count += cast(counted, pixels)
        low, high = cast(np.inf, pixels), cast(-np.inf, pixels)
        for at in range(start, stop, LANES):
            value = load(pixels, at)
            value = where((lane_numbers() < stop - at) & is_finite(value), value, np.nan)
            low, high = minimum(value, low), maximum(value, high)
        least, greatest = -_greatest(-low), _greatest(high)
        for at in range(start, stop, LANES):
            value = where(lane_numbers() < stop - at, load(pixels, at), np.nan)
            lows += cast(value == least, pixels)
            highs += cast(value == greatest, pixels)
        found = _sum(total) / _sum(count), _greatest(most), least, greatest, _sum(lows), _sum(highs)
        for k in range(len(found)):
            summaries[k, patch] = found[k]


@kernel
def _measure(pixels: Array, rows: int, columns: int, steps: Array, means: Array) -> None:
    for patch in range(len(means)):
        for k in range(len(steps)):
            down, across = steps[k, 0], steps[k, 1]
            step, total, count = down * columns + across, cast(0, pixels), cast(0, pixels)
            for x in range(across, columns - across, LANES):
                inside = lane_numbers() < columns - across - x
                for y in range(down, rows - down):
                    bend = abs(_bend(pixels, (patch * rows + y) * columns + x, step))
                    counted = inside & is_finite(bend)
                    total += where(counted, bend, 0)
                    count += cast(counted, pixels)
            means[patch, k] = _sum(total) / _sum(count)
