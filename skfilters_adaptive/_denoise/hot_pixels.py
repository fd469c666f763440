"""Replace hot pixels in each plane, before its noise is measured or removed.

They are found as `texture_nagao` finds outliers, and take the mean of their other neighbours.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.regions import Region, shape_of
from .._framework.borders import Patch
from .._framework.operation import Glance, Operation
from .._framework.streams import Excerpt
from .._kernels._outliers import BANDS
from .._kernels.texture_nagao import replace_noise_points
from .._noise.outlier_limits import limits_in
from .._simd.tile import Packing, Scratch, Tile, layout_of
from .extras import surveying_too
from .memory import taking_more

Array = np.ndarray
_LIMITS, _REACH = "hot_pixel_limits", 4
#: The limits are measured on about so many pixels, in squares that are no smaller than this.
_SAMPLE, _LEAST_SIDE = 1 << 17, 26
#: A job speaks of hot pixels if it sees so many. Each must lie beyond its 5×5 neighbours by so
#: many times their range, in which there must be so many steps.
_FEWEST_SEEN, _CLEARLY, _FEWEST_STEPS = 3, 2, 3
#: The side of the regions in which it looks.
_GLANCE = 256


def removing_hot_pixels(
    operation: Operation, plane: tuple[int, int], channels: int, dtype: np.dtype
) -> Operation:
    """`plane` has two of the filtered axes. `channels` counts those that are filtered jointly."""
    kernel = functools.partial(_without_hot_pixels, operation.kernel, plane)
    operation = dataclasses.replace(
        operation,
        kernel=functools.partial(_reading_clean, operation.kernel) if operation.stream else kernel,
        reach=tuple(r + _REACH * (axis in plane) for axis, r in enumerate(operation.reach)),
    )
    size = _floats_for(dtype).itemsize
    for_each_pixel = 0 if operation.stream else size + 8 * len(operation.beside)
    operation = taking_more(operation, for_each_pixel, 2 * size + 1)
    look = functools.partial(_look, plane, dtype)
    return surveying_too(operation, _LIMITS, channels * 3 * BANDS, look)


def pointing_out_hot_pixels(
    operation: Operation, plane: tuple[int, int], dtype: np.dtype
) -> Operation:
    shape = tuple(_GLANCE if axis in plane else 1 for axis in range(len(operation.reach)))
    return dataclasses.replace(
        operation, glance=Glance(shape, functools.partial(_advise, plane, dtype))
    )


def _advise(plane: tuple[int, int], dtype: np.dtype, patches: list[Array]) -> list[str]:
    stacks = [planes for patch in patches for planes in _planes_of([patch], plane)]
    suspects = [_lone_pixels(planes[0]) for planes in stacks]
    if sum(len(rows) for rows, _ in suspects) < _FEWEST_SEEN:
        return []
    # The detector also knows single photons, but takes far longer.
    seen = sum(
        np.count_nonzero(_cleaned(planes, _limits(planes, dtype))[0][places] != planes[0][places])
        for planes, places in zip(stacks, suspects, strict=True)
    )
    advice = "Single pixels stand out as hot or dead ones do, and stay. --hot-pixels removes them."
    return [advice] if seen >= _FEWEST_SEEN else []


@np.errstate(all="ignore")
def _lone_pixels(plane: Array) -> tuple[Array, Array]:
    """Give the rows and columns of pixels that lie far beyond all their noisy neighbours."""

    def are_beyond(pixels: Array, around: Any) -> Array:
        low, high = (functools.reduce(end, around) for end in (np.minimum, np.maximum))
        return np.maximum(pixels - high, low - pixels) > _CLEARLY * (high - low)

    beside = plane[1:-3, 2:-2], plane[3:-1, 2:-2], plane[2:-2, 1:-3], plane[2:-2, 3:-1]
    rows, columns = np.add(np.nonzero(are_beyond(plane[2:-2, 2:-2], beside)), 2)
    steps = [(y - 2, x - 2) for y, x in np.ndindex(5, 5) if (y, x) != (2, 2)]
    around = np.array([plane[rows + y, columns + x] for y, x in steps])
    # A dot on an even ground was drawn.
    are_noisy = (np.diff(np.sort(around, axis=0), axis=0) > 0).sum(axis=0) >= _FEWEST_STEPS
    lone = are_beyond(plane[rows, columns], around) & are_noisy
    return rows[lone], columns[lone]


def _planes_of(patches: Sequence[Array], plane: tuple[int, int]) -> Array:
    """Give (channel, plane, y, x), in floats."""
    stack = np.moveaxis(np.stack(patches, 1), np.add(plane, 2), (-2, -1))
    return stack.reshape(len(stack), -1, *stack.shape[-2:]).astype(_floats_for(stack.dtype))


def _floats_for(dtype: np.dtype) -> np.dtype:
    """A tile with holes comes in these, and must give the same bits as one without."""
    return np.promote_types(dtype, np.float32)


def _limits(planes: Array, dtype: np.dtype) -> Array:
    """Many small squares meet more levels of brightness than a few large ones."""
    side = max(math.isqrt(_SAMPLE // len(planes)), _LEAST_SIDE)
    squares = planes[:, :side, :side]
    squares = squares[:: max(squares.size // _SAMPLE, 1) | 1]
    return limits_in(dtype, [squares] if min(squares.shape[1:]) > _REACH else [])


def _look(
    plane: tuple[int, int], dtype: np.dtype, patches: list[Array]
) -> tuple[list[Array], Array]:
    channels = _planes_of(patches, plane)
    limits = [_limits(planes, dtype) for planes in channels]
    clean = np.stack(list(map(_cleaned, channels, limits)))
    if dtype.kind != "f":  # The estimate of the noise allows for rounding where it sees that.
        clean = np.rint(clean)
    shape = np.moveaxis(patches[0], np.add(plane, 1), (-2, -1)).shape
    clean = clean.reshape(shape[0], len(patches), *shape[1:])
    clean = np.moveaxis(clean, (-2, -1), np.add(plane, 2))
    return list(clean.astype(patches[0].dtype).swapaxes(0, 1)), np.concatenate(limits)


def _cleaned(planes: Array, limits: Array) -> Array:
    padded = np.pad(planes, [(0, 0), (_REACH, _REACH), (_REACH, _REACH)], "symmetric")
    clean = np.empty_like(planes)
    _replace(padded, limits, Scratch(), clean)
    return clean


def _replace(padded: Array, limits: Array, scratch: Scratch, into: Array) -> None:
    """Both arrays are (plane, y, x)."""
    scratch.release()
    layout = layout_of(len(into), into.shape[1:], (_REACH, _REACH))
    pixels, result = (scratch.take(size, into.dtype) for size in (layout.size, into.size))
    layout.view(pixels)[0] = padded
    known = {"outlier_limits": limits, "low": 0.0, "high": 1.0}
    estimates = {name: np.array([values] * len(into)) for name, values in known.items()}
    replace_noise_points(
        Tile(layout, pixels, scratch, estimates=estimates),
        result[: into.size].reshape(-1, into.shape[-1]),
        detector="outlier",
        complexity_threshold=math.inf,
        levels=2,
    )
    into[...] = result[: into.size].reshape(into.shape)


def _without_hot_pixels(
    kernel: Callable[..., None], plane: tuple[int, int], tile: Tile, out: Array
) -> None:
    outer, channels = tile.layout, tile.channels
    reach = tuple(r - _REACH * (axis in plane) for axis, r in enumerate(outer.reach))
    inner = layout_of(outer.images, outer.shape, reach)
    pixels, scratch = tile.scratch.take(channels * inner.size, _floats_for(tile.dtype)), Scratch()
    given, clean = (
        np.moveaxis(layout.view(flat, channels), np.add(plane, 2), (-2, -1))
        for layout, flat in ((outer, tile.pixels), (inner, pixels))
    )
    limits = tile.estimates[_LIMITS].reshape(outer.images, channels, -1)
    for index in np.ndindex(given.shape[:-2]):
        _replace(given[index][None], limits[index[1], index[0]], scratch, clean[index][None])
    beside = {name: _cropped(flat, tile, inner) for name, flat in tile.beside.items()}
    outside = tuple(
        (max(before - r + own, 0), max(after - r + own, 0))
        for (before, after), r, own in zip(tile.outside, outer.reach, reach, strict=True)
    )
    kernel(tile.but(layout=inner, pixels=pixels, beside=beside, outside=outside), out)


def _reading_clean(kernel: Callable[..., Any], excerpt: Excerpt, *others: Any) -> Any:
    """For a stream whose axes are (frame, channel, slice, y, x)."""
    limits, scratch = excerpt.estimates[_LIMITS].reshape(excerpt.border.shape[1], -1), Scratch()
    border = excerpt.border

    def read(region: Region) -> Array:
        wanted = (*region[:3], *(slice(p.start - _REACH, p.stop + _REACH) for p in region[3:]))
        held = border.source_of(wanted)
        given = excerpt.read(held).astype(_floats_for(excerpt.pixels.dtype))
        padded = border.extended(Patch(given, held), wanted, excerpt.beyond)
        clean = np.empty(shape_of(region), given.dtype)
        for channel, own in enumerate(limits[region[1]]):
            for frame, planes in enumerate(padded[:, channel]):
                _replace(planes, own, scratch, clean[frame, channel])
        return clean

    return kernel(excerpt.but(reader=read), *others)


def _cropped(flat: Array, tile: Tile, inner: Packing) -> Array:
    """Lay out a second image, which has all the tile's channels, with less padding."""
    cropped = tile.scratch.take(tile.channels * inner.size, flat.dtype)
    margins = np.subtract(tile.layout.reach, inner.reach)
    kept = (slice(m, m + length) for m, length in zip(margins, inner.padded, strict=True))
    inner.view(cropped, tile.channels)[...] = tile.layout.view(flat, tile.channels)[:, :, *kept]
    return cropped
