"""Micro-Manager's NDTiff: an index beside the files gives each plane's place along named axes."""

from __future__ import annotations

import functools
import itertools
import json
import math
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ..._errors import damaged
from ..._metadata.limits import MAX_METADATA_BYTES
from ..._metadata.units import number, step
from ..._storage.byte_source import ByteSource
from ..._storage.location import beside, exists, name_of
from ..._storage.pins import pinned
from ._contents import UNNAMED, Contents, Found
from ._file import FILES_KEPT, File
from ._page import Page
from ._plain import read_plain
from ._stack import Stack

_INDEX = "NDTiff.index"
_SIGNATURE = struct.pack("<I", 483729)
#: Any other axis, such as the position of the stage, tells images apart.
_LETTERS = {"time": "t", "channel": "c", "z": "z"}
#: The offset, width and height of the pixels, then their type and where their metadata is.
_NUMBERS = struct.Struct("<Iii20x")
_PAGES_SEARCHED = 64


class _Plane(NamedTuple):
    place: dict[str, int | str]
    location: str
    offset: int
    extent: tuple[int, int]


def is_ndtiff(file: File) -> bool:
    return file.tiff.is_micromanager and next(file.source.read([(8, 4)])) == _SIGNATURE


def read_ndtiff(file: File) -> Contents:
    index = beside(file.location, _INDEX)
    planes = list(_read_index(index)) if exists(index) else []
    locations = dict.fromkeys(plane.location for plane in planes)
    if file.location not in locations:
        contents = read_plain(file)
        contents.notices.append(
            f"No {_INDEX} beside the file lists it, so its planes are read as they are stored."
        )
        return contents
    for location in locations:
        if not exists(location):
            raise damaged(index, f"it lists {name_of(location)!r}, which is missing")
    open_file = functools.lru_cache(FILES_KEPT)(pinned(File))
    contents = Contents(description="NDTiff", images=[])
    contents.companions = (index, *(other for other in locations if other != file.location))
    summary = (file.tiff.micromanager_metadata or {}).get("Summary", {})
    for name, own in _images(planes).items():
        found = _find(own, open_file, contents.notices)
        found.name = name or None
        _calibrate(found, summary, open_file(own[0].location))
        found.native.note("none", "the rest of the NDTiff metadata")
        contents.images.append(found)
    return contents


def _read_index(location: str) -> Iterator[_Plane]:
    (data,) = ByteSource(location).read([(0, MAX_METADATA_BYTES)])
    locate = functools.cache(lambda name: beside(location, name.decode()))
    at = 0
    # The index of a recording that was cut off ends in zeros.
    while any(data[at : at + 4]):
        texts = []
        for _ in range(2):
            start = at + 4
            at = start + int.from_bytes(data[at:start], "little")
            texts.append(data[start:at])
        if at + _NUMBERS.size > len(data):
            raise damaged(location, "its last entry is cut off")
        offset, width, height = _NUMBERS.unpack_from(data, at)
        at += _NUMBERS.size
        yield _Plane(json.loads(texts[0]), locate(texts[1]), offset, (height, width))


def _images(planes: Sequence[_Plane]) -> dict[str, list[_Plane]]:
    """The planes of each image, by its name. Of two planes at one place, the later counts."""
    images: dict[str, dict[frozenset, _Plane]] = {}
    for plane in planes:
        others = sorted(plane.place.keys() - _LETTERS.keys())
        name = ", ".join(f"{axis} {plane.place[axis]}" for axis in others)
        images.setdefault(name, {})[frozenset(plane.place.items())] = plane
    return {name: list(own.values()) for name, own in images.items()}


def _find(planes: list[_Plane], open_file: Callable[[str], File], notices: list[str]) -> Found:
    """The axes are in the order of the recording, the slowest first."""
    columns = {axis: [plane.place.get(axis) for plane in planes] for axis in _LETTERS}
    axes = sorted(columns, key=lambda axis: len(list(itertools.groupby(columns[axis]))))
    ticks = [list(dict.fromkeys(columns[axis])) for axis in axes]
    ticks = [sorted(own) if all(isinstance(at, int) for at in own) else own for own in ticks]  # type: ignore[type-var]
    counts, letters = tuple(map(len, ticks)), "".join(map(_LETTERS.__getitem__, axes))
    if math.prod(counts) == len(planes):
        by_place = {tuple(map(plane.place.get, axes)): plane for plane in planes}
        planes = [by_place[place] for place in itertools.product(*ticks)]
    else:
        counts, letters = (len(planes),), UNNAMED
        notices.append(
            "The recording lacks planes at some times, channels or depths, so the planes "
            "that it has are one stack, in the order in which they were taken."
        )

    def page(index: int) -> Page:
        plane = planes[index]
        first = open_file(plane.location).first
        if first.run is None or first.shape[2:4] != plane.extent:
            raise damaged(plane.location, f"its pages are not those that {_INDEX} describes")
        return first.moved_to(plane.offset, f"plane {index}")

    found = Found.of([Stack(counts, page)], letters)
    if letters != UNNAMED:
        names = ticks[axes.index("channel")]
        found.details["channel_names"] = tuple(n if isinstance(n, str) else None for n in names)
    return found


def _calibrate(found: Found, summary: dict[str, Any], file: File) -> None:
    for axis in "yx":
        found.steps |= step(summary.get("PixelSize_um"), "micrometer", axis)
    found.steps |= step(summary.get("Interval_ms"), "millisecond", "t")
    if "z" in found.axes:
        found.steps |= step(summary.get("z-step_um") or _z_step(file), "micrometer", "z")


def _z_step(file: File) -> float | None:
    """From the depths at which the first two slices were to be taken."""
    depths: dict[int, float] = {}
    for index in range(min(len(file.chain.offsets), _PAGES_SEARCHED)):
        entries = file.page(index).header.tags.valueof("MicroManagerMetadata")
        entries = entries if isinstance(entries, dict) else {}
        z, depth = entries.get("Axes", {}).get("z"), number(entries.get("ZPosition_um_Intended"))
        if not isinstance(z, int) or depth is None:
            return None
        depths.setdefault(z, depth)
        if len(depths) == 2:
            (first, start), (second, end) = depths.items()
            return round((end - start) / (second - first), 9)
    return None
