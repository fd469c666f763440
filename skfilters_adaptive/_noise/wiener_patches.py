"""Measure the noise in small patches, where padding, stuck pixels and interpolation can be seen.

A second difference between pixels d apart measures all the variance of noise that is correlated
over less than d, and little of the picture. So as d grows, noise levels off, and texture keeps
growing. All figures here are standard deviations, as of white noise that gives the same mean.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._kernels._outliers import rank_neighbours
from .bends import glance, mean_bends, summarise

Array = np.ndarray
_LAGS = (1, 2, 3, 4, 6, 8)
_STEPS = np.array([(lag * down, lag * (1 - down)) for down in (1, 0) for lag in _LAGS])
#: Turns the mean size of a second difference of white noise into its standard deviation.
_PER_BEND = math.sqrt(math.pi / 2 / 6)
#: For each lag at which noise may level off: a longer lag, and the most growth up to there.
_LEVELLING = {1: (2, 1.1), 2: (4, 1.18), 3: (6, 1.15), 4: (8, 1.12), 6: (8, 1.03)}
#: From there on, it stays within this factor. At lag 1, less leeway tells it from stripes.
_LEEWAY = (1.25, 1.4)
#: A smooth picture of high contrast makes the curve steep at its end. Noise is then a shoulder.
_SHOULDER, _STEEP = 1.1, 1.15
#: The flattest of every so many patches are tried, in this order.
_FLATTEST_OF, _FEWEST_FLAT = (3, 8), 4
#: In fewer pixels, a texture's curve may level off by chance.
_FEWEST_PIXELS = 2000
#: Among fewer patches, none need be flat. Their curves must agree within these factors.
_MANY, _UNIFORM = 17, (1.15, 1.3)
#: Squares whose curves differ by less than this factor hold the same kind of noise.
_ALIKE = 1.25
_AXES_AGREE = 1.3
#: The root mean square over the mean size is 1.25 for Gaussian noise, and more for sparse detail.
_MOST_HEAVY_TAILED = 1.5
#: The finest frequencies have this share of the Laplacian's deviation, or more, where there is
#: white noise. Noise that is correlated over just two pixels comes closer to it.
_WHITE, _PURELY_WHITE = 0.8, 0.91
#: How closely the curves of noise under a box filter keep their form.
_BOX = 0.12
#: Rounding to integers adds white noise of 0.29.
_ROUNDING = 0.45
#: A stuck pixel is so many deviations of the noise from its neighbours, and times their spread.
_STUCK_DEVIATIONS, _STUCK_SPREADS = 20, 4
#: A patch is searched for them only if a response is so many times the mean.
_SUSPICIOUS = 8
#: No edge gives so many times the mean response of a typical patch.
_GROSS = 300
#: The least or greatest value of a patch is padding or saturation if it fills this share.
_FILLED = 0.25
#: At a glance, noise is white where the lag of 2 gives less than this times the Laplacian.
_PLAINLY_WHITE, _GLANCE = 1.2, np.array([(2, 0), (0, 2)])
#: Doubtful patches cannot move an estimate far with less than this share of area and of response.
_FEW = 1 / 6
_PER_LAPLACIAN = _PER_BEND / math.sqrt(6)


def deviations_if_plain(patches: Sequence[Array]) -> Array | None:
    """Give what the Laplacian estimates in each patch, if a glance shows that it is right.

    Most images are so, and are spared `Squares`, which takes longer than to filter a small image.
    """
    (means, greatest, _, _, lows, highs), bends = glance(patches, _GLANCE)
    clear = (greatest < _SUSPICIOUS * means) & (np.maximum(lows, highs) < _FILLED * patches[0].size)
    kept = means[clear]
    if not (len(kept) > (1 - _FEW) * len(means) and kept.sum() > (1 - _FEW) * means.sum()):
        return None
    white = bends.max(axis=1) < _PLAINLY_WHITE / math.sqrt(6) * means
    return means * _PER_LAPLACIAN if _FLATTEST_OF[0] * white.sum() >= len(means) else None


class Squares:
    def __init__(self, pixels: Array, *, whole_numbers: bool, are_lines: bool) -> None:
        """`pixels` is a stack of float64. With `are_lines`, each row continues the one above."""
        self._whole_numbers, self._axes = whole_numbers, slice(int(are_lines), 2)
        summaries = summarise(pixels)
        suspects = np.flatnonzero(summaries[1] > _SUSPICIOUS * summaries[0])
        self.has_stuck_pixels = bool(suspects.size) and _blank_stuck(pixels, suspects, summaries)
        means, extremes, counts = summaries[0], summaries[2:4], summaries[4:]
        clear = (means > 0) & (means < np.inf)
        fills = extremes[counts > _FILLED * pixels[0].size]
        #: Whether there is padding or saturation.
        self.is_filled = bool(fills.size)
        if self.is_filled:
            clear = _blank_fills(pixels, np.unique(fills), clear)
            means = summarise(pixels)[0]
            clear &= means > 0
        if not np.isfinite(pixels.sum()):
            valid = np.isfinite(pixels).mean(axis=(1, 2))
            clear &= valid >= valid[clear].max(initial=0) / 2
        #: The patches that have noise. Stuck pixels and padding are NaN in them.
        self.pixels = pixels[clear]
        #: What the Laplacian estimates in each.
        self.deviations = means[clear] * _PER_LAPLACIAN

    def noise(self) -> tuple[float, float]:
        """Give the deviation of the noise that the flattest patches show beyond doubt, or 0.

        With it comes how many times the Laplacian's estimate that is, in those patches.
        """
        curves = _PER_BEND * mean_bends(self.pixels, _STEPS).reshape(-1, 2, len(_LAGS))
        curves = curves[:, self._axes]
        usable = np.flatnonzero((curves > 0).all(axis=(1, 2)))
        if not usable.size:
            return 0, 1
        logs = np.log(curves[usable])
        order = np.argsort(logs[:, :, _LAGS.index(4) :].sum(axis=(1, 2)), kind="stable")
        pixels, deviations = self.pixels[usable], self.deviations[usable]
        shapes = logs - np.log(deviations)[:, np.newaxis, np.newaxis]
        for share in _FLATTEST_OF:
            flat = order[: max(len(order) // share, _FEWEST_FLAT)]
            shape = shapes[flat].mean(axis=0)
            place = self._level(np.exp(shape), pixels[flat], deviations[flat])
            if place is not None and (len(order) >= _MANY or _is_uniform(logs[flat], *place)):
                # Photon noise is weakest in the flattest patches, so all that are like them count.
                alike = np.abs(shapes - shape).max(axis=(1, 2)) < math.log(_ALIKE)
                alike[flat] = True
                factor = math.exp(shape[place])
                return factor * min(deviations[alike].mean(), deviations.mean()), factor
        # Beside padding, the noise of a detailed picture is at least that of its flattest patches.
        flat = order[: max(len(order) // _FLATTEST_OF[0], _FEWEST_FLAT)]
        if self.is_filled and _is_white(pixels[flat]) and _is_gaussian(laplacian(pixels[flat])):
            return deviations[flat].mean(), 1
        return 0, 1

    def _level(self, curves: Array, pixels: Array, deviations: Array) -> tuple[int, int] | None:
        """Give the axis, and the index of the lag, at which the curves show all of the noise.

        The curves are in multiples of the Laplacian's deviation.
        """
        found = [(axis, _levelling_lag(curve.tolist())) for axis, curve in enumerate(curves)]
        places = [(axis, at) for axis, at in found if at is not None]
        height = curves.__getitem__
        # Scan lines are independent of each other, whatever happens along them.
        chosen = [place for place in places if place[1] == 0]
        # Otherwise all axes must show the same total, even if one of them narrowly fails to level.
        heights = list(map(height, places))
        for axis, at in found:
            if at is None and places:
                heights += curves[axis, places[0][1] + 1 :].tolist()
        if places and max(heights) < _AXES_AGREE * min(heights):
            place = min(places, key=height)
            # Over white noise, what is correlated is texture.
            white = _PURELY_WHITE if _LAGS[place[1]] <= 2 else _WHITE
            is_rounding = self._whole_numbers and deviations.mean() < _ROUNDING
            if place[1] and (
                is_rounding or _is_box(curves, place[1]) or not _is_white(pixels, white)
            ):
                chosen.append(place)
        if not chosen or pixels.size < _FEWEST_PIXELS or not _is_gaussian(_bends(pixels, 4, -1)):
            return None
        return max(chosen, key=height)


def _bends(values: Array, lag: int, axis: int) -> Array:
    values = values.swapaxes(axis, -1)
    middle = values[..., lag:-lag]
    bends = (values[..., : -2 * lag] - middle) + (values[..., 2 * lag :] - middle)
    return bends.swapaxes(axis, -1)


def laplacian(patches: Array) -> Array:
    return _bends(_bends(patches, 1, -2), 1, -1)


def _finite_means(values: Array) -> Array:
    means = values.mean(axis=(1, 2))
    if np.isfinite(means).all():
        return means
    finite = np.isfinite(values)
    return values.sum(axis=(1, 2), where=finite) / finite.sum(axis=(1, 2))


def _blank_stuck(pixels: Array, suspects: Array, summaries: Array) -> bool:
    """Make the stuck pixels of these patches NaN, renew the summaries, and say if any were."""
    stuck = _stuck_pixels(pixels[suspects])
    if not stuck.any():
        return False
    before = summaries[1, suspects]
    pixels[suspects] = np.where(stuck, np.nan, pixels[suspects])
    summaries[:, suspects] = summarise(pixels[suspects])
    # A cluster of them is not found, so its patch is given up.
    gross = np.maximum(before / 4, _GROSS * np.median(np.nan_to_num(summaries[0])))
    summaries[0, suspects[stuck.any(axis=(1, 2)) & (summaries[1, suspects] > gross)]] = np.nan
    return True


def _stuck_pixels(pixels: Array) -> Array:
    responses = np.abs(laplacian(pixels))
    # Sparse counts have a median of 0, so the responses of 0 are left out.
    ranked = np.sort(np.where(responses > 0, responses, np.nan).reshape(len(pixels), -1))
    medians = ranked[np.arange(len(pixels)), (responses > 0).sum(axis=(1, 2)) // 2]
    least = _STUCK_DEVIATIONS * medians[:, np.newaxis, np.newaxis] / (6 * 0.6745)
    padded = np.pad(pixels, [(0, 0), (1, 1), (1, 1)], "reflect")
    low, _, _, high = rank_neighbours(padded)[..., 1:-1, 1:-1]
    excess = np.maximum(pixels - high, low - pixels)
    return excess > np.maximum(least, _STUCK_SPREADS * (high - low))


def _blank_fills(pixels: Array, fills: Array, varied: Array) -> Array:
    """Choose those of the `varied` patches that `fills` spoil least, and make solid areas NaN."""
    filled = np.isin(pixels, fills)
    others = np.count_nonzero(~filled, axis=(1, 2))
    outline = sum(np.count_nonzero(np.diff(filled, axis=axis), axis=(1, 2)) for axis in (1, 2))
    untouched, enough = varied & (outline == 0), varied.sum() / 8
    solid = varied & (outline < others / 4) & (others > filled[0].size / 4)
    scattered = outline > np.minimum(others, filled[0].size - others).clip(pixels.shape[1])
    is_saturated = fills[-1] == np.fmax.reduce(pixels, axis=None)
    if scattered.sum() > enough and not is_saturated:
        return varied  # These zeros are counts of few photons.
    if untouched.sum() >= max(enough, _FEWEST_FLAT):
        return untouched
    if not solid.any():
        return varied
    pixels[filled] = np.nan
    return solid


def _levelling_lag(curve: list[float]) -> int | None:
    """Give the index of the first lag at which the curve has levelled off."""
    for at, (lag, (longer, growth)) in enumerate(_LEVELLING.items()):
        onward = [height / curve[at] for height in curve[at:]]
        leeway = _LEEWAY[lag > 1]
        is_level = onward[_LAGS.index(longer) - at] <= growth and max(onward) <= leeway
        is_shoulder = lag <= 3 and onward[1] <= _SHOULDER and curve[-1] > _STEEP * curve[-2]
        if (is_level or is_shoulder) and min(onward) * leeway >= 1:
            return at
    return None


def _is_box(curves: Array, at: int) -> bool:
    """Whether a box of three or more pixels has averaged white noise, and left fine frequencies.

    It acts on each axis alone, so the total is the product of where the curves start.
    """
    ratios = curves[:, at:] / curves[:, 0].prod()
    return len(curves) == 2 and _LAGS[at] >= 3 and bool(np.all(np.abs(np.log(ratios)) < _BOX))


def _is_uniform(logs: Array, axis: int, at: int) -> bool:
    """Whether the curves agree from there on, at every lag and in every patch."""
    onward = logs[:, axis, at:]
    by_lag, by_patch = np.ptp(onward.mean(axis=0)), np.ptp(onward.mean(axis=1))
    return bool(by_lag < math.log(_UNIFORM[0]) and by_patch < math.log(_UNIFORM[1]))


def _is_gaussian(values: Array) -> bool:
    sizes = np.abs(values)
    ratios = _finite_means((sizes / _finite_means(sizes)[:, np.newaxis, np.newaxis]) ** 2)
    return bool(2 * np.sum(ratios < _MOST_HEAVY_TAILED**2) >= len(ratios))


def _is_white(pixels: Array, share: float = _WHITE) -> bool:
    """Compare the Laplacian's own Laplacian, which has 70 times the deviation of white noise."""
    once = laplacian(pixels)
    twice = summarise(once)[0] / 70
    return bool(2 * np.sum(twice > share * summarise(pixels)[0] / 6) >= len(twice))
