"""Tell whether an output that exists is the one that a job would make."""

from __future__ import annotations

import numpy as np

from .._core.dtypes import converted
from .._core.regions import Region
from ..io._interface import LOG, Dataset, Series, content_digest
from ._history import tells_of
from ._job import Job
from ._series import SeriesPlan

#: In the record of a run with many files: the `content_digest` of all that it read.
INPUT_DIGEST = "input_digest"
_WITHOUT_HISTORY = (".bmp", ".npy")
_OTHER_INPUT = "it was made from another input, or the input has changed since"
_UNPROVEN = (
    "Its output does not record which input it was made from. It has the same shape and looks "
    "alike, so it is taken as finished. --overwrite without --resume makes it again."
)
_CROP = 128
#: Two pictures that share only their histogram lie 1.3 to 1.5 mean deviations apart.
_MOST_DEVIATIONS = 1.2


def difference(job: Job, output: Dataset) -> str | None:
    """Why `output` is not the result of `job`, if it is not."""
    record = output.history[-1] if output.history else {}
    if not record and not output.location.lower().endswith(_WITHOUT_HISTORY):
        return "it already exists, and was not made by this program"
    choice = record.get("input", {"series": None, "level": 0})
    if record and not (tells_of(record, job.images[0], job.parameters) and choice == job.choice):
        return "it was made with another filter or other settings"
    if INPUT_DIGEST in record:
        return None if record[INPUT_DIGEST] == content_digest(job.inputs) else _OTHER_INPUT
    if [_lengths(one) for one in output.series] != [_lengths(one) for one in job.dataset.series]:
        return _OTHER_INPUT
    if _looks_unlike(job.images[0], job.dataset.series[0], output.series[0]):
        return _OTHER_INPUT
    LOG.warning(_UNPROVEN)
    return None


def _lengths(series: Series) -> list[int]:
    """A format may order the axes anew, and add or drop those of length 1."""
    return sorted(length for length in series.pixels.shape if length > 1)


def _looks_unlike(image: SeriesPlan, given: Series, made: Series) -> bool:
    """Compare the middle of the first plane. Lossy compression and older versions must pass."""
    if _plane(given) != _plane(made):
        return False
    found = made.pixels[_middle(made)].ravel()
    # A filter that measures would read all of the image. Its result stays close to its input.
    is_exact = not image.plan.needs_measuring
    values = (image.filter_region if is_exact else image.pixels.__getitem__)(_middle(given))
    both = np.array([converted(values, found.dtype).ravel(), found], float)
    both = both[:, np.isfinite(both).all(axis=0)]
    if not both.size:
        return False
    deviation = np.abs(both - both.mean(axis=1, keepdims=True)).mean(axis=1).max()
    is_rounded = found.dtype.kind != "f" and (not is_exact or found.dtype.itemsize == 1)
    return np.abs(both[0] - both[1]).mean() > _MOST_DEVIATIONS * deviation + is_rounded


def _plane(series: Series) -> list[tuple[str, int]]:
    return [pair for pair in zip(series.axes, series.pixels.shape, strict=True) if pair[0] in "yx"]


def _middle(series: Series) -> Region:
    return tuple(
        slice(max(length - _CROP, 0) // 2, min((length + _CROP) // 2, length))
        if axis in "yx"
        else slice(0, 1)
        for axis, length in zip(series.axes, series.pixels.shape, strict=True)
    )
