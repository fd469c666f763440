"""Check the Laplacian's estimates of noise against a sample, and replace those that are wrong.

The Laplacian reads every pixel, and is the more precise where noise is white. It is kept unless it
is off by a factor of two in variance.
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
from .wiener_patches import Squares, deviations_if_plain, laplacian

Array = np.ndarray
#: Takes the patches, and what examines them closely.
Conclude = Callable[[list[Array], Callable[[], Squares]], ArrayLike]
_NAME = "sampled_noise"
#: What the Laplacian gave, beside the estimates that are used.
_UNCHECKED = {"noise_variance": "laplacian_variance", "gain": "laplacian_gain"}
_TOLERATED = 2
_PATCHES, _SIDE, _LEAST_SIDE = 64, 32, 20
#: The fit has bins of equally many pixels, and one more for the brightest.
_BIN_ENDS = (*np.linspace(0, 1, 16)[1:-1], 0.98)
#: The bins in which two lines are compared, and in how many of them they may differ.
_COMPARED, _MOST_DIFFERING = [1, 4, 7, 10, 13], 1
_FEWEST_IN_BIN = 16
#: In multiples of the Laplacian's deviation: the recognised noise where the Laplacian measures
#: mostly noise, and where that noise is correlated.
_MOSTLY_NOISE, _CORRELATED = 0.5, 1.35
#: An image is clipped if this share of its pixels have its greatest value.
_CLIPPED = 0.005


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


def _survey(call: Call, length: int, conclude: Conclude) -> Survey:
    shape = tuple(call.shape[axis] for axis in call.axes)
    regions, are_lines = _regions(shape)
    work = functools.partial(_conclude_survey, conclude, length, call.dtype.kind != "f", are_lines)
    return Survey(_NAME, length, regions, work)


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
    conclude: Conclude,
    length: int,
    whole_numbers: bool,
    are_lines: bool,
    samples: list[Array],
) -> Array:
    """Zeros say that the sample tells nothing."""
    if not samples:
        return np.zeros(length)
    shape = (math.isqrt(samples[0].size),) * 2 if are_lines else samples[0].squeeze().shape
    squares = [sample.reshape(shape) for sample in samples]

    def examine() -> Squares:
        return Squares(
            np.array(squares, np.float64), whole_numbers=whole_numbers, are_lines=are_lines
        )

    found = np.array(conclude(squares, examine))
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


def _variances(squares: list[Array], examine: Callable[[], Squares]) -> ArrayLike:
    """The least that the variance can be, its likely value, and the most."""
    least, deviations = 0.0, deviations_if_plain(squares)
    if deviations is None:
        if not len((patches := examine()).pixels):
            return ()
        least, deviations = patches.noise()[0], patches.deviations
    mean = deviations.mean()
    error = math.hypot(*(deviations - mean).tolist()) / len(deviations)
    return np.maximum(least, [0, mean, mean + 2 * error]) ** 2


def _choose_variance(sampled: Array, variance: float) -> tuple[float]:
    least, likely, most = sampled
    if variance < least / _TOLERATED:
        return (least,)
    return (likely if variance / _TOLERATED > most else variance,)


def _line(_: list[Array], examine: Callable[[], Squares]) -> Sequence[float]:
    """The floor, the gain, and the compared bins' levels and variances, if there is a doubt."""
    if not len((patches := examine()).pixels):
        return ()
    (deviation, correlation), pixels = patches.noise(), patches.pixels
    top = np.fmax.reduce(pixels, axis=None)
    is_clipped = np.mean(pixels == top) > _CLIPPED
    is_flawed = is_clipped or patches.is_filled or patches.has_stuck_pixels
    recognised = deviation / patches.deviations.mean()
    if recognised < (_MOSTLY_NOISE if is_flawed else _CORRELATED):
        return ()
    rows = pixels[:, :-2] + pixels[:, 1:-1] + pixels[:, 2:]
    levels = (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]) / 9
    responses = np.abs(laplacian(pixels))
    usable = np.isfinite(responses) & np.isfinite(levels)
    if is_clipped:
        usable &= levels < top - 2 * patches.deviations[:, np.newaxis, np.newaxis]
    order = np.argsort(levels[usable], kind="stable")
    starts = (np.array([0, *_BIN_ENDS]) * len(order)).astype(int)
    counts = np.diff(starts, append=len(order))
    if counts[0] < _FEWEST_IN_BIN:
        return ()
    levels, responses = (
        np.add.reduceat(values[usable][order], starts) / counts for values in (levels, responses)
    )
    variances = (
        statistics.variance_from(responses, 2)
        * (correlation if recognised >= _CORRELATED else 1) ** 2
    )
    unit = variances.mean()
    noisy = variances > 1e-6 * unit
    if not 0 < unit < np.inf or np.ptp(levels[noisy]) ** 2 < 1e-6 * unit:
        return ()
    # The fit is the same in any units.
    centre, scale = levels.mean(), math.sqrt(unit)
    points = (levels[noisy] - centre) / scale, variances[noisy] / unit, counts[noisy]
    slope, intercept = statistics.fit_line(*points)
    line = (intercept * unit - slope * scale * centre, slope * scale) if slope > 0 else (unit, 0)
    return (*line, *levels[_COMPARED], *variances[_COMPARED])


def _choose_line(sampled: Array, floor: float, gain: float) -> Sequence[float]:
    levels, measured = sampled[2:].reshape(2, -1)
    own, robust = floor + gain * levels, sampled[0] + sampled[1] * levels
    differs = (own * _TOLERATED < np.minimum(measured, robust)) | (
        own / _TOLERATED > np.maximum(measured, robust)
    )
    return sampled[:2].tolist() if differs.sum() > _MOST_DIFFERING else (floor, gain)
