"""Measure a movie's noise: on single frames, and then by their differences.

In the model of a movie of planes, time takes the place of depth.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._core.regions import Region
from ..._framework.call import Call
from ..._framework.operation import Survey
from ..._framework.roles import arranged
from ..._framework.sampling import sample_regions
from ..._noise.bases import WINDOW
from ..._noise.differences import bounded_by_differences
from ..._noise.measuring import measure_channel
from ..._noise.model import NoiseModel, channels_of, model_of
from ..._noise.strength import Placement
from ..mixing import Channels, joint_recipe
from ..survey import channel_count, filtered_shape, vector_of
from ..survey import pooled_model as pooled_without_time
from .layout import Layout

Array = np.ndarray
#: The side of a patch, and the most pixels of a sample.
_PATCH, _SAMPLE = 64, 1 << 20
#: A volume's patch is large. So many of its frames are measured alone, and of its slices over time.
_OF_A_VOLUME = 2


def movie_survey(
    survey: Survey, layout: Layout, given: Channels | None, correlated: bool | None, has_map: bool
) -> Survey:
    """`survey` is that for single frames. With the models `given`, it only mixes the channels."""
    conclude = functools.partial(_vector, layout, given, correlated, has_map)
    return dataclasses.replace(survey, regions=_regions(layout), conclude=conclude, runs=None)


def pooled_model(calls: Sequence[Call], correlated: bool | None) -> NoiseModel:
    """Measure one model for each channel of all these images, which may be movies."""
    if not (layouts := [layout for call in calls if (layout := Layout.of(call))]):
        return pooled_without_time(calls, correlated)
    filtered_shape(calls[0], "estimate_noise")
    forms = {
        (_patch_shape(own), own.axes, channel_count(c))
        for own, c in zip(layouts, calls, strict=False)
    }
    if len(forms) > 1 or len(layouts) < len(calls):
        raise ValueError("these images are too unlike for one noise model: pick one with series")
    samples: list[Array] = []
    places: list[Region] = []
    for call, layout in zip(calls, layouts, strict=True):
        found, regions = call.pooled_samples(_regions(layout), max(_count(layout) // len(calls), 1))
        samples += [own[:, 0] for own in found]
        places += regions
    is_placed = len(set(layouts)) == 1
    return model_of(
        _measured(layouts[0], _stacked(layouts[0], samples), places, correlated, is_placed)
    )


def _patch_shape(layout: Layout) -> tuple[int, ...]:
    return tuple(map(min, layout.by_role(WINDOW, WINDOW, _PATCH, 1), layout.shape))


def _count(layout: Layout) -> int:
    shape = list(_patch_shape(layout))
    if layout.is_volume:
        shape[layout.time] = _OF_A_VOLUME
    return _SAMPLE // max(math.prod(shape), _PATCH**2)


def _regions(layout: Layout) -> tuple[Region, ...]:
    """They are the same wherever time lies among the axes."""
    at = layout.time
    shape, size = (
        (own[at], *own[:at], *own[at + 1 :]) for own in (layout.shape, _patch_shape(layout))
    )
    found = sample_regions(shape, size, _count(layout))
    return tuple((*space[:at], time, *space[at:]) for time, *space in found)


def _stacked(layout: Layout, patches: Sequence[Array]) -> Array:
    """Give (channel, patch, frame, slice, y, x)."""
    frames = np.moveaxis(np.stack(patches, axis=1), 2 + layout.time, 2)
    # The last digits of a sum follow the order in memory.
    return np.ascontiguousarray(arranged(frames, layout.space))


def _as_stacks(patches: Array) -> Array:
    """Give (channel, patch, slice, y, x): single frames of a volume, or neighbouring planes.

    A whole window of planes is cut into pairs. As a volume, it would lose a fixed pattern.
    """
    channels, _, frames, slices, *plane = patches.shape
    if slices == 1:
        slices = 2 if frames == WINDOW else frames
    else:
        patches = patches[:, :, :_OF_A_VOLUME]
    return np.ascontiguousarray(patches).reshape(channels, -1, slices, *plane)


def _measured(
    layout: Layout,
    patches: Array,
    regions: Sequence[Region],
    correlated: bool | None,
    is_placed: bool,
) -> Channels:
    time, depth, *plane = layout.axes
    axes = (time if depth is None else depth, *plane)
    corners = np.array([[own[axis].start for axis in axes if axis is not None] for own in regions])
    stacks = _as_stacks(patches)
    steps = np.outer(np.arange(stacks.shape[1] // len(corners)), [2 * (depth is None), 0, 0])
    placement = Placement((corners[:, None] + steps).reshape(-1, 3), layout.lengths)
    alone = model_of(
        measure_channel(own, placement if is_placed else None, correlated) for own in stacks
    )
    first = max(patches.shape[3] - _OF_A_VOLUME, 0) // 2
    middle, corners = patches[:, :, :, first : first + _OF_A_VOLUME], np.add(corners, [first, 0, 0])
    return [
        bounded_by_differences(fields, own, corners, correlated is False)
        for fields, own in zip(channels_of(alone), middle, strict=True)
    ]


def _vector(
    layout: Layout,
    given: Channels | None,
    correlated: bool | None,
    has_map: bool,
    samples: list[Array],
) -> Array:
    patches = _stacked(layout, samples)
    if given:
        return joint_recipe(given, _as_stacks(patches)).vector()
    channels = _measured(layout, patches, _regions(layout), correlated, is_placed=True)
    return vector_of(channels, _as_stacks(patches), correlated, has_map=has_map)
