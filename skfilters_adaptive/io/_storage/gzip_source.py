"""Ranges of the bytes that a gzip file holds, without unpacking it from the start each time."""

from __future__ import annotations

import collections
import io
import os
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from .._errors import ImageFileError, damaged
from .byte_source import ByteSource, Span
from .stream import RangeStream

GZIP = b"\x1f\x8b\x08"
#: What is unpacked at once, at least, and how much of that is kept.
_PAGE_BYTES = 2**21
_KEPT_BYTES = 2**24
#: The index keeps 32 kB for each point at which unpacking can start.
_LEAST_SPACING = 2**18
_MOST_POINTS = 1024
#: indexed_gzip takes the end of a file for the end of its stream, and then tests no checksum. So
#: this follows the file as a stream of its own, which unpacks only if the one before it has ended.
_END = b"the end of the file"
_PACKED_END = zlib.compress(_END, wbits=31)


def unpacked_head(head: bytes) -> bytes:
    """The first bytes of what a file holds, whether or not it is a gzip file."""
    if head.startswith(GZIP):
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=31).decompress(head, 4096)
    return head


def _with_end(source: ByteSource) -> io.BufferedReader:
    def fetch(start: int, stop: int) -> bytes:
        (data,) = source.read([(start, stop - start)])
        return data + _PACKED_END[max(start - source.size, 0) : max(stop - source.size, 0)]

    return io.BufferedReader(RangeStream(fetch, source.size + len(_PACKED_END)), source.cheap_gap)


class GzipSource:
    """Reads like a `ByteSource`, from any thread."""

    def __init__(self, location: str, size: int) -> None:
        """`size` is how many bytes the header within says that there are."""
        import indexed_gzip

        self.location, self.size = location, size
        spacing = min(max(_LEAST_SPACING, size // _MOST_POINTS), 2**30)
        self._page_bytes = max(_PAGE_BYTES, min(2 * spacing, 2**26))
        self.cheap_gap = 2**16
        stream = _with_end(ByteSource(location))
        # A buffer of its own would only be filled in vain.
        self._file = indexed_gzip.IndexedGzipFile(
            fileobj=stream, spacing=spacing, readbuf_size=2**16, buffer_size=1
        )
        # indexed_gzip tests the checksum only if it goes through the file in one go.
        with self._unpacking():
            self._file.build_full_index()
            held = self._file.seek(0, os.SEEK_END) - len(_END)
            has_ended = held >= 0 and self._file.pread(len(_END), held) == _END
        if not has_ended:
            raise damaged(location, "it ends before its checksum")
        if held < size:
            raise damaged(location, f"it unpacks to {held:,} of its {size:,} bytes")
        self._pages: collections.OrderedDict[int, bytes] = collections.OrderedDict()
        self._lock = threading.Lock()

    def read(self, spans: Sequence[Span]) -> Iterator[bytes]:
        """The bytes of each span, which must lie within `size`."""
        step = self._page_bytes
        for offset, length in spans:
            with self._lock:
                parts = [
                    memoryview(self._page(start))[max(offset - start, 0) : offset + length - start]
                    for start in range(offset - offset % step, offset + length, step)
                ]
            yield b"".join(parts)

    def _page(self, start: int) -> bytes:
        page = self._pages[start] = self._pages.pop(start, b"") or self._unpack(start)
        while len(self._pages) > max(_KEPT_BYTES // self._page_bytes, 2):
            self._pages.popitem(last=False)
        return page

    def _unpack(self, start: int) -> bytes:
        with self._unpacking():
            return self._file.pread(self._page_bytes, start)

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            if isinstance(error.__cause__, ImageFileError):
                raise error.__cause__ from None
            raise damaged(self.location, "it cannot be unpacked, or fails its checksum") from error
