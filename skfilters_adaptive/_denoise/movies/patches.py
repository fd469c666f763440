"""Split each patch of a run of frames into its mean, and a picture for each main time course."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._core.regions import Region, shape_of, whole
from ..._simd.jit import kernel_with
from ..._simd.lanes import cast, is_finite, load, maximum, minimum, store, sum_across, where
from ..._simd.phases import even_and_odd
from ..._simd.tile import LANES
from .courses import main_courses
from .movie import Movie
from .products import product
from .windows import common, index_of

Array = np.ndarray
#: In units of the noise. The squares of a patch add up to less than float32 holds.
_GREATEST_CHANGE = 1e12
#: No bin counts as if it had less than this share of its patch's noise.
_QUIETEST = 0.2
#: In the search for courses, the lowest frequencies count so many times.
_SMOOTH = 3


class Split(NamedTuple):
    """Of some rows of patches. A picture is (channel, slice, y, x)."""

    #: A picture of all the patches, with NaN where no frame has a pixel.
    mean: Array
    #: (patch, course, frame), scaled so that each picture has the noise of the mean.
    courses: Array
    #: (patch, course, *picture)
    pictures: Array
    #: (patch, channel, frame): the light that the courses miss, and how many pixels are valid.
    missed: Array
    valid: Array


class _Centred(NamedTuple):
    mean: Array
    #: For each pixel, the share of the frames that have it.
    presence: Array
    #: (patch, frame, *picture), with 0 for holes; and their sums in bins of 2×2.
    changes: Array
    bins: Array
    #: (patch, frame, channel, slice): the sum of the changes, and the number of valid pixels.
    light: Array
    valid: Array


def split_patches(movie: Movie, frames: slice, band: Region, side: int, most: int) -> Split:
    """`band` is made of whole patches, so it may cross the image's border."""
    inside = tuple(map(common, band, whole(movie.shape)))
    own = cue = _centred(movie.pixels(frames, inside), inside, band, side)
    if movie.is_mapped:
        cue = _centred(movie.mapped_variances(frames, inside), inside, band, side)
    patches, length = own.valid.shape[:2]
    # The bins are a slightly blurred copy, in which a faint course stands out better.
    in_bins, by_frame = _noise_of(movie, frames, band, side, own, cue)
    weights = 1 / (in_bins + _QUIETEST * in_bins.mean(axis=1, keepdims=True) + 1e-12)
    samples = own.bins.reshape(patches, length, -1) * np.sqrt(weights, dtype=np.float32)[:, None]
    samples, variances = _with_coarse(samples, in_bins * weights, side // 2)
    courses, trust = main_courses(samples, variances, by_frame, movie.unevenness, most)
    scales = np.sqrt((courses * courses * by_frame[:, None]).sum(axis=2) * length).clip(1e-3)
    pictures = product(courses / scales[..., None], own.changes.reshape(patches, length, -1))
    light = own.light.sum(axis=3).swapaxes(1, 2)
    kept = product(product(light, courses.swapaxes(1, 2)), courses * trust[..., None])
    return Split(
        own.mean,
        (courses * (trust * scales)[..., None]).astype(np.float32),
        pictures.reshape(*trust.shape, *own.changes.shape[2:]),
        light - kept,
        own.valid.sum(axis=3).swapaxes(1, 2),
    )


def _with_coarse(samples: Array, variances: Array, side: int) -> tuple[Array, Array]:
    """Add the sums of 2×2 bins, which makes the smooth quarter of the spectrum count for more."""
    sums, noise = (
        binned(own.reshape(*own.shape[:-1], -1, side)).reshape(*own.shape[:-1], -1)
        for own in (samples, variances)
    )
    return (
        np.concatenate([samples, sums * np.float32(math.sqrt(_SMOOTH - 1) / 2)], axis=-1),
        np.concatenate([*[noise / 4] * 3, noise * (_SMOOTH / 4)], axis=-1),
    )


def apart(pictures: Array, side: int) -> Array:
    """Cut (..., y, x) into (patch, ..., y, x)."""
    *lead, height, width = pictures.shape
    grid = pictures.reshape(*lead, height // side, side, width // side, side)
    return np.ascontiguousarray(np.moveaxis(grid, (-4, -2), (0, 1))).reshape(-1, *lead, side, side)


def joined(patches: Array, width: int) -> Array:
    """The reverse of `apart`."""
    *lead, side = patches.shape[1:-1]
    rows = len(patches) * side // width
    grid = np.moveaxis(patches.reshape(rows, width // side, *lead, side, side), (0, 1), (-4, -2))
    return grid.reshape(*lead, rows * side, width)


def _noise_of(
    movie: Movie, frames: slice, band: Region, side: int, own: _Centred, cue: _Centred
) -> tuple[Array, Array]:
    """Give the variance of each bin, as (patch, bin), and the factor on it in each frame."""
    slices, rows, columns = (np.arange(part.start, part.stop) for part in band)
    totals, counts = binned(np.nan_to_num(cue.mean) * own.presence), binned(own.presence)
    wide = binned(totals) / np.maximum(binned(counts), 1e-6)
    variances = movie.variances(wide, frames, slices, rows[::4] + 1.5, columns[::4] + 1.5)
    powers = movie.power_in_bins(2) * movie.power_of_changes
    in_bins = variances.repeat(2, 2).repeat(2, 3) * counts * powers[:, None, None, None]

    total, count = (apart(bins, side // 2).sum(axis=(3, 4)) for bins in (totals, counts))
    cues = (total / np.maximum(count, 1e-6))[:, None] + cue.light / np.maximum(cue.valid, 1)
    centres = (places[::side] + (side - 1) / 2 for places in (rows, columns))
    cues = joined(cues[..., None, None], len(columns) // side)
    energies = apart(movie.variances(cues, None, slices, *centres), 1)[..., 0, 0] * own.valid
    energies *= movie.factors(frames)[..., None]
    by_frame = energies.reshape(*energies.shape[:2], -1).sum(axis=2) + 1e-12
    by_frame /= by_frame.mean(axis=1, keepdims=True)
    return apart(in_bins, side // 2).reshape(len(by_frame), -1), by_frame


def binned(values: Array) -> Array:
    rows = values[..., ::2, :] + values[..., 1::2, :]
    return rows[..., ::2] + rows[..., 1::2]


def _centred(values: Array, region: Region, band: Region, side: int) -> _Centred:
    (length, channels), (slices, height, width) = values.shape[:2], shape_of(band)
    frames = np.full((length, channels, slices, height, width), np.nan, values.dtype)
    frames[index_of(region, band)] = values
    lead = (height * width // side**2, length, channels, slices)
    found = _Centred(
        np.zeros(frames.shape[1:], values.dtype),
        np.zeros(frames.shape[1:], values.dtype),
        np.empty((*lead, side, side), np.float32),
        np.empty((*lead, side // 2, side // 2), np.float32),
        np.empty(lead, np.float32),
        np.empty(lead, np.float32),
    )
    _centre(frames.reshape(length, -1, height, width), side, *(part.ravel() for part in found))
    return found


@kernel_with(lanes=8)
def _centre(
    frames: Array,
    side: int,
    mean: Array,
    presence: Array,
    changes: Array,
    bins: Array,
    light: Array,
    valid: Array,
) -> None:
    length, planes, height, width = frames.shape
    for frame in range(length):
        for at in range(0, mean.size, LANES):
            value = load(frames, frame * mean.size + at)
            store(mean, at, load(mean, at) + where(is_finite(value), value, 0))
            store(presence, at, load(presence, at) + where(is_finite(value), cast(1, mean), 0))
    for at in range(0, mean.size, LANES):
        store(mean, at, load(mean, at) / load(presence, at))
        store(presence, at, load(presence, at) / length)
    for frame in range(length):
        for plane in range(planes):
            for patch in range(height * width // side**2):
                row, column = divmod(patch, width // side)
                corner = (plane * height + row * side) * width + column * side
                number = (patch * length + frame) * planes + plane
                total, count = cast(0, changes), cast(0, changes)
                for y in range(side):
                    for x in range(0, side, LANES):
                        at = corner + y * width + x
                        change = load(frames, frame * mean.size + at) - load(mean, at)
                        bounded = maximum(minimum(change, _GREATEST_CHANGE), -_GREATEST_CHANGE)
                        to = (number * side + y) * side + x
                        store(changes, to, where(is_finite(change), bounded, 0))
                        count += cast(where(is_finite(change), cast(1, mean), 0), changes)
                for y in range(0, side, 2):
                    for x in range(0, side, 2 * LANES):
                        at = (number * side + y) * side + x
                        even, odd = even_and_odd(
                            load(changes, at) + load(changes, at + side),
                            load(changes, at + LANES) + load(changes, at + side + LANES),
                        )
                        store(bins, (at - x) // 4 + x // 2, even + odd)
                        total += even + odd
                light[number], valid[number] = sum_across(total), sum_across(count)
