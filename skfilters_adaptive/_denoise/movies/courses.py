"""The main time courses of each patch: the eigenvectors that stand above the noise."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..._simd.jit import inline, kernel
from ..._simd.lanes import cast, load, multiply_add, store, sum_across
from ..._simd.tile import LANES
from .products import product

Array = np.ndarray
#: The most frames that a course has.
LONGEST = 4 * LANES
#: Courses of like strength stay mixed after so many products, which does no harm.
_ITERATIONS = 24
#: A course fades in between these multiples of the most that noise alone would give it.
FAINT, CLEAR = 1.0, 1.4
#: A wavelet of a course loses half where its power is so many times that of the noise.
_HAAR_LEVELS, _HALVED = 4, 5


def main_courses(
    samples: Array, variances: Array, by_frame: Array, unevenness: float, most: int
) -> tuple[Array, Array]:
    """Give orthonormal courses as (patch, course, frame), and how far to trust each, from 0 to 1.

    `samples` is (patch, frame, sample). Their noise has the `variances` (patch, sample), times
    `by_frame` (patch, frame). It is as correlated as if they were `unevenness` times fewer.
    """
    patches, frames, count = samples.shape
    energy = variances.sum(axis=1) + 1e-12
    typical = (variances * variances).sum(axis=1) / energy * unevenness
    # The Marchenko-Pastur edge lies this far above the mean eigenvalue of noise, as a share of it.
    ratio = frames * typical / energy
    edge = 2 * np.sqrt(ratio) + ratio
    transposed = np.zeros((patches, count, LONGEST), np.float32)
    transposed[..., :frames] = samples.swapaxes(1, 2)
    courses = np.zeros((patches, most, LONGEST), np.float32)
    excess = np.zeros((patches, most))
    _find(
        product(samples, transposed), by_frame * energy[:, None], edge, _starts(), courses, excess
    )
    found = int(np.count_nonzero(excess, axis=1).max())
    courses, excess = courses[:, :found].copy(), excess[:, :found]
    eigenvalues = energy[:, None] * (1 + excess * edge[:, None])
    doubts = typical[:, None] * eigenvalues / np.square(eigenvalues - energy[:, None] / 2)
    own = courses[..., :frames]
    own[...] = _smoothed(own, doubts[..., None].astype(np.float32))
    _orthonormalise(courses, frames)
    return own, ((excess - FAINT) / (CLEAR - FAINT)).clip(0, 1).astype(np.float32)


def _smoothed(courses: Array, variances: Array) -> Array:
    """Shrink the Haar wavelets at every shift, which keeps an onset sharp."""
    smooth, details = np.concatenate([courses, courses[..., ::-1]], axis=-1), []
    for level in range(_HAAR_LEVELS):
        later = np.roll(smooth, -(1 << level), -1)
        smooth, detail = (smooth + later) / 2, (smooth - later) / 2
        power = np.square(np.square(detail))
        details.append(
            detail * power / (power + np.square(_HALVED * variances / (2 << level)) + 1e-30)
        )
    for level, detail in reversed(list(enumerate(details))):
        smooth = (smooth + detail + np.roll(smooth - detail, 1 << level, -1)) / 2
    return smooth[..., : courses.shape[-1]]


@functools.cache
def _starts() -> Array:
    """Neighbours that share a course should give it the same sign, so all start alike."""
    steps = np.outer(np.arange(1, LONGEST + 1) * 40503, np.arange(1, LONGEST + 1) ** 2) % 65521
    return (steps / 65521 - np.arange(LONGEST) / LONGEST).astype(np.float32)


@inline
def _dot(one: Array, other: Array) -> float:
    total = cast(0, one)
    for at in range(0, LONGEST, LANES):
        total = multiply_add(load(one, at), load(other, at), total)
    return sum_across(total)


@inline
def _add(array: Array, factor: float, other: Array) -> None:
    for at in range(0, LONGEST, LANES):
        store(array, at, multiply_add(load(other, at), factor, load(array, at)))


@inline
def _apply(matrix: Array, course: Array) -> None:
    a, b, c, d = cast(0, course), cast(0, course), cast(0, course), cast(0, course)
    for frame in range(len(matrix)):
        a = multiply_add(load(matrix, frame * LONGEST), course[frame], a)
        b = multiply_add(load(matrix, frame * LONGEST + LANES), course[frame], b)
        c = multiply_add(load(matrix, frame * LONGEST + 2 * LANES), course[frame], c)
        d = multiply_add(load(matrix, frame * LONGEST + 3 * LANES), course[frame], d)
    store(course, 0, a)
    store(course, LANES, b)
    store(course, 2 * LANES, c)
    store(course, 3 * LANES, d)


@inline
def _level(matrix: Array, noise: Array) -> float:
    """Give all frames the noise of a mean frame, and the matrix a trace near 1. Give its scale."""
    frames, mean, trace = len(matrix), 0.0, 0.0
    for frame in range(frames):
        mean += noise[frame] / frames
        trace += matrix[frame, frame] + noise[frame]
    if not 0 < trace < 1e37:
        return 0.0
    for frame in range(frames):
        matrix[frame, frame] += mean - noise[frame]
        for other in range(frames):
            centring = (noise[frame] + noise[other] - 2 * mean) / frames
            matrix[frame, other] = (matrix[frame, other] + centring) / trace
    return trace


@inline
def _set_apart(course: Array, earlier: Array, frames: int) -> float:
    """Take out the mean and the earlier courses, and normalise. Give the length that was left."""
    mean = 0.0
    for frame in range(frames):
        mean += course[frame] / frames
    for frame in range(LONGEST):
        course[frame] = course[frame] - mean if frame < frames else 0
    for number in range(len(earlier)):
        _add(course, -_dot(course, earlier[number]), earlier[number])
    length = math.sqrt(_dot(course, course))
    for at in range(0, LONGEST, LANES):
        store(course, at, load(course, at) * (1 / max(length, 1e-18)))
    return length


@kernel
def _find(
    matrices: Array, noise: Array, edge: Array, starts: Array, courses: Array, excess: Array
) -> None:
    frames = matrices.shape[1]
    for patch in range(len(matrices)):
        scale = _level(matrices[patch], noise[patch])
        for number in range(courses.shape[1] if scale else 0):
            course, earlier = courses[patch, number], courses[patch, :number]
            _add(course, 1.0, starts[number])
            energy = _set_apart(course, earlier, frames)
            for _ in range(_ITERATIONS):
                _apply(matrices[patch], course)
                energy = scale * _set_apart(course, earlier, frames)
            mean, own = 0.0, 0.0
            for frame in range(frames):
                mean += noise[patch, frame] / frames
                own += noise[patch, frame] * course[frame] * course[frame]
            above = (energy - mean) / (edge[patch] * max(mean, own) + 1e-7 * scale)
            if not above > FAINT:
                _add(course, -1.0, course)
                break
            excess[patch, number] = above


@kernel
def _orthonormalise(courses: Array, frames: int) -> None:
    for patch in range(len(courses)):
        for number in range(courses.shape[1]):
            _set_apart(courses[patch, number], courses[patch, :number], frames)
