"""Tell whether files have changed, without reading them."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

from .disk import entries_below
from .location import explained, filesystem, is_http, is_url, origin_of
from .retries import unless_refused
from .windows import without_room

#: What file managers leave in a folder that was only looked at.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
#: Under which names the various kinds of storage give a file's version.
_VERSION_FIELDS = ("size", "ETag", "etag", "generation", "LastModified", "mtime", "Last-Modified")


def file_versions(location: str) -> Iterator[tuple[Any, ...]]:
    """The name, size and time of a file, or of each file in a folder."""
    location = origin_of(location)
    with explained(location):
        yield from _remote_files(location) if is_url(location) else _local_files(location)


def _local_files(location: str) -> Iterator[tuple[Any, ...]]:
    if not os.path.isdir(location):
        status = os.stat(location)
        yield resolved(location), status.st_size, status.st_mtime_ns
        return
    for entry in entries_below(location):
        if entry.is_file() and entry.name not in _LITTER:
            status = entry.stat()
            yield entry.path[len(location) :], status.st_size, status.st_mtime_ns


def _remote_files(location: str) -> Iterator[tuple[Any, ...]]:
    """Nothing for a store on a server that does not list it."""
    system, path = filesystem(location)
    system.invalidate_cache()
    found = None
    if not is_http(location):
        with unless_refused():
            found = system.find(path, detail=True)
    if found is None:
        with unless_refused():
            found = {resolved(location) if is_http(location) else path: system.info(path)}
    for name, details in (found or {}).items():
        yield name, *_version_in(details)


def version_of(url: str) -> tuple[str, ...] | None:
    """Of one file on a server, if it is there."""
    system, path = filesystem(url)
    system.invalidate_cache()
    with explained(url), unless_refused():
        return _version_in(system.info(path))
    return None


def _version_in(details: dict[str, Any]) -> tuple[str, ...]:
    return tuple(str(details.get(key)) for key in _VERSION_FIELDS)


def resolved(location: str) -> str:
    """Without the query of a URL, which may be a secret that is renewed."""
    if is_url(location):
        return location.partition("?")[0] if is_http(origin_of(location)) else location
    return without_room(os.path.realpath(location))
