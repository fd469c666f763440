"""Measure how the variance of the noise depends on brightness."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .bins import Bins, Flattest

Array = np.ndarray
BANDS = 14
#: No law of noise holds to better than this.
_MISFIT = 0.04
_NEGLIGIBLE = 0.05
#: A band is sure with so many flat windows, and bounds within this factor.
_SURE_WINDOWS, _SURE_WITHIN = 20, 1.5


class Curve(NamedTuple):
    #: Ascending, with a point beyond the measured range at each end.
    brightness: Array
    variance: Array
    #: The slope that stands out from chance.
    gain: float

    def at(self, brightness: Array) -> Array:
        return np.interp(brightness, self.brightness, self.variance)

    def times(self, factor: float) -> Curve:
        return Curve(self.brightness, self.variance * factor, self.gain * factor)


def measure_curve(bands: Bands, power: Array) -> Curve:
    """Follow a law of noise, as far as each band's bounds allow."""
    flattest = Flattest.of(bands, power)
    filled, (brightness,) = flattest.counts > 1e-6, bands.means(flattest.weights, bands.brightness)
    brightness = np.maximum.accumulate(np.where(filled, brightness, bands.centres))
    brightness += np.arange(BANDS) * 1e-6 * bands.range
    least, likely, most = flattest.noise()
    precision = np.minimum(flattest.counts, 1) / (np.log(most / least) ** 2 / 4 + _MISFIT**2)
    # A background with next to no noise says nothing of the noise that matters.
    precision *= (likely / (likely + _NEGLIGIBLE * np.average(least, weights=flattest.counts))) ** 2
    law, gain = _fit_law(brightness, likely, precision, bands.range)
    # Where the law is below a band's bounds it is wrong, and the band's own value has a say.
    variance = np.where(filled, np.clip(law, least**0.7 * likely**0.3, most), law)
    # Noise is seldom much stronger in the dark. A band that says so must be sure, as edges are not.
    is_sure = (flattest.counts > _SURE_WINDOWS) & (most < _SURE_WITHIN * least)
    brighter = np.maximum.accumulate((variance * is_sure)[::-1])[::-1]
    variance = np.where(is_sure | (brighter == 0), variance, np.minimum(variance, 2 * brighter))
    beyond = np.array([-bands.range, bands.range])
    low, high = brightness[[0, -1]] + beyond
    least, most = variance[[0, -1]] + np.maximum(gain * beyond, 0)
    # A slight slope is no sign of photons.
    gain *= float(np.clip(2 * law.max() / law.min() - 3, 0, 1))
    return Curve(np.hstack([low, brightness, high]), np.hstack([least, variance, most]), gain)


class Bands(Bins):
    """Overlapping bands of brightness: narrow where windows are many, and never very wide."""

    def __init__(self, brightness: Array) -> None:
        shares, ranked = np.linspace(0.002, 0.998, 65), np.sort(brightness)
        levels = np.interp(shares * (len(ranked) - 1), np.arange(len(ranked)), ranked)
        self.range = max(float(levels[-1] - levels[0]), 1e-3)
        levels += np.linspace(0, 1e-4 * self.range, len(levels))
        places = shares - shares[0] + 0.7 * (levels - levels[0]) / self.range
        self.centres = np.interp(np.linspace(0, places[-1], BANDS), places, levels)
        self.brightness = brightness.clip(levels[0] - self.range, levels[-1] + self.range)
        place = np.interp(brightness, self.centres, np.arange(BANDS))
        lower, windows = np.minimum(place.astype(np.intp), BANDS - 2), np.arange(len(place))
        self._shares = np.zeros((BANDS, len(place)))
        self._shares[lower, windows] = lower + 1 - place
        self._shares[lower + 1, windows] = place - lower

    def total(self, values: Array) -> Array:
        return values @ self._shares.T

    def spread(self, values: Array) -> Array:
        return values @ self._shares


def _fit_law(
    brightness: Array, variance: Array, precision: Array, scale: float
) -> tuple[Array, float]:
    """Fit read noise, photon noise and speckle: a parabola that opens upwards, or a line."""
    centre = np.average(brightness, weights=precision)
    terms = np.vander((brightness - centre) / scale, 3, increasing=True)
    typical = np.exp(np.average(np.log(variance), weights=precision))
    relative = terms * np.minimum(typical / variance, 1e4)[:, None]
    weights, prior = precision, np.diag([1e-9, 1e-2, 1e-1])
    for _ in range(6):
        normal, wanted = (relative.T * weights) @ relative + prior, relative.T @ weights
        normal *= 1 + 1e-10 * np.eye(3)  # One band may outweigh all others.
        factors = np.linalg.solve(normal, wanted)
        if factors[2] < 0:
            factors = np.append(np.linalg.solve(normal[:2, :2], wanted[:2]), 0)
        misfit = relative @ factors - 1
        # Structure only adds power, so bands above the law are doubted sooner.
        weights = precision / (1 + (misfit / np.where(misfit < 0, 0.15, 0.4)) ** 2)
    doubt = 9 * np.linalg.inv(normal[:2, :2])[1, 1]
    slope = factors[1] * max(1 - doubt / (factors[1] ** 2 + 1e-300), 0)
    law = np.maximum(
        terms @ factors * typical, 0.5 * variance[precision >= precision.max() / 1e3].min()
    )
    return law, float(slope * typical / scale)
