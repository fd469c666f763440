"""How far the method reaches in a movie of some shape, and what it holds at once."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..._core.regions import Shape
from ..._framework.call import Call
from ..._framework.roles import by_role, lengths_of, roles_of
from ..._noise.bases import WINDOW
from .. import groups
from ..memory import bytes_for_a_tile
from .courses import LONGEST
from .evidence import CELL, FRAMES_AROUND
from .low_rank import BAND, LARGE

#: The pixels around a tile that all ways denoise, and those that they read for it.
_MARGIN = 3 * CELL
_REACH = _MARGIN + groups.REACH + LARGE.side - 1
#: The most that a tile has along the depth, and in a plane or in a volume's slice.
_TILE_DEPTH, _TILE, _TILE_OF_A_SLICE = 16, 512, 192
#: Volumes with larger slices get the shorter window, or what must be read would not fit memory.
_LARGE_SLICE, SHORT_WINDOW = 256 * 256, 16


@dataclass(frozen=True)
class Layout:
    #: The lengths of the filtered axes, and which of them is time.
    shape: Shape
    time: int

    @classmethod
    def of(cls, call: Call) -> Layout | None:
        """None if it is no movie. A line over time is a kymograph, which is denoised as a plane."""
        if call.time_axis is None or 0 in call.shape:
            return None
        layout = cls(tuple(call.shape[axis] for axis in call.axes), call.axes.index(call.time_axis))
        return layout if sum(length > 1 for length in layout.space) > 1 else None

    @property
    def space(self) -> Shape:
        return self.shape[: self.time] + self.shape[self.time + 1 :]

    @property
    def axes(self) -> tuple[int | None, ...]:
        """The filtered axes that are time, depth, y and x."""
        roles = roles_of(self.space)
        return (self.time, *(None if at is None else at + (at >= self.time) for at in roles))

    @property
    def is_volume(self) -> bool:
        return self.axes[1] is not None

    @property
    def lengths(self) -> Shape:
        """The depth, the height and the width that a noise model has for it."""
        depth, *plane = lengths_of(self.space)
        return (depth if self.is_volume else self.shape[self.time], *plane)

    @property
    def window(self) -> int:
        """The length of the time courses."""
        _, height, width = lengths_of(self.space)
        return SHORT_WINDOW if self.is_volume and height * width > _LARGE_SLICE else LONGEST

    def by_role(self, time: int, depth: int, plane: int, absent: int) -> Shape:
        numbers = by_role(self.space, depth, plane, absent)
        return (*numbers[: self.time], time, *numbers[self.time :])

    @property
    def reach(self) -> Shape:
        return self.by_role(self.window - 1 + FRAMES_AROUND, WINDOW - 1, _REACH, 0)

    @property
    def tile(self) -> Shape:
        return self.by_role(LONGEST, _TILE_DEPTH, _TILE_OF_A_SLICE if self.is_volume else _TILE, 1)

    def working_bytes(
        self, itemsize: int, has_map: bool, channels: int, images: int, tile: Shape
    ) -> int:
        """`itemsize` is that of the floats in which it is computed."""
        depth, *sides = (1 if axis is None else tile[axis] for axis in self.axes[1:])
        frames, slices = min(self.shape[self.time], self.window), WINDOW if self.is_volume else 1

        def grown(margin: int) -> Shape:
            pairs = zip(sides, lengths_of(self.space)[1:], strict=True)
            return tuple(min(side + 2 * margin, length) for side, length in pairs)

        # A window of each size of patch, and a few frames for each of the other steps.
        results = (2 * frames + frames // 4 + 5 * WINDOW) * depth * math.prod(grown(_MARGIN))
        height, width = (length + 2 * LARGE.side for length in grown(_REACH - LARGE.side))
        mosaics = max(LARGE.most_courses(frames), WINDOW) + 4 + WINDOW * has_map
        band = 4 * max(frames * slices * LARGE.side * width, BAND)
        own = channels * itemsize * (results + mosaics * slices * height * width + band)
        slab = (slices, *grown(_MARGIN))
        shape = (WINDOW if self.is_volume else 1, 2, 2)
        return images * (own + bytes_for_a_tile(shape, itemsize, has_map, channels, 1, slab))
