"""Where the border repeats pixels it repeats their noise, which gathers in some frequencies."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._framework.borders import Mode, fold
from .._noise.bases import LEVELS, WINDOW, basis

Array = np.ndarray
#: Gives the pixel that each position repeats, on an extended axis of some length.
Sources = Callable[[Array, int], Array]
#: Where no noise is left, rounding must not pass for signal.
_LEAST = 1e-4


def sources_of(mode: Mode, positions: Array, length: int) -> Array:
    """Give the pixel that each position of the extended axis repeats."""
    if length > 1 and mode in ("constant", "wrap"):
        return positions if mode == "constant" else positions % length
    return fold(positions, length, mode)


def repeats_in_window(level: int, start: int, length: int, sources: Sources) -> Array:
    """Give the factor on the variance of each frequency, for the window at `start` of an axis."""
    rows = basis(level)
    pixels = sources(start + np.arange(rows.shape[1]), length)
    gathered = (rows[:, :, None] * (pixels[:, None] == np.unique(pixels))).sum(axis=1)
    return ((gathered**2).sum(axis=1) / (rows**2).sum(axis=1)).round(9)


def repeats_in_plane(height: int, width: int, sources: Sources) -> Array:
    """Give the factors on a spectrum. Only an axis that is shorter than a window has any."""
    down, across = factors = np.ones((2, LEVELS, WINDOW))
    for along, length in zip(factors, (height, width), strict=True):
        for level in range(LEVELS):
            if length < WINDOW << level:
                starts = np.linspace(-basis(level).shape[1], length, 9)[1:-1].astype(int)
                each = [repeats_in_window(level, start, length, sources) for start in starts]
                along[level] = np.maximum(np.mean(each, axis=0), _LEAST)
    return down[:, :, None] * across[:, None, :]
