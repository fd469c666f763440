"""What a store's attributes say about an image. Real stores bend every rule, so none is assumed."""

from __future__ import annotations

import dataclasses
import re
from typing import Any

from ..._metadata.axes import channel_count, plain_series, spare_letters, with_axes
from ..._metadata.units import number, unit_name
from ..._model import Pixels, Series
from ._json import as_list, as_object, objects
from ._layout import Json
from ._systems import intrinsic_system
from ._tree import Node

#: Our attribute for TIFF's orientation code, which OME-Zarr has no place for.
ORIENTATION = "skfilters_adaptive_orientation"

_AXIS_NAMES = {
    "t": ("t", "time", "timepoint", "frame"),
    "c": ("c", "c^", "ch", "channel", "channels", "band", "bands"),
    "z": ("z", "plane", "slice"),
    "y": ("y", "row", "rows", "height"),
    "x": ("x", "col", "column", "columns", "width"),
    "s": ("s", "rgb", "rgba", "sample", "samples"),
}
_LETTERS = {name: letter for letter, names in _AXIS_NAMES.items() for name in names}


def version_of(group: Node, multiscale: Json) -> str:
    """The declared version, or the likely one."""
    declared = multiscale.get("version") or as_object(group.attributes.get("ome")).get("version")
    likely = "0.5" if group.zarr_format == 3 else "0.4" if "axes" in multiscale else "0.1"
    return str(declared or likely)


def declared_axes(array: Node, multiscale: Json | None, ndim: int) -> list[Json]:
    """An object with a name for each axis, or nothing if the store does not name them all."""
    entry = multiscale or {}
    candidates = (
        entry.get("axes"),
        intrinsic_system(entry).get("axes"),
        (array.array or {}).get("dimension_names"),
        array.attributes.get("_ARRAY_DIMENSIONS"),
        # Versions 0.1 and 0.2 fixed the axes.
        list("tczyx") if multiscale else None,
    )
    axes = next((found for found in candidates if len(as_list(found)) == ndim), [])
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in as_list(axes)]


def named_series(pixels: Pixels, axes: list[Json]) -> Series:
    series = plain_series(pixels)
    letters: list[str | None] = [None] * len(axes)

    def assign(position: int, letter: str | None) -> None:
        if letters[position] is None and letter not in letters:
            letters[position] = letter

    names = [str(axis.get("name")).lower() for axis in axes]
    # Single letters first: beside y and x, "row" and "column" are those of a plate.
    for position, name in sorted(enumerate(names), key=lambda item: len(item[1])):
        assign(position, _LETTERS.get(name))
    for position, axis in reversed(list(enumerate(axes))):
        if axis.get("type") == "channel" and letters[position] == "s" and "c" not in letters:
            letters[position] = "c"
        for letter in {"time": "t", "channel": "c", "space": "xyz"}.get(str(axis.get("type")), ""):
            assign(position, letter)
    if not any(letters):
        return series
    declared = list(letters)
    for position in reversed(range(len(axes))):
        for letter in "xy":
            assign(position, letter)
    spare = spare_letters()
    series = with_axes(series, "".join(letter or next(spare) for letter in letters))
    units = tuple(unit_name(text(axis.get("unit") or axis.get("units"))) for axis in axes)
    return dataclasses.replace(series, units=units, axes_assumed=letters != declared)


def unknown_axis_names(series: Series, axes: list[Json]) -> list[str]:
    """The names that the letters of `series` do not convey."""
    names = [str(axis["name"]) for axis in axes if axis.get("name")]
    return [name for name in names if name.lower() not in (*_LETTERS, *series.axes)]


def placement(steps: list[Json], ndim: int) -> tuple[list[float], list[float]]:
    """The scale and origin that `steps` amount to. ValueError if one is not understood."""
    scale, origin = [1.0] * ndim, [0.0] * ndim
    for step in steps:
        kind = str(step.get("type"))
        if kind == "identity":
            continue
        values = [number(value) for value in as_list(step.get(kind))]
        if kind not in ("scale", "translation") or len(values) != ndim:
            raise ValueError(f"a {kind} transformation does not fit the {ndim} axes")
        for axis, value in enumerate(values):
            if kind == "scale":
                scale[axis] *= value or 0.0
                origin[axis] *= value or 1.0
            else:
                origin[axis] += value or 0.0
    return scale, origin


def with_placement(series: Series, steps: list[Json]) -> Series:
    scale, origin = placement(steps, len(series.axes))
    # A scale of 0 stands for "unknown".
    return dataclasses.replace(
        series,
        scale=tuple(step or 1.0 for step in scale),
        units=tuple(unit if step else None for unit, step in zip(series.units, scale, strict=True)),
        origin=tuple(origin),
    )


def with_display(series: Series, group: Node) -> Series:
    code = as_object(group.attributes.get(ORIENTATION)).get("tiff_code")
    if isinstance(code, int) and 1 <= code <= 8:
        series = dataclasses.replace(series, orientation=code)
    channels = objects(as_object(group.ome.get("omero")).get("channels"))
    if channels and all(channel.get("inverted") is True for channel in channels):
        series = dataclasses.replace(series, photometric="miniswhite")
    count = channel_count(series)
    # Several channels and no axis for them describe something else; a header's count may be vast.
    if count > 1000 * len(channels) or ("c" not in series.axes and len(channels) > 1):
        return series
    channels = (channels + [{}] * count)[:count]
    return dataclasses.replace(
        series,
        channel_names=tuple(text(channel.get("label")) for channel in channels),
        channel_colors=tuple(_color(channel.get("color")) for channel in channels),
        channel_windows=tuple(_window(as_object(channel.get("window"))) for channel in channels),
    )


def text(value: Any) -> str | None:
    return None if value in (None, "") else str(value)


def _color(value: Any) -> str | None:
    match = re.fullmatch(r"#?([0-9A-F]{6})(?:[0-9A-F]{2})?", str(value).upper())
    return match[1] if match else None


def _window(window: Json) -> tuple[float, float] | None:
    start, end = number(window.get("start")), number(window.get("end"))
    return None if start is None or end is None else (start, end)
