"""The whole-image statistics that give the level of noise."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.regions import Shape
from .._framework.call import Call
from .._framework.footprints import reach_of
from .._framework.operation import Statistic, Tally
from .._simd.tile import Tile
from . import tallying

#: A bin of fewer pixels says too little about its noise.
_FEWEST_IN_BIN = 16
#: Bins that miss the fitted variance by more than this fraction count for less: texture and
#: saturation put them off, however many pixels they have.
_TOLERATED_MISFIT = 0.05
_FIT_ROUNDS = 30
#: Tiles with holes are measured as floats. In larger windows, those round where integers do not.
_LARGEST_EXACT_IN_FLOATS = 1024


def laplacian(call: Call) -> Statistic:
    reach = _laplacian_reach(call)
    conclude = functools.partial(_conclude_laplacian, sum(reach))
    return Statistic(
        ("noise_variance",),
        _summed(tallying.laplacian_sums),
        conclude,
        reach,
        interior=True,
        reads_slabs=reach[-1] > 0,
    )


def mean_local_variance(call: Call, footprint: np.ndarray) -> Statistic:
    sums = functools.partial(tallying.local_variance_sums, footprint=footprint)
    if call.may_have_holes and footprint.sum() > _LARGEST_EXACT_IN_FLOATS:
        sums = functools.partial(_in_floats, sums)
    measure = _summed(sums)
    return Statistic(("noise_variance",), measure, _conclude_mean, reach_of(footprint))


def plain_variance(call: Call) -> tuple[Statistic, ...]:
    measure = _summed(tallying.squared_deviation_sums)
    return _mean(call), Statistic(("noise_variance",), measure, _conclude_mean, (0,) * call.ndim)


def gain_and_floor(call: Call) -> tuple[Statistic, ...]:
    """Fit ``variance = noise_variance + gain * brightness``. A first look sets the bins' scale."""
    reach = _laplacian_reach(call)
    conclude = functools.partial(_conclude_fit, sum(reach))
    fit = Statistic(("noise_variance", "gain"), _measure_bins, conclude, reach, interior=True)
    first_look = Statistic(
        ("overall_variance", "mean"),
        _measure_laplacian_and_mean,
        functools.partial(_conclude_laplacian_and_mean, sum(reach)),
        reach,
        interior=True,
    )
    return first_look, fit


def _mean(call: Call) -> Statistic:
    return Statistic(("mean",), _summed(tallying.pixel_sums), _conclude_mean, (0,) * call.ndim)


def _laplacian_reach(call: Call) -> Shape:
    return tuple(int(call.shape[axis] >= 3) for axis in call.axes)


def _in_floats(sums: Callable[[Tile], Any], tile: Tile) -> Any:
    pixels = tile.pixels.astype(np.promote_types(tile.pixels.dtype, np.float32), copy=False)
    return sums(dataclasses.replace(tile, pixels=pixels))


def _summed(sums: Callable[[Tile], Any]) -> Callable[[Tile], list[Tally]]:
    return functools.partial(_tallies, sums)


def _tallies(sums: Callable[[Tile], Any], tile: Tile) -> list[Tally]:
    return [Tally(pair) for pair in sums(tile)]


def _conclude_mean(tally: Tally) -> tuple[float]:
    count, total = tally.sums or (0, 0)
    return (float(total / count) if count else 0.0,)


def variance_from(mean_response: Any, ndim: int) -> Any:
    """Immerkær's formula. With no axis to differentiate along, there is no estimate."""
    return math.pi / 2 * mean_response * mean_response / 6**ndim * (ndim > 0)


def _conclude_laplacian(ndim: int, tally: Tally) -> tuple[float]:
    return (variance_from(_conclude_mean(tally)[0], ndim),)


def _measure_laplacian_and_mean(tile: Tile) -> list[Tally]:
    pairs = zip(tallying.laplacian_sums(tile), tallying.pixel_sums(tile), strict=True)
    return [Tally(responses + pixels) for responses, pixels in pairs]


def _conclude_laplacian_and_mean(ndim: int, tally: Tally) -> tuple[float, float]:
    return _conclude_laplacian(ndim, Tally(tally.sums[:2])) + _conclude_mean(Tally(tally.sums[2:]))


def _measure_bins(tile: Tile) -> list[Tally]:
    return [Tally((table,)) for table in tallying.laplacian_by_brightness(tile)]


def _conclude_fit(ndim: int, tally: Tally) -> tuple[float, float]:
    mean, overall = tally.earlier["mean"], tally.earlier["overall_variance"]
    if not tally.sums:
        return overall, 0.0
    counts, levels, responses = tally.sums[0].T.astype(np.float64)
    usable = (counts >= _FEWEST_IN_BIN) & (responses > 0)
    if usable.sum() < 2 or not ndim:
        return overall, 0.0
    counts = counts[usable]
    levels = levels[usable] * tallying.QUANTUM / counts
    variances = variance_from(responses[usable] * tallying.QUANTUM / counts, ndim)
    slope, intercept = fit_line(levels, variances, counts)
    if slope <= 0:
        return overall, 0.0
    gain = slope * math.sqrt(overall)
    return intercept * overall - gain * mean, gain


def fit_line(x: np.ndarray, y: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Fit with errors relative to y, and with little regard for outliers."""
    weights = np.sqrt(counts) / y
    for _ in range(_FIT_ROUNDS):
        slope, intercept = np.polyfit(x, y, 1, w=weights)
        misfit = np.abs(slope * x + intercept - y) / y
        weights = np.sqrt(counts / np.maximum(misfit, _TOLERATED_MISFIT)) / y
    return float(slope), float(intercept)
