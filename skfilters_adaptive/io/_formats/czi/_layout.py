"""Which subblocks make which image."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...._core.regions import Shape
from ..._errors import damaged
from .._adapting import unsupported
from ._codecs import PIXEL_TYPES, check_codec
from ._segments import DIMENSIONS, Subblock

_T, _C = DIMENSIONS.index("T"), DIMENSIONS.index("C")


class Tiles:
    """The subblocks of one plane at one resolution."""

    def __init__(self, subblocks: Sequence[Subblock]) -> None:
        self.subblocks = subblocks
        self.starts = np.array([(tile.top, tile.left) for tile in subblocks], np.int64)
        self.stops = self.starts + [(tile.height, tile.width) for tile in subblocks]

    def within(self, start: np.ndarray, stop: np.ndarray) -> list[Subblock]:
        touches = ((self.starts < stop) & (self.stops > start)).all(axis=1)
        return [self.subblocks[at] for at in np.flatnonzero(touches).tolist()]

    def cover(self, start: np.ndarray, stop: np.ndarray) -> bool:
        """A gap begins at the image's first row, or below a tile."""
        for row in {start[0], *self.stops[:, 0]} - {stop[0]}:
            crossing = (self.starts[:, 0] <= row) & (self.stops[:, 0] > row)
            lefts, rights = np.sort(self.starts[crossing, 1]), np.sort(self.stops[crossing, 1])
            if ([*lefts, stop[1]] > np.array([start[1], *rights])).any():
                return False
        return True


#: The planes of a scene, by their index.
Planes = dict[Shape, Tiles]


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A scene, or those of its channels that fit in one array."""

    number: int | None
    #: For each of `DIMENSIONS`.
    indices: tuple[tuple[int, ...], ...]
    pixel_type: int
    #: The first row and column on the stage, and those after the last.
    start: np.ndarray
    stop: np.ndarray
    #: By how much they are shrunk, the full resolution first.
    levels: dict[int, Planes]

    def shape(self, factor: int) -> Shape:
        extent = np.maximum((self.stop - self.start) // factor, 1).tolist()
        return (*map(len, self.indices), *extent, PIXEL_TYPES[self.pixel_type][1])


def arrange(location: str, subblocks: Sequence[Subblock], notices: list[str]) -> Iterator[Scene]:
    scenes = defaultdict(list)
    for subblock in subblocks:
        if subblock.pixel_type not in PIXEL_TYPES:
            raise unsupported(location, f"it has the pixel type {subblock.pixel_type}")
        if min(subblock.height, subblock.width, *subblock.stored_shape) < 1:
            raise damaged(location, "it has a subblock without pixels")
        check_codec(location, subblock.compression)
        scenes[subblock.scene].append(subblock)
    # A subblock that names no scene belongs to all.
    shared = scenes.pop(None, []) if len(scenes) > 1 else []
    for number in sorted(scenes, key=lambda number: number or 0):
        scenes[number] += [subblock._replace(scene=number) for subblock in shared]
        levels = _levels(scenes[number])
        if {tile.plane for tile in scenes[number]} - levels[1].keys():
            what = "it has planes that are stored at another size, as from PALM or fast Airyscan"
            raise unsupported(location, what)
        groups = _alike_channels(_without_unfinished_time(levels[1], notices))
        if len(groups) > 1:
            notices.append("Channels that differ in pixel type or planes are separate series.")
        for planes in groups:
            yield _scene(location, number, planes, levels, notices)


def _levels(subblocks: Sequence[Subblock]) -> dict[int, Planes]:
    """A small tile tells its factor only roughly, but all are powers of one number."""
    shrinking = [max(tile.height, tile.width) / max(tile.stored_shape) for tile in subblocks]
    first = min((round(ratio) for ratio in shrinking if ratio > 1.5), default=2)
    base = 2 if first.bit_count() == 1 else first
    levels: dict[int, dict[Shape, list[Subblock]]] = defaultdict(
        lambda: defaultdict(list), {1: defaultdict(list)}
    )
    for tile, ratio in zip(subblocks, shrinking, strict=True):
        if tile.stored_shape == (tile.height, tile.width):
            levels[1][tile.plane].append(tile)
        elif ratio > 1.5:
            levels[base ** max(round(math.log(ratio, base)), 1)][tile.plane].append(tile)
    return {
        factor: {plane: Tiles(tiles) for plane, tiles in levels[factor].items()}
        for factor in sorted(levels)
    }


def _without_unfinished_time(planes: Planes, notices: list[str]) -> Planes:
    counts = Counter(plane[_T] for plane in planes)
    *earlier, last = sorted(counts)
    if not earlier or counts[last] >= min(counts[time] for time in earlier):
        return planes
    notices.append(f"Left out: time point {last}, in which the experiment was stopped.")
    return {plane: tiles for plane, tiles in planes.items() if plane[_T] != last}


def _alike_channels(planes: Planes) -> list[Planes]:
    """A channel may be taken at one depth only, at every other time, or by another camera."""
    channels: dict[int, Planes] = defaultdict(dict)
    for plane in sorted(planes, key=lambda plane: plane[_C]):
        channels[plane[_C]][plane] = planes[plane]
    groups: dict[frozenset, Planes] = defaultdict(dict)
    for own in channels.values():
        kind = ((at[:_C], at[_C + 1 :], own[at].subblocks[0].pixel_type) for at in own)
        groups[frozenset(kind)] |= own
    return list(groups.values())


def _scene(
    location: str, number: int | None, planes: Planes, levels: dict[int, Planes], notices: list[str]
) -> Scene:
    indices = tuple(tuple(sorted(set(column))) for column in zip(*planes, strict=True))
    for plane in itertools.product(*indices):
        if plane not in planes:
            raise damaged(location, f"{describe(number, plane)} is missing")
    types = {tile.pixel_type for tiles in planes.values() for tile in tiles.subblocks}
    if len(types) > 1:
        raise unsupported(location, "the pixel type changes within a channel")
    start = np.min([tiles.starts.min(axis=0) for tiles in planes.values()], axis=0)
    stop = np.max([tiles.stops.max(axis=0) for tiles in planes.values()], axis=0)
    layouts = {(tiles.starts.tobytes(), tiles.stops.tobytes()): tiles for tiles in planes.values()}
    if not all(tiles.cover(start, stop) for tiles in layouts.values()):
        notices.append("The tiles of the mosaic leave gaps, which are read as 0.")
    return Scene(
        number=number,
        indices=indices,
        pixel_type=types.pop(),
        start=start,
        stop=stop,
        levels={factor: own for factor, own in levels.items() if planes.keys() <= own.keys()},
    )


def describe(scene: int | None, plane: Shape) -> str:
    named = [("S", scene), *zip(DIMENSIONS, plane, strict=True)]
    return "the plane " + " ".join(f"{name}={at or 0}" for name, at in named if at or name in "TCZ")
