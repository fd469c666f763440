"""Bound a movie's noise by what changes from frame to frame, and find what does not change.

Motion adds to the changes, so they raise an estimate from single planes only in a still scene.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .bases import LEVELS, WINDOW, basis, cosines, white_spectrum
from .measuring import standardised
from .model import factors_at, variance_at

Array = np.ndarray
Fields = Mapping[str, Any]
_RADII = np.hypot(*np.indices((WINDOW, WINDOW)))
#: Two rings of frequencies beyond the reach of most optics.
_INNER, _OUTER = (_RADII > 4.4) & (_RADII <= 6.4), _RADII > 7
_FEWEST_WINDOWS = 16
#: A window that changes by less than this share of the noise is padding, text or saturated.
_FROZEN = 1e-3
#: Powers that are within this factor are taken for equal.
_ALIKE = 1.15


def bounded_by_differences(
    fields: Fields, patches: Array, corners: Array, is_white: bool
) -> Fields:
    """`fields` are all those of a model, and `patches` is (patch, frame, slice, y, x).

    `corners` has each patch's first slice, row and column. For planes, time takes the place of
    depth, there and in the model. Noise that `is_white` stays so.
    """
    if not fields["variance"].any() or (finest := _powers(fields, patches, corners, 0)) is None:
        return fields
    frames, spectrum = patches.shape[1], fields["spectrum"].copy()
    in_time = _spectrum_in_time(finest, spectrum[0])
    quick = in_time[frames // 2 :].mean()
    most = max(in_time.mean() / max(quick, 1), 1)
    was_missed = patches.shape[2] == 1 and _is_missed_noise(*finest, spectrum[0])
    for level in range(LEVELS):
        found = _powers(fields, patches, corners, level) if level else finest
        if found is not None and quick > _FROZEN:
            powers, variances = found
            changes = powers[:, frames // 2 :].mean(axis=1)
            moving = changes.mean(axis=(1, 2)) > _FROZEN * variances
            if (count := np.count_nonzero(moving) * (frames - frames // 2)) >= _FEWEST_WINDOWS:
                bound = (
                    changes[moving].sum(axis=0) / variances[moving].sum() * in_time.mean() / quick
                )
                lowered = np.minimum(spectrum[level] * most, bound * (1 + np.sqrt(2 / count)))
                spectrum[level] = bound if was_missed else lowered
    if is_white:
        spectrum[...] = spectrum[0].mean()
    share = max(spectrum[0].mean(), 1e-12)
    changed = {name: fields[name] * share for name in ("variance", "gain")}
    if patches.shape[2] == 1:
        changed["depth_spectrum"] = _for_a_window(in_time / in_time.mean())
    return {**fields, **changed, "spectrum": spectrum / share}


def _powers(
    fields: Fields, patches: Array, corners: Array, level: int
) -> tuple[Array, Array] | None:
    """Give (window, frequency in time, in y, in x), and the model's variance in each window."""
    rows, step = basis(level).astype(np.float32), WINDOW << min(level, 1)
    if (width := rows.shape[1]) > min(patches.shape[3:]):
        return None
    values, centre, scale, *_ = standardised(patches)
    frames = patches.shape[1]
    mixed = np.einsum("kt,ptzyx->pzkyx", cosines(frames).astype(np.float32), values)
    windows = np.lib.stride_tricks.sliding_window_view(mixed, (width, width), (3, 4))
    windows = np.moveaxis(windows[:, :, :, ::step, ::step], 2, 4)
    brightness = (
        centre + windows[..., 0, :, :].mean(axis=(-2, -1), dtype=float) * scale / frames**0.5
    )
    variances = variance_at(brightness, fields["brightness"], fields["variance"]) / scale / scale
    lengths, middle = np.maximum(fields["shape"], 1), (frames - 1) / 2 * (patches.shape[2] == 1)
    for own, (z, y, x) in zip(variances, corners, strict=True):
        down, across = (np.arange(count) * step + width / 2 for count in own.shape[1:])
        own *= factors_at(
            factors_at(fields["map"], y + down, lengths[1], 0), x + across, lengths[2], 1
        )
        own *= factors_at(fields["depth_map"], z + middle + np.arange(len(own)), lengths[0], 0)[
            :, None, None
        ]
    # A hole in any frame makes the brightness NaN.
    whole = variances > 0
    if np.count_nonzero(whole) < _FEWEST_WINDOWS:
        return None
    powers = np.square(rows @ windows[whole] @ rows.T, dtype=float) / white_spectrum()[level]
    return powers, variances[whole]


def _is_missed_noise(powers: Array, variances: Array, spectrum: Array) -> bool:
    """Whether the quick changes exceed the model, and yet are noise.

    Then the frames share far more than they differ by, and differ alike in all windows. Motion
    changes some windows more than others, and most those that hold the most.
    """
    frames = powers.shape[1]
    totals = powers.reshape(len(powers), frames, -1)[..., 1:].mean(axis=2) / variances[:, None]
    shared, quick = totals[:, 0], totals[:, frames // 2 :].mean(axis=1)
    plain, rich = (part.mean() for part in np.array_split(quick[np.argsort(shared)], 2))
    return bool(
        frames >= WINDOW // 2
        and np.median(quick) > _ALIKE * spectrum.ravel()[1:].mean()
        and np.median(shared) > 3 * np.median(quick)
        and quick.std() < 0.25 * quick.mean()
        and rich < 1.06 * plain
    )


def _spectrum_in_time(finest: tuple[Array, Array], spectrum: Array) -> Array:
    """Give the noise at each frequency in time, as a share of the model's, from the finest detail.

    Frames that were averaged share their noise, and all frames share a camera's fixed pattern.
    """
    powers, variances = finest
    frames = powers.shape[1]
    inner, outer = (
        powers[..., ring].mean(axis=-1) / (variances[:, None] * (spectrum[ring].mean() + 1e-12))
        for ring in (_INNER, _OUTER)
    )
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
    # More than the model has, or than as much again as what changes, may be the specimen.
    room = max(_ALIKE - quick, quick) if quick < _ALIKE else 0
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
