"""Choose the regions that a survey reads. They depend on the image's shape alone."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._core.regions import Region, Shape

#: 2³² over the golden ratio.
_HASH = 2654435761
#: The golden ratio's fractional multiples cover an interval evenly, however many are taken.
_GOLDEN_STEP = (math.sqrt(5) - 1) / 2


@functools.lru_cache(maxsize=32)
def sample_regions(shape: Shape, size: Shape, most: int) -> tuple[Region, ...]:
    """Give regions of `size` that cover the image, or up to `most` that are spread over it.

    They are cut to an axis that is shorter. The spread has no period, which a mosaic might share.
    """
    if 0 in shape:
        return ()
    size = tuple(map(min, size, shape))
    counts = [-(-length // side) for length, side in zip(shape, size, strict=True)]
    total = math.prod(counts)
    if total <= most:
        cells = list(np.ndindex(*counts))
    else:
        # One cell from each run in row-major order, at a place that a multiplicative hash picks.
        starts = [number * total // most for number in range(most + 1)]
        picks = [
            start + ((number * number * _HASH % 2**32) * (starts[number + 1] - start) >> 32)
            for number, start in enumerate(starts[:-1])
        ]
        cells = [np.unravel_index(pick, counts) for pick in picks]
    return tuple(tuple(map(_span, cell, counts, size, shape)) for cell in cells)


def _span(index: int, count: int, side: int, length: int) -> slice:
    start = int(index) * (length - side) // max(count - 1, 1)
    return slice(start, start + side)


def pooled(planes: Shape, regions: Sequence[Region], most: int) -> Iterator[tuple[Shape, Region]]:
    """Pair indices of `planes` with regions: all pairs, or `most` that are spread over both."""
    count = math.prod(planes)
    if count * len(regions) <= most:
        yield from itertools.product(np.ndindex(planes), regions)
        return
    for number in range(most):
        index = np.unravel_index((2 * number + 1) * count // (2 * most), planes)
        yield tuple(map(int, index)), regions[int(number * _GOLDEN_STEP % 1 * len(regions))]
