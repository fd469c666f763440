"""Which pixels of a patch are valid. The others are holes. All axes here are arranged."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.nodata import NoData
from .._core.regions import Region, relative_to, shape_of
from .._simd.tile import LANES
from .borders import Border, Patch

#: A part without holes is cut out of a tile if it has so many pixels. Fewer save less time than
#: two more calls of the kernel take.
_SMALLEST_CLEAR_PART = 1 << 16


@dataclass(frozen=True)
class Validity:
    """It follows from the image as it was given, so it holds for every pass."""

    source: Patch
    #: Of the shape of the source.
    mask: np.ndarray | None
    nodata: NoData | None
    border: Border
    cval: Any

    @property
    def is_valid_beyond(self) -> bool:
        """Of the pixels beyond the border in constant mode."""
        return self.nodata is None or not self.nodata.found_in(np.array(self.cval))

    @property
    def _has_invalid_border(self) -> bool:
        return self.border.mode == "constant" and not self.is_valid_beyond

    def __getitem__(self, part: Region, /) -> np.ndarray:
        if self.nodata is None:
            assert self.mask is not None
            return self.mask[part].astype(bool, copy=False)
        valid = self.nodata.absent_from(self.source.pixels[part])
        return valid if self.mask is None else np.logical_and(valid, self.mask[part], out=valid)

    def of(self, region: Region) -> Patch | None:
        """Give True for the valid pixels of a region that `Border.grow` gave; None if all are."""
        pairs = zip(region, self.source.region, strict=True)
        if all(held.start <= part.start and part.stop <= held.stop for part, held in pairs):
            valid = self[relative_to(region, self.source.region)]
        else:
            valid = np.empty(shape_of(region), bool)
            self.border.fill(valid, region, Patch(self, self.source.region), True)
        return Patch(valid, region) if self._has_invalid_border or not valid.all() else None

    def parts(
        self, tile: Region, held: Region, valid: Patch, halo: int
    ) -> list[tuple[Region, bool]]:
        """Cut a tile into parts, each with whether holes may be within `halo` of it.

        `held` is the tile with its halo. Holes often lie at the sides, as around a scan, so the
        widest run of clear columns is cut out.
        """
        *others, columns = tile
        rows = math.prod(shape_of(tuple(others)))
        if self.border.mode == "wrap" or self._has_invalid_border:
            return [(tile, True)]
        clear = np.logical_and.reduce(
            valid.pixels[relative_to(held, valid.region)], tuple(range(len(others)))
        )
        ends = np.flatnonzero(~np.concatenate([[False], clear, [False]])) + held[-1].start - 1
        widest = int(np.diff(ends).argmax())
        start, stop = int(ends[widest]) + 1, int(ends[widest + 1])
        start = max(start + halo * (widest > 0), columns.start)
        stop = min(stop - halo * (widest + 2 < len(ends)), columns.stop)
        if (stop - start) * rows < _SMALLEST_CLEAR_PART or stop - start < max(LANES, 4 * halo):
            return [(tile, True)]
        spans = ((columns.start, start, True), (start, stop, False), (stop, columns.stop, True))
        return [((*others, slice(a, b)), has_holes) for a, b, has_holes in spans if a < b]
