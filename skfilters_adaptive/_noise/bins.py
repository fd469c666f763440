"""Sort windows into overlapping bins, and bound the noise in each. docs/method.md says why.

Every choice here is a smooth weight, so that rounding the pixels only rounds the result.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._denoise.weights import network
from .windows import Windows

Array = np.ndarray
#: The middle, high, low and highest frequencies, as shares of all from the highest down. The high
#: ones measure, and the middle ones choose the windows: choosing by what is measured would bias it.
_PARTS = ((0.28, 0.65), (0, 0.28), (0.65, 0.95), (0, 0.1))
#: The network gives these quantiles of the noise.
QUANTILES = (0.15, 0.5, 0.85)
#: Where the noise has less than this share of its peak power, rounding may be all that is left.
_FAINT = 0.05
#: Windows count for half with this many times the power of their bin's flat ones.
_FLAT = 1.5
_TINY = 1e-24


def flatness(excess: Array, limit: float) -> Array:
    """Weigh windows by their power over the noise's. If none is flat, the flattest lead."""
    square = np.square(np.minimum(excess / limit, 1e30))
    return 1 / (1 + square * square * square)


def shares_of(spectrum: Array) -> Array:
    """Give the matrix that takes power to the variance that each part of the frequencies tells."""
    order = _purest_first(spectrum.shape)
    values = spectrum.ravel()[order]
    usable = np.clip(values / (_FAINT * np.sort(values)[-1 - len(values) // 10]) - 0.5, 1e-6, 1)
    before = usable.cumsum() - usable
    below = np.clip(np.multiply.outer(_PARTS, usable.sum())[..., None] - before, 0, usable)
    parts, shares = below[:, 1] - below[:, 0], np.zeros((spectrum.size, len(_PARTS)), np.float32)
    shares[order] = (parts / parts.sum(axis=1, keepdims=True) / values).T
    return shares


def split_power(windows: Windows, spectrum: Array) -> Array:
    """Give a row for each part of the frequencies, with each window's variance as that tells it.

    Two more have what a neighbouring plane does not share of the middle and the high ones.
    """
    shares = shares_of(spectrum)
    own = windows.power @ shares
    unshared = own[:, :2] if windows.unshared is None else windows.unshared @ shares[:, :2]
    return np.vstack([own.T, unshared.T]).astype(np.float64, order="C") + _TINY


@functools.cache
def _purest_first(shape: tuple[int, ...]) -> Array:
    """An edge at the side of a window leaks along the axes, so the diagonal is the purest."""
    y, x = (np.indices(shape).reshape(2, -1) + 0.5) / np.reshape(shape, (2, 1))
    return np.argsort(-y * x, kind="stable")[:-1]


class Bins(ABC):
    @abstractmethod
    def total(self, values: Array) -> Array:
        """Add up rows of values, one for each window, in each bin."""

    @abstractmethod
    def spread(self, values: Array) -> Array:
        """Give each window the value of its bins."""

    def means(self, weights: Array, *values: Array) -> Array:
        """An empty bin gets the mean of all."""
        weighted = np.array([weights, *(own * weights for own in values)])
        totals = (
            self.total(weighted) + 1e-30 * weighted.sum(axis=1, keepdims=True) / weighted[0].sum()
        )
        return totals[1:] / totals[0]

    def flat_weights(self, middle: Array) -> Array:
        """Weigh each window by how flat it is among those of its bins."""
        (typical,) = np.exp(self.means(np.ones(len(middle)), np.log(middle)))
        for _ in range(2):
            (typical,) = self.means(flatness(middle / self.spread(typical), _FLAT), middle)
        return flatness(middle / self.spread(typical), _FLAT) + 1e-100


class Flattest(NamedTuple):
    """What the flattest windows of each bin show."""

    #: The variance at their high frequencies, which is that of the noise and of some structure.
    high: Array
    #: How many windows that stands on, and the weight that each window has.
    counts: Array
    weights: Array
    #: For each bin, the ratios that tell structure from noise.
    features: Array

    @classmethod
    def of(cls, bins: Bins, power: Array) -> Flattest:
        """`power` is from `split_power`."""
        weights = bins.flat_weights(power[0])
        means, (counts,) = bins.means(weights, *power), bins.total(weights[None]) + 1e-9
        middle, high = np.log(power[:2] / [bins.spread(means[0]), bins.spread(means[1])]).clip(
            -6, 6
        )
        moments = middle, high, middle * middle, high * high, middle * high
        ratios = np.log(means[[0, 2, 3]] / means[1])
        level = np.log(means[1]) - np.log(means[1]) @ counts / counts.sum()
        own = [*ratios * [[1], [0.5], [2]], level / 3, 1 / np.sqrt(counts + 0.5)]
        own += list(np.log(means[4:] / means[:2]))
        # Noise is about as strong in all the windows of a bin. Texture comes and goes.
        for chosen in (weights, np.ones(len(weights))):
            x, y, xx, yy, xy = bins.means(chosen, *moments)
            own += [x, y, np.sqrt(abs(xx - x * x)), np.sqrt(abs(yy - y * y))]
            own.append((xy - x * y) / (abs(xx - x * x) + 0.05))
        features = np.arcsinh(2 * np.array(own))
        cleanest = counts * np.exp(-4 * (features[0] - features[0].min()))
        others = [features @ w / w.sum() for w in (counts, cleanest + 1e-300)]
        context = np.broadcast_to(np.concatenate(others), (len(counts), 2 * len(features)))
        return cls(means[1], counts, weights, np.hstack([features.T, context]))

    def noise(self) -> Array:
        """Give the least that each bin's noise is likely to be, its likely value, and the most."""
        return self.high * np.exp(np.sort(network("bounds", self.features)).T)
