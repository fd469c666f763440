"""How strong the noise is in each square of a round: equations 3 and 5 of docs/method.md."""

from __future__ import annotations

import numpy as np

from .._noise.model import POINTS
from .._simd.jit import kernel
from .._simd.lanes import cast, load, maximum, minimum, sqrt, store
from .._simd.tile import LANES
from .shrinking import SQUARE

Array = np.ndarray
#: The width of what a square's two windows cover.
FOOTPRINT = 10
_LEAST_VARIANCE, _GREATEST_VARIANCE = 1e-12, 1e20


def segments_of(points: Array, variances: Array) -> Array:
    """Give the start, the height and the slope of each segment of a curve."""
    with np.errstate(all="ignore"):
        slopes = np.diff(variances) / np.diff(points)
    return np.stack([points, variances, np.append(slopes, slopes[-1])])


@kernel
def square_variances(plane: Array, pitch: int, segments: Array, row: Array, squares: Array) -> None:
    """Give `variance_at` the mean under each square's windows."""
    starts, heights, slopes = segments[0], segments[1], segments[2]
    for y in range(squares.shape[0]):
        for x in range(0, SQUARE * (squares.shape[1] - 1) + FOOTPRINT, LANES):
            total = load(plane, SQUARE * y * pitch + x)
            for down in range(1, FOOTPRINT):
                total += load(plane, (SQUARE * y + down) * pitch + x)
            store(row, x, total)
        for x in range(squares.shape[1]):
            column_sums = 0.0
            for across in range(FOOTPRINT):
                column_sums += row[np.uint64(SQUARE * x + across)]
            squares[y, x] = column_sums / FOOTPRINT**2
        for x in range(squares.shape[1]):
            mean, segment = squares[y, x], np.uint64(0)
            for point in range(1, POINTS):
                segment += np.uint64(mean >= starts[point])
            variance = heights[segment] + slopes[segment] * (mean - starts[segment])
            squares[y, x] = 0 if variance < 0 else variance


@kernel
def deviations_and_grains(variances: Array, gain: float, deviations: Array, grains: Array) -> None:
    """A grain is near 1 where single photons show. All arrays need room for a run more."""
    for at in range(0, variances.size, LANES):
        variance = minimum(maximum(load(variances, at), _LEAST_VARIANCE), _GREATEST_VARIANCE)
        deviation = cast(sqrt(variance), deviations)
        store(deviations, at, deviation)
        store(grains, at, gain / (gain + deviation))
