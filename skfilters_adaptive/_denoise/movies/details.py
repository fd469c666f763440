"""Fit the finest detail of a rebuilt window to the frames again, where it is strong.

The plane filter takes each course's picture alone. But within 2×2 pixels the detail follows no
more than three courses, so what the others hold there is noise.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.regions import Region, shape_of
from ..._simd.jit import inline, kernel
from .movie import Movie
from .patches import binned
from .products import mixed
from .windows import index_of

Array = np.ndarray
#: The fit fades in as a block's detail changes over the frames by so many variances of the noise.
FAINT, CLEAR = 8, 32
#: Wiener's filter takes the noise for so many times as strong, since the detail is itself noisy.
CAUTION = 2
_BAND = 1 << 20


def refit(movie: Movie, frames: slice, region: Region, rebuilt: Array, offset: int) -> None:
    """`rebuilt` has those frames of the region. Blocks start at `offset` on the image's grid."""
    starts = [part.start + (part.start - offset) % 2 for part in region[1:]]
    rows, columns = (
        slice(start, start + (part.stop - start) // 2 * 2)
        for start, part in zip(starts, region[1:], strict=True)
    )
    length, (_, width) = len(rebuilt), shape_of((rows, columns))
    slices = np.arange(region[0].start, region[0].stop)
    power = max((4 * movie.power_in_bins(1) - movie.power_in_bins(2)) / 3, 1e-6)
    step = 2 * max(_BAND // (2 * math.prod(rebuilt.shape[:3]) * max(width, 1)), 1)
    for top in range(rows.start, rows.stop if width else rows.start, step):
        band = (region[0], slice(top, min(top + step, rows.stop)), columns)
        place = index_of(band, region)
        own = np.ascontiguousarray(rebuilt[place])
        cues = movie.mean_mapped(frames, band)
        if cues is None:
            (cues,) = mixed(np.full((1, length), 1 / length), own)
        centres = (np.arange(part.start, part.stop, 2) + 0.5 for part in band[1:])
        variances = power * movie.variances(binned(cues) / 4, frames, slices, *centres)
        pixels = movie.pixels(frames, band)
        _refit(
            *(stack.reshape(length, -1, width) for stack in (own, pixels)),
            variances.reshape(-1, width // 2),
        )
        rebuilt[place] = own


@inline
def _haar(frames: Array, frame: int, y: int, x: int) -> tuple[float, float, float, float]:
    """It is orthonormal, and its own inverse."""
    at, top, left = np.uint64(frame), np.uint64(2 * y), np.uint64(2 * x)
    bottom, right = np.uint64(2 * y + 1), np.uint64(2 * x + 1)
    a, b = np.float64(frames[at, top, left]), np.float64(frames[at, top, right])
    c, d = np.float64(frames[at, bottom, left]), np.float64(frames[at, bottom, right])
    return _butterfly(a, b, c, d)


@inline
def _butterfly(a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    return (a + b + c + d) / 2, (a - b + c - d) / 2, (a + b - c - d) / 2, (a - b - c + d) / 2


@inline
def _plus(
    sums: tuple[float, ...], factor: float, u: float, v: float, w: float
) -> tuple[float, ...]:
    return sums[0] + factor * u, sums[1] + factor * v, sums[2] + factor * w


@inline
def _solved(
    first: tuple[float, ...], rest: tuple[float, ...], b: tuple[float, ...]
) -> tuple[float, ...]:
    """Solve with the symmetric matrix that has this first row, and the `rest` of its triangle."""
    p, q = first[1] / first[0], first[2] / first[0]
    middle, shared = rest[0] - p * first[1], rest[1] - p * first[2]
    r, second = shared / middle, b[1] - p * b[0]
    z = (b[2] - q * b[0] - r * second) / (rest[2] - q * first[2] - r * shared)
    y = second / middle - r * z
    return b[0] / first[0] - p * y - q * z, y, z


@kernel
def _refit(rebuilt: Array, pixels: Array, variances: Array) -> None:
    frames = len(rebuilt)
    for y in range(variances.shape[0]):
        for x in range(variances.shape[1]):
            _, u0, v0, w0 = _haar(rebuilt, 0, y, x)
            energy, sums = 0.0, (0.0, 0.0, 0.0)
            for frame in range(1, frames):
                _, u, v, w = _haar(rebuilt, frame, y, x)
                energy += (u - u0) ** 2 + (v - v0) ** 2 + (w - w0) ** 2
                sums = _plus(sums, 1.0, u - u0, v - v0, w - w0)
            energy -= (sums[0] ** 2 + sums[1] ** 2 + sums[2] ** 2) / frames
            if not FAINT * variances[y, x] < energy < 1e12 * variances[y, x]:
                continue
            share = min((energy / variances[y, x] - FAINT) / (CLEAR - FAINT), 1)
            first = with_u = with_v = with_w = (0.0, 0.0, 0.0)
            vv = vw = ww = 0.0
            for frame in range(frames):
                _, u, v, w = _haar(rebuilt, frame, y, x)
                mean, a, b, c = _haar(pixels, frame, y, x)
                if mean - mean != 0:
                    a, b, c = u, v, w
                first, vv, vw, ww = _plus(first, u, u, v, w), vv + v * v, vw + v * w, ww + w * w
                with_u, with_v = _plus(with_u, a, u, v, w), _plus(with_v, b, u, v, w)
                with_w = _plus(with_w, c, u, v, w)
            noise = 4 * CAUTION * variances[y, x] + 1e-12 * (first[0] + vv + ww)
            first, rest = (first[0] + noise, first[1], first[2]), (vv + noise, vw, ww + noise)
            with_u, with_v = _solved(first, rest, with_u), _solved(first, rest, with_v)
            with_w = _solved(first, rest, with_w)
            for frame in range(frames):
                mean, u, v, w = _haar(rebuilt, frame, y, x)
                block = _butterfly(
                    mean,
                    u + share * (with_u[0] * u + with_u[1] * v + with_u[2] * w - u),
                    v + share * (with_v[0] * u + with_v[1] * v + with_v[2] * w - v),
                    w + share * (with_w[0] * u + with_w[1] * v + with_w[2] * w - w),
                )
                for at in range(4):
                    rebuilt[frame, 2 * y + at // 2, 2 * x + at % 2] = block[at]
