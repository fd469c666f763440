"""The links of a chained URL, such as simplecache::zip://a.zarr::https://host/a.zip.

fsspec's own caches report any failure of a server as a missing file, and keep a download that
broke off. Either would give wrong pixels, so the cache here is ours.
"""

from __future__ import annotations

import functools
import hashlib
import os
import tempfile
import threading
import uuid
import weakref
from contextlib import suppress
from typing import Any, BinaryIO

from .held_files import rename
from .pins import Version
from .replies import RemoteFile, file_in

CACHES = ("simplecache", "filecache")
ARCHIVES = ("zip", "tar")

#: Two threads that need the same file get the same lock, and others seldom do.
_DOWNLOADS = [threading.Lock() for _ in range(64)]
#: Of each file that this process has copied, by the path of the copy.
_versions: dict[str, Version] = {}


class Cached:
    """A file system whose files are fetched whole, and kept until the process ends."""

    def __init__(self, system: Any, location: str) -> None:
        self._system, self._location = system, location

    def __getattr__(self, name: str) -> Any:
        return getattr(self._system, name)

    def copy_of(self, path: str) -> str:
        name = hashlib.sha256(f"{self._location} {path}".encode()).hexdigest()
        copy = os.path.join(_cache_folder().name, name)
        with _DOWNLOADS[int(name, 16) % len(_DOWNLOADS)]:
            if copy not in _versions or not os.path.exists(copy):
                partial = f"{copy}.{uuid.uuid4().hex}"
                try:
                    version = file_in(self._system, path, self._location).download(partial)
                    rename(partial, copy)
                    _versions[copy] = version._replace(size=os.path.getsize(copy))
                finally:
                    with suppress(OSError):
                        os.remove(partial)
        return copy

    def cat_file(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        with open(self.copy_of(path), "rb") as file:
            return _read(file, os.fstat(file.fileno()).st_size, start, end)


class CopiedFile(RemoteFile):
    """A file of a `Cached` system."""

    def version(self) -> Version:
        return _versions[self._system.copy_of(self._path)]

    def open(self) -> BinaryIO:
        return open(self._system.copy_of(self._path), "rb")


class Archive:
    """The files in a zip or tar file. Any thread may use it."""

    def __init__(self, protocol: str, file: BinaryIO) -> None:
        import fsspec

        weakref.finalize(self, file.close)
        self._system = fsspec.filesystem(protocol, fo=file, skip_instance_cache=True)
        self._lock = threading.Lock()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._system, name)

    def cat_file(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        with self._lock:
            details = self._system.info(path)
            if details["type"] == "directory":
                raise FileNotFoundError(path)
            with self._system.open(path, "rb") as file:
                return _read(file, details["size"], start, end)

    def get_file(self, path: str, copy: str) -> None:
        with self._lock:
            if not self._system.isfile(path):
                raise FileNotFoundError(path)
            self._system.get_file(path, copy)


@functools.cache
def _cache_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="skfilters-adaptive-")


def _read(file: BinaryIO, size: int, start: int | None, end: int | None) -> bytes:
    wanted = range(size)[start:end]
    file.seek(wanted.start)
    return file.read(len(wanted))
