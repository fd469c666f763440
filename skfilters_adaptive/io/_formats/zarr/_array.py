"""Read and write regions of one Zarr array."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from ...._core.regions import (
    Region,
    Shape,
    cell_index,
    locate_cell,
    relative_to,
    shape_of,
    split,
    whole,
)
from ..._errors import AFRESH, ImageFileError
from ._codecs import crc32c, decode, decode_part, encode
from ._draft import Draft
from ._layout import Layout
from ._spans import gathered
from ._store import Buffer, Span, Store, key_of

#: In a shard's index, the offset and length of a chunk that is not stored.
_ABSENT = 2**64 - 1
#: The part of a region that lies in one chunk, and how to fetch that chunk.
Task = tuple[Region, Callable[[], bytes | None]]


class ZarrPixels:
    """An array that is read. It holds no open file, so it pickles and any thread may use it."""

    def __init__(self, store: Store, path: str, layout: Layout) -> None:
        self.store, self.path, self.layout = store, path, layout

    @property
    def shape(self) -> Shape:
        return self.layout.shape

    @property
    def dtype(self) -> np.dtype:
        return self.layout.pixel_dtype

    @property
    def chunks(self) -> Shape:
        return tuple(map(min, self.layout.chunks, self.shape))

    @property
    def grid(self) -> Shape:
        return self.chunks

    def __getitem__(self, region: Region, /) -> np.ndarray:
        values = np.empty(shape_of(region), self.dtype)
        absent: list[str] = []

        def read(tasks: list[Task]) -> None:
            for part, fetch in tasks:
                found = self._read_chunk(part, fetch, region)
                if found is None:
                    absent.append(self._key(part))
                values[relative_to(part, region)] = self.layout.fill if found is None else found
            tasks.clear()  # and with them the bytes of their request

        if values.size:
            self.store.each(read, self._requests(region))
        if absent:
            self._allow_absent(absent[0])
        return values

    def _requests(self, region: Region) -> Iterable[list[Task]]:
        """The chunks of `region`, in groups that are fetched together."""
        cells = split(region, self.layout.cell)
        if not self.layout.shards:
            return ([(cell, functools.partial(self._fetch_file, cell))] for cell in cells)
        requests: list[list[Task]] = []
        self.store.each(lambda cell: requests.extend(self._requests_in_shard(cell)), cells)
        return requests

    def _requests_in_shard(self, region: Region) -> list[list[Task]]:
        key = self._key(region)
        index = self._index_of(key)
        alone: list[Task] = []
        shared: list[tuple[Region, Span]] = []
        for part in split(region, self.layout.chunks):
            span = tuple(index[self._place_in_shard(part)].tolist())
            if self.store.is_remote and span[0] != _ABSENT and not self._is_kept(part):
                shared.append((part, span))
            else:
                alone.append((part, functools.partial(self._fetch_from_shard, key, span)))
        covering = gathered(span for _, span in shared)
        fetch = functools.partial(self._fetch_from_shard, key)
        once = {
            outer: functools.cache(functools.partial(fetch, outer))
            for outer in {*covering.values()}
        }
        together: dict[Span, list[Task]] = {outer: [] for outer in once}
        for part, (offset, length) in shared:
            outer = covering[offset, length]
            together[outer].append(
                (part, functools.partial(_cut, once[outer], offset - outer[0], length))
            )
        return [alone, *together.values()]

    def _is_kept(self, part: Region) -> bool:
        cache, (number, _) = self.store.cache, locate_cell(part, self.chunks, self.shape)
        return bool(cache and cache.find((self.path, number), part))

    def _index_of(self, key: str) -> np.ndarray:
        """That of a remote shard is kept like a tile, since each block in the shard needs it."""
        cache, place = self.store.cache, whole(self._index_shape)
        if not (cache and self.store.is_remote):
            return self._read_index(key)
        if excerpt := cache.find(key, place):
            return excerpt[1]
        index = self._read_index(key)
        cache.hold(key, (place, index))
        return index

    def _read_chunk(
        self, part: Region, fetch: Callable[[], bytes | None], block: Region
    ) -> np.ndarray | None:
        """`part` of one chunk, on behalf of `block`; None if the chunk is not stored."""
        number, place = locate_cell(part, self.chunks, self.shape)
        cache, key = self.store.cache, (self.path, number)
        excerpt = cache.find(key, part) if cache else None
        if excerpt is None:
            if (data := fetch()) is None:
                return None
            try:
                if (values := decode_part(self.layout, data, relative_to(part, place))) is not None:
                    return values
                excerpt = place, _trimmed(decode(self.layout, data), shape_of(place))
            except MemoryError:
                raise
            except Exception as error:  # each codec has exceptions of its own
                where = ", ".join(f"{cut.start}:{cut.stop}" for cut in place)
                cause = f"the chunk with the pixels [{where}] cannot be decoded ({error})"
                raise self._damaged(self._key(part), cause) from error
        if cache and excerpt[0] == place:
            cache.keep(key, excerpt, part, block)
        return excerpt[1][relative_to(part, excerpt[0])]

    def _fetch_file(self, part: Region) -> bytes | None:
        key, *others = self._keys(part)
        data = self.store.chunk(key)
        return self.store.probe(others[0]) if data is None and others else data

    def _fetch_from_shard(self, key: str, span: Span) -> bytes | None:
        if span == (_ABSENT, _ABSENT):
            return None
        data = self.store.chunk(key, span) if span[1] else None
        if data is None or len(data) != span[1]:
            raise self._damaged(key, "the shard is shorter than its index says")
        return data

    def _read_index(self, key: str) -> np.ndarray:
        layout, shape = self.layout, self._index_shape
        size = 8 * math.prod(shape)
        length = size + 4 * layout.index_checksum
        data = self.store.chunk(key, (0 if layout.index_at_start else -length, length))
        if data is None:
            return np.broadcast_to(np.uint64(_ABSENT), shape)
        if len(data) != length or (layout.index_checksum and crc32c(data[:size]) != data[size:]):
            raise self._damaged(key, "the shard's index is corrupt or cut off")
        return np.frombuffer(data[:size], "<u8").reshape(shape)

    def _allow_absent(self, key: str) -> None:
        self.store.require(
            key_of(self.path, "zarr.json" if self.layout.zarr_format == 3 else ".zarray")
        )

    @property
    def _index_shape(self) -> Shape:
        layout = self.layout
        return (*(cell // chunk for cell, chunk in zip(layout.cell, layout.chunks, strict=True)), 2)

    def _place_in_shard(self, part: Region) -> Shape:
        counts, index = self._index_shape[:-1], cell_index(part, self.layout.chunks)
        return tuple(position % count for position, count in zip(index, counts, strict=True))

    def _keys(self, part: Region) -> list[str]:
        keys = self.layout.keys(cell_index(part, self.layout.cell))
        return [key_of(self.path, key) for key in keys]

    def _key(self, part: Region) -> str:
        return self._keys(part)[0]

    def _damaged(self, key: str, cause: str) -> ImageFileError:
        return ImageFileError(f"{self.store.name(key)}: {cause}. Restore the file from a copy.")


class ZarrTarget(ZarrPixels):
    """An array that is written. Blank chunks are stored too, so a missing one is a fault."""

    def __init__(self, draft: Draft, path: str, layout: Layout, factors: Shape) -> None:
        super().__init__(draft.store, path, layout)
        self.factors = factors
        self._draft = draft

    @property
    def grid(self) -> Shape:
        return tuple(map(min, self.layout.cell, self.shape))

    def files_of(self, region: Region) -> list[str]:
        return [self.store.name(self._key(cell)) for cell in split(region, self.layout.cell)]

    def __setitem__(self, region: Region, values: np.ndarray, /) -> None:
        self._check_whole(region, values, self.grid)

        def write(cell: Region) -> None:
            self.write_cell(cell, [(cell, values[relative_to(cell, region)])])

        self.store.each(write, split(region, self.layout.cell))

    def write_cell(self, cell: Region, pieces: Iterable[tuple[Region, np.ndarray]]) -> None:
        """Write one cell from pieces of whole `chunks`, holding one piece at a time."""
        with self.open_cell(cell) as add:
            for region, values in pieces:
                add(region, values)

    @contextmanager
    def open_cell(self, cell: Region) -> Iterator[Callable[[Region, np.ndarray], None]]:
        """Give a function that takes the pieces of one cell, in any order."""
        index, offset = np.full(self._index_shape, _ABSENT, "<u8"), 0
        missing = {cell_index(part, self.chunks) for part in split(cell, self.chunks)}

        def add(region: Region, values: np.ndarray) -> None:
            nonlocal offset
            self._check_whole(region, values, self.chunks)
            for part in split(region, self.chunks):
                missing.remove(cell_index(part, self.chunks))
                data = self._encode(values[relative_to(part, region)])
                append(data)
                index[self._place_in_shard(part)] = offset, len(data)
                offset += len(data)

        with self._draft.create(self._key(cell)) as append:
            yield add
            if missing:
                raise ValueError(f"the pieces lack {len(missing)} chunks of the cell {cell}")
            if self.layout.shards:
                append(index.tobytes() + crc32c(index.tobytes()))

    def _encode(self, values: np.ndarray) -> Buffer:
        if values.shape != self.layout.chunks:
            padded = np.full(self.layout.chunks, self.layout.fill)
            padded[whole(values.shape)] = values
            values = padded
        return encode(self.layout, values)

    def _check_whole(self, region: Region, values: np.ndarray, grid: Shape) -> None:
        is_aligned = all(
            cut.start % step == 0 and cut.stop == min(cut.stop + -cut.stop % step, length)
            for cut, step, length in zip(region, grid, self.shape, strict=True)
        )
        if not is_aligned or values.shape != shape_of(region):
            raise ValueError(
                f"values of shape {values.shape} at {region} are not whole cells of {grid}"
            )

    def _allow_absent(self, key: str) -> None:
        raise ImageFileError(
            f"{self.store.name(key)}: this part of the unfinished output is missing. {AFRESH}"
        )


def _cut(fetch: Callable[[], bytes | None], start: int, length: int) -> bytes | None:
    data = fetch()
    return data and data[start : start + length]


def _trimmed(chunk: np.ndarray, shape: Shape) -> np.ndarray:
    """Without the padding past the array's edge, which a view would keep in memory."""
    return chunk if chunk.shape == shape else chunk[whole(shape)].copy()
