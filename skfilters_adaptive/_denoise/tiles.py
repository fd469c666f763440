"""Denoise a tile of any number of axes, channels and images."""

from __future__ import annotations

import math
import statistics

import numpy as np

from .._core.regions import Region, Shape
from .._framework.roles import arranged, by_role, lengths_of, roles_of
from .._simd.jit import kernel
from .._simd.lanes import cast, is_finite, load, maximum, minimum, store_row, where
from .._simd.tile import LANES, Tile
from . import groups
from .planes import Arena
from .recipe import Recipe
from .repeats import Sources
from .volumes import DEPTH_REACH, VolumeFilter

Array = np.ndarray
NOISE_MAP = "noise_map"


def reach_of(shape: Shape) -> Shape:
    return by_role(shape, DEPTH_REACH, groups.REACH, 0)


def denoise_tile(tile: Tile, out: Array, *, strength: float, sources: Sources) -> None:
    layout, arena = tile.layout, Arena(tile.scratch)
    dtype = np.dtype(np.float64 if tile.pixels.dtype == np.float64 else np.float32)
    noise = arena.array("noise", (tile.channels, layout.images, *layout.shape), dtype)
    pixels, units = layout.view(tile.pixels, tile.channels), np.ones(layout.images, dtype)
    finder = VolumeFilter(_region_of(tile), lengths_of(tile.image_shape), dtype, arena, sources)
    stated = tile.beside.get(NOISE_MAP)
    for image, vector in enumerate(tile.estimates["noise"]):
        recipe = Recipe.of(vector, tile.channels)
        has_noise = stated is not None or recipe.variance.any()
        if not (strength and has_noise and max(tile.image_shape) > 1):
            noise[:, image] = 0
            continue
        unit = units[image] = unit_of(recipe, strength, dtype)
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


def unit_of(recipe: Recipe, strength: float, dtype: np.dtype) -> float:
    """In units of about the noise, nothing overflows. A power of two changes no digit."""
    variances = [value for value in recipe.variance.max(axis=0).tolist() if value > 0]
    exponent = math.log2(strength) + math.log2(statistics.median(variances or [1])) / 2
    limits = np.finfo(dtype)
    return 2.0 ** min(max(round(exponent), limits.minexp), limits.maxexp - 2)


def _region_of(tile: Tile) -> Region:
    """Give the tile's depth, rows and columns in the image."""
    return tuple(
        slice(0, 1)
        if at is None
        else slice(tile.origin[at], tile.origin[at] + tile.layout.shape[at])
        for at in roles_of(tile.image_shape)
    )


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
