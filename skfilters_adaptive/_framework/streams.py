"""Run a kernel that reads what it needs as it goes, where a padded tile would be too large."""

from __future__ import annotations

import dataclasses
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.dtypes import convert_into
from .._core.nodata import NoData, holes_as_nan
from .._core.regions import Region, Shape, relative_to, shape_of
from .._simd.tile import Scratch
from . import tiles
from .borders import Border, Patch


@dataclass(frozen=True)
class Stream:
    """The kernel is called as ``kernel(excerpt, tile, scratch)``.

    It yields the result for each index of the tile's first axis in turn, as floats.
    """

    #: The axes as the kernel sees them: 0 for the joint channels, 1 for the first filtered axis,
    #: and so on. None adds an axis of length 1.
    order: tuple[int | None, ...]

    def pick(self, items: tuple[Any, ...], absent: Any) -> tuple[Any, ...]:
        return tuple(absent if axis is None else items[axis] for axis in self.order)

    def show(self, array: np.ndarray) -> np.ndarray:
        present = [axis for axis in self.order if axis is not None]
        single = [axis for axis in range(array.ndim) if axis not in present]
        moved = array.transpose(*single, *present)[(0,) * len(single)]
        return moved[tuple(None if axis is None else slice(None) for axis in self.order)]


def _cut(region: Region, tile: Shape, workers: int) -> list[Region]:
    """The first axis is cut only to give threads work, and `tile` has its least length."""
    run, *others = region
    parts = list(itertools.product(*map(_even_parts, others, tile[1:])))
    runs = workers // math.gcd(workers, len(parts)) if len(parts) < 4 * workers else 1
    length = max(-((run.start - run.stop) // runs), tile[0])
    return [(own, *part) for own in _even_parts(run, length) for part in parts]


def _even_parts(span: slice, most: int) -> list[slice]:
    length = span.stop - span.start
    count = -(-length // most)
    edges = [span.start + length * number // count for number in range(count + 1)]
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


@dataclass(frozen=True)
class Excerpt:
    """The part of one image that is at hand. All its arrays hold the region `held`."""

    pixels: np.ndarray
    mask: np.ndarray | None
    beside: Mapping[str, np.ndarray]
    held: Region
    border: Border
    cval: Any
    nodata: NoData | None
    estimates: Mapping[str, np.ndarray]
    #: Takes the place of `read`, for a kernel that another prepares the pixels for.
    reader: Callable[[Region], np.ndarray] | None = None

    def but(self, **changes: Any) -> Excerpt:
        return dataclasses.replace(self, **changes)

    def only(self, axis: int, index: int) -> Excerpt:
        """Give the image that is one index of an axis, all of which is held."""
        part, shape = (*[slice(None)] * axis, slice(index, index + 1)), self.border.shape
        return self.but(
            pixels=self.pixels[part],
            mask=None if self.mask is None else self.mask[part],
            beside={name: array[part] for name, array in self.beside.items()},
            held=(*self.held[:axis], slice(0, 1), *self.held[axis + 1 :]),
            border=Border((*shape[:axis], 1, *shape[axis + 1 :]), self.border.mode),
        )

    @property
    def beyond(self) -> float:
        """The pixels beyond the border in constant mode."""
        return float(holes_as_nan(np.array([self.cval]), None, self.nodata)[0])

    def read(self, region: Region) -> np.ndarray:
        """Give a region that `Border.grow` gave, with NaN for holes. It must not be written to."""
        if self.reader is not None:
            return self.reader(region)
        mask = None if self.mask is None else self._part(self.mask, region)
        return holes_as_nan(self._part(self.pixels, region), mask, self.nodata)

    def read_beside(self, name: str, region: Region) -> np.ndarray:
        return self._part(self.beside[name], region)

    def _part(self, array: np.ndarray, region: Region) -> np.ndarray:
        pairs = zip(region, self.held, strict=True)
        if all(held.start <= part.start and part.stop <= held.stop for part, held in pairs):
            return array[relative_to(region, self.held)]
        wrapped = np.empty(shape_of(region), array.dtype)
        self.border.fill(wrapped, region, Patch(array, self.held), 0)
        return wrapped

    def deliver(self, values: np.ndarray, region: Region, out: np.ndarray) -> None:
        """Write a result, with the holes as they were, and no other pixel of the no-data value."""
        pixels, nodata = self._part(self.pixels, region), self.nodata
        holes = None if self.mask is None else np.logical_not(self._part(self.mask, region))
        if nodata is not None:
            holes = nodata.found_in(pixels) | (False if holes is None else holes)
        convert_into(out, values if holes is None else np.where(holes, pixels, values))
        if nodata and nodata.marks_results and (taken := nodata.taken_in(out, holes)) is not None:
            nodata.move_off(out, taken, pixels)


def filter_streams(
    stream: Stream,
    kernel: Callable[..., Iterator[np.ndarray]],
    tile_shape: Shape,
    images: Excerpt,
    target: Patch,
    workers: int,
) -> None:
    """`images` and `target` have the arranged axes, the independent ones among them.

    The estimates are for the images of `target`. `tile_shape` is on the filtered axes.
    """
    first = len(target.region) - max(axis or 0 for axis in stream.order)
    indices = list(itertools.product(*(range(p.start, p.stop) for p in target.region[1:first])))

    def own(items: tuple[Any, ...], absent: Any) -> tuple[Any, ...]:
        return stream.pick((items[0], *items[first:]), absent)

    def one(array: np.ndarray, held: Region, index: Shape) -> np.ndarray:
        place = (at - part.start for at, part in zip(index, held[1:], strict=False))
        return stream.show(array[:, *place])

    def work(job: tuple[Shape, Region], scratch: Scratch) -> None:
        (index, tile), held = job, images.held
        place = tuple(at - first for at, first in zip(index, indices[0], strict=True))
        excerpt = images.but(
            pixels=one(images.pixels, held, index),
            mask=None if images.mask is None else one(images.mask, held, index),
            beside={name: one(array, held, index) for name, array in images.beside.items()},
            held=own(held, slice(0, 1)),
            border=Border(own(images.border.shape, 1), images.border.mode),
            estimates={name: values[place] for name, values in images.estimates.items()},
        )
        out = one(target.pixels, target.region, index)
        scratch.release()
        try:
            for at, values in enumerate(kernel(excerpt, tile, scratch), tile[0].start):
                done = (slice(at, at + 1), *tile[1:])
                excerpt.deliver(values[np.newaxis], done, out[relative_to(done, region)])
                if stopped.is_set():
                    return
        except BaseException:
            stopped.set()
            raise

    # A tile may take minutes, so an error or Ctrl-C stops the others in their course.
    region, stopped = own(target.region, slice(0, 1)), threading.Event()
    cuts = _cut(
        region, stream.pick((target.region[0].stop, *tile_shape), 1), -(-workers // len(indices))
    )
    try:
        tiles.for_each(list(itertools.product(indices, cuts)), work, workers)
    finally:
        stopped.set()
