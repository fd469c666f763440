"""Cut a region into tiles that suit the processor's caches, and share them among threads."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from .._core.regions import Region, Shape, shape_of
from .._simd.tile import LANES, Scratch

T = TypeVar("T")
#: Enough work to hide the Python around a kernel, which holds the GIL.
_TILE_PIXELS = 1 << 20
#: For a tile that needs no scratch space. It still ends soon after Ctrl-C.
_TILE_PIXELS_IN_PLACE = 1 << 22
_SMALLEST_TILE_PIXELS = 1 << 16
_SCRATCH_BYTES = 1 << 22
#: Rows this long stream well from memory, and a few of them stay in the core's own cache.
_ROW_PIXELS = 2048
#: A tile is not cut to less than this many times its halo, which is read and computed twice.
_HALOS_PER_TILE = 6
#: With their halos, the images of a tile may have so many times its pixels.
_PADDED_SHARE = 4
#: So few channels are often interleaved in memory, and are best read together.
_INTERLEAVED_CHANNELS = 4
_MOST_THREADS = 1024
#: Scratch space is kept for later calls, up to so many bytes in all. The system takes longer to
#: map fresh memory than most kernels take to fill it.
_MOST_KEPT = 64 << 20
kept_scratch: list[tuple[Scratch, int]] = []


def available_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tile_pixels(total: int, workers: int, scratch_bytes: int) -> int:
    """`scratch_bytes` is for each pixel, and 0 if a tile is not even copied."""
    wanted = (
        min(_TILE_PIXELS, _SCRATCH_BYTES // scratch_bytes)
        if scratch_bytes
        else _TILE_PIXELS_IN_PLACE
    )
    # With two tiles for each worker, one can make up for another that is late. Tiles in place are
    # so quick that for two workers, the Python around a second tile would cost more.
    shares = workers if workers <= (1 if scratch_bytes else 2) else 2 * workers
    return max(min(wanted, -(-total // shares)), _SMALLEST_TILE_PIXELS)


def least_lengths(halo: Shape, least: Shape | None) -> Shape:
    return tuple(max(length, LANES) for length in least or (_HALOS_PER_TILE * h for h in halo))


def largest(lengths: Shape, halo: Shape, least: Shape | None) -> tuple[int, Shape]:
    """Bound the images and the shape of a tile that `cut` could make no smaller.

    `lengths` are those of a region, on the independent and the filtered axes.
    """
    first = len(lengths) - len(halo)
    longest = (2 * length for length in least_lengths(halo, least))
    images = min(lengths[first - 1], _kept_together(least)) if first else 1
    return images, tuple(map(min, lengths[first:], longest))


def _kept_together(least: Shape | None) -> int:
    """A kernel that asks for large tiles spends little of its time on reading them."""
    return 1 if least else _INTERLEAVED_CHANNELS


def cut(region: Region, halo: Shape, pixels: int, least: Shape | None = None) -> list[Region]:
    """Cut an arranged region into tiles of about `pixels`.

    `halo` and the `least` length of a tile are for the filtered axes.
    """
    lengths = list(shape_of(region))
    first, last = len(lengths) - len(halo), len(lengths) - 1
    shortest = dict(enumerate(least_lengths(halo, least), first))

    def halve(axis: int) -> None:
        unit = LANES if axis == last else 1
        lengths[axis] = -(-lengths[axis] // (2 * unit)) * unit

    while len(halo) > 1 and lengths[last] > max(_ROW_PIXELS, 2 * shortest[last]):
        halve(last)
    # Many tiny images are mostly halo.
    *others, width = (n + 2 * h for n, h in zip(lengths[first:], halo, strict=True))
    padded = math.prod(others) * max(width, LANES)
    room = min(pixels // math.prod(lengths[first:]), _PADDED_SHARE * pixels // padded)
    for axis in range(1, first):
        if axis < first - 1 or lengths[axis] > _kept_together(least):
            beside = math.prod(lengths[:first]) // lengths[axis]
            lengths[axis] = max(1, min(lengths[axis], room // beside))
    while math.prod(lengths) > pixels:
        long_enough = [axis for axis in shortest if lengths[axis] >= 2 * shortest[axis]]
        if not long_enough:
            break
        # Long rows matter most.
        halve(max(long_enough, key=lambda axis: lengths[axis] / (8 if axis == last else 1)))
    cuts = [
        [slice(start, min(start + step, part.stop)) for start in range(part.start, part.stop, step)]
        for part, step in zip(region, lengths, strict=True)
    ]
    return list(itertools.product(*cuts))


def for_each(tiles: Sequence[T], work: Callable[[T, Scratch], None], workers: int) -> None:
    """Do the work for every tile. An error or Ctrl-C stops all threads after their current tile."""
    if min(workers, len(tiles)) <= 1:
        with _borrowed_scratch() as scratch:
            for tile in tiles:
                work(tile, scratch)
        return
    remaining, lock, stopped = iter(tiles), threading.Lock(), threading.Event()

    def serve() -> None:
        try:
            with _borrowed_scratch() as scratch:
                while not stopped.is_set():
                    with lock:
                        tile = next(remaining, None)
                    if tile is None:
                        break
                    work(tile, scratch)
        finally:
            stopped.set()

    helpers = [_pool().submit(serve) for _ in range(min(workers, len(tiles)) - 1)]
    try:
        serve()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()


@contextlib.contextmanager
def _borrowed_scratch() -> Iterator[Scratch]:
    """Each step on the list is atomic. A lock might be held while the process forks."""
    try:
        scratch, _ = kept_scratch.pop()
    except IndexError:
        scratch = Scratch()
    yield scratch
    if scratch.nbytes + sum(size for _, size in kept_scratch.copy()) <= _MOST_KEPT:
        kept_scratch.append((scratch, scratch.nbytes))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Threads start on demand, and stay: starting one takes as long as filtering 200,000 pixels."""
    return ThreadPoolExecutor(_MOST_THREADS, "skfilters_adaptive")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
