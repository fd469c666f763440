"""Find the images of a store: an array, multiscale images, a plate's fields, a file's series."""

from __future__ import annotations

import itertools
import posixpath
from collections.abc import Iterator
from dataclasses import dataclass

from ..._errors import ImageFileError
from ..._model import Well
from ._json import as_list, as_object, objects
from ._layout import Json, holds_numbers
from ._store import key_of
from ._systems import TRANSFORMATIONS, is_field, parameter_paths
from ._tree import Node, Tree

#: What lies under these names describes images, and is not filtered.
ANNOTATIONS = ("labels", "tables")


@dataclass(frozen=True)
class Found:
    """An image: a plain array, or one entry of a group's multiscales."""

    node: Node
    #: The array of each level, the finest first.
    paths: tuple[str, ...]
    multiscale: Json | None = None


def find_images(tree: Tree, root: Node) -> tuple[list[Found], bool]:
    """With whether the store also holds the matrices or fields of transformations."""
    parameters: set[str] = set()
    found = list(_search(tree, root, parameters))
    if parameters and not found:
        raise ImageFileError(
            f"{tree.store.location}: it holds the parameters of a coordinate transformation, and "
            "no image. To filter those all the same, name the folder of their array."
        )
    if root.array is None:
        # Beside real images, a vector is a coordinate, and labels are annotations.
        found = [image for image in found if image.multiscale or _is_plane(image.node)] or found
        found = [image for image in found if not _is_annotation(image, root)] or found
        coordinates = _coordinates(tree, [image.node for image in found if not image.multiscale])
        found = [image for image in found if image.node.path not in coordinates] or found
    # Several multiscales may name the same arrays, which must be filtered only once.
    unique, seen = [], set[str]()
    for image in found:
        if seen.isdisjoint(image.paths):
            unique.append(image)
            seen.update(image.paths)
    return unique, bool(parameters)


def wells_of(root: Node) -> dict[str, Well]:
    """By the path of their groups, which names the row and the column in every version."""
    plate, wells = as_object(root.ome.get("plate")), {}
    lines = [[line.get("name") for line in objects(plate.get(key))] for key in ("rows", "columns")]
    for entry in objects(plate.get("wells")):
        path = str(entry.get("path"))
        for names in (path.split("/"), path.split("/")[::-1]):
            if len(names) == 2 and names[0] in lines[0] and names[1] in lines[1]:
                row, column = map(list.index, lines, names)
                wells[key_of(root.path, path)] = Well(row, column, "".join(names))
                break
    return wells


def _search(
    tree: Tree, node: Node, parameters: set[str], named: frozenset[str] = frozenset()
) -> Iterator[Found]:
    """The paths of what is passed over go into `parameters`. Groups above have `named` some."""
    ome = node.ome
    entries = objects(ome.get("multiscales"))
    is_parameter = node.path in named or posixpath.basename(node.path) == TRANSFORMATIONS
    if node.array is not None and not node.path:
        yield Found(node, (node.path,))
    elif is_parameter or is_field(ome) or any(map(is_field, entries)):
        parameters.add(node.path)
    elif node.array is not None:
        if holds_numbers(node.array):
            yield Found(node, (node.path,))
    elif entries:
        for entry in entries:
            yield _multiscale(tree, node, entry)
    else:
        named |= {posixpath.normpath(key_of(node.path, path)) for path in parameter_paths(ome)}
        for child in _members(tree, node):
            yield from _search(tree, child, parameters, named)


def _multiscale(tree: Tree, group: Node, entry: Json) -> Found:
    datasets = objects(entry.get("datasets"))
    if not datasets or any("path" not in dataset for dataset in datasets):
        raise ImageFileError(
            f"{tree.store.name(group.path)}: its multiscales metadata names no arrays. "
            "Name the folder of one array instead."
        )
    return Found(
        group, tuple(tree.child(group.path, dataset["path"]) for dataset in datasets), entry
    )


def _members(tree: Tree, group: Node) -> list[Node]:
    """Those that the metadata lists, in its order, and then any others that can be seen."""
    ome = group.ome
    wells = objects(as_object(ome.get("plate")).get("wells"))
    fields = objects(as_object(ome.get("well")).get("images"))
    names: list = [member.get("path") for member in wells or fields]
    if not names and "bioformats2raw.layout" in ome:
        names = _series_names(tree, group)
    listed = [_listed_member(tree, group, name) for name in names]
    if wells:
        return listed
    paths = {node.path for node in listed}
    members = listed + [node for node in tree.children(group) if node.path not in paths]
    is_known = (
        members or tree.consolidated_paths or {*ANNOTATIONS, "OME"} & {*group.path.split("/")}
    )
    if group.path in tree.unlisted and not is_known:
        raise ImageFileError(
            f"{tree.store.name(group.path)}: the server may not list folders, so the images in "
            "this one cannot be found. Name an array, or consolidate the store's metadata."
        )
    return members


def _series_names(tree: Tree, group: Node) -> list[str]:
    index = tree.node(key_of(group.path, "OME"))
    if index and (names := as_list(index.ome.get("series"))):
        return names
    numbers = map(str, itertools.count())
    return list(itertools.takewhile(lambda name: tree.node(key_of(group.path, name)), numbers))


def _listed_member(tree: Tree, group: Node, name: object) -> Node:
    path = tree.child(group.path, name)
    node = tree.node(path)
    if node is None or path == group.path:
        raise ImageFileError(
            f"{tree.store.name(group.path)}: its metadata lists {name!r}, which is missing. "
            "Copy the whole store, or name the folder of one image in it."
        )
    return node


def _is_plane(node: Node) -> bool:
    return len(as_list((node.array or {}).get("shape"))) >= 2


def _coordinates(tree: Tree, arrays: list[Node]) -> set[str]:
    """The paths of the arrays that, as xarray stores them, only tell where others' pixels lie."""
    paths: set[str] = set()
    for folder in {posixpath.dirname(array.path) for array in arrays}:
        group = tree.node(folder)
        for node in (group, *tree.children(group)) if group else ():
            for key in ("coordinates", "bounds"):
                if isinstance(names := node.attributes.get(key), str):
                    paths.update(key_of(folder, name) for name in names.split())
    return paths


def _is_annotation(image: Found, root: Node) -> bool:
    names = image.node.path.removeprefix(root.path).split("/")
    return "image-label" in image.node.ome or any(name in ANNOTATIONS for name in names)
