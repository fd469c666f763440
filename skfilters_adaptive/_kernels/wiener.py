"""The adaptive Wiener filter."""

from __future__ import annotations

import numpy as np

from ._block import LANES, Block
from ._jit import kernel
from ._lanes import cast, is_finite, load, minimum, multiply_add, store_row, where
from ._moments import mean_of
from ._windows import window_moments

Array = np.ndarray


def shrink_to_mean(block: Block, out: Array, *, footprint: Array, speckle: float) -> None:
    moments = window_moments(block, footprint)
    _shrink(
        block.pixels,
        block.layout.rows,
        moments.values,
        moments.spreads,
        moments.offset,
        moments.count,
        block.estimates["noise_variance"],
        block.estimates["gain"],
        speckle,
        out,
    )


@kernel
def _shrink(
    pixels: Array,
    rows: Array,
    values: Array,
    spreads: Array,
    offset: int,
    count: int,
    floors: Array,
    gains: Array,
    speckle: float,
    out: Array,
) -> None:
    for row in range(len(rows)):
        image = row * len(floors) // len(rows)
        floor, gain = floors[image], gains[image]
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            pixel = cast(load(pixels, at), np.float64)
            mean = mean_of(load(values, at + offset), count)
            spread = cast(load(spreads, at + offset), np.float64)
            noise = multiply_add(multiply_add(mean, speckle, gain), mean, floor) * count**2
            share = minimum(noise / spread, 1)
            shrunk = where(share < 1, pixel - share * (pixel - mean), mean)
            acts = (noise > 0) & (spread > 0) & is_finite(spread)
            store_row(out, row, x, where(acts, shrunk, pixel))
