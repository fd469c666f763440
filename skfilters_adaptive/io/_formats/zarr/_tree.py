"""The groups and arrays of a store, and their metadata documents."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..._errors import ImageFileError
from ..._storage.location import safe_relative
from ..._storage.retries import is_forbidden
from ._json import as_list, as_object, objects
from ._layout import Json
from ._names import ZARR_METADATA
from ._store import Store, key_of
from ._systems import image_paths, parameter_paths

_MAX_DEPTH = 32


@dataclass(frozen=True)
class Node:
    path: str
    zarr_format: int
    attributes: Json = field(default_factory=dict)
    #: The array's own metadata, or None for a group.
    array: Json | None = None

    @property
    def ome(self) -> Json:
        """The OME attributes. Version 0.5 moved them under a key, and not every writer followed."""
        return {**self.attributes, **as_object(self.attributes.get("ome"))}

    def documents(self) -> dict[str, Json]:
        """The files that store this node, by key. The one that makes it a node comes last."""
        if self.zarr_format == 3:
            own = self.array or {"zarr_format": 3, "node_type": "group"}
            files = {"zarr.json": {**own, "attributes": self.attributes}}
        elif self.array:
            files = {".zattrs": self.attributes, ".zarray": self.array}
        else:
            files = {".zattrs": self.attributes, ".zgroup": {"zarr_format": 2}}
        return {key_of(self.path, name): document for name, document in files.items()}


class Tree:
    """Reads each node once."""

    def __init__(self, store: Store) -> None:
        self.store = store
        #: The folders that a server would not list.
        self.unlisted: set[str] = set()
        #: Every path that the metadata read so far has named.
        self._named: set[str] = set()
        self._nodes: dict[str, Node | None] = {}
        self._formats = [3, 2]
        self._consolidated: list[str] | None = None

    def node(self, path: str) -> Node | None:
        if path not in self._nodes:
            self._nodes[path] = self._read(path)
        return self._nodes[path]

    def find_root(self) -> Node | None:
        """The first layout of bioformats2raw had its store in a folder of its own."""
        return self.node("") or self.node("data.zarr")

    def child(self, folder: str, relative: Any) -> str:
        """The path of what the metadata or the listing of `folder` names."""
        if folder.count("/") > _MAX_DEPTH:
            raise ImageFileError(
                f"{self.store.name(folder)}: folders are nested more than {_MAX_DEPTH} deep. "
                "Look for a link that leads in a circle."
            )
        return key_of(folder, safe_relative(str(relative), self.store.name(folder)))

    def entries(self, path: str) -> dict[str, bool]:
        """What a folder holds beside its metadata: the paths, and whether each is a folder."""
        found = self.store.entries(path)
        if found is None:
            self.unlisted.add(path)
        if found is None or not self.store.is_listable:
            found = dict.fromkeys([*(found or ()), *self._named_children(path)], True)
        entries = {
            self.child(path, name): is_folder
            for name, is_folder in found.items()
            if name not in (*ZARR_METADATA, "", ".", "..")
        }
        paths = sorted(entries, key=lambda name: (len(name), name))  # 2 comes before 10
        return {key: entries[key] for key in paths if self.store.is_listable or self.node(key)}

    def children(self, group: Node) -> list[Node]:
        folders = [path for path, is_folder in self.entries(group.path).items() if is_folder]
        return [node for path in folders if (node := self.node(path))]

    def descend(self, node: Node) -> Iterator[Node]:
        yield node
        if node.array is None:
            for child in self.children(node):
                yield from self.descend(child)

    @property
    def consolidated_paths(self) -> list[str]:
        """The nodes that the root's consolidated metadata lists. It may be stale."""
        if self._consolidated is None:
            root = self.node("")
            if root and root.zarr_format == 3:
                index = as_object((self._json("zarr.json") or {}).get("consolidated_metadata"))
                self._consolidated = list(as_object(index.get("metadata")))
            else:
                keys = as_object((self._json(".zmetadata") or {}).get("metadata"))
                self._consolidated = [key.rpartition("/")[0] for key in keys]
        return self._consolidated

    def _named_children(self, path: str) -> list[str]:
        node = self.node(path)
        ome = node.ome if node else {}
        names = [str(name) for name in as_list(ome.get("labels"))]
        if "multiscales" in ome:
            names += ["labels", "tables"]
        if not path:
            names.append("OME")
        for entry in objects(ome.get("multiscales")):
            names += [str(dataset.get("path")) for dataset in objects(entry.get("datasets"))]
        names += parameter_paths(ome) + image_paths(ome)
        prefix = f"{path}/" if path else ""
        self._named.update(prefix + name for name in names if "/" in name)
        known = (*self.consolidated_paths, *self._named)
        names += [key[len(prefix) :] for key in known if key.startswith(prefix)]
        return [name.split("/")[0] for name in names]

    def _read(self, path: str) -> Node | None:
        refusal = None
        for zarr_format in self._formats:
            try:
                node = self._read_format_3(path) if zarr_format == 3 else self._read_format_2(path)
            except ImageFileError as error:
                if not (self.store.is_remote and is_forbidden(error)):
                    raise
                if path and zarr_format == self._formats[0]:
                    raise
                # Some servers refuse all names that begin with a dot, as those of format 2 do.
                refusal = refusal or error
                continue
            if node:
                if not path and zarr_format == 2:
                    self._formats = [2, 3]
                return node
        if refusal and not path:
            raise refusal
        return None

    def _read_format_3(self, path: str) -> Node | None:
        document = self._json(key_of(path, "zarr.json"))
        if document is None:
            return None
        attributes = as_object(document.pop("attributes", None))
        return Node(path, 3, attributes, document if "shape" in document else None)

    def _read_format_2(self, path: str) -> Node | None:
        attributes = self._json(key_of(path, ".zattrs"))
        array = self._json(key_of(path, ".zarray"))
        if array is None and not attributes and self._json(key_of(path, ".zgroup")) is None:
            return None
        return Node(path, 2, attributes or {}, array)

    def _json(self, key: str) -> Json | None:
        data = self.store.probe(key)
        if data is None:
            return None
        try:
            document = json.loads(data)
            if not isinstance(document, dict):
                raise ValueError("it is not an object")
        except (ValueError, RecursionError) as error:
            raise ImageFileError(
                f"{self.store.name(key)}: this metadata is not valid JSON ({error}). "
                "Restore the file from a copy."
            ) from error
        return document
