"""Ranges of bytes of a local or remote file, for any number of threads."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from .location import explained, is_url, open_binary, remote_file
from .pins import current_pins
from .stream import RangeStream

#: An offset and a length.
Span = tuple[int, int]
#: Of one read that serves several spans.
_BATCH_BYTES = 2**22


class ByteSource:
    """Holds no file open between reads, so that a set may have thousands of files.

    A read fails if the file has changed since its dataset was opened.
    """

    def __init__(self, location: str) -> None:
        self.location = location
        self.is_remote = is_url(location)
        #: Reading this many bytes in vain costs less than a second read.
        self.cheap_gap = 2**16 if self.is_remote else 2**12
        self._pins = current_pins()
        with self._pins.applied(), open_binary(location) as file, explained(location):
            self.size = file.seek(0, os.SEEK_END)
            #: All of a file whose server cannot send parts.
            self._whole = file.getvalue() if isinstance(file, io.BytesIO) else None

    def read(self, spans: Sequence[Span]) -> Iterator[bytes]:
        """The bytes of each span, fewer where the file ends. Neighbours are read together."""
        if not spans:
            return
        with explained(self.location), self._opened() as fetch:
            for batch in self._batches(spans):
                start = batch[0][0]
                stop = min(sum(batch[-1]), self.size)
                data = fetch(start, stop) if start < stop else b""
                for offset, length in batch:
                    yield data[offset - start : offset - start + length]

    def stream(self) -> io.BufferedReader:
        """The file as one thread's seekable stream."""

        def fetch(start: int, stop: int) -> bytes:
            (data,) = self.read([(start, stop - start)])
            return data

        return io.BufferedReader(RangeStream(fetch, self.size), self.cheap_gap)

    def _batches(self, spans: Sequence[Span]) -> Iterator[list[Span]]:
        batch = [spans[0]]
        for offset, length in spans[1:]:
            is_near = 0 <= offset - sum(batch[-1]) <= self.cheap_gap
            # Cutting a batch copies it, which pays only where reads are short or slow.
            is_worthwhile = self.is_remote or length < 2**15
            if not (is_near and is_worthwhile and offset + length - batch[0][0] <= _BATCH_BYTES):
                yield batch
                batch = []
            batch.append((offset, length))
        yield batch

    @contextmanager
    def _opened(self) -> Iterator[Callable[[int, int], bytes]]:
        if self._whole is None and self.is_remote:
            remote, version = remote_file(self.location), self._pins.remote[self.location]
            yield lambda start, stop: remote.read(start, stop, version)[0]
            return
        with self._pins.applied():
            file = open_binary(self.location) if self._whole is None else io.BytesIO(self._whole)
        with file:

            def fetch(start: int, stop: int) -> bytes:
                file.seek(start)
                return file.read(stop - start)

            yield fetch
