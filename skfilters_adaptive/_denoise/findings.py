"""What a user is told of the noise that `denoise` measured."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._core.checks import warn
from .._core.regions import Shape
from .._framework.operation import Findings
from .._noise.model import DOUBTS, NoiseModel, NoiseWarning, as_json, model_of
from .mixing import channel_in
from .recipe import Recipe

#: A file's record holds up to this many models, and beyond that a summary.
_MOST_RECORDED = 8
_DOUBTS = {
    "texture": (
        "The noise could not be told from the specimen's own texture{where}. Look at the result, "
        "and at what was removed. State the noise with {noise}, or say whether "
        "neighbouring pixels share it with {correlated}."
    ),
    "mosaic": (
        "This looks like a raw colour mosaic (Bayer){where}, which loses colour if it is filtered "
        "as one image. Denoise its four interleaved images one by one, or demosaic it first."
    ),
}
_IN_PYTHON = {"noise": "noise= or noise_map=", "correlated": "correlated=True or False"}
_IN_A_COMMAND = {"noise": "--noise or --noise-map", "correlated": "--correlated or --no-correlated"}


def warn_of(flags: np.ndarray) -> None:
    """The last axis of `flags` runs over `DOUBTS`."""
    for text in _doubts(flags, _IN_PYTHON):
        warn(text, NoiseWarning)


def alert(together: int, vectors: np.ndarray) -> None:
    warn_of(Recipe.of(vectors, together).doubt)


def doubts_for_a_command(flags: np.ndarray) -> tuple[str, ...]:
    return tuple(_doubts(flags, _IN_A_COMMAND))


def _doubts(flags: np.ndarray, remedies: Mapping[str, str]) -> Iterator[str]:
    for name, own in zip(DOUBTS, flags.reshape(-1, len(DOUBTS)).T, strict=True):
        if count := np.count_nonzero(own):
            where = f" in {count:,} of {len(own):,} planes, volumes or channels"
            yield _DOUBTS[name].format(where=where * (len(own) > 1), **remedies)


def describe(lengths: Shape, together: int, estimates: Mapping[str, np.ndarray]) -> Findings:
    recipes = Recipe.of(estimates["noise"], together)
    deviations = np.sqrt(np.median(recipes.variance, axis=-1))

    def models(numbers: Sequence[int]) -> NoiseModel:
        indices = (np.unravel_index(number, deviations.shape) for number in numbers)
        return model_of(channel_in(recipes, index, lengths) for index in indices)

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
    if doubts := doubts_for_a_command(recipes.doubt):
        record["doubts"] = list(doubts)
    return Findings(record, (f"{words}.",), doubts)


def describe_nothing(estimates: Mapping[str, np.ndarray]) -> Findings:
    """What the user stated is among the parameters."""
    return Findings({})
