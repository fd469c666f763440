"""Leica's LIF and LOF. liffile finds each image, whose pixels are never compressed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import liffile

from .._errors import check_choice, damaged
from .._metadata.units import unit_name
from .._metadata.xml import refuse_entities
from .._model import Dataset, Series
from .._storage.byte_source import ByteSource
from .._storage.reopened import Reopened
from .._storage.strided import StridedPixels
from ._adapting import (
    SETTINGS,
    Axis,
    Channel,
    decoding,
    left_out,
    micrometres,
    series_of,
    unsupported,
)

_DESCRIPTION = "Data/Image/ImageDescription"
_SETTINGS = "Data/Image/Attachment[@Name='HardwareSetting']"
#: liffile's name for each DimID. M counts the tiles of a scan, or the positions of the stage.
_DIMENSIONS = dict(enumerate("XYZTλANQΛML", 1))
_LOOKUP_TABLES = {
    "red": "FF0000", "green": "00FF00", "blue": "0000FF", "cyan": "00FFFF",
    "magenta": "FF00FF", "yellow": "FFFF00", "gray": "FFFFFF",
}  # fmt: skip
_BLUE_TAG = "3"


def read(location: str, series: int | None, level: int) -> Dataset:
    check_choice(location, "level", level, 1)
    source = Reopened(ByteSource, location)
    found: list[Series] = []
    others = []
    with decoding(location), liffile.LifFile(source.value.stream()) as file:
        refuse_entities(file.xml_header(), location)
        # Not `file.images`, which in older releases has only one of the images that share a name.
        for name, element in _elements(file.xml_element):
            if obstacle := _obstacle(element):
                others.append(f"{name} ({obstacle})")
            elif element.find(f"{_DESCRIPTION}/Dimensions/*") is not None and _has_pixels(element):
                with decoding(location, f"the image {name!r}"):
                    found += _series(liffile.LifImage(file, element, name), source)
    if not found:
        raise unsupported(location, f"it holds only {others[0]}" if others else "it holds no image")
    check_choice(location, "series", series, len(found))
    return Dataset(
        location=location,
        format="lif",
        description="Leica LIF",
        series=tuple(found if series is None else found[series : series + 1]),
        notices=left_out(others, "as they cannot be read"),
        native_only=(SETTINGS,),
    )


def _elements(root: Element) -> Iterator[tuple[str, Element]]:
    """Each with its folders, less the outermost, which is the file."""
    waiting: list[tuple[tuple[str, ...], Element]]
    waiting = [((), element) for element in reversed(root.findall("Element"))]
    while waiting:
        names, element = waiting.pop()
        path = (*names, element.get("Name", ""))
        yield "/".join(path[1:] or path), element
        waiting += [(path, child) for child in reversed(element.findall("Children/Element"))]


def _has_pixels(element: Element) -> bool:
    return element.find("Memory[@Size='0']") is None


def _series(image: Any, source: Reopened[ByteSource]) -> Iterator[Series]:
    """One for each tile or position."""
    location, element = source.location, image.xml_element
    try:
        block = image.memory_block
    except KeyError:
        raise damaged(location, f"it ends before the image {image.path!r}") from None
    axes, strides = _layout(image)
    offset, dtype = block.offset, image.dtype
    needed = dtype.itemsize + sum((axes[label].length - 1) * strides[label] for label in axes)
    if needed > min(block.size, source.value.size - offset):
        raise damaged(location, f"it ends within the image {image.path!r}")
    if "S" in axes and _channel_elements(element)[0].get("ChannelTag") == _BLUE_TAG:
        offset += (axes["S"].length - 1) * strides["S"]
        strides["S"] *= -1
    tiles, between_tiles = axes.pop("M", Axis("", 1)).length, strides.pop("M", 0)
    places = _places(element)
    channels = [] if "S" in axes else _channels(element)
    for tile in range(tiles):
        for label in axes.keys() & {"X", "Y"} if len(places) == tiles else ():
            axes[label] = axes[label]._replace(origin=places[tile][label])
        pixels = StridedPixels(
            source=source,
            offset=offset + tile * between_tiles,
            strides=tuple(strides.values()),
            shape=tuple(axis.length for axis in axes.values()),
            grid=tuple(axis.length if label == "S" else 1 for label, axis in axes.items()),
            stored_dtype=dtype,
        )
        name = f"{image.path} #{tile + 1}" if tiles > 1 else image.path
        yield series_of(pixels, list(axes.values()), channels, name=name)


def _places(element: Element) -> list[dict[str, float]]:
    """Where each tile lies along the image's X and Y. The stage's may be swapped or flipped."""
    scan = element.find("Data/Image/Attachment[@Name='TileScanInfo']")
    if scan is None:
        return []

    def is_set(flag: str) -> bool:
        stating = (scan, *element.iterfind(f"{_SETTINGS}/*"))
        return next((own.get(flag) for own in stating if flag in own.attrib), None) == "1"

    along = dict(zip("XY", "YX" if is_set("SwapXY") else "XY", strict=True))
    signs = {label: -1 if is_set(f"Flip{label}") else 1 for label in along}
    return [
        {
            label: signs[label] * (micrometres(tile.get(f"Pos{along[label]}")) or 0)
            for label in along
        }
        for tile in scan.iterfind("Tile")
    ]


def _obstacle(element: Element) -> str | None:
    if element.find("Data/SingleMoleculeDetection") is not None:
        return "FLIM data"
    types = {
        (channel.get("DataType"), -(-int(channel.attrib["Resolution"]) // 8))
        for channel in _channel_elements(element)
    }
    return "channels of different pixel types" if len(types) > 1 else None


def _layout(image: Any) -> tuple[dict[str, Axis], dict[str, int]]:
    """The axes and their steps in bytes, by liffile's names. Rows may be padded."""
    described = {
        _DIMENSIONS.get(int(dimension.attrib["DimID"])): dimension
        for dimension in image.xml_element.iterfind(f"{_DESCRIPTION}/Dimensions/*")
    }
    axes, strides, packed = {}, {}, image.dtype.itemsize
    for label, length in reversed(image.sizes.items()):
        letter = label.lower() if label in [*"XYZTCS"] else ""
        axes[label], strides[label] = Axis(letter, length), packed
        if (dimension := described.get(label)) is not None:
            strides[label] = int(dimension.attrib["BytesInc"])
            # The length runs from the middle of the first pixel to that of the last.
            step = float(dimension.attrib["Length"]) / (length - 1)
            origin, unit = float(dimension.attrib["Origin"]), dimension.get("Unit")
            if unit == "m":
                axes[label] = Axis(letter, length, micrometres(step), "micrometer", origin * 1e6)
            elif unit:
                axes[label] = Axis(letter, length, step, unit_name(unit), origin)
        packed = strides[label] * length
    return dict(reversed(axes.items())), dict(reversed(strides.items()))


def _channel_elements(element: Element) -> list[Element]:
    channels = element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    return sorted(channels, key=lambda channel: int(channel.attrib["BytesInc"]))


def _channels(element: Element) -> list[Channel]:
    """A channel is named by its dye, which older files state only for each detector."""
    channels = _channel_elements(element)
    names = [channel.findtext("ChannelProperty[Key='DyeName']/Value") for channel in channels]
    for path in (
        "LDM_Block_Sequential/LDM_Block_Sequential_List/ATLConfocalSettingDefinition",
        "ATLConfocalSettingDefinition",
    ):
        dyes = [dye for scan in element.iterfind(f"{_SETTINGS}/{path}") for dye in _dyes(scan)]
        if not any(names) and len(dyes) == len(channels):
            names = dyes
    cameras = element.findall(f"{_SETTINGS}/ATLCameraSettingDefinition/*/WideFieldChannelInfo")
    if not any(names) and len(cameras) == len(channels):
        names = [camera.get("UserDefName") or camera.get("FluoCubeName") for camera in cameras]
    return [
        Channel(
            name and name.removeprefix("Leica/"),
            _LOOKUP_TABLES.get(channel.get("LUTName", "").lower()),
        )
        for name, channel in zip(names, channels, strict=True)
    ]


def _dyes(scan: Element) -> list[str | None]:
    dyes = {band.get("Channel"): band.get("DyeName") for band in scan.iter("MultiBand")}
    active = scan.iterfind("DetectorList/Detector[@IsActive='1']")
    return [dyes.get(detector.get("Channel")) for detector in active]
