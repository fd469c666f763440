"""Measure how the noise varies with place, beyond what brightness explains."""

from __future__ import annotations

import math

import numpy as np

from .bins import Bins, Flattest

Array = np.ndarray
#: Each factor of a map stands on about so many windows, or more.
_WINDOWS = 30
#: There is a map if this share of the windows lies where the variance is surely off by this factor.
_SHARE, _OFF = 0.04, 1.35


class Grid(Bins):
    """Equal parts of one or two axes, each with a share of the windows around it."""

    def __init__(self, places: Array, count: int) -> None:
        """`places` go from 0 to 1 along each axis."""
        self.shape = (count,) * len(places)
        parts = [np.minimum((own * count).astype(np.intp), count - 1) for own in places]
        self._part = np.ravel_multi_index(parts, self.shape)
        self.windows = np.bincount(self._part, minlength=math.prod(self.shape))
        root = 1 / len(places)
        gaps = (self.windows.size / np.count_nonzero(self.windows)) ** root
        enough = (_WINDOWS * self.windows.size / len(self._part)) ** root / 2.5
        distances = np.subtract.outer(np.arange(count), np.arange(count)) / max(0.45 * gaps, enough)
        # The faint skirt gives a part without windows the value of the nearest.
        self._blur = np.exp(-(distances**2) / 2) + 1e-3 * np.exp(-abs(distances))

    def total(self, values: Array) -> Array:
        totals = np.array([np.bincount(self._part, own, self.windows.size) for own in values])
        totals = totals.reshape(-1, *self.shape) @ self._blur
        return (totals if len(self.shape) == 1 else self._blur @ totals).reshape(len(values), -1)

    def spread(self, values: Array) -> Array:
        return values[self._part]


def measure_map(grid: Grid, power: Array, *, surely: bool) -> Array | None:
    """Give the factors on a variance of about 1; if `surely`, only if they are beyond chance."""
    flattest = Flattest.of(grid, power)
    least, likely, most = flattest.noise()
    usual = np.exp(np.median(grid.spread(np.log(likely))))
    stands_out = (least > usual * _OFF) | (most * _OFF < usual)
    if surely and grid.windows @ stands_out < _SHARE * grid.windows.sum():
        return None
    trust = flattest.counts / (flattest.counts + 1)
    return ((likely / usual) ** trust).reshape(grid.shape)
