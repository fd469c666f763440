"""Sort frames into images, by position and never by name."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ._frames import Frame, normal_of
from ._meaning import Contrast
from ._timing import in_order

#: Headers round their numbers. In millimetres, of a direction's cosines, and of a step.
_SAME_PLACE = 0.01
_SAME_DIRECTION = 2e-3
_SAME_STEP = 0.01
_LEAST_TILT_DEGREES = 0.2
#: No gantry tilts by more.
_MOST_TILT_DEGREES = 45
#: Of the field of view. Frames further apart within their plane show another part of the body.
_SAME_FIELD = 0.1


@dataclass(frozen=True)
class Stack:
    """The frames of one image."""

    #: In row-major order of `lengths`.
    frames: Sequence[Frame]
    #: Of the axes before y and x. Frames in no known relation lie along q.
    lengths: dict[str, int]
    #: The distance of each slice along the stack, in millimetres.
    depths: Sequence[float] = ()
    notices: list[str] = field(default_factory=list)

    @property
    def step(self) -> float | None:
        """The mean distance between slices."""
        count = len(self.depths)
        return (self.depths[-1] - self.depths[0]) / (count - 1) if count > 1 else None

    @property
    def advance(self) -> np.ndarray | None:
        """From the first pixel of a slice to that of the next."""
        count, first = len(self.depths), self.frames[0].position
        if first is None or count < 2:
            return None
        return np.subtract(self.frames[count - 1].position or first, first) / (count - 1)


def stacks_of(frames: Iterable[Frame]) -> Iterator[Stack]:
    for alike in _split(frames, lambda frame: frame.kind._replace(spacing=None)):
        groups: list[list[Frame]] = []
        for frame in sorted(alike, key=lambda frame: frame.order):
            group = next((group for group in groups if _is_parallel(group[0], frame)), None)
            if group is None:
                groups.append(group := [])
            group.append(frame)
        for group in groups:
            for station in _stations(group):
                yield from _arranged(station)


def _is_parallel(first: Frame, second: Frame) -> bool:
    """And on the same grid."""
    directions = zip(first.orientation or (), second.orientation or (), strict=True)
    steps = zip(first.kind.spacing or (0, 0), second.kind.spacing or (0, 0), strict=True)
    return all(abs(a - b) <= _SAME_DIRECTION for a, b in directions) and all(
        math.isclose(a, b, rel_tol=1e-4) for a, b in steps
    )


def _split(frames: Iterable[Frame], key: Callable[[Frame], Hashable]) -> list[list[Frame]]:
    parts = collections.defaultdict(list)
    for frame in frames:
        parts[key(frame)].append(frame)
    return list(parts.values())


def _contrasts(places: Iterable[Sequence[Frame]], frames: list[Frame]) -> list[list[Frame]]:
    """Part the frames by the first label in which those of one place differ."""
    distinct = [{frame.contrast for frame in held} for held in places]
    for at in range(len(Contrast._fields)):
        if any(len({contrast[at] for contrast in held}) > 1 for held in distinct):
            return _split(frames, lambda frame: frame.contrast[at])  # noqa: B023
    return [frames]


def _unplaced(frames: list[Frame]) -> Iterator[Stack]:
    if frames[0].storage.plane_count > 1:
        is_indexed = bool(frames[0].dimensions) and all(frame.moment.indices for frame in frames)
        frames = sorted(frames, key=lambda f: (is_indexed and f.moment.indices, f.order[2:]))
        yield Stack(frames, {"q": len(frames)})
        return
    for echo in _split(frames, lambda frame: frame.contrast[:2]):
        yield Stack(sorted(echo, key=lambda frame: frame.order[2:]), {"z": len(echo)})


def _arranged(frames: list[Frame]) -> Iterator[Stack]:
    places = _places(frames)
    if places is None:
        yield from _unplaced(frames)
        return
    if len(contrasts := _contrasts(places.values(), frames)) > 1:
        for contrast in contrasts:
            yield from _arranged(contrast)
        return
    counts = {len(held) for held in places.values()}
    if len(counts) == 1:
        ordered, notices = in_order(list(places.values()))
        volumes = [frame for moment in zip(*ordered, strict=True) for frame in moment]
        stack = Stack(volumes, {"t": counts.pop(), "z": len(places)}, list(places), notices)
        stack.notices.extend(_irregularities(stack))
        yield stack
        return
    # Scans of overlapping parts of the body may share a series.
    scans = _split(frames, lambda frame: frame.order[:2])
    # The time points of one volume, of which one lacks a slice, are no such scans.
    are_apart = len({tuple(_places(scan) or ()) for scan in scans}) == len(scans) > 1
    if are_apart and all(len(_places(scan) or ()) == len(scan) for scan in scans):
        for scan in scans:
            (stack,) = _arranged(scan)
            stack.notices.append("Its acquisitions overlap, so each is an image.")
            yield stack
        return
    depth, held = min(places.items(), key=lambda place: len(place[1]))
    notice = (
        f"It has {max(counts)} frames at some positions, and {len(held)} at {depth:g} mm, so some "
        "may be missing. They are taken in the order of their acquisition, and form no volume."
    )
    yield Stack(frames, {"q": len(frames)}, notices=[notice])


def _places(frames: Sequence[Frame]) -> dict[float, list[Frame]] | None:
    """The frames at each depth, in the order in which they were given."""
    if orientation := frames[0].orientation:
        normal = normal_of(orientation)
        depths = np.array([frame.position for frame in frames]) @ normal / np.linalg.norm(normal)
    elif all(frame.location is not None for frame in frames):
        depths = np.array([frame.location for frame in frames])
    else:
        return None
    # One file whose frames run backwards is in order too, and other programs leave it so.
    if frames[0].file == frames[-1].file and not frames[0].corner and _runs_backwards(depths):
        depths = -depths
    ranks = np.argsort(depths, kind="stable")
    cuts = np.flatnonzero(np.diff(depths[ranks]) > _same_place(frames[0])) + 1
    return {
        float(depths[part[0]]): [frames[at] for at in sorted(part)]
        for part in np.split(ranks, cuts)
    }


def _in_plane(frames: Sequence[Frame]) -> np.ndarray:
    """How far down and across each frame lies from the origin, in pixels."""
    first = frames[0]
    directions = np.reshape(first.orientation or (), (2, 3))[::-1]
    return np.array([frame.position for frame in frames]) @ directions.T / (first.kind.spacing or 1)


def _stations(frames: list[Frame]) -> list[list[Frame]]:
    """Part the frames that lie side by side, as at two stations of the table or in two knees."""
    if not frames[0].orientation or _is_sheared(frames):
        return [frames]
    for offsets, length in zip(_in_plane(frames).T, frames[0].kind.shape, strict=False):
        ranks = np.argsort(offsets, kind="stable")
        cuts = np.flatnonzero(np.diff(offsets[ranks]) > max(_SAME_FIELD * length, 1)) + 1
        if cuts.size:
            parts = ([frames[at] for at in sorted(part)] for part in np.split(ranks, cuts))
            return [station for part in parts for station in _stations(part)]
    return [frames]


def _is_sheared(frames: Sequence[Frame]) -> bool:
    """Whether they lie on one line through the slices, as those of a tilted gantry do."""
    first = frames[0]
    positions = np.array([frame.position for frame in frames]) - first.position
    depths = positions @ normal_of(first.orientation or ())
    last = np.abs(depths).argmax()
    if abs(depths[last]) <= np.linalg.norm(positions[last]) * np.cos(
        np.radians(_MOST_TILT_DEGREES)
    ):
        return False
    strays = positions - np.outer(depths / depths[last], positions[last])
    return bool(np.abs(strays).max() <= max(first.kind.spacing or (1,)))


def _runs_backwards(depths: np.ndarray) -> bool:
    distinct = list(dict.fromkeys(depths.tolist()))
    return len(distinct) > 1 and distinct == sorted(distinct, reverse=True)


def _same_place(frame: Frame) -> float:
    """Slices of a micro-CT may be less than a micrometre apart."""
    return min(_SAME_PLACE, min(frame.kind.spacing or (1,)) / 20)


def _irregularities(stack: Stack) -> Iterator[str]:
    if stack.frames[0].orientation and stack.lengths["t"] > 1:
        offsets = _in_plane(stack.frames).reshape(stack.lengths["t"], -1, 2)
        if (shift := np.ptp(offsets, axis=0).max()) >= 0.5:
            yield f"Its time points are up to {shift:.2g} pixels apart, and are not aligned."
    if not (step := stack.step):
        return
    steps = np.diff(stack.depths)
    if np.ptp(steps) > 2 * _SAME_STEP * step + _same_place(stack.frames[0]):
        widest = int(steps.argmax())
        before, after = (frame.file for frame in stack.frames[widest : widest + 2])
        where = f"between {before} and {after}" if before != after else f"after slice {widest}"
        yield (
            f"The spacing of its slices is uneven, from {steps.min():.3g} to {steps.max():.3g} mm. "
            f"The widest gap is {where}; a slice may be missing. The step along z is the mean, "
            f"{step:.3g} mm, and only a DICOM output keeps each position."
        )
    if (advance := stack.advance) is not None:
        tilt = np.degrees(np.arccos(min(step / np.linalg.norm(advance), 1)))
        if tilt > _LEAST_TILT_DEGREES:
            yield (
                f"Its slices have a tilt of {tilt:.1f}°, as from a tilted gantry. They are "
                "filtered as they are stored, and not resampled."
            )
