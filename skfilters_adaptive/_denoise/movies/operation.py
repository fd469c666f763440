"""Turn the operation that denoises single frames into that for their movie."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from ..._core.dtypes import working_dtype
from ..._framework.operation import Operation, Survey
from ..._framework.streams import Stream
from ..mixing import Channels
from ..weights import digest
from .frames import denoise_frames
from .layout import Layout
from .survey import movie_survey


def for_movie(
    operation: Operation,
    layout: Layout,
    dtype: np.dtype,
    strength: float,
    given: Channels | None,
    correlated: bool | None,
) -> Operation:
    """The channels that are filtered together may have models that are `given`."""
    (survey,), has_map = operation.statistics, bool(operation.beside)
    assert isinstance(survey, Survey)
    time, *space = (None if axis is None else axis + 1 for axis in layout.axes)
    itemsize = max(working_dtype(dtype).itemsize, 4)
    return dataclasses.replace(
        operation,
        kernel=functools.partial(denoise_frames, strength=strength, window=layout.window),
        stream=Stream((time, 0, *space)),
        reach=layout.reach,
        least_tile=layout.tile,
        working_bytes=functools.partial(layout.working_bytes, itemsize, has_map),
        # Revision 1 took time for depth.
        revision=operation.revision + 1,
        weights={**operation.weights, "blend": digest("blend")},
        statistics=(movie_survey(survey, layout, given, correlated, has_map),),
    )
