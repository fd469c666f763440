"""Filter a view of a file by reading each chunk's halo from the file itself.

`map_overlap` would read the eight chunks around each one in full, so a crop would cost many times
its own tiles.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.array.core import Array, map_blocks
from dask.delayed import Delayed
from dask.tokenize import tokenize

from ..._core.regions import Region, Shape, relative_to
from ..._core.views import lazy_view
from ..plan import Plan
from .inputs import Inputs
from .overlap import edges_of


def filter_directly(
    plan: Plan, measured: Plan | Delayed | Array, inputs: Inputs, chunks: Any
) -> Any:
    """`measured` is the plan with all its estimates, or one for each chunk of independent axes."""
    name = f"filter-{tokenize(measured, inputs.names)}"
    if isinstance(measured, Plan):
        result = _Result(measured.with_arrays(inputs.sources_beside), inputs.source)
        return lazy_view(result, chunks, name)
    task = functools.partial(_filter_chunk, inputs.source, inputs.sources_beside, edges_of(chunks))
    meta = np.empty((0,) * len(chunks), plan.dtype)
    form: dict[str, Any] = {"name": name, "chunks": chunks, "dtype": plan.dtype, "meta": meta}
    if isinstance(measured, Delayed):
        return map_blocks(task, plan=measured, **form)
    others = [axis for axis in range(len(chunks)) if axis not in plan.frame.independent]
    return map_blocks(task, measured, new_axis=others, **form)


def _filter_chunk(
    source: Any, beside: Any, edges: list[Shape], plan: Any, block_id: Any = None
) -> np.ndarray:
    plan = plan if isinstance(plan, Plan) else plan.item()
    region = tuple(slice(*e[at : at + 2]) for e, at in zip(edges, block_id, strict=True))
    return _Result(plan.with_arrays(beside), source)[region]


@dataclass(frozen=True)
class _Result:
    plan: Plan
    source: Any

    @property
    def shape(self) -> Shape:
        return self.plan.frame.shape

    @property
    def dtype(self) -> np.dtype:
        return self.plan.dtype

    def __getitem__(self, region: Region, /) -> np.ndarray:
        widened = tuple(
            slice(0, self.shape[axis]) if axis in self.plan.whole_axes else part
            for axis, part in enumerate(region)
        )
        return self.plan.filter_region(self.source, widened)[relative_to(region, widened)]
