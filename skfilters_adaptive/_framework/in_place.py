"""Spare the copy of a tile, for kernels that can read a plane's rows where they lie."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core.regions import Region, Shape
from .._simd.tile import LANES, Packing, Slabs, Tile
from .borders import AxisPlan, Border, Patch, plan_axis


class TileInPlace(Tile):
    """A tile whose pixels are copied when they are first asked for, if ever."""

    def defer(self, gather: Callable[[], np.ndarray], look: Callable[[], Slabs | None]) -> None:
        """Replace the pixels, of which only the dtype counts, by the ways to get them."""
        self._dtype, self._gather, self._look = self.pixels.dtype, gather, look
        del self.pixels

    # Not `cached_property`: before Python 3.12, one lock of that would serve all threads.
    def __getattr__(self, name: str) -> np.ndarray:
        if name != "pixels":
            raise AttributeError(name)
        self.pixels = self._gather()
        return self.pixels

    @property
    def dtype(self) -> np.dtype:
        return self.pixels.dtype if "pixels" in vars(self) else self._dtype

    def slabs(self) -> Slabs:
        found = None if "pixels" in vars(self) else self._look()
        return found or super().slabs()


def has_plain_rows(pixels: np.ndarray, dtype: np.dtype) -> bool:
    """Whether a kernel that takes `dtype` can read these rows."""
    return pixels.dtype == dtype and pixels.strides[-1] == dtype.itemsize and pixels.flags.aligned


def slabs_in_place(patch: Patch, padded: Region, border: Border, layout: Packing) -> Slabs | None:
    """Point at the rows of a padded region of planes; None if it needs `cval`, or wraps around."""
    pixels = patch.pixels
    spans = tuple(
        (wanted.start, wanted.stop, held.start, held.stop)
        for wanted, held in zip(padded, patch.region, strict=True)
    )
    rows = _find_rows(spans, border, pixels.strides)
    if rows is None:
        return None
    base, owners = pixels.ctypes.data, [pixels]
    starts = base + rows.offsets
    for offset, places in rows.last:
        owners.append(np.empty(rows.length + LANES, pixels.dtype))
        starts[places] = address = owners[-1].ctypes.data
        ctypes.memmove(address, base + offset, rows.length * pixels.itemsize)
    starts = starts.reshape(layout.images, -1)
    return Slabs(layout, pixels.dtype, starts, rows.first, rows.length, rows.margins, tuple(owners))


class _Rows(NamedTuple):
    #: In bytes from the patch's first pixel.
    offsets: np.ndarray
    #: The rows that end too near the end of the array for a kernel, which reads a run more. Each
    #: has its offset, and its places among the `offsets`.
    last: list[tuple[int, np.ndarray]]
    #: As `Slabs` has them.
    first: int
    length: int
    margins: np.ndarray


@functools.lru_cache(maxsize=64)
def _find_rows(spans: tuple[Shape, ...], border: Border, strides: Shape) -> _Rows | None:
    """`spans` has for each axis the start and stop of what is wanted, and of what is held."""
    plans = [plan_axis(*span, n, border.mode) for span, n in zip(spans, border.shape, strict=True)]
    *leading, columns = plans
    wraps = border.mode == "wrap" and len(columns.copies) + len(columns.margins) > 1
    if wraps or any(origins is None for plan in plans for _, origins in plan.margins):
        return None
    ((into, taken),) = columns.copies
    offsets = np.array([taken.start * strides[-1]])
    for plan, span, stride in zip(leading, spans, strides, strict=False):
        offsets = np.add.outer(offsets, _indices(plan, span[1] - span[0]) * stride).ravel()
    length = taken.stop - taken.start
    end = sum(max((s[3] - s[2] - 1) * stride, 0) for s, stride in zip(spans, strides, strict=True))
    last = np.unique(offsets[offsets + (length + LANES - 1) * strides[-1] > end]).tolist()
    repeated: Any = columns.margins
    margins = [pair for part, origins in repeated for pair in enumerate(origins, part.start)]
    return _Rows(
        offsets,
        [(offset, np.flatnonzero(offsets == offset)) for offset in last],
        into.start,
        length,
        np.array(margins, np.int64).reshape(-1, 2),
    )


def _indices(plan: AxisPlan, count: int) -> np.ndarray:
    """For each wanted index of an axis, give that of the patch."""
    indices = np.empty(count, np.int64)
    for into, taken in plan.copies:
        indices[into] = np.arange(taken.start, taken.stop)
    for margin, origins in plan.margins:
        indices[margin] = indices[origins]
    return indices
