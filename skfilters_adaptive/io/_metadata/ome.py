"""What OME-XML says about an image, whether it lies in a TIFF or beside a Zarr store."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element

from ..._core.regions import split, whole
from .._model import Pixels, Series, Well
from .units import LENGTHS, SYMBOLS, TIMES, number, step
from .xml import children, printable

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
#: OME's name for each NumPy type that it can hold.
PIXEL_TYPES = {"bool": "bit", "float16": "float", "float32": "float", "float64": "double"}
PIXEL_TYPES |= {name: name for bits in (8, 16, 32) for name in (f"int{bits}", f"uint{bits}")}
#: The attribute of Pixels that has the step along each axis.
STEPS = {"x": "PhysicalSizeX", "y": "PhysicalSizeY", "z": "PhysicalSizeZ", "t": "TimeIncrement"}
_MOST_CHECKED_BYTES = 2**28


def side_picture(name: str | None) -> str | None:
    """What an image is, if Bio-Formats gives that name to a picture that comes with a slide."""
    # "Overview" with a capital is what people call a mosaic of data.
    match = re.fullmatch(r"((?i:label|macro|thumbnail)|overview)(?i: image)?", name or "")
    return match[1].lower() if match else None


def read_wells(root: Element) -> dict[str | None, Well]:
    """By the ID of each image in them. A file of several plates has no one grid."""
    plates, wells = children(root, "Plate"), {}
    for well in children(plates[0], "Well") if len(plates) == 1 else ():
        indices = [well.get(key, "") for key in ("Row", "Column")]
        if all(re.fullmatch(r"[0-9]{1,3}", index) for index in indices):
            row, column = map(int, indices)
            letters = chr(ord("A") + row // 26 - 1) * (row >= 26) + chr(ord("A") + row % 26)
            for image in well.iterfind("{*}WellSample/{*}ImageRef"):
                wells[image.get("ID")] = Well(row, column, f"{letters}{column + 1}")
    return wells


def read_steps(pixels: Element) -> dict[str, tuple[float, str | None]]:
    steps: dict[str, tuple[float, str | None]] = {}
    for axis, name in STEPS.items():
        steps |= step(
            pixels.get(name), pixels.get(f"{name}Unit", "s" if axis == "t" else "µm"), axis
        )
    return steps


def read_channels(pixels: Element) -> dict[str, Any]:
    """The fields of a `Series` that the Channel elements fill."""
    channels = children(pixels, "Channel")
    colours = (number(channel.get("Color")) for channel in channels)
    return {
        "channel_names": tuple(channel.get("Name") or None for channel in channels),
        "channel_colors": tuple(
            None if rgba is None else f"{int(rgba) >> 8 & 0xFFFFFF:06X}" for rgba in colours
        ),
    }


def set_type(pixels: Element, dtype_name: str) -> None:
    kind = PIXEL_TYPES.get(dtype_name, dtype_name)
    if pixels.get("Type") != kind:
        pixels.attrib.pop("SignificantBits", None)
    pixels.set("Type", kind)


def fit_significant_bits(pixels: Element, written: Pixels) -> None:
    """Let the stated bit depth hold what was `written`. Of a large image, it is dropped.

    Nothing is clipped to it, since many files understate it.
    """
    stated, dtype = number(pixels.get("SignificantBits")), written.dtype
    if stated is None or dtype.kind not in "iu" or stated >= 8 * dtype.itemsize:
        return
    if math.prod(written.shape) * dtype.itemsize > _MOST_CHECKED_BYTES:
        del pixels.attrib["SignificantBits"]
        return
    low = high = 0
    for cell in split(whole(written.shape), written.grid):
        values = written[cell]
        low, high = min(low, int(values.min())), max(high, int(values.max()))
    if (needed := max(high, ~low).bit_length() + (low < 0)) > stated:
        pixels.set("SignificantBits", str(needed))


def set_steps(pixels: Element, series: Series, axes: Mapping[str, int]) -> None:
    """`axes` tells which axis of the series each of t, z, y and x is."""
    for letter, axis in axes.items():
        size, unit, name = float(series.scale[axis]), series.units[axis], STEPS[letter]
        if size > 0 and unit in (TIMES if letter == "t" else LENGTHS):
            pixels.attrib |= {name: repr(size), f"{name}Unit": SYMBOLS[str(unit)]}
        elif size > 0 and size != 1 and unit is None and letter != "t":
            pixels.attrib |= {name: repr(size), f"{name}Unit": "pixel"}


def set_channel(channel: Element, name: str | None, colour: str | None) -> None:
    if name:
        channel.set("Name", printable(name))
    if colour:
        channel.set("Color", str(int.from_bytes(bytes.fromhex(f"{colour}FF"), signed=True)))
