"""Measure how far noise takes a pixel from the median of its neighbours, at each brightness.

No law of noise is assumed. The limit is twice the distance that one pixel in a hundred passes:
4.7 standard deviations of Gaussian noise, and as rare an event in the long tail of a few photons.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping

import numpy as np

from .._framework.call import Call
from .._framework.operation import Findings, Survey
from .._framework.sampling import sample_regions
from .._kernels._outliers import BANDS, rank_neighbours

Array = np.ndarray
_REGIONS, _SIDE = 128, 26
#: The shares of the sample, from dark to bright, at which one band ends and the next begins.
_BAND_ENDS = (0.03, 0.15, 0.4, 0.7, 0.9, 0.97, 0.99)
_FEWEST_IN_BAND = 400
_TAIL = 0.01
#: What lies so many times as far as this share of the pixels is no part of the noise's tail.
_GROSS_TIMES, _GROSS_SHARE, _FEWEST_GROSS = 4, 0.03, 4
#: Outliers are taken for noise only if there are so many, and they are this share of the sample.
_FEWEST_EVENTS, _LEAST_EVENT_SHARE = 16, 5e-4
#: Bands whose limits differ by less than this factor have the same noise.
_ALIKE = 1.5
#: The limit of Gaussian noise, in standard deviations.
_DEVIATIONS = 4.65
_PHOTONS_ALLOWED = 3
#: In multiples of the limit: where a long tail must show already, and the steps that follow it.
_BELOW_THE_LIMIT, _TAIL_STEP = 0.8, 0.75


def outlier_limits(call: Call) -> Survey:
    """Its vector has the bands' brightness, then their limits for bright and for dark pixels."""
    shape, dtype = tuple(call.shape[axis] for axis in call.axes), call.dtype
    regions = sample_regions(shape, (_SIDE, _SIDE), _REGIONS) if min(shape) >= 5 else ()
    return Survey("outlier_limits", 3 * BANDS, regions, functools.partial(limits_in, dtype))


def describe_limits(estimates: Mapping[str, Array]) -> Findings:
    """Record the limits for hot pixels in the darkest and the brightest band."""
    record = dict(estimates)
    if (table := record.pop("outlier_limits", None)) is not None:
        record["threshold_where_dark"] = table[..., BANDS]
        record["threshold_where_bright"] = table[..., 2 * BANDS - 1]
    return Findings(record)


@np.errstate(all="ignore")
def limits_in(dtype: np.dtype, patches: list[Array]) -> Array:
    """`patches` are stacks of planes, from an image of that dtype."""
    ceiling = float(np.iinfo(dtype).max) if dtype.kind in "iu" else np.inf
    # With no band, every pixel is brighter than all bands, and is judged by its surroundings.
    table = np.repeat([[-np.inf], [0.0], [0.0]], BANDS, axis=1)
    if not patches:
        return np.nan_to_num(table.ravel())
    pixels, (low, below, above, high), varies = _neighbourhoods(patches)
    levels = below / 2 + above / 2
    heights = pixels - levels
    # As in the detector, a pixel on a line or an edge counts for little.
    bright, dark = (
        np.minimum(heights, 2 * (pixels - high)),
        np.minimum(-heights, 2 * (low - pixels)),
    )
    # Constant areas, such as padding, would hide the noise of the rest.
    for at, band in enumerate(_bands(levels, np.flatnonzero(varies))):
        up, down = _tail(bright[band]), _tail(dark[band])
        bias = heights[band].clip(-down, up).mean()
        table[:, at:] = [[levels[band[len(band) // 2]]], [2 * up - bias], [2 * down + bias]]

    # Photons that reach under 1% of the darkest pixels are missed by the tail, but are no outliers.
    limits = table[1][np.searchsorted(table[0, :-1], levels)]
    dim = (limits <= _ALIKE * table[1, 0]) & (pixels < ceiling)
    if dim.any():
        least = _limits_for_sparse_photons(bright[dim], float(np.median(limits[dim])))
        table[1:] = np.maximum(table[1:], least)
    # Where values come in steps, the tail is known only to one step.
    steps = np.abs(pixels - above)
    step = steps.min(initial=table[1:].max(), where=steps > 0)
    table[1:] += max(step, dtype.kind != "f")
    return np.nan_to_num(table.ravel())


def _neighbourhoods(patches: list[Array]) -> tuple[Array, Array, Array]:
    """Give the pixels that have a finite window, their ranked neighbours, and which windows vary.

    That is judged on the rim alone, so that it tells nothing of the pixel and its neighbours.
    """
    stack = np.concatenate(patches, dtype=np.float64)
    rows, columns = (length - 4 for length in stack.shape[1:])

    def moved(planes: Array, y: int, x: int) -> Array:
        return planes[..., 2 + y : 2 + y + rows, 2 + x : 2 + x + columns]

    around = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
    first, *others = (moved(stack, 2 * y, 2 * x) for y, x in around)
    varies = np.logical_or.reduce([other != first for other in others]).ravel()
    pixels, ranked = moved(stack, 0, 0).ravel(), moved(rank_neighbours(stack), 0, 0).reshape(4, -1)
    if (finite := np.isfinite(stack)).all():
        return pixels, ranked, varies
    whole = np.logical_and.reduce(
        [moved(finite, y - 2, x - 2) for y, x in np.ndindex(5, 5)]
    ).ravel()
    return pixels[whole], ranked[:, whole], varies[whole]


def _bands(levels: Array, chosen: Array) -> list[Array]:
    """Cut the `chosen` indices into bands from dark to bright. Equal levels stay together."""
    if not len(chosen):
        return []
    order = chosen[np.argsort(levels[chosen])]
    ranked, cuts = levels[order], [0]
    for share in _BAND_ENDS:
        cut = int(np.searchsorted(ranked, ranked[int(share * len(order))], "right"))
        if min(cut - cuts[-1], len(order) - cut) >= _FEWEST_IN_BAND:
            cuts.append(cut)
    return [order[start:stop] for start, stop in itertools.pairwise([*cuts, len(order)])]


def _tail(scores: Array) -> float:
    """The score that one pixel in a hundred passes, gross outliers aside."""
    scores = np.sort(scores).clip(0)
    spared = min(max(int(_GROSS_SHARE * len(scores)), _FEWEST_GROSS), len(scores) // 4)
    count = np.searchsorted(scores, _GROSS_TIMES * scores[-1 - spared], "right")
    return float(scores[int((1 - _TAIL) * count)])


def _limits_for_sparse_photons(heights: Array, limit: float) -> Array:
    """Give the least limits, up and down, in an area whose other noise has this `limit`."""
    many = max(_FEWEST_EVENTS, _LEAST_EVENT_SHARE * len(heights))
    events = heights[heights > limit]
    if len(events) < many:
        return np.zeros((2, 1))
    counted = _PHOTONS_ALLOWED * _one_photon(events, limit / _DEVIATIONS)
    amplified = limit * _end_of_tail(heights / limit, many) if limit else 0
    # Without other noise, such steps may also be those of rounding, which go both ways.
    return np.array([[max(counted, amplified)], [0 if limit else counted]])


def _one_photon(events: Array, read_noise: float) -> float:
    """Give the height of a photon if these outliers are single photons, else 0.

    Photons have one height. So may hot pixels, but they never come two to a pixel, and they lie on
    a background that has noise.
    """
    unit = float(np.median(events))
    margin = max(2.5 * read_noise, unit / 50)
    singles, doubles = (np.sum(np.abs(events - n * unit) <= margin) for n in (1, 2))
    if not read_noise:
        return unit if singles >= 0.75 * len(events) and doubles <= singles / 10 else 0.0
    apart = unit > 2.4 * margin and singles >= 0.9 * len(events)
    return unit if apart and doubles > np.sum(events > unit + 1.5 * margin) / 2 else 0.0


def _end_of_tail(ratios: Array, many: float) -> float:
    """Give the multiple of the limit at which the noise ends, given the pixels' multiples.

    The amplifier of an EMCCD or a photomultiplier gives sparse photons a long tail. Unlike hot
    pixels, it starts within the noise, and falls.
    """
    edges = 1 + _TAIL_STEP * np.arange(6)
    within, *counts = np.histogram(ratios, [_BELOW_THE_LIMIT, *edges])[0]
    if counts[0] < many or within / (1 - _BELOW_THE_LIMIT) < counts[0] / _TAIL_STEP:
        return 1.0
    falling = [near >= max(many / 2, 1.25 * far) for near, far in itertools.pairwise(counts)]
    return float(edges[[*falling, False].index(False)])
