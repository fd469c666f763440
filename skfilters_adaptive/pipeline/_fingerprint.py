"""Tell whether a run that is resumed is the one that was interrupted."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
import threading
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..io._interface import (
    AFRESH,
    Dataset,
    Form,
    ImageFileError,
    file_versions,
    resolved,
)
from ._series import SeriesPlan
from ._state import State

#: A state before format 3 names no method. All its revisions were 1, and these were the weights.
_UNNAMED_METHOD = (
    1,
    "bc9a665469692569ff66e914918d97f5f2b98414ca1423467ac4197515900170",
    "1377048dc790fdda37b8d5821350b804a83f1f9ca85cf7eff82752933543c130",
)
_READING = "reader_revision"
_SHAPES = "shapes and axes of the input"
#: The digest of the user's function in `tiled`. The first release took in its own wrapper's
#: bytecode too, so of its runs only the function's name, depth and arguments can be compared.
_TILED, _TILED_WITH_WRAPPER = "tiled function", "function"
#: Settings that an earlier release lacked, each with the value that does what that release did.
_ADDED_LATER = {
    ("anisotropic_kuwahara", "method"): "exact",
    ("denoise", "hot_pixels"): False,
    ("denoise", "rician"): False,
}


def describe_job(
    dataset: Dataset,
    images: Sequence[SeriesPlan],
    form: Form,
    function: Callable[..., Any],
    arguments: Mapping[str, Any],
    digest_array: Callable[[Any], str],
) -> dict[str, Any]:
    """All that decides the output, but for the content of files, as JSON holds it."""
    plan = images[0].plan
    exact = {name: _exactly(value, digest_array) for name, value in arguments.items()}
    if (own := getattr(function, "_tiled", None)) is not None:
        exact[_TILED] = _exactly(own, digest_array)
    shapes = [
        (series.axes, series.pixels.shape, series.pixels.dtype.name, image.axes)
        for series, image in zip(dataset.series, images, strict=True)
    ]
    job = {
        "input": resolved(dataset.location),
        "filter": plan.name,
        "axes": images[0].axes,
        **plan.parameters,
        **{name: value for name, value in exact.items() if value is not None},
        **dataclasses.asdict(form),
        _SHAPES: _digest(shapes),
    }
    return json.loads(json.dumps(job, default=str))


def method_of(images: Sequence[SeriesPlan], reading: int = 1) -> dict[str, int | str]:
    """What an upgrade may change in the pixels of a job. `reading` is its inputs' revision."""
    method = {name: value for image in images for name, value in image.plan.method.items()}
    if any(image.limits for image in images):
        method["clipping"] = "to the limits of the input's kind"
    return method | {_READING: reading} if reading > 1 else method


def has_reading(state: State, reading: int) -> bool:
    return state.method.get(_READING, 1) == reading


def has_method(state: State, method: Mapping[str, int | str]) -> bool:
    if state.format_version < 3:
        return all(value in _UNNAMED_METHOD for value in method.values())
    return state.method == method


def check_same_settings(
    state: State, job: Mapping[str, Any], name: str, *, upgraded: bool = False
) -> None:
    """An upgrade may read the input in another shape, which is no fault of the command."""
    unknown = ["revision of the results", *[_SHAPES] * upgraded]
    unknown += (_TILED, _TILED_WITH_WRAPPER) if _TILED_WITH_WRAPPER in state.job else ()
    for key in (key for key in {**state.job, **job} if key not in unknown):
        before, now = state.job.get(key, _ADDED_LATER.get((job["filter"], key))), job.get(key)
        if before != now:
            change = (
                f" was {before}, and is now {now}" if len(f"{before}{now}") < 120 else " differs"
            )
            raise ImageFileError(
                f"{name}: the run cannot be resumed, since its {key}{change}. "
                "Repeat the first command, or start afresh with --overwrite in place of --resume."
            )


def check_same_inputs(state: State, inputs: Sequence[str], name: str) -> None:
    if state.inputs != digest_files(inputs):
        raise ImageFileError(
            f"{name}: the run cannot be resumed, since {' or '.join(inputs[:3])} has changed. "
            f"{AFRESH}"
        )


def digest_files(locations: Sequence[str], stop: threading.Event | None = None) -> str | None:
    """Of the name, size and time of every file, in any order. None if it was stopped."""
    total = 0
    for location in locations:
        for version in file_versions(location):
            if stop and stop.is_set():
                return None
            total += int(_digest(version), 16)
    return _digest(total)


def _exactly(value: Any, digest_array: Callable[[Any], str]) -> Any:
    """None for an argument that the plan's own record tells apart."""
    if isinstance(value, np.ndarray | np.generic):
        return None
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        return digest_array(value)
    return _digest(_behaviour(value)) if callable(value) else None


def _behaviour(value: Any, depth: int = 3) -> Any:
    """Two lambdas share a name, and a notebook's function has another file in each session."""
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, functools.partial):
        code, parts = None, [value.func, *value.args, *value.keywords.items()]
    elif isinstance(value, types.FunctionType):
        code = value.__code__.co_code, value.__code__.co_names
        captured = (cell.cell_contents for cell in value.__closure__ or ())
        parts = [*value.__code__.co_consts, *(value.__defaults__ or ()), *captured]
    elif isinstance(value, tuple):
        code, parts = None, list(value)
    else:
        return getattr(value, "__name__", type(value).__name__)
    return code, [_behaviour(part, depth - 1) for part in parts if depth]


def _digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:32]
