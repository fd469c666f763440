"""What a worker does with one block. All of this pickles to little more than paths."""

from __future__ import annotations

import bisect
import functools
import hashlib
import itertools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._core.dtypes import converted
from .._core.regions import Region, Shape, split
from .._framework.passes import Measurements
from ..io._interface import Target
from ._blocks import (
    Access,
    Allowance,
    block_at,
    count_blocks,
    least_reading,
    plan_piece,
    plan_reading,
)
from ._series import SeriesPlan

#: Called around each piece. It raises once the run is over, or if a worker must not write.
Check = Callable[[], None]
#: Takes the number of a block that is done, and what it gave. It runs in the caller's thread.
Done = Callable[[int, Any], None]


class Work(Protocol):
    """One pass over one image."""

    @property
    def access(self) -> Access: ...

    @property
    def cell(self) -> Shape:
        """A block must be made of these."""

    def plan(self, allowance: Allowance) -> Shape:
        """The shape of its pieces."""

    def do(self, block: Region, piece: Shape, check: Check) -> Any: ...


@dataclass(frozen=True)
class Fill:
    """Compute pixels and write them. A block gives the files that it wrote."""

    access: Access
    compute: Callable[[Region], np.ndarray]
    target: Target

    @property
    def cell(self) -> Shape:
        return self.target.grid

    def plan(self, allowance: Allowance) -> Shape:
        chunk = tuple(map(min, self.target.chunks, self.cell))
        return plan_piece(self.access, allowance, self.cell, chunk)

    def do(self, block: Region, piece: Shape, check: Check) -> list[str]:
        def pieces(region: Region) -> Iterator[tuple[Region, np.ndarray]]:
            for part in split(region, piece):
                check()
                values = converted(self.compute(part), self.target.dtype)
                check()
                yield part, values
                del values

        if all(map(operator.ge, piece, self.cell)):
            for part, values in pieces(block):
                self.target[part] = values
                del values  # or it would be held while the next piece is computed
        else:
            for cell in split(block, self.cell):
                self.target.write_cell(cell, pieces(cell))
        return list(self.target.files_of(block))


@dataclass(frozen=True)
class _Reading:
    access: Access

    @property
    def cell(self) -> Shape:
        return (1,) * len(self.access.shape)

    def plan(self, allowance: Allowance) -> Shape:
        return plan_reading(self.access, allowance)


@dataclass(frozen=True)
class Measure(_Reading):
    """Tally the next whole-image statistic of a filter."""

    image: SeriesPlan

    def do(self, block: Region, piece: Shape, check: Check) -> Measurements:
        total = Measurements()
        for part in split(block, piece):
            check()
            total.include(self.image.plan.measure(self.image.source, part))
        return total


@dataclass(frozen=True)
class Surveying(Measure):
    """Survey images. Its access has a length of 1 on the filtered axes, so it counts images.

    They are counted from the first that the plan is to hold.
    """

    def plan(self, allowance: Allowance) -> Shape:
        piece, plan = list(least_reading(self.access, allowance)), self.image.plan
        if runs := getattr(plan.pending[0], "runs", None):
            axis = plan.frame.independent[runs.axis]
            piece[axis] = self.access.grid[axis]
        return tuple(piece)

    def do(self, block: Region, piece: Shape, check: Check) -> Measurements:
        starts = [part.start or 0 for part in self.image.plan.pixels_held]
        moved = (slice(p.start + by, p.stop + by) for p, by in zip(block, starts, strict=True))
        return super().do(tuple(moved), piece, check)


@dataclass(frozen=True)
class Digest(_Reading):
    """Hash an array. The sum over all blocks depends on its chunks, and not on the blocks."""

    array: Any

    @property
    def cell(self) -> Shape:
        return self.access.grid

    def plan(self, allowance: Allowance) -> Shape:
        return self.cell

    def do(self, block: Region, piece: Shape, check: Check) -> int:
        total = 0
        for part in split(block, self.cell):
            check()
            digest = hashlib.sha256(repr(part).encode())
            digest.update(np.asarray(self.array[part]).tobytes())
            total += int.from_bytes(digest.digest())
        return total


@dataclass(frozen=True)
class Look(_Reading):
    """One small question about the pixels, since on a cluster only workers read them."""

    answer: Callable[[], Any]

    def do(self, block: Region, piece: Shape, check: Check) -> Any:
        check()
        return self.answer()


@dataclass(frozen=True)
class Stage:
    """The same pass over every image of a file. Its blocks are numbered through all of them."""

    works: tuple[Work, ...]
    pieces: tuple[Shape, ...]
    blocks: tuple[Shape, ...]

    def __len__(self) -> int:
        return self._starts[-1]

    def locate(self, number: int) -> tuple[int, Region]:
        """Which of the works a block belongs to, and where it lies."""
        index = bisect.bisect_right(self._starts, number) - 1
        shape = self.works[index].access.shape
        return index, block_at(shape, self.blocks[index], number - self._starts[index])

    def do(self, number: int, check: Check) -> Any:
        index, block = self.locate(number)
        return self.works[index].do(block, self.pieces[index], check)

    @functools.cached_property
    def _starts(self) -> list[int]:
        shapes = (work.access.shape for work in self.works)
        return list(itertools.accumulate(map(count_blocks, shapes, self.blocks), initial=0))
