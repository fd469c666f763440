"""Carry over what a store holds beside its images: labels, tables and any other files."""

from __future__ import annotations

import dataclasses
import os
import posixpath
import re
from collections.abc import Iterator

from ...._core.regions import Region, split, whole
from ..._errors import ImageFileError
from ..._notices import LOG
from ..._storage.location import explained
from . import _xarray
from ._array import ZarrPixels, ZarrTarget
from ._draft import Draft
from ._form import layout_like
from ._json import as_list, objects
from ._layout import file_keys, holds_numbers, parse_layout
from ._names import ZARR_METADATA
from ._ngff_write import group_in_format
from ._search import ANNOTATIONS
from ._source import SourceStore
from ._store import Folder, key_of
from ._tree import Node


class Copier:
    """Copies byte for byte. Labels and coordinates follow their image into another Zarr format."""

    def __init__(
        self, source: SourceStore, draft: Draft, zarr_format: int | None, keeps_labels: bool
    ) -> None:
        """With `zarr_format`, groups get that format's version of OME-Zarr."""
        self._source, self._tree, self._draft = source, source.tree, draft
        self._format = zarr_format
        self._changes_format = zarr_format not in (None, source.root.zarr_format)
        self._converts_labels = self._changes_format and not keeps_labels
        # Without listings there is no telling which files a table has.
        self._extras = {
            path: is_folder
            for path, is_folder in source.extras.items()
            if self._tree.store.is_listable or posixpath.basename(path) != "tables"
        }

    def path_of(self, path: str) -> str:
        """Where a path of the source lies in the output."""
        return path.removeprefix(self._source.root.path).lstrip("/")

    def moved(self, group: Node) -> Node:
        if self._format:
            group = group_in_format(group, self._format)
        return dataclasses.replace(group, path=self.path_of(group.path))

    def notices(self) -> list[str]:
        folders = [path for path, is_folder in self._extras.items() if is_folder]
        names = dict.fromkeys(map(posixpath.basename, folders))
        notices = []
        if others := [name for name in names if name not in (*ANNOTATIONS, "OME")]:
            notices.append(f"Copied without filtering: {', '.join(others)}.")
        if not self._tree.store.is_listable and self._source.root.array is None:
            what = "Tables and loose" if len(self._extras) < len(self._source.extras) else "Loose"
            notices.append(
                f"{what} files cannot be copied from a server that may not list them. To keep "
                "any, download the store first."
            )
        kept = (posixpath.basename(path) for path in folders if not self._is_converted(path))
        if self._changes_format and (old := dict.fromkeys(n for n in kept if n != "OME")):
            notices.append(
                f"Still in Zarr format {self._source.root.zarr_format}: {', '.join(old)}."
            )
        return notices

    def copy(self) -> list[Node]:
        """Copy the extras, and return the nodes among them."""
        nodes: list[Node] = []
        for path, is_folder in self._extras.items():
            top = self._tree.node(path) if is_folder else None
            name = posixpath.basename(path)
            if top and self._is_converted(path):
                nodes += self._reencode(top)
                continue
            self._tree.store.each(self._copy_file, self._files(path, is_folder))
            if top and (
                self.path_of(path) == "OME"
                or (name == "labels" and top.zarr_format == self._format)
            ):
                nodes.append(self.moved(top))
        if self._tree.store.hides_absence:
            for node in filter(None, map(self._tree.node, self._extras)):
                self._tree.store.require([*node.documents()][-1])
        return nodes

    def _is_converted(self, folder: str) -> bool:
        if posixpath.basename(folder) == "labels":
            return self._converts_labels
        node = self._tree.node(folder) if self._changes_format else None
        if node is None or not node.array or self._leads_out(folder):
            return False
        shape = as_list(node.array.get("shape"))
        return (
            _xarray.DIMENSIONS in node.attributes
            and holds_numbers(node.array)
            and all(shape or [0])
        )

    def _files(self, path: str, is_folder: bool) -> Iterator[tuple[str, ...]]:
        """For each file, the keys that it may have."""
        tree = self._tree
        if not is_folder or self._leads_out(path):
            yield (path,)
        elif tree.store.is_listable:
            for name, is_subfolder in (tree.store.entries(path) or {}).items():
                yield from self._files(tree.child(path, name), is_subfolder)
        elif node := tree.node(path):
            yield from ((key,) for key in node.documents())
            if node.array:
                for keys in file_keys(node.array, tree.store.name(path)):
                    yield tuple(key_of(path, key) for key in keys)
            else:
                for child in tree.children(node):
                    yield from self._files(child.path, True)

    def _copy_file(self, keys: tuple[str, ...]) -> None:
        store, name = self._tree.store, posixpath.basename(keys[0])
        if self.path_of(keys[0]) == f"OME/{name}" and name in ZARR_METADATA:
            return  # written anew, since the list of series may have changed
        if self._leads_out(keys[0]):
            self._copy_link(keys[0])
            return
        for key in keys:
            if (data := store.get(key) if store.is_listable else store.probe(key)) is not None:
                self._draft.put(self.path_of(key), data)
                return
        if store.is_listable:
            raise ImageFileError(f"{store.name(keys[0])}: it has vanished while it was copied.")

    def _leads_out(self, key: str) -> bool:
        store = self._tree.store
        if not isinstance(store, Folder) or not os.path.islink(store.name(key)):
            return False
        root = os.path.realpath(store.location)
        return os.path.commonpath([root, os.path.realpath(store.name(key))]) != root

    def _copy_link(self, key: str) -> None:
        """A link stays a link: following it could publish any file of this machine."""
        source, output = self._tree.store.name(key), self._draft.store
        if not isinstance(output, Folder):
            LOG.warning("%s is a link that leads out of the store, and is left out.", source)
            return
        link = output.name(self.path_of(key))
        with explained(link, "written"):
            os.makedirs(os.path.dirname(link), exist_ok=True)
            if not os.path.lexists(link):
                os.symlink(os.path.realpath(source), link)

    def _reencode(self, top: Node) -> Iterator[Node]:
        assert self._format
        names: dict[str, tuple[str, ...]] = {}
        for node in self._tree.descend(top):
            if node.array is None:
                names |= self._dimension_names(node)
                yield self.moved(node)
                continue
            store = self._tree.store
            pixels = ZarrPixels(store, node.path, parse_layout(node.array, store.name(node.path)))
            layout, _ = layout_like(pixels.layout, self._format, pixels.dtype, None)
            attributes, axes = node.attributes, names.get(node.path)
            if _xarray.is_variable(self._tree, node):
                axes = tuple(map(str, as_list(attributes[_xarray.DIMENSIONS])))
                nodata = _xarray.declared_nodata(node, pixels.layout, True)
                attributes = attributes | _xarray.fill_attribute(layout, nodata)
            layout = dataclasses.replace(layout, dimension_names=axes)
            target = ZarrTarget(self._draft, self.path_of(node.path), layout, ())
            regions = _stored_cells(pixels) if store.is_listable else [whole(pixels.shape)]
            for stored in regions:
                for cell in split(stored, target.grid):
                    target[cell] = pixels[cell]
            yield Node(target.path, self._format, attributes, layout.document())

    def _dimension_names(self, group: Node) -> dict[str, tuple[str, ...]]:
        return {
            self._tree.child(group.path, dataset.get("path")): tuple(
                str(axis.get("name")) for axis in objects(entry.get("axes"))
            )
            for entry in objects(group.ome.get("multiscales"))
            for dataset in objects(entry.get("datasets"))
        }


def _stored_cells(pixels: ZarrPixels, folder: str = "") -> Iterator[Region]:
    """Those that have a file. Labels can be vast and nearly blank."""
    store, cell, shape = pixels.store, pixels.layout.cell, pixels.shape
    for name, is_folder in (store.entries(key_of(pixels.path, folder)) or {}).items():
        key = key_of(folder, name)
        if not re.fullmatch(r"(c|[0-9]+)([./][0-9]+)*", key):
            continue
        index = [int(digits) for digits in re.findall("[0-9]+", key)]
        if len(index) == len(shape):
            steps = zip(index, cell, shape, strict=True)
            region = tuple(slice(at * step, min(at * step + step, end)) for at, step, end in steps)
            if all(cut.start < cut.stop for cut in region):
                yield region
        elif not is_folder:
            store.get(key_of(pixels.path, key))  # which raises for a broken link to a folder
        elif len(index) < len(shape):
            yield from _stored_cells(pixels, key)
