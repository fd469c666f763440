"""Map a function over the chunks of an image, each with its halo."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from dask.array.core import Array
from dask.array.overlap import ensure_minimum_chunksize
from dask.delayed import Delayed

from ..._core.regions import Region, Shape
from ..borders import Patch
from ..plan import Plan
from .arrays import map_overlap
from .inputs import Inputs, spread
from .reread import reread_after

#: Takes the plan, a chunk with its halo, the second images for that, and the chunk's region.
Function = Callable[[Plan, Patch, dict[str, np.ndarray], Region], np.ndarray]


def edges_of(chunks: Any) -> list[Shape]:
    """For each axis, where its chunks start, and where the last one ends."""
    return [(0, *itertools.accumulate(lengths)) for lengths in chunks]


class Overlap:
    """Chunks and halos that `map_overlap` accepts, and the region that each task then holds."""

    def __init__(self, plan: Plan, image: Array, depth: Shape) -> None:
        self.shape, self.axes = image.shape, plan.frame.axes
        self.independent = plan.frame.independent
        self.chunks = tuple(
            (length,)
            if extra >= length or axis in plan.whole_axes
            else ensure_minimum_chunksize(max(extra, 1), lengths)
            for axis, (extra, length, lengths) in enumerate(
                zip(depth, image.shape, image.chunks, strict=True)
            )
        )
        self.depth = tuple(min(pair) for pair in zip(depth, image.shape, strict=True))
        # A chunk that spans an axis can wrap by itself.
        self.periodic = [plan.mode == "wrap" and len(lengths) > 1 for lengths in self.chunks]
        self.edges = edges_of(self.chunks)

    def __dask_tokenize__(self) -> Any:
        return self.chunks, self.depth, self.periodic

    def regions(self, block_id: tuple[int, ...]) -> tuple[Region, Region]:
        """Give a chunk's region without and with its halo."""
        own, held = [], []
        for axis, index in enumerate(block_id):
            start, stop = self.edges[axis][index : index + 2]
            low, high = start - self.depth[axis], stop + self.depth[axis]
            if not self.periodic[axis]:
                low, high = max(low, 0), min(high, self.shape[axis])
            own.append(slice(start, stop))
            held.append(slice(low, high))
        return tuple(own), tuple(held)

    def map(
        self,
        function: Function,
        plan: Plan | Delayed | Array,
        inputs: Inputs,
        chunks: Any,
        dtype: np.dtype,
    ) -> Array:
        """An array of plans has one for each chunk of the independent axes."""
        arrays = [inputs.image, *inputs.beside.values()]
        task = functools.partial(_call, function, tuple(inputs.beside))
        keywords, plans = {}, []
        if isinstance(plan, Plan):
            # As a task of its own, a plan may be scheduled only after all chunks were read.
            task = functools.partial(task, plan=plan)
        elif isinstance(plan, Delayed):
            arrays = [reread_after(array, plan, lambda _: plan.key) for array in arrays]
            keywords = {"plan": plan}
        else:
            arrays = [self._after_own_plan(array, plan) for array in arrays]
            plans = [
                plan[
                    tuple(
                        slice(None) if a in self.independent else None for a in range(len(chunks))
                    )
                ]
            ]
        depth = dict(enumerate(self.depth))
        boundary = {
            a: "periodic" if p and self.depth[a] else "none" for a, p in enumerate(self.periodic)
        }
        return map_overlap(
            task,
            *(spread(array, self.chunks, self.shape, self.axes) for array in arrays),
            *plans,
            depth=[*[depth] * len(arrays), 0] if plans else depth,
            boundary=[*[boundary] * len(arrays), "none"] if plans else boundary,
            trim=False,
            align_arrays=False,
            chunks=chunks,
            dtype=dtype,
            meta=np.empty((0,) * len(self.shape), dtype),
            overlap=self,
            **keywords,
        )

    def _after_own_plan(self, array: Array, plans: Array) -> Array:
        if any(array.chunks[axis] != self.chunks[axis] for axis in self.independent):
            return array  # A second image that many planes share is kept for them.
        return reread_after(
            array, plans, lambda index: (plans.name, *(index[a] for a in self.independent))
        )


def _call(
    function: Function,
    names: tuple[str, ...],
    pixels: np.ndarray,
    *beside: np.ndarray,
    overlap: Overlap,
    plan: Plan | None = None,
    block_id: Any = None,
) -> np.ndarray:
    if plan is None:
        plan, beside = beside[-1].item(), beside[:-1]
    region, held = overlap.regions(block_id)
    patch = Patch(np.asarray(pixels), held)
    return function(plan, patch, dict(zip(names, map(np.asarray, beside), strict=True)), region)
