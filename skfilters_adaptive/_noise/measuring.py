"""Measure the noise of one channel from patches of it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._denoise.weights import digest
from .bases import LEVELS, WINDOW
from .evidence import Evidence, is_white
from .spectrum import FEWEST_WINDOWS, depth_spectrum
from .strength import Placement, Strength, measure_strength
from .windows import Patches, Windows

Array = np.ndarray
NO_NOISE = {"brightness": [0, 1], "variance": [0, 0]}
#: With fewer pixels, no spectrum can be told from chance, and the noise is taken for white.
_FEWEST_PIXELS = 24 * 24
_FARTHEST = 1e6
#: Noise that is no stronger than this share of the pixels' range is their rounding in float32.
_ROUNDING = 1e-6


class Standardised(NamedTuple):
    """Patches in float32, less `centre` and over `scale`. All that is not finite is NaN."""

    patches: Array
    centre: float
    scale: float
    #: The variance that rounding to the pixels' own steps adds, in the patches' unit.
    rounding: float = 0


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
        steps = np.diff(some)
        steps = steps[steps > 0]
        return Standardised(
            values.clip(-_FARTHEST, _FARTHEST, out=values).astype(np.float32, copy=False),
            centre,
            scale,
            float(np.sort(steps)[len(steps) // 20] / scale) ** 2 / 12 if len(steps) else 0,
        )


class Examined(NamedTuple):
    """All that is measured before the verdict. The strength is that of white noise."""

    patches: Patches
    windows: list[Windows]
    strength: Strength
    variances: list[Array]
    evidence: Evidence

    @classmethod
    def of(cls, given: Standardised, placement: Placement | None) -> Examined | None:
        patches = Patches(planes_of(given.patches), slices=given.patches.shape[1])
        if len((finest := patches.windows(0)).numbers) < FEWEST_WINDOWS:
            return None
        windows = [finest, *map(patches.windows, range(1, LEVELS))]
        strength = measure_strength(patches, finest, np.ones((WINDOW, WINDOW)), placement)
        variances = [strength.at(patches, level, own) for level, own in enumerate(windows)]
        evidence = Evidence.gather(patches, windows, variances, given.rounding)
        return cls(patches, windows, strength, variances, evidence)

    def strength_for(self, spectrum: Array) -> Strength:
        """Measure again where correlated noise is strong. The verdict's level stays."""
        if is_white(spectrum):
            return self.strength
        finest, level = self.windows[0], self.evidence.levels[0]
        assert level is not None
        strength = measure_strength(self.patches, finest, spectrum[0], self.strength.placement)
        ratios = np.log(self.variances[0] / strength.at(self.patches, 0, finest))
        factor = float(np.exp(np.average(ratios, weights=level.weights)))
        return strength._replace(curve=strength.curve.times(factor))

    def columns(self, strength: Strength) -> Array:
        """Give (window, slice, frequency), where all slices of a volume's patch hold noise."""
        finest, count = self.windows[0], self.patches.count(0)
        every = np.full(len(self.patches.pixels) * count, -1)
        every[finest.numbers] = np.arange(len(finest.numbers))
        places = every.reshape(-1, WINDOW, count).swapaxes(1, 2).reshape(-1, WINDOW)
        places = places[(places >= 0).all(axis=1)]
        deviations = np.sqrt(strength.at(self.patches, 0, finest)[places].mean(axis=1))
        return finest.values[places] / deviations.astype(np.float32)[:, None, None]


def measure_channel(
    patches: Array, placement: Placement | None = None, correlated: bool | None = None
) -> dict[str, Any]:
    """Give the fields of a `NoiseModel` from (patch, slice, y, x).

    The slices are neighbours with the same noise. A whole window of them is taken for a volume's.
    """
    given, depth = standardised(patches), np.ones(WINDOW)
    planes = planes_of(given.patches)
    if has_spectrum(planes) and (examined := Examined.of(given, placement)):
        spectrum, evidence, doubt = examined.evidence.verdict(correlated)
        strength = examined.strength_for(spectrum)
        fields = {"evidence": evidence, "doubt": doubt}
        if patches.shape[1] == WINDOW and correlated is not False:
            depth = depth_spectrum(examined.columns(strength), spectrum[0])
        spectrum = examined.evidence.sparing_lattices(spectrum)
    elif white := _measure_white(planes):
        strength, spectrum, fields = white, np.ones((LEVELS, WINDOW, WINDOW)), {}
    else:
        return NO_NOISE
    share, scale = spectrum[0].mean() * depth.mean(), given.scale
    curve = strength.curve.times(share)
    with np.errstate(over="ignore"):
        variance = curve.variance * scale * scale
        brightness = given.centre + curve.brightness * scale
    if curve.variance.max() < _ROUNDING**2 or not np.isfinite(variance).all():
        return NO_NOISE
    for at in range(1, len(brightness)):
        brightness[at] = max(brightness[at], np.nextafter(brightness[at - 1], np.inf))
    fields |= strength.maps
    if placement and strength.maps:
        mapped = ["depth_map" in fields, "map" in fields, "map" in fields]
        fields["shape"] = np.multiply(placement.lengths, mapped)
    return fields | {
        "brightness": brightness,
        "variance": variance,
        "gain": abs(curve.gain) * scale,
        "spectrum": spectrum / spectrum[0].mean(),
        "depth_spectrum": depth / depth.mean(),
    }


def planes_of(patches: Array) -> Array:
    return patches.reshape(-1, *patches.shape[2:])


def has_spectrum(planes: Array) -> bool:
    return min(planes.shape[1:]) >= WINDOW and planes.size >= _FEWEST_PIXELS


def _measure_white(planes: Array) -> Strength | None:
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
    patches = Patches(planes, window)
    windows = patches.windows(0)
    return measure_strength(patches, windows, np.ones(window), None) if len(windows.power) else None


def weight_digests() -> dict[str, str]:
    return {name: digest(name) for name in ("bounds", "evidence")}
