"""Parts of an endless plane, and the memory that they lie in."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from .._core.regions import Region, Shape, relative_to, shape_of
from .._simd.tile import LANES, Scratch

#: A kernel may read this far past the last pixel of a plane.
_SPARE = 16 * LANES


class Plane(NamedTuple):
    #: (rows, columns) or a stack of those, with room to spare at the end of each row.
    values: np.ndarray
    region: Region

    def within(self, region: Region) -> np.ndarray:
        return self.values[relative_to(region, self.region)]

    def index_of(self, y: int, x: int) -> int:
        return (y - self.region[0].start) * self.values.shape[-1] + x - self.region[1].start


class Arena:
    """Gives the same memory for the same name, so that a tile's planes share it in turn."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._arrays: dict[Hashable, np.ndarray] = {}
        self._planes: dict[Hashable, Plane] = {}

    def array(self, name: Hashable, shape: Shape, dtype: npt.DTypeLike) -> np.ndarray:
        if name not in self._arrays:
            size = math.prod(shape)
            self._arrays[name] = self._scratch.take(size + _SPARE, dtype)[:size].reshape(shape)
        return self._arrays[name]

    def plane(self, name: Hashable, region: Region, dtype: npt.DTypeLike, *stack: int) -> Plane:
        if name not in self._planes:
            rows, columns = shape_of(region)
            # An odd number of runs keeps a window's rows from meeting in one set of the cache.
            pitch = (-(-columns // LANES) + 4 | 1) * LANES
            self._planes[name] = Plane(self.array(name, (*stack, rows, pitch), dtype), region)
        return self._planes[name]


def corner(region: Region) -> tuple[int, int]:
    return region[0].start, region[1].start
