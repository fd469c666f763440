"""Ask a server for bytes, and check each reply against its request.

fsspec passes on the body of a reply whatever it holds: the whole file, another part, a part of the
compressed file, or a part of the file that has since taken its place.
"""

from __future__ import annotations

import functools
import io
import re
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, BinaryIO, NamedTuple

from .._errors import ImageFileError
from .pins import Version
from .retries import Retrying, http_time, retried, status_of

_BLOCK_BYTES = 2**22
_PARTIAL_CONTENT, _RANGE_NOT_SATISFIABLE = 206, 416
#: aiohttp undoes these. Any other label leaves the bytes as they are.
_ENCODINGS = ("gzip", "deflate", "br", "zstd")
#: Under which names the various kinds of storage tell one version of a file from the next.
_TAGS = ("ETag", "etag", "generation", "CRC", "mtime", "LastModified", "last_modified", "created")
_NO_PARTS = "the server cannot send parts of a file, and the whole is too large"
_DOWNLOAD = "Download it first, or put simplecache:: before the URL"


class WrongReplyError(ConnectionError):
    """It is tried again like a broken connection, since the next reply may be right."""


class RemoteFile:
    """A file in any fsspec file system. Its version is asked for before and after each read."""

    #: The time of the last reply by the server's clock, if it tells.
    answered_at: float | None = None

    def __init__(self, location: str, system: Any, path: str, most_wasted: int | None) -> None:
        """A reply may hold `most_wasted` bytes that were not asked for."""
        self.location, self._system, self._path = location, system, path
        self._most_wasted = most_wasted

    def version(self) -> Version:
        details = self._system.info(self._path)
        if details["type"] == "directory":
            raise IsADirectoryError("it is a folder that holds no image")
        tag = next((str(details[key]) for key in _TAGS if details.get(key)), None)
        return Version(details["size"], _bare(tag))

    def survey(self) -> tuple[Version, bytes | None]:
        """Its version with its size, and all of it if it cannot be read in parts."""
        return self.version(), None

    def read(
        self, start: int = 0, stop: int | None = None, version: Version | None = None
    ) -> tuple[bytes, Version]:
        """What the slice `start:stop` covers, and of which version. That must be any given one."""
        if (start, stop, version) == (0, None, None):
            return self._system.cat_file(self._path), Version()
        version = version or self.version()
        wanted = range(version.size or 0)[start:stop]
        try:
            limits = {"start": wanted.start, "end": wanted.stop}
            data = self._system.cat_file(self._path, **limits) if wanted else b""
        finally:
            version.confirmed(self.version(), self.location)
        if len(data) == version.size:
            return data[start:stop], version
        if len(data) != len(wanted):
            raise WrongReplyError(f"{len(data):,} bytes came in place of {len(wanted):,}")
        return data, version

    def download(self, copy: str) -> Version:
        self._system.get_file(self._path, copy)
        return Version()


class _Reply(NamedTuple):
    status: int
    #: By names in lower case.
    headers: Mapping[str, str]
    #: Gives up to so many bytes of the body, and none at its end.
    read: Callable[[int], Awaitable[bytes]]
    is_encoded: bool = False

    @property
    def length(self) -> int | None:
        stated = self.headers.get("content-length", "")
        return int(stated) if stated.isdecimal() and not self.is_encoded else None

    def contents(self) -> _Contents | None:
        """None if there is no telling which bytes of the file it holds."""
        stated = self.headers.get("content-range")
        # A server may tag the encoded file otherwise.
        tag = None if self.is_encoded else _bare(self.headers.get("etag"))
        version = Version(self.length, tag, http_time(self.headers.get("last-modified")))
        if stated is None and self.status != _PARTIAL_CONTENT:
            return _Contents(0, self.length, version, is_part=False)
        found = re.fullmatch(r"bytes[ =]*(\d+)-(\d+)/(\d+|\*)", (stated or "").strip(), re.I)
        if not found or self.is_encoded:  # ranges count the encoded bytes
            return None
        size = None if found[3] == "*" else int(found[3])
        start, stop = int(found[1]), int(found[2]) + 1
        stop = stop if size is None else min(stop, size)
        if start >= stop or self.length not in (None, stop - start):
            return None
        return _Contents(start, stop, version._replace(size=size), is_part=True)


class _Contents(NamedTuple):
    start: int
    #: None for a whole file of unknown size.
    stop: int | None
    version: Version
    is_part: bool


class _ServedFile(RemoteFile, ABC):
    """A file whose server tells in each reply what it holds, as HTTP lays down."""

    @abstractmethod
    def _get(self, wanted: str | None) -> AbstractAsyncContextManager[_Reply]:
        """Ask for the range `wanted`, or for all."""

    def read(
        self, start: int = 0, stop: int | None = None, version: Version | None = None
    ) -> tuple[bytes, Version]:
        sink = io.BytesIO()
        version = self._copy(sink, start, stop, version or Version())
        return sink.getvalue(), version

    def download(self, copy: str) -> Version:
        with open(copy, "wb") as sink:
            return self._copy(sink, 0, None, Version())

    def _copy(self, sink: BinaryIO, start: int, stop: int | None, version: Version) -> Version:
        """A reply may hold only the first of the bytes, so ask on until all have come."""
        while True:
            mark = sink.tell()
            version = self._run(self._request, sink, mark, start, stop, version)
            if version.size is not None:
                start, stop, _ = slice(start, stop).indices(version.size)
            start += sink.tell() - mark
            if stop is not None and start >= stop:
                return version

    def _run(self, request: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
        from fsspec.asyn import sync

        loop = self._system.system.loop
        return retried(self._system.server, functools.partial(sync, loop, request, *arguments))

    async def _request(
        self, sink: BinaryIO, mark: int, start: int, stop: int | None, version: Version
    ) -> Version:
        """Where the reply to a range is of no use, that to a request for the whole file may be."""
        for wanted in dict.fromkeys([_range(start, stop), None]):
            sink.seek(mark)
            sink.truncate()
            try:
                async with self._get(wanted) as reply:
                    if found := await self._receive(reply, sink, start, stop, version):
                        return found
            except Exception as error:
                if not wanted or status_of(error) != _RANGE_NOT_SATISFIABLE:
                    raise
        raise WrongReplyError("the server sends other bytes than those asked for")

    async def _receive(
        self, reply: _Reply, sink: BinaryIO, start: int, stop: int | None, version: Version
    ) -> Version | None:
        """Pour what is wanted of a reply into `sink`. None if it lacks the first wanted byte."""
        if reply.status not in (200, 203, _PARTIAL_CONTENT):
            raise WrongReplyError(f"the server answers with the status {reply.status}")
        if (held := reply.contents()) is None:
            return None
        version = version.confirmed(held.version, self.location)
        date, age = http_time(reply.headers.get("date")), reply.headers.get("age", "")
        self.answered_at = date and date + (int(age) if age.isdecimal() else 0)
        if version.size is not None:
            is_from_the_end = start < 0
            start, stop, _ = slice(start, stop).indices(version.size)
            if start >= stop or (is_from_the_end and not _holds(held, start)):
                return version
        elif held.is_part and (start < 0 or stop is None):
            return None
        elif start < 0:  # only the end of this reply tells where to start
            start = stop = 0
        if not _holds(held, start):
            return None
        received = await self._pour(reply, held, sink, start, stop)
        if received is None or received == held.stop:
            return version
        if held.stop is not None:
            raise WrongReplyError("the server's reply is not as long as it says")
        if reply.status == 200 and version.size not in (None, received):
            raise WrongReplyError(f"{received:,} bytes came in place of {version.size:,}")
        return version._replace(size=received)

    async def _pour(
        self, reply: _Reply, held: _Contents, sink: BinaryIO, start: int, stop: int | None
    ) -> int | None:
        """Give the place in the file at which the reply ended, or None if it was cut off."""
        # A reply that does not state its length shows only at its end whether it is sound.
        is_cut_off = None not in (reply.length, stop) and (stop or 0) < (held.stop or 0)
        at, wasted = held.start, start - held.start
        while not (is_cut_off and at >= (stop or 0)):
            if self._most_wasted is not None and wasted > self._most_wasted:
                raise WrongReplyError(f"{_NO_PARTS}. {_DOWNLOAD}")
            if not (block := await reply.read(_BLOCK_BYTES)):
                return at
            end = len(block) if stop is None else min(max(stop - at, 0), len(block))
            sink.write(memoryview(block)[max(start - at, 0) : end])
            at, wasted = at + len(block), wasted + len(block) - end
        return None


class _WebFile(_ServedFile):
    def survey(self) -> tuple[Version, bytes | None]:
        held: _Contents | None = self._run(self._probe)
        if held and held.is_part:
            size = held.version.size or self.version().size
            if size is not None:
                return held.version._replace(size=size), None
        sink = _Bounded(self.location, self._most_wasted)
        sink.check((held and held.version.size) or 0)
        return self._copy(sink, 0, None, Version()), sink.getvalue()

    async def _probe(self) -> _Contents | None:
        """Not for byte 0, since the whole file is a fair answer to that."""
        try:
            async with self._get(_range(1, 2)) as reply:
                if reply.length == 1:
                    await reply.read(1)  # so that the connection serves again
                return reply.contents()
        except Exception as error:
            if status_of(error) != _RANGE_NOT_SATISFIABLE:
                raise
            return None

    @asynccontextmanager
    async def _get(self, wanted: str | None) -> AsyncIterator[_Reply]:
        system = self._system.system
        headers = dict(system.kwargs.get("headers") or {})
        if wanted:
            headers |= {"Range": wanted, "Accept-Encoding": "identity"}
        session, options = await system.set_session(), system.kwargs | {"headers": headers}
        async with session.get(system.encode_url(self._path), **options) as reply:
            if reply.status == 404:
                raise FileNotFoundError(self._path)
            reply.raise_for_status()
            is_encoded = reply.headers.get("content-encoding", "").lower() in _ENCODINGS
            yield _Reply(reply.status, reply.headers, reply.content.read, is_encoded)


class _S3File(_ServedFile):
    @asynccontextmanager
    async def _get(self, wanted: str | None) -> AsyncIterator[_Reply]:
        system = self._system.system
        bucket, key, version = system.split_path(self._path)
        given = {"Bucket": bucket, "Key": key, "VersionId": version, "Range": wanted}
        options = system.req_kw | {name: value for name, value in given.items() if value}
        reply = await system._call_s3("get_object", **options)
        try:
            details = reply["ResponseMetadata"]
            yield _Reply(details["HTTPStatusCode"], details["HTTPHeaders"], reply["Body"].read)
        finally:
            reply["Body"].close()


class _Bounded(io.BytesIO):
    def __init__(self, location: str, most: int | None) -> None:
        self._location, self._most = location, most

    def check(self, size: int) -> None:
        if self._most is not None and size > self._most:
            raise ImageFileError(f"{self._location}: {_NO_PARTS} to hold. {_DOWNLOAD}.")

    def write(self, data: Any, /) -> int:
        self.check(self.tell() + len(data))
        return super().write(data)


def file_in(system: Any, path: str, location: str, most_wasted: int | None = None) -> RemoteFile:
    protocols = system.system.protocol if isinstance(system, Retrying) else ()
    kind = _WebFile if "https" in protocols else _S3File if "s3" in protocols else RemoteFile
    return kind(location, system, path, most_wasted)


def _range(start: int, stop: int | None) -> str | None:
    if start < 0:
        return f"bytes={start}"
    return None if (start, stop) == (0, None) else f"bytes={start}-{stop - 1 if stop else ''}"


def _holds(held: _Contents, place: int) -> bool:
    return held.start <= place and (held.stop is None or place < held.stop)


def _bare(tag: str | None) -> str | None:
    return (tag and tag.removeprefix("W/").strip('"')) or None
