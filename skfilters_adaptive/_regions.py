"""Rectangular parts of arrays: the unit in which pixels are read, filtered and written."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

Shape = tuple[int, ...]
#: One slice an axis, each with a start and a stop inside the array, and no step.
Region = tuple[slice, ...]


class Readable(Protocol):
    """Anything that gives the pixels of a region, such as a NumPy array or an open file."""

    def __getitem__(self, region: Region, /) -> np.ndarray: ...


def whole(shape: Sequence[int]) -> Region:
    return tuple(slice(0, length) for length in shape)


def shape_of(region: Region) -> Shape:
    return tuple(part.stop - part.start for part in region)


def relative_to(region: Region, outer: Region) -> Region:
    """Where `region` lies in an array that holds just `outer`."""
    return tuple(
        slice(part.start - origin.start, part.stop - origin.start)
        for part, origin in zip(region, outer, strict=True)
    )


def split(region: Region, grid: Sequence[int]) -> Iterator[Region]:
    """Cut `region` at every multiple of `grid`, in row-major order."""
    cuts = [
        [
            slice(max(start, part.start), min(start + step, part.stop))
            for start in range(part.start - part.start % step, part.stop, step)
        ]
        for part, step in zip(region, grid, strict=True)
    ]
    return itertools.product(*cuts)
