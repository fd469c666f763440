"""The graphs that measure and filter a lazy image."""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.core import Array, from_delayed
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.tokenize import tokenize

from ..._core.regions import Region, shape_of
from ..borders import Patch
from ..operation import Survey
from ..passes import Measurements
from ..plan import Plan
from .arrays import as_graph_array, as_users_array
from .direct import filter_directly
from .inputs import Inputs
from .overlap import Overlap
from .reread import EVENT_PREFIX
from .samples import Sampler
from .surveying import cell_of, plans_by_chunk, survey_all


def filter_lazily(plan: Plan, image: Any, known: Mapping[str, Any]) -> da.Array:
    """`known` holds the estimates that the user gave as lazy arrays."""
    inputs, plan = Inputs.of(plan, image), plan.with_arrays({})
    if not inputs.image.size:
        return as_users_array(inputs.image.astype(plan.dtype))
    overlap = Overlap(plan, inputs.image, plan.depth)
    # A filter that works on many slices or frames at once would repeat that for each thin chunk.
    is_merged = inputs.source is None or plan.operation.least_tile
    chunks = overlap.chunks if is_merged else inputs.image.chunks
    measured: Plan | Delayed | Array
    if plan.lone_survey and not known and any(len(chunks[a]) > 1 for a in plan.frame.independent):
        measured = plans_by_chunk(plan, plan.lone_survey, inputs, chunks)
    else:
        measured = _measure(plan, inputs, known)
    if inputs.source is None:
        result = overlap.map(_filter_chunk, measured, inputs, chunks, plan.dtype)
    else:
        result = filter_directly(plan, measured, inputs, chunks)
    return as_users_array(result.rechunk(inputs.image.chunks))


def estimate_lazily(plan: Plan, image: Any, name: str) -> da.Array:
    inputs, plan = Inputs.of(plan, image), plan.with_arrays({})
    shape = plan.frame.independent_shape + plan.operation.estimate_shape(name)
    if not inputs.image.size:
        return da.zeros(shape)
    measured: Any = _measure(plan, inputs, {})
    return as_users_array(from_delayed(measured.values[name].copy(), shape, np.float64))


def read_samples_now(plan: Plan, image: Any, regions: Sequence[Region]) -> list[np.ndarray]:
    """Compute arranged regions, as a survey gets them."""
    inputs, plan = Inputs.of(plan, image), plan.with_arrays({})
    sampler = Sampler(f"samples-{tokenize(plan, inputs.names, regions)}", plan, inputs)
    sampler.tasks[sampler.name] = sampler.reading(regions)
    return list(Delayed(sampler.name, sampler.graph).compute())


def _measure(plan: Plan, inputs: Inputs, known: Mapping[str, Any]) -> Plan | Delayed:
    """Give the plan with all its estimates, delayed if any must be computed."""
    current: Plan | Delayed = plan
    for name, values in known.items():
        # Given the array itself, `delayed` would copy its whole graph, earlier estimates and all.
        given = as_graph_array(values).rechunk(-1).to_delayed(optimize_graph=False).item()
        current = _later(functools.partial(_take_given, name), current, given)
    for statistic in plan.pending:
        if isinstance(statistic, Survey):
            parts = survey_all(plan, statistic, inputs)
        else:
            overlap = Overlap(plan, inputs.image, plan.frame.spread(statistic.reach))
            cells = tuple((1,) * len(lengths) for lengths in overlap.chunks)
            read = inputs.for_measuring()
            parts = overlap.map(_measure_chunk, current, read, cells, np.dtype(object))
        current = _later(Plan.measured, current, _total(parts))
    return current


def _total(cells: Any) -> Delayed:
    """Add up the measurements in a tree.

    It joins neighbours in pairs along each axis. With wider branches, Dask reads far ahead.
    """
    name = f"total-{tokenize(cells.name)}"
    tasks: dict[Any, Any] = {}
    keys = {key[1:]: key for key in flatten(cells.__dask_keys__())}
    while len(keys) > 1:
        groups = collections.defaultdict(list)
        for index, key in keys.items():
            groups[tuple(at // 2 for at in index)].append(key)
        keys = {index: (f"part-{len(tasks)}-{name}", *index) for index in groups}
        tasks |= {keys[index]: (cell_of, (_sum, group), 1) for index, group in groups.items()}
    layers = HighLevelGraph.from_collections(
        name, {**tasks, name: (_sum, [*keys.values()])}, [cells]
    )
    return Delayed(name, layers)


def _later(function: Callable[..., Plan], plan: Plan | Delayed, values: Delayed) -> Delayed:
    name = f"{EVENT_PREFIX}{tokenize(function, plan, values.key)}"
    if isinstance(plan, Plan):
        return dask.delayed(functools.partial(function, plan))(values, dask_key_name=name)
    return dask.delayed(function)(plan, values, dask_key_name=name)


def _filter_chunk(plan: Plan, patch: Patch, beside: Any, region: Region) -> np.ndarray:
    out = np.empty(shape_of(region), plan.dtype)
    plan.filter_patch(patch, beside, region, out)
    return out


def _measure_chunk(plan: Plan, patch: Patch, beside: Any, region: Region) -> np.ndarray:
    return cell_of(plan.measure_patch(patch, beside, region), len(region))


def _sum(cells: list[np.ndarray]) -> Measurements:
    total = Measurements()
    for cell in cells:
        total.include(cell.item())
    return total


def _take_given(name: str, plan: Plan, values: np.ndarray) -> Plan:
    return plan.with_estimates({name: values})
