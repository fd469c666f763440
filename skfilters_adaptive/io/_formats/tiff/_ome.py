"""Read OME-TIFF: XML that places each plane in a page of this file or of its neighbours."""

from __future__ import annotations

import bisect
import itertools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ..._errors import damaged
from ..._metadata.history import HISTORY, as_history, from_json
from ..._metadata.limits import check_shape
from ..._metadata.ome import NAMESPACE, read_channels, read_steps, read_wells, side_picture
from ..._metadata.units import convert_length, number, unit_name
from ..._metadata.xml import children, local_name
from ._contents import Contents, Found
from ._file import File
from ._notes import IMAGE, apply_notes, is_current
from ._ome_set import Members
from ._page import Page
from ._stack import Stack

#: tifffile's letters for the axes that OME folds into z, t or c.
_FOLDED_AXES = {"angle": "a", "phase": "p", "tile": "r", "lifetime": "h", "lambda": "e"}
#: Elements that say nothing beyond what a `Series` holds.
_UNDERSTOOD = {"OME", "Image", "Pixels", "Channel", "TiffData", "UUID", "LightPath"}
_UNDERSTOOD |= {"AnnotationRef", "StructuredAnnotations", "MetadataOnly"}


def is_ome(text: str) -> bool:
    return text.lstrip("\ufeff \r\n\t").startswith("<") and bool(
        re.search(r"<(\w+:)?OME[\s>]", text)
    )


def read_ome(location: str, file: File | None) -> Contents | None:
    """Read the set that `file` is part of, or that the companion at `location` describes.

    None if the XML places no planes.
    """
    members = Members(location, file)
    contents = Contents(description="OME-TIFF", images=[])
    annotations = {
        annotation.get("ID"): annotation
        for annotation in members.root.iterfind("{*}StructuredAnnotations/*")
    }
    wells = read_wells(members.root)
    for index, image in enumerate(children(members.root, "Image")):
        pixels = image.find("{*}Pixels")
        if pixels is None or not children(pixels, "TiffData"):
            contents.notices.append(f"Image {index} of the OME-XML has no pixels, and is left out.")
            continue
        if contents.images and (side := side_picture(image.get("Name"))):
            contents.left_out.append(side)
            continue
        references = image.findall(".//{*}AnnotationRef")
        own = [annotations[ref.get("ID")] for ref in references if ref.get("ID") in annotations]
        found = _find(members, pixels, own)
        found.name = image.get("Name") or None
        _describe(found, pixels, own)
        found.details["well"] = wells.get(image.get("ID"))
        found.native.ome = (members.text, index)
        found.native.has_our_schema = all(
            element.tag.startswith(f"{{{NAMESPACE}}}") for element in (members.root, image, pixels)
        )
        contents.images.append(found)
    if not contents.images:
        return None
    spare = len(file.chain.offsets) - members.pages_used if file and members.pages_used else 0
    if spare and not contents.left_out:
        contents.notices.append(f"The last {spare} pages are not in the OME-XML, and are left out.")
    for found, name in itertools.product(contents.images, _other_metadata(members.root)):
        found.native.note("ome", f"OME {name}")
    contents.history = as_history(_our_note(list(annotations.values()), HISTORY))
    contents.companions = tuple(other for other in members.used if other != location)
    return contents


def _find(members: Members, pixels: Element, annotations: list[Element]) -> Found:
    order = pixels.attrib["DimensionOrder"].lower()[:1:-1]
    sizes = {axis: int(pixels.attrib[f"Size{axis.upper()}"]) for axis in order + "yx"}
    check_shape(members.location, tuple(sizes.values()))
    placements = children(pixels, "TiffData")
    sample = members.file(members.locate(placements[0])).page(int(placements[0].get("IFD", 0)))
    samples = sample.shape[0] * sample.shape[4]
    # SizeC counts the samples of an RGB plane, though some programs count the plane once.
    if sizes["c"] % samples == 0:
        sizes["c"] //= samples
    if sample.shape[1:4] != (1, sizes["y"], sizes["x"]):
        raise damaged(
            members.location,
            f"its OME-XML declares planes of {sizes['y']} × {sizes['x']} pixels, "
            f"but {sample.name} has {sample.shape[2]} × {sample.shape[3]}",
        )
    counts = {axis: sizes[axis] for axis in order}
    page = _place_planes(members, placements, counts, samples)
    axes, lengths, owners = zip(*_unfold(counts, annotations), strict=True)
    stack = Stack(lengths, page, has_lookup_table=counts["c"] > 1 or _brightens(sample.colormap))
    found = Found.of([stack, *stack.below(members.file)], "".join(axes))
    found.native.folded_into = {
        axis: owners[pick]
        for axis, pick in enumerate(found.picks)
        if pick is not None and pick < len(axes) and axes[pick] != owners[pick]
    }
    return found


def _place_planes(
    members: Members, placements: list[Element], counts: dict[str, int], samples: int
) -> Callable[[int], Page]:
    """Make sure that every plane has a page, and give the function that finds it."""
    shape, total = tuple(counts.values()), math.prod(counts.values())
    runs = {}
    for planes in placements:
        location, first_page = members.locate(planes), int(planes.get("IFD", 0))
        position = {axis: int(planes.get(f"First{axis.upper()}", 0)) for axis in counts}
        if position["c"] >= counts["c"] and position["c"] % samples == 0:
            position["c"] //= samples
        if not all(0 <= position[axis] < counts[axis] for axis in counts) or first_page < 0:
            raise damaged(members.location, f"its OME-XML places a plane outside, at {position}")
        start = int(np.ravel_multi_index(tuple(position.values()), shape))
        count = int(planes.get("PlaneCount", planes.get("NumPlanes", int("IFD" in planes.attrib))))
        count = min(count or members.file(location).count_pages(), total - start)
        if location == members.location:
            members.file(location).require_pages(first_page + count)
            members.pages_used = max(members.pages_used, first_page + count)
        runs[start] = (count, location, first_page)
    starts, covered = [], 0
    for start in sorted(runs):
        if start <= covered < start + runs[start][0]:
            starts.append(start)
            covered = start + runs[start][0]
    if covered < total:
        where = ", ".join(map("{}={}".format, counts, np.unravel_index(covered, shape)))
        raise damaged(members.location, f"its OME-XML gives no pixels for the plane {where}")

    def page(index: int) -> Page:
        start = starts[bisect.bisect_right(starts, index) - 1]
        _, location, first_page = runs[start]
        return members.file(location).page(first_page + index - start)

    return page


def _unfold(counts: dict[str, int], annotations: list[Element]) -> Iterator[tuple[str, int, str]]:
    """Split off the axes, such as lifetime, that "modulo" annotations fold into z, t or c.

    Gives the letter and length of each axis, and the axis of OME's that holds it.
    """
    notes = _our_note(annotations, IMAGE)
    # Release 0.1 kept the annotation in a file whose axes it had already unfolded.
    noted = dict(zip(notes["axes"], notes["shape"], strict=True)) if is_current(notes) else {}
    for axis, length in counts.items():
        path = f".//{{*}}ModuloAlong{axis.upper()}"
        fold = next((fold for note in annotations for fold in note.iterfind(path)), None)
        inner = 1 if fold is None else len(children(fold, "Label"))
        if fold is not None and not inner:
            extent = float(fold.attrib["End"]) - float(fold.attrib["Start"])
            inner = round(extent / float(fold.get("Step", 1))) + 1
        if fold is None or inner < 2 or length % inner or noted.get(axis) == length:
            yield axis, length, axis
        else:
            yield axis, length // inner, axis
            yield _FOLDED_AXES.get(fold.get("Type", ""), "q"), inner, axis


def _brightens(colormap: np.ndarray | None) -> bool:
    """Bio-Formats stores a channel's colour as a palette that only grows brighter."""
    return colormap is not None and bool((np.diff(colormap.astype(int)) >= 0).all())


def _describe(found: Found, pixels: Element, annotations: list[Element]) -> None:
    corner = pixels.find("{*}Plane[@TheZ='0'][@TheT='0'][@TheC='0']")
    found.steps |= read_steps(pixels)
    for axis in "zyx":
        position = f"Position{axis.upper()}"
        if corner is not None and (start := number(corner.get(position))):
            unit = found.steps.get(axis, (1.0, None))[1]
            given = unit_name(corner.get(f"{position}Unit")) or unit
            found.origin[axis] = convert_length(start, given, unit) or 0.0
    # The XML has the last word, since other programs edit it and not our notes.
    steps = found.steps
    apply_notes(found, _our_note(annotations, IMAGE))
    found.steps |= steps
    found.details |= read_channels(pixels)


def _our_note(annotations: list[Element], name: str) -> Any:
    notes = [note for note in annotations if note.get("Namespace") == name]
    return from_json(notes[-1].findtext("{*}Value")) if notes else None


def _other_metadata(root: Element) -> list[str]:
    names = set()
    for path in ("*", "{*}Image/*", ".//{*}Pixels/*"):
        names |= {local_name(element) for element in root.iterfind(path)} - _UNDERSTOOD
    planes = root.findall(".//{*}Plane")
    # One plane for each image may only give the origin.
    if len(planes) <= len(children(root, "Image")) and all(
        key.startswith(("The", "Position")) for plane in planes for key in plane.attrib
    ):
        names.discard("Plane")
    annotations = root.iterfind("{*}StructuredAnnotations/*")
    if any(note.get("Namespace") not in (HISTORY, IMAGE) for note in annotations):
        names.add("annotations")
    plain = {"ID", "Name", "Color", "SamplesPerPixel"}
    if any(channel.attrib.keys() - plain for channel in root.iterfind(".//{*}Channel")):
        names.add("channel settings")
    return sorted(name for name in names if not name.endswith("Ref"))
