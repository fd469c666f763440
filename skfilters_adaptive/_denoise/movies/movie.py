"""A movie's pixels and their noise, in units of about that noise."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..._core.dtypes import working_dtype
from ..._core.regions import Region
from ..._framework.streams import Excerpt
from ..._noise.bases import WINDOW, basis
from ..._noise.model import factors_at, variance_at
from ..groups import NEGATIVE_MAP
from ..recipe import Recipe
from ..tiles import NOISE_MAP, unit_of

Array = np.ndarray
_GREATEST_DEVIATION = 1e10


class Movie:
    """Regions here are of slices, rows and columns."""

    def __init__(self, excerpt: Excerpt, strength: float) -> None:
        self._excerpt, self._strength = excerpt, strength
        self.frames, self.channels, *shape = excerpt.border.shape
        self.shape, self.mode = tuple(shape), excerpt.border.mode
        self.is_volume, self.is_mapped = shape[0] > 1, NOISE_MAP in excerpt.beside
        wide = working_dtype(excerpt.pixels.dtype) == np.float64
        self.dtype: np.dtype = np.dtype(np.float64 if wide else np.float32)
        recipe = Recipe.of(excerpt.estimates["noise"], self.channels)
        self.has_noise = bool(strength and (self.is_mapped or recipe.variance.any()))
        self.unit = unit_of(recipe, strength or 1, self.dtype)
        self.recipe = recipe.in_units_of(self.unit, strength)
        self.beyond = excerpt.beyond / self.unit
        self._spectrum = recipe.spectrum[:, 0].mean(axis=0)
        self._powers: dict[int, float] = {}

    def as_given(self, frames: slice, region: Region) -> Array:
        return self._excerpt.read((frames, slice(0, self.channels), *region))

    def pixels(self, frames: slice, region: Region) -> Array:
        """Holes are not finite."""
        with np.errstate(over="ignore"):
            given = self.as_given(frames, region)
            return np.multiply(given, 1 / self.unit, dtype=self.dtype, order="C")

    def mapped_variances(self, frames: slice, region: Region) -> Array:
        stated = self._excerpt.read_beside(NOISE_MAP, (frames, slice(0, self.channels), *region))
        if (stated < 0).any():
            raise ValueError(NEGATIVE_MAP)
        with np.errstate(over="ignore"):
            factor = self._strength / self.unit
            deviations = np.multiply(np.nan_to_num(stated, posinf=0), factor, dtype=self.dtype)
        return np.square(np.minimum(deviations, _GREATEST_DEVIATION))

    def mean_mapped(self, frames: slice, region: Region) -> Array | None:
        """Give the mean of the frames' mapped variances, if there are any."""
        if not self.is_mapped:
            return None
        each = (slice(at, at + 1) for at in range(frames.start, frames.stop))
        total = functools.reduce(np.add, (self.mapped_variances(own, region)[0] for own in each))
        return total / (frames.stop - frames.start)

    def variances(
        self, cues: Array, frames: slice | None, slices: Array, rows: Array, columns: Array
    ) -> Array:
        """Give the noise at these places. A cue is a mean of pixels, or of mapped variances.

        It is the mean over those `frames`. For None, the factor that they may have is left out.
        """
        if self.is_mapped:
            return cues.astype(np.float64, order="C")
        recipe, found = self.recipe, np.empty(cues.shape)
        for channel in range(self.channels):
            at = np.s_[..., channel, :, :, :]
            found[at] = variance_at(cues[at], recipe.brightness[channel], recipe.variance[channel])
            if (recipe.map[channel] != 1).any():
                found[at] *= recipe.across(channel, rows, columns, (self.shape[1], self.shape[2]))
            if self.is_volume:
                depths = factors_at(recipe.depth_map[channel], slices, self.shape[0], 0)
                found[at] *= depths[:, None, None]
        return found if frames is None else found * self.mean_factors(frames)[:, None, None, None]

    def factors(self, frames: slice) -> Array:
        """Give (frame, channel). For planes, a model's map along the depth is that along time."""
        if self.is_volume or self.is_mapped or (self.recipe.depth_map == 1).all():
            return np.ones((frames.stop - frames.start, self.channels))
        places = np.arange(frames.start, frames.stop)
        return factors_at(self.recipe.depth_map, places, self.frames, 1).T

    def mean_factors(self, frames: slice) -> Array:
        return np.ascontiguousarray(self.factors(frames).T).mean(axis=1)

    def power_in_bins(self, width: int) -> float:
        """Give the variance in the sum of such a square, over that of white noise."""
        if width not in self._powers:
            along = np.square(basis(0).reshape(WINDOW, -1, width).sum(axis=2)).sum(axis=1) / WINDOW
            self._powers[width] = max(float((self._spectrum * np.outer(along, along)).sum()), 1e-6)
        return self._powers[width]

    @functools.cached_property
    def unevenness(self) -> float:
        """Correlated noise has so many times fewer independent bins of 2×2 pixels."""
        low = self._spectrum[: WINDOW // 2, : WINDOW // 2] + 1e-6
        along = self.recipe.depth_spectrum + 1e-6 if self.is_volume else np.ones(1)
        return math.prod(float(np.square(own).mean() / own.mean() ** 2) for own in (low, along))

    @functools.cached_property
    def power_of_changes(self) -> Array:
        """Each channel's factor on the variance, along a time course."""
        return self.power_in_time(WINDOW)[1]

    def power_in_time(self, length: int) -> Array:
        """Give (frequency, channel): the factors on the variance in a window of so many frames.

        For planes, the spectrum along the depth is that along time. Its excess at frequency 0 is
        a pattern that all frames share, which no averaging lessens.
        """
        if self.is_volume or length == 1:
            return np.ones((length, self.channels))
        factors = []
        for own in self.recipe.depth_spectrum:
            fixed = max(own[0] - own[1], 0) / WINDOW
            changing = np.append(own[0] - WINDOW * fixed, own[1:])
            factors.append(np.interp(np.arange(length) * WINDOW / length, range(WINDOW), changing))
            factors[-1][0] += length * fixed
        return np.transpose(factors)
