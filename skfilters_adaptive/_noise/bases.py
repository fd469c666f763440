"""The windows and the pyramid as matrices."""

from __future__ import annotations

import functools

import numpy as np

#: The width of a window, in pixels of its level.
WINDOW = 8
LEVELS = 3
#: Halves an axis, as bicubic interpolation does. Twice its transpose doubles one.
HALVING = np.array([-3, -9, 29, 111, 111, 29, -9, -3]) / 256


def cosines(length: int) -> np.ndarray:
    """Give the orthonormal DCT-II, with a row for each frequency."""
    frequency, place = np.indices((length, length))
    scale = np.sqrt(np.where(frequency, 2, 1) / length)
    return scale * np.cos(np.pi * frequency * (place + 0.5) / length)


@functools.cache
def basis(level: int) -> np.ndarray:
    """Give what each frequency of a window at that level takes from the image's own pixels."""
    if not level:
        return cosines(WINDOW)
    spaced = np.kron(basis(level - 1), [1, 0])[:, :-1]
    return np.stack([np.convolve(row, HALVING) for row in spaced])


@functools.cache
def white_spectrum() -> np.ndarray:
    """Give each coefficient's variance at each level, for white noise of variance 1."""
    along = np.stack([(basis(level) ** 2).sum(axis=1) for level in range(LEVELS)])
    return along[:, :, None] * along[:, None, :]
