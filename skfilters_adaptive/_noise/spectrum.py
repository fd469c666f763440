"""Measure how the power of the flattest windows is spread over frequencies, at each level."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .bases import LEVELS, WINDOW, basis
from .bins import flatness, shares_of
from .windows import Windows, radii

Array = np.ndarray
ROWS, COLUMNS = np.indices((WINDOW, WINDOW)).reshape(2, -1)
RADII = radii((WINDOW, WINDOW)).ravel() * WINDOW
#: Two interleaved halves of the frequencies. Each is measured where the other is flat.
HALVES = np.stack([(parity == (ROWS + COLUMNS) % 2) & (RADII > 0) for parity in (0, 1)])
#: Signal shows first at the low frequencies.
_CHOOSING = HALVES / np.maximum(RADII, 1)
_CHOOSING = _CHOOSING / _CHOOSING.sum(axis=1, keepdims=True)
FEWEST_WINDOWS = 8
#: Stripes with more than this many times the power of all other noise are part of the picture.
MOST_STRIPED = 100
#: A line's offset is the same all along it, so a window twice as wide has twice the power of it.
STRIPES_BY_LEVEL = 1.3 * 2.0 ** np.arange(LEVELS)
#: Along the depth, noise whose power is even within this factor is white.
_EVEN = 1.15


class Measured(NamedTuple):
    """The power at the 64 frequencies of one level, over the variance of each window."""

    #: In the flatter half of the windows, in the very flattest, and in all.
    flat: Array
    flattest: Array
    overall: Array
    #: The square of the mean magnitude, in the flatter half. It is 2/π of the power for Gaussian
    #: noise of one strength, and less for structure.
    flat_magnitude: Array
    #: The fourth power of the mean root of the magnitude, in all.
    magnitude: Array
    #: The share of the power that the next plane does not have too: in flat windows, and in all.
    #: None without such a plane.
    unshared: Array | None
    #: How many windows `flat` stands on, and the weight of each.
    windows: float
    weights: Array

    @property
    def generous(self) -> Array:
        """The most that the flat windows may truly hold."""
        return self.flat * (1 + np.sqrt(2 / self.windows))


def measure_level(windows: Windows, variance: Array) -> Measured | None:
    if len(variance) < FEWEST_WINDOWS:
        return None
    inverse = (1 / variance).astype(np.float32)[:, None]
    relative = windows.power * inverse
    np.minimum(relative, 1e12, out=relative)
    relative[:, 0] = 1
    magnitude, evenly = np.sqrt(relative), np.ones((1, len(variance)))

    def average(values: Array, weights: Array) -> Array:
        # BLAS is quicker with one row at a time.
        means = [(own / own.sum()).astype(np.float32) @ values for own in weights]
        return np.where(HALVES[0], means[-1], means[0]).astype(np.float64) + 1e-12

    typical = average(np.sqrt(magnitude), evenly) ** 4 + 1e-12
    flat = 2.2 * typical
    for _ in range(3):
        excess = np.array([relative @ own for own in (_CHOOSING / flat).astype(np.float32)], float)
        weights = flatness(excess, 1.3)
        flat = average(relative, weights)
    overall, unshared = average(relative, evenly), None
    if windows.unshared is not None:
        apart = np.minimum(windows.unshared * inverse, 1e12)
        unshared = np.array([average(apart, weights) / flat, average(apart, evenly) / overall])
    return Measured(
        flat=flat,
        flattest=average(relative, flatness(excess, 0.6)),
        overall=overall,
        flat_magnitude=average(magnitude, weights) ** 2,
        magnitude=typical,
        unshared=unshared,
        windows=float(weights[0].sum() ** 2 / np.square(weights[0]).sum()),
        weights=weights.mean(axis=0),
    )


def stripes_of(finest: Measured) -> Array:
    """An offset for each scan line adds the same power all along an axis. Give that of each."""
    table, chance = finest.flat.reshape(WINDOW, WINDOW), np.sqrt(2 / finest.windows)
    beyond = [own[4:, 0] - (1.15 + chance) * own[4:, 1:3].mean(axis=1) for own in (table, table.T)]
    least, most = (np.maximum(end(beyond, axis=1), 0) for end in (np.min, np.max))
    # Sharp detail leaks along the axes too, but fades towards the highest frequency.
    return least * np.interp(least / (most + 1e-30), [0.35, 0.6], [0, 1])


def bounded(levels: Sequence[Measured | None], ceilings: Array, factors: Array) -> Array:
    """Give the noise's spectrum: the flat windows' times a level's factor, up to its ceiling."""
    assert levels[0] is not None
    spectrum = np.empty((len(levels), WINDOW, WINDOW))
    stripes = np.minimum(stripes_of(levels[0]), MOST_STRIPED * ceilings[0])
    for number, (table, level) in enumerate(zip(spectrum, levels, strict=True)):
        table[:] = ceilings[number]
        along_rows, along_columns = STRIPES_BY_LEVEL[number] * stripes
        table[:, 0] += along_rows
        table[0, :] += along_columns
        if level is not None:
            np.minimum(table, level.generous.reshape(table.shape) * factors[number], out=table)
        table[0, 0] = max(table[0, 1], table[1, 0])
    return spectrum


def depth_spectrum(columns: Array, spectrum: Array) -> Array:
    """Give the factor on the variance at each frequency along the depth. Their mean is 1 or less.

    `columns` is (window, slice, frequency), in deviations of the noise.
    """
    if len(columns) < FEWEST_WINDOWS:
        return np.ones(WINDOW)
    power = np.square(basis(0).astype(np.float32) @ columns)
    middle, high = (power @ shares_of(spectrum)[:, :2]).T.astype(np.float64) + 1e-24
    factors = np.median(high, axis=1)
    for _ in range(2):
        weights = flatness(middle / factors[:, None], 1.5)
        factors = (high * weights).sum(axis=1) / weights.sum(axis=1)
    # What all slices share is structure. Noise levels off at the lowest frequencies.
    factors[1] = min(factors[1], 1.1 * factors[2] * max(factors[2] / factors[3], 1) ** 0.6)
    factors[0] = min(factors[0], 1.1 * factors[1])
    factors /= max(factors.mean(), 1)
    return np.full(WINDOW, factors.mean()) if np.ptp(np.log(factors)) < np.log(_EVEN) else factors
