"""What the kernels of `denoise` hold while they work on a tile."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

from .._core.regions import Shape
from .._framework.operation import Operation
from .._framework.roles import roles_of
from .._noise.bases import WINDOW

#: What a `Plane` has beyond a tile: the halo, whole squares, and room at the end of each row.
_MORE_ROWS, _MORE_COLUMNS = 290, 390
#: For each pixel of that: the planes of the pyramid and of the rounds, and the bytes of messages.
_PLANES, _MESSAGE_BYTES = 6, 16


def bytes_for_a_tile(
    image_shape: Shape, itemsize: int, has_map: bool, channels: int, images: int, tile: Shape
) -> int:
    """`itemsize` is that of the floats in which it is computed."""
    depth, y, x = roles_of(image_shape)
    rows, columns = (1 if axis is None else tile[axis] for axis in (y, x))
    group = channels * (1 if depth is None else WINDOW)
    held = (rows + _MORE_ROWS) * (columns + _MORE_COLUMNS)
    # Filling holes takes a flag for each pixel of the group, and a copy of a channel's slices.
    planes = group + group // channels + _PLANES
    total = held * (planes * itemsize + group + 2 * channels + _MESSAGE_BYTES)
    total += (channels * images * math.prod(tile) + 2 * group * rows * columns) * itemsize
    if has_map:  # A copy of it for all slices of the tile, and two for those of the group.
        slices = channels * (1 if depth is None else tile[depth] + 2 * WINDOW)
        total += (slices + 2 * group) * held * itemsize
    return total


def taking_more(operation: Operation, for_each_pixel: int, for_a_plane: int) -> Operation:
    """Add bytes for each padded pixel of a tile, and for each of one of its planes."""
    assert operation.working_bytes is not None
    more = functools.partial(
        _more, operation.working_bytes, operation.reach, for_each_pixel, for_a_plane
    )
    return dataclasses.replace(operation, working_bytes=more)


def _more(
    before: Callable[[int, int, Shape], int],
    reach: Shape,
    for_each_pixel: int,
    for_a_plane: int,
    channels: int,
    images: int,
    tile: Shape,
) -> int:
    padded = sorted(length + 2 * own for length, own in zip(tile, reach, strict=True))
    more = channels * images * math.prod(padded) * for_each_pixel
    return before(channels, images, tile) + more + math.prod(padded[-2:]) * for_a_plane
