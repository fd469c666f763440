"""Cut a sample of an image into windows, and give the power at each of their frequencies."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .bases import WINDOW, basis, cosines

#: Windows start this far apart at each level. An odd step meets JPEG's blocks at every phase.
_STEPS = (7, 14, 12)
#: A window with this share of equal pixels lies partly on a background, or is saturated.
_PLATEAU = 0.3
#: Single photons on a dark ground have about as much power at low frequencies as at high ones.
#: An edge has more than this many times as much.
_EDGE = 3.5
#: With less than this share of windows left, all that varies in an image is edges.
_FEWEST_LEFT = 0.15
#: Gaussian noise has 3, and k spikes in a window have about 64 / k.
_KURTOSIS = 9
#: A window with a greater share of holes is left out.
_MOST_FILLED = 0.4


class Windows(NamedTuple):
    #: The mean of each.
    brightness: np.ndarray
    #: (window, frequency in y, frequency in x). White noise of variance v gives v everywhere.
    power: np.ndarray

    def where(self, chosen: slice) -> Windows:
        return Windows(self.brightness[chosen], self.power[chosen])


@functools.lru_cache(maxsize=64)
def _analysis(length: int, level: int, width: int) -> np.ndarray:
    """Give (window, frequency, pixel) for an axis, with rows of length 1."""
    rows = basis(level) if width == WINDOW else cosines(width)
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    span = rows.shape[1]
    step = _STEPS[level] if length >= 6 * width else max(width // 2 - 1, 1) << level
    starts = range(0, length - span + 1, step)
    matrix = np.zeros((len(starts), width, length), np.float32)
    for window, start in zip(matrix, starts, strict=True):
        window[:, start : start + span] = rows
    return matrix


def _apply(down: np.ndarray, patches: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Give (window, rows of `down`, rows of `across`)."""
    count, height, width = patches.shape
    product = down.reshape(-1, height) @ patches @ across.reshape(-1, width).T
    product = product.reshape(count, *down.shape[:2], *across.shape[:2])
    return product.transpose(0, 1, 3, 2, 4).reshape(-1, down.shape[1], across.shape[1])


class Patches:
    """Patches of one shape, as (patch, y, x) in float32. NaN marks a pixel that is left out."""

    def __init__(self, patches: np.ndarray, window: tuple[int, int] = (WINDOW, WINDOW)) -> None:
        self._window, self._shape = window, patches.shape[1:]
        self._holes, self._filled, self._patches = None, None, patches
        if (holes := np.isnan(patches)).any():
            self._patches, deep = _filled_in(patches, holes)
            self._holes, self._filled = deep.astype(np.float32), holes.astype(np.float32)
        self._noisy, flat = self._judge()
        self._flat = flat if flat.any() else None

    def windows(self, level: int, pixels: np.ndarray | None = None) -> Windows:
        """Give the windows that hold noise. Their power may be that of other `pixels`."""
        down, across = self._matrices(level)
        power = _apply(down, self._or_own(pixels), across)[self._usable(level)]
        power[:, 0, 0] = 0
        if self._filled is not None and not level:
            # A filled pixel has next to no noise of its own.
            power /= np.sqrt(1 - self._share(self._filled, 0)[self._usable(0), None, None])
        return Windows(self.brightness(level), np.square(power, out=power))

    def brightness(self, level: int, pixels: np.ndarray | None = None) -> np.ndarray:
        down, across = (
            rows[:, :1] / rows[:, :1].sum(axis=2, keepdims=True) for rows in self._matrices(level)
        )
        return _apply(down, self._or_own(pixels), across).ravel()[self._usable(level)].astype(float)

    def _or_own(self, pixels: np.ndarray | None) -> np.ndarray:
        if pixels is None:
            return self._patches
        holes = np.isnan(pixels)
        return _filled_in(pixels, holes)[0] if holes.any() else pixels

    def _usable(self, level: int) -> np.ndarray | slice:
        if not level:
            return slice(None) if self._noisy.all() else self._noisy
        whole = self._share(self._holes, level) == 0
        return whole & (self._share(self._flat, level) < _PLATEAU / 2)

    def _matrices(self, level: int) -> list[np.ndarray]:
        pairs = zip(self._shape, self._window, strict=True)
        return [_analysis(length, level, width) for length, width in pairs]

    def _share(self, marked: np.ndarray | None, level: int) -> np.ndarray:
        """The share of each window's pixels that are marked."""
        down, across = ((rows[:, :1] != 0).astype(np.float32) for rows in self._matrices(level))
        if marked is None or not (len(down) and len(across)):
            return np.zeros(len(self._patches) * len(down) * len(across))
        return _apply(down, marked, across).ravel() / (down[0].sum() * across[0].sum())

    def _judge(self) -> tuple[np.ndarray, np.ndarray]:
        """Tell which windows of level 0 hold noise, and mark the pixels of those that do not."""
        ys, xs = ((rows[:, 0] != 0).argmax(axis=1) for rows in self._matrices(0))
        view = np.lib.stride_tricks.sliding_window_view(self._patches, self._window, axis=(1, 2))
        pixels = view[:, ys[:, None], xs].reshape(-1, self._window[0] * self._window[1])
        size = pixels.shape[1]
        corners = (0, self._window[1] - 1, size - self._window[1], size - 1)
        # One window in each column: NumPy is slow to count along short rows.
        columns = np.ascontiguousarray(pixels.T)
        equal = np.max([(columns == columns[at]).sum(axis=0, dtype=np.uint8) for at in corners], 0)
        whole = (self._share(self._holes, 0) == 0) & (self._share(self._filled, 0) < _MOST_FILLED)
        varied = whole & (equal < size)
        patchy = varied & (equal > max(_PLATEAU * size, 2))
        noisy = varied & ~patchy
        if patchy.any():
            sparse = ~self._have_edges(pixels[patchy])
            # The corner of a mask looks like a photon too, but is rare among its edges.
            noisy[patchy] = sparse if sparse.mean() > 0.5 else False
        if noisy.sum() < _FEWEST_LEFT * varied.sum():
            noisy[:] = False
        lacking = whole & ~noisy
        noisy[noisy] = ~_hold_hot_pixels(pixels if noisy.all() else pixels[noisy])
        flat = np.zeros(self._patches.shape, np.float32)
        if lacking.any():
            down, across = ((rows[:, 0] != 0).astype(np.float32) for rows in self._matrices(0))
            marks = lacking.reshape(-1, len(ys), len(xs)).astype(np.float32)
            flat = np.minimum(down.T @ marks @ across, 1)
        return noisy, flat

    def _have_edges(self, pixels: np.ndarray) -> np.ndarray:
        down, across = (cosines(width).astype(np.float32) for width in self._window)
        power = np.square(down @ pixels.reshape(-1, *self._window) @ across.T).reshape(
            len(pixels), -1
        )
        order = np.argsort(radii(self._window).ravel(), kind="stable")[1:]
        low = max(len(order) // 6, 1)
        return power[:, order[:low]].mean(axis=1) > _EDGE * power[:, order[low - 1 :]].mean(axis=1)


def _filled_in(patches: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each hole the mean of its neighbours. Those that have none become 0, and are marked."""
    sums = np.pad([np.where(holes, 0, patches), ~holes], [(0, 0), (0, 0), (1, 1), (1, 1)])
    sums = sums[:, :, :-2] + sums[:, :, 1:-1] + sums[:, :, 2:]
    totals, counts = sums[..., :-2] + sums[..., 1:-1] + sums[..., 2:]
    return np.where(holes, totals / np.maximum(counts, 1), patches), counts == 0


def _hold_hot_pixels(pixels: np.ndarray) -> np.ndarray:
    """Find windows whose variance is in a few pixels, and beyond that of all ordinary ones."""
    average = np.full(pixels.shape[1], 1 / pixels.shape[1], np.float32)
    squares = pixels - (pixels @ average)[:, None]
    variances = np.square(squares, out=squares) @ average
    spiky = np.einsum("wp,wp->w", squares, squares) > _KURTOSIS * pixels.shape[1] * variances**2
    ordinary = np.sort(variances[~spiky])
    if len(ordinary) <= _FEWEST_LEFT * len(pixels):
        return np.zeros(len(pixels), bool)
    return spiky & (variances > 4 * ordinary[len(ordinary) * 49 // 50])


def radii(window: tuple[int, ...]) -> np.ndarray:
    """Give the frequency of each coefficient, where 1 is the highest along an axis."""
    return np.hypot(*np.meshgrid(*(np.arange(n) / n for n in window), indexing="ij"))
