"""Denoise a tile of a movie, one frame after another."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.regions import Region
from ..._framework.borders import Border
from ..._framework.streams import Excerpt
from ..._simd.tile import Scratch
from ..planes import Arena
from .blending import blended, shares_of
from .cosines import noise_in_cosines, noise_in_frames
from .evidence import FRAMES_AROUND, Cells, Trial, centres_of, features_of, trial_of, with_margin
from .low_rank import SCALES, low_rank_frames
from .movie import Movie
from .products import mixed
from .slabs import SlabFilter
from .windows import common, index_of

Array = np.ndarray
_BLUR = np.array([1, 2, 3, 2, 1])


def denoise_frames(
    excerpt: Excerpt, tile: Region, scratch: Scratch, *, strength: float, window: int
) -> Iterator[Array]:
    movie, frames, wanted = Movie(excerpt, strength), tile[0], tile[2:]
    region = (wanted[0], *map(with_margin, wanted[1:], movie.shape[1:]))
    judged = judged_trials(movie, frames, region, window, Arena(scratch))
    unit, most = movie.dtype.type(movie.unit), np.finfo(movie.dtype).max
    for frame in range(frames.start, frames.stop):
        pixels = movie.as_given(slice(frame, frame + 1), wanted)[0].astype(movie.dtype)
        if movie.has_noise:
            removed, *evidence = next(judged)
            noise = blended(removed, shares_of(*evidence))[index_of(wanted, region)]
            with np.errstate(over="ignore"):
                np.copyto(
                    pixels, (pixels - noise * unit).clip(-most, most), where=np.isfinite(pixels)
                )
        yield pixels


def judged_trials(
    movie: Movie, frames: slice, region: Region, window: int, arena: Arena
) -> Iterator[tuple[Array, Array, Array]]:
    """Give what each way would remove from each frame, with what `shares_of` takes."""
    span = slice(frames.start - FRAMES_AROUND, frames.stop + FRAMES_AROUND)
    span = common(span, slice(0, movie.frames))
    trials = enumerate(_trials(movie, span, region, window, arena), span.start)
    waiting: dict[int, Array] = {}
    cells: dict[int, Cells] = {}
    for frame in range(frames.start, frames.stop):
        while min(frame + FRAMES_AROUND, span.stop - 1) not in cells:
            number, trial = next(trials)
            cells[number] = trial.cells
            if number >= frame:
                waiting[number] = trial.removed
        cells.pop(frame - FRAMES_AROUND - 1, None)
        yield waiting.pop(frame), *features_of(movie, frame, cells)


def _trials(
    movie: Movie, frames: slice, region: Region, window: int, arena: Arena
) -> Iterator[Trial]:
    # With a pixel more, the region has all its blocks of 2×2 whole.
    grown = Border(movie.shape, "reflect").grow(region, (0, 1, 1))
    filter_ = SlabFilter(movie, grown, movie.mode, arena)
    # A mosaic is not made of the patches on the image's other side.
    of_mosaics = SlabFilter(movie, grown, "reflect", arena)
    cells = list(map(centres_of, region[1:]))
    ways = zip(
        noise_in_frames(filter_, frames),
        noise_in_cosines(filter_, frames),
        *(low_rank_frames(of_mosaics, frames, window, scale, cells) for scale in SCALES),
        strict=True,
    )
    place = index_of(region, grown)
    for frame, ((alone,), (in_cosines,), *rebuilt) in enumerate(ways, frames.start):
        pixels, blurred = _with_neighbours(movie, frame, region)
        with np.errstate(all="ignore"):
            removed = [
                alone[place],
                in_cosines[place],
                *(pixels - own[place] for own, _ in rebuilt),
            ]
            removed.append(pixels - blurred)
        yield trial_of(movie, frame, region, removed, [loads for _, loads in rebuilt])


def _with_neighbours(movie: Movie, frame: int, region: Region) -> tuple[Array, Array]:
    """Give a frame, and its blur in time alone. That shows what the frames share."""
    first = frame - len(_BLUR) // 2
    frames = common(slice(first, first + len(_BLUR)), slice(0, movie.frames))
    pixels, weights = (
        movie.pixels(frames, region),
        _BLUR[frames.start - first : frames.stop - first],
    )
    own, known = pixels[frame - frames.start], np.isfinite(pixels)
    whole = pixels if known.all() else np.where(known, pixels, own)
    return own, mixed(weights[None] / weights.sum(), whole)[0]
