"""Local means and variances, the erosion flow, and the value-and-criterion operator."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._simd.jit import kernel
from .._simd.lanes import cast, is_finite, load, store_row, where
from .._simd.tile import LANES, Tile, displacements
from ._holes import barred_windows, blanked
from ._moments import mean_of
from ._selection import select
from ._windows import WindowMoments, window_extremes, window_medians, window_moments

Array = np.ndarray
Measure = str | Callable[[Array], float]


def local_moment(tile: Tile, out: Array, *, footprint: Array, variance: bool) -> None:
    moments = window_moments(tile, footprint)
    rows = tile.layout.rows + moments.offset
    _store_moment(moments.values, moments.spreads, moments.count, rows, variance, out)


@kernel
def _store_moment(
    values: Array, spreads: Array, count: int, rows: Array, variance: bool, out: Array
) -> None:
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            value = load(values, rows[row] + x)
            if variance:
                result = abs(cast(load(spreads, rows[row] + x), np.float64)) / count**2
            else:
                result = mean_of(value, count)
            store_row(out, row, x, where(is_finite(value), result, np.nan))


def index_of_least(tile: Tile, out: Array, *, footprint: Array) -> None:
    """Give the index in the footprint of the least finite pixel, or -1 to stay in place."""
    offsets = tile.layout.offsets(displacements(footprint))
    _store_index_of_least(tile.pixels, tile.layout.rows, offsets, out)


@kernel
def _store_index_of_least(pixels: Array, rows: Array, offsets: Array, out: Array) -> None:
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            best, index = load(pixels, at), cast(-1, np.int32)
            for k in range(len(offsets)):
                pixel = load(pixels, at + offsets[k])
                better = is_finite(pixel) & ((pixel < best) | (index < 0))
                best, index = where(better, pixel, best), where(better, k, index)
            store_row(out, row, x, where(is_finite(load(pixels, at)), index, -1))


def value_at_criterion(
    tile: Tile,
    out: Array,
    *,
    footprint: Array,
    value: Measure,
    criterion: Measure,
    greatest: bool,
) -> None:
    windows, barred = _Windows(tile, footprint), None
    if tile.holes is not None:
        windows = _Windows(blanked(tile, 0, tile.pixels.dtype), footprint)
        to_centre = tile.layout.offsets(np.array(footprint.shape) // 2)
        barred = np.roll(barred_windows(tile, footprint), to_centre)
    # Between the windows that count, planes hold arbitrary numbers.
    with np.errstate(all="ignore"):
        values, judged = windows.plane(value), windows.plane(criterion)
        judged = -judged if greatest else judged
        if judged.dtype.kind == "f":
            usable = np.isfinite(values) & ~np.isnan(judged)
            if tile.pixels.dtype.kind == "f":
                usable &= np.isfinite(windows.extremes[0][: len(usable)])
            limit = np.finfo(np.float64).max
            judged = np.where(usable, judged.clip(-limit, limit), np.inf)
    # A placement covers the pixel if its centre is a footprint's offset away, backwards.
    centres = -tile.layout.offsets(displacements(footprint))[::-1]
    select(tile, out, [values], judged, centres, int(footprint.sum()), barred=barred)


class _Windows:
    """The measures of every placement of a footprint, as planes that line up."""

    def __init__(self, tile: Tile, footprint: Array) -> None:
        self._block, self._footprint = tile, footprint

    @functools.cached_property
    def moments(self) -> WindowMoments:
        found = window_moments(self._block, self._footprint)
        values, spreads = (np.roll(p, -found.offset) for p in (found.values, found.spreads))
        return WindowMoments(values, spreads, found.count, 0)

    @functools.cached_property
    def extremes(self) -> tuple[Array, Array]:
        return window_extremes(self._block, self._footprint)

    def plane(self, measure: Measure) -> Array:
        """The mean and the variance are a value and a spread; all others are float64."""
        return self._compute(measure)[: self._block.layout.size + LANES]

    def _compute(self, measure: Measure) -> Array:
        match measure:
            case "mean":
                return self.moments.values
            case "variance":
                return self.moments.spreads
            case "cv":
                # The square of cv, up to a constant, orders windows as cv does.
                values, spreads = self.moments.values.astype(np.float64), self.moments.spreads
                return np.where(spreads <= 0, 0.0, spreads / values**2)
            case "median":
                return window_medians(self._block, self._footprint)
            case "min" | "max":
                return self.extremes[measure == "max"].astype(np.float64)
            case "range":
                return self._compute("max") - self._compute("min")
        return self._call(measure)

    def _call(self, function: Any) -> Array:
        from scipy import ndimage

        layout, plane = self._block.layout, self._block.plane(np.float64)
        for image, result in zip(
            layout.view(self._block.pixels)[0], layout.view(plane)[0], strict=True
        ):
            finite = np.nan_to_num(image.astype(np.float64), posinf=0, neginf=0)
            result[...] = ndimage.generic_filter(finite, function, footprint=self._footprint)
        return plane
