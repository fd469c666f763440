"""Measure neighbouring planes together, where they have the same noise."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .bases import WINDOW
from .bins import Bins, shares_of
from .measuring import has_spectrum, measure_channel, standardised
from .strength import Placement
from .windows import transform_of

Array = np.ndarray
_BANDS = 5
#: Planes are alike if the logarithms of their variances differ by less, chance aside: at the
#: highest frequencies, and between those and the middle ones.
_ALIKE = (0.15, 0.5)
#: Like planes are measured in so many patches, and in each region in at least two planes.
_PATCHES, _MOST_SLICES = 48, 4


def measure_planes(
    patches: Array, placement: Placement, correlated: bool | None
) -> tuple[Array, list[dict[str, Any]]]:
    """`patches` is (patch, plane, y, x). Give each plane's group, and each group's model."""
    groups = like_planes(patches)
    members = (np.flatnonzero(groups == group) for group in range(groups.max() + 1))
    return groups, [_measure_together(patches, own, placement, correlated) for own in members]


def _measure_together(
    patches: Array, planes: Array, placement: Placement, correlated: bool | None
) -> dict[str, Any]:
    """Take a few neighbours at a time, and other ones in each region."""
    slices = min(len(planes), max(_PATCHES // max(len(patches), 1), 2), _MOST_SLICES)
    repeats = max(min(len(planes), _PATCHES // max(len(patches), 1)) // slices, 1)
    regions = np.tile(np.arange(len(patches)), repeats)
    starts = np.linspace(0, len(planes) - slices, len(regions)).round().astype(np.intp)
    chosen = patches[regions[:, None], planes[starts[:, None] + np.arange(slices)]]
    corners = placement.corners[regions]
    return measure_channel(chosen, placement._replace(corners=corners), correlated)


def like_planes(patches: Array) -> Array:
    """Number the planes so that those with the same noise at the same brightness share a number."""
    count = patches.shape[1]
    if count == 1 or not has_spectrum(patches[:, 0]):
        # Planes too small for a spectrum have too few pixels to be told alike.
        return np.arange(count)
    brightness, middle, high, plane = _quick_windows(standardised(patches).patches)
    if not len(high):
        return np.zeros(count, np.intp)
    bins = _PlaneBands(brightness, plane, count)
    weights = bins.flat_weights(middle)
    counts = bins.total(weights[None]).reshape(count, _BANDS)
    levels, middle, high = bins.means(weights, brightness, middle, high)
    figures = np.log([high, middle / high]).reshape(2, count, _BANDS)
    # Within a band, a plane that is a little brighter has a little more of a photon's noise.
    figures[0] -= _trend(levels, figures[0].ravel(), counts).reshape(count, _BANDS)
    shared = counts[:, None] * counts / (counts[:, None] + counts + 1e-9)
    gaps = abs(figures[:, :, None] - figures[:, None])
    gaps = np.maximum(gaps - 0.7 / np.sqrt(shared + 1e-9), 0)
    distances = (gaps * shared).sum(axis=-1) / (shared.sum(axis=-1) + 1e-9)
    totals = counts.sum(axis=1)
    overlap = shared.sum(axis=-1) > 0.2 * np.minimum.outer(totals, totals)
    alike = (distances < np.reshape(_ALIKE, (2, 1, 1))).all(axis=0) & overlap | np.eye(
        count, dtype=bool
    )
    groups = np.full(count, -1)
    while (free := groups < 0).any():
        leader = np.where(free, (alike & free).sum(axis=1), -1).argmax()
        groups[alike[leader] & free] = groups.max() + 1
    return groups


def _trend(levels: Array, logarithms: Array, counts: Array) -> Array:
    """Give what the bands of all planes together have at these levels of brightness."""
    totals = counts.sum(axis=0)
    filled = totals > 1e-6
    points, heights = (
        (own.reshape(counts.shape) * counts).sum(axis=0)[filled] / totals[filled]
        for own in (levels, logarithms)
    )
    return np.interp(levels, points, heights)


def _quick_windows(patches: Array) -> tuple[Array, ...]:
    """Give the brightness, two variances and the plane of each window that varies."""
    count, planes, height, width = patches.shape
    rows, columns = height // WINDOW, width // WINDOW
    cut = patches[..., : rows * WINDOW, : columns * WINDOW]
    cut = cut.reshape(count, planes, rows, WINDOW, columns, WINDOW).swapaxes(3, 4)
    pixels = cut.reshape(-1, WINDOW * WINDOW)
    transform, shares = _quick_matrices()
    values = (pixels - pixels[:, :1]) @ transform
    brightness = values[:, 0] / WINDOW + pixels[:, 0]
    middle, high = (np.square(values, out=values) @ shares).T
    plane = np.arange(len(pixels)) // (rows * columns) % planes
    varies = (middle > 0) & (high > 0)
    return *(own[varies].astype(float) for own in (brightness, middle, high)), plane[varies]


@functools.cache
def _quick_matrices() -> tuple[Array, Array]:
    shares = shares_of(np.ones((WINDOW, WINDOW)))[:, :2]
    needed = shares.any(axis=1) | (np.arange(len(shares)) == 0)
    transform = transform_of((WINDOW, WINDOW))[:, needed]
    return np.ascontiguousarray(transform), shares[needed]


class _PlaneBands(Bins):
    """The same few bands of brightness, in each plane."""

    def __init__(self, brightness: Array, plane: Array, count: int) -> None:
        ranked = np.sort(brightness[:: len(brightness) // 2000 + 1])
        edges = ranked[np.arange(1, _BANDS) * len(ranked) // _BANDS]
        self._bin, self._count = plane * _BANDS + np.searchsorted(edges, brightness), count * _BANDS

    def total(self, values: Array) -> Array:
        return np.array([np.bincount(self._bin, own, self._count) for own in values])

    def spread(self, values: Array) -> Array:
        return values[self._bin]
