"""Slide a window along the depth of an image, if it has any."""

from __future__ import annotations

import functools

import numpy as np

from .._core.regions import Region, Shape
from .._noise.bases import WINDOW
from .groups import GroupFilter
from .planes import Arena
from .recipe import Recipe
from .repeats import Sources, repeats_in_plane, repeats_in_window

Array = np.ndarray
DEPTH_STEP, DEPTH_REACH = WINDOW // 2, WINDOW - 1


class VolumeFilter:
    """All arrays are (channel, depth, y, x). Recipes and noise are in units of `unit`."""

    def __init__(
        self,
        region: Region,
        shape: Shape,
        dtype: np.dtype,
        arena: Arena,
        sources: Sources,
        *,
        folds: bool = False,
    ) -> None:
        """`region` and the image's `shape` are of the depth, the rows and the columns.

        If it `folds`, planes come without the pixels beyond the image, which `sources` tells.
        """
        self._depth, (self._length, height, width) = region[0], shape
        self._filter = GroupFilter(
            region[1:], dtype, arena, (height, width), sources if folds else None
        )
        self._repeats = repeats_in_plane(height, width, sources)
        self._arena, self._sources = arena, sources
        self._repeats_from = functools.cache(
            functools.partial(repeats_in_window, 0, length=self._length, sources=sources)
        )

    def find(
        self, pixels: Array, unit: float, recipe: Recipe, noise: Array, stated: Array | None
    ) -> None:
        if self._length == 1:
            white = recipe._replace(depth_spectrum=np.ones(len(pixels)))
            self.find_in_window(pixels, 0, unit, white, noise, stated)
            return
        top, bottom, shape = self._depth.start, self._depth.stop, noise.shape
        found = self._arena.array("window", (shape[0], WINDOW, *shape[2:]), noise.dtype)
        noise[...] = 0
        for start in range((top // DEPTH_STEP - 1) * DEPTH_STEP, bottom, DEPTH_STEP):
            window = np.s_[:, start - top + DEPTH_REACH : start - top + DEPTH_REACH + WINDOW]
            own = None if stated is None else stated[window]
            self.find_in_window(pixels[window], start, unit, recipe, found, own)
            first, last = max(start, top), min(start + WINDOW, bottom)
            noise[:, first - top : last - top] += found[:, first - start : last - start]

    def find_in_window(
        self,
        pixels: Array,
        start: int,
        unit: float,
        recipe: Recipe,
        noise: Array,
        stated: Array | None,
        *,
        follows: bool = False,
    ) -> None:
        """Give the tapered noise of the slices from `start` on, or the noise of a plane."""
        recipe = recipe._replace(spectrum=recipe.spectrum * self._repeats)
        factors = recipe.depth_spectrum
        if self._length > 1:
            slices = self._sources(start + np.arange(WINDOW), self._length)
            recipe = recipe.at_depth(slices, self._length)
            factors = factors * self._repeats_from(start)
        self._filter.find_noise(pixels, unit, recipe, factors, noise, stated, follows=follows)
