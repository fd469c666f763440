"""A filtered image of which any region can be had at once."""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
import threading

import numpy as np

from .._core.regions import Readable, Region, Shape, relative_to, shape_of, whole
from .._framework.operation import Findings, Survey
from .._framework.plan import Plan
from .._framework.sampling import sample_regions
from ..pipeline._advice import glance_at
from .sampling import affordable

#: A statistic is measured on all of an image up to this many pixels, and beyond it on a sample.
LARGEST_MEASURED = 1 << 24
_SAMPLES = 36
_SAMPLE_PIXELS = 1 << 16
_MOST_DECODED = 1 << 26


class Filtered:
    """Filters the regions that are asked for.

    Whole-image statistics are measured when a region of that plane or volume is first asked for.
    All its regions then share them, so there are no seams.
    """

    def __init__(self, plan: Plan, source: Readable, grid: tuple[int, ...]) -> None:
        """`grid` is the shape of the parts in which `source` is decoded."""
        self.shape, self.dtype, self.ndim = plan.frame.shape, plan.dtype, len(plan.frame.shape)
        self.plan, self._source, self._grid = plan, source, grid
        self._measured: dict[tuple[tuple[int, int], ...], Plan] = {}
        self._lock = threading.Lock()

    @property
    def is_exact(self) -> bool:
        """Whether the pixels are those of filtering the whole image."""
        pixels = math.prod(self.shape[axis] for axis in self.plan.frame.axes)
        return pixels <= LARGEST_MEASURED or all(isinstance(s, Survey) for s in self.plan.pending)

    def __getitem__(self, region: Region) -> np.ndarray:
        return self.plan_for(region).filter_region(self._source, region)

    def plan_for(self, region: Region) -> Plan:
        """Give a plan that knows the statistics of the planes or volumes that hold `region`."""
        plan = self.plan
        if not plan.needs_measuring:
            return plan
        images = tuple(
            part if axis in plan.frame.independent else everything
            for axis, (part, everything) in enumerate(zip(region, whole(self.shape), strict=True))
        )
        key = tuple((part.start, part.stop) for part in images)
        with self._lock:
            if key not in self._measured:
                if plan.lone_survey:
                    plan = plan.for_images(tuple(images[a] for a in plan.frame.independent))
                while plan.needs_measuring:
                    exact = self.is_exact or isinstance(plan.pending[0], Survey)
                    regions = [images] if exact else self._sample(images)
                    parts = [plan.measure(self._source, part) for part in regions]
                    plan = plan.measured(functools.reduce(operator.add, parts))
                self._measured[key] = plan
            return self._measured[key]

    def findings_at(self, index: Shape) -> Findings:
        """Say what a job would of the plane or volume that holds this pixel."""
        region = tuple(
            slice(0, self.shape[axis]) if axis == self.plan.channel_axis else slice(at, at + 1)
            for axis, at in enumerate(index)
        )
        plan = self.plan_for(region)
        own = relative_to(tuple(region[a] for a in plan.frame.independent), plan.images_held)
        found = plan.operation.describe({name: values[own] for name, values in plan.values.items()})
        return dataclasses.replace(found, notices=(*found.notices, *self._advice))

    @functools.cached_property
    def _advice(self) -> list[str]:
        return glance_at(self.plan, self._source, self._grid)

    def _sample(self, images: Region) -> list[Region]:
        axes = self.plan.frame.axes
        side = round(_SAMPLE_PIXELS ** (1 / len(axes)))
        size = tuple(side if a in axes else p.stop - p.start for a, p in enumerate(images))
        count = affordable(size, self._grid, _MOST_DECODED)
        regions = sample_regions(shape_of(images), size, min(max(count, 4), _SAMPLES))
        return [tuple(r[a] if a in axes else p for a, p in enumerate(images)) for r in regions]
