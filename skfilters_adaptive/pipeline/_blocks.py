"""Choose how an image is cut, from the memory at hand and the way it is stored.

A *piece* is what one thread holds in memory at once. A *block* is what one task does, and what the
resume state counts: one or more pieces, and always whole cells of the output.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .._core.regions import Region, Shape, cell_counts

#: Large enough to hide the cost of a task, and small enough to stay near the processor's caches.
PIECE_PIXELS = 2**22
_LEAST_PIECE_PIXELS = 2**17
#: A piece grows beyond its usual size only if that saves this share of the reading.
_WORTHWHILE_SAVING = 0.24
#: The share of a neighbouring cell that a halo costs. Readers keep or skip most of it.
_HALO_DECODING = 0.25
#: A cell that is being coded is held as pixels, as bytes, and in the codec.
_COPIES_OF_A_CELL = 3


@dataclass(frozen=True, kw_only=True)
class Access:
    """How the pixels of one pass over an image are come by."""

    shape: Shape
    #: The least part of the source that is decoded at once, and the bytes of its pixels.
    grid: Shape
    itemsize: int
    depth: Shape
    #: For each pixel of a piece with its halo.
    bytes_per_pixel: int
    whole_axes: tuple[int, ...] = ()
    #: Gives what the kernel takes while it works on a piece.
    working_bytes: Callable[[Shape], int] | None = None

    def all_bytes_for(self, piece: Shape) -> int:
        return self.bytes_for(piece) + (self.working_bytes(piece) if self.working_bytes else 0)

    def bytes_for(self, piece: Shape) -> int:
        held = [
            length if axis in self.whole_axes else min(piece[axis] + 2 * self.depth[axis], length)
            for axis, length in enumerate(self.shape)
        ]
        decoding = _COPIES_OF_A_CELL * math.prod(self.grid) * self.itemsize
        return math.prod(held) * self.bytes_per_pixel + decoding

    def waste(self, axis: int, length: int) -> float:
        """How many pixels are decoded along `axis` for each one of a piece of this `length`."""
        full, cell, depth = self.shape[axis], self.grid[axis], self.depth[axis]
        if length >= full or axis in self.whole_axes:
            return full / min(length, full)
        halo = depth and 2 * (depth + _HALO_DECODING * cell)
        return min(length + cell - math.gcd(length, cell) + halo, full) / length


@dataclass(frozen=True, kw_only=True)
class Allowance:
    """What one piece may take."""

    #: Bytes for its pixels. And the most bytes: with the kernel's, or where the halo is so deep
    #: that the usual piece would be little else.
    usual: int
    most: int
    #: No more than this, or a small job would leave workers idle.
    pixels: int


def plan_piece(access: Access, allowance: Allowance, cell: Shape, chunk: Shape) -> Shape:
    """Whole `cell`s of the output or, where one is too large, whole `chunk`s of one shard."""
    fits = (
        access.bytes_for(cell) <= allowance.usual and access.all_bytes_for(cell) <= allowance.most
    )
    if fits and math.prod(cell) <= 2 * PIECE_PIXELS:
        return _grown(access, allowance, cell, access.shape)
    return _grown(access, allowance, chunk, access.shape if chunk == cell else cell)


def plan_reading(access: Access, allowance: Allowance) -> Shape:
    """A piece for a pass that writes nothing."""
    return _grown(access, allowance, least_reading(access, allowance), access.shape)


def least_reading(access: Access, allowance: Allowance) -> Shape:
    """One cell of the source, or as much of it as fits."""
    unit = [
        length if axis in access.whole_axes else access.grid[axis]
        for axis, length in enumerate(access.shape)
    ]
    for axis in sorted(set(range(len(unit))) - set(access.whole_axes)):
        while unit[axis] > 1 and math.prod(unit) > _most_pixels(access, allowance):
            unit[axis] = -(-unit[axis] // 2)
    return tuple(unit)


def plan_block(piece: Shape, cell: Shape, shape: Shape, pixels: int) -> Shape:
    """Whole cells that hold a piece, and further pieces beside it up to `pixels`."""
    block = list(map(max, piece, cell))
    for axis in reversed(range(len(block))):
        block[axis] = min(block[axis] * max(pixels // math.prod(block), 1), shape[axis])
    return tuple(block)


def count_blocks(shape: Shape, block: Shape) -> int:
    return math.prod(cell_counts(shape, block))


def block_at(shape: Shape, block: Shape, number: int) -> Region:
    """Blocks are numbered in row-major order."""
    parts = []
    for length, step in zip(reversed(shape), reversed(block), strict=True):
        number, index = divmod(number, -(-length // step))
        parts.append(slice(index * step, min(index * step + step, length)))
    return tuple(reversed(parts))


def _most_pixels(access: Access, allowance: Allowance) -> int:
    return max(min(allowance.usual // access.bytes_per_pixel, PIECE_PIXELS), 1)


def _grown(access: Access, allowance: Allowance, unit: Shape, bounds: Shape) -> Shape:
    """Lengthen the axis that saves the most reading, again and again, in multiples of `unit`."""
    most = max(allowance.pixels, _LEAST_PIECE_PIXELS)
    room = max(
        allowance.usual,
        min(access.bytes_for(tuple(2 * depth + 1 for depth in access.depth)), allowance.most),
        # Where even the least piece is over the allowance, making it thrifty adds little.
        access.bytes_for(unit) + min(access.bytes_for(unit) // 8, allowance.usual),
    )
    least = access.all_bytes_for(unit)
    room_in_all = (
        allowance.most if least <= allowance.most else least + min(least // 8, allowance.usual)
    )
    piece = unit
    while True:
        options = []
        for axis, length in _longer(access, piece, unit, bounds):
            grown = (*piece[:axis], length, *piece[axis + 1 :])
            saving = 1 - access.waste(axis, length) / access.waste(axis, piece[axis])
            is_wanted = math.prod(grown) <= PIECE_PIXELS or saving >= _WORTHWHILE_SAVING
            is_free = axis in access.whole_axes
            if is_free or (
                is_wanted
                and math.prod(grown) <= most
                and access.bytes_for(grown) <= room
                and access.all_bytes_for(grown) <= room_in_all
            ):
                options.append((round(saving / math.log2(length / piece[axis]), 3), axis, grown))
        if not options:
            return piece
        piece = max(options)[2]


def _longer(access: Access, piece: Shape, unit: Shape, bounds: Shape) -> Iterator[tuple[int, int]]:
    """Axes with lengths to try: twice as long, and in step with the source."""
    for axis, (length, step, bound) in enumerate(zip(piece, unit, bounds, strict=True)):
        cell = access.grid[axis]
        for longer in {2 * length, math.lcm(length, cell), -(-cell // step) * step}:
            if min(longer, bound) > length:
                yield axis, min(longer, bound)
