"""Coordinate transformations. From OME-Zarr 0.6 on, each leads from one named system to another."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ._json import as_object, objects
from ._layout import Json

SYSTEMS, TRANSFORMATIONS = "coordinateSystems", "coordinateTransformations"
#: The types of the axis along which a field has the components of its vectors.
_VECTOR_TYPES = ("displacement", "coordinate")
#: Under which keys one transformation holds others.
_PARTS = ("transformations", "transformation", "forward", "inverse")


def level_steps(dataset: Json) -> list[Json]:
    """What leads from the array of a level to the image's own, intrinsic system."""
    steps = objects(dataset.get(TRANSFORMATIONS))
    return _in_order([step for step in steps if step.get("output") == steps[0].get("output")])


def common_steps(multiscale: Json) -> list[Json]:
    """What follows the steps of each level. One that names its ends leads to another system."""
    steps = objects(multiscale.get(TRANSFORMATIONS))
    is_named = SYSTEMS in multiscale
    return _in_order([step for step in steps if not (is_named and step.get("output"))])


def intrinsic_system(multiscale: Json) -> Json:
    """The output of the levels. Where they name none, it is the last, as in the drafts of 0.6."""
    systems = objects(multiscale.get(SYSTEMS))
    outputs = [_name(output_of(dataset)) for dataset in objects(multiscale.get("datasets"))]
    named = [system for system in systems if system.get("name") in outputs[:1]]
    return (named or systems[-1:] or [{}])[0]


def output_of(dataset: Json) -> Any:
    return next((step.get("output") for step in objects(dataset.get(TRANSFORMATIONS))), None)


def has_other_systems(multiscale: Json) -> bool:
    steps = objects(multiscale.get(TRANSFORMATIONS)) if SYSTEMS in multiscale else []
    return len(objects(multiscale.get(SYSTEMS))) > 1 or any(step.get("output") for step in steps)


def is_field(owner: Json) -> bool:
    """Whether a multiscale, or an array by its attributes, holds vectors of a transformation."""
    systems = (owner, *objects(owner.get(SYSTEMS)))
    axes = (axis for system in systems for axis in objects(system.get("axes")))
    return any(axis.get("type") in _VECTOR_TYPES for axis in axes)


def parameter_paths(ome: Json) -> list[str]:
    """Where, within a group, its transformations keep their matrices and fields."""
    return [step["path"] for step in _all_steps(ome) if isinstance(step.get("path"), str)]


def image_paths(ome: Json) -> list[str]:
    """The images that the transformations of a group lead from or to."""
    ends = (as_object(step.get(end)) for step in _all_steps(ome) for end in ("input", "output"))
    return [end["path"] for end in ends if isinstance(end.get("path"), str)]


def _all_steps(ome: Json) -> Iterator[Json]:
    owners = (ome, as_object(ome.get("scene")), *objects(ome.get("multiscales")))
    waiting = [step for owner in owners for step in objects(owner.get(TRANSFORMATIONS))]
    while waiting:
        yield (step := waiting.pop())
        waiting += [part for key in _PARTS for part in objects(step.get(key))]


def _in_order(steps: list[Json]) -> list[Json]:
    """With each sequence replaced by its parts."""
    flat, waiting = [], steps[::-1]
    while waiting:
        step = waiting.pop()
        parts = objects(step.get("transformations"))
        if parts and step.get("type") in (None, "sequence"):
            waiting += parts[::-1]
        else:
            flat.append(step)
    return flat


def _name(end: Any) -> Any:
    """The drafts gave a system's name, where 0.6 has an object."""
    return end.get("name") if isinstance(end, dict) else end
