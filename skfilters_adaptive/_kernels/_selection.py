"""Give each pixel the value of the window with the least criterion.

Criteria are never NaN: a window that may not be used has the highest value of the dtype. Of floats,
its value is not finite either.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._simd.jit import inline, kernel, subroutine
from .._simd.lanes import (
    cast,
    highest,
    is_finite,
    is_integer,
    load,
    minimum,
    store,
    store_row,
    where,
)
from .._simd.tile import LANES, Tile
from ._holes import bar_windows
from ._moments import mean_of

Array = np.ndarray
#: More would compare the same windows too often, and fewer would store too often.
_CANDIDATES_PER_ROUND = 4
#: Float variances that differ by less than this share are equal but for rounding.
_TIE_TOLERANCE = 2.0**-36


@dataclass(frozen=True)
class Favourite:
    """A window that stays unless another's criterion is below `bar`."""

    offset: int
    bar: Array


def rounds_for(widths: Sequence[int], strides: Sequence[int]) -> Array:
    """Plan rounds of `narrow` that leave at each index the first best of the box that starts there.

    The cost grows with the logarithm of each width, not with the box's volume.
    """
    candidates = np.arange(min(max(widths, default=1), _CANDIDATES_PER_ROUND))
    rounds = []
    for width, stride in zip(widths[::-1], strides[::-1], strict=True):
        covered = 1
        while covered < width:
            steps = np.minimum(candidates * covered, width - covered)
            rounds.append(steps * stride)
            covered += steps[-1]
    return np.array(rounds, np.int64).reshape(len(rounds), len(candidates))


def select(
    tile: Tile,
    out: Array,
    values: Sequence[Array],
    criterion: Array,
    offsets: Array,
    count: int = 1,
    *,
    rounds: Array | None = None,
    average_ties: bool = False,
    favourite: Favourite | None = None,
    barred: Array | None = None,
) -> None:
    """Choose among the windows at `offsets` from each pixel, the first on a tie.

    `values` has a plane for each channel; integer values are sums of `count` pixels. The planes
    are first narrowed by `rounds`, in place. Windows that `barred` marks are not used.
    """
    layout = tile.layout
    if barred is not None:
        for judged in (criterion, favourite.bar) if favourite else (criterion,):
            _bar_plane(judged, barred, min(len(judged), len(barred)) // LANES * LANES)
    for channel, plane in enumerate(values):
        own, judged = plane, criterion
        if rounds is not None:
            own = plane.copy() if favourite else plane
            judged = criterion if channel == len(values) - 1 else criterion.copy()
            _narrow_plane(plane, judged, layout.size, rounds)
        rows = out[channel * len(layout.rows) :]
        _select_rows(
            tile.channel(channel),
            layout.rows,
            plane,
            judged,
            offsets,
            count,
            True if average_ties else None,
            *((own, favourite.bar, favourite.offset) if favourite else (None, None, 0)),
            None if barred is None else True,
            rows,
        )


@inline
def better(first: Any, second: Any) -> Any:
    """Of two (value, criterion) pairs, that with the lesser criterion; on a tie the first."""
    return where(second[1] < first[1], second[0], first[0]), minimum(second[1], first[1])


@inline
def least(values: Array, criteria: Array, at: int, offsets: Array) -> Any:
    best = load(values, at + offsets[0]), load(criteria, at + offsets[0])
    for k in range(1, len(offsets)):
        best = better(best, (load(values, at + offsets[k]), load(criteria, at + offsets[k])))
    return best


@inline
def or_pixel(mean: Any, value: Any, best: Any, pixel: Any) -> Any:
    """`mean`, but the pixel itself if that is not finite or no window could be used."""
    usable = is_finite(value) & is_finite(best) & is_finite(pixel)
    return where(usable, mean, cast(pixel, np.float64))


@inline
def or_barred(mean: Any, best: Any, pixel: Any) -> Any:
    """`mean`, but the pixel itself if all its windows were barred for their holes."""
    return where(best < highest(best), mean, cast(pixel, mean))


@kernel
def _bar_plane(criteria: Array, barred: Array, length: int) -> None:
    bar_windows(criteria, 0, barred, 0, length)


@subroutine
def narrow(values: Array, criteria: Array, start: int, length: int, rounds: Array) -> None:
    """For each round, replace each window by the best of those at the round's offsets from it."""
    for offsets in rounds:
        length -= offsets[-1]
        for at in range(start, start + length, LANES):
            value, best = least(values, criteria, at, offsets)
            store(values, at, value)
            store(criteria, at, best)


@kernel
def _narrow_plane(values: Array, criteria: Array, length: int, rounds: Array) -> None:
    narrow(values, criteria, 0, length, rounds)


@inline
def _mean_of_tied(
    values: Array, criteria: Array, at: int, offsets: Array, count: int, first: Any, best: Any
) -> Any:
    # Differences from the first keep a constant image exact.
    first = cast(first, np.float64)
    limit = best if is_integer(best) else best + abs(best) * _TIE_TOLERANCE
    excess = tied = cast(0, np.float64)
    for offset in offsets:
        equal = load(criteria, at + offset) <= limit
        excess += where(equal, cast(load(values, at + offset), np.float64) - first, 0)
        tied += cast(equal, np.float64)
    if is_integer(values):
        return (first * tied + excess) / (tied * count)
    return first + excess / tied


@kernel
def _select_rows(
    pixels: Array,
    rows: Array,
    values: Array,
    criteria: Array,
    offsets: Array,
    count: int,
    average_ties: bool | None,
    own_values: Array | None,
    bar: Array | None,
    own_offset: int,
    has_barred: bool | None,
    out: Array,
) -> None:
    # Numba leaves out the branches of an argument that is None.
    for row in range(len(rows)):
        for x in range(0, out.shape[1], LANES):
            at = rows[row] + x
            value, best = least(values, criteria, at, offsets)
            if average_ties is None:
                mean = mean_of(value, count)
            else:
                mean = _mean_of_tied(values, criteria, at, offsets, count, value, best)
            if bar is not None:
                own = load(own_values, at + own_offset)
                stays = (best >= load(bar, at + own_offset)) & is_finite(own)
                mean = where(stays, mean_of(own, count), mean)
            if has_barred is not None:
                mean = or_barred(mean, best, load(pixels, at))
            store_row(out, row, x, or_pixel(mean, value, best, load(pixels, at)))
