"""The OME-XML that bioformats2raw keeps beside the series of a store."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
from collections.abc import Mapping, Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ..._errors import ImageFileError
from ..._metadata.axes import channel_count, channels_of
from ..._metadata.ome import (
    NAMESPACE,
    PIXEL_TYPES,
    STEPS,
    fit_significant_bits,
    read_channels,
    read_steps,
    set_channel,
    set_steps,
    set_type,
)
from ..._metadata.xml import decode_xml, parse_xml, printable, refuse_entities
from ..._model import Pixels, Series
from ._arranged import Arrangement

XML_KEY = "OME/METADATA.ome.xml"


def parse(data: bytes, name: str) -> Element | None:
    """The root element, or None if the XML is damaged: the pixels do not depend on it."""
    text = decode_xml(data)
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
    steps = read_steps(pixels)
    scale, units = list(series.scale), list(series.units)
    for axis, letter in enumerate(series.axes):
        if shrunk and letter in steps:
            scale[axis], units[axis] = steps[letter][0] * shrunk[axis], steps[letter][1]
    series = dataclasses.replace(series, scale=tuple(scale), units=tuple(units))
    channels = read_channels(pixels)
    if series.channel_names or len(channels["channel_names"]) != channel_count(series):
        return series
    return dataclasses.replace(series, **channels)


def revised(root: Element, kept: Mapping[int, tuple[Series, Pixels]]) -> bytes:
    """The XML with only the images `kept`, by number, at the size and type they now have."""
    root = copy.deepcopy(root)
    for number, image in enumerate(images_of(root)):
        if number not in kept:
            root.remove(image)
        elif (pixels := image.find("{*}Pixels")) is not None:
            _revise(pixels, *kept[number])
    return _serialized(root)


def new(images: Sequence[tuple[Series, Arrangement, np.dtype]]) -> bytes | None:
    """XML for images that had none, or None if OME-XML lacks one of the types."""
    root = Element("OME")
    for number, (series, arrangement, dtype) in enumerate(images):
        if dtype.name not in PIXEL_TYPES:
            return None
        name = printable(series.name or str(number))
        image = SubElement(root, "Image", ID=f"Image:{number}", Name=name)
        pixels = SubElement(image, "Pixels", ID=f"Pixels:{number}", DimensionOrder="XYZCT")
        sizes = dict(zip(arrangement.axes, arrangement.lengths(series.pixels.shape), strict=True))
        pixels.attrib |= {f"Size{letter.upper()}": str(sizes.get(letter, 1)) for letter in "xyzct"}
        set_type(pixels, dtype.name)
        sources = zip(
            arrangement.axes, arrangement.pick(range(len(series.axes)), None), strict=True
        )
        set_steps(pixels, series, {a: n for a, n in sources if a != "c" and n is not None})
        described = channels_of(series)
        for index in range(sizes.get("c", 1)):
            channel = SubElement(
                pixels, "Channel", ID=f"Channel:{number}:{index}", SamplesPerPixel="1"
            )
            if len(described) == sizes.get("c", 1):
                set_channel(channel, *described[index][:2])
        SubElement(pixels, "MetadataOnly")
    return _serialized(root)


def _revise(pixels: Element, series: Series, written: Pixels) -> None:
    if written.dtype != series.pixels.dtype:
        set_type(pixels, written.dtype.name)
    fit_significant_bits(pixels, written)
    for letter, length in zip(series.axes, series.pixels.shape, strict=True):
        with contextlib.suppress(KeyError, ValueError):
            step, size = STEPS[letter], f"Size{letter.upper()}"
            shrunk = round(int(pixels.attrib[size]) / length)
            pixels.set(size, str(length))
            if shrunk > 1:
                pixels.set(step, repr(float(pixels.attrib[step]) * shrunk))


def _serialized(root: Element) -> bytes:
    """With OME as the default namespace, which Bio-Formats expects."""
    namespace = root.tag[1:].partition("}")[0] if root.tag.startswith("{") else NAMESPACE
    for element in root.iter():
        element.tag = element.tag.removeprefix(f"{{{namespace}}}")
    root.set("xmlns", namespace)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)
