"""What each way of denoising would remove from a frame, summed up in overlapping cells."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.regions import Region
from ..._simd.jit import inline, kernel, kernel_with
from ..._simd.lanes import cast, load, maximum, minimum, multiply_add, sqrt, store, where
from ..._simd.phases import even_and_odd
from ..._simd.tile import LANES
from .movie import Movie

Array = np.ndarray
#: Frame by frame, by cosines, by the courses of small and of large patches, and by a blur in time.
WAYS = 5
#: A cell is centred on every eighth pixel, and is a tent over 4×4 squares.
CELL, _SQUARE = 8, 4
#: How many frames before and after count for a frame.
FRAMES_AROUND = 2
#: How many numbers each size of patch tells about its courses.
LOADS = 3
#: The planes of a trial that follow those of the ways.
_CUES, _VALID, _ZERO = range(WAYS, WAYS + 3)
#: The differences whose energies are taken: each way from nothing, and then from each other.
_PAIRS = [*((way, _ZERO) for way in range(WAYS)), *itertools.combinations(range(WAYS), 2)]
_SUMMED = np.array([*_PAIRS, (_CUES, _ZERO), (_VALID, _ZERO)])
#: In units of the noise. Nothing that is rightly removed is near it.
_FARTHEST = 1e6
#: A tent's squared weights add up to this share of its weights.
_SQUARED_TENT = (5 / 8) ** 2
_RUN = _SQUARE * CELL


class Cells(NamedTuple):
    #: (3, pair, channel, slice, row, column): of the pixels, and the sums of squares and of cells.
    energies: Array
    #: (channel, slice, row, column): the energy of the noise, and the number of valid pixels.
    noise: Array
    valid: Array
    #: (size of patch, load, slice, row, column)
    loads: Array


class Trial(NamedTuple):
    #: (way, channel, slice, y, x), with zeros for holes and up to whole cells.
    removed: Array
    cells: Cells


def with_margin(span: slice, length: int) -> slice:
    """Give the pixels whose evidence counts for those of `span`."""
    first, last = span.start // CELL - 2, (span.stop - 1) // CELL + 3
    return slice(max(first * CELL, 0), min(last * CELL, length))


def centres_of(span: slice) -> Array:
    """Of the cells that cover a span, which starts at one."""
    return np.arange(span.start, span.stop + CELL, CELL)


def trial_of(
    movie: Movie, frame: int, region: Region, removed: Sequence[Array], loads: Sequence[Array]
) -> Trial:
    """`region` starts at a cell's centre."""
    frames = slice(frame, frame + 1)
    (pixels,) = movie.pixels(frames, region)
    *lead, height, width = pixels.shape
    rows, columns = -(-height // CELL) * CELL, -(-width // _RUN) * _RUN
    across = -(-width // CELL) + 1
    planes = np.zeros((_ZERO + 1, *lead, rows, columns), np.float32)
    valid, cues = np.isfinite(pixels), movie.mean_mapped(frames, region)
    # So that float32 holds the brightness of an image with a large offset.
    base = movie.recipe.brightness[:, 1, None, None, None] * (cues is None)
    with np.errstate(over="ignore"):
        given = (*removed, pixels - base.astype(pixels.dtype) if cues is None else cues, valid)
        for plane, values in zip(planes[..., :height, :width], given, strict=False):
            np.copyto(plane, values, where=True if valid.all() else valid)
    squares = np.empty((3, len(_SUMMED), *lead, rows // _SQUARE, columns // _SQUARE), np.float32)
    _sum_squares(planes.reshape(len(planes), -1, columns), _SUMMED, *squares[::2])

    energies, _, sums = squares
    places = (
        part.start + _SQUARE * np.arange(count) + (_SQUARE - 1) / 2
        for part, count in zip(region[1:], sums.shape[-2:], strict=True)
    )
    slices = np.arange(region[0].start, region[0].stop)
    variances = movie.variances(base + sums[-2] / np.maximum(sums[-1], 1), frames, slices, *places)
    energies[-2], energies[-1] = np.fmin(variances, _FARTHEST**2) * sums[-1], sums[-1]
    sums[-2:] = 0
    np.square(sums, out=squares[1])
    cells = _tents(squares, across)
    np.square(cells[2], out=cells[2])
    return Trial(planes[:WAYS], Cells(cells[:, :-2], cells[0, -2], cells[0, -1], np.stack(loads)))


def features_of(movie: Movie, frame: int, cells: Mapping[int, Cells]) -> tuple[Array, Array]:
    """Give the network's inputs, and how far each other way is from the first, in variances.

    `cells` has the frames that count for this one, itself among them.
    """
    own, around = cells[frame], cells.values()
    wide = own._replace(energies=_widened(own.energies[:2]), noise=_widened(own.noise))
    lasting = Cells(*(functools.reduce(np.add, parts) for parts in zip(*around, strict=True)))
    fine, coarse = movie.power_in_bins(1), movie.power_in_bins(_SQUARE)
    powers = (fine, coarse, coarse * _SQUARED_TENT)
    looks = [(c, band) for c in (own, wide, lasting) for band in (0, 1)]
    before, after = (cells.get(frame + step, own) for step in (-1, 1))
    looks += [(before, 2), (own, 2), (after, 2)]
    ratios = np.empty((len(looks), len(_PAIRS), *own.noise.shape), np.float32)
    for into, (c, band) in zip(ratios, looks, strict=True):
        np.divide(c.energies[band], c.noise * powers[band] + 1e-9, out=into)
    ratios[:, 1:WAYS] -= ratios[:, :1]
    ratios[:, 0] -= 1
    ratios = ratios.reshape(-1, *own.noise.shape)
    gains = movie.recipe.gain.astype(np.float32)[:, None, None, None] + 1e-9
    facts = [
        gains / (gains + np.sqrt(lasting.noise / (lasting.valid + 1e-9))),
        2 / np.sqrt(own.valid + 1),
        coarse / (coarse + fine) * 2 - 1,
        2 / np.sqrt(min(movie.frames, 64)),
        float(movie.is_volume),
        *itertools.chain(*own.loads, before.loads[:, 0], after.loads[:, 0]),
    ]
    features = np.empty((len(ratios) + len(facts), *own.noise.shape), np.float32)
    _compress(ratios.ravel(), features.ravel())
    for row, fact in zip(features[len(ratios) :], facts, strict=True):
        row[...] = fact
    return features, ratios[WAYS : 2 * WAYS - 1].clip(max=_FARTHEST)


def _tents(squares: Array, across: int) -> Array:
    *lead, height, width = squares.shape
    shape = (*lead, height // 2 + 1, across)
    cells = np.empty(math.prod(shape) + CELL, np.float32)
    line = np.zeros(width + 4 * CELL, np.float32)
    _sum_tents(squares.reshape(-1, height, width), across, line, cells)
    return cells[:-CELL].reshape(shape)


def _widened(cells: Array) -> Array:
    for _ in range(2):
        total = cells.copy()
        total[..., 1:] += cells[..., :-1]
        total[..., :-1] += cells[..., 1:]
        cells = total.swapaxes(-1, -2)
    return cells


@inline
def _column(planes: Array, one: int, other: int) -> Any:
    """Give the sums of squares, and the sums, of the differences in four rows."""
    total = load(planes, one) - load(planes, other)
    energy = total * total
    for row in range(1, _SQUARE):
        at = row * planes.shape[2]
        difference = load(planes, one + at) - load(planes, other + at)
        energy, total = multiply_add(difference, difference, energy), total + difference
    return energy, total


@inline
def _in_pairs(early: Any, late: Any) -> Any:
    even, odd = even_and_odd(early, late)
    return even + odd


@kernel_with(lanes=CELL)
def _sum_squares(planes: Array, pairs: Array, energies: Array, sums: Array) -> None:
    """It first bounds what the ways removed."""
    _, height, width = planes.shape
    for at in range(0, WAYS * height * width, LANES):
        value = load(planes, at)
        store(planes, at, where(value == value, maximum(minimum(value, _FARTHEST), -_FARTHEST), 0))
    for y in range(0, height, _SQUARE):
        for pair in range(len(pairs)):
            for x in range(0, width, _RUN):
                one = (pairs[pair, 0] * height + y) * width + x
                other = (pairs[pair, 1] * height + y) * width + x
                a, b = _column(planes, one, other), _column(planes, one + LANES, other + LANES)
                c = _column(planes, one + 2 * LANES, other + 2 * LANES)
                d = _column(planes, one + 3 * LANES, other + 3 * LANES)
                to = ((pair * height + y) // _SQUARE * width + x) // _SQUARE
                store(energies, to, _in_pairs(_in_pairs(a[0], b[0]), _in_pairs(c[0], d[0])))
                store(sums, to, _in_pairs(_in_pairs(a[1], b[1]), _in_pairs(c[1], d[1])))


@kernel_with(lanes=CELL)
def _sum_tents(squares: Array, across: int, line: Array, cells: Array) -> None:
    planes, height, width = squares.shape
    for plane in range(planes):
        for row in range(height // 2 + 1):
            for x in range(0, width, LANES):
                total = cast(0, squares)
                for y in range(max(2 * row - 2, 0), min(2 * row + 2, height)):
                    weight = 0.75 if 2 * row - 1 <= y <= 2 * row else 0.25
                    total += load(squares, (plane * height + y) * width + x) * weight
                store(line, x + 2, total)
            for cell in range(0, across, LANES):
                a, b = even_and_odd(load(line, 2 * cell), load(line, 2 * cell + LANES))
                c, d = even_and_odd(load(line, 2 * cell + 2), load(line, 2 * cell + 2 + LANES))
                at = (plane * (height // 2 + 1) + row) * across + cell
                store(cells, at, (a + d) * 0.25 + (b + c) * 0.75)


@kernel
def _compress(ratios: Array, features: Array) -> None:
    """About a fourth root, from operations that give the same bits everywhere."""
    for run in range(0, len(ratios), LANES):
        at = min(run, len(ratios) - LANES)
        ratio = maximum(minimum(load(ratios, at), _FARTHEST), -_FARTHEST)
        root = sqrt(abs(ratio) + 0.01)
        store(features, at, maximum(minimum(ratio / (root * sqrt(root)), 3), -3))
