"""Encoded tiles that wait in the workspace until a writer puts its file together.

Each cell of the grid is one file: the offsets of its tiles and of its end, as little-endian
64-bit integers, and then the tiles, plane by plane and row by row.
"""

from __future__ import annotations

import itertools
import math
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..._core.regions import (
    Region,
    Shape,
    cell_counts,
    locate_cell,
    relative_to,
    shape_of,
    split,
    whole,
)
from .._errors import AFRESH, ImageFileError
from .._model import Series
from .._storage.held_files import rename
from .._storage.location import explained
from ._tiling import Tiling, plan_tiling

#: In the writer's folder. Its number is the version of the format.
FOLDER = "tiles-1"
_OFFSET = np.dtype("<i8")
_FILES_IN_A_FOLDER = 4096


class TileCodec(Protocol):
    def encode(self, values: np.ndarray, tile: Shape) -> bytes:
        """Encode rows, columns and samples, padded to the shape `tile`."""

    def decode(self, data: bytes, tile: Shape) -> np.ndarray: ...


AnyCodec = TypeVar("AnyCodec", bound=TileCodec)


@dataclass(frozen=True)
class Raw:
    dtype: np.dtype

    def encode(self, values: np.ndarray, tile: Shape) -> bytes:
        padded = np.zeros(tile, self.dtype)
        padded[whole(values.shape)] = values
        return (np.packbits(padded) if self.dtype.kind == "b" else padded).tobytes()

    def decode(self, data: bytes, tile: Shape) -> np.ndarray:
        packed = np.frombuffer(data, np.uint8)
        values = np.unpackbits(packed) if self.dtype.kind == "b" else packed
        return values.view(self.dtype).reshape(tile)


@dataclass(frozen=True, kw_only=True)
class Spool(Generic[AnyCodec]):
    """One level of one output image. Inside, regions have the stored axes of the tiling."""

    folder: str
    shape: Shape
    dtype: np.dtype
    factors: Shape
    tiling: Tiling
    codec: AnyCodec
    #: If given, the file of an image that is one cell. Folders would cost more than its pixels.
    lone_file: str | None = None

    @cached_property
    def stored_shape(self) -> Shape:
        return self.tiling.stored(self.shape)

    @cached_property
    def grid(self) -> Shape:
        return self.tiling.unstored(self._cell)

    @property
    def chunks(self) -> Shape:
        return self.grid

    def write_cell(self, cell: Region, pieces: Iterable[tuple[Region, np.ndarray]]) -> None:
        ((region, values),) = pieces
        self[region] = values

    def __setitem__(self, region: Region, values: np.ndarray, /) -> None:
        stored = self.tiling.stored_region(region)
        if values.shape != shape_of(region):
            raise ValueError(f"values of shape {values.shape} do not fill the region {region}")
        values = self.tiling.view(values.astype(self.dtype, copy=False))
        for cell in split(stored, self._cell):
            if cell != locate_cell(cell, self._cell, self.stored_shape)[1]:
                raise ValueError(f"the region {region} is not made of whole cells of {self.grid}")
            encoded = []
            for tile in split(cell, self._tile):
                part = values[relative_to(tile, stored)]
                encoded.append(self.codec.encode(part.reshape(part.shape[-3:]), self._extent(tile)))
            self._save(cell, encoded)

    def __getitem__(self, region: Region, /) -> np.ndarray:
        result = np.empty(shape_of(region), self.dtype)
        out, stored = self.tiling.view(result), self.tiling.stored_region(region)
        for share in split(stored, self._cell):
            for part, data in zip(split(share, self._tile), self._load(share), strict=True):
                inside = tuple(
                    slice(piece.start % step, piece.start % step + piece.stop - piece.start)
                    for piece, step in zip(part[-3:], self._tile[-3:], strict=True)
                )
                out[relative_to(part, stored)] = self.codec.decode(data, self._extent(part))[inside]
        return result

    def files_of(self, region: Region) -> list[str]:
        return [self._path(cell) for cell in split(self.tiling.stored_region(region), self._cell)]

    def tiles(self) -> Iterator[bytes]:
        """Every encoded tile, in the order of a TIFF."""
        row_of_a_cell = (*self._tile[:-2], *self._cell[-2:])
        for share in split(whole(self.stored_shape), row_of_a_cell):
            yield from self._load(share)

    @property
    def tile_count(self) -> int:
        return math.prod(cell_counts(self.stored_shape, self._tile))

    def size(self) -> int:
        """The bytes that were spooled. Raises if a cell is missing."""
        total = 0
        for cell in split(whole(self.stored_shape), self._cell):
            try:
                total += os.path.getsize(self._path(cell))
            except FileNotFoundError:
                raise self._lost(cell) from None
        return total

    @cached_property
    def _cell(self) -> Shape:
        return self.tiling.cell(self.stored_shape)

    @cached_property
    def _tile(self) -> Shape:
        return (*[1] * (len(self.stored_shape) - 3), *self.tiling.tile, self.stored_shape[-1])

    def _extent(self, part: Region) -> Shape:
        """The stored shape of the tile that holds `part`. Only strips end with the plane."""
        if self.tiling.is_tiled:
            return self._tile[-3:]
        return shape_of(locate_cell(part, self._tile, self.stored_shape)[1])[-3:]

    def _path(self, cell: Region) -> str:
        if self.lone_file and self._cell == self.stored_shape:
            return self.lone_file
        number, _ = locate_cell(cell, self._cell, self.stored_shape)
        return os.path.join(self.folder, str(number // _FILES_IN_A_FOLDER), f"{number}.tiles")

    def _save(self, cell: Region, tiles: list[bytes]) -> None:
        path = self._path(cell)
        header = (len(tiles) + 1) * _OFFSET.itemsize
        offsets = np.array([*itertools.accumulate(map(len, tiles), initial=header)], _OFFSET)
        unfinished = f"{path}.{uuid.uuid4().hex}"
        with explained(path, "written"):
            os.makedirs(os.path.dirname(path), exist_ok=True)
            try:
                with open(unfinished, "wb") as file:
                    file.writelines([offsets.tobytes(), *tiles])
                rename(unfinished, path)
            except BaseException:
                with suppress(OSError):
                    os.remove(unfinished)
                raise

    def _load(self, share: Region) -> Iterator[bytes]:
        """The tiles that `share`, a part of one cell, touches."""
        _, cell = locate_cell(share, self._cell, self.stored_shape)
        path, extent = self._path(cell), shape_of(cell)
        if not os.path.exists(path):
            raise self._lost(cell)
        with explained(path), open(path, "rb") as file:
            header = (math.prod(cell_counts(extent, self._tile)) + 1) * _OFFSET.itemsize
            offsets = np.frombuffer(file.read(header).ljust(header, b"\0"), _OFFSET)
            if (offsets[0], offsets[-1]) != (header, os.fstat(file.fileno()).st_size):
                raise self._lost(cell)
            for part in split(relative_to(share, cell), self._tile):
                number, _ = locate_cell(part, self._tile, extent)
                file.seek(offsets[number])
                yield file.read(offsets[number + 1] - offsets[number])

    def _lost(self, cell: Region) -> ImageFileError:
        return ImageFileError(
            f"{self._path(cell)}: this part of the unfinished output is missing or damaged. "
            f"{AFRESH}"
        )


def plain_spool(series: Series, dtype: np.dtype, folder: str) -> Spool[Raw]:
    """An uncompressed spool, for a writer that reads the image back when it finishes."""
    return Spool(
        folder=os.path.join(folder, FOLDER),
        shape=series.pixels.shape,
        dtype=dtype,
        factors=(1,) * len(series.axes),
        tiling=plan_tiling(series, None, needs_yx_last=False),
        codec=Raw(dtype.newbyteorder("<")),
    )
