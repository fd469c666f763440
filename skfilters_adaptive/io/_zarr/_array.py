"""Read and write regions of one Zarr array."""

from __future__ import annotations

import functools
import math
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator

import numpy as np

from ..._regions import Region, Shape, relative_to, shape_of, split
from .._errors import ImageFileError
from ._codecs import crc32c, decode, decode_part, encode
from ._layout import Layout
from ._store import Buffer, Span, Store, Workspace, key_of

#: In a shard's index, the offset and length of a chunk that is not stored.
_ABSENT = 2**64 - 1


class _RecentChunks:
    """The chunks last decoded in this process. A block's halo lies in its neighbours' chunks."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._bytes = 0
        self._chunks: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> np.ndarray | None:
        with self._lock:
            return self._chunks.get(key)

    def add(self, key: Hashable, chunk: np.ndarray) -> None:
        with self._lock:
            if key in self._chunks or chunk.nbytes > self._max_bytes:
                return
            self._chunks[key] = chunk
            self._bytes += self._cost(chunk)
            while self._bytes > self._max_bytes:
                self._bytes -= self._cost(self._chunks.popitem(last=False)[1])

    @staticmethod
    def _cost(chunk: np.ndarray) -> int:
        return max(chunk.nbytes, 4096)


_RECENT = _RecentChunks(48 * 2**20)


class ZarrPixels:
    """An array that is read. It holds no open file, so it pickles and any thread may use it."""

    def __init__(self, store: Store, path: str, layout: Layout) -> None:
        self.store, self.path, self.layout = store, path, layout
        #: Names this opening in the cache, since the files may change before the next.
        self._opening: str | None = uuid.uuid4().hex

    @property
    def shape(self) -> Shape:
        return self.layout.shape

    @property
    def dtype(self) -> np.dtype:
        return self.layout.dtype.newbyteorder("=")

    @property
    def grid(self) -> Shape:
        return tuple(map(min, self.layout.chunks, self.shape))

    def __getitem__(self, region: Region, /) -> np.ndarray:
        values = np.empty(shape_of(region), self.dtype)
        absent: list[str] = []

        def read(task: tuple[Region, Callable[[], bytes | None]]) -> None:
            part, fetch = task
            found = self._read_chunk(part, fetch)
            if found is None:
                absent.append(self._key(part))
            values[relative_to(part, region)] = self.layout.fill if found is None else found

        if values.size:
            self.store.each(read, self._chunks_of(region))
        if absent:
            self._allow_absent(absent[0])
        return values

    def _chunks_of(self, region: Region) -> Iterator[tuple[Region, Callable[[], bytes | None]]]:
        """The part of `region` in each chunk, and how to fetch that chunk."""
        layout = self.layout
        for cell in split(region, layout.cell):
            if not layout.shards:
                yield cell, functools.partial(self._fetch_file, cell)
                continue
            key = self._key(cell)
            index = self._read_index(key)
            for part in split(cell, layout.chunks):
                offset, length = map(int, index[self._place_in_shard(part)])
                yield part, functools.partial(self._fetch_from_shard, key, (offset, length))

    def _read_chunk(self, part: Region, fetch: Callable[[], bytes | None]) -> np.ndarray | None:
        index = _index_of(part, self.layout.chunks)
        inside = relative_to(part, _region_of(index, self.layout.chunks))
        chunk = _RECENT.get((self._opening, index))
        if chunk is not None:
            return chunk[inside]
        data = fetch()
        if data is None:
            return None
        try:
            if (found := decode_part(self.layout, data, inside)) is not None:
                return found
            chunk = decode(self.layout, data)
        except Exception as error:  # each codec has exceptions of its own
            place = ", ".join(f"{cut.start}:{cut.stop}" for cut in part)
            cause = f"the chunk with the pixels [{place}] cannot be decoded ({error})"
            raise self._damaged(self._key(part), cause) from error
        if self._opening:
            _RECENT.add((self._opening, index), chunk)
        return chunk[inside]

    def _fetch_file(self, part: Region) -> bytes | None:
        data = self.store.get(self._key(part))
        if data is None and self.layout.zarr_format == 2:
            # Early writers nested their chunks without saying so.
            return self.store.probe(self._key(part, "/" if self.layout.separator == "." else "."))
        return data

    def _fetch_from_shard(self, key: str, span: Span) -> bytes | None:
        if span == (_ABSENT, _ABSENT):
            return None
        data = self.store.get(key, span) if span[1] else None
        if data is None or len(data) != span[1]:
            raise self._damaged(key, "the shard is shorter than its index says")
        return data

    def _read_index(self, key: str) -> np.ndarray:
        layout, shape = self.layout, self._index_shape
        size = 8 * math.prod(shape)
        length = size + 4 * layout.index_checksum
        data = self.store.get(key, (0 if layout.index_at_start else -length, length))
        if data is None:
            return np.broadcast_to(np.uint64(_ABSENT), shape)
        if len(data) != length or (layout.index_checksum and crc32c(data[:size]) != data[size:]):
            raise self._damaged(key, "the shard's index is corrupt or cut off")
        return np.frombuffer(data[:size], "<u8").reshape(shape)

    def _allow_absent(self, key: str) -> None:
        """A chunk that is not stored is blank, unless the whole array is out of reach."""
        document = key_of(self.path, "zarr.json" if self.layout.zarr_format == 3 else ".zarray")
        if self.store.get(document) is None:
            raise ImageFileError(
                f"{self.store.name(self.path)}: the array is no longer there, or this machine "
                "cannot see it. Check that its disk or share is mounted."
            )

    @property
    def _index_shape(self) -> Shape:
        layout = self.layout
        return (*(cell // chunk for cell, chunk in zip(layout.cell, layout.chunks, strict=True)), 2)

    def _place_in_shard(self, part: Region) -> Shape:
        counts, index = self._index_shape[:-1], _index_of(part, self.layout.chunks)
        return tuple(position % count for position, count in zip(index, counts, strict=True))

    def _key(self, part: Region, separator: str | None = None) -> str:
        return key_of(self.path, self.layout.key(_index_of(part, self.layout.cell), separator))

    def _damaged(self, key: str, cause: str) -> ImageFileError:
        return ImageFileError(f"{self.store.name(key)}: {cause}. Restore the file from a copy.")


class ZarrTarget(ZarrPixels):
    """An array that is written. Blank chunks are stored too, so a missing one is a fault."""

    def __init__(self, workspace: Workspace, path: str, layout: Layout, factors: Shape) -> None:
        super().__init__(workspace.store, path, layout)
        self.factors = factors
        self._workspace = workspace
        self._opening = None

    @property
    def grid(self) -> Shape:
        return tuple(map(min, self.layout.cell, self.shape))

    def __setitem__(self, region: Region, values: np.ndarray, /) -> None:
        is_aligned = all(
            cut.start % step == 0 and cut.stop == min(cut.stop + -cut.stop % step, length)
            for cut, step, length in zip(region, self.grid, self.shape, strict=True)
        )
        if not is_aligned or values.shape != shape_of(region):
            raise ValueError(
                f"values of shape {values.shape} at {region} are not whole cells of {self.grid}"
            )

        def write(cell: Region) -> None:
            block = values[relative_to(cell, region)]
            parts = self._encode_shard(cell, block) if self.layout.shards else [self._encode(block)]
            self._workspace.put(self._key(cell), parts)

        self.store.each(write, split(region, self.layout.cell))

    def _encode(self, values: np.ndarray) -> Buffer:
        if values.shape != self.layout.chunks:
            padded = np.full(self.layout.chunks, self.layout.fill)
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        return encode(self.layout, values)

    def _encode_shard(self, cell: Region, values: np.ndarray) -> Iterator[Buffer]:
        """The chunks one by one, then the index."""
        index, offset = np.full(self._index_shape, _ABSENT, "<u8"), 0
        for part in split(cell, self.layout.chunks):
            data = self._encode(values[relative_to(part, cell)])
            index[self._place_in_shard(part)] = offset, len(data)
            offset += len(data)
            yield data
        yield index.tobytes() + crc32c(index.tobytes())

    def _allow_absent(self, key: str) -> None:
        raise ImageFileError(
            f"{self.store.name(key)}: this part of the unfinished output is missing. "
            "Run again without resuming."
        )


def _index_of(part: Region, grid: Shape) -> Shape:
    return tuple(cut.start // step for cut, step in zip(part, grid, strict=True))


def _region_of(index: Shape, grid: Shape) -> Region:
    return tuple(slice(at * step, (at + 1) * step) for at, step in zip(index, grid, strict=True))
