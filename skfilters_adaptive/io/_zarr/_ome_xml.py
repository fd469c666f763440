"""The OME-XML that bioformats2raw keeps beside the series of a store."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import math
import re
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from .._axes import channel_count
from .._errors import ImageFileError
from .._model import Series
from .._units import unit_name
from .._xml import parse_xml, printable, refuse_entities

XML_KEY = "OME/METADATA.ome.xml"

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_STEPS = {"x": "PhysicalSizeX", "y": "PhysicalSizeY", "z": "PhysicalSizeZ", "t": "TimeIncrement"}
_TYPES = {"bool": "bit", "float16": "float", "float32": "float", "float64": "double"}


def parse(data: bytes, name: str) -> Element | None:
    """The root element, or None if the XML is damaged: the pixels do not depend on it."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    refuse_entities(text, name)
    try:
        return parse_xml(text, name)
    except ImageFileError:
        return None


def images_of(root: Element) -> list[Element]:
    return root.findall("{*}Image")


def completed(series: Series, image: Element, *, shrunk: Sequence[int] | None) -> Series:
    """Fill in the channels and, given by how much this level is `shrunk`, the pixel size."""
    pixels = image.find("{*}Pixels")
    if pixels is None:
        return series
    scale, units = list(series.scale), list(series.units)
    for axis, letter in enumerate(series.axes):
        with contextlib.suppress(KeyError, ValueError):
            step = float(pixels.attrib[_STEPS[letter]])
            if shrunk and 0 < step < math.inf:
                scale[axis] = step * shrunk[axis]
                default = "s" if letter == "t" else "µm"
                units[axis] = unit_name(pixels.get(f"{_STEPS[letter]}Unit", default))
    series = dataclasses.replace(series, scale=tuple(scale), units=tuple(units))
    channels = pixels.findall("{*}Channel")
    if series.channel_names or len(channels) != channel_count(series):
        return series
    return dataclasses.replace(
        series,
        channel_names=tuple(channel.get("Name") for channel in channels),
        channel_colors=tuple(_color(channel.get("Color", "")) for channel in channels),
    )


def revised(root: Element, kept: dict[int, tuple[Series, np.dtype]]) -> bytes:
    """The XML with only the images `kept`, by number, at the size and type they now have."""
    root = copy.deepcopy(root)
    for number, image in enumerate(images_of(root)):
        if number not in kept:
            root.remove(image)
        elif (pixels := image.find("{*}Pixels")) is not None:
            _revise(pixels, *kept[number])
    return _serialized(root)


def minimal(images: Sequence[tuple[str | None, dict[str, int], np.dtype]]) -> bytes | None:
    """XML for images given by name, sizes and type, or None if OME-XML lacks one of the types."""
    root = Element(f"{{{_NAMESPACE}}}OME")
    for number, (name, sizes, dtype) in enumerate(images):
        if dtype.name.endswith("int64"):
            return None
        image = _add(root, "Image", ID=f"Image:{number}", Name=printable(name or str(number)))
        pixels = _add(
            image,
            "Pixels",
            ID=f"Pixels:{number}",
            DimensionOrder="XYZCT",
            Type=_TYPES.get(dtype.name, dtype.name),
            **{f"Size{letter.upper()}": str(sizes.get(letter, 1)) for letter in "xyzct"},
        )
        for channel in range(sizes.get("c", 1)):
            _add(pixels, "Channel", ID=f"Channel:{number}:{channel}", SamplesPerPixel="1")
        _add(pixels, "MetadataOnly")
    return _serialized(root)


def _revise(pixels: Element, series: Series, dtype: np.dtype) -> None:
    if dtype != series.pixels.dtype:
        pixels.set("Type", _TYPES.get(dtype.name, dtype.name))
        pixels.attrib.pop("SignificantBits", None)
    for letter, length in zip(series.axes, series.pixels.shape, strict=True):
        with contextlib.suppress(KeyError, ValueError):
            step, size = _STEPS[letter], f"Size{letter.upper()}"
            shrunk = round(int(pixels.attrib[size]) / length)
            pixels.set(size, str(length))
            if shrunk > 1:
                pixels.set(step, repr(float(pixels.attrib[step]) * shrunk))


def _add(parent: Element, tag: str, **attributes: str) -> Element:
    return ElementTree.SubElement(parent, f"{{{_NAMESPACE}}}{tag}", attributes)


def _serialized(root: Element) -> bytes:
    """With OME as the default namespace, which Bio-Formats expects."""
    namespace = root.tag[1:].partition("}")[0] if root.tag.startswith("{") else _NAMESPACE
    for element in root.iter():
        element.tag = element.tag.removeprefix(f"{{{namespace}}}")
    root.set("xmlns", namespace)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def _color(signed_rgba: str) -> str | None:
    if not re.fullmatch(r"-?\d{1,10}", signed_rgba):
        return None
    return f"{int(signed_rgba) >> 8 & 0xFFFFFF:06X}"
