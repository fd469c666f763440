"""Pixels as Dask arrays, and arrays as pixels."""

from __future__ import annotations

import functools
import math
import uuid
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.dtypes import converted
from .._core.regions import Region, Shape, cell_index, split, whole
from .._core.views import lazy_view
from ._model import Pixels, Target
from ._storage.local_workspace import require_folder

if TYPE_CHECKING:
    import dask.array as da

_FEW_CELLS, _FEW_BYTES = 32, 1 << 25
#: Of a chunk of `Image.data`, where the file's own tiles are smaller.
_CHUNK_PIXELS = 2**20
#: Of the part of the output that one task writes, unless one chunk or shard is larger.
_MOST_BLOCK_BYTES = 2**26
#: For each link of a chain of tasks, Dask keeps a set of all the chunks before it.
_MOST_LINKS = 256


def lazy_array(pixels: Pixels, axes: str) -> da.Array:
    """A Dask array whose chunks are whole tiles of `pixels`, and hold all samples of a pixel."""
    shape, chunk = pixels.shape, list(pixels.grid)
    if "s" in axes:
        chunk[axes.index("s")] = shape[axes.index("s")]
    for letters in ("yx", "z"):
        growing = [axes.index(letter) for letter in letters if letter in axes]
        while math.prod(chunk) * 2 <= _CHUNK_PIXELS:
            short = [axis for axis in growing if chunk[axis] < shape[axis]]
            if not short:
                break
            axis = min(short, key=chunk.__getitem__)
            chunk[axis] = min(2 * chunk[axis], shape[axis])
    return lazy_view(pixels, tuple(chunk), f"open-image-{uuid.uuid4().hex}")


class ArrayPixels:
    """A NumPy or Dask array, read like a file."""

    def __init__(self, array: Any) -> None:
        self.is_lazy = hasattr(array, "dask") and hasattr(array, "chunksize")
        self.array: Any = array if self.is_lazy else np.asarray(array)
        if self.array.dtype.kind not in "biuf":
            raise TypeError(f"image must be an array of real numbers, not of {self.array.dtype}")
        if not self.array.ndim or not all(length >= 1 for length in self.array.shape):
            raise ValueError(f"image must have pixels and a known shape, not {self.array.shape}")
        self.shape: Shape = self.array.shape
        self.dtype: np.dtype = self.array.dtype.newbyteorder("=")
        self.grid: Shape = getattr(self.array, "chunksize", (1,) * len(self.shape))

    def __getitem__(self, region: Region, /) -> np.ndarray:
        part = self.array[region]
        # The caller is itself a task, so the work stays in its thread.
        values = part if isinstance(part, np.ndarray) else part.compute(scheduler="synchronous")
        return np.asarray(values, self.dtype)


def fill(target: Target, source: Pixels, axes: str, folder: str, scheduler: str | None) -> None:
    """Write all of `source`. If that is a Dask array, each of its chunks is computed once."""
    if isinstance(source, ArrayPixels) and not source.is_lazy and _is_small(target):
        for cell in split(whole(target.shape), target.grid):
            _write_block(target, folder, target.grid, source[cell], cell_index(cell, target.grid))
        return
    if isinstance(source, ArrayPixels) and source.is_lazy:
        blocks = source.array.rechunk(_whole_cells(source.grid, target))
    else:
        blocks = lazy_array(_Regridded(source, target.shape, target.grid), axes)
    _store(blocks, target, axes, folder, scheduler)


def _is_small(target: Target) -> bool:
    """Whether writing it on one thread takes less time than importing Dask."""
    cells = math.prod(-(-n // cell) for n, cell in zip(target.shape, target.grid, strict=True))
    return cells <= _FEW_CELLS and math.prod(target.shape) * target.dtype.itemsize <= _FEW_BYTES


def _store(blocks: da.Array, target: Target, axes: str, folder: str, scheduler: str | None) -> None:
    """Write blocks of whole cells, sweeping over the image so that few chunks wait in memory."""
    import dask
    import dask.array as da

    write = functools.partial(_write_block, target, folder, tuple(map(int, blocks.chunksize)))
    marks = da.map_blocks(write, blocks, chunks=(1,) * blocks.ndim, meta=blocks._meta)
    graph = dict(dask.optimize(marks)[0].__dask_graph__())
    order = list(range(blocks.ndim))
    if "y" in axes and "x" in axes:
        plane = sorted(map(axes.index, "yx"))
        order[plane[0]], order[plane[1]] = sorted(plane, key=lambda axis: -blocks.numblocks[axis])
    # Left alone, Dask starts in many places at once, and holds a quarter of all chunks for the
    # sake of their neighbours. A chain of empty tasks gives it an order, and holds up no work.
    last: list[tuple[str, int]] = []
    sweep = np.ndindex(*(blocks.numblocks[axis] for axis in order))
    keys = [(marks.name, *(steps[axis] for axis in order)) for steps in sweep]
    in_a_link = -(-len(keys) // _MOST_LINKS)
    for first in range(0, len(keys), in_a_link):
        link = (f"sweep-{marks.name}", first)
        graph[link], last = (_nothing, *keys[first : first + in_a_link], *last), [link]
    get = dask.base.get_scheduler(scheduler=scheduler, collections=[marks])
    get(graph, last)


def _write_block(
    target: Target, folder: str, shape: Shape, values: np.ndarray, block_id: Shape = ()
) -> None:
    require_folder(folder)
    region = tuple(
        slice(index * step, index * step + length)
        for index, step, length in zip(block_id, shape, values.shape, strict=True)
    )
    target[region] = converted(np.asarray(values), target.dtype)


def _nothing(*_: object) -> None:
    pass


def _whole_cells(chunk: Shape, target: Target) -> Shape:
    """The block nearest to `chunk` that shares no chunk or shard of the output with another."""
    counts = [
        -(-size // cell) if size >= length else max(size // cell, 1)
        for size, cell, length in zip(chunk, target.grid, target.shape, strict=True)
    ]
    most = max(_MOST_BLOCK_BYTES // (math.prod(target.grid) * target.dtype.itemsize), 1)
    while math.prod(counts) > most:
        counts[counts.index(max(counts))] = -(-max(counts) // 2)
    return tuple(count * cell for count, cell in zip(counts, target.grid, strict=True))


@dataclass(frozen=True)
class _Regridded:
    """Pixels that are to be read in the cells of an output."""

    pixels: Pixels
    shape: Shape
    grid: Shape

    @property
    def dtype(self) -> np.dtype:
        return self.pixels.dtype

    def __getitem__(self, region: Region, /) -> np.ndarray:
        return self.pixels[region]
