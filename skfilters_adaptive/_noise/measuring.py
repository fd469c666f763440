"""Measure the noise of one channel from patches of it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .bases import LEVELS, WINDOW, basis
from .curve import Curve, flatness, measure_curve, rough_variances, split_power
from .spectrum import (
    FEWEST_WINDOWS,
    Measured,
    likeness_to_speckle,
    measure_level,
    noise_spectrum,
    rough_spectrum,
)
from .windows import Patches

Array = np.ndarray
NO_NOISE = {"brightness": [0, 1], "variance": [0, 0]}
#: With fewer pixels, no spectrum can be told from chance, and the noise is taken for white.
_FEWEST_PIXELS = 24 * 24
#: Speckle is coarser in tissue than in the background, where the flat windows are. In retinal OCT
#: it has five to eight times the power there, at the coarsest level.
_COARSE_SPECKLE = 3
_FARTHEST = 1e6
#: Noise that is no stronger than this share of the pixels' range is their rounding in float32.
_ROUNDING = 1e-6


class Standardised(NamedTuple):
    """Patches in float32, less `centre` and over `scale`. All that is not finite is NaN."""

    patches: Array
    centre: float
    scale: float


def standardised(patches: Array) -> Standardised:
    is_float = patches.dtype.kind == "f"
    some = patches.ravel()[:: patches.size // 8191 | 1]
    if is_float and np.isfinite(some).sum() < 100:
        some = patches.ravel()
    some = np.sort(some[np.isfinite(some)].astype(np.float64)) if some.size else some
    if not some.size:
        return Standardised(np.full(patches.shape, np.nan, np.float32), 0.0, 1.0)
    low, centre, high = some[[len(some) // 100, len(some) // 2, -1 - len(some) // 100]].tolist()
    with np.errstate(over="ignore", invalid="ignore"):
        # 16 bits and their differences fit float32 exactly.
        values = np.subtract(patches, centre, dtype=np.float32 if patches.itemsize <= 2 else float)
        if is_float:
            values[np.isinf(values)] = np.nan
        scale = high - low or float(np.nanmax(np.abs(values))) or 1.0
        values /= scale
        return Standardised(
            values.clip(-_FARTHEST, _FARTHEST, out=values).astype(np.float32, copy=False),
            centre,
            scale,
        )


def measure_levels(sample: Patches) -> tuple[Curve, list[Measured | None]] | None:
    finest = sample.windows(0)
    if len(finest.power) < FEWEST_WINDOWS:
        return None
    few = finest.where(np.s_[:: len(finest.power) // 1500 + 1])
    rough = measure_level(few.power, rough_variances(few))
    assert rough is not None
    curve = measure_curve(finest, rough_spectrum(rough))
    levels = [finest, *map(sample.windows, range(1, LEVELS))]
    return curve, [measure_level(own.power, curve.at(own.brightness)) for own in levels]


def measure_channel(patches: Array) -> dict[str, Any]:
    """Give the fields of a `NoiseModel` from (patch, depth, y, x)."""
    values, centre, scale = standardised(patches)
    planes = planes_of(values)
    found = measure_levels(Patches(planes)) if has_spectrum(planes) else None
    if found:
        curve, spectrum = found[0], noise_spectrum(found[1])
        if found[1][0] and not curve.gain:
            spectrum[-1] *= _COARSE_SPECKLE ** likeness_to_speckle(spectrum[0], found[1][0].windows)
    elif white := _measure_white(planes):
        curve, spectrum = white, np.ones((LEVELS, WINDOW, WINDOW))
    else:
        return NO_NOISE
    depth = depth_spectrum(values, curve, spectrum[0]) if found else np.ones(WINDOW)
    share = spectrum[0].mean() * depth.mean()
    with np.errstate(over="ignore"):
        variance = curve.variance * share * scale * scale
        brightness = centre + curve.brightness * scale
    if np.median(curve.variance) * share < _ROUNDING**2 or not np.isfinite(variance).all():
        return NO_NOISE
    for at in range(1, len(brightness)):
        brightness[at] = max(brightness[at], np.nextafter(brightness[at - 1], np.inf))
    return {
        "brightness": brightness,
        "variance": variance,
        "gain": abs(curve.gain) * share * scale,
        "spectrum": spectrum / spectrum[0].mean(),
        "depth_spectrum": depth / depth.mean(),
    }


def planes_of(patches: Array) -> Array:
    return patches.reshape(-1, *patches.shape[2:])


def has_spectrum(planes: Array) -> bool:
    return min(planes.shape[1:]) >= WINDOW and planes.size >= _FEWEST_PIXELS


def _measure_white(planes: Array) -> Curve | None:
    """Use whatever window fits a line, or a tiny image."""
    if has_spectrum(planes):
        return None
    short = min(*planes.shape[1:], WINDOW // 2)
    height, width = (
        min(length, max(32 // short, 1) if length > short else short) for length in planes.shape[1:]
    )
    window = (short, width) if height <= width else (height, short)
    if window[0] * window[1] < 4:
        return None
    windows = Patches(planes, window).windows(0)
    return measure_curve(windows, np.ones(window)) if len(windows.power) else None


def depth_spectrum(patches: Array, curve: Curve, spectrum: Array) -> Array:
    """Give the factor on the variance at each frequency along the depth."""
    if patches.shape[1] < WINDOW:
        return np.ones(WINDOW)
    frequencies = np.einsum("kz,pzyx->kpyx", basis(0).astype(np.float32), patches)
    sample, factors = Patches(frequencies[0] / np.float32(WINDOW**0.5)), []
    for plane in frequencies:
        windows = sample.windows(0, plane)
        if len(windows.power) < FEWEST_WINDOWS:
            return np.ones(WINDOW)
        low, high = split_power(windows.power, spectrum) / curve.at(windows.brightness)
        factor = np.median(high)
        for _ in range(2):
            factor = np.average(high, weights=flatness(low / factor, 1.5))
        factors.append(factor)
    # What all slices share is structure. Noise levels off at the lowest frequencies.
    factors[1] = min(factors[1], 1.1 * factors[2] * max(factors[2] / factors[3], 1) ** 0.6)
    factors[0] = min(factors[0], 1.1 * factors[1])
    return np.array(factors)
