"""How strong the noise is in each window: a curve by brightness, times a factor by place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.regions import Shape
from .bins import split_power
from .curve import Bands, Curve, measure_curve
from .model import DEPTH_MAP, MAP
from .places import Grid, measure_map
from .windows import Patches, Windows

Array = np.ndarray
#: For each map: the axes of depth, y and x that it lies along, and its factors along each.
_MAPS = {"depth_map": ([0], DEPTH_MAP), "map": ([1, 2], MAP)}
#: An axis has no map with fewer slices or pixels, nor a sample with fewer windows.
_SHORTEST, _FEWEST_WINDOWS = (4, 32, 32), 100


class Placement(NamedTuple):
    """Where patches lie in an image."""

    #: For each patch: its first slice, row and column.
    corners: Array
    #: The image's depth, height and width. An axis on which the patches have no place has 1.
    lengths: Shape

    def of(self, patches: Patches, level: int, numbers: Array) -> Array:
        """Give the place of these windows on each axis, from 0 to 1."""
        plane, y, x = patches.centres(level, numbers)
        patch, z = np.divmod(plane, len(patches.pixels) // len(self.corners))
        places = self.corners[patch].T + np.stack([z, y, x]) + 0.5
        return np.minimum(places / np.reshape(self.lengths, (3, 1)), 1)


class Strength(NamedTuple):
    curve: Curve
    #: Those that stand out from chance, by the name that a `NoiseModel` has for them.
    maps: dict[str, Array]
    placement: Placement | None

    def at(self, patches: Patches, level: int, windows: Windows) -> Array:
        variance = self.curve.at(windows.brightness)
        if self.maps and self.placement:
            places = self.placement.of(patches, level, windows.numbers)
            for name, factors in self.maps.items():
                axes, count = _MAPS[name]
                parts = np.minimum((places[axes] * count).astype(np.intp), count - 1)
                variance *= factors[*parts]
        return variance


def measure_strength(
    patches: Patches, finest: Windows, spectrum: Array, placement: Placement | None
) -> Strength:
    """The noise is taken to have that spectrum."""
    bands, power = Bands(finest.brightness), split_power(finest, spectrum)
    curve = measure_curve(bands, power)
    maps: dict[str, Array] = {}
    if placement is None or len(finest.numbers) < _FEWEST_WINDOWS:
        return Strength(curve, maps, None)
    places = placement.of(patches, 0, finest.numbers)
    grids = {
        name: Grid(places[axes], count)
        for name, (axes, count) in _MAPS.items()
        if all(placement.lengths[axis] >= _SHORTEST[axis] for axis in axes)
    }
    # Place and brightness may explain the same, so each is measured again without the other.
    for is_first in (True, False, False):
        for name, grid in list(grids.items()):
            left = power / curve.at(finest.brightness)
            if (found := measure_map(grid, left, surely=is_first)) is None:
                del grids[name]
                continue
            maps[name] = maps.get(name, 1) * found
            power = power / grid.spread(found.ravel())
        if not maps:
            break
        curve = measure_curve(bands, power)
    for name, factors in maps.items():
        typical = float(np.exp(np.log(grids[name].spread(factors.ravel())).mean()))
        curve, maps[name] = curve.times(typical), factors / typical
    return Strength(curve, maps, placement)
