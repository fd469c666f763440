"""The attributes of OME-Zarr 0.4 and 0.5."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._core.regions import Shape
from ._json import as_object, objects
from ._layout import Json
from ._tree import Node

_AXIS_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_OME_KEYS = (
    *("bioformats2raw.layout", "image-label", "labels", "multiscales"),
    *("omero", "plate", "series", "well"),
)


def axes_metadata(axes: str, units: Sequence[str | None]) -> list[Json]:
    return [
        {"name": letter}
        | ({"type": _AXIS_TYPES[letter]} if letter in _AXIS_TYPES else {})
        | ({"unit": unit} if unit and letter != "c" else {})
        for letter, unit in zip(axes, units, strict=True)
    ]


def datasets_metadata(
    paths: Sequence[str], factors: Sequence[Shape], scale: Sequence[float], origin: Sequence[float]
) -> list[Json]:
    """A pixel of a lower level is a block's mean, so it lies at the centre of that block."""
    totals = np.cumprod(factors, axis=0)
    is_shifted = len(paths) > 1 or any(origin)
    return [
        {
            "path": path,
            "coordinateTransformations": [
                {"type": "scale", "scale": (total * np.array(scale, float)).tolist()},
                {"type": "translation", "translation": (origin + (total - 1) / 2 * scale).tolist()},
            ][: 1 + is_shifted],
        }
        for path, total in zip(paths, totals, strict=True)
    ]


def channel_metadata(
    name: str | None, color: str | None, window: tuple[float, float] | None, dtype: np.dtype
) -> Json:
    start, end = window or full_range(dtype)
    lowest, highest = (start, end) if dtype.kind == "f" else full_range(dtype)
    limits = {"min": min(lowest, start), "max": max(highest, end), "start": start, "end": end}
    return ({"label": name} if name else {}) | {
        "color": color or "FFFFFF",
        "active": True,
        "window": {key: float(value) for key, value in limits.items()},
    }


def full_range(dtype: np.dtype) -> tuple[float, float]:
    return (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 1)


def group_in_format(node: Node, zarr_format: int) -> Node:
    """The group with its OME attributes where version 0.5 (format 3) or 0.4 has them."""
    nested = as_object(node.attributes.get("ome"))
    ome = {key: value for key, value in node.attributes.items() if key in _OME_KEYS} | nested
    others = {key: value for key, value in node.attributes.items() if key not in (*ome, "ome")}
    ome.pop("version", None)

    def stamped(item: Json) -> Json:
        unversioned = {key: value for key, value in item.items() if key != "version"}
        return unversioned | ({"version": "0.4"} if zarr_format == 2 else {})

    if "multiscales" in ome:
        ome["multiscales"] = [stamped(_with_text_paths(e)) for e in objects(ome["multiscales"])]
    for key in ("image-label", "plate", "well"):
        if key in ome:
            ome[key] = stamped(as_object(ome[key]))
    if "bioformats2raw.layout" in ome:
        ome["bioformats2raw.layout"] = 3
    if ome and zarr_format == 3:
        ome = {"ome": {"version": "0.5", **ome}}
    return Node(node.path, zarr_format, ome | others)


def _with_text_paths(multiscale: Json) -> Json:
    """Some writers give the path of a level as a number."""
    datasets = objects(multiscale.get("datasets"))
    return multiscale | {"datasets": [each | {"path": str(each.get("path"))} for each in datasets]}


def with_ome(node: Node, changes: Json) -> Node:
    """The group with some OME attributes replaced, wherever it keeps them."""
    if isinstance(node.attributes.get("ome"), dict):
        nested = node.attributes["ome"] | changes
        changes = {key: changes[key] for key in changes if key in node.attributes} | {"ome": nested}
    return Node(node.path, node.zarr_format, node.attributes | changes)
