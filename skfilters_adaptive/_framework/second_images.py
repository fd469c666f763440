"""Arrays that are read beside the image: a guide, a mask."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.regions import Region, Shape
from .borders import Border, Mode

#: The name of the mask among a plan's second images.
MASK = "mask"


@dataclass(frozen=True)
class SecondImage:
    array: Any
    #: The image's axes that it has, in order. It repeats along the rest, and any of length 1.
    axes: tuple[int, ...]
    #: The value beyond the border in constant mode.
    cval: Any
    #: A kernel gets it for each of the joint channels, and else once.
    for_each_channel: bool = False

    def read(self, region: Region, mode: Mode) -> np.ndarray:
        """Give its pixels for a region of the image, in a shape that broadcasts to that."""
        shape = tuple(self.array.shape)
        own = tuple(
            region[axis] if length != 1 else slice(0, 1)
            for axis, length in zip(self.axes, shape, strict=True)
        )
        pixels = Border(shape, mode).read(self.array, self.array.dtype, own).pixels
        return pixels[self.new_axes(len(region))]

    def new_axes(self, ndim: int) -> tuple[Any, ...]:
        """The index that gives the array all the axes of the image."""
        return tuple(slice(None) if axis in self.axes else None for axis in range(ndim))


def broadcast_axes(own: Shape, shape: Shape, axes: Sequence[int]) -> tuple[int, ...] | None:
    """Match a shape with the last of these axes of the image, as NumPy does; None if it fails."""
    matched = tuple(axes[max(len(axes) - len(own), 0) :])
    fits = len(matched) == len(own) and all(
        length in (1, shape[axis]) for length, axis in zip(own, matched, strict=True)
    )
    return matched if fits else None
