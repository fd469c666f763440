"""Windows that overlap in time. They lie on the movie's own grid, so that no cut shows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.regions import Region, relative_to

Array = np.ndarray


class Window(NamedTuple):
    #: Its frames, and those of them that are wanted.
    frames: slice
    wanted: slice
    #: Its place on the grid. Before the movie's start, it is negative.
    start: int


def common(one: slice, other: slice) -> slice:
    return slice(max(one.start, other.start), min(one.stop, other.stop))


def within(part: slice, whole: slice) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)


def index_of(part: Region, whole: Region) -> Any:
    """Give the index of a part, in an array whose last axes hold the whole."""
    return (..., *relative_to(part, whole))


def starts_over(span: slice, length: int, step: int, offset: int = 0) -> range:
    """Give the starts of all the windows of an endless grid that meet a span."""
    return range(((span.start - offset - length) // step + 1) * step + offset, span.stop, step)


def cut_windows(wanted: slice, frames: int, length: int, step: int) -> Iterator[Window]:
    """Those at the movie's ends are cut short, so every frame lies in as many."""
    for start in starts_over(wanted, length, step):
        own = common(slice(start, start + length), slice(0, frames))
        yield Window(own, common(own, wanted), start)


def whole_windows(wanted: slice, frames: int, length: int, step: int) -> Iterator[Window]:
    """The last is moved back to end with the movie, so none is short."""
    last = max(frames - length, 0)
    for start in [s for s in starts_over(wanted, length, step) if 0 <= s < last] + [last]:
        own = slice(start, min(start + length, frames))
        if start < wanted.stop:
            yield Window(own, common(own, wanted), start)


def overlap_added(
    windows: Iterator[Window], find: Callable[[Window], tuple[Array, ...]]
) -> Iterator[list[Array]]:
    """Give each wanted frame in turn: the weighted mean of what its windows found.

    `find` gives the weights for the wanted frames, and then weighted values that they broadcast to.
    """
    carried: list[Array] = []
    window = next(windows, None)
    while window is not None:
        sums, following = find(window), next(windows, None)
        for at, earlier in enumerate(carried):
            sums[at][: len(earlier)] += earlier
        done = len(sums[0]) if following is None else following.wanted.start - window.wanted.start
        for frame in range(done):
            yield [own[frame] / sums[0][frame] for own in sums[1:]]
        carried, window = [own[done:].copy() for own in sums], following
        del sums  # before the next window takes as much
