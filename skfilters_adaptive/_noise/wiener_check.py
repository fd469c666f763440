"""Check the Laplacian's estimates of noise against a sample, and replace those that are wrong.

The Laplacian reads every pixel, and is the more precise where noise is white. It is kept unless it
is off by a factor of two in variance. A glance clears most images. In doubt, the noise is measured
as for `denoise`.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._core.regions import Region
from .._framework.call import Call
from .._framework.operation import Findings, Statistic, Survey, Tally
from .._framework.sampling import sample_regions
from . import statistics
from .bases import WINDOW
from .bends import glance
from .evidence import is_white
from .measuring import Standardised, measure_channel, standardised, weight_digests
from .model import variance_at
from .windows import Patches

Array = np.ndarray
_NAME = "sampled_noise"
#: What the Laplacian gave, beside the estimates that are used.
_UNCHECKED = {"noise_variance": "laplacian_variance", "gain": "laplacian_gain"}
_TOLERATED = 2
_PATCHES, _SIDE, _LEAST_SIDE = 16, 64, 24
#: The shares of the windows, from dark to bright, at which two lines are compared. One may differ.
_COMPARED = np.linspace(0.1, 0.9, 5)
#: In multiples of the Laplacian's deviation: the noise, where the Laplacian measures mostly that,
#: and where it is correlated.
_MOSTLY_NOISE, _CORRELATED = 0.5, 2
#: At a glance, a square is white if second differences 2 apart are under this times the nearest.
_PLAINLY_WHITE = 1.2
#: It may hold a stuck pixel if a response is so many times the mean.
_SUSPICIOUS = 8
#: Its least or greatest value is padding or saturation if it fills this share.
_FILLED = 0.25
#: So few squares cannot move an estimate far.
_FEW = 1 / 6
#: The Laplacian's response to each frequency of a window. White noise gives its variance.
_RESPONSE = np.outer(*[(1 - np.cos(np.pi * np.arange(WINDOW) / WINDOW)) ** 2] * 2).ravel()
_RESPONSE = (_RESPONSE / _RESPONSE.sum()).astype(np.float32)


class _Sample:
    """Looks at patches no more closely than is asked."""

    def __init__(self, samples: list[Array], are_lines: bool) -> None:
        shape = (math.isqrt(samples[0].size),) * 2 if are_lines else samples[0].squeeze().shape
        self._patches, self._are_lines = [sample.reshape(shape) for sample in samples], are_lines
        figures = glance(self._patches, _SIDE // 2)
        are_whole = np.isfinite(figures).all(axis=0)
        means, greatest, ends, bends = figures[:, are_whole] if are_whole.any() else figures
        filled = ends > _FILLED
        clear = (greatest < _SUSPICIOUS * means) & ~filled
        self.is_clipped = filled.mean() > _FEW / 4 and not self._has_few_counts(means[filled])
        self.is_filled = self.is_clipped and filled.mean() > _FEW
        self.is_clear = min(clear.mean(), means[clear].sum() / means.sum()) > 1 - _FEW
        self.looks_white = np.mean(bends < _PLAINLY_WHITE / math.sqrt(6) * means) >= _FEW
        #: What the Laplacian estimates in each square.
        self.deviations = np.sqrt(statistics.variance_from(means, 2))

    @functools.cached_property
    def _standardised(self) -> Standardised:
        return standardised(np.array(self._patches))

    def _has_few_counts(self, responses: Array) -> bool:
        """Zeros that fill a square are no padding if single photons lie among them."""
        rounding = self._standardised.rounding * self._standardised.scale**2
        return bool(0 < statistics.variance_from(np.median(responses), 2) < 24 * rounding)

    @functools.cached_property
    def windows(self) -> tuple[Array, Array]:
        """The brightness and the Laplacian's deviation, without stuck pixels and padding."""
        given = self._standardised
        found = Patches(given.patches).windows(0)
        brightness, deviations = found.brightness, np.sqrt(found.power @ _RESPONSE, dtype=float)
        if self.is_clipped and len(deviations):
            # Some windows still touch the padding, or have their noise cut off by saturation.
            typical = np.median(deviations)
            kept = deviations < _SUSPICIOUS * typical
            unclipped = kept & (brightness < np.nanmax(given.patches) - 3 * typical)
            kept = unclipped if unclipped.any() else kept
            brightness, deviations = brightness[kept], deviations[kept]
        return given.centre + given.scale * brightness, given.scale * deviations

    def is_mostly(self, deviation: float) -> bool:
        """Whether correlated noise of this deviation matters. Most photographs have a trace."""
        # The Laplacian of a line misses correlation along one axis only.
        least = math.sqrt(_CORRELATED) if self._are_lines else _CORRELATED
        return bool(deviation > least * self.deviations.mean())

    def noise(self) -> tuple[Array, bool]:
        """Give the variance in those windows as `denoise` measures it, and if it is correlated."""
        patches = np.array(self._patches)
        own = measure_channel(patches[:, None], None, _has_scan_lines(patches) or None)
        if "spectrum" not in own:
            return np.zeros(len(self.windows[0])), False
        # A line's course looks like stripes once it is folded.
        table = own["spectrum"][0][:, int(self._are_lines) :]
        variances = variance_at(self.windows[0], own["brightness"], own["variance"]) * table.mean()
        return variances, not is_white(own["spectrum"]) or table.max() > 4 * np.median(table)


def _has_scan_lines(patches: Array) -> bool:
    """No specimen changes at random from one line to the next, and yet smoothly along each."""
    growths = []
    for lines in (patches.astype(float), patches.swapaxes(1, 2).astype(float)):
        near, far = (abs(np.diff(lines[:, ::step], 2, axis=1)).mean(axis=(1, 2)) for step in (1, 2))
        growths.append(np.nanmedian(far / near) if np.isfinite(far / near).any() else np.nan)
    return bool(min(growths) < 1.1 and max(growths) > _PLAINLY_WHITE)


def checked_variance(call: Call) -> tuple[Survey | Statistic, ...]:
    unchecked = statistics.laplacian(call)
    return _survey(call, 3, _variances), _checked(unchecked, _choose_variance)


def checked_gain_and_floor(call: Call) -> tuple[Survey | Statistic, ...]:
    first_look, fit = statistics.gain_and_floor(call)
    return _survey(call, 2 + 2 * len(_COMPARED), _line), first_look, _checked(fit, _choose_line)


def describe_check(estimates: Mapping[str, Array]) -> Findings:
    """The Laplacian's estimates are recorded only if one was replaced."""
    record = {name: values for name, values in estimates.items() if name != _NAME}
    pairs = [(record[used], record[own]) for used, own in _UNCHECKED.items() if own in record]
    replaced = np.logical_or.reduce([~np.isclose(*pair, 0, 0, equal_nan=True) for pair in pairs])
    if not replaced.any():
        return Findings({k: values for k, values in record.items() if k not in _UNCHECKED.values()})
    where = f" in {replaced.sum()} of {replaced.size} images" if replaced.size > 1 else ""
    notice = (
        f"The usual estimate of the noise was off by more than a factor of {_TOLERATED}{where}, as "
        "happens with correlated noise, padding, saturation or stuck pixels. A robust estimate "
        "was used."
    )
    return Findings(record, (notice,))


def _survey(call: Call, length: int, conclude: Callable[[_Sample], ArrayLike]) -> Survey:
    shape = tuple(call.shape[axis] for axis in call.axes)
    regions, are_lines = _regions(shape)
    work = functools.partial(_conclude_survey, conclude, length, are_lines)
    return Survey(_NAME, length, regions, work, revision=2, weights=weight_digests())


def _regions(shape: tuple[int, ...]) -> tuple[tuple[Region, ...], bool]:
    """Squares in the last two axes that are long enough, or else lines that fold into squares."""
    wide = [axis for axis, length in enumerate(shape) if length >= _LEAST_SIDE]
    if len(wide) >= 2:
        sides = dict.fromkeys(wide[-2:], _SIDE)
    elif max(shape) >= _LEAST_SIDE**2:
        sides = {wide[0]: min(math.isqrt(max(shape)), _SIDE) ** 2}
    else:
        return (), False
    size = tuple(sides.get(axis, 1) for axis in range(len(shape)))
    return sample_regions(shape, size, _PATCHES), len(sides) == 1


@np.errstate(all="ignore")
def _conclude_survey(
    conclude: Callable[[_Sample], ArrayLike], length: int, are_lines: bool, samples: list[Array]
) -> Array:
    """Zeros say that the sample tells nothing."""
    found = np.array(conclude(_Sample(samples, are_lines)) if samples else ())
    return found if found.size and np.isfinite(found).all() else np.zeros(length)


def _checked(statistic: Statistic, choose: Callable[..., Sequence[float]]) -> Statistic:
    return dataclasses.replace(
        statistic,
        names=(*statistic.names, *map(_UNCHECKED.__getitem__, statistic.names)),
        conclude=functools.partial(_conclude_checked, statistic.conclude, choose),
    )


@np.errstate(all="ignore")
def _conclude_checked(
    conclude: Callable[[Tally], Sequence[float]],
    choose: Callable[..., Sequence[float]],
    tally: Tally,
) -> tuple[float, ...]:
    # A run that an earlier release began has no sample.
    unchecked, sampled = conclude(tally), tally.earlier.get(_NAME, 0)
    return (*(choose(sampled, *unchecked) if np.any(sampled) else unchecked), *unchecked)


def _variances(sample: _Sample) -> ArrayLike:
    """The least that the variance can be, its likely value, and the most."""
    least, deviations = 0.0, sample.deviations if sample.is_clear else sample.windows[1]
    if not len(deviations):
        return ()
    if sample.is_filled or not sample.looks_white:
        variances, is_correlated = sample.noise()
        found = np.sqrt(variances).mean() if len(variances) else 0
        if sample.is_filled or (is_correlated and sample.is_mostly(found)):
            least = found
    mean = deviations.mean()
    error = np.std(deviations / mean) * mean / math.sqrt(len(sample.deviations))
    return np.maximum(least, [0, mean, mean + 2 * error]) ** 2


def _choose_variance(sampled: Array, variance: float) -> tuple[float]:
    least, likely, most = sampled
    if variance < least / _TOLERATED:
        return (least,)
    return (likely if variance / _TOLERATED > most else variance,)


def _line(sample: _Sample) -> Sequence[float]:
    """The floor, the gain, and the compared levels and their variances, if there is a doubt."""
    if (sample.is_clear and sample.looks_white and not sample.is_clipped) or not len(
        sample.windows[0]
    ):
        return ()
    brightness, deviations = sample.windows
    has_stuck_pixels = deviations.mean() * math.sqrt(_TOLERATED) < sample.deviations.mean()
    if not (is_flawed := sample.is_clipped or has_stuck_pixels) and sample.looks_white:
        return ()
    variances, is_correlated = sample.noise()
    found = np.sqrt(variances).mean()
    is_noise = found > _MOSTLY_NOISE * deviations.mean()
    if not (is_noise if is_flawed else is_correlated and sample.is_mostly(found)):
        return ()
    picks = np.argsort(brightness)[(_COMPARED * len(brightness)).astype(int)]
    levels, variances, unit = brightness[picks], variances[picks], variances[picks].mean()
    if np.ptp(levels) ** 2 < 1e-6 * unit or not variances.all():
        return ()
    # The fit is the same in any units.
    centre, scale = levels.mean(), math.sqrt(unit)
    points = (levels - centre) / scale, variances / unit, np.ones(len(picks))
    slope, intercept = statistics.fit_line(*points)
    line = (intercept * unit - slope * scale * centre, slope * scale) if slope > 0 else (unit, 0)
    return (*line, *levels, *variances)


def _choose_line(sampled: Array, floor: float, gain: float) -> Sequence[float]:
    levels, measured = sampled[2:].reshape(2, -1)
    own, robust = floor + gain * levels, sampled[0] + sampled[1] * levels
    differs = (own * _TOLERATED < np.minimum(measured, robust)) | (
        own / _TOLERATED > np.maximum(measured, robust)
    )
    return sampled[:2].tolist() if differs.sum() > 1 else (floor, gain)
