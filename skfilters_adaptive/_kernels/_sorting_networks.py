"""The median of the pixels at given offsets, for all lanes at once."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._simd.jit import inline, subroutine
from .._simd.lanes import load, maximum, minimum, store
from .._simd.tile import LANES

Array = np.ndarray
#: A network grows as n·log²n. For more pixels, selecting in one lane after another is as fast.
_LARGEST_NETWORK = 750


@functools.cache
def median_network(count: int) -> Array:
    """Give the exchanges that bring the middle of `count` values into place; none for very many."""
    needed, kept = {(count - 1) // 2, count // 2}, []
    for pair in reversed(list(_merge_exchange(count)) if count <= _LARGEST_NETWORK else []):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.int64).reshape(-1, 2) * LANES


def _merge_exchange(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's sorting network."""
    powers = [1 << bit for bit in reversed(range((count - 1).bit_length()))]
    for bit in powers:
        stages = [(bit, 0), *((larger - bit, bit) for larger in powers if larger > bit)]
        for distance, wanted in stages:
            yield from ((i, i + distance) for i in range(count - distance) if i & bit == wanted)


@inline
def middle_pair(pixels: Array, at: int, offsets: Array, network: Array, stack: Array) -> Any:
    """Give the two middle values, which are the same for an odd number of offsets."""
    count = len(offsets)
    for k in range(count):
        store(stack, k * LANES, load(pixels, at + offsets[k]))
    for k in range(len(network)):
        first, second = load(stack, network[k, 0]), load(stack, network[k, 1])
        store(stack, network[k, 0], minimum(first, second))
        store(stack, network[k, 1], maximum(first, second))
    if count > _LARGEST_NETWORK:
        _select_in_each_lane(stack, count)
    return load(stack, (count - 1) // 2 * LANES), load(stack, count // 2 * LANES)


@subroutine
def _select_in_each_lane(stack: Array, count: int) -> None:
    """Hoare's selection of the upper middle value, and then of the lower one below it."""
    for lane in range(LANES):
        for rank, end in ((count // 2, count), ((count - 1) // 2, (count + 1) // 2)):
            wanted, low, high = lane + rank * LANES, lane, lane + (end - 1) * LANES
            while low < high:
                pivot, left, right = stack[wanted], low, high
                while left <= right:
                    while stack[left] < pivot:
                        left += LANES
                    while pivot < stack[right]:
                        right -= LANES
                    if left <= right:
                        stack[left], stack[right] = stack[right], stack[left]
                        left += LANES
                        right -= LANES
                if right < wanted:
                    low = left
                if wanted < left:
                    high = right


@inline
def _sorted_three(a: Any, b: Any, c: Any) -> Any:
    low, high = minimum(a, b), maximum(a, b)
    return minimum(low, c), maximum(low, minimum(high, c)), maximum(high, c)


@inline
def _sorted_triple(pixels: Array, at: int, offsets: Array, first: int) -> Any:
    return _sorted_three(
        load(pixels, at + offsets[first]),
        load(pixels, at + offsets[first + 1]),
        load(pixels, at + offsets[first + 2]),
    )


@inline
def sorted_nine(pixels: Array, at: int, offsets: Array) -> Any:
    """Give the least, the median and the greatest of nine pixels, without leaving the registers."""
    a, b, c = (
        _sorted_triple(pixels, at, offsets, 0),
        _sorted_triple(pixels, at, offsets, 3),
        _sorted_triple(pixels, at, offsets, 6),
    )
    lows = _sorted_three(a[0], b[0], c[0])
    middles = _sorted_three(a[1], b[1], c[1])
    highs = _sorted_three(a[2], b[2], c[2])
    return lows[0], _sorted_three(lows[2], middles[1], highs[0])[1], highs[2]
