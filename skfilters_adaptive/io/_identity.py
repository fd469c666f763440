"""Tell whether two machines, or two runs, have the same input, without reading all of it."""

from __future__ import annotations

import collections
import hashlib
import heapq
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ._formats._registry import input_format
from ._storage.location import explained, is_url, join, origin_of, parent_of
from ._storage.versions import file_versions, resolved, version_of

#: If these files of a set are the very same on two machines, the machines share its folder.
_WITNESSES_IN_A_FOLDER = 16
# Outputs record `content_digest`, so a change to it or to these needs a new version of the history.
#: An input of no more than this is read whole.
_WHOLE_FILES, _WHOLE_BYTES = 4096, 2**25
#: What is read of a larger one.
_SAMPLED_FILES, _SPANS_IN_A_FILE, _SPAN_BYTES = 64, 16, 4096


class _File(NamedTuple):
    #: A hash of its place among the inputs, which orders files alike on every machine.
    key: bytes
    size: int
    path: str


def identity_of(inputs: Sequence[str]) -> str:
    """It is equal where the inputs are the very same files. It asks little of any input."""
    witnesses: dict[str, list[str]] = collections.defaultdict(list)
    for location in map(origin_of, inputs):
        witnesses[parent_of(location)].append(location)
    chosen = (one for group in witnesses.values() for one in group[:_WITNESSES_IN_A_FOLDER])
    return _hash(*map(_identity, chosen)).hex()


def content_digest(inputs: Sequence[str], most_files: int | None = None) -> str | None:
    """It is equal for copies, wherever they lie. None if there are more than `most_files`.

    Of a small input it takes every byte. Of a large one it takes samples, and the size and time
    of every file.
    """
    locations = [origin_of(location) for location in inputs]
    count = size = times = 0
    files: list[_File] = []
    for count, (file, nanoseconds) in enumerate(_local_files(locations), 1):
        if most_files is not None and count > most_files:
            return None
        size += file.size
        # Many ways to copy keep only whole seconds.
        times += int.from_bytes(_hash(file.key.hex(), file.size, nanoseconds // 10**9))
        files.append(file)
        if len(files) > 2 * _WHOLE_FILES:
            files = heapq.nsmallest(_SAMPLED_FILES, files)
    is_small = count <= _WHOLE_FILES and size <= _WHOLE_BYTES
    digest = hashlib.sha256(
        _hash(identity_of([*filter(is_url, locations)]), times * (not is_small))
    )
    for file in sorted(files) if is_small else heapq.nsmallest(_SAMPLED_FILES, files):
        digest.update(_hash(file.key.hex(), file.size))
        for data in _parts_of(file, is_whole=is_small):
            digest.update(data)
    return digest.hexdigest()[:32]


def _identity(location: str) -> Any:
    if is_url(location):
        kind = input_format(location)
        markers = kind.load(location).MARKERS if kind.writes_urls else ()
        versions = [version_of(join(location, name)) for name in markers]
        return resolved(location), versions if any(versions) else version_of(location)
    with explained(location):
        status = os.stat(location)
    # Network file systems give each machine these alike. No copy keeps the first two.
    return status.st_ino, status.st_ctime_ns, status.st_mtime_ns, status.st_size


def _local_files(locations: Sequence[str]) -> Iterator[tuple[_File, int]]:
    for number, location in enumerate(locations):
        is_folder = os.path.isdir(location)
        for name, size, nanoseconds in () if is_url(location) else file_versions(location):
            name = name.replace(os.sep, "/") if is_folder else ""
            if "/._" not in name:  # macOS's attributes, on a disk that has no place for them
                yield _File(_hash(number, name), size, join(location, name)), nanoseconds


def _parts_of(file: _File, *, is_whole: bool) -> Iterator[bytes]:
    with explained(file.path), open(file.path, "rb") as stream:
        if is_whole or file.size <= _SPANS_IN_A_FILE * _SPAN_BYTES:
            yield from iter(lambda: stream.read(2**18), b"")
            return
        for span in range(_SPANS_IN_A_FILE):
            stream.seek((file.size - _SPAN_BYTES) * span // (_SPANS_IN_A_FILE - 1))
            yield stream.read(_SPAN_BYTES)


def _hash(*values: Any) -> bytes:
    return hashlib.sha256(ascii(values).encode()).digest()
