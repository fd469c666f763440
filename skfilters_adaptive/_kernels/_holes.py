"""What kernels do with a tile that has holes: pixels that a mask or `nodata` makes invalid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._simd.jit import inline, kernel
from .._simd.lanes import cast, highest, load, store, store_row, where
from .._simd.tile import LANES, Tile

Array = np.ndarray
Kernel = Callable[[Tile, Array], None]


def blanked(tile: Tile, value: float, dtype: Any) -> Tile:
    """Give a copy of the tile in `dtype`, with `value` in place of its holes."""
    size = tile.channels * tile.layout.size
    pixels = tile.scratch.take(size, dtype)
    _blank(tile.pixels, tile.holes, size, float(value), pixels)
    return tile.but(pixels=pixels)


def with_nan(tile: Tile) -> Tile:
    """Give the tile in floats that hold it exactly, with NaN in place of any holes."""
    if tile.holes is None:
        return tile
    dtype = np.promote_types(tile.dtype, np.float32)
    return blanked(tile, np.nan, dtype).but(holes=None)


@kernel
def _blank(pixels: Array, holes: Array, size: int, value: float, blank: Array) -> None:
    for at in range(0, size, LANES):
        store(blank, at, where(load(holes, at) != 0, value, cast(load(pixels, at), blank)))


def on_nan(plain: Kernel, tile: Tile, out: Array) -> None:
    """Run a kernel that passes over NaN, and keep what it gives for the holes too."""
    plain(with_nan(tile), out)


def through_nan(plain: Kernel, tile: Tile, out: Array) -> None:
    """Run a kernel that passes over NaN, and give the holes back as they were."""
    results = tile.scratch.take(out.size, out.dtype if out.dtype.kind == "f" else np.float64)
    if not _is_all_holes(tile):
        plain(with_nan(tile), results[: out.size].reshape(out.shape))
    _put_back(results, tile.pixels, tile.holes, 0, _all_rows(tile), out)


def unless_near(plain: Kernel, tile: Tile, out: Array) -> None:
    """Run a kernel whose one window is its whole reach. Where that has a hole, keep the pixel."""
    layout = tile.layout
    results = tile.scratch.take(out.size, out.dtype)
    barred = barred_windows(tile, np.ones([2 * reach + 1 for reach in layout.reach], bool))
    plain(tile, results[: out.size].reshape(out.shape))
    _put_back(results, tile.pixels, barred, -int(layout.rows[0]), _all_rows(tile), out)


def _all_rows(tile: Tile) -> Array:
    return np.add.outer(np.arange(tile.channels) * tile.layout.size, tile.layout.rows).ravel()


def _is_all_holes(tile: Tile) -> bool:
    assert tile.holes is not None
    holes = tile.layout.view(tile.holes.view(bool), tile.channels)
    return bool(holes[..., 0].all() and holes.all())


@kernel
def _put_back(
    results: Array, pixels: Array, kept: Array, offset: int, rows: Array, out: Array
) -> None:
    width = out.shape[1]
    for row in range(len(rows)):
        for x in range(0, width, LANES):
            at, result = rows[row] + x, load(results, row * width + x)
            pixel = cast(load(pixels, at), result)
            store_row(out, row, x, where(load(kept, at + offset) != 0, pixel, result))


def barring(plain: Kernel, tile: Tile, out: Array) -> None:
    """Run a kernel that bars the windows with holes itself for integers, which have no NaN."""
    if tile.dtype.kind == "f":
        through_nan(plain, tile, out)
    else:
        plain(tile, out)


def barred_windows(tile: Tile, footprint: Array) -> Array:
    """Give a plane that is 1 at the first pixel of each window with a hole in any channel."""
    assert tile.holes is not None
    size, holes = tile.layout.size, tile.holes
    if tile.channels > 1:
        holes = np.bitwise_or.reduce(holes[: tile.channels * size].reshape(-1, size))
    return _over_windows(tile, holes, footprint, np.bitwise_or, np.uint8)


def clear_rings(tile: Tile) -> Array:
    """Give a plane that counts, for each pixel, the windows of width 3, 5, … without a hole.

    No window is wider than the tile's reach. The plane is stored at the widest one's first pixel.
    """
    assert tile.holes is not None
    layout = tile.layout
    near, spare = tile.holes[: layout.size], [tile.plane(np.uint8) for _ in range(2)]
    clear, lag = tile.plane(np.uint8 if max(layout.reach) < 256 else np.uint16), layout.rows[0]
    clear[:] = max(layout.reach)
    for ring in range(1, max(layout.reach) + 1):
        for reach, stride in zip(layout.reach, layout.strides.tolist(), strict=True):
            if ring <= reach:
                spare.reverse()
                pairs = _joined(np.bitwise_or, near, near[stride:], spare[0])
                near = _joined(np.bitwise_or, pairs, near[2 * stride :], spare[0])
                lag -= stride
        clear[: len(near) - lag] -= near[lag:]
    return clear


def hole_counts(tile: Tile, footprint: Array) -> Array:
    """Give a plane that holds, at the first pixel of each window, how many holes it has."""
    assert tile.holes is not None
    dtype = np.uint8 if np.count_nonzero(footprint) < 256 else np.int32
    return _over_windows(tile, tile.holes, footprint, np.add, dtype)


def _over_windows(tile: Tile, flags: Array, footprint: Array, join: Any, dtype: Any) -> Array:
    layout = tile.layout
    flags, planes = flags[: layout.size], [tile.plane(dtype) for _ in range(2)]
    if not footprint.all():
        total = planes[0][: layout.size]
        total[:] = 0
        for offset in layout.offsets(np.argwhere(footprint)):
            join(total[: layout.size - offset], flags[offset:], out=total[: layout.size - offset])
        return planes[0]
    flags = flags.astype(dtype, copy=False)
    spare = tile.plane(dtype)
    for width, stride in zip(footprint.shape, layout.strides.tolist(), strict=True):
        # Each binary digit of the width doubles the run, and a 1 lengthens it by a pixel.
        runs, covered = flags, 1
        for digit in f"{width:b}"[1:]:
            planes.reverse()
            runs = _joined(join, runs, runs[covered * stride :], planes[0])
            covered *= 2
            if digit == "1":
                runs = _joined(join, runs, flags[covered * stride :], planes[0])
                covered += 1
        if width > 1:
            flags, planes[0], spare = runs, spare, planes[0]
    if footprint.size == 1:
        spare[: len(flags)] = flags
    return spare


def _joined(join: Any, first: Array, second: Array, target: Array) -> Array:
    length = len(second)
    join(first[:length], second, out=target[:length])
    return target[:length]


@inline
def unless_barred(criterion: Any, barred: Array | None, at: int) -> Any:
    """Give windows with holes the highest criterion, so that any other is preferred."""
    if barred is None:
        return criterion
    return where(load(barred, at) != 0, highest(criterion), criterion)


@inline
def bar_windows(criteria: Array, at: int, barred: Array | None, start: int, length: int) -> None:
    """Do so in place for the criteria from `at`, which belong to the windows from `start`."""
    if barred is not None:
        for x in range(0, length, LANES):
            store(criteria, at + x, unless_barred(load(criteria, at + x), barred, start + x))
