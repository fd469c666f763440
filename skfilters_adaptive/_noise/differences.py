"""Bound a movie's noise by what changes from frame to frame, and find what does not change.

Motion adds to the changes, so they raise an estimate from single planes only if all else fits.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .bases import LEVELS, WINDOW, basis, cosines, white_spectrum
from .bins import flatness, shares_of
from .measuring import standardised
from .model import factors_at, variance_at
from .spectrum import HALVES, RADII

Array = np.ndarray
Fields = Mapping[str, Any]
#: Motion shows first at these frequencies.
_LOW = (RADII > 0) & (RADII < 3.1)
_FEWEST_WINDOWS = 16
#: A window that changes by less than this share of the noise is padding, text or saturated.
_FROZEN = 1e-3
#: Powers that are within this factor are taken for equal.
_ALIKE = 1.15
#: Noise differs between windows by at most so many times what chance explains.
_UNEVEN = 1.6
#: A scene stands still if the frames share so many times what they differ by.
_SHARED = 3
#: Correlated noise may have a white floor of up to this share, as from rounding.
_SLIGHT_FLOOR = 0.1
#: Correlated noise is at most this much stronger at one level than at the next finer one.
_COARSER = 1.3


class _Windows(NamedTuple):
    #: (patch, window, frame, frequency), with zeros for a window that has a hole.
    values: Array
    #: (patch, window, frame): the model's variance.
    variances: Array


def _weakest(frames: int) -> int:
    """How many of so many courses count as quiet."""
    return -(-frames // 4)


@dataclass(frozen=True)
class _Changes:
    """The windows that change, along each patch's own time courses, the strongest course first.

    The weakest are free of bleaching, flashes, contrasts and slight motion.
    """

    #: (window, course, frequency), and the model's variance for each (window, course).
    powers: Array
    variances: Array

    @functools.cached_property
    def quiet(self) -> tuple[Array, Array]:
        weakest = np.s_[:, -_weakest(self.powers.shape[1]) :]
        return self.powers[weakest].mean(axis=1), self.variances[weakest].mean(axis=1)

    @functools.cached_property
    def weights(self) -> Array:
        """They leave out the windows in which something moves."""
        powers, variances = self.quiet
        totals = powers @ (1 / (powers.sum(axis=0) + 1e-30)) / variances
        return flatness(totals / np.median(totals), _UNEVEN)

    def spectrum(self, weights: Array) -> Array:
        powers, variances = self.quiet
        table = (weights @ powers / (weights @ variances)).reshape(WINDOW, WINDOW)
        table[0, 0] = max(table[0, 1], table[1, 0])
        return table

    def floor(self) -> float | None:
        """Give the level of a white floor. What stands above it may be a specimen that darts."""
        table = self.spectrum(self.weights)
        middle, high = table.ravel() @ shares_of(np.ones_like(table))[:, :2]
        return high if middle < _ALIKE * high and high > _SLIGHT_FLOOR * table.mean() else None

    @functools.cached_property
    def are_noise(self) -> bool:
        """Whether the frames share far more than they differ by, and differ only as noise does.

        That is alike along all weak courses, and in all windows. Motion makes some courses stronger
        than others, and changes most those windows that hold the most.
        """
        frames, weights, (powers, variances) = self.powers.shape[1], self.weights, self.quiet
        if frames < WINDOW // 2:
            return False
        low = weights @ self.powers[..., _LOW].mean(axis=2) / (weights @ self.variances)
        shared, quiet = self.powers[:, 0].mean(axis=1), powers.mean(axis=1)
        shared, quiet = shared / self.variances[:, 0], quiet / variances
        plain, rich = map(np.median, np.array_split(quiet[np.argsort(shared)], 2))
        table, (fewer, more) = powers.sum(axis=0), np.quantile(quiet, [0.16, 0.84])
        chance = np.sqrt(2 * (table @ table) / _weakest(frames)) / table.sum()
        return bool(
            np.median(shared) > _SHARED * np.median(quiet)
            and max(low[(frames - 1) // 2] / low[-2:].mean(), rich / plain) < _ALIKE
            and np.log(more / fewer) / 2 < _UNEVEN * chance
        )


def bounded_by_differences(
    fields: Fields, patches: Array, corners: Array, stated_white: bool
) -> Fields:
    """`fields` are all those of a model, and `patches` is (patch, frame, slice, y, x).

    `corners` has each patch's first slice, row and column. For planes, time takes the place of
    depth, there and in the model.
    """
    levels = _windows(fields, patches, corners) if fields["variance"].any() else []
    if not levels:
        return fields
    frames, spectrum = patches.shape[1], fields["spectrum"].copy()
    in_time = _spectrum_in_time(levels[0], spectrum[0])
    quick, changes = in_time[-_weakest(frames) :].mean(), list(map(_changes, levels))
    most = max(in_time.mean() / max(quick, 1), 1)
    ceiling, is_coloured = 0.0, False
    if changes[0] and changes[0].are_noise:
        ceiling = changes[0].floor() or np.inf
        is_coloured = ceiling == np.inf
    for table, own in zip(spectrum, changes, strict=False):
        if own and quick > _FROZEN:
            count, whole = len(own.powers) * _weakest(frames), in_time.mean() / quick
            upper = own.spectrum(np.ones(len(own.powers))) * (1 + np.sqrt(2 / count))
            lower = own.spectrum(own.weights)
            if not (is_coloured and own.are_noise):
                lower = np.minimum(lower, ceiling)
            table[...] = np.clip(table * most, lower * whole, upper * whole)
            ceiling = _COARSER * lower.max() if is_coloured else ceiling
    if stated_white:
        spectrum[...] = spectrum[0].mean()
    share = max(spectrum[0].mean(), 1e-12)
    changed = {name: fields[name] * share for name in ("variance", "gain")}
    if patches.shape[2] == 1:
        changed["depth_spectrum"] = _for_a_window(in_time / in_time.mean())
    return {**fields, **changed, "spectrum": spectrum / share}


def _windows(fields: Fields, patches: Array, corners: Array) -> list[_Windows]:
    """Give those of each level that the patches are wide enough for."""
    values, centre, scale, *_ = standardised(patches)
    (count, frames, slices), lengths, found = values.shape[:3], np.maximum(fields["shape"], 1), []
    # A plane's frames lie along the model's depth.
    depths = np.arange(frames)[None] if slices == 1 else np.arange(slices)[:, None]
    for level in range(LEVELS):
        rows, step = basis(level).astype(np.float32), WINDOW << min(level, 1)
        if (width := rows.shape[1]) > min(patches.shape[3:]):
            break
        view = np.lib.stride_tricks.sliding_window_view(values, (width, width), (3, 4))
        windows = np.moveaxis(view[:, :, :, ::step, ::step], 1, 4)
        own = rows @ windows @ rows.T
        brightness = centre + own[..., 0, 0].astype(float) * (scale / rows[0].sum() ** 2)
        variances = (
            variance_at(brightness, fields["brightness"], fields["variance"]) / scale / scale
        )
        for patch, (z, y, x) in zip(variances, corners, strict=True):
            down, across = (np.arange(n) * step + width / 2 for n in patch.shape[1:3])
            by_row = factors_at(fields["map"], y + down, lengths[1], 0)
            patch *= factors_at(by_row, x + across, lengths[2], 1)[..., None]
            by_depth = factors_at(fields["depth_map"], z + depths.ravel(), lengths[0], 0)
            patch *= by_depth.reshape(depths.shape)[:, None, None]
        own /= np.sqrt(white_spectrum()[level], dtype=np.float32)
        own[..., 0, 0] = 0
        # A hole makes the brightness NaN.
        lacking = ~(variances.mean(axis=-1) > 0)
        own[lacking], variances[lacking] = 0, 1
        found.append(
            _Windows(
                own.reshape(count, -1, frames, WINDOW**2), variances.reshape(count, -1, frames)
            )
        )
    return found


def _changes(windows: _Windows) -> _Changes | None:
    """Each half of the frequencies gets the courses of the other, or they would fit the noise."""
    values, frames = windows.values.astype(np.float64), windows.values.shape[2]
    even = values / np.sqrt(windows.variances.mean(axis=2))[..., None, None]
    even /= np.sqrt(np.square(np.diff(even, axis=2)).mean(axis=(0, 1, 2))) + 1e-30
    powers, variances = np.zeros(values.shape), np.zeros(windows.variances.shape)
    for half, other in zip(HALVES, HALVES[::-1], strict=True):
        samples = even[..., other].swapaxes(1, 2).reshape(len(even), frames, -1)
        courses = np.linalg.eigh(samples @ samples.swapaxes(1, 2))[1][:, None, :, ::-1]
        powers[..., half] = np.square(courses.swapaxes(2, 3) @ values[..., half])
        variances += (windows.variances[:, :, None] @ np.square(courses))[:, :, 0] / 2
    found = _Changes(powers.reshape(-1, frames, WINDOW**2), variances.reshape(-1, frames) + 1e-30)
    quiet, expected = found.quiet
    moving = quiet.mean(axis=1) > _FROZEN * expected
    if np.count_nonzero(moving) * _weakest(frames) < _FEWEST_WINDOWS:
        return None
    return _Changes(found.powers[moving], found.variances[moving])


def _spectrum_in_time(finest: _Windows, spectrum: Array) -> Array:
    """Give the noise at each frequency in time, as a share of the model's, from the finest detail.

    Frames that were averaged share their noise, and all frames share a camera's fixed pattern.
    """
    frames = finest.values.shape[2]
    powers = np.square(cosines(frames) @ finest.values.reshape(-1, frames, WINDOW**2))
    variances = finest.variances.reshape(-1, frames).mean(axis=1, keepdims=True)
    inner, outer = np.moveaxis(powers @ shares_of(spectrum + 1e-12)[:, :2], -1, 0) / variances
    present = outer.mean(axis=1) > _FROZEN
    if np.count_nonzero(present) < _FEWEST_WINDOWS:
        return np.ones(frames)
    inner, outer = (np.median(own[present], axis=0) for own in (inner, outer))
    quick, chance = outer[frames // 2 :].mean(), 1 + 2 / np.sqrt(np.count_nonzero(present))
    # A specimen fades towards the highest frequencies, and noise does not.
    level = inner * max(quick, _FROZEN) <= _ALIKE * chance * outer * max(
        inner[frames // 2 :].mean(), _FROZEN
    )
    excess = np.where(level & (outer > _ALIKE * chance * quick), outer - quick, 0)
    # A sharp specimen hides a pattern's level, but single planes may have shown it as noise.
    excess[0] = max(excess[0], min(outer[0] - quick, frames * (1 - quick) * (quick < 1 / _ALIKE)))
    excess[:-1] = np.maximum.accumulate(excess[::-1])[:0:-1]
    # More than as much again as what changes may be the specimen, whatever single planes say.
    room = quick if quick < _ALIKE else 0
    found = quick + excess * min(room / max(excess.mean(), 1e-12), 1)
    return found if found.any() else np.ones(frames)


def _for_a_window(in_time: Array) -> Array:
    """Give the spectrum of eight frames. A fixed pattern is the excess at frequency 0."""
    frames = len(in_time)
    fixed = (in_time[0] - in_time[1]) / frames
    changing = np.append(in_time[1], in_time[1:])
    factors = np.interp(np.arange(WINDOW) * frames / WINDOW, np.arange(frames), changing)
    factors[0] += WINDOW * fixed
    return factors / factors.mean()
