"""Extend a plane in place, where its margins only repeat its pixels.

The margins of a small plane are many times its size, so planes are mixed first and extended last.
"""

from __future__ import annotations

import numpy as np

from .._core.regions import Region, relative_to
from .._simd.jit import kernel
from .._simd.lanes import load, store
from .._simd.tile import LANES
from .planes import Plane
from .repeats import Sources

Array = np.ndarray


class Margins:
    def __init__(
        self, like: Plane, given: Region, shape: tuple[int, int], folding: Sources | None
    ) -> None:
        """With `folding`, pixels that lie outside an image of that `shape` are left out of `given`.

        What lies beyond `given` repeats its rim, so that all values are numbers.
        """
        sources = []
        for held, size, part, length in zip(
            like.region, like.values.shape[-2:], given, shape, strict=True
        ):
            places = (held.start + np.arange(size)).clip(part.start, part.stop - 1)
            sources.append((places if folding is None else folding(places, length)) - held.start)
        self._rows, self._columns = sources
        if folding is not None:
            pairs = zip(given, shape, strict=True)
            given = tuple(slice(max(part.start, 0), min(part.stop, n)) for part, n in pairs)
        #: The rows and the columns that the rest is made of.
        self.core = relative_to(given, like.region)

    def extend(self, values: Array) -> None:
        rows, columns = self.core
        spans = (rows.start, rows.stop, columns.start, columns.stop)
        _extend(values, spans, self._rows, self._columns)


@kernel
def _extend(values: Array, core: tuple[int, ...], rows: Array, columns: Array) -> None:
    (top, bottom, left, right), (height, pitch) = core, values.shape
    for y in range(top, bottom):
        for first, last in ((0, left), (right, pitch)):
            for x in range(np.uint64(first), np.uint64(last)):
                values[np.uint64(y), x] = values[np.uint64(y), np.uint64(columns[x])]
    for first, last in ((0, top), (bottom, height)):
        for y in range(first, last):
            for x in range(0, pitch, LANES):
                store(values, y * pitch + x, load(values, rows[y] * pitch + x))
