"""Find the noise frame by frame, or in the cosine transform of a few frames, as for depth."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..._core.regions import shape_of
from ..._noise.bases import WINDOW, cosines
from ..weights import fitted
from .products import mixed
from .slabs import Slab, SlabFilter
from .windows import Window, cut_windows, overlap_added, within

Array = np.ndarray
_STEP = WINDOW // 2


def noise_in_frames(filter_: SlabFilter, wanted: slice) -> Iterator[list[Array]]:
    windows = cut_windows(wanted, filter_.movie.frames, 1, 1)
    slabs, taper = filter_.slabs(_STEP), np.ones(1, np.float32)
    return overlap_added(windows, lambda window: _find(filter_, window, slabs, taper))


def noise_in_cosines(filter_: SlabFilter, wanted: slice) -> Iterator[list[Array]]:
    def find(window: Window) -> tuple[Array, Array]:
        # In a volume, each window in time has every other window in depth: half the work.
        slabs = filter_.slabs(WINDOW, window.start)
        return _find(filter_, window, slabs, fitted("shrinkage")["0 taper"])

    return overlap_added(cut_windows(wanted, filter_.movie.frames, WINDOW, _STEP), find)


def _find(
    filter_: SlabFilter, window: Window, slabs: list[Slab], taper: Array
) -> tuple[Array, Array]:
    movie, (length, wanted) = filter_.movie, shape_of(window[:2])
    taper = taper[window.wanted.start - window.start :][:wanted, None]
    back = math.sqrt(length) * cosines(length).T[within(window.wanted, window.frames)] * taper
    noise = np.zeros((wanted, movie.channels, *shape_of(filter_.region)), movie.dtype)
    weights = np.zeros((wanted, 1, noise.shape[2], 1, 1), movie.dtype)
    for slab in slabs:
        noise[:, :, slab.in_region] += mixed(
            back, _noise_by_frequency(filter_, slab, window.frames)
        )
        weights[:, :, slab.in_region] += taper[..., None, None, None] * slab.taper
    return weights, noise


def _noise_by_frequency(filter_: SlabFilter, slab: Slab, frames: slice) -> Array:
    movie, length = filter_.movie, frames.stop - frames.start
    pixels, powers = movie.pixels(frames, slab.source), movie.power_in_time(length)
    forward = cosines(length) / math.sqrt(length)
    if length > 1:
        _fill_holes(pixels)
    found = []
    for number, weights in enumerate(forward):
        (picture,) = mixed(weights[None], pixels) if length > 1 else pixels
        found.append(filter_.find_noise(slab, picture, frames, powers[number], leads=not number))
    return np.stack(found)


def _fill_holes(frames: Array) -> None:
    """Give them the mean of the other frames. If all lack a pixel, the plane filter fills it."""
    if (known := np.isfinite(frames)).all():
        return
    with np.errstate(all="ignore"):
        total = functools.reduce(np.add, np.where(known, frames, 0))
        np.copyto(frames, total / known.sum(axis=0, dtype=frames.dtype), where=~known)
