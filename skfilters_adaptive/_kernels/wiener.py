"""The adaptive Wiener filter."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._simd.jit import inline, narrow_kernel
from .._simd.lanes import array_at, cast, load, minimum, multiply_add, prefetch, store_row, where
from .._simd.tile import LANES, Slabs, Tile
from ._moments import (
    Boxes,
    at_most_last,
    fits,
    float_moments,
    mean_of,
    slab_kernel,
    slab_moments,
    sum_float_columns,
)
from ._windows import window_moments

Array = np.ndarray
#: Up to this size, a plane of floats gets a kernel for its very window.
_WIDEST_UNROLLED = 7


def reads_slabs(footprint: Array, dtype: np.dtype) -> bool:
    odd_box = footprint.all() and all(width % 2 for width in footprint.shape)
    return bool(odd_box and fits(dtype, footprint.size))


def shrink_to_mean(tile: Tile, out: Array, *, footprint: Array) -> None:
    layout, estimates = tile.layout, tile.estimates
    models = np.stack(
        [estimates["noise_variance"], estimates["gain"], estimates["speckle"]], axis=1
    )
    if not reads_slabs(footprint, tile.dtype):
        found = window_moments(tile, footprint)
        moments = (found.values, found.spreads, found.count, layout.rows + found.offset)
        _shrink_planes(tile.pixels, Slabs.of(layout, tile.pixels).rows(), *moments, models, out)
        return
    slabs = tile.slabs()
    if slabs.dtype.kind == "f" and footprint.ndim == 2 and max(footprint.shape) <= _WIDEST_UNROLLED:
        lines = tuple(slabs.take(tile.scratch, layout.stored[-1], np.float64) for _ in range(3))
        height, width = ((0,) * length for length in footprint.shape)
        varies = bool(models[:, 1:].any()) or None
        _shrink_small(*slabs.arguments, slabs.rows(), height, width, lines, models, varies, out)
        return
    boxes = Boxes(tile, slabs, footprint.shape)
    slab = [tile.scratch.take(boxes.slab, dtype) for dtype in boxes.dtypes]
    slab_rows = layout.rows[: len(layout.rows) // (layout.images * boxes.slabs)] - layout.rows[0]
    _shrink_slabs(
        *boxes.arguments, slabs.rows(), slab_rows, boxes.slabs, *slab, boxes.count, models, out
    )


@inline
def _scaled(model: Array, count: int) -> tuple[float, float, float]:
    """Scale the noise as a spread is."""
    scale = count * count
    return model[0] * scale, model[1] * scale, model[2] * scale


@inline
def _noise_at(mean: Any, model: Any) -> Any:
    floor, gain, speckle = model
    return multiply_add(multiply_add(mean, speckle, gain), mean, floor)


@inline
def _shrunk(pixel: Any, mean: Any, spread: Any, noise: Any) -> Any:
    pixel = cast(pixel, np.float64)
    shrunk = where(noise < spread, multiply_add(noise / spread, mean - pixel, pixel), mean)
    # One test: both are positive, and the spread is finite.
    return where(multiply_add(spread, 0, minimum(spread, noise)) > 0, shrunk, pixel)


@inline
def _shrink_row(pixels: Array, moments: Any, at: int, model: Array, out: Array, row: int) -> None:
    values, spreads, count = moments
    scaled = _scaled(model, count)
    for x in range(0, out.shape[1], LANES):
        mean = mean_of(load(values, at + x), count)
        spread = cast(load(spreads, at + x), np.float64)
        store_row(out, row, x, _shrunk(load(pixels, x), mean, spread, _noise_at(mean, scaled)))


@narrow_kernel(np.float64, values=8)
def _shrink_small(
    like: Array,
    slabs: Any,
    rows: Array,
    height: Any,
    width: Any,
    lines: Any,
    models: Array,
    varies: bool | None,
    out: Array,
) -> None:
    """The window's size is the length of the tuples `height` and `width`, so its loops unroll."""
    per_image = len(rows) // len(models)
    for row in range(len(rows)):
        image = row // per_image
        index, model = (
            row + image * (len(height) - 1),
            _scaled(models[image], len(height) * len(width)),
        )
        sum_float_columns(like, slabs, index, len(height), lines)
        pixels = array_at(rows, row, like)
        upcoming = array_at(slabs[0], at_most_last(slabs[0], index + len(height)), like)
        for x in range(0, out.shape[1], LANES):
            prefetch(upcoming, x)
            mean, spread = float_moments(lines, 0, x, len(width), len(height))
            noise = cast(model[0], mean) if varies is None else _noise_at(mean, model)
            store_row(out, row, x, _shrunk(load(pixels, x), mean, spread, noise))


@narrow_kernel(np.float64, values=8)
def _shrink_planes(
    like: Array,
    rows: Array,
    values: Array,
    spreads: Array,
    count: int,
    windows: Array,
    models: Array,
    out: Array,
) -> None:
    for row in range(len(rows)):
        pixels, model = array_at(rows, row, like), models[row * len(models) // len(rows)]
        _shrink_row(pixels, (values, spreads, count), windows[row], model, out, row)


@slab_kernel
def _shrink_slabs(
    like: Array,
    slabs: Any,
    widths: Array,
    strides: Array,
    sums: Array,
    squares: Array,
    anchors: Array,
    rows: Array,
    slab_rows: Array,
    slabs_per_image: int,
    values: Array,
    spreads: Array,
    count: int,
    models: Array,
    out: Array,
) -> None:
    """Use each slab's moments at once, while they are in the processor's cache."""
    boxes, row = (widths, strides, sums, squares, anchors), 0
    for image in range(len(models)):
        for slab in range(slabs_per_image):
            index = image * (slabs_per_image + widths[0] - 1) + slab
            slab_moments(like, slabs, index, slab == 0, boxes, values, spreads, 0)
            for at in slab_rows:
                pixels = array_at(rows, row, like)
                _shrink_row(pixels, (values, spreads, count), at, models[image], out, row)
                row += 1
