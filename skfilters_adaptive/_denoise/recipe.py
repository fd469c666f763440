"""What the kernels must know of one image's noise, as one vector of numbers."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .._noise.bases import LEVELS, WINDOW
from .._noise.model import DEPTH_MAP, DOUBTS, EVIDENCE, MAP, POINTS, factors_at

Array = np.ndarray


class Recipe(NamedTuple):
    """The channels are mixed into as many *components*, which are denoised one by one."""

    #: For each channel: the variance at each brightness, and the pixel value of a photon.
    brightness: Array
    variance: Array
    gain: Array
    #: (component, channel), and its inverse.
    mixing: Array
    unmixing: Array
    #: For each component: the factors on its variance in a plane, and along a volume's depth.
    spectrum: Array
    depth_spectrum: Array
    #: For each channel: the factors on its variance by place, and a `NoiseModel`'s flags.
    map: Array
    depth_map: Array
    evidence: Array
    doubt: Array

    @classmethod
    def length(cls, channels: int) -> int:
        return _record(channels).itemsize // 8

    @classmethod
    def of(cls, vector: Array, channels: int) -> Recipe:
        """Further, first axes of `vector` come first in each field too."""
        record = np.ascontiguousarray(vector).view(_record(channels))[..., 0]
        return cls(**{name: record[name] for name in cls._fields})

    def at_depth(self, slices: Array, length: int) -> Recipe:
        """Give the recipe for these slices of a volume together."""
        if (self.depth_map == 1).all():
            return self
        factors = functools.reduce(np.add, factors_at(self.depth_map, slices, length, 1).T)
        return self._replace(variance=self.variance * factors[:, None] / len(slices))

    def across(self, channel: int, rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
        """Give the factors on a channel's variance at these places of a plane of that shape."""
        return factors_at(factors_at(self.map[channel], rows, shape[0], 0), columns, shape[1], 1)

    def in_units_of(self, unit: float, strength: float) -> Recipe:
        """Give the recipe for pixels over `unit`, whose noise is taken as `strength` times this."""
        with np.errstate(over="ignore"):
            return self._replace(
                brightness=self.brightness / unit,
                variance=self.variance * (strength / unit) * (strength / unit),
                gain=self.gain * (strength / unit),
            )

    def vector(self) -> Array:
        record = np.empty(1, _record(len(self.gain)))
        for name, values in self._asdict().items():
            record[name] = values
        return record.view(np.float64)


@functools.cache
def _record(channels: int) -> np.dtype:
    """Resumed runs read this. If it changes, raise the revision of the survey that gives it."""
    shapes = {
        "brightness": (POINTS,),
        "variance": (POINTS,),
        "gain": (),
        "mixing": (channels,),
        "unmixing": (channels,),
        "spectrum": (LEVELS, WINDOW, WINDOW),
        "depth_spectrum": (WINDOW,),
        "map": (MAP, MAP),
        "depth_map": (DEPTH_MAP,),
        "evidence": (len(EVIDENCE),),
        "doubt": (len(DOUBTS),),
    }
    return np.dtype([(name, np.float64, (channels, *shape)) for name, shape in shapes.items()])
