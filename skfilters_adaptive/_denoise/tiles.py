"""Denoise a tile of any number of axes, channels and images."""

from __future__ import annotations

import math
import statistics

import numpy as np

from .._core.regions import Shape
from .._framework.roles import arranged, by_role, roles_of
from .._noise.bases import WINDOW
from .._simd.jit import kernel
from .._simd.lanes import cast, is_finite, load, maximum, minimum, store_row, where
from .._simd.tile import LANES, Tile
from . import groups
from .planes import Arena
from .recipe import Recipe
from .repeats import Sources, repeats_in_plane, repeats_in_window

Array = np.ndarray
NOISE_MAP = "noise_map"
_DEPTH_STEP, _DEPTH_REACH = WINDOW // 2, WINDOW - 1


def reach_of(shape: Shape) -> Shape:
    return by_role(shape, _DEPTH_REACH, groups.REACH, 0)


def denoise_tile(tile: Tile, out: Array, *, strength: float, sources: Sources) -> None:
    layout, arena = tile.layout, Arena(tile.scratch)
    dtype = np.dtype(np.float64 if tile.pixels.dtype == np.float64 else np.float32)
    noise = arena.array("noise", (tile.channels, layout.images, *layout.shape), dtype)
    pixels, units = layout.view(tile.pixels, tile.channels), np.ones(layout.images, dtype)
    finder = _NoiseFinder(tile, dtype, arena, sources)
    stated = tile.beside.get(NOISE_MAP)
    for image, vector in enumerate(tile.estimates["noise"]):
        recipe = Recipe.of(vector, tile.channels)
        has_noise = stated is not None or recipe.variance.any()
        if not (strength and has_noise and max(tile.image_shape) > 1):
            noise[:, image] = 0
            continue
        unit = units[image] = _unit(recipe, strength, dtype)
        given, found = (arranged(array[:, image], tile.image_shape) for array in (pixels, noise))
        deviations = None
        if stated is not None:
            deviations = layout.view(stated, tile.channels)[:, image] * dtype.type(strength)
            deviations = arranged(deviations, tile.image_shape)
        finder.find(given, unit, recipe.in_units_of(unit, strength), found, deviations)
    limits = np.iinfo(out.dtype) if out.dtype.kind in "iu" else np.finfo(dtype.name)
    bounds = np.array([limits.min, limits.max], dtype)
    for channel, rows in enumerate(np.split(out, tile.channels)):
        _subtract(tile.channel(channel), layout.rows, noise[channel].ravel(), units, bounds, rows)


def _unit(recipe: Recipe, strength: float, dtype: np.dtype) -> float:
    """In units of about the noise, nothing overflows. A power of two changes no digit."""
    variances = [value for value in recipe.variance.max(axis=0).tolist() if value > 0]
    exponent = math.log2(strength) + math.log2(statistics.median(variances or [1])) / 2
    limits = np.finfo(dtype)
    return 2.0 ** min(max(round(exponent), limits.minexp), limits.maxexp - 2)


class _NoiseFinder:
    """Slides a window along the depth of a tile's images, if they have any."""

    def __init__(self, tile: Tile, dtype: np.dtype, arena: Arena, sources: Sources) -> None:
        spans = [
            (0, 1, 1)
            if axis is None
            else (tile.origin[axis], tile.layout.shape[axis], tile.image_shape[axis])
            for axis in roles_of(tile.image_shape)
        ]
        self._depth, *plane = (slice(start, start + count) for start, count, _ in spans)
        self._length, height, width = (length for *_, length in spans)
        self._filter = groups.GroupFilter(tuple(plane), dtype, arena, (height, width))
        self._repeats = repeats_in_plane(height, width, sources)
        self._arena, self._sources = arena, sources

    def find(
        self, pixels: Array, unit: float, recipe: Recipe, noise: Array, stated: Array | None
    ) -> None:
        """All arrays are (channel, depth, y, x). `recipe` and `noise` are in that unit."""
        recipe = recipe._replace(spectrum=recipe.spectrum * self._repeats)
        if self._length == 1:
            self._filter.find_noise(pixels, unit, recipe, np.ones(len(pixels)), noise, stated)
            return
        top, bottom, shape = self._depth.start, self._depth.stop, noise.shape
        found = self._arena.array("window", (shape[0], WINDOW, *shape[2:]), noise.dtype)
        noise[...] = 0
        for start in range((top // _DEPTH_STEP - 1) * _DEPTH_STEP, bottom, _DEPTH_STEP):
            window = np.s_[:, start - top + _DEPTH_REACH : start - top + _DEPTH_REACH + WINDOW]
            factors = repeats_in_window(0, start, self._length, self._sources)
            self._filter.find_noise(
                pixels[window],
                unit,
                recipe.at_depth(
                    self._sources(start + np.arange(WINDOW), self._length), self._length
                ),
                factors * recipe.depth_spectrum,
                found,
                None if stated is None else stated[window],
            )
            first, last = max(start, top), min(start + WINDOW, bottom)
            noise[:, first - top : last - top] += found[:, first - start : last - start]


@kernel
def _subtract(
    pixels: Array, rows: Array, noise: Array, units: Array, bounds: Array, out: Array
) -> None:
    width = out.shape[1]
    for row in range(len(rows)):
        unit = units[row * len(units) // len(rows)]
        for x in range(0, width, LANES):
            own = cast(load(pixels, rows[row] + x), noise)
            removed = load(noise, row * width + x) * unit
            value = maximum(minimum(own - removed, bounds[1]), bounds[0])
            store_row(out, row, x, where(is_finite(removed) & is_finite(own), value, own))
