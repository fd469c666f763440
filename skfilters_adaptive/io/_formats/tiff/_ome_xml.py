"""Write OME-XML: from the image model, and around that, whatever else an OME source said."""

from __future__ import annotations

import json
import math
import uuid
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ...._version import __version__
from ..._errors import ImageFileError
from ..._metadata.axes import channels_of
from ..._metadata.history import HISTORY
from ..._metadata.ome import (
    NAMESPACE,
    PIXEL_TYPES,
    fit_significant_bits,
    set_channel,
    set_steps,
    set_type,
)
from ..._metadata.units import LENGTHS, SYMBOLS, TIMES
from ..._metadata.xml import children, local_name, parse_xml, printable
from ..._model import Record, Series
from .._spool import Spool
from .._tiling import Tiling
from ._notes import IMAGE, image_notes, valid_native

#: Which axes of the image each of OME's z, t and c holds, the slowest first.
OmeAxes = dict[str, list[int]]

_REMEDY = "Write a plain .tif or a .zarr instead"


def ome_dtype(dtype: np.dtype, destination: str) -> np.dtype:
    """The type in which OME-TIFF holds every value of `dtype`."""
    if dtype == np.float16:
        return np.dtype(np.float32)
    if dtype.name not in PIXEL_TYPES:
        raise ImageFileError(
            f"{destination}: OME-TIFF cannot hold {dtype}. {_REMEDY}, or choose a --dtype."
        )
    return dtype


def ome_axes(series: Series, tiling: Tiling, is_carried: bool, destination: str) -> OmeAxes:
    """If the source's XML `is_carried`, its "modulo" annotations fold axes as they did there."""
    counted = [axis for axis in tiling.order[:-3] if axis is not None and series.axes[axis] != "s"]
    if is_carried and series.native.folded_into:
        folded: OmeAxes = {}
        for axis in counted:
            letter = series.native.folded_into.get(axis, series.axes[axis])
            folded.setdefault(letter, []).append(axis)
        return {letter: [] for letter in "tzc" if letter not in folded} | folded
    free = [letter for letter in "tzc" if letter not in series.axes]
    unknown = [i for i in counted if series.axes[i] not in "tzc" and series.pixels.shape[i] > 1]
    if len(unknown) > len(free):
        raise ImageFileError(
            f"{destination}: OME-TIFF has only t, c and z beside the plane, and cannot hold the "
            f"axes {series.axes!r}. {_REMEDY}."
        )
    # Unknown axes become z if there is one of them, and t before z if there are more.
    stand_ins = sorted(sorted(free, key="ztc".index)[: len(unknown)], key="tcz".index)
    letters = dict(enumerate(series.axes)) | dict(zip(unknown, stand_ins, strict=True))
    present = {letters[axis]: [axis] for axis in counted if letters[axis] in "tzc"}
    return {letter: [] for letter in "tzc" if letter not in present} | present


def ome_notices(series: Series, tiling: Tiling, axes: OmeAxes, is_carried: bool) -> Iterator[str]:
    for letter, held in axes.items():
        if held and series.axes[held[0]] != letter and not is_carried:
            yield f"OME-TIFF has no axis {series.axes[held[0]]!r}, so it is stored as {letter}."
    stored = "".join(series.axes[axis] for axis in tiling.order if axis is not None)
    if stored != series.axes:
        yield f"OME-TIFF cannot keep the axis order {series.axes}, so it is stored as {stored}."
    for letter, axis in _spaced_axes(series, axes).items():
        unit = series.units[axis]
        if unit is not None and unit not in (TIMES if letter == "t" else LENGTHS):
            yield f"OME-XML has no unit {unit!r} for {letter}, so viewers will not show it."


def carries_source(images: Sequence[Series]) -> bool:
    """Whether the source's own OME-XML still describes these images."""
    return all(valid_native(image).has_our_schema for image in images)


def ome_xml(
    images: Sequence[tuple[Series, Spool]], history: Sequence[Record], destination: str
) -> bytes:
    every = [series for series, _ in images]
    is_carried = carries_source(every)
    root, elements = _skeleton(every, destination)
    root.attrib = {
        "xmlns": NAMESPACE,
        "Creator": f"skfilters-adaptive {__version__}",
        "UUID": uuid.uuid4().urn,
    }
    annotations = root.find("StructuredAnnotations")
    if annotations is None:
        annotations = Element("StructuredAnnotations")
        root.insert(list(root).index(elements[-1]) + 1, annotations)
    record = _annotate(annotations, HISTORY, [dict(record) for record in history])
    first_page = 0
    for image, (series, spool) in zip(elements, images, strict=True):
        tiling, pixels = spool.tiling, image.findall("Pixels")[0]
        if series.name:
            image.set("Name", printable(series.name))
        axes = ome_axes(series, tiling, is_carried, destination)
        first_page += _fill_pixels(pixels, series, tiling, axes, spool.codec.dtype, first_page)
        fit_significant_bits(pixels, spool)
        notes = _annotate(annotations, IMAGE, image_notes(series))
        for reference in (record, notes):
            SubElement(image, "AnnotationRef", ID=reference)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode").encode()


def _skeleton(images: Sequence[Series], destination: str) -> tuple[Element, list[Element]]:
    """A document with an Image element for each image, and no other."""
    if not carries_source(images):
        root = Element("OME")
        elements = [SubElement(root, "Image", ID=f"Image:{i}") for i in range(len(images))]
        for index, element in enumerate(elements):
            SubElement(element, "Pixels", ID=f"Pixels:{index}")
        return root, elements
    root = parse_xml(images[0].native.ome[0], destination)
    for element in root.iter():
        element.tag = element.tag.removeprefix(f"{{{NAMESPACE}}}")
    every = children(root, "Image")
    elements = [every[image.native.ome[1]] for image in images]
    ours = [note for note in root.iter() if note.get("Namespace") in (HISTORY, IMAGE)]
    gone = {element.get("ID") for element in (*(set(every) - set(elements)), *ours)}
    for parent in list(root.iter()):
        parent[:] = [
            child
            for child in parent
            if child.get("ID", "") not in gone
            and local_name(child) not in ("TiffData", "MetadataOnly")
        ]
    return root, elements


def _fill_pixels(
    pixels: Element,
    series: Series,
    tiling: Tiling,
    axes: OmeAxes,
    dtype: np.dtype,
    first_page: int,
) -> int:
    """Describe the image, and return the number of its pages."""
    shape, stored = series.pixels.shape, tiling.stored(series.pixels.shape)
    sizes = {letter: math.prod(shape[axis] for axis in held) for letter, held in axes.items()}
    samples = stored[-4 if tiling.is_planar else -1]
    set_type(pixels, dtype.name)
    pixels.attrib |= {
        "DimensionOrder": "XY" + "".join(reversed(axes)).upper(),
        "BigEndian": "false",
        "Interleaved": str(stored[-1] > 1).lower(),
        "SizeX": str(stored[-2]),
        "SizeY": str(stored[-3]),
        "SizeZ": str(sizes["z"]),
        "SizeT": str(sizes["t"]),
        "SizeC": str(sizes["c"] * samples),
    }
    set_steps(pixels, series, _spaced_axes(series, axes))
    channels = pixels.findall("Channel")
    if len(channels) != sizes["c"]:
        prefix = pixels.get("ID", "").replace("Pixels", "Channel")
        channels = [Element("Channel", ID=f"{prefix}:{index}") for index in range(sizes["c"])]
    for channel in channels:
        channel.set("SamplesPerPixel", str(samples))
    for channel, (name, colour, _) in zip(channels, channels_of(series), strict=False):
        set_channel(channel, name, colour)
    planes = pixels.findall("Plane")
    if not planes and (position := _position(series, axes)):
        planes = [Element("Plane", {"TheZ": "0", "TheT": "0", "TheC": "0", **position})]
    count = math.prod(sizes.values())
    pixels[:] = [
        *channels,
        Element("TiffData", IFD=str(first_page), PlaneCount=str(count)),
        *planes,
    ]
    return count


def _position(series: Series, axes: OmeAxes) -> dict[str, str]:
    """The attributes that place the first plane."""
    position: dict[str, str] = {}
    for letter, axis in _spaced_axes(series, axes).items():
        unit, start, name = series.units[axis], series.origin[axis], f"Position{letter.upper()}"
        if start and letter != "t":
            symbol = SYMBOLS[unit] if unit in LENGTHS else "pixel"
            position |= {name: repr(float(start)), f"{name}Unit": symbol}
    return position


def _spaced_axes(series: Series, axes: OmeAxes) -> dict[str, int]:
    plane = {letter: series.axes.index(letter) for letter in "yx" if letter in series.axes}
    return {letter: held[0] for letter, held in axes.items() if held and letter != "c"} | plane


def _annotate(annotations: Element, name: str, value: Any) -> str:
    identity = f"Annotation:{name}:{len(annotations)}"
    note = SubElement(annotations, "CommentAnnotation", ID=identity, Namespace=name)
    SubElement(note, "Value").text = json.dumps(value)
    return identity
