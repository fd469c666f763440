"""Where `denoise` looks for the noise, and what a file job says of it."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core.regions import Region, Shape
from .._framework.call import Call
from .._framework.operation import Findings, Survey
from .._framework.roles import arranged, by_role, lengths_of
from .._framework.sampling import sample_regions
from .._noise.measuring import measure_channel
from .._noise.model import NoiseModel, as_json, channels_of, model_of
from .mixing import Channels, channel_in, joint_recipe, separate_recipe
from .recipe import Recipe
from .weights import digest

#: The sides of a patch: in a plane, along a volume's depth, and on a line.
_PATCH, _PATCH_DEPTH, _PATCH_OF_A_LINE = 64, 8, 1024
#: A sample has up to this share of an image, between the least and the most pixels.
_SAMPLED, _LEAST_SAMPLE, _MOST_SAMPLE = 1 / 12, 1 << 18, 1 << 20
#: A file's record holds up to this many models, and beyond that a summary.
_MOST_RECORDED = 8


def filtered_shape(call: Call, name: str) -> Shape:
    if call.ndim > 3:
        raise ValueError(
            f"{name} takes one, two or three axes, not {call.ndim}: pass axes= to name them, "
            "such as axes=(-3, -2, -1)"
        )
    return tuple(call.shape[axis] for axis in call.axes)


def channel_count(call: Call) -> int:
    return 1 if call.channel_axis is None else call.shape[call.channel_axis]


def noise_survey(shape: Shape, channels: int, given: Channels | None) -> Survey:
    """With the models `given`, it only finds how to mix the channels."""
    conclude = functools.partial(_recipe_from, shape, given)
    weights = {} if given else {"ceilings": digest("ceilings")}
    return Survey(
        "noise", Recipe.length(channels), _regions(shape), conclude, revision=2, weights=weights
    )


def pooled_model(calls: Sequence[Call]) -> NoiseModel:
    """Measure one model for each channel of all these images."""
    shapes = [filtered_shape(call, "estimate_noise") for call in calls]
    forms = {(_patch_shape(s), channel_count(call)) for s, call in zip(shapes, calls, strict=True)}
    if len(forms) > 1:
        raise ValueError("these images are too unlike for one noise model: pick one with series")
    pixels = sum(math.prod(call.shape) for call in calls) // max(channel_count(calls[0]), 1)
    most = max(_patch_count(shapes[0], pixels) // len(calls), 1)
    samples = [
        [_stacked(shape, patches)[0] for patches in call.pooled_samples(_regions(shape), most)]
        for shape, call in zip(shapes, calls, strict=True)
    ]
    channels = [np.concatenate(parts) for parts in zip(*samples, strict=True)]
    return model_of(map(measure_channel, channels or _stacked(shapes[0], [])))


def _patch_shape(shape: Shape) -> Shape:
    side = _PATCH if sum(length > 1 for length in shape) > 1 else _PATCH_OF_A_LINE
    return tuple(map(min, by_role(shape, _PATCH_DEPTH, side, 1), shape))


def _patch_count(shape: Shape, pixels: int) -> int:
    sampled = min(max(pixels * _SAMPLED, _LEAST_SAMPLE), _MOST_SAMPLE)
    return int(sampled) // max(math.prod(_patch_shape(shape)), _PATCH_OF_A_LINE)


def _regions(shape: Shape) -> tuple[Region, ...]:
    return sample_regions(shape, _patch_shape(shape), _patch_count(shape, math.prod(shape)))


def _stacked(shape: Shape, patches: Sequence[np.ndarray]) -> np.ndarray:
    """Give (channel, patch, depth, y, x)."""
    if not patches:
        return np.empty((1, 0, 1, 1, 1))
    return np.ascontiguousarray(arranged(np.stack(patches, axis=1), shape))


def _recipe_from(shape: Shape, given: Channels | None, patches: list[np.ndarray]) -> np.ndarray:
    stacked = _stacked(shape, patches)
    channels = given or channels_of(model_of(map(measure_channel, stacked)))
    if len(channels) == 1:
        return separate_recipe(channels).vector()
    return joint_recipe(channels, stacked, measure=not given).vector()


def describe(shape: Shape, together: int, estimates: Mapping[str, np.ndarray]) -> Findings:
    recipes = Recipe.of(estimates["noise"], together)
    deviations = np.sqrt(np.median(recipes.variance, axis=-1))

    def models(numbers: Sequence[int]) -> NoiseModel:
        indices = (np.unravel_index(number, deviations.shape) for number in numbers)
        return model_of(channel_in(recipes, index, lengths_of(shape)) for index in indices)

    count = deviations.size
    typical = models([np.argsort(deviations, axis=None)[count // 2]])
    least, most, words = float(deviations.min()), float(deviations.max()), f"Found {typical}"
    if not recipes.variance.any():
        words += ", so the image is left as it is. To state the noise yourself, use --noise"
    elif count > 1:
        words += (
            f" in a typical one of {count:,} planes, volumes or channels; their standard "
            f"deviations go from {least:.3g} to {most:.3g}"
        )
    record: dict[str, Any] = (
        {"noise": as_json(models(range(count)))}
        if count <= _MOST_RECORDED
        else {
            "typical_noise": as_json(typical),
            "models": count,
            "standard_deviations": [least, most],
        }
    )
    return Findings(record, (f"{words}.",))


def describe_nothing(estimates: Mapping[str, np.ndarray]) -> Findings:
    """What the user stated is among the parameters."""
    return Findings({})
