"""Files that store integers, with a slope and an intercept that give the true values."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.dtypes import converted

#: A result that spans fewer steps is no longer the kind of value that the scaling was made for.
_FEWEST_STEPS = 32
#: Of a step: what float32 may have lost of a value that was not changed.
_EXACT = 0.02


class Scaling(NamedTuple):
    slope: float = 1.0
    intercept: float = 0.0

    def true_values(self, stored: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if self == UNSCALED:
            return stored.astype(dtype, copy=False)
        return (stored.astype(np.float64) * self.slope + self.intercept).astype(dtype)

    def steps(self, values: np.ndarray) -> np.ndarray:
        """What would be stored for `values`, before rounding."""
        return values if self == UNSCALED else (values - np.float64(self.intercept)) / self.slope

    def stored(self, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return converted(self.steps(values), dtype)


UNSCALED = Scaling()


def stored_range(bits: int, is_signed: bool) -> tuple[int, int]:
    return (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if is_signed else (0, 2**bits - 1)


def true_dtype(stored: np.dtype, bits: int, scalings: Collection[Scaling]) -> np.dtype:
    """The narrowest type that keeps all stored values of `bits` apart, and integers if it can."""
    if all(scaling == UNSCALED for scaling in scalings):
        return stored
    if stored.kind == "f":
        return np.promote_types(stored, np.float32)
    limits = stored_range(bits, stored.kind == "i")
    ends = [slope * limit + intercept for slope, intercept in scalings for limit in limits]
    if all(number % 1 == 0 for scaling in scalings for number in scaling):
        for name in "uint8", "int16", "uint16", "int32":
            if np.iinfo(name).min <= min(ends) and max(ends) <= np.iinfo(name).max:
                return np.dtype(name)
        return np.dtype(np.float64)
    is_fine = all(
        abs(slope * limit + intercept) * 2**-24 < _EXACT * abs(slope)
        for slope, intercept in scalings
        for limit in limits
    )
    return np.dtype(np.float32 if is_fine and max(map(abs, ends)) < 1e38 else np.float64)


@dataclass
class Extent:
    """How the values of a result lie on the steps of the input's scaling."""

    #: The least and the greatest value, and the same in steps.
    low: float = math.inf
    high: float = -math.inf
    first: float = math.inf
    last: float = -math.inf
    is_finite: bool = True
    #: Every value lies on a step.
    is_exact: bool = True

    def include(self, values: np.ndarray, scaling: Scaling) -> None:
        ends = np.array([values.min(), values.max()], np.float64)
        if not np.isfinite(ends).all():
            self.is_finite = False
            return
        self.low, self.high = min(self.low, ends[0]), max(self.high, ends[1])
        steps = np.rint(scaling.steps(ends))
        self.first, self.last = min(self.first, steps.min()), max(self.last, steps.max())
        if self.is_exact and self.last - self.first < _FEWEST_STEPS:
            steps = scaling.steps(values.astype(np.float64))
            error = np.abs(steps - np.rint(steps))
            self.is_exact = bool((error <= _EXACT * np.minimum(np.abs(steps), 1)).all())

    def fits(self, bits: int, is_signed: bool) -> bool:
        """Whether such integers hold the result, with nothing clipped and little rounded."""
        is_resolved = self.is_exact or self.last - self.first >= _FEWEST_STEPS
        return is_resolved and self.lies_within(bits, is_signed)

    def lies_within(self, bits: int, is_signed: bool) -> bool:
        least, greatest = stored_range(bits, is_signed)
        return self.is_finite and least <= self.first and self.last <= greatest
