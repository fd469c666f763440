"""The files of a multi-file OME-TIFF, which know each other by name and by UUID."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from xml.etree.ElementTree import Element

from ..._errors import ImageFileError
from ..._metadata.limits import MAX_METADATA_BYTES
from ..._metadata.xml import decode_xml, parse_xml
from ..._storage.byte_source import ByteSource
from ..._storage.location import beside, exists, is_url, name_of
from ..._storage.pins import pinned
from ._file import FILES_KEPT, File

#: The name and the UUID by which the XML refers to a file. Either may be empty.
_Reference = tuple[str, str]
_ENDINGS = (".tif", ".tiff", ".tf2", ".tf8", ".btf")


class Members:
    """The files of one set, and the XML that describes it."""

    def __init__(self, location: str, file: File | None) -> None:
        self.location = self._home = location
        self._given = file
        self._open = functools.lru_cache(FILES_KEPT)(pinned(self._open_member))
        self.text = file.description if file else _read_text(location)
        self.root = parse_xml(self.text, location)
        #: The UUID that the XML expects of each file that is in use.
        self.used: dict[str, str] = {}
        #: One more than the last page of the given file that holds a plane.
        self.pages_used = 0
        self._own_id = self.root.get("UUID", "") if file else ""
        self._by_id: dict[str, str] = {}
        self._unseen = self._identify_neighbours()
        xml_is_own = file is not None
        if (pointer := self.root.find("{*}BinaryOnly")) is not None:
            self._home = self._find((pointer.get("MetadataFile", ""), pointer.get("UUID", "")))
            self.used[self._home] = ""
            self.text = _read_text(self._home)
            self.root = parse_xml(self.text, self._home)
            xml_is_own = False
        references = set(map(_reference, self.root.iterfind(".//{*}TiffData")))
        self._is_alone = xml_is_own and len(references) < 2
        # Some programs give all files of a set one UUID.
        names = {name for name, identity in references if name and identity == self._own_id}
        self._is_own_id_unique = len(names) < 2
        self._located: dict[_Reference, str] = {("", ""): self._home}

    def locate(self, planes: Element) -> str:
        """The file that holds the planes of a TiffData element."""
        reference = _reference(planes)
        if reference not in self._located:
            self._located[reference] = location = self._locate(reference)
            self.used[location] = reference[1]
        return self._located[reference]

    def file(self, location: str) -> File:
        return self._given if self._given and location == self.location else self._open(location)

    def _locate(self, reference: _Reference) -> str:
        name, identity = reference
        if identity and identity == self._own_id and self._is_own_id_unique:
            return self.location
        if not self._is_alone:
            return self._find(reference)
        # A lone file is itself under any name, unless the file with the other UUID is there.
        if identity and self._own_id:
            with suppress(ImageFileError):
                if _identity(File(other := beside(self._home, name))) == identity:
                    return other
        return self.location

    def _find(self, reference: _Reference) -> str:
        name, identity = reference
        if name and exists(location := beside(self._home, name)):
            return location
        while identity and identity not in self._by_id and (seen := next(self._unseen, None)):
            self._by_id.setdefault(*seen)
        if identity and identity in self._by_id:
            return self._by_id[identity]
        missing = repr(name_of(name)) if name else f"the file with the UUID {identity!r}"
        raise ImageFileError(
            f"{self.location}: it is part of a multi-file OME-TIFF, and {missing} "
            "is missing. Put all files of the set in one folder, under their original names."
        )

    def _identify_neighbours(self) -> Iterator[tuple[str, str]]:
        """The UUID and location of each TIFF in a local folder."""
        if is_url(self.location):
            return
        for name in sorted(os.listdir(os.path.dirname(self.location))):
            if name.lower().endswith(_ENDINGS):
                with suppress(ImageFileError):  # it need not be one of the set
                    location = beside(self.location, name)
                    yield _identity(File(location)), location

    def _open_member(self, location: str) -> File:
        file = File(location)
        actual, expected = _identity(file), self.used.get(location)
        if actual and expected and actual != expected:
            raise ImageFileError(
                f"{location}: it has the name of a part of {self.location}, but its UUID shows "
                "that it belongs to another image. Put the original file in its place."
            )
        file.first.forget_parsed_tables()
        return file


def _reference(planes: Element) -> _Reference:
    uuid = planes.find("{*}UUID")
    return ("", "") if uuid is None else (uuid.get("FileName", ""), (uuid.text or "").strip())


def _identity(file: File) -> str:
    match = re.search(r"""<(?:\w+:)?OME\s[^>]*?\bUUID=["']([^"']+)""", file.description)
    return match[1] if match else ""


def _read_text(location: str) -> str:
    source = ByteSource(location)
    (head,) = source.read([(0, 2)])
    if head in (b"II", b"MM"):
        return File(location).description
    (data,) = source.read([(0, MAX_METADATA_BYTES)])
    return decode_xml(data)
