"""Read the few regions that a survey looks at. All axes here are arranged."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.regions import Region, relative_to, shape_of, split
from . import tiles
from .operation import Survey, Tally
from .passes import Measurements

#: Gives the pixels of each of these regions.
Reader = Callable[[Sequence[Region]], list[np.ndarray]]

#: Images are read together, since they may be interleaved, until their samples have so many pixels.
_BATCH_PIXELS = 1 << 23
#: One read of up to so many pixels costs less than many small ones within it.
_PIXELS_READ_AT_ONCE = 1 << 20


def survey_images(survey: Survey, read: Reader, images: Region, workers: int) -> Measurements:
    """Survey the images at `images`: a slice for the joint channels and each independent axis."""
    found = Measurements()

    def work(batch: Region, _: object) -> None:
        seen = looked_at(survey, batch)
        samples = read([(*seen, *region) for region in survey.regions])
        along = survey.runs.axis + 1 if survey.runs else None
        places: list[Any] = [
            [slice(None)] if a in (0, along) else range(n) for a, n in enumerate(shape_of(seen))
        ]
        vectors = np.empty((*shape_of(seen)[1:], survey.length))
        for place in itertools.product(*places):
            concluded = np.asarray(survey.conclude([sample[place] for sample in samples]))
            if concluded.shape != (wanted := vectors[place[1:]].shape):
                raise ValueError(f"{survey.name} has the shape {concluded.shape}, not {wanted}")
            vectors[place[1:]] = concluded
        for index in itertools.product(*(range(part.start, part.stop) for part in batch[1:])):
            own = tuple(at - part.start for at, part in zip(index, seen[1:], strict=True))
            found[index] = Tally((vectors[own],))

    tiles.for_each(_batches(survey, images, workers), work, workers)
    return found


def by_runs(survey: Survey, images: Region) -> list[Region]:
    """Cut `images` so that each part lies in one run."""
    if survey.runs is None:
        return [images]
    at = survey.runs.axis + 1
    return [(*images[:at], own, *images[at + 1 :]) for own, _ in survey.runs.within(images[at])]


def looked_at(survey: Survey, images: Region) -> Region:
    """Widen images that lie in one run to all of it."""
    if survey.runs is None:
        return images
    at = survey.runs.axis + 1
    ((_, seen),) = survey.runs.within(images[at])
    return (*images[:at], seen, *images[at + 1 :])


def _batches(survey: Survey, images: Region, workers: int) -> list[Region]:
    lengths, runs = list(shape_of(images)), survey.runs
    pixels = lengths[0] * sum(math.prod(shape_of(region)) for region in survey.regions)
    room = 1 if workers > 1 else _BATCH_PIXELS // max(pixels * (runs.length if runs else 1), 1)
    for axis in reversed(range(1, len(lengths))):
        if not (runs and axis == runs.axis + 1):
            lengths[axis] = max(min(lengths[axis], room), 1)
            room //= lengths[axis]
    return [run for batch in split(images, tuple(lengths)) for run in by_runs(survey, batch)]


def read_together(
    read: Callable[[Region], np.ndarray], regions: Sequence[Region]
) -> list[np.ndarray]:
    """Read each region, or once the box around them all where that is small."""
    box = tuple(
        slice(min(part.start for part in parts), max(part.stop for part in parts))
        for parts in zip(*regions, strict=True)
    )
    wanted = sum(math.prod(shape_of(region)) for region in regions)
    if not regions or math.prod(shape_of(box)) > max(_PIXELS_READ_AT_ONCE, 2 * wanted):
        return [read(region) for region in regions]
    pixels = read(box)
    return [pixels[relative_to(region, box)] for region in regions]
