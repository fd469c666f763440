"""Denoise a group of planes: the channels of an image, the slices of a window in depth, or both.

They are mixed into planes that have little in common. The first holds most of the structure, and
tells the others where it lies.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from .._core.regions import Region, relative_to, shape_of
from .._noise.bases import basis
from .._noise.model import POINTS
from .._simd.jit import narrow_kernel
from .._simd.lanes import cast, load, multiply_add, store
from .._simd.tile import LANES
from . import holes, rounds
from .planes import Arena, Plane
from .recipe import Recipe
from .weights import fitted

Array = np.ndarray
#: For each channel and round, the variance in each square.
Variances = list[list[Array]]
REACH = rounds.reach() + holes.REACH
NEGATIVE_MAP = "noise_map holds standard deviations, so it must not have negative values"
_GREATEST_DEVIATION = 1e10


class GroupFilter:
    """Finds the noise in the same region of one group after another."""

    def __init__(
        self, region: Region, dtype: np.dtype, arena: Arena, shape: tuple[int, int] = (1, 1)
    ) -> None:
        """`shape` is that of the whole plane, over which a recipe's map lies."""
        self._dtype, self._arena, self._shape = dtype, arena, shape
        self._filter = rounds.PlaneFilter(region, dtype, arena)
        self._variances: Variances = []
        self._given = tuple(slice(part.start - REACH, part.stop + REACH) for part in region)
        self._held = tuple(
            slice(min(given.start, read.start), max(given.stop, read.stop))
            for given, read in zip(self._given, self._filter.reads, strict=True)
        )

    def find_noise(
        self,
        pixels: Array,
        unit: float,
        recipe: Recipe,
        factors: Array,
        noise: Array,
        stated: Array | None = None,
        *,
        follows: bool = False,
    ) -> None:
        """Both arrays are (channel, slice, y, x). `recipe` and `noise` are in that unit.

        `factors` scale the variance of each component, at each frequency along the slices.
        `stated` is the deviation of each pixel, in the pixels' own unit. It replaces the recipe's.
        A group that `follows` has the variances of the one before, and its structure as a guide.
        """
        channels, slices = pixels.shape[:2]
        if stated is not None:
            self._variances = self._stated_variances(stated, unit)
        group = self._loaded(pixels, unit)
        if stated is None and not follows:
            self._variances, levels = self._modelled_variances(group, recipe)
        elif channels * slices == 1:
            levels = self._filter.pyramid_of(self._mean(group, 0))
        variances, leads = self._variances, not follows
        if channels * slices == 1:
            factor, spectrum = factors.flat[0], recipe.spectrum[0]
            own = variances[0] if factor == 1 else self._weighted(factors.ravel(), variances)
            gain = recipe.gain[0] * math.sqrt(factor)
            self._filter.find_noise(levels, own, gain, spectrum, noise[0, 0], leads=leads)
            return
        along = basis(0) if slices > 1 else np.ones((1, 1))
        found = self._arena.array("found", (channels * slices, *noise.shape[2:]), self._dtype)
        for number, weights in enumerate(np.kron(recipe.mixing, along)):
            component = number // slices
            shares = recipe.mixing[component] ** 2 * factors.flat[number]
            if not shares.any():
                found[number] = 0
                continue
            self._filter.find_noise(
                self._filter.pyramid_of(self._mixed(group, weights)),
                self._weighted(shares, variances),
                math.sqrt((shares * recipe.gain**2).sum() / slices),
                recipe.spectrum[component],
                found[number],
                leads=leads,
            )
            leads = False
        taper = fitted("shrinkage")["0 taper"][:, None] if slices > 1 else 1
        plane = self._arena.array("unmixed", noise.shape[2:], self._dtype)
        for number, weights in enumerate(np.kron(recipe.unmixing, along.T * taper)):
            _mix(found, weights.astype(self._dtype), plane)
            noise[divmod(number, slices)] = plane

    def _modelled_variances(self, group: Plane, recipe: Recipe) -> tuple[Variances, list[Plane]]:
        """With them comes the last channel's pyramid."""
        variances = []
        for channel, curve in enumerate(zip(recipe.brightness, recipe.variance, strict=True)):
            levels = self._filter.pyramid_of(self._mean(group, channel))
            variances.append(self._filter.variances(levels, channel, *curve))
            if (recipe.map[channel] != 1).any():
                for squares, (rows, columns) in zip(
                    variances[-1], self._filter.centres, strict=True
                ):
                    squares *= recipe.across(channel, rows, columns, self._shape)
        return variances, levels

    def _stated_variances(self, deviations: Array, unit: float) -> Variances:
        """A picture of the variance is a brightness, whose curve is the diagonal."""
        if (deviations < 0).any():
            raise ValueError(NEGATIVE_MAP)
        group = self._loaded(np.nan_to_num(deviations, posinf=0), unit)
        np.square(np.minimum(group.values, _GREATEST_DEVIATION), out=group.values)
        diagonal = np.arange(POINTS, dtype=float)
        return [
            self._filter.variances(
                self._filter.pyramid_of(self._mean(group, channel)), channel, diagonal, diagonal
            )
            for channel in range(len(deviations))
        ]

    def _mean(self, group: Plane, channel: int) -> Plane:
        """Of a channel's slices."""
        channels, slices = group.values.shape[:2]
        if slices == 1:
            return Plane(group.values[channel, 0], group.region)
        return self._mixed(group, np.repeat(np.arange(channels) == channel, slices) * (1 / slices))

    def _loaded(self, pixels: Array, unit: float) -> Plane:
        """Copy the group's planes, and fill their holes. A line is repeated to make a plane."""
        group = self._arena.plane("group", self._held, self._dtype, *pixels.shape[:2])
        values, (rows, columns) = group.values, relative_to(self._given, self._held)
        with np.errstate(over="ignore"):
            np.multiply(pixels, self._dtype.type(1 / unit), out=values[..., rows, columns])
        values[..., : rows.start, :] = values[..., rows.stop :, :] = 0
        values[..., : columns.start] = values[..., columns.stop :] = 0
        if pixels.dtype.kind == "f":
            self._fill(group)
        return group

    def _fill(self, group: Plane) -> None:
        are_whole = np.isfinite(group.values).all(axis=(2, 3))
        for plane in map(tuple, np.argwhere(~are_whole)):
            holes.fill_holes(group.values[plane], shape_of(group.region)[1], self._arena)
        if are_whole.size == 1:
            return
        # What is left would spoil the valid pixels of the other slices and channels.
        for channel in np.flatnonzero(~are_whole.all(axis=1)):
            slices = group.values[channel]
            known = np.isfinite(slices)
            with np.errstate(over="ignore", invalid="ignore"):
                total = functools.reduce(np.add, np.where(known, slices, 0))
            count = known.sum(axis=0, dtype=self._dtype)
            np.copyto(slices, total / np.maximum(count, 1), where=~known)

    def _mixed(self, group: Plane, weights: Array) -> Plane:
        planes = group.values.reshape(-1, *group.values.shape[2:])
        if np.count_nonzero(weights) == 1 == weights.sum():
            return Plane(planes[weights.argmax()], group.region)
        mixed = self._arena.plane("mixed", group.region, self._dtype)
        _mix(planes, weights.astype(self._dtype), mixed.values)
        return mixed

    def _weighted(self, weights: Array, variances: Variances) -> list[Array]:
        """Add up the channels in a fixed order, which a matrix product does not promise."""
        totals = []
        for number, round_ in enumerate(zip(*variances, strict=True)):
            totals.append(self._arena.array(("weighted", number), round_[0].shape, np.float64))
            with np.errstate(over="ignore", invalid="ignore"):
                totals[-1][...] = functools.reduce(np.add, map(np.multiply, weights, round_))
        return totals


@narrow_kernel("planes")
def _mix(planes: Array, weights: Array, into: Array) -> None:
    for at in range(0, into.size, 2 * LANES):
        early, late = cast(0, planes), cast(0, planes)
        for number in range(len(weights)):
            start = number * into.size + at
            early = multiply_add(load(planes, start), weights[number], early)
            late = multiply_add(load(planes, start + LANES), weights[number], late)
        store(into, at, early)
        store(into, at + LANES, late)
