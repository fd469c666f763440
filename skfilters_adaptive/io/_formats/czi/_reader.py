"""A series for each scene, with its tiles put together and its metadata from the XML."""

from __future__ import annotations

import functools
import math
import re
from xml.etree.ElementTree import Element

import numpy as np

from ...._core.regions import Region, Shape, overlap, relative_to, shape_of, whole
from ..._errors import check_choice, damaged
from ..._metadata.limits import check_cell
from ..._metadata.units import number
from ..._metadata.xml import parse_xml
from ..._model import Dataset, Series
from ..._storage.cache import TileCache
from ..._storage.reopened import Reopened
from .._adapting import SETTINGS, Axis, Channel, Frames, decoding, even_step, micrometres, series_of
from ._codecs import PIXEL_TYPES, decode
from ._layout import Scene, arrange, describe
from ._segments import DIMENSIONS, Segments, Subblock

_DIMENSIONS = "Metadata/Information/Image/Dimensions"


class _File:
    def __init__(self, location: str) -> None:
        self.notices: list[str] = []
        self._cache = TileCache()
        with decoding(location):
            self.segments = Segments(location)
            subblocks = self.segments.subblocks()
        self.scenes = list(arrange(location, subblocks, self.notices))
        if not self.scenes:
            raise damaged(location, "it holds no image")

    def draw(self, tile: Subblock, canvas: np.ndarray, corner: Shape, factor: int) -> None:
        """`canvas` starts at `corner` on the stage, and is shrunk by `factor` like the tile."""
        starts = [
            (at - own + factor // 2) // factor
            for at, own in zip(corner, (tile.top, tile.left), strict=True)
        ]
        wanted = tuple(slice(at, at + n) for at, n in zip(starts, canvas.shape, strict=False))
        place = whole(tile.stored_shape)
        part = overlap(place, wanted)
        if min(shape_of(part)) > 0:
            decoded = functools.partial(self._decoded, tile, factor)
            values = self._cache.read(tile.position, place, wanted, decoded)
            samples = canvas.shape[-1]
            is_valid = values[..., samples:] != 0 if values.shape[-1] > samples else True
            np.copyto(canvas[relative_to(part, wanted)], values[..., :samples], where=is_valid)

    def _decoded(self, tile: Subblock, factor: int) -> np.ndarray:
        """Unless all its pixels are valid, it has one more sample, which says which are."""
        data, mask = self.segments.contents(tile)
        values = decode(tile, data, factor)
        if mask is None and values.shape[:2] == tile.stored_shape:
            return values
        marked = np.zeros((*tile.stored_shape, values.shape[-1] + 1), values.dtype)
        held = whole(values.shape[:2])
        marked[held][..., :-1] = values
        held = held if mask is None else overlap(held, whole(mask.shape))
        marked[held][..., -1] = 1 if mask is None else mask[held]
        return marked


def read(location: str, series: int | None, level: int) -> Dataset:
    opened = Reopened(_File, location)
    file = opened.value
    check_choice(location, "series", series, len(file.scenes))
    with decoding(location, "its metadata"):
        root = parse_xml(file.segments.xml() or "<ImageDocument/>", location)
    chosen = range(len(file.scenes)) if series is None else [series]
    return Dataset(
        location=location,
        format="czi",
        description="Zeiss CZI",
        series=tuple(_series(opened, at, level, root) for at in chosen),
        notices=tuple(dict.fromkeys(file.notices)),
        native_only=(SETTINGS,),
        revision=2,
    )


def _series(file: Reopened[_File], at: int, level: int, root: Element) -> Series:
    scene = file.value.scenes[at]
    check_choice(file.location, "level", level, len(scene.levels))
    factor, *lower = list(scene.levels)[level:]
    shape, dtype = scene.shape(factor), np.dtype(PIXEL_TYPES[scene.pixel_type][0])
    tiles = (tile for tiles in scene.levels[factor].values() for tile in tiles.subblocks)
    largest = max((tile.stored_shape for tile in tiles), key=math.prod)
    check_cell(file.location, (*largest, shape[-1]), dtype, "subblock")
    pixels = Frames(
        shape=shape,
        dtype=dtype,
        grid=(*[1] * len(DIMENSIONS), *map(min, largest, shape[-3:-1]), shape[-1]),
        counted=len(DIMENSIONS),
        read=functools.partial(_read_plane, file, at, factor),
    )
    named = root.find(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{scene.number}']")
    return series_of(
        pixels,
        _axes(root, scene, factor),
        [_channel(root, index) for index in scene.indices[DIMENSIONS.index("C")]],
        pyramid=[scene.shape(factor) for factor in lower],
        name=None if named is None else named.get("Name"),
    )


def _read_plane(
    file: Reopened[_File], at: int, factor: int, index: Shape, region: Region
) -> np.ndarray:
    scene, shape = file.value.scenes[at], shape_of(region)
    plane = tuple(indices[n] for indices, n in zip(scene.indices, index, strict=True))
    start = scene.start + [part.start * factor for part in region[:2]]
    tiles = scene.levels[factor][plane].within(start, start + np.multiply(shape[:2], factor))
    dtype, samples = PIXEL_TYPES[scene.pixel_type]
    canvas = np.zeros((*shape[:2], samples), dtype)
    with decoding(file.location, describe(scene.number, plane)):
        for tile in tiles:
            if tile.pixel_type != scene.pixel_type:
                raise ValueError("a tile of the pyramid has another pixel type")
            file.value.draw(tile, canvas, tuple(start.tolist()), factor)
    return canvas[..., region[2]]


def _axes(root: Element, scene: Scene, factor: int) -> list[Axis]:
    def size(name: str) -> float:
        path = f"Metadata/Scaling/Items/Distance[@Id='{name}']/Value"
        return micrometres(root.findtext(path)) or 0.0

    steps = {"Z": (size("Z"), "micrometer"), "T": (_seconds(root), "second")}
    axes = []
    for name, indices in zip(DIMENSIONS, scene.indices, strict=True):
        step, unit = steps.get(name, (0.0, None))
        letter = name.lower() if name in "TCZ" else ""
        axes.append(
            Axis(letter, len(indices), step * (even_step(indices) or 0), unit, step * indices[0])
        )
    *extent, samples = scene.shape(factor)[-3:]
    for name, length, start in zip("YX", extent, scene.start.tolist(), strict=True):
        axes.append(
            Axis(name.lower(), length, size(name) * factor, "micrometer", size(name) * start)
        )
    return [*axes, Axis("s", samples)]


def _seconds(root: Element) -> float:
    positions = f"{_DIMENSIONS}/T/Positions"
    times = [number(text) or 0.0 for text in root.findtext(f"{positions}/List/Offsets", "").split()]
    return even_step(times) or number(root.findtext(f"{positions}/Interval/Increment")) or 0.0


def _channel(root: Element, index: int) -> Channel:
    found = [
        channel
        for path in (f"{_DIMENSIONS}/Channels/Channel", "Metadata/DisplaySetting/Channels/Channel")
        for channel in root.findall(path)[index : index + 1]
    ]
    names = (channel.get("Name") for channel in found)
    colors = (
        re.fullmatch("#(?:..)?([0-9A-F]{6})", own.findtext("Color", "").upper())
        for own in reversed(found)
    )
    return Channel(
        next(filter(None, names), None), next((match[1] for match in colors if match), None)
    )
