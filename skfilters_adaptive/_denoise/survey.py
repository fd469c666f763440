"""Where `denoise` looks for the noise."""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core.regions import Region, Shape
from .._framework.call import Call
from .._framework.operation import Runs, Survey
from .._framework.roles import arranged, by_role, lengths_of, roles_of
from .._framework.sampling import sample_regions
from .._noise.evidence import is_white
from .._noise.measuring import measure_channel, weight_digests
from .._noise.model import NoiseModel, channels_of, model_of
from .._noise.stacks import measure_planes
from .._noise.strength import Placement
from . import findings
from .mixing import Channels, joint_recipe, separate_recipe
from .movies.layout import Layout
from .recipe import Recipe

Array = np.ndarray
#: The sides of a patch: in a plane, along a volume's depth, and on a line.
_PATCH, _PATCH_DEPTH, _PATCH_OF_A_LINE = 64, 8, 1024
#: A sample has up to this share of an image, between the least and the most pixels.
_SAMPLED, _LEAST_SAMPLE, _MOST_SAMPLE = 1 / 12, 1 << 18, 1 << 20
#: A volume's patches are large, so it needs more of its pixels for as many places.
_VOLUME_TIMES = 4
#: Neighbouring planes are surveyed together, as far as their samples fit the most pixels.
_SHORTEST_RUN, _LONGEST_RUN = 2, 32


def filtered_shape(call: Call, name: str) -> Shape:
    """That of a movie is a frame's."""
    layout = Layout.of(call)
    shape = layout.space if layout else tuple(call.shape[axis] for axis in call.axes)
    if len(shape) > 3:
        raise ValueError(
            f"{name} takes one, two or three axes, not {len(shape)}: pass axes= to name them, "
            "such as axes=(-3, -2, -1), and time_axis= if one is time"
        )
    return shape


def channel_count(call: Call) -> int:
    return 1 if call.channel_axis is None else call.shape[call.channel_axis]


def mixing_survey(shape: Shape, given: Channels) -> Survey:
    """The noise is known, so this only finds how to mix the channels."""
    conclude = functools.partial(_mixed_recipe, shape, given)
    regions = sample_regions(shape, _patch_shape(shape), _patch_count(shape, math.prod(shape)))
    return Survey("noise", Recipe.length(len(given)), regions, conclude, revision=2)


def noise_survey(
    call: Call, shape: Shape, is_joint: bool, correlated: bool | None, *, has_map: bool
) -> Survey:
    """If the user `has_map`, only the noise's spectrum is wanted."""
    regions, runs = regions_of(shape), _runs(call, shape, is_joint)
    channels = channel_count(call) if is_joint else 1
    conclude = _Conclusion(shape, placement_of(shape, regions), correlated, has_map)
    survey = Survey(
        "noise",
        Recipe.length(channels),
        regions,
        conclude.of_planes if runs else conclude.of_one,
        runs=runs,
        revision=2,
        weights=weight_digests(),
    )
    alert = functools.partial(findings.alert, channels)
    return survey if has_map else dataclasses.replace(survey, alert=alert)


def pooled_model(calls: Sequence[Call], correlated: bool | None = None) -> NoiseModel:
    """Measure one model for each channel of all these images."""
    shapes = [filtered_shape(call, "estimate_noise") for call in calls]
    forms = {(_patch_shape(s), channel_count(call)) for s, call in zip(shapes, calls, strict=True)}
    if len(forms) > 1:
        raise ValueError("these images are too unlike for one noise model: pick one with series")
    pixels = sum(math.prod(call.shape) for call in calls) // max(channel_count(calls[0]), 1)
    neighbours = [_neighbour_axis(call, shape) for call, shape in zip(calls, shapes, strict=True)]
    if None in neighbours:
        neighbours = [None] * len(calls)
    most = max(_patch_count(shapes[0], pixels * _times(shapes[0])) // len(calls), 1)
    samples, places = [], []
    for call, shape, axis in zip(calls, shapes, neighbours, strict=True):
        found, regions = call.pooled_samples(regions_of(shape), most, pairs_along=axis)
        samples += found
        places += regions
    placement = placement_of(shapes[0], places) if len(set(shapes)) == 1 else None
    stacked = _stacked(shapes[0], samples)
    # Each patch has the slices of a volume, or a pair of planes.
    stacked = stacked.reshape(*stacked.shape[:2], -1, *stacked.shape[-2:]) if samples else stacked
    return model_of(measure_channel(patches, placement, correlated) for patches in stacked)


def regions_of(shape: Shape) -> tuple[Region, ...]:
    count = _patch_count(shape, math.prod(shape) * _times(shape))
    return sample_regions(shape, _patch_shape(shape), count)


def placement_of(shape: Shape, regions: Sequence[Region]) -> Placement:
    roles = roles_of(shape)
    corners = [[0 if a is None else region[a].start for a in roles] for region in regions]
    return Placement(np.array(corners, np.intp).reshape(-1, 3), lengths_of(shape))


def _times(shape: Shape) -> int:
    return 1 if roles_of(shape)[0] is None else _VOLUME_TIMES


def _neighbour_axis(call: Call, shape: Shape) -> int | None:
    """The last axis along which planes follow each other."""
    taken = (*call.axes, call.channel_axis)
    others = [axis for axis, length in enumerate(call.shape) if axis not in taken and length > 1]
    return others[-1] if others and sum(length > 1 for length in shape) == 2 else None


def _runs(call: Call, shape: Shape, is_joint: bool) -> Runs | None:
    if (axis := _neighbour_axis(call, shape)) is None or 0 in shape:
        return None
    sampled = len(regions_of(shape)) * math.prod(_patch_shape(shape))
    length = min(max(_MOST_SAMPLE // sampled, _SHORTEST_RUN), _LONGEST_RUN)
    taken = (*call.axes, *[call.channel_axis] * is_joint)
    return Runs(sum(other not in taken for other in range(axis)), length, call.shape[axis])


def _patch_shape(shape: Shape) -> Shape:
    side = _PATCH if sum(length > 1 for length in shape) > 1 else _PATCH_OF_A_LINE
    return tuple(map(min, by_role(shape, _PATCH_DEPTH, side, 1), shape))


def _patch_count(shape: Shape, pixels: int) -> int:
    sampled = min(max(pixels * _SAMPLED, _LEAST_SAMPLE), _MOST_SAMPLE)
    return int(sampled) // max(math.prod(_patch_shape(shape)), _PATCH_OF_A_LINE)


def _stacked(shape: Shape, patches: Sequence[Array]) -> Array:
    """Give (channel, patch, depth, y, x), or (channel, patch, plane, 1, y, x) of several planes."""
    if not patches:
        return np.empty((1, 0, 1, 1, 1))
    return np.ascontiguousarray(arranged(np.stack(patches, axis=1), shape))


def _mixed_recipe(shape: Shape, given: Channels, patches: list[Array]) -> Array:
    return joint_recipe(given, _stacked(shape, patches)).vector()


@dataclasses.dataclass(frozen=True)
class _Conclusion:
    """Turns a survey's samples into recipes."""

    shape: Shape
    placement: Placement
    correlated: bool | None
    has_map: bool

    def of_one(self, samples: list[Array]) -> Array:
        stacked = _stacked(self.shape, samples)
        fields = [measure_channel(own, self.placement, self.correlated) for own in stacked]
        return self._vector(fields, stacked)

    def of_planes(self, samples: list[Array]) -> Array:
        stacked = _stacked(self.shape, samples)[:, :, :, 0]
        groups, models = zip(
            *(measure_planes(own, self.placement, self.correlated) for own in stacked), strict=True
        )
        # Planes that are alike in every channel share a recipe.
        kinds, firsts, kind_of = np.unique(groups, return_index=True, return_inverse=True, axis=1)
        vectors = [
            self._vector(list(map(operator.getitem, models, kind)), stacked[:, :, first, None])
            for kind, first in zip(kinds.T, firsts, strict=True)
        ]
        return np.array(vectors)[kind_of.ravel()]

    def _vector(self, fields: list[dict[str, Any]], patches: Array) -> Array:
        return vector_of(fields, patches, self.correlated, has_map=self.has_map)


def vector_of(fields: Channels, patches: Array, correlated: bool | None, *, has_map: bool) -> Array:
    """Give the recipe of channels that were measured, and are filtered together."""
    channels = channels_of(model_of(map(_for_a_map, fields) if has_map else fields))
    if len(channels) == 1:
        return separate_recipe(channels).vector()
    return joint_recipe(channels, patches, measure=True, correlated=correlated).vector()


def _for_a_map(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The variance only sets the unit. A spectrum counts if it is plainly not white."""
    names = ["brightness", "variance"]
    if "spectrum" in fields and not is_white(fields["spectrum"]):
        names += ["spectrum", "depth_spectrum"]
    return {name: fields[name] for name in names}
