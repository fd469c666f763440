"""Slides and other makers' dialects. tifffile knows which page is what."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

import tifffile

from ..._errors import damaged
from ..._metadata.units import step
from ..._metadata.xml import children, parse_xml, refuse_entities
from ._contents import UNNAMED, Contents, Found
from ._file import File
from ._page import Page
from ._stack import Stack

_SLIDES = {
    "svs": "Aperio SVS",
    "scn": "Leica SCN",
    "qpi": "Akoya QPTIFF",
    "ndpi": "Hamamatsu NDPI",
    "bif": "Ventana BIF",
    "avs": "Argos AVS",
    "philips": "Philips TIFF",
}
_DIALECTS = _SLIDES | {
    "lsm": "Zeiss LSM",
    "fluoview": "Olympus FluoView TIFF",
    "stk": "MetaMorph STK",
    "sis": "Olympus SIS TIFF",
}
_SIDE_PICTURES = ("label", "macro", "thumbnail", "overview", "map", "probability")


def vendor_of(file: File) -> str | None:
    return next((name for name in _DIALECTS if getattr(file.tiff, f"is_{name}", False)), None)


def read_vendor(file: File, vendor: str) -> Contents:
    refuse_entities(file.description, file.location)
    # These two let their offsets overflow, and tifffile mends them.
    if vendor not in ("lsm", "ndpi"):
        file.count_pages()
    contents = Contents(description=_DIALECTS[vendor], images=[])
    overviews = _leica_overviews(file) if vendor == "scn" else ()
    for series in file.tiff.series:
        name = "macro" if series.name in overviews else series.name.lower()
        name = name if vendor in _SLIDES else ""
        if name in _SIDE_PICTURES or (series.keyframe.is_reduced and contents.images):
            contents.left_out.append(name if name in _SIDE_PICTURES else "thumbnail")
            continue
        levels = [_stack(file, level) for level in series.levels]
        axes = re.sub("[iq]", UNNAMED, series.axes.lower()[: len(levels[0].counts)])
        found = Found.of(levels, axes, None if name == "baseline" else series.name)
        if vendor in _DESCRIBERS:
            _DESCRIBERS[vendor](file, found)
        found.native.note("none", f"the rest of the {_DIALECTS[vendor]} metadata")
        contents.images.append(found)
    return contents


def _stack(file: File, series: tifffile.TiffPageSeries) -> Stack:
    counts = tuple(series.shape)
    total = series.size // series.keyframe.size
    while counts and (math.prod(counts) > total or counts[-1] == 1):
        counts = counts[:-1]
    if series.is_truncated:
        return Stack.of_run(Page(file.source, series.keyframe, "page 0"), counts)
    frames = [frame for frame in series.pages if frame is not None]
    if not len(frames) == total == math.prod(counts):
        raise damaged(file.location, f"it has {len(frames)} pages for the shape {series.shape}")
    pages = [Page(file.source, frame, f"page {frame.index}") for frame in frames]
    return Stack(counts, pages.__getitem__, has_lookup_table=True)


def _describe_aperio(file: File, found: Found) -> None:
    if size := re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", file.description):
        for axis in "yx":
            found.steps |= step(size[1], "micrometer", axis)


def _describe_zeiss(file: File, found: Found) -> None:
    metadata = file.tiff.lsm_metadata or {}
    for axis in "zyx":
        found.steps |= step(1e6 * metadata.get(f"VoxelSize{axis.upper()}", 0), "micrometer", axis)
    found.steps |= step(metadata.get("TimeIntervall"), "second", "t")
    if "c" not in found.axes:
        found.axes = found.axes.replace("s", "c")
    channels = metadata.get("ChannelColors") or {}
    found.details["channel_names"] = tuple(channels.get("ColorNames", ()))
    found.details["channel_colors"] = tuple(
        bytes(colour[:3]).hex().upper() for colour in channels.get("Colors", ())
    )


def _describe_metamorph(file: File, found: Found) -> None:
    metadata = file.tiff.stk_metadata or {}
    if metadata.get("SpatialCalibration"):
        unit = metadata.get("CalibrationUnits")
        for axis in "yx":
            found.steps |= step(metadata.get(f"{axis.upper()}Calibration"), unit, axis)
        found.steps |= step(next(iter(metadata.get("ZDistance", ())), None), unit, "z")


def _describe_fluoview(file: File, found: Found) -> None:
    for name, _, _, size, unit in (file.tiff.fluoview_metadata or {}).get("Dimensions", ()):
        if unit and name.lower() in ("x", "y", "z", "t", "time"):
            found.steps |= step(size, unit, name[0].lower())


def _describe_akoya(file: File, found: Found) -> None:
    stack = found.levels[0]
    if not found.axes.startswith("c"):
        return
    names, colours = [], []
    for index in range(stack.counts[0]):
        frame = file.page(index).header
        root = parse_xml(frame.description, file.location)
        names.append(root.findtext("Biomarker") or root.findtext("Name"))
        rgb = re.findall(r"\d+", root.findtext("Color") or "")
        colours.append(bytes(map(int, rgb)).hex().upper() if len(rgb) == 3 else None)
    found.details |= {"channel_names": tuple(names), "channel_colors": tuple(colours)}


def _leica_overviews(file: File) -> list[str | None]:
    """The names of the images that show the whole glass."""
    return [
        image.get("name")
        for collection in children(parse_xml(file.description, file.location), "collection")
        for image in children(collection, "image")
        for view in children(image, "view")
        if all(view.get(size) == collection.get(size) for size in ("sizeX", "sizeY"))
        and len(children(collection, "image")) > 1
    ]


_DESCRIBERS: dict[str, Callable[[File, Found], None]] = {
    "svs": _describe_aperio,
    "lsm": _describe_zeiss,
    "stk": _describe_metamorph,
    "qpi": _describe_akoya,
    "fluoview": _describe_fluoview,
}
