"""Look for the periods that processing leaves in the finest detail.

Demosaicing has one of 2×2 pixels, JPEG one of 8, and enlarging that of its factor. All of them
correlate noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

Array = np.ndarray
_MOST_PATCHES, _JPEG = 24, 8
#: Period 2 along and across the differences, a chequerboard, JPEG's, any other, and chance.
_KINDS = 6
#: Where the chequerboard of the weaker axis is among the features, counted from their end.
CHEQUERBOARD = 2 - (2 * _KINDS + 1)
#: A period that modulates the detail by less than this share hardly counts. By this, it is plain.
_SLIGHT, _PLAIN = 0.01, 0.04
#: With so much of the finest detail alternating, an image is a raw colour mosaic.
_MOSAIC = 0.5
#: A hot pixel beyond this would look like every period at once.
_FARTHEST = 3


class Marks(NamedTuple):
    #: For y and for x, how strongly each kind of period modulates the size of second differences.
    periods: Array
    #: The share of those differences that alternates in sign, as between a raw mosaic's colours.
    alternation: float
    #: Whether they do so at most pixels, and not only at a hot one.
    is_mosaic: bool = False

    @property
    def are_plain(self) -> bool:
        weaker = self.periods.min(axis=0)
        return bool(weaker[:-1].max() > max(_PLAIN, 2 * weaker[-1]))

    @property
    def features(self) -> Array:
        """Stripes along one axis are no mark, so the weaker axis has a say of its own."""
        ends = np.log1p(np.sort(self.periods, axis=0) / _SLIGHT)
        return np.append(ends / 2, self.alternation)


def find_marks(planes: Array) -> Marks:
    """`planes` is (patch, y, x), in units of their usual range."""
    height, width = ((length - 2) // _JPEG * _JPEG for length in planes.shape[1:])
    if min(height, width) < 2 * _JPEG:
        return Marks(np.zeros((2, _KINDS)), 0)
    planes = planes[:: -(-len(planes) // _MOST_PATCHES), : height + 2, : width + 2]
    planes = planes.clip(-_FARTHEST, _FARTHEST)
    found = [_along_rows(np.ascontiguousarray(own)) for own in (planes.swapaxes(1, 2), planes)]
    periods, alternation = np.array([own for own, _ in found]), min(own for _, own in found)
    is_mosaic = alternation > _MOSAIC and _steadiness(planes) > _MOSAIC
    return Marks(periods, alternation, bool(is_mosaic))


def _steadiness(planes: Array) -> float:
    """How nearly the steps along rows have the same sign at every second pixel."""
    signs = np.sign(np.diff(planes))
    return float(np.mean([abs(signs[:, y::2, x::2].mean()) for y, x in np.ndindex(2, 2)]))


def _along_rows(planes: Array) -> tuple[Array, float]:
    count, height, width = np.subtract(planes.shape, (0, 2, 2))
    # NumPy is quicker on one long row. What that adds at the sides is left out below.
    bends = np.zeros_like(planes)
    bends.ravel()[:-2] = np.diff(planes.ravel(), 2)
    rows = np.zeros((2, height + 2), np.float32)
    rows[0, 1:-1], rows[1, 1:-1] = 1, (-1) ** np.arange(height)
    sizes = abs(bends)
    signed = abs((rows @ bends)[..., :width] @ (-1.0) ** np.arange(width)).sum()
    signed /= (rows[0] @ sizes)[:, :width].sum() + 1e-30
    # The root keeps a few strong edges from deciding.
    profiles = (rows @ np.sqrt(sizes, out=sizes))[..., :width].astype(np.float64)
    means = profiles[:, 0].sum(axis=1)
    waves = np.fft.rfft(profiles) / (means + 0.1 * means.mean() + 1e-30)[:, None, None]
    plain, alternating = (waves.real**2 + waves.imag**2).mean(axis=0)
    fine = plain[width // _JPEG :]
    chance = np.sort(fine)[len(fine) // 2]
    jpeg = plain[width // _JPEG :: width // _JPEG][:3].mean()
    powers = np.array([plain[-1], alternating[0], alternating[-1], jpeg, fine[:-1].max()])
    beyond_chance = np.maximum(powers - chance * (1 + 2 / np.sqrt(count)), 0)
    return 2 * np.sqrt(np.append(beyond_chance, chance)), float(signed)
