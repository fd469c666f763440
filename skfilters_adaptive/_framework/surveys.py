"""Read the few regions that a survey looks at. All axes here are arranged."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._core.regions import Region, Shape, relative_to, shape_of, split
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
        samples = read([(*batch, *region) for region in survey.regions])
        for index in itertools.product(*(range(part.start, part.stop) for part in batch[1:])):
            place = [at - part.start for at, part in zip(index, batch[1:], strict=True)]
            vector = np.array(survey.conclude([s[:, *place] for s in samples]), np.float64)
            if vector.shape != (survey.length,):
                raise ValueError(f"{survey.name} has the shape {vector.shape}, not {survey.length}")
            found[index] = Tally((vector,))

    batch = _batch_shape(survey, shape_of(images), workers)
    tiles.for_each(list(split(images, batch)), work, workers)
    return found


def _batch_shape(survey: Survey, images: Shape, workers: int) -> Shape:
    if math.prod(images[1:]) == 1:
        return images
    pixels = images[0] * sum(math.prod(shape_of(region)) for region in survey.regions)
    room = 1 if workers > 1 else _BATCH_PIXELS // max(pixels, 1)
    lengths = []
    for length in reversed(images[1:]):
        lengths.append(max(min(length, room), 1))
        room //= lengths[-1]
    return (images[0], *reversed(lengths))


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
