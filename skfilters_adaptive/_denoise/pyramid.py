"""Halve a plane, and take from it what was removed at half its resolution.

These are equations 1 and 2 of docs/method.md.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.regions import Region, shape_of
from .._noise.bases import HALVING
from .._simd.jit import inline, narrow_kernel
from .._simd.lanes import is_finite, load, multiply_add, store, where
from .._simd.phases import even_and_odd, interleaved
from .._simd.tile import LANES
from .dct import load_eight, load_four
from .planes import Plane, corner

Array = np.ndarray
_T0, _T1, _T2, _T3 = HALVING[:4].tolist()


def halved_from(span: slice) -> slice:
    """Give the pixels that those of the next level are made of."""
    return slice(2 * span.start - 3, 2 * span.stop + 3)


def doubled_from(span: slice) -> slice:
    """Give the pixels of the next level that these take from."""
    return slice(span.start // 2 - 2 + span.start % 2, span.stop // 2 + 2)


def in_pairs(region: Region) -> Region:
    return tuple(slice(part.start // 2 * 2, -(-part.stop // 2) * 2) for part in region)


def halve(fine: Plane, coarse: Plane, row: Array) -> None:
    start = fine.index_of(*corner(tuple(map(halved_from, coarse.region))))
    _halve(fine.values, start, coarse.values, shape_of(coarse.region)[1], row)


def take_coarse_noise(fine: Plane, noisy: Plane, clean: Plane, result: Plane, row: Array) -> None:
    """`noisy` and `clean` are the next level, before and after. `result` is made of whole pairs."""
    first = corner(tuple(map(doubled_from, result.region)))
    starts = fine.index_of(*corner(result.region)), noisy.index_of(*first), clean.index_of(*first)
    width = shape_of(result.region)[1]
    _take(fine.values, noisy.values, clean.values, starts, result.values, width, row)


@inline
def _halved(x: Any) -> Any:
    total = multiply_add(x[1] + x[6], _T1, (x[0] + x[7]) * _T0)
    return multiply_add(x[3] + x[4], _T3, multiply_add(x[2] + x[5], _T2, total))


@inline
def _doubled(far: Any, near: Any, second: Any, third: Any) -> Any:
    """Interpolate a quarter of the way from `near` to `second`."""
    total = multiply_add(third, 2 * _T0, far * (2 * _T1))
    return multiply_add(near, 2 * _T3, multiply_add(second, 2 * _T2, total))


@inline
def _pair_at(row: Array, at: int) -> Any:
    return even_and_odd(load(row, at), load(row, at + LANES))


@narrow_kernel("fine")
def _halve(fine: Array, start: int, coarse: Array, width: int, row: Array) -> None:
    pitch = fine.shape[1]
    for y in range(len(coarse)):
        for x in range(0, 2 * width + 6, LANES):
            store(row, x, _halved(load_eight(fine, start + 2 * y * pitch + x, pitch)))
        for x in range(0, 2 * width, 2 * LANES):
            taps = _pair_at(row, x) + _pair_at(row, x + 2) + _pair_at(row, x + 4)
            store(coarse, y * coarse.shape[1] + x // 2, _halved(taps + _pair_at(row, x + 6)))


@inline
def _removed(before: Any, after: Any) -> Any:
    difference = before - after
    return where(is_finite(difference), difference, 0)


@narrow_kernel("fine")
def _take(
    fine: Array, noisy: Array, clean: Array, starts: Any, result: Array, width: int, row: Array
) -> None:
    for y in range(len(result)):
        top = (y + 1) // 2
        for x in range(0, width // 2 + 4, LANES):
            old = load_four(noisy, starts[1] + top * noisy.shape[1] + x, noisy.shape[1])
            new = load_four(clean, starts[2] + top * clean.shape[1] + x, clean.shape[1])
            a, b = _removed(old[0], new[0]), _removed(old[1], new[1])
            c, d = _removed(old[2], new[2]), _removed(old[3], new[3])
            store(row, x, _doubled(a, b, c, d) if y % 2 else _doubled(d, c, b, a))
        for x in range(0, width, 2 * LANES):
            a, b, c, d = load_four(row, x // 2, 1)
            halves = interleaved(_doubled(d, c, b, a), _doubled(b, c, d, load(row, x // 2 + 4)))
            for half in range(2):
                at = x + half * LANES
                pixels = load(fine, starts[0] + y * fine.shape[1] + at)
                store(result, y * result.shape[1] + at, pixels - halves[half])
