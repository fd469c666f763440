"""Decoded pixels that a neighbouring block is about to ask for.

A block's halo reaches a few pixels into the tiles around it. Decoding those for each block would
double the work, so two things are kept: a tile of which only a part was used, and of a tile that
was used up, the rims that the halos of its neighbours will cover.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator

import numpy as np

from .._regions import Region, relative_to

#: Where some pixels lie in their page, and their values.
Piece = tuple[Region, np.ndarray]

_BUDGET_BYTES = 2**26
#: Kept whatever their size: a strip may be a whole plane, and a block may need one for each colour.
_FEWEST_TILES = 3
_BYTES_OF_BOOKKEEPING = 1024
#: A block that reaches further than this share of a tile beyond it is not reading a halo.
_WIDEST_RIM = 1 / 4


class TileCache:
    """Drops the least recently used first. Any thread may use it."""

    def __init__(self) -> None:
        self._tiles: OrderedDict[Hashable, list[Piece]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def find(self, key: Hashable, part: Region) -> Piece | None:
        """A kept piece of the tile `key` that holds `part`."""
        with self._lock:
            for piece in self._tiles.get(key, ()):
                if all(
                    held.start <= wanted.start and wanted.stop <= held.stop
                    for held, wanted in zip(piece[0], part, strict=True)
                ):
                    self._tiles.move_to_end(key)
                    return piece
        return None

    def keep(self, key: Hashable, tile: Piece, part: Region, block: Region) -> None:
        """Note that `part` of `tile` was read for `block`."""
        if part != tile[0] and self.find(key, part):
            return  # if another thread has just used the tile up, its rims are all that is wanted
        pieces = list(_rims(tile, block)) if part == tile[0] else [tile]
        with self._lock:
            self._bytes -= _size(self._tiles.pop(key, []))
            if pieces:
                self._tiles[key] = pieces
                self._bytes += _size(pieces)
            while self._bytes > _BUDGET_BYTES and len(self._tiles) > _FEWEST_TILES:
                self._bytes -= _size(self._tiles.popitem(last=False)[1])


def _rims(tile: Piece, block: Region) -> Iterator[Piece]:
    place, values = tile
    for axis, (own, read) in enumerate(zip(place, block, strict=True)):
        before, after = own.start - read.start, read.stop - own.stop
        for rim in slice(own.start, own.start + before), slice(own.stop - after, own.stop):
            if 0 < rim.stop - rim.start <= _WIDEST_RIM * (own.stop - own.start):
                region = (*place[:axis], rim, *place[axis + 1 :])
                yield region, values[relative_to(region, place)].copy()


def _size(pieces: list[Piece]) -> int:
    return sum(values.nbytes + _BYTES_OF_BOOKKEEPING for _, values in pieces)
