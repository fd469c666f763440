"""Survey a series in steps, and keep what each finds beside the state, which is saved often."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core.regions import shape_of, whole
from ..io._interface import AFRESH, ImageFileError
from ._journal import Journal
from ._series import SeriesPlan

_STORED = np.dtype("<f8")
#: Each step makes the surveyed part of a series so many times as long.
_GROWTH = 4


def next_step(image: SeriesPlan, done: SeriesPlan | None, first: int) -> SeriesPlan:
    """Give the plan that surveys the `first` planes of a series, or some after those `done`."""
    if not (image.plan.lone_survey and image.plan.frame.independent):
        return image
    start = 0 if done is None else done.plan.images_held[_long_axis(image)].stop
    return _for_span(image, start, max(_GROWTH * start, first))


def joined(image: SeriesPlan, step: SeriesPlan) -> SeriesPlan:
    """Add the vectors of the next step."""
    axis, own = _long_axis(image), image.plan.values
    (name,) = (name for name in own if image.plan.operation.estimate_shape(name))
    vectors = np.concatenate([own[name], step.plan.values[name]], axis)
    both = _for_span(image, 0, vectors.shape[axis])
    return both.with_plan(both.plan.with_estimates({name: vectors}))


def _long_axis(image: SeriesPlan) -> int:
    return int(np.argmax(image.plan.frame.independent_shape))


def _for_span(image: SeriesPlan, start: int, stop: int) -> SeriesPlan:
    axis, held = _long_axis(image), list(whole(image.plan.frame.independent_shape))
    held[axis] = slice(start, min(stop, held[axis].stop))
    return image.with_plan(image.plan.for_images(tuple(held)))


def _span_of(image: SeriesPlan) -> list[int] | None:
    if image.plan.holds_all:
        return None
    part = image.plan.images_held[_long_axis(image)]
    return [part.start, part.stop]


def keep_vectors(
    journal: Journal, images: Mapping[int, SeriesPlan], name: str
) -> Mapping[str, Any]:
    """Give the state's entry for the survey `name` of these series."""
    data = b"".join(image.plan.values[name].astype(_STORED).tobytes() for image in images.values())
    digest = hashlib.sha256(data).hexdigest()
    journal.attach(_file_name(digest), data)
    spans = list(map(_span_of, images.values()))
    return {"name": name, "series": list(images), "spans": spans, "sha256": digest}


def with_kept_vectors(journal: Journal, images: Sequence[SeriesPlan]) -> list[SeriesPlan]:
    images = list(images)
    try:
        for entry in journal.state.surveys:
            name, digest = entry["name"], entry["sha256"]
            data = journal.attachment(_file_name(digest)) or b""
            if hashlib.sha256(data).hexdigest() != digest:
                raise ValueError(f"{_file_name(digest)} is missing, or has changed")
            numbers = np.frombuffer(data, _STORED)
            spans = entry.get("spans") or [None] * len(entry["series"])
            for at, span in zip(entry["series"], spans, strict=True):
                step = _for_span(images[at], *span) if span else images[at]
                shape = shape_of(step.plan.images_held) + step.plan.operation.estimate_shape(name)
                vectors, numbers = np.split(numbers, [math.prod(shape)])
                step = step.with_plan(step.plan.with_estimates({name: vectors.reshape(shape)}))
                images[at] = joined(images[at], step) if span and span[0] else step
    except (LookupError, TypeError, ValueError) as error:
        raise ImageFileError(
            f"The state of the unfinished run is damaged ({error}). {AFRESH}"
        ) from error
    return images


def _file_name(digest: str) -> str:
    # Through `int`, nothing in a state can name another file.
    return f"survey-{int(digest[:12], 16):012x}"
