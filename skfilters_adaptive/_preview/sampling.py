"""How much of a large image a preview can afford to read, and how much a region shows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._core.regions import Shape


def affordable(size: Shape, grid: Sequence[int], pixels: int) -> int:
    """Count the regions of `size` that can be read by decoding about so many pixels."""
    decoded = math.prod(-(-side // cell) * cell for side, cell in zip(size, grid, strict=True))
    return max(pixels // max(decoded, 1), 1)


def detail(plane: np.ndarray) -> float:
    """Score how much there is to see. Blank glass scores little, even if it is noisy."""
    step = min(8, max(min(plane.shape) // 4, 1))
    rows, columns = (length // step for length in plane.shape)
    blocks = plane[: rows * step, : columns * step].reshape(rows, step, columns, step)
    with np.errstate(all="ignore"):
        means = blocks.mean(axis=(1, 3), dtype=np.float64)
        steps = np.concatenate([np.abs(np.diff(means, axis=axis)).ravel() for axis in (0, 1)])
        # The root favours detail all over the region to one strong edge, as at the end of a scan.
        return float(np.sqrt(steps[np.isfinite(steps)]).sum())
