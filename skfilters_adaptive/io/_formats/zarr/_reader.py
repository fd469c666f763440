"""Open a Zarr store as a dataset."""

from __future__ import annotations

import dataclasses
import math
import os
import posixpath
from collections.abc import Iterable
from xml.etree.ElementTree import Element

from ..._errors import ImageFileError, check_choice
from ..._metadata.history import HISTORY, as_history
from ..._metadata.ome import side_picture
from ..._model import Dataset, Series
from ..._notices import left_out_notice
from ..._storage.location import is_url, join, open_binary, parent_of
from . import _ngff_read as ngff
from . import _ome_xml, _xarray
from ._array import ZarrPixels
from ._codecs import check_codecs
from ._json import objects
from ._layout import Json, parse_layout
from ._search import ANNOTATIONS, Found, find_images, wells_of
from ._source import Level, SourceImage, SourceStore
from ._store import Folder, Remote, Zip, key_of
from ._systems import common_steps, has_other_systems, level_steps
from ._tree import Node, Tree

#: The attributes that other formats carry too, or that describe only this store's structure.
_CARRIED = (
    *(HISTORY, ngff.ORIENTATION, "_creator", "bioformats2raw.layout"),
    *(_xarray.DIMENSIONS, _xarray.FILL, _xarray.UNSIGNED),
    *("multiscales", "ome", "omero", "version", "well"),
)
_ABSENT_OR_FORBIDDEN = (
    "The server answers 'forbidden' for files that are absent, so a chunk or an image that may not "
    "be read cannot be told apart from one that is not stored. Such a chunk is taken as blank. "
    "Permission to list the bucket removes the doubt."
)


def read(location: str, series: int | None, level: int) -> Dataset:
    tree = _open_store(location)
    root = tree.find_root()
    if root is None:
        raise ImageFileError(
            f"{location}: this is not a Zarr store, or an unfinished one: it has no zarr.json, "
            ".zarray or .zgroup. Name a store's own folder, or an image file."
        )
    everything, has_parameters = find_images(tree, root)
    if not everything:
        raise ImageFileError(f"{location}: the store holds no array of numbers.")
    notices = [_ABSENT_OR_FORBIDDEN] if tree.store.hides_absence else []
    xml_bytes = _read_xml(tree, root)
    xml = _ome_xml.parse(xml_bytes, tree.store.name(_ome_xml.XML_KEY)) if xml_bytes else None
    if xml_bytes and xml is None:
        notices.append("The OME-XML of the store is damaged, and is ignored.")
    elements = _ome_xml.images_of(xml) if xml is not None else []
    described = dict(enumerate(elements)) if len(elements) == len(everything) else {}
    names = [_name(image, root, described.get(number)) for number, image in enumerate(everything)]
    numbers = _select(location, root, names, series, notices)
    wells = wells_of(root)
    images = tuple(
        dataclasses.replace(
            _read_image(tree, everything[number], number, level, described.get(number), notices),
            name=names[number],
            well=wells.get(posixpath.dirname(everything[number].node.path)),
        )
        for number in numbers
    )

    is_picked = series is not None and len(everything) > 1
    top = everything[numbers[0]].node if is_picked else root
    others = [everything[number] for number in sorted({*range(len(everything))} - {*numbers})]
    folders = _folders_above([path for image in images for path in image.native.found.paths], top)
    arrays = {path for image in everything for path in image.paths}
    skipped = {*folders, *arrays, *(image.node.path for image in others)}
    source = SourceStore(
        tree=tree,
        root=top,
        is_picked=is_picked,
        is_consolidated=top.array is None and bool(tree.consolidated_paths),
        groups=tuple(node for path in folders if (node := tree.node(path))),
        extras={
            path: is_folder
            for folder in folders
            for path, is_folder in tree.entries(folder).items()
            if path not in skipped
        },
        left_out=() if is_picked else tuple(image.node.path for image in others),
        xml=None if is_picked or not described else xml,
        xml_bytes=None if is_picked else xml_bytes,
    )
    has_systems = any(has_other_systems(image.multiscale or {}) for image in everything)
    return Dataset(
        location=location,
        format="zarr",
        description=_describe(tree, root, images[0].native),
        series=images,
        ending=".zarr",
        notices=tuple(dict.fromkeys(notices)),
        native_only=_native_only(source, images),
        history=as_history(root.attributes.get(HISTORY)),
        revision=2 if has_parameters or has_systems else 1,
        native=source,
    )


def _open_store(location: str) -> Tree:
    if not is_url(location):
        return Tree(Folder(location) if os.path.isdir(location) else Zip(location))
    try:
        with open_binary(location) as file:
            return Tree(Zip(location) if file.read(2) == b"PK" else Remote(location))
    except ImageFileError:
        if (tree := Tree(Remote(location))).find_root():  # so it is a folder
            return tree
        raise


def _read_xml(tree: Tree, root: Node) -> bytes | None:
    layout = root.ome.get("bioformats2raw.layout")
    if layout is None:
        return None
    data = tree.store.probe(key_of(root.path, _ome_xml.XML_KEY))
    if data or layout != 1:
        return data
    store = tree.store
    if not root.path and not isinstance(store, Zip):
        if store.location != join(parent_of(store.location), "data.zarr"):
            return None
        store = type(store)(parent_of(store.location))
    return store.probe("METADATA.ome.xml")


def _name(image: Found, root: Node, element: Element | None) -> str | None:
    declared = ngff.text((image.multiscale or {}).get("name"))
    if not declared and element is not None:
        declared = element.get("Name")
    path = image.node.path.removeprefix(root.path).strip("/")
    return (path if "plate" in root.ome else declared or path) or None


def _select(
    location: str, root: Node, names: list[str | None], series: int | None, notices: list[str]
) -> list[int]:
    numbers = list(range(len(names)))
    if "bioformats2raw.layout" in root.ome:
        extras = {number: kind for number in numbers[1:] if (kind := side_picture(names[number]))}
        numbers = [number for number in numbers if number not in extras]
        if extras:
            notices.append(left_out_notice(extras.values()))
    check_choice(location, "series", series, len(numbers))
    return numbers if series is None else [numbers[series]]


def _read_image(
    tree: Tree, found: Found, number: int, level: int, element: Element | None, notices: list[str]
) -> Series:
    levels = _read_levels(tree, found, level, notices)
    finest, (opened, *lower) = levels[0], levels[level:]
    layout, entry = opened.layout, found.multiscale
    check_codecs(layout, tree.store.name(opened.array.path))
    axes = ngff.declared_axes(opened.array, entry, len(layout.shape))
    series = ngff.named_series(ZarrPixels(tree.store, opened.array.path, layout), axes)
    steps = level_steps(opened.dataset) + common_steps(entry or {})
    try:
        series = ngff.with_placement(series, steps)
    except ValueError as error:
        series = dataclasses.replace(series, units=(None,) * len(layout.shape))
        notices.append(f"The pixel size and origin are ignored, because {error}.")
    series = ngff.with_display(series, found.node)
    shrunk = [
        max(round(above / below), 1)
        for above, below in zip(finest.layout.shape, layout.shape, strict=True)
    ]
    if not steps:
        series = dataclasses.replace(series, scale=tuple(map(float, shrunk)))
    if element is not None:
        series = _ome_xml.completed(series, element, shrunk=None if steps else shrunk)
    paths = tuple(each.array.path for each in levels)
    version = ngff.version_of(found.node, entry) if entry else None
    is_variable = not entry and _xarray.is_variable(tree, opened.array)
    nodata = _xarray.declared_nodata(opened.array, layout, is_variable)
    return dataclasses.replace(
        series,
        nodata=nodata,
        pyramid=tuple(below.layout.shape for below in lower),
        native=SourceImage(
            found, number, paths, level, (opened, *lower), version, nodata, is_variable
        ),
    )


def _read_levels(tree: Tree, found: Found, level: int, notices: list[str]) -> list[Level]:
    datasets: list[Json] = objects(found.multiscale["datasets"]) if found.multiscale else [{}]
    levels = []
    for position, (path, dataset) in enumerate(zip(found.paths, datasets, strict=True)):
        array, name = tree.node(path), tree.store.name(path)
        if path in found.paths[:position]:
            continue
        if array and array.array:
            layout = _xarray.with_sign(parse_layout(array.array, name), array)
            levels.append(Level(array, layout, dataset))
        elif position <= level:
            raise ImageFileError(
                f"{name}: the array of level {position} is missing. Copy the whole store, or "
                "name the folder of an array that is there."
            )
        else:
            notices.append(f"Level {position} is listed but missing, and is left out.")
    if len({len(each.layout.shape) for each in levels}) > 1:
        raise ImageFileError(
            f"{tree.store.name(found.node.path)}: its levels differ in their number of axes. "
            "Name the folder of one array instead."
        )
    check_choice(tree.store.name(found.node.path), "level", level, len(levels))
    return sorted(levels, key=lambda each: -math.prod(each.layout.shape))


def _folders_above(paths: Iterable[str], top: Node) -> list[str]:
    folders = set()
    for path in paths:
        while path != top.path:
            path = posixpath.dirname(path)
            folders.add(path)
    return sorted(folders)


def _describe(tree: Tree, root: Node, first: SourceImage) -> str:
    if first.version:
        kind = next((f" {key}" for key in ("plate", "well") if key in root.ome), "")
        if not kind and "bioformats2raw.layout" in root.ome and first.found.node != root:
            kind = " (bioformats2raw)"
        description = f"OME-Zarr {first.version}{kind}"
    else:
        description = f"Zarr {root.zarr_format} {'array' if root.array else 'group'}"
    return f"{description}, zipped" if isinstance(tree.store, Zip) else description


def _native_only(source: SourceStore, images: tuple[Series, ...]) -> tuple[str, ...]:
    names = []
    for path, is_folder in source.extras.items():
        name = posixpath.basename(path)
        if is_folder and name != "OME":
            names.append(name if name in ANNOTATIONS else f"the store's {path!r}")
    if source.xml_bytes:
        names.append("the rest of the OME-XML")
    for node in (*source.groups, *(image.native.levels[0].array for image in images)):
        keys = (key for key in node.ome if key not in _CARRIED)
        names += ("the plate's layout" if key == "plate" else f"attribute {key!r}" for key in keys)
    for image in images:
        array, entry = image.native.levels[0].array, image.native.found.multiscale
        if has_other_systems(entry or {}):
            names.append("the further coordinate systems and their transformations")
        axes = ngff.declared_axes(array, entry, len(image.axes))
        names += (f"axis name {name!r}" for name in ngff.unknown_axis_names(image, axes))
    return tuple(dict.fromkeys(names))
