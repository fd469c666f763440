"""The tasks that survey a lazy image."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from dask.array.core import Array
from dask.tokenize import tokenize

from ..._core.regions import Region, Shape, relative_to, shape_of
from ..operation import Survey
from ..passes import Measurements
from ..plan import Plan
from ..surveys import by_runs, looked_at, survey_images
from .inputs import Inputs
from .overlap import edges_of
from .reread import EVENT_PREFIX
from .samples import Sampler


def survey_all(plan: Plan, survey: Survey, inputs: Inputs) -> Array:
    """Give cells that together hold the vectors of all images."""
    sampler = Sampler(f"survey-{tokenize(plan, inputs.names, survey.name)}", plan, inputs)
    places = _places(plan, inputs.image.chunks)
    keys = {key: None for _, place in places for key in _add_tasks(sampler, plan, survey, place)}
    sampler.tasks |= {(sampler.name, n): (cell_of, key, 1) for n, key in enumerate(keys)}
    return Array(sampler.graph, sampler.name, ((1,) * len(keys),), meta=np.empty(0, object))


def plans_by_chunk(plan: Plan, survey: Survey, inputs: Inputs, chunks: Any) -> Array:
    """Give a cell for each chunk of the independent axes, with a plan that knows its images.

    So one plane of a long movie waits only for the few that are surveyed with it.
    """
    sampler = Sampler(f"{EVENT_PREFIX}{tokenize(plan, inputs.names, chunks)}", plan, inputs)
    for index, place in _places(plan, chunks):
        work = functools.partial(_plan_for, plan.for_images(place))
        sampler.tasks[sampler.name, *index] = (work, _add_tasks(sampler, plan, survey, place))
    cells = tuple((1,) * len(chunks[axis]) for axis in plan.frame.independent)
    return Array(sampler.graph, sampler.name, cells, meta=np.empty((0,) * len(cells), object))


def cell_of(content: Any, ndim: int) -> np.ndarray:
    cell = np.empty((1,) * ndim, object)
    cell[(0,) * ndim] = content
    return cell


def _places(plan: Plan, chunks: Any) -> Iterator[tuple[Shape, Region]]:
    """Give the index and the region of each chunk of the independent axes."""
    edges = edges_of([chunks[axis] for axis in plan.frame.independent])
    for index in np.ndindex(*(len(own) - 1 for own in edges)):
        yield index, tuple(slice(*own[at : at + 2]) for own, at in zip(edges, index, strict=True))


def _add_tasks(sampler: Sampler, plan: Plan, survey: Survey, place: Region) -> list[Any]:
    """Give the keys of the tasks that survey these images. Chunks share the task of a run."""
    keys, channels = [], slice(0, plan.frame.arrange(plan.frame.shape, 1)[0])
    for part in by_runs(survey, (channels, *place)) if 0 not in shape_of(place) else ():
        seen = looked_at(survey, part)
        served = part
        if survey.runs:
            at, length = survey.runs.axis + 1, survey.runs.length
            run = slice(part[at].start // length * length, seen[at].stop)
            served = (*part[:at], run, *part[at + 1 :])
        keys.append((f"vectors-{sampler.name}", *(own.start for own in served)))
        if keys[-1] not in sampler.tasks:
            reading = sampler.reading([(*seen, *region) for region in survey.regions])
            sampler.tasks[keys[-1]] = (functools.partial(_vectors, survey, served, seen), reading)
    return keys


def _vectors(
    survey: Survey, served: Region, seen: Region, samples: list[np.ndarray]
) -> Measurements:
    def read(regions: Sequence[Region]) -> list[np.ndarray]:
        place = relative_to(regions[0][: len(seen)], seen) if regions else ()
        return [sample[place] for sample in samples]

    found = survey_images(survey, read, served, 1)
    survey.alert(np.array([tally.sums[0] for tally in found.values()]))
    return found


def _plan_for(plan: Plan, parts: list[Measurements]) -> np.ndarray:
    held = plan.images_held
    indices = set(itertools.product(*(range(part.start, part.stop) for part in held)))
    own = Measurements({index: part[index] for part in parts for index in part.keys() & indices})
    return cell_of(plan.measured(own), len(held))
