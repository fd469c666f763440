"""Many images side by side, read as one."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from .._core.regions import Readable, Region, Shape, overlap, relative_to, shape_of

Part = TypeVar("Part", bound=Readable)


class Mosaic(Generic[Part]):
    """It is 0 between the images. Each of those is made when it is first read."""

    def __init__(
        self, shape: Shape, dtype: np.dtype, places: Sequence[Region], make: Callable[[int], Part]
    ) -> None:
        self.shape, self.dtype, self.ndim, self.places = shape, dtype, len(shape), places
        self.part = functools.cache(make)
        self._starts = np.array([[own.start for own in place] for place in places])
        self._stops = np.array([[own.stop for own in place] for place in places])

    def __getitem__(self, region: Region, /) -> np.ndarray:
        values = np.zeros(shape_of(region), self.dtype)
        starts, stops = [own.start for own in region], [own.stop for own in region]
        are_met = ((self._starts < stops) & (self._stops > starts)).all(axis=1)
        for number in np.flatnonzero(are_met).tolist():
            place = self.places[number]
            shared = overlap(region, place)
            values[relative_to(shared, region)] = self.part(number)[relative_to(shared, place)]
        return values

    def nearest(self, point: Sequence[int]) -> tuple[Part, Shape]:
        """Give the image that is nearest to a point, and the index of its nearest pixel."""
        inside = np.clip(point, self._starts, self._stops - 1)
        number = int(abs(inside - point).sum(axis=1).argmin())
        return self.part(number), tuple((inside[number] - self._starts[number]).tolist())
