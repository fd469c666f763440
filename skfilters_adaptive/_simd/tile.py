"""The padded pixels that a kernel is given.

A tile is flat, so a neighbour in any number of dimensions is one offset away, and one kernel
serves all dimensions. Rows are padded to whole runs of lanes, and buffers have room to spare at
the end: a kernel may read a run that starts at any pixel. What it finds past a row's end is
arbitrary, and `store_row` drops the results made from it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import numpy.typing as npt

from .._core.regions import Shape

#: How many neighbouring pixels a kernel treats at once.
LANES = 16
_CACHE_LINE = 64
_SPARE = 4 * LANES


class Scratch:
    """One thread's working memory, which is used again for each tile."""

    def __init__(self) -> None:
        self._buffers: dict[int, np.ndarray] = {}
        self._next = 0

    @property
    def nbytes(self) -> int:
        return sum(buffer.size for buffer in self._buffers.values())

    def release(self) -> None:
        """Let the next requests have the same memory as the first ones, in the same order."""
        self._next = 0

    def take(self, size: int, dtype: npt.DTypeLike) -> np.ndarray:
        """Give a flat, aligned array of `size` and some spare elements, with arbitrary values."""
        self._next += 1
        return self._buffer(self._next, size, dtype)

    def carry(self, shape: Shape, dtype: npt.DTypeLike) -> np.ndarray:
        """Give the one array that `take` never hands out, so it can be read after `release`."""
        size = math.prod(shape)
        return self._buffer(0, size, dtype)[:size].reshape(shape)

    def _buffer(self, index: int, size: int, dtype: npt.DTypeLike) -> np.ndarray:
        needed = (size + _SPARE) * np.dtype(dtype).itemsize
        buffer = self._buffers.get(index)
        if buffer is None or buffer.size < needed:
            buffer = np.empty(needed + _CACHE_LINE, np.uint8)
            buffer = self._buffers[index] = buffer[-buffer.ctypes.data % _CACHE_LINE :]
        return buffer[:needed].view(dtype)


class Packing:
    """Where the pixels of a stack of padded images lie in a flat array."""

    def __init__(self, images: int, shape: Shape, reach: Shape) -> None:
        #: How many independent images there are, and the shape of each one's result.
        self.images, self.shape = images, shape
        #: The padding at each end of each axis.
        self.reach = reach
        self.padded = tuple(n + 2 * r for n, r in zip(shape, reach, strict=True))
        self.stored = (*self.padded[:-1], -(-self.padded[-1] // LANES) * LANES)
        self.strides = np.array([math.prod(self.stored[axis + 1 :]) for axis in range(len(shape))])
        self.image_size = math.prod(self.stored)
        #: The elements of one channel, all images together.
        self.size = images * self.image_size
        starts = np.arange(images) * self.image_size + self.offsets(reach)
        for length, stride in zip(shape[:-1], self.strides[:-1], strict=True):
            starts = np.add.outer(starts, np.arange(length) * stride)
        #: For each row of the result, where its first pixel lies.
        self.rows = starts.ravel()

    def offsets(self, displacements: npt.ArrayLike) -> Any:
        """Turn displacements, whose last axis runs over the image's axes, into flat offsets."""
        return np.asarray(displacements, np.int64) @ self.strides

    def span(self, offsets: np.ndarray) -> tuple[int, int]:
        """The start and stop of the flat indices from which all `offsets` stay in a channel."""
        return max(-int(offsets.min()), 0), self.size - max(int(offsets.max()), 0)

    def view(self, flat: np.ndarray, channels: int = 1) -> np.ndarray:
        """Show a flat array as (channels, images, *padded)."""
        stack = flat[: channels * self.size].reshape(channels, self.images, *self.stored)
        return stack[..., : self.padded[-1]]

    def inner(self, flat: np.ndarray, channels: int = 1) -> np.ndarray:
        """Show a flat array without its padding, as (channels, images, *shape)."""
        parts = [slice(r, r + n) for r, n in zip(self.reach, self.shape, strict=True)]
        return self.view(flat, channels)[:, :, *parts]


def displacements(footprint: np.ndarray) -> np.ndarray:
    """Give each pixel of a footprint as seen from its centre, in row-major order."""
    return np.argwhere(footprint) - np.array(footprint.shape) // 2


layout_of = functools.lru_cache(maxsize=64)(Packing)


@functools.lru_cache(maxsize=64)
def _rows_in_slabs(layout: Packing, step: Shape | None) -> tuple[slice, np.ndarray]:
    """Give the slabs that hold the result's rows, moved by `step`, and where each starts in one."""
    corner = np.add(layout.reach, step or 0)
    if len(corner) == 1:
        return slice(None), corner
    rows = layout.rows[: math.prod(layout.shape[1:-1])] - layout.rows[0]
    return slice(corner[0], corner[0] + layout.shape[0]), rows + corner[1:] @ layout.strides[1:]


@dataclass(frozen=True)
class Slabs:
    """Padded pixels by the address of each *slab*: a row of a plane, or a plane of a volume.

    A kernel that works slab by slab can so read an image where it lies, with no copy. Padding rows
    then have the addresses of the rows that they repeat. Padding columns are left to the kernel.
    """

    layout: Packing
    dtype: np.dtype
    #: For each image and slab, the address of its element `first`. A line is one slab.
    starts: np.ndarray
    #: The elements of a slab that are in memory. A run of lanes more may be read.
    first: int
    length: int
    #: Each other column, with the column that it repeats.
    margins: np.ndarray
    #: What keeps that memory alive.
    owners: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, layout: Packing, flat: np.ndarray) -> Slabs:
        length = layout.image_size if len(layout.shape) == 1 else int(layout.strides[0])
        starts = flat.ctypes.data + np.arange(0, layout.size, length) * flat.itemsize
        margins = np.empty((0, 2), np.int64)
        return cls(
            layout, flat.dtype, starts.reshape(layout.images, -1), 0, length, margins, (flat,)
        )

    @property
    def arguments(self) -> tuple[np.ndarray, tuple[np.ndarray, int, int, np.ndarray]]:
        """For a kernel: an array that tells the dtype, and all else."""
        return np.empty(0, self.dtype), (self.starts.ravel(), self.first, self.length, self.margins)

    def rows(self, step: Shape | None = None) -> np.ndarray:
        """For each row of the result, give the address of the pixel at `step` from its first."""
        slabs, within = _rows_in_slabs(self.layout, step)
        offsets = (within - self.first) * self.dtype.itemsize
        return np.add.outer(self.starts[:, slabs], offsets).ravel()

    def take(self, scratch: Scratch, size: int, dtype: npt.DTypeLike) -> np.ndarray:
        """Give scratch space that is aligned at the index `first`."""
        return scratch.take(size + LANES, dtype)[-self.first % LANES :]


@dataclass
class Tile:
    """A kernel is called as ``kernel(tile, out)``.

    `out` has a row for each channel and each of `layout.rows`. Its dtype is that of `pixels` or
    float64, unless the operation fixes another.
    """

    layout: Packing
    #: uint8, int8, uint16, int16, float32 or float64.
    pixels: np.ndarray
    scratch: Scratch
    #: More than one only where channels are filtered jointly. They lie one after the other.
    channels: int = 1
    #: The operation's second images by name, such as a guide, each laid out as one channel.
    beside: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: Laid out as `pixels`, in uint8: 1 where a pixel is invalid. Only masked kernels get holes.
    holes: np.ndarray | None = None
    #: Whole-image values by name, each with a float64, or a survey's vector, for each image.
    estimates: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: For each axis, how much of the padding before and after lies outside the image.
    outside: tuple[tuple[int, int], ...] = ()
    #: Where in the image the first pixel of the result lies, on each filtered axis. It is outside
    #: the image only in wrap mode, in passes before the last.
    origin: Shape = ()
    #: The length of the whole image along each filtered axis.
    image_shape: Shape = ()

    @property
    def dtype(self) -> np.dtype:
        return self.pixels.dtype

    def but(self, **changes: Any) -> Tile:
        """Give a plain tile that differs in these fields."""
        return Tile(**{own.name: getattr(self, own.name) for own in fields(Tile)} | changes)

    def slabs(self) -> Slabs:
        """Give the first channel. A kernel that never reads `pixels` may so save their copy."""
        return Slabs.of(self.layout, self.pixels)

    def channel(self, index: int) -> np.ndarray:
        return self.pixels[index * self.layout.size :]

    def plane(self, dtype: npt.DTypeLike) -> np.ndarray:
        """Give scratch space that is laid out as one channel."""
        return self.scratch.take(self.layout.size, dtype)
