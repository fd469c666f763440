"""Denoise mixtures of frames with the plane filter, a window of slices at a time."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._core.regions import Region, shape_of
from ..._framework.borders import Border, Mode, Patch
from ..._noise.bases import WINDOW
from ..groups import REACH
from ..planes import Arena
from ..repeats import sources_of
from ..volumes import VolumeFilter
from ..weights import fitted
from .movie import Movie
from .windows import common, starts_over, within

Array = np.ndarray


class Slab(NamedTuple):
    """A window of slices, or the one slice of a plane."""

    start: int
    #: What the filter takes of the extended image, and the region which that is made of.
    padded: Region
    source: Region
    #: The wanted slices: in the region, and in the window.
    in_region: slice
    in_window: slice
    #: The weight that the filter has given each of those, in a shape that broadcasts.
    taper: Array


def finite(values: Array) -> Array:
    """Put 0 for all else, in place."""
    if not (known := np.isfinite(values)).all():
        values[~known] = 0
    return values


class SlabFilter:
    def __init__(self, movie: Movie, region: Region, mode: Mode, arena: Arena) -> None:
        self.movie, self.region = movie, region
        self._border = Border((movie.channels, *movie.shape), mode)
        self._channels = slice(0, movie.channels)
        sources = functools.partial(sources_of, mode)
        self._folds = mode not in ("wrap", "constant")
        self._filter = VolumeFilter(
            region, movie.shape, movie.dtype, arena, sources, folds=self._folds
        )
        self._slices = WINDOW if movie.is_volume else 1
        self._slabs: dict[tuple[int, int], list[Slab]] = {}

    def slabs(self, step: int, offset: int = 0) -> list[Slab]:
        key = (step, offset % step) if self.movie.is_volume else (1, 0)
        if key not in self._slabs:
            starts = starts_over(self.region[0], self._slices, *key)
            self._slabs[key] = list(map(self._slab, starts))
        return self._slabs[key]

    def _slab(self, start: int) -> Slab:
        depth, *plane = self.region
        window = slice(start, start + self._slices)
        padded = (window, *(slice(part.start - REACH, part.stop + REACH) for part in plane))
        wanted = common(window, depth)
        taper = fitted("shrinkage")["0 taper"] if self.movie.is_volume else np.ones(1, np.float32)
        return Slab(
            start,
            padded,
            self._border.source_of((self._channels, *padded))[1:],
            within(wanted, depth),
            within(wanted, window),
            taper[within(wanted, window), None, None],
        )

    def find_noise(
        self,
        slab: Slab,
        picture: Array,
        frames: slice,
        powers: Array,
        *,
        leads: bool,
    ) -> Array:
        """Give the tapered noise in the wanted slices of a picture, which holds `slab.source`.

        The mean of those `frames` leads: it tells the pictures after it how strong the noise is,
        by its brightness or by the noise map, and where structure lies. Each picture's noise
        is that of such a mean, times its channels' `powers`.
        """
        movie, length = self.movie, frames.stop - frames.start
        recipe = movie.recipe._replace(
            variance=movie.recipe.variance * movie.mean_factors(frames)[:, None],
            gain=movie.recipe.gain / math.sqrt(length),
        )
        shares = (powers / length)[:, None]
        along = recipe.depth_spectrum if movie.is_volume else 1
        found = np.empty((movie.channels, self._slices, *shape_of(self.region[1:])), movie.dtype)
        variances = movie.mean_mapped(frames, slab.source) if leads else None
        self._filter.find_in_window(
            self._extended(picture, slab, movie.beyond if leads else 0),
            slab.start,
            1,
            recipe._replace(depth_spectrum=shares * along),
            found,
            None if variances is None else self._extended(np.sqrt(variances), slab, 0),
            follows=not leads,
        )
        return finite(found[:, slab.in_window])

    def _extended(self, values: Array, slab: Slab, cval: float) -> Array:
        source = Patch(values, (self._channels, *slab.source))
        plane = (slab.source if self._folds else slab.padded)[1:]
        return self._border.extended(source, (self._channels, slab.padded[0], *plane), cval)
