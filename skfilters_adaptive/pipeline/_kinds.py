"""What an image's kind asks of a job: that values stay in its limits, and phase is not averaged."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..io._interface import Series
from ._series import SeriesPlan


def suited_to_kind(series: Series, image: SeriesPlan) -> SeriesPlan:
    """A variance, or what a user's function gives, is of another kind, and is left to itself."""
    operation = image.plan.operation
    is_users = operation.own_dtypes or operation.may_leave_range
    if is_users or operation.gives_indices or image.plan.name == "local_variance":
        return image
    if series.is_phase:
        return dataclasses.replace(image, is_copied=True)
    return dataclasses.replace(image, limits=_binding(series.limits, image.plan.dtype))


def copied_phase(series: Sequence[Series], images: Sequence[SeriesPlan]) -> Iterator[str]:
    for own, image in zip(series, images, strict=True):
        if image.is_copied:
            yield (
                f"{own.name or 'The image'}: The file says that this is phase, so it is copied and "
                "not filtered. A mean across a wrap of the angle would be wrong."
            )


def _binding(limits: tuple[float, float] | None, dtype: np.dtype) -> tuple[float, float] | None:
    """As `dtype` holds them. None if it has no value outside."""
    if limits is None or dtype.kind == "b":
        return None
    if dtype.kind == "f":
        return limits
    ends = np.iinfo(dtype).min, np.iinfo(dtype).max
    low, high = (min(max(limit, ends[0]), ends[1]) for limit in limits)
    held = math.floor(low), math.ceil(high)
    return None if held == ends else held
