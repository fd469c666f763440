"""Cut a sample of an image into windows, and give the power at each of their frequencies."""

from __future__ import annotations

import functools
import math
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
#: Planes are copies if this share of the pixels that vary is the same in both.
_COPIED = 0.9
#: A window with a greater share of holes is left out.
_MOST_FILLED = 0.4


class Windows(NamedTuple):
    #: The mean of each.
    brightness: np.ndarray
    #: (window, frequency), in row-major order of y and x. The first is 0.
    values: np.ndarray
    #: Their squares. White noise of variance v gives v everywhere.
    power: np.ndarray
    #: Where each is among all windows of its level, counted by patch, row and column.
    numbers: np.ndarray
    #: Half the squared difference from the same place of a neighbouring plane, where there is one,
    #: and else the power. None if no window has a neighbour.
    unshared: np.ndarray | None = None


def _step(level: int, length: int, width: int) -> int:
    return _STEPS[level] if length >= 6 * width else max(width // 2 - 1, 1) << level


@functools.lru_cache(maxsize=64)
def transform_of(window: tuple[int, int]) -> np.ndarray:
    """Give (pixel, frequency) for a window of level 0."""
    return np.ascontiguousarray(np.kron(*map(cosines, window)).T, np.float32)


@functools.lru_cache(maxsize=64)
def _analysis(length: int, level: int, width: int) -> np.ndarray:
    """Give (window, frequency, pixel) for an axis, with rows of length 1."""
    rows = basis(level) if width == WINDOW else cosines(width)
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    span = rows.shape[1]
    starts = range(0, length - span + 1, _step(level, length, width))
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

    def __init__(
        self, patches: np.ndarray, window: tuple[int, int] = (WINDOW, WINDOW), slices: int = 1
    ) -> None:
        """Every so many `slices` of them show one place in neighbouring planes."""
        self._slices = slices if slices > 1 and not _are_copies(patches, slices) else 1
        self.window, self._shape = window, patches.shape[1:]
        self._holes, self._filled, self.pixels = None, None, patches
        if (holes := np.isnan(patches)).any():
            self.pixels, deep = _filled_in(patches, holes)
            self._holes, self._filled = deep.astype(np.float32), holes.astype(np.float32)
        self._cut = self._cut_up(None)
        self._noisy, flat = self._judge()
        self._flat = flat if flat.any() else None

    def windows(self, level: int, pixels: np.ndarray | None = None) -> Windows:
        """Give the windows that hold noise. Their values may be those of other `pixels`."""
        values, usable = self.transformed(level, pixels), self._usable(level)
        numbers = np.flatnonzero(usable)
        values = values if usable.all() else values[numbers]
        brightness = self.means_in(values, level)
        values[:, 0] = 0
        if self._filled is not None and not level:
            # A filled pixel has next to no noise of its own.
            values /= (1 - self._share(self._filled, 0)[numbers, None]) ** 0.25
        power = np.square(values)
        return Windows(brightness, values, power, numbers, self._unshared(values, usable, level))

    def _unshared(self, values: np.ndarray, usable: np.ndarray, level: int) -> np.ndarray | None:
        if self._slices == 1 or not len(values):
            return None
        # An index beyond the last window stands for one that holds no noise.
        places = np.where(usable, usable.cumsum() - 1, len(values))
        places = places.reshape(-1, self._slices, self.count(level))
        others = places[:, [*range(1, self._slices), -2]].ravel()[usable]
        if (alone := others == len(values)).mean() > 0.5:
            return None
        halves = np.square(values - values.take(others, axis=0, mode="clip")) / 2
        halves[alone] = np.square(values[alone])
        return halves

    def transformed(self, level: int, pixels: np.ndarray | None = None) -> np.ndarray:
        """Give (window, frequency) for all windows."""
        if not level:
            return (self._cut if pixels is None else self._cut_up(pixels)) @ transform_of(
                self.window
            )
        down, across = self._matrices(level)
        return _apply(down, self._or_own(pixels), across).reshape(-1, math.prod(self.window))

    def count(self, level: int) -> int:
        """The windows in one patch."""
        return math.prod(map(len, self._matrices(level)))

    def centres(self, level: int, numbers: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give the patch of each of these windows, and its row and column in that."""
        down, across = self._matrices(level)
        patch, y, x = np.unravel_index(numbers, (len(self.pixels), len(down), len(across)))
        rows, columns = (m[:, 0] @ np.arange(m.shape[2]) / m[:, 0].sum(1) for m in (down, across))
        return patch, rows[y], columns[x]

    def means_in(self, values: np.ndarray, level: int) -> np.ndarray:
        """Give the brightness of transformed windows."""
        unit = math.prod(float(rows[:1, 0].sum()) for rows in self._matrices(level))
        return values[:, 0].astype(float) / (unit or 1)

    def _or_own(self, pixels: np.ndarray | None) -> np.ndarray:
        if pixels is None:
            return self.pixels
        holes = np.isnan(pixels)
        return _filled_in(pixels, holes)[0] if holes.any() else pixels

    def _usable(self, level: int) -> np.ndarray:
        if not level:
            return self._noisy
        whole = self._share(self._holes, level) == 0
        return whole & (self._share(self._flat, level) < _PLATEAU / 2)

    def _matrices(self, level: int) -> list[np.ndarray]:
        pairs = zip(self._shape, self.window, strict=True)
        return [_analysis(length, level, width) for length, width in pairs]

    def _share(self, marked: np.ndarray | None, level: int) -> np.ndarray:
        """The share of each window's pixels that are marked."""
        down, across = ((rows[:, :1] != 0).astype(np.float32) for rows in self._matrices(level))
        if marked is None or not (len(down) and len(across)):
            return np.zeros(len(self.pixels) * len(down) * len(across))
        return _apply(down, marked, across).ravel() / (down[0].sum() * across[0].sum())

    def _cut_up(self, pixels: np.ndarray | None) -> np.ndarray:
        """Give (window, pixel) at level 0."""
        down, across = (_step(0, *pair) for pair in zip(self._shape, self.window, strict=True))
        view = np.lib.stride_tricks.sliding_window_view(self._or_own(pixels), self.window, (1, 2))
        return view[:, ::down, ::across].reshape(-1, math.prod(self.window))

    def _judge(self) -> tuple[np.ndarray, np.ndarray]:
        """Tell which windows of level 0 hold noise, and mark the pixels of those that do not."""
        pixels, size = self._cut, self._cut.shape[1]
        corners = (0, self.window[1] - 1, size - self.window[1], size - 1)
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
        flat = np.zeros(self.pixels.shape, np.float32)
        if lacking.any():
            down, across = ((rows[:, 0] != 0).astype(np.float32) for rows in self._matrices(0))
            marks = lacking.reshape(-1, len(down), len(across)).astype(np.float32)
            flat = np.minimum(down.T @ marks @ across, 1)
        return noisy, flat

    def _have_edges(self, pixels: np.ndarray) -> np.ndarray:
        power = np.square(pixels @ transform_of(self.window))
        order = np.argsort(radii(self.window).ravel(), kind="stable")[1:]
        low = max(len(order) // 6, 1)
        return power[:, order[:low]].mean(axis=1) > _EDGE * power[:, order[low - 1 :]].mean(axis=1)


def _are_copies(patches: np.ndarray, slices: int) -> bool:
    """Planes that repeat each other prove nothing about their noise."""
    rows = patches.reshape(-1, slices, *patches.shape[1:])[:, :, ::5]
    same, varied = rows[:, 1:] == rows[:, :-1], rows[:, 1:, :, 1:] != rows[:, 1:, :, :-1]
    return bool((same[..., 1:] & varied).sum() > _COPIED * varied.sum())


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
