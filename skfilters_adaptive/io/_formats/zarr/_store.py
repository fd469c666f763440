"""The bytes of a store by key, whether it is a folder, a URL or a zip file."""

from __future__ import annotations

import functools
import itertools
import math
import os
import struct
import threading
import time
import uuid
import weakref
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar
from urllib.parse import unquote

from ...._core.memory import machine_memory
from ..._errors import ImageFileError, changed
from ..._storage.cache import TileCache
from ..._storage.location import (
    explained,
    filesystem,
    is_http,
    is_url,
    join,
    open_binary,
    remote_file,
)
from ..._storage.pins import Version
from ..._storage.reopened import Reopened
from ..._storage.retries import is_forbidden, is_refusal, unless_refused
from ._names import ZARR_DOCUMENTS

Buffer = bytes | bytearray | memoryview
#: The start and length of a part of a file. A negative start counts from the end.
Span = tuple[int, int]
Item = TypeVar("Item")

_REQUESTS_AT_ONCE = 8
#: Servers tell times in whole seconds.
_TICK_SECONDS = 1.0


def key_of(*parts: str) -> str:
    return "/".join(part for part in parts if part)


class Store(ABC):
    #: A read costs a request, whatever its size.
    is_remote = False

    def __init__(self, location: str, *, is_changing: bool = False) -> None:
        self.location = location
        self._cache = None if is_changing else Reopened(_new_cache, location)

    @property
    def cache(self) -> TileCache | None:
        return self._cache.value if self._cache else None

    @abstractmethod
    def get(self, key: str, span: Span | None = None) -> bytes | None:
        """The file or a part of it, or None if there is none. Any other failure raises."""

    @abstractmethod
    def entries(self, path: str) -> dict[str, bool] | None:
        """The names in a folder, and whether each is a folder. None if a server will not tell."""

    @property
    def is_listable(self) -> bool:
        """Whether `entries` tells the whole truth."""
        return True

    @property
    def hides_absence(self) -> bool:
        """Whether a file that is not there looks like one that we may not read."""
        return False

    def require(self, document: str) -> None:
        """Files that are missing are blank chunks only while the metadata can be read."""
        if self.get(document) is None:
            raise ImageFileError(
                f"{self.name(document.rpartition('/')[0])}: it is no longer there, or this machine "
                "cannot see it. Check that its disk is mounted, or that the credentials still hold."
            )

    def probe(self, key: str) -> bytes | None:
        """Like `get`, for a file that may well not exist."""
        return self.get(key)

    def chunk(self, key: str, span: Span | None = None) -> bytes | None:
        """Like `get`, for pixels. They must be those that the store had when it was opened."""
        return self.get(key, span)

    def each(self, action: Callable[[Item], None], items: Iterable[Item]) -> None:
        for item in items:
            action(item)

    def name(self, key: str) -> str:
        return join(self.location, key)

    def _check_size(self, key: str, size: int) -> None:
        if size > machine_memory():
            raise ImageFileError(
                f"{self.name(key)}: it is larger than this machine's memory, so cannot be decoded."
            )


def _new_cache(location: str) -> TileCache:
    return TileCache()


class Folder(Store):
    def get(self, key: str, span: Span | None = None) -> bytes | None:
        path = self.name(key)
        with explained(path):
            try:
                with open(path, "rb") as file:
                    start, length = _within(span, os.fstat(file.fileno()).st_size)
                    self._check_size(key, length)
                    file.seek(start)
                    return file.read(length)
            except (FileNotFoundError, NotADirectoryError):
                self._refuse_broken_link(key)
                return None

    def entries(self, path: str) -> dict[str, bool]:
        with explained(self.name(path)), os.scandir(self.name(path)) as found:
            return {entry.name: entry.is_dir() for entry in found}

    def _refuse_broken_link(self, key: str) -> None:
        """Data that is not fetched or mounted must not pass for a blank chunk."""
        while key and not os.path.lexists(self.name(key)):
            key = key.rpartition("/")[0]
        if key and not os.path.exists(self.name(key)):
            raise ImageFileError(
                f"{self.name(key)}: it is a link to something missing. Fetch or mount the data."
            )


def _no_versions(location: str) -> dict[str, Version]:
    return {}


class Remote(Store):
    is_remote = True

    def __init__(self, location: str, *, is_changing: bool = False) -> None:
        super().__init__(location, is_changing=is_changing)
        #: In which each shard's index was read. Its chunks must come from the same.
        self._shards = None if is_changing else Reopened(_no_versions, location)
        #: The time of the first reply, by the server's clock.
        self._opened_at: float | None = math.inf if is_changing else None

    def get(self, key: str, span: Span | None = None) -> bytes | None:
        return self._get(key, span)[0]

    def chunk(self, key: str, span: Span | None = None) -> bytes | None:
        data, version = self._get(key, span)
        if version.time and self._opened_at and version.time > self._opened_at:
            # Some servers date whatever they send at the moment of sending.
            time.sleep(_TICK_SECONDS)
            if self._get(key, span)[1].time == version.time:
                raise changed(self.name(key))
            self._opened_at = math.inf
        return data

    def _get(self, key: str, span: Span | None) -> tuple[bytes | None, Version]:
        try:
            return self._fetch(key, span)
        except ImageFileError as error:
            if is_forbidden(error) and self.hides_absence:
                return None, Version()
            raise

    def probe(self, key: str) -> bytes | None:
        data = self.get(key)
        return None if _is_page(data) and self._answer_for_absent == "page" else data

    def entries(self, path: str) -> dict[str, bool] | None:
        if is_http(self.location):
            return self._index_page(path)
        if not self.is_listable:
            return None
        system, folder = filesystem(self.name(path))
        with explained(self.name(path)):
            found = system.ls(folder, detail=True)
        return {
            entry["name"].rstrip("/").rpartition("/")[2]: entry["type"] == "directory"
            for entry in found
            if entry["name"].rstrip("/") != folder
        }

    @functools.cached_property
    def is_listable(self) -> bool:
        if is_http(self.location):  # an index page may show only a part
            return False
        system, folder = filesystem(self.location)
        with explained(self.location), unless_refused():
            system.ls(folder, detail=False)
            return True
        return False

    @property
    def hides_absence(self) -> bool:
        return self._answer_for_absent == "forbidden"

    def each(self, action: Callable[[Item], None], items: Iterable[Item]) -> None:
        waiting = iter(items)
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            while batch := list(itertools.islice(waiting, 64 * _REQUESTS_AT_ONCE)):
                list(pool.map(action, batch))

    @functools.cached_property
    def _answer_for_absent(self) -> str:
        """Ask for a file that cannot be there. A bucket that may not be listed says forbidden."""
        with unless_refused():
            try:
                return "page" if _is_page(self._fetch(uuid.uuid4().hex, None)[0]) else "not found"
            except ImageFileError as error:
                if is_forbidden(error):
                    return "forbidden"
                raise
        return "not found"

    def _fetch(self, key: str, span: Span | None) -> tuple[bytes | None, Version]:
        # A server without ranges sends a whole shard for each part, which is slow but right.
        file = remote_file(self.name(key), is_thrifty=False)
        start, stop = (span[0], None if span[0] < 0 else sum(span)) if span else (0, None)
        shards = self._shards.value if span and self._shards else {}
        with explained(file.location):
            try:
                data, version = file.read(start, stop, shards.get(key))
            except FileNotFoundError as error:
                if is_refusal(error) and not is_forbidden(error):
                    return None, Version()
                raise
        shards.setdefault(key, version).confirmed(version, file.location)
        self._opened_at = self._opened_at or file.answered_at
        return data, version

    def _index_page(self, path: str) -> dict[str, bool] | None:
        system, url = filesystem(self.name(path))
        address, mark, query = url.partition("?")
        with explained(self.name(path)), unless_refused():
            links = system.ls(f"{address}/{mark}{query}", detail=False)
            names = (unquote(link.rstrip("/").rpartition("/")[2]) for link in links)
            return {name: True for name in names if name and "?" not in name} or None
        return None


def _is_page(data: bytes | None) -> bool:
    return (data or b"")[:256].lstrip().lower().startswith((b"<!doctype", b"<html"))


class Zip(Store):
    def __init__(self, location: str) -> None:
        super().__init__(location)
        self.is_remote = is_url(location)
        self._archive = Reopened(_Archive, location)

    def get(self, key: str, span: Span | None = None) -> bytes | None:
        archive = self._archive.value
        member = archive.members.get(key)
        if member is None:
            return None
        self._check_size(key, _within(span, member.file_size)[1])
        try:
            return archive.read(member, span)
        except ImageFileError:
            raise
        except Exception as error:  # each compression method has exceptions of its own
            raise ImageFileError(
                f"{self.name(key)}: it cannot be unzipped ({error}). Copy the zip file again."
            ) from error

    def entries(self, path: str) -> dict[str, bool]:
        return self._archive.value.folders.get(path, {})


class _Archive:
    """An open zip file, seen from the one folder that holds everything in it."""

    def __init__(self, location: str) -> None:
        self._file = open_binary(location)
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)
        try:
            with explained(location):
                self._zip = zipfile.ZipFile(self._file)
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError) as error:
            raise ImageFileError(
                f"{location}: the zip file is damaged or cut short ({error}). Copy it again."
            ) from error
        files = {
            member.filename.replace("\\", "/").removeprefix("./").lstrip("/"): member
            for member in self._zip.infolist()
            if member.filename[-1:] not in "/" and not member.filename.startswith("__MACOSX/")
        }
        nodes = [name.split("/")[:-1] for name in files if name.split("/")[-1] in ZARR_DOCUMENTS]
        shared = os.path.commonprefix(nodes)  # noqa: RUF071 (of lists, so by whole names)
        root = "".join(f"{part}/" for part in shared)
        self.members = {
            name.removeprefix(root): member
            for name, member in files.items()
            if name.startswith(root)
        }
        self.folders: dict[str, dict[str, bool]] = {}
        for key in self.members:
            parts = key.split("/")
            for depth, part in enumerate(parts):
                self.folders.setdefault("/".join(parts[:depth]), {})[part] = depth < len(parts) - 1

    def read(self, member: zipfile.ZipInfo, span: Span | None) -> bytes:
        start, length = _within(span, member.file_size)
        with self._lock:
            if span and member.compress_type == zipfile.ZIP_STORED and not member.flag_bits & 1:
                # zipfile would read all that comes before the span.
                self._file.seek(member.header_offset + 26)
                name_and_extra = sum(struct.unpack("<HH", self._file.read(4)))
                self._file.seek(name_and_extra + start, os.SEEK_CUR)
                return self._file.read(length)
            with self._zip.open(member) as file:
                file.seek(start)
                return file.read(length)


def _within(span: Span | None, size: int) -> Span:
    start, length = span or (0, size)
    start = max(size + start, 0) if start < 0 else min(start, size)
    return start, min(length, size - start)
