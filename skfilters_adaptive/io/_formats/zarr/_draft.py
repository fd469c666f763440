"""Where a new store is built. Each file appears whole or not at all."""

from __future__ import annotations

import os
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..._storage.held_files import rename
from ..._storage.location import exists, explained, filesystem, is_url, join
from ._store import Buffer, Folder, Remote, Store


class Draft:
    def __init__(self, location: str, *, changes_format: bool = False) -> None:
        self.location = location
        #: Version 1 kept a store's codecs in another format. A run that it began goes on so.
        self.is_of_version_1 = changes_format and exists(join(location, "image"))
        name = "image-2" if changes_format and not self.is_of_version_1 else "image"
        kind = Remote if is_url(location) else Folder
        self.store: Store = kind(join(location, name), is_changing=True)

    def put(self, key: str, data: Buffer) -> None:
        with self.create(key) as append:
            append(data)

    @contextmanager
    def create(self, key: str) -> Iterator[Callable[[Buffer], None]]:
        """Give a function that appends to a file, which takes its place if all goes well."""
        # Outside the store, so that what a killed run leaves never reaches the output.
        folder = tempfile.gettempdir() if is_url(self.location) else self.location
        partial = join(folder, f"{uuid.uuid4().hex}.partial")
        with explained(folder, "written"):
            file = open(partial, "xb")  # noqa: SIM115 (the caller's errors are not ours to explain)

        def append(data: Buffer) -> None:
            with explained(folder, "written"):
                file.write(data)

        try:
            yield append
            with explained(self.store.name(key), "written"):
                file.close()
                _publish(partial, self.store.name(key))
        finally:
            with suppress(OSError):
                file.close()
            with suppress(OSError):
                os.remove(partial)


def _publish(partial: str, location: str) -> None:
    if is_url(location):
        system, path = filesystem(location)
        system.put_file(partial, path)
        return
    try:
        rename(partial, location)
    except FileNotFoundError:
        os.makedirs(os.path.dirname(location), exist_ok=True)
        rename(partial, location)
