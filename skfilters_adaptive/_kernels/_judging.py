"""Turn the spreads of windows into the one criterion that picks among them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .._simd.tile import Tile

Array = np.ndarray
#: Gives the planes of values and of spreads for one channel. Spreads must leave room for the
#: given number of them to be added up.
Moments = Callable[[Array, int], tuple[Array, Array]]


@dataclass(frozen=True)
class Rules:
    """The options that all least-variance filters share, less those that the tile shows."""

    average_ties: bool = False
    #: The variance by which another window must beat the centred one.
    threshold: float = 0

    def are_plain_for(self, tile: Tile) -> bool:
        return self == Rules() and tile.channels == 1 and not tile.beside


def judge(tile: Tile, moments: Moments) -> tuple[list[Array], Array]:
    """Give each channel's values, and the guide's spreads or the sum of the channels' spreads."""
    channels = [moments(tile.channel(index), tile.channels) for index in range(tile.channels)]
    values = [value for value, _ in channels]
    # Between the windows that count, planes hold arbitrary numbers.
    with np.errstate(all="ignore"):
        if "guide" not in tile.beside:
            criterion = channels[0][1]
            for _, spreads in channels[1:]:
                criterion = criterion + spreads
            return values, criterion
        criterion = moments(tile.beside["guide"], 1)[1]
        if tile.pixels.dtype.kind == "f":
            barred = np.logical_or.reduce([~np.isfinite(plane) for plane in values])
            criterion[barred] = np.inf if criterion.dtype.kind == "f" else highest(criterion)
            for plane in values:
                plane[barred] = np.nan
        return values, criterion


def highest(integers: Array) -> int:
    return 2**256 if integers.dtype == object else int(np.iinfo(integers.dtype).max)


def lowered(criterion: Array, threshold: float, scale: int) -> Array:
    """Subtract a variance from spreads that are `scale` times their variance."""
    with np.errstate(all="ignore"):
        if criterion.dtype.kind == "f":
            return np.where(np.isfinite(criterion), criterion - threshold * scale, np.inf)
        return criterion - min(math.floor(Fraction(threshold) * scale), highest(criterion))
