"""Give pixels that are not finite the mean of those around them, so that windows can be used."""

from __future__ import annotations

import numpy as np

from .._simd.jit import narrow_kernel
from .._simd.lanes import bits, cast, is_finite, load, store, where
from .._simd.tile import LANES
from .planes import Arena

Array = np.ndarray
#: Each pass fills what lies this near to a known pixel. Deeper holes stay.
_RADII = (1, 3, 6)
REACH = sum(_RADII)


def fill_holes(values: Array, width: int, arena: Arena) -> None:
    """Fill the rows of a plane. Within `REACH` of its sides, the result is arbitrary."""
    before = arena.array("unfilled", values.shape, values.dtype)
    sums = arena.array("sums", (2, values.shape[1]), values.dtype)
    for radius in _RADII:
        before[...] = values
        if not _fill(before, width, radius, sums, values):
            return


@narrow_kernel("before")
def _fill(before: Array, width: int, radius: int, sums: Array, after: Array) -> bool:
    """Tell whether holes are left."""
    height, pitch = before.shape
    are_left = False
    for y in range(radius, height - radius):
        summed = 0
        for x in range(radius, width - radius, LANES):
            own = load(before, y * pitch + x)
            if not bits(~is_finite(own)):
                continue
            for column in range(max(summed, x - radius), x + radius + LANES, LANES):
                total, count = cast(0, before), cast(0, before)
                for row in range(y - radius, y + radius + 1):
                    value = load(before, row * pitch + column)
                    total += where(is_finite(value), value, 0)
                    count += where(is_finite(value), cast(1, before), 0)
                store(sums, column, total)
                store(sums, pitch + column, count)
                summed = column + LANES
            total, count = cast(0, before), cast(0, before)
            for column in range(x - radius, x + radius + 1):
                total += load(sums, column)
                count += load(sums, pitch + column)
            filled = where(is_finite(own), own, total / count)
            store(after, y * pitch + x, filled)
            are_left |= bits(~is_finite(filled)) != 0
    return are_left
