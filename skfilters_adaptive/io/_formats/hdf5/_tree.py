"""Look into the groups of a known layout, which may be spread over files that links lead to."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable
from typing import Any, TypeVar

from ..._errors import ImageFileError, damaged
from ..._storage.location import beside, exists
from ..._storage.reopened import Reopened
from .._adapting import unsupported
from ._file import File, Stored, text

T = TypeVar("T")

#: HDF5's own limit.
_MOST_LINKS = 16


class Tree:
    """It follows links itself, since HDF5 would follow any path, and none at a URL."""

    def __init__(self, file: Reopened[File], root: Any) -> None:
        self.file, self._root = file, root
        #: The other files that have been looked into.
        self.companions: dict[str, None] = {}

    def visit(self, path: str, action: Callable[[Any], T]) -> T | None:
        """What `action` makes of a group or dataset, while its file is open."""
        return self._walk(self.file.location, self._root, path, lambda item, _: action(item))

    def names(self, path: str) -> list[str]:
        return self.visit(path, lambda item: list(item) if hasattr(item, "keys") else []) or []

    def numbered(self, path: str, pattern: str) -> list[str]:
        """The paths of the members whose names match, in the order of the number in those."""
        matches = filter(None, (re.fullmatch(pattern, name) for name in self.names(path)))
        ordered = sorted(matches, key=lambda match: int(match[1] or 0))
        return [posixpath.join(path, match[0]) for match in ordered]

    def texts(self, path: str) -> dict[str, str]:
        """Its attributes."""
        return self.visit(path, lambda item: {k: text(v) for k, v in item.attrs.items()}) or {}

    def stored(self, path: str) -> Stored:
        found = self._walk(self.file.location, self._root, path, self.file.value.stored)
        if found is None:
            raise damaged(self.file.location, f"the dataset /{path} is missing")
        return found

    def _walk(
        self, location: str, item: Any, path: str, action: Callable[[Any, str], T], links: int = 0
    ) -> T | None:
        h5py, names = self.file.value.h5py, [name for name in path.split("/") if name]
        if links > _MOST_LINKS:
            raise damaged(location, "its links lead in a circle")
        for at, name in enumerate(names):
            link = item.get(name, getlink=True) if isinstance(item, h5py.Group) else None
            if link is None:
                return None
            if isinstance(link, h5py.HardLink):
                item = item[name]
                continue
            onward = posixpath.join(link.path, *names[at + 1 :])
            if isinstance(link, h5py.SoftLink):
                onward = posixpath.join(item.name, onward)
                return self._walk(location, item.file, onward, action, links + 1)
            other = self._linked_file(location, link.filename)
            with self.file.value.opened(location=other) as root:
                return self._walk(other, root, onward, action, links + 1)
        return action(item, location)

    def _linked_file(self, location: str, name: str) -> str:
        """Like HDF5, look beside the file for one whose path is of no use."""
        try:
            other = beside(location, name)
        except ImageFileError:
            other = beside(location, re.split(r"[/\\]", name)[-1])
        if other not in self.companions and not exists(other):
            what = f"a link in it leads to {name!r}, a file that is missing or outside its folder"
            raise unsupported(location, what, "Put all files of the image in one folder.")
        self.companions[other] = None
        return other
