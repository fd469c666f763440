"""Extend an image beyond its border, given only the part of it that is near."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from .._core.regions import Readable, Region, Shape, relative_to, shape_of, whole

Mode = Literal["reflect", "mirror", "nearest", "wrap", "constant"]


class Patch(NamedTuple):
    """Pixels, and the region of the image that they are. In wrap mode it may cross the border."""

    pixels: Any
    region: Region


@dataclass(frozen=True)
class Border:
    shape: Shape
    mode: Mode

    def grow(self, region: Region, depth: Shape) -> Region:
        """Give the region that must be held to know `region` and `depth` more pixels around it."""
        grown = []
        for part, extra, length in zip(region, depth, self.shape, strict=True):
            start, stop = part.start - extra, part.stop + extra
            if self.mode != "wrap" or stop - start >= length:
                wraps = self.mode == "wrap"
                start, stop = (0, length) if wraps else (max(start, 0), min(stop, length))
            grown.append(slice(start, stop))
        return tuple(grown)

    def read(self, source: Readable, dtype: np.dtype, region: Region) -> Patch:
        """Read a region that `grow` gave."""
        if all(p.start >= 0 and p.stop <= n for p, n in zip(region, self.shape, strict=True)):
            return Patch(np.asarray(source[region]), region)
        pixels = np.empty(shape_of(region), dtype)
        self.fill(pixels, region, Patch(source, whole(self.shape)), 0)
        return Patch(pixels, region)

    def source_of(self, wanted: Region) -> Region:
        """Give the region of which `wanted`, a part of the extended image, is made."""
        if self.mode in ("wrap", "constant"):
            return self.grow(wanted, (0,) * len(wanted))
        places = (
            fold(np.arange(part.start, part.stop), length, self.mode)
            for part, length in zip(wanted, self.shape, strict=True)
        )
        return tuple(slice(int(own.min()), int(own.max()) + 1) for own in places)

    def extended(self, source: Patch, wanted: Region, cval: Any) -> np.ndarray:
        """Give `wanted`, from the pixels of the region that `source_of` gave."""
        if source.region == wanted:
            return np.asarray(source.pixels)
        both = tuple(
            slice(min(one.start, other.start), max(one.stop, other.stop))
            for one, other in zip(wanted, source.region, strict=True)
        )
        values = np.empty(shape_of(both), source.pixels.dtype)
        self.fill(values, both, source, cval)
        return values[relative_to(wanted, both)]

    def fill(self, target: np.ndarray, wanted: Region, patch: Patch, cval: Any) -> None:
        """Fill `target` with the region `wanted` of the extended image."""
        plans = [
            plan_axis(want.start, want.stop, held.start, held.stop, length, self.mode)
            for want, held, length in zip(wanted, patch.region, self.shape, strict=True)
        ]
        for runs in itertools.product(*[plan.copies for plan in plans]):
            into, taken = zip(*runs, strict=True)
            copy_into(target[into], np.asarray(patch.pixels[taken]))
        for axis, plan in enumerate(plans):
            along = target.swapaxes(0, axis)
            for margin, origins in plan.margins:
                along[margin] = cval if origins is None else along[origins]


def copy_into(target: np.ndarray, values: np.ndarray) -> None:
    if target.strides[-1] == target.itemsize and values.strides[-1] == values.itemsize:
        target[...] = values
    else:
        from .._simd import interleaving

        interleaving.copy(target, values)


class AxisPlan(NamedTuple):
    #: Runs of the target, each with the run of the patch that is copied there.
    copies: list[tuple[slice, slice]]
    #: The rest of the target, each part with where in the target it comes from; None for `cval`.
    margins: list[tuple[slice, np.ndarray | None]]


@functools.lru_cache(maxsize=1024)
def plan_axis(
    start: int, stop: int, held_start: int, held_stop: int, length: int, mode: Mode
) -> AxisPlan:
    size = stop - start
    if mode == "wrap" and (start < held_start or stop > held_stop):
        first, period = (start - held_start) % length, min(size, length)
        head = min(period, length - first)
        copies = [(slice(0, head), slice(first, first + head))]
        if head < period:
            copies.append((slice(head, period), slice(0, period - head)))
        if period == size:
            return AxisPlan(copies, [])
        return AxisPlan(copies, [(slice(period, size), np.arange(period, size) % length)])
    low, high = max(start, held_start), min(stop, held_stop)
    plan = AxisPlan(
        [(slice(low - start, high - start), slice(low - held_start, high - held_start))], []
    )
    for first, last in ((start, low), (high, stop)):
        if first < last:
            origins = fold(np.arange(first, last), length, mode) - start
            plan.margins.append(
                (slice(first - start, last - start), None if mode == "constant" else origins)
            )
    return plan


def fold(positions: np.ndarray, length: int, mode: Mode) -> np.ndarray:
    if mode == "nearest" or length == 1:
        return positions.clip(0, length - 1)
    period = 2 * length if mode == "reflect" else 2 * length - 2
    phase = positions % period
    return np.where(phase < length, phase, period - phase - (mode == "reflect"))
