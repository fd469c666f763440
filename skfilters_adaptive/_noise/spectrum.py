"""Measure how the noise is spread over the frequencies of a window, at each level.

The flattest windows give the high frequencies truly, but hold some signal at the low ones. Noise
whose correlation is short levels off there, and signal goes on rising. Telling where the one ends
is left to a small network, which sees ratios of power and nothing else of the image.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._denoise.weights import fitted
from .bases import LEVELS, WINDOW
from .curve import flatness
from .windows import radii

_Y, _X = np.indices((WINDOW, WINDOW)).reshape(2, -1)
_RADII = radii((WINDOW, WINDOW)).ravel() * WINDOW
#: Two interleaved halves of the frequencies. Each is measured where the other is flat.
_HALVES = np.stack([(parity == (_Y + _X) % 2) & (_RADII > 0) for parity in (0, 1)])
#: Signal shows first at the low frequencies.
_CHOOSING = _HALVES / np.maximum(_RADII, 1)
_CHOOSING = _CHOOSING / _CHOOSING.sum(axis=1, keepdims=True)
FEWEST_WINDOWS = 8
#: Stripes with more than this many times the power of all other noise are part of the picture.
_MOST_STRIPED = 100


def _rings(*edges: float) -> np.ndarray:
    """Average rings of frequencies. The axes are left out, where scan lines have their noise."""
    ring = np.where((_Y > 0) & (_X > 0), np.digitize(_RADII, edges), -1)
    members = ring == np.arange(len(edges) + 1)[:, None]
    return members / members.sum(axis=1, keepdims=True)


_RINGS = (_rings(2, 2.5, 3.3, 4.2, 5.2, 6.2, 7.2, 8.2), *[_rings(2, 2.9, 3.9, 5.2)[:-1]] * 2)


class Measured(NamedTuple):
    """The power at the 64 frequencies of one level, over the variance at that brightness."""

    #: In the flatter half of the windows, and in the very flattest.
    flat: np.ndarray
    flattest: np.ndarray
    #: The square of the mean magnitude, in the flatter half and in all. It is 2/π of the power
    #: for Gaussian noise of one strength, and less for structure.
    flat_magnitude: np.ndarray
    magnitude: np.ndarray
    #: How many windows `flat` stands on.
    windows: float


def measure_level(power: np.ndarray, variance: np.ndarray) -> Measured | None:
    if len(power) < FEWEST_WINDOWS:
        return None
    relative = power.reshape(len(power), -1) / variance[:, None].astype(np.float32)
    np.minimum(relative, 1e12, out=relative)
    relative[:, 0] = 1
    magnitude = np.sqrt(relative)

    def average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        means = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32) @ values
        return np.where(_HALVES[0], *means[::-1]).astype(np.float64) + 1e-12

    overall = average(np.sqrt(magnitude), np.ones((2, len(power)))) ** 4 + 1e-12
    flat = 2.2 * overall
    for _ in range(3):
        excess = ((_CHOOSING / flat).astype(np.float32) @ relative.T).astype(np.float64)
        weights = flatness(excess, 1.3)
        flat = average(relative, weights)
    count = float(weights[0].sum() ** 2 / np.square(weights[0]).sum())
    flattest = average(relative, flatness(excess, 0.6))
    return Measured(flat, flattest, average(magnitude, weights) ** 2, overall, count)


def evidence(levels: Sequence[Measured | None]) -> tuple[np.ndarray, np.ndarray]:
    """Give the logarithm of each ring's power, and the network's input."""
    heights: list[np.ndarray] = []
    shapes = []
    for rings, level in zip(_RINGS, levels, strict=True):
        if level is None:
            heights.append(np.full(len(rings), heights[-1][0]))
            shapes.append(np.zeros(3 * len(rings) + 1))
            continue
        flat, flattest, flat_magnitude, magnitude = np.log(np.stack(level[:4]) @ rings.T)
        heights.append(flat)
        count = [np.log1p(level.windows) / 4]
        shapes.append(
            np.r_[
                2 * (flattest - flat), 4 * (flat_magnitude - flat + 0.45), magnitude - flat, count
            ]
        )
    height = np.concatenate(heights)
    falling = np.r_[heights[0][::-1], heights[1][2::-1], heights[2][2::-1]]
    relative = np.r_[np.diff(falling), (height - heights[0][3:6].mean()) / 3]
    return height, np.arcsinh(2 * np.r_[relative, np.concatenate(shapes)])


def ceilings(levels: Sequence[Measured | None]) -> np.ndarray:
    """Give the greatest power that the noise has at each level, off the axes."""
    height, values = evidence(levels)
    weights = fitted("ceilings")
    for layer in range(3):
        values = np.maximum(values, 0) if layer else values
        values = (weights[f"weights {layer}"] * values).sum(axis=1) + weights[f"biases {layer}"]
    scores, offsets = np.split(values.reshape(LEVELS, -1), [-1], axis=1)
    shares = np.exp(scores - scores.max(axis=1, keepdims=True))
    return np.exp((shares * height).sum(axis=1) / shares.sum(axis=1) + offsets[:, 0])


def rough_spectrum(level: Measured) -> np.ndarray:
    """Give a spectrum that is good enough to tell the flat windows by."""
    return _bounded([level], np.array([_RINGS[0][2] @ level.flat]))[0]


def noise_spectrum(levels: Sequence[Measured | None]) -> np.ndarray:
    return _bounded(levels, ceilings(levels))


def likeness_to_speckle(spectrum: np.ndarray, windows: float) -> float:
    """Tell, from 0 to 1, whether the noise is slightly correlated along one axis, as in OCT."""
    uneven = abs(np.log(spectrum[6:].mean() / spectrum[:, 6:].mean())) - 1 / np.sqrt(windows)
    return float(np.interp(uneven, [0.03, 0.08, 0.6, 0.9], [0, 1, 1, 0]))


def _bounded(levels: Sequence[Measured | None], highest: np.ndarray) -> np.ndarray:
    spectrum = np.empty((len(levels), WINDOW, WINDOW))
    assert levels[0] is not None
    finest, chance = levels[0].flat.reshape(WINDOW, WINDOW), np.sqrt(2 / levels[0].windows)
    # An offset for each scan line adds the same power all along an axis.
    lines = [
        max(float((table[4:, 0] - (1.15 + chance) * table[4:, 1:3].mean(axis=1)).min()), 0)
        for table in (finest, finest.T)
    ]
    for number, (table, level) in enumerate(zip(spectrum, levels, strict=True)):
        table[:] = highest[number]
        along_rows, along_columns = 1.3 * 2**number * np.minimum(lines, _MOST_STRIPED * highest[0])
        table[:, 0] += along_rows
        table[0, :] += along_columns
        if level is not None:
            generous = level.flat * (1 + np.sqrt(2 / level.windows))
            np.minimum(table, generous.reshape(WINDOW, WINDOW), out=table)
        table[0, 0] = max(table[0, 1], table[1, 0])
    return spectrum
