"""Weigh the evidence on how much of the flattest windows' power is noise.

They give the high frequencies truly, but a dense specimen fills the lower ones even there. One
small network decides where the noise ends. It sees ratios, and nothing else of the image.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._denoise.weights import network
from .bases import LEVELS, WINDOW
from .bins import split_power
from .marks import CHEQUERBOARD, Marks, find_marks
from .spectrum import COLUMNS, RADII, ROWS, Measured, bounded, measure_level
from .windows import Patches, Windows

Array = np.ndarray
#: The network has a verdict for each value of `correlated`.
STATEMENTS = (None, False, True)
#: The logarithm of each level's factor lies within this. Speckle is coarser in tissue than in the
#: background, where the flat windows are.
WIDEST_FACTORS = np.array([0, 0.7, 1.3])
#: The logarithm of the odds at which a verdict is in doubt.
_DOUBTFUL = -0.5
#: So is one that removes this share of the variance, if the finest detail comes and goes this much.
#: Noise alone gives 0.35, and sharp outlines or a drawing far more.
_MUCH, _PATCHY = 0.01, 1
#: A frequency with more than this times the power of lower ones, and of the noise, is a peak.
_PEAK = 1.5
#: A floor's highest frequencies are within this factor of those below them.
_LEVEL = 1.35
#: Noise whose strongest frequency is within this factor of the corner's is white.
_WHITE = 1.6


def _rings(*edges: float) -> Array:
    """Average rings of frequencies. The axes are left out, where scan lines have their noise."""
    ring = np.where((ROWS > 0) & (COLUMNS > 0), np.digitize(RADII, edges), -1)
    members = ring == np.arange(len(edges) + 1)[:, None]
    return members / members.sum(axis=1, keepdims=True)


RINGS = (_rings(2, 2.5, 3.3, 4.2, 5.2, 6.2, 7.2, 8.2), *[_rings(2, 2.9, 3.9, 5.2)[:-1]] * 2)
#: The features of the three highest rings: 4 of 14 slopes, 4 of 18 heights, and 7 figures of each.
_OF_THE_CORNER = np.r_[
    0:4, 20:23, 31, [32 + 9 * row + ring for row in range(7) for ring in (6, 7, 8)]
]


class Verdict(NamedTuple):
    #: The noise's power at each level and frequency, over the variance of each window.
    spectrum: Array
    #: Flags, for the model's `EVIDENCE` and `DOUBTS`.
    evidence: Array
    doubt: Array


class Evidence(NamedTuple):
    levels: list[Measured | None]
    marks: Marks
    #: The logarithm of each ring's power in the flat windows, 0 for the variance as it was
    #: measured, and what the next plane does not share of each ring. A ceiling is a mean of these.
    heights: Array
    #: All that the network sees.
    features: Array
    #: The share of the image's variance that the flat windows' power is, and how much the
    #: logarithm of the finest detail scatters among all windows.
    share: float
    scatter: float

    @classmethod
    def gather(
        cls,
        patches: Patches,
        windows: Sequence[Windows],
        variances: Sequence[Array],
        rounding: float,
    ) -> Evidence:
        """`variances` are those of white noise in each window, and `rounding` is one too."""
        levels = list(map(measure_level, windows, variances))
        finest = levels[0]
        assert finest is not None
        marks, shapes = find_marks(patches.pixels), []
        heights: list[Array] = []
        for rings, level in zip(RINGS, levels, strict=True):
            heights.append(
                np.log(rings @ level.flat) if level else np.full(len(rings), heights[-1][0])
            )
            shapes.append(_shape_of(level, rings))
        height = np.concatenate([*heights, [0]])
        falling = np.concatenate([heights[0][::-1], heights[1][2::-1], heights[2][2::-1]])
        features = [
            np.diff(falling),
            (height - heights[0][3:6].mean()) / 3,
            *shapes,
            outcome := _Outcome.of(windows[0], variances[0], finest, rounding),
        ]
        inputs = np.append(np.arcsinh(2 * np.concatenate(features)), marks.features)
        unshared = [
            own
            if not level or level.unshared is None
            else own + np.log(rings @ level.unshared[0] + 0.02)
            for own, rings, level in zip(heights, RINGS, levels, strict=True)
        ]
        return cls(
            levels,
            marks,
            np.concatenate([height, *unshared]),
            inputs,
            np.exp(2 * outcome.of_the_image),
            outcome.scatter_of_high,
        )

    def verdict(self, correlated: bool | None) -> Verdict:
        values = network("evidence", heeding_marks(self.features))
        outputs = values[:-1].reshape(len(STATEMENTS), LEVELS, -1)[STATEMENTS.index(correlated)]
        scores, offsets, factors = outputs[:, :-2], outputs[:, -2], outputs[:, -1]
        shares = np.exp(scores - scores.max(axis=1, keepdims=True))
        ceilings = np.exp(shares @ self.heights / shares.sum(axis=1) + offsets)
        if correlated is False:
            spectrum = np.full((LEVELS, WINDOW, WINDOW), ceilings[0])
        else:
            spectrum = bounded(self.levels, ceilings, np.exp(WIDEST_FACTORS * np.tanh(factors)))
        finest, white = self.levels[0], is_white(spectrum)
        assert finest is not None
        if white:  # A coarse level has few flat windows, and chance must not thin its noise.
            least = np.minimum(ceilings, np.median(spectrum[0]))[1:, None, None]
            spectrum[1:] = np.maximum(spectrum[1:], least)
        corner = len(RINGS[0]) - 1
        evidence = [
            white and self.heights[corner - 1] - self.heights[corner] < np.log(_LEVEL),
            finest.unshared is not None,
            not white and self.marks.are_plain,
            not white,
        ]
        is_mosaic = self.marks.is_mosaic
        share = self.share * spectrum[0].mean() / finest.flat[1:].mean()
        is_patchy = share > _MUCH and self.scatter > _PATCHY
        is_unsure = correlated is None and (values[-1] > _DOUBTFUL or is_patchy)
        doubt = [is_unsure and not is_mosaic, is_mosaic]
        return Verdict(spectrum, np.array(evidence, float), np.array(doubt, float))

    def sparing_lattices(self, spectrum: Array) -> Array:
        """Lower the noise where even the flat windows have a peak, above all lower frequencies.

        The shrinkage expects detail in few windows, and would remove what all of them have.
        """
        spared = spectrum.copy()
        for table, rings, level in zip(spared, RINGS, self.levels, strict=True):
            if level is not None:
                are_lower = (rings @ RADII)[:, None] < RADII - 1.5
                below = np.where(are_lower, (rings @ level.flat)[:, None], np.inf).min(axis=0)
                # A straight edge lies along an axis, and falls there as the frequency's square.
                for axis in (np.s_[1:WINDOW], np.s_[WINDOW::WINDOW]):
                    edge = 2 * level.flat[axis][0] / RADII[axis] ** 2
                    below[axis] = np.maximum(below[axis], edge)
                surely = level.flat / (1 + 2 * np.sqrt(2 / level.windows))
                peaks = surely / np.maximum(below, table.ravel()) / _PEAK
                table /= peaks.clip(1, 10).reshape(table.shape) ** 2
        return spared


def heeding_marks(features: Array) -> Array:
    """Hide the corner of the spectrum where the 2×2 mark is plain.

    Demosaicing along edges leaves a floor there too, which is no sign of white noise.
    """
    heeded = features.copy()
    heeded[..., _OF_THE_CORNER] *= np.interp(features[..., CHEQUERBOARD, None], [0.8, 1.1], [1, 0])
    return heeded


def is_white(spectrum: Array) -> bool:
    """Stripes aside."""
    inner = spectrum[0, 1:, 1:]
    return bool(inner.max() < _WHITE * np.sort(inner, axis=None)[2])


def _shape_of(level: Measured | None, rings: Array) -> Array:
    """How unlike even, Gaussian noise each ring is, and how much of it the next plane shares."""
    features = np.zeros((7, len(rings)))
    if level is None:
        return np.append(features, [0, 0, 0, 0, 0])
    flat, flattest, overall, flat_magnitude, magnitude = np.log(np.stack(level[:5]) @ rings.T)
    features[0] = 2 * (flattest - flat)
    features[1] = (overall - flat) / 2
    features[2] = 4 * (flat_magnitude - flat + 0.45)
    features[3] = magnitude - flat
    # A lattice puts a ring's power into a few frequencies.
    features[4] = 2 * (flat - rings @ np.log(level.flat))
    if level.unshared is not None:
        features[5:] = np.log(level.unshared @ rings.T + 0.02)
    table = level.flat.reshape(WINDOW, WINDOW)
    lopsided = abs(np.log(table[6:].mean() / table[:, 6:].mean()))
    along_axes = np.log(
        table[0, 1:4].mean() * table[1:4, 0].mean() / table[1, 1:4].mean() / table[1:4, 1].mean()
    )
    known = [np.log1p(level.windows) / 4, level.weights.mean(), level.unshared is not None]
    return np.append(features, [*known, 3 * lopsided, along_axes])


class _Outcome(NamedTuple):
    """What it would mean for the image, if all that the flat windows hold were noise."""

    #: Logarithms: of the deviation that is removed over the image's, of its variance over that of
    #: the detail, and of the mean deviation over that in the flat windows.
    of_the_image: float
    of_the_detail: float
    beyond_the_flat: float
    #: The share of the spectrum's corner that rounding explains.
    rounding: float
    #: A floor is as strong in rough windows as in flat ones. Leakage is not.
    leakage: float
    #: How much the logarithm of the power scatters among windows, at middle and high frequencies.
    scatter_of_middle: float
    scatter_of_high: float

    @classmethod
    def of(cls, windows: Windows, variance: Array, finest: Measured, rounding: float) -> _Outcome:
        weights = finest.weights / finest.weights.sum()
        in_flat = float(np.exp(np.log(variance) @ weights))
        powers = np.log(split_power(windows, finest.flat.reshape(WINDOW, WINDOW))[:2] / variance)
        middle, high = (own.clip(-5, 5) - own.clip(-5, 5).mean() for own in powers)
        coarse, fine = windows.brightness.var(), finest.overall[1:].mean() * variance.mean()
        removed = finest.flat[1:].mean() * variance.mean()
        return cls(
            of_the_image=np.log(removed / (coarse + fine)) / 2,
            of_the_detail=np.log(removed / fine),
            beyond_the_flat=np.log(variance.mean() / in_flat) / 2,
            rounding=min(rounding / (RINGS[0][-1] @ finest.flat * in_flat), 2),
            leakage=middle @ high / (middle @ middle + 1),
            scatter_of_middle=middle.std(),
            scatter_of_high=high.std(),
        )
