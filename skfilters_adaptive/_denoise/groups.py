"""Denoise a group of planes: the channels of an image, the slices of a window in depth, or both.

They are mixed into planes that have little in common. The first holds most of the structure, and
tells the others where it lies.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from .._core.regions import Region, shape_of, whole
from .._noise.bases import basis
from .._noise.model import POINTS
from .._simd.jit import narrow_kernel
from .._simd.lanes import cast, load, multiply_add, store
from .._simd.tile import LANES
from . import holes, rounds
from .margins import Margins
from .planes import Arena, Plane
from .recipe import Recipe
from .repeats import Sources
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
        self,
        region: Region,
        dtype: np.dtype,
        arena: Arena,
        shape: tuple[int, int] = (1, 1),
        folding: Sources | None = None,
    ) -> None:
        """`shape` is that of the whole plane, over which a recipe's map lies.

        A group holds the region and `REACH` around it. With `folding`, it ends with the plane.
        """
        self._dtype, self._arena, self._shape = dtype, arena, shape
        self._filter = rounds.PlaneFilter(region, dtype, arena)
        self._variances: Variances = []
        given = tuple(slice(part.start - REACH, part.stop + REACH) for part in region)
        held = tuple(
            slice(min(own.start, read.start), max(own.stop, read.stop))
            for own, read in zip(given, self._filter.reads, strict=True)
        )
        self._mixture = arena.plane("mixed", held, dtype)
        self._margins = Margins(self._mixture, given, shape, folding)
        #: Whether the group that is loaded has its margins.
        self._is_extended = False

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
        for number, weights in enumerate(_kron(recipe.mixing, along)):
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
        for number, weights in enumerate(_kron(recipe.unmixing, along.T * taper)):
            _mix(found, weights.astype(self._dtype), (0, 1, 0, plane.size), plane)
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
        rows, columns = self._area
        values = group.values[..., rows, columns]
        np.square(np.minimum(values, _GREATEST_DEVIATION), out=values)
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
        return self._mixed(group, np.repeat(np.arange(channels) == channel, slices) * (1 / slices))

    @property
    def _area(self) -> Region:
        """The rows and the columns that the loaded group has."""
        return whole(self._mixture.values.shape) if self._is_extended else self._margins.core

    def _loaded(self, pixels: Array, unit: float) -> Plane:
        """Copy the group's planes, and fill their holes. A line is repeated to make a plane."""
        group = self._arena.plane("group", self._mixture.region, self._dtype, *pixels.shape[:2])
        rows, columns = self._margins.core
        core = group.values[..., rows, columns]
        with np.errstate(over="ignore"):
            np.multiply(pixels, self._dtype.type(1 / unit), out=core)
        # Idle lanes mix these, and some processors are slow on denormal numbers.
        group.values[..., rows, columns.stop : columns.stop + 2 * LANES] = 0
        self._is_extended = pixels.dtype.kind == "f" and not np.isfinite(core).all()
        if self._is_extended:
            for plane in np.ndindex(pixels.shape[:2]):
                self._margins.extend(group.values[plane])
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
            mixed = Plane(planes[weights.argmax()], group.region)
        else:
            mixed, (rows, columns) = self._mixture, self._area
            area = (rows.start, rows.stop, columns.start, columns.stop)
            _mix(planes, weights.astype(self._dtype), area, mixed.values)
        if not self._is_extended:
            self._margins.extend(mixed.values)
        return mixed

    def _weighted(self, weights: Array, variances: Variances) -> list[Array]:
        """Add up the channels in a fixed order, which a matrix product does not promise."""
        totals = []
        with np.errstate(over="ignore", invalid="ignore"):
            for number, (first, *others) in enumerate(zip(*variances, strict=True)):
                totals.append(self._arena.array(("weighted", number), first.shape, np.float64))
                np.multiply(weights[0], first, out=totals[-1])
                for weight, other in zip(weights[1:], others, strict=True):
                    totals[-1] += weight * other
        return totals


def _kron(outer: Array, inner: Array) -> Array:
    """NumPy's takes longer than a small plane's pyramid."""
    return (outer[:, None, :, None] * inner[:, None]).reshape(len(outer) * len(inner), -1)


@narrow_kernel("planes")
def _mix(planes: Array, weights: Array, area: tuple[int, ...], into: Array) -> None:
    top, bottom, left, right = area
    for row in range(top * into.shape[1], bottom * into.shape[1], into.shape[1]):
        for at in range(row + left, row + right, 2 * LANES):
            early, late = cast(0, planes), cast(0, planes)
            for number in range(len(weights)):
                start = number * into.size + at
                early = multiply_add(load(planes, start), weights[number], early)
                late = multiply_add(load(planes, start + LANES), weights[number], late)
            store(into, at, early)
            store(into, at + LANES, late)
