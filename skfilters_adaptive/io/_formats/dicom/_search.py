"""Recognise DICOM files, and find them in a folder. This needs no library."""

from __future__ import annotations

import itertools
import os
import struct
from collections.abc import Iterator

from ..._storage.gzip_source import unpacked_head
from ..._storage.location import explained
from .._folders import files_in, head_of

#: In the first bytes of each file that we write.
IMPLEMENTATION = "SKFILTERS_ADAPT"
#: Of the folder in which a series is put together.
UNFINISHED = ".partial"
#: Exports nest folders for the patient, the study and the series.
_DEEPEST = 6
_FILES_SNIFFED = 200
_PICTURE_ENDINGS = (".tif", ".tiff", ".png", ".bmp")


def is_dicom(head: bytes) -> bool:
    """Old files have no preamble, and start with two elements of group 2 or 8."""
    head = unpacked_head(head)
    if head[128:132] == b"DICM":
        return True
    if len(head) < 32:
        return False
    order = ">" if head[0] == 0 else "<"
    group, element, kind, short = struct.unpack_from(f"{order}HH2sH", head)
    length = short if kind.isalpha() else struct.unpack_from(f"{order}I", head, 4)[0]
    if group not in (2, 8) or element > 0x20 or not 0 < length <= min(len(head) - 12, 256):
        return False
    next_group, next_element = struct.unpack_from(f"{order}HH", head, 8 + length)
    return next_group == group and next_element > element


def files_below(folder: str, depth: int = _DEEPEST) -> Iterator[str]:
    """Relative paths, with forward slashes."""
    if folder.endswith(UNFINISHED):
        return
    yield from files_in(folder)
    with explained(folder), os.scandir(folder) as entries:
        names = sorted(entry.name for entry in entries if entry.is_dir())
    for name in names if depth else ():
        if not name.startswith((".", "__MACOSX")):
            below = files_below(os.path.join(folder, name), depth - 1)
            yield from (f"{name}/{path}" for path in below)


def sniff(location: str, head: bytes | None) -> bool:
    return os.path.isdir(location) and _holds_dicom(location) if head is None else is_dicom(head)


def _holds_dicom(folder: str) -> bool:
    """A folder of other slices stays one, whatever its subfolders hold."""
    names = files_in(folder)
    is_stack = sum(name.lower().endswith(_PICTURE_ENDINGS) for name in names) > 1
    paths = files_below(folder, 0 if is_stack else _DEEPEST)
    likely = [name for name in names if name.lower().endswith(".dcm")][:1]
    return any(
        is_dicom(head_of(os.path.join(folder, path)))
        for path in (*likely, *itertools.islice(paths, _FILES_SNIFFED))
    )


def is_output(folder: str) -> bool:
    """Whether we wrote all that the folder holds. A scanner's own series is never replaced."""
    unlisted: list[OSError] = []  # A URL too cannot be listed here.
    paths = [
        os.path.join(parent, name)
        for parent, _, _ in os.walk(folder, onerror=unlisted.append)
        for name in files_in(parent, hidden=True)
        # macOS keeps a file's attributes in these, on a drive that has no place for them.
        if not name.startswith("._")
    ]
    return (
        bool(paths) and not unlisted and all(IMPLEMENTATION.encode() in head_of(p) for p in paths)
    )
