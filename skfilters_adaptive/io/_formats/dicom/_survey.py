"""Find the frames of a file, of a folder, or of the files that a DICOMDIR lists."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Iterator
from typing import Any

import pydicom

from ..._errors import ImageFileError, damaged
from ..._metadata.history import HISTORY
from ..._metadata.units import number
from ..._storage.location import explained, is_url, join, open_binary, parent_of, safe_relative
from .._adapting import left_out
from .._folders import head_of
from .._numbering import families
from ._attributes import listed
from ._file import DicomFile, NoImage, Unsupported, parsing
from ._frames import Frame, frames_of, is_view
from ._search import files_below, is_dicom
from ._stacks import Stack

#: The private group, and the element in our block of it, that holds the history.
HISTORY_PLACE = 0x0099, 0x01


class Survey:
    """Reads each header once, and keeps little of it."""

    def __init__(self, location: str) -> None:
        #: What the names of the frames' files are relative to.
        self.root = location
        self.frames: list[Frame] = []
        #: Only the first file of an output has the whole of it.
        self.history = ""
        #: The files and folders beside a DICOMDIR that it leads to.
        self.companions: tuple[str, ...] = ()
        self._others: list[str] = []
        self._copies: list[str] = []
        self._missing: list[str] = []
        self._refused: dict[str, Unsupported] = {}
        self._numbers: dict[str, float] = {}
        self._shared: dict[Any, Any] = {}
        self._seen: set[int] = set()
        if os.path.isdir(location):
            self._include_all(location, files_below(location))
            return
        try:
            self._include(DicomFile(location), "")
        except NoImage as error:
            if error.kind != pydicom.uid.MediaStorageDirectoryStorage:
                raise
            self.root = parent_of(location)
            self._include_all(location, self._listed_in(location))
            tops = dict.fromkeys(frame.file.partition("/")[0] for frame in self.frames)
            self.companions = tuple(join(self.root, top) for top in tops)

    def rank(self, stack: Stack) -> tuple[Any, ...]:
        first = min(stack.frames, key=lambda frame: frame.order[2:])
        return self._numbers[first.kind.series_uid], first.kind.series_uid, first.order[2:]

    def check_whole(self, stack: Stack) -> None:
        """Refuse an image that lacks a slice because that cannot be read."""
        for error in self._refused.values():
            is_sibling = (
                str(error.header.get("SeriesInstanceUID")) == stack.frames[0].kind.series_uid
            )
            if is_sibling and not is_view(error.header):
                raise error

    def notices(self) -> Iterator[str]:
        yield from left_out(self._others, "since they are no DICOM images")
        yield from left_out(self._copies, "since they are copies of other files")
        yield from left_out(self._missing, "since the DICOMDIR lists them, but they are missing")
        refused = [f"{name} ({error.what})" for name, error in self._refused.items()]
        yield from left_out(refused, "since their kind of DICOM cannot be read")

    def _listed_in(self, directory: str) -> Iterator[str]:
        if is_url(directory):
            raise ImageFileError(f"{directory}: a DICOMDIR must be on a disk. Download its folder.")
        with open_binary(directory) as file, parsing(directory):
            records = pydicom.dcmread(file, force=True).get("DirectoryRecordSequence") or ()
            paths = ["/".join(listed(record.get("ReferencedFileID"))) for record in records]
        entries = functools.cache(_entries_by_capitals)
        for path in dict.fromkeys(safe_relative(path, directory) for path in paths if path):
            found = ""
            for part in path.split("/"):
                part = entries(join(self.root, found)).get(part.upper(), part)
                found = f"{found}/{part}".lstrip("/")
            if os.path.isfile(join(self.root, found)):
                yield found
            else:
                self._missing.append(path)

    def _include_all(self, location: str, names: Iterable[str]) -> None:
        strays = []
        for name in names:
            path = join(self.root, name)
            try:
                if is_dicom(head_of(path)):
                    self._include(DicomFile(path), name)
                else:
                    strays.append(name)
            except NoImage:
                self._others += [name] * (os.path.basename(name).upper() != "DICOMDIR")
            except Unsupported as error:
                self._refused[name] = error
        # A slice that was cut short at its start is told from a stray file only by its name.
        slices = {frame.file for frame in self.frames}
        for family in families([*strays, *slices]) if strays else ():
            stray = family[0]
            is_numbered = len(slices.intersection(family)) > 1
            if stray not in slices and (is_numbered or stray.lower().endswith(".dcm")):
                raise damaged(join(self.root, stray), "it is named like a slice, but is no DICOM")
        self._others = strays + self._others
        if not self.frames:
            cause = "the folder holds DICOM files, but no image"
            if location != self.root:
                cause = "it lists no image that lies beside it. Copy the whole disc"
            raise next(iter(self._refused.values()), ImageFileError(f"{location}: {cause}."))

    def _include(self, file: DicomFile, name: str) -> None:
        with parsing(file.location):
            header, frames = file.header, list(frames_of(file, name, self._shared))
            first, instance = frames[0], header.get("SOPInstanceUID")
            # Some anonymisers give all slices one UID.
            place = first.kind[:2], first.position, first.order
            identity = hash(
                (str(instance), place, first.kind.component, first.contrast, first.moment)
            )
            if instance and identity in self._seen:
                self._copies.append(name)
                return
            self._seen.add(identity)
            self.frames += frames
            self._numbers[first.kind.series_uid] = number(header.get("SeriesNumber")) or 0
            self.history = max(self.history, _history_of(header), key=len)


def _entries_by_capitals(folder: str) -> dict[str, str]:
    """A DICOMDIR spells names in capitals. Linux shows those of a disc in lower case."""
    with explained(folder):
        names = sorted(os.listdir(folder), reverse=True) if os.path.isdir(folder) else []
    return {name.upper().removesuffix(";1").removesuffix("."): name for name in names}


def _history_of(header: Any) -> str:
    try:
        text = header.get_private_item(*HISTORY_PLACE, HISTORY).value or ""
    except KeyError:
        return ""
    return text.decode("latin-1") if isinstance(text, bytes) else str(text)
