"""Rebuild many frames from their mean and from the main time courses of each patch.

The patches of a grid do not overlap, so their pictures for one course lie side by side as a
mosaic, which the plane filter takes in one go. Two shifted grids cover each other's joints.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.regions import Region, relative_to, shape_of
from ..._noise.bases import WINDOW
from .details import refit
from .evidence import LOADS
from .patches import apart, joined, split_patches
from .products import product
from .slabs import Slab, SlabFilter, finite
from .windows import Window, common, index_of, overlap_added, starts_over, whole_windows, within

Array = np.ndarray
#: The values that are worked on at once, unless one row of patches has more.
BAND = 1 << 20
#: The light that a patch's courses miss is spread over the patches within so many pixels.
_SPREAD = 64


class Scale(NamedTuple):
    """A size of patch."""

    side: int
    #: Where each grid starts, in depth, y and x.
    grids: tuple[tuple[int, int, int], ...]
    #: A patch has at most one course for so many frames.
    frames_a_course: int
    #: Where the blocks of 2×2 pixels start, whose detail is fitted again.
    blocks: int
    #: Events keep more of their height, at the price of a little noise: a patch's rim counts for
    #: less, and its pictures are denoised as if they had half their variance.
    keeps_events: bool

    def most_courses(self, frames: int) -> int:
        return max(frames // self.frames_a_course, 1)


#: Small patches tell neighbouring cells apart. Large ones find what is faint but widespread.
SMALL = Scale(16, ((0, 0, 0), (4, 8, 8)), 6, 1, keeps_events=True)
LARGE = Scale(48, ((4, 4, 28), (0, 28, 4)), 4, 0, keeps_events=False)
SCALES = (SMALL, LARGE)


class _Terms(NamedTuple):
    """Each patch is the sum of its pictures, each times its course."""

    #: (row, column, term, frame)
    courses: Array
    #: For each term, a mosaic that covers the wanted region.
    pictures: list[Array]
    #: (frame, load, row, column)
    loads: Array


def low_rank_frames(
    filter_: SlabFilter, wanted: slice, length: int, scale: Scale, cells: list[Array]
) -> Iterator[list[Array]]:
    """Give each denoised frame, from windows of that `length`, and its `_loads` at the
    rows and the columns of `cells`.
    """
    windows = whole_windows(wanted, filter_.movie.frames, length, length - length // 4)
    return overlap_added(windows, functools.partial(_rebuilt, filter_, scale, cells))


def _rebuilt(
    filter_: SlabFilter, scale: Scale, cells: list[Array], window: Window
) -> tuple[Array, ...]:
    movie, region, side = filter_.movie, filter_.region[1:], scale.side
    length = window.frames.stop - window.frames.start
    frames = np.zeros((length, movie.channels, *shape_of(filter_.region)), movie.dtype)
    loads = np.zeros((length, LOADS, frames.shape[2], *map(len, cells)), np.float32)
    for grid, weights in zip(scale.grids, _weights_of_grids(scale), strict=True):
        for slab in filter_.slabs(WINDOW, grid[0]):
            terms = _terms_of(filter_, slab, window.frames, scale, grid)
            into, area = frames[:, :, slab.in_region], _patches_over(region, side, grid)
            down, across = (
                (own.clip(0, limit - 1) - part.start) // side
                for own, part, limit in zip(cells, area, movie.shape[1:], strict=True)
            )
            own = terms.loads.take(down, 2).take(across, 3)
            loads[:, :, slab.in_region] += own[:, :, None]
            for rows, band in _bands(area, side, into.shape[:3]):
                part = tuple(map(common, band, region))
                known = [picture[index_of(part, region)] for picture in terms.pictures]
                sums = _sum_of_terms(terms.courses[rows], known, index_of(part, band), weights)
                into[index_of(part, region)] += sums
    refit(movie, window.frames, filter_.region, frames, scale.blocks)
    taper = np.square(_taper(length)).astype(movie.dtype).reshape(-1, 1, 1, 1, 1)
    frames *= taper
    wanted = within(window.wanted, window.frames)
    return taper[wanted], frames[wanted], (loads * taper)[wanted]


def _sum_of_terms(courses: Array, known: list[Array], place: Any, weights: Array) -> Array:
    """The `known` pictures lie at that `place` among the patches of `courses`."""
    side, used = len(weights), np.flatnonzero(courses.any(axis=(0, 1, 3)))
    height, width = (side * count for count in courses.shape[:2])
    pictures = np.zeros((len(used), *known[0].shape[:2], height, width), known[0].dtype)
    for picture, term in zip(pictures, used, strict=True):
        picture[place] = known[term]
    patches = np.multiply(apart(pictures, side), weights, dtype=pictures.dtype)
    lead = patches.shape[:2]
    sums = product(
        courses[:, :, used].reshape(*lead, -1).swapaxes(1, 2), patches.reshape(*lead, -1)
    )
    return joined(sums.reshape(*sums.shape[:2], *patches.shape[2:]), width)[place]


def _terms_of(
    filter_: SlabFilter, slab: Slab, frames: slice, scale: Scale, grid: tuple[int, ...]
) -> _Terms:
    movie, length, side = filter_.movie, frames.stop - frames.start, scale.side
    depth, area = slab.source[0], _patches_over(slab.source[1:], side, grid)
    shape, most = (movie.channels, *shape_of((depth, *area))), scale.most_courses(length)
    counts = (shape[2] // side, shape[3] // side)
    mosaics = [np.empty(shape, movie.dtype)]
    courses = np.zeros((*counts, most, length), np.float32)
    missed, valid = np.empty((2, *counts, movie.channels, length))
    for rows, band in _bands(area, side, (length, *shape[:2])):
        split = split_patches(movie, frames, (depth, *band), side, most)
        found = split.courses.shape[1]
        mosaics += [np.zeros(shape, np.float32) for _ in range(1 + found - len(mosaics))]
        pictures = [split.mean, *joined(split.pictures, shape[3])]
        for mosaic, picture in zip(mosaics, pictures, strict=False):
            mosaic[..., within(band[0], area[0]), :] = picture
        for table, values in (
            (courses[rows, :, :found], split.courses),
            (missed[rows], split.missed),
            (valid[rows], split.valid),
        ):
            table[...] = values.reshape(table.shape)

    own = relative_to(_patches_over(filter_.region[1:], side, grid), area)
    patches = tuple(slice(part.start // side, part.stop // side) for part in own)
    rank = int(np.count_nonzero(courses[patches].any(axis=(0, 1, 3))))
    source = index_of(slab.source[1:], area)
    pictures = _denoised(filter_, slab, frames, [m[source] for m in mosaics[: 1 + rank]], scale)
    light = _spread(missed, side) / np.maximum(_spread(valid, side), 1)
    even = np.eye(movie.channels, dtype=np.float32)[..., None, None, None]
    terms = np.concatenate([np.ones((*counts, 1, length)), courses[:, :, :rank], light], axis=2)
    pictures += list(np.broadcast_to(even, (len(even), *pictures[0].shape)))
    return _Terms(terms[patches], pictures, _loads(courses[patches]))


def _loads(courses: Array) -> Array:
    """Tell how much of its own noise a frame can keep, which makes a result seem to fit better.

    That is the frame's part in the courses, their number for each frame, and the share of the
    most that a patch may have. `courses` is (row, column, course, frame).
    """
    *_, most, length = courses.shape
    parts = functools.reduce(np.add, np.square(courses).transpose(2, 3, 0, 1)) / length
    count = functools.reduce(np.add, parts)
    return np.sqrt(np.stack(np.broadcast_arrays(parts, count / length, count / most), axis=1)) / 2


def _denoised(
    filter_: SlabFilter, slab: Slab, frames: slice, mosaics: list[Array], scale: Scale
) -> list[Array]:
    """The first is the mean. Give the wanted part of each."""
    movie, length, top = filter_.movie, frames.stop - frames.start, filter_.region[0].start
    slices = slice(top + slab.in_region.start, top + slab.in_region.stop)
    wanted = relative_to((slices, *filter_.region[1:]), slab.source)
    holes, found = ~np.isfinite(mosaics[0]), []
    for number, mosaic in enumerate(mosaics):
        picture = np.where(holes, movie.dtype.type(np.nan), mosaic)
        powers = (
            movie.power_of_changes / (1 + scale.keeps_events)
            if number
            else movie.power_in_time(length)[0]
        )
        noise = filter_.find_noise(slab, picture, frames, powers, leads=not number)
        found.append(finite(picture[:, *wanted] - noise / slab.taper))
    return found


def _patches_over(region: Region, side: int, grid: tuple[int, ...]) -> Region:
    starts = (starts_over(part, side, side, at) for part, at in zip(region, grid[1:], strict=True))
    return tuple(slice(own[0], own[-1] + side) for own in starts)


def _bands(area: Region, side: int, lead: tuple[int, ...]) -> Iterator[tuple[slice, Region]]:
    """Give a few rows of patches at a time, with their pixels. Each has `lead` values."""
    (height, width), top = shape_of(area), area[0].start
    step = max(BAND // (math.prod(lead) * side * width), 1)
    for first in range(0, height // side, step):
        last = min(first + step, height // side)
        yield slice(first, last), (slice(top + first * side, top + last * side), area[1])


def _spread(values: Array, side: int) -> Array:
    for axis in (0, 1) * (_SPREAD // side):
        along = values.swapaxes(0, axis)
        padded = np.concatenate([along[:1], along, along[-1:]])
        values = (padded[:-2] + padded[1:-1] + padded[2:]).swapaxes(0, axis) / 3
    return values


def _taper(length: int) -> Array:
    """Nearly a sine, in arithmetic that is the same on every machine."""
    place = (np.arange(length) + 0.5) / length
    return 4 * place * (1 - place)


def _weights_of_grids(scale: Scale) -> list[Array]:
    """Give each grid's weights within a patch. At every pixel, they add up to 1."""
    own = np.outer(_taper(scale.side), _taper(scale.side))
    own = own * own if scale.keeps_events else own
    total = functools.reduce(np.add, (np.roll(own, grid[1:], (0, 1)) for grid in scale.grids))
    return [own / np.roll(total, (-grid[1], -grid[2]), (0, 1)) for grid in scale.grids]
