"""Put the frames of each place in order, and find the time between them."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._adapting import even_step
from ._frames import Frame
from ._meaning import DAY, Moment, Weighting

_CLOCKS = ("clock", "content_clock")
#: A volume that follows within so many repetition times was taken in one.
_ONE_REPETITION = 1.5
#: In milliseconds. A shorter repetition time is that of a line, and not of a volume.
_SHORTEST_VOLUME = 200


def in_order(places: Sequence[Sequence[Frame]]) -> tuple[list[list[Frame]], list[str]]:
    """The frames of each place, and notices. Frames that tie stay in the order that they have."""
    frames = [frame for held in places for frame in held]
    stated = _key(frames, Moment._fields[:-1])
    is_settled = all(len(set(map(stated, held))) == len(held) for held in places)
    by_stated = [sorted(held, key=stated) for held in places]
    ordered = [sorted(held, key=_key(frames, Moment._fields)) for held in places]
    basis = "instance and frame numbers" if ordered == by_stated else "content times"
    if not is_settled and _mixes_weightings(ordered):
        ordered = [sorted(held, key=_by_weighting) for held in ordered]
        basis = "values"
    counted = " and ".join(dict.fromkeys(_counted(ordered[0])))
    if not counted and is_settled:
        return ordered, []
    notice = f"The {len(ordered[0])} frames at each position "
    notice += (
        f"differ in {counted}. They lie along t all the same"
        if counted
        else "have no times or indices that tell them apart. They are taken for time points"
    )
    return ordered, [notice + ("." if is_settled else f", in the order of their {basis}.")]


def time_step(frames: Sequence[Frame], repetition_time: float | None) -> float | None:
    """In milliseconds, for the frames of one place. None if it is uneven or not known."""
    stated = [_values(frames, field) for field in ("offset", "clock", "trigger")]
    times = next((own for own in stated if own and (np.diff(own) > 0).all()), None)
    if times is None:
        return repetition_time if (repetition_time or 0) >= _SHORTEST_VOLUME else None
    usual = np.median(np.diff(times))
    # The clock jitters, and the repetition time is exact.
    if _SHORTEST_VOLUME <= (repetition_time or 0) > usual / _ONE_REPETITION:
        return repetition_time
    step = even_step(times)
    return step and round(step, 2)


def _values(frames: Sequence[Frame], field: str) -> list[Any]:
    """Empty unless all frames state it."""
    values = [getattr(frame.moment, field) for frame in frames]
    if None in values:
        return []
    if field in _CLOCKS and min(values) + DAY / 2 < max(values) < DAY:  # midnight has passed
        return [value + DAY * (value < DAY / 2) for value in values]
    return values


def _key(frames: Sequence[Frame], fields: Sequence[str]) -> Callable[[Frame], tuple]:
    columns = [values for field in fields if (values := _values(frames, field))]
    keys = {id(frame): tuple(column[at] for column in columns) for at, frame in enumerate(frames)}
    return lambda frame: keys[id(frame)]


def _mixes_weightings(places: Sequence[Sequence[Frame]]) -> bool:
    """Whether all places have the same weightings, but not in the same order."""
    first, *others = ([frame.weighting for frame in held] for held in places)
    are_same = all(collections.Counter(other) == collections.Counter(first) for other in others)
    return are_same and any(other != first for other in others)


def _by_weighting(frame: Frame) -> list[tuple[bool, Any]]:
    return [(value is not None, value) for value in frame.weighting]


def _counted(frames: Sequence[Frame]) -> Iterator[str]:
    """What changes between the frames of a place, other than time."""
    columns = zip(*(frame.weighting for frame in frames), strict=True)
    changed = [n for n, own in zip(Weighting._fields, columns, strict=True) if len(set(own)) > 1]
    yield from (name.replace("b_", "b-").replace("_", " ") for name in changed)
    if not changed:
        indices = zip(*_values(frames, "indices"), strict=False)
        dimensions = zip(frames[0].dimensions, indices, strict=False)
        yield from (name for name, own in dimensions if name and len(set(own)) > 1)
