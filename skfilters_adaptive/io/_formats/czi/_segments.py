"""The segments of a CZI file: its directory of subblocks, its XML, and each subblock's bytes."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._core.regions import Shape
from ..._metadata.xml import decode_xml
from ..._storage.byte_source import ByteSource
from .._adapting import unsupported

#: Along which planes are counted, the slowest first.
DIMENSIONS = "BVIRHTCZ"

#: A segment starts with its name, its room and how much of that is used.
_SEGMENT = struct.Struct("<16sqq")
#: Which part of a set the file is, and where its directory and its XML are.
_HEADER = struct.Struct("<48xiqq")
#: Schema, pixel type, position, file part, compression, and the number of dimensions.
_ENTRY = struct.Struct("<2siqii6xi")
#: Name, start, size and stored size.
_DIMENSION = struct.Struct("<4sii4xi")
#: The lengths of a subblock's XML, attachment and pixels. A copy of its entry follows.
_SUBBLOCK = struct.Struct("<iiq")
#: What comes before the contents of a subblock or the XML, at least, and before the entries.
_FIXED_BYTES, _DIRECTORY_BYTES = 256, 128
#: An attachment is a row of chunks, each with a GUID and a length.
_CHUNK = struct.Struct("<16si")
_MASK_GUID = bytes.fromhex("67eae3cbfc5b2b49a16aece378031448")
#: Width, height, kind and the bytes in a row.
_MASK = struct.Struct("<4I")


class Subblock(NamedTuple):
    """A tile of a plane, at one resolution. Tiles overlap, and later ones lie on top."""

    scene: int | None
    #: An index for each of `DIMENSIONS`.
    plane: Shape
    #: On the stage, in pixels of the full resolution.
    top: int
    left: int
    height: int
    width: int
    stored_shape: Shape
    pixel_type: int
    compression: int
    #: Of its segment.
    position: int


class Segments:
    """What does not fit the format raises ValueError or `struct.error`."""

    def __init__(self, location: str) -> None:
        self._source = ByteSource(location)
        head = self._bytes(_SEGMENT.size, _HEADER.size)
        part, self._directory_at, self._xml_at = _HEADER.unpack(head)
        if part:
            raise unsupported(location, "it is split into several files")

    def subblocks(self) -> list[Subblock]:
        """In the order of the mosaic."""
        length, _ = self._segment(self._directory_at, "DIRECTORY", 0)
        directory = self._bytes(self._directory_at + _SEGMENT.size, length)
        return [tile for _, tile in sorted(self._entries(directory), key=lambda pair: pair[0])]

    def xml(self) -> str:
        if not self._xml_at:
            return ""
        room, head = self._segment(self._xml_at, "METADATA", 4)
        (length,) = struct.unpack("<I", head)
        if length + _FIXED_BYTES > room:
            raise ValueError("its XML is longer than its segment")
        return decode_xml(self._bytes(self._xml_at + _SEGMENT.size + _FIXED_BYTES, length))

    def contents(self, tile: Subblock) -> tuple[bytes, np.ndarray | None]:
        """Its pixels as they are stored, and which of them are valid, unless all are."""
        room, head = self._segment(tile.position, "SUBBLOCK", _SUBBLOCK.size + _ENTRY.size)
        xml, attached, length = _SUBBLOCK.unpack_from(head)
        *_, count = _ENTRY.unpack_from(head, _SUBBLOCK.size)
        start = max(len(head) + count * _DIMENSION.size, _FIXED_BYTES) + xml
        if min(xml, attached, length) < 0 or start + length + attached > room:
            raise ValueError("the parts of a subblock do not fit in it")
        start += tile.position + _SEGMENT.size
        return self._bytes(start, length), _mask(self._bytes(start + length, attached))

    def _segment(self, position: int, kind: str, first: int) -> tuple[int, bytes]:
        """Its length, and its `first` bytes."""
        head = self._bytes(position, _SEGMENT.size + first)
        name, room, used = _SEGMENT.unpack_from(head)
        if name.rstrip(b"\0") != f"ZISRAW{kind}".encode():
            raise ValueError(f"there is no {kind.lower()} at byte {position:,}")
        # Only the directory is read to its end, where the file may lack its padding.
        return (used or room) if kind == "DIRECTORY" else max(room, used), head[_SEGMENT.size :]

    def _bytes(self, position: int, length: int) -> bytes:
        if min(position, length) < 0 or position + length > self._source.size:
            raise ValueError(f"the file has no bytes {position:,} to {position + length:,}")
        return b"".join(self._source.read([(position, length)] if length else []))

    def _entries(self, directory: bytes) -> Iterator[tuple[int, Subblock]]:
        """Each with its number in the mosaic."""
        location, at = self._source.location, _DIRECTORY_BYTES
        for _ in range(*struct.unpack_from("<I", directory)):
            schema, pixel_type, position, part, codec, count = _ENTRY.unpack_from(directory, at)
            if schema != b"DV":
                raise ValueError("an entry of its directory is of no known kind")
            if part:
                raise unsupported(location, "it is split into several files")
            at += _ENTRY.size
            starts, sizes, stored = {}, {}, {}
            for _ in range(count):
                label, start, size, kept = _DIMENSION.unpack_from(directory, at)
                name = label.rstrip(b"\0").decode("latin-1")
                # 0 stands for a dimension that is not subsampled.
                starts[name], sizes[name], stored[name] = start, size, kept or size
                at += _DIMENSION.size
            if any(sizes.get(name, 1) != 1 for name in DIMENSIONS):
                what = "it is a line or spot scan with many times in one subblock"
                raise unsupported(location, what)
            for name in starts.keys() - {*DIMENSIONS, *"SMYX"}:
                if starts[name] or sizes[name] > 1:
                    raise unsupported(location, f"it has a dimension {name!r}")
            if not starts.keys() >= {"Y", "X"}:
                raise ValueError("a subblock lacks rows or columns")
            tile = Subblock(
                starts["S"] if starts.get("S", -1) >= 0 else None,
                tuple(starts.get(name, 0) for name in DIMENSIONS),
                *(starts["Y"], starts["X"], sizes["Y"], sizes["X"]),
                *((stored["Y"], stored["X"]), pixel_type, codec, position),
            )
            yield starts.get("M", -1), tile


def _mask(attachment: bytes) -> np.ndarray | None:
    """A bit for each pixel, the first in a byte's highest."""
    data = dict(_chunks(attachment)).get(_MASK_GUID)
    if data is None and attachment[16:32] == _MASK_GUID:  # a layout without lengths
        data = attachment[32:]
    if data is None:
        return None
    width, height, kind, stride = _MASK.unpack_from(data)
    if kind or width > 8 * stride or height * stride > len(data) - _MASK.size:
        raise ValueError("the mask of its valid pixels is of no known kind")
    rows = np.frombuffer(data, np.uint8, height * stride, _MASK.size).reshape(height, stride)
    return np.unpackbits(rows, axis=1, count=width)


def _chunks(attachment: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = 0
    while at + _CHUNK.size <= len(attachment):
        guid, length = _CHUNK.unpack_from(attachment, at)
        at += _CHUNK.size
        if length < 0:
            return
        yield guid, attachment[at : at + length]
        at += length
