"""Gradient inverse weighted smoothing."""

from __future__ import annotations

import numpy as np

from .._simd.jit import kernel
from .._simd.lanes import cast, is_finite, load, maximum, store_row, where
from .._simd.tile import LANES, Tile, displacements

Array = np.ndarray


def weigh_neighbours(tile: Tile, out: Array, *, min_difference: float) -> None:
    steps = displacements(np.ones((3,) * len(tile.layout.shape), bool))
    offsets = tile.layout.offsets(steps[steps.any(axis=1)])
    _weigh(tile.pixels, tile.layout.rows, offsets, min_difference, out)


@kernel
def _weigh(pixels: Array, rows: Array, offsets: Array, min_difference: float, out: Array) -> None:
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            pixel = cast(load(pixels, at), np.float64)
            weights = pull = cast(0, np.float64)
            for offset in offsets:
                difference = cast(load(pixels, at + offset), np.float64) - pixel
                weight = 1 / maximum(abs(difference), min_difference)
                weights += weight
                pull += weight * difference
            result = pixel + pull / weights * 0.5
            store_row(out, row, x, where(is_finite(result), result, pixel))
