"""The adaptive Wiener filter."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._block import LANES, Block
from ._jit import inline, kernel
from ._lanes import cast, is_finite, load, multiply_add, store_row, where
from ._moments import Boxes, fits, mean_of, slab_moments
from ._windows import window_moments

Array = np.ndarray


def shrink_to_mean(block: Block, out: Array, *, footprint: Array) -> None:
    layout, pixels, estimates = block.layout, block.pixels, block.estimates
    models = np.stack(
        [estimates["noise_variance"], estimates["gain"], estimates["speckle"]], axis=1
    )
    odd_box = footprint.all() and all(width % 2 for width in footprint.shape)
    if not (odd_box and fits(pixels.dtype, footprint.size)):
        found = window_moments(block, footprint)
        moments = (found.values, found.spreads, found.count, found.offset)
        _shrink_planes(pixels, layout.rows, *moments, models, out)
        return
    boxes = Boxes(block, pixels, footprint.shape)
    slab = [block.scratch.take(boxes.slab, dtype) for dtype in boxes.dtypes]
    _shrink_slabs(
        pixels, layout.rows, boxes.slabs, *boxes.arguments, *slab, boxes.count, models, out
    )


@inline
def _shrink_row(
    pixels: Array, start: int, moments: Any, at: int, model: Array, out: Array, row: int
) -> None:
    values, spreads, count = moments
    # Noise is scaled as a spread is.
    floor, gain, speckle = model[0] * count**2, model[1] * count**2, model[2] * count**2
    for x in range(0, out.shape[1], LANES):
        pixel = cast(load(pixels, start + x), np.float64)
        mean = mean_of(load(values, at + x), count)
        spread = cast(load(spreads, at + x), np.float64)
        noise = multiply_add(multiply_add(mean, speckle, gain), mean, floor)
        shrunk = where(noise < spread, multiply_add(noise / spread, mean - pixel, pixel), mean)
        acts = (noise > 0) & (spread > 0) & is_finite(spread)
        store_row(out, row, x, where(acts, shrunk, pixel))


@kernel
def _shrink_planes(
    pixels: Array,
    rows: Array,
    values: Array,
    spreads: Array,
    count: int,
    offset: int,
    models: Array,
    out: Array,
) -> None:
    for row in range(len(rows)):
        model = models[row * len(models) // len(rows)]
        _shrink_row(
            pixels, rows[row], (values, spreads, count), rows[row] + offset, model, out, row
        )


@kernel
def _shrink_slabs(
    pixels: Array,
    rows: Array,
    slabs: int,
    widths: Array,
    strides: Array,
    sums: Array,
    squares: Array,
    values: Array,
    spreads: Array,
    count: int,
    models: Array,
    out: Array,
) -> None:
    """Use each slab's moments at once, while they are in the processor's cache."""
    boxes, slab_rows = (widths, strides, sums, squares), len(rows) // (len(models) * slabs)
    for first in range(0, len(rows), slab_rows):
        image, slab = divmod(first // slab_rows, slabs)
        slab_moments(pixels, rows[first] - rows[0], slab == 0, boxes, values, spreads, 0)
        for row in range(first, first + slab_rows):
            at = rows[row] - rows[first]
            _shrink_row(pixels, rows[row], (values, spreads, count), at, models[image], out, row)
