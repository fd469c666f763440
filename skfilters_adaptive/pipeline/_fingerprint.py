"""Tell whether a run that is resumed is the one that was interrupted."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
import os
import threading
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..io._disk import entries_below
from ..io._errors import AFRESH, ImageFileError
from ..io._location import explained, filesystem, is_http, is_url
from ..io._model import Dataset
from ..io._output import Form
from ._series import SeriesPlan
from ._state import State

#: Raised only by a release that corrects a result: old and new pixels would meet in seams.
_REVISION = 1
#: What file managers leave in a folder that was only looked at.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
#: Under which names the various kinds of storage give a file's version.
_VERSION_FIELDS = ("size", "ETag", "etag", "generation", "LastModified", "mtime", "Last-Modified")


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
    if getattr(function, "__closure__", None):  # the user's own, from `tiled`
        exact["function"] = _exactly(function, digest_array)
    layouts = [
        (series.axes, series.pixels.shape, series.pixels.dtype.name, image.axes)
        for series, image in zip(dataset.series, images, strict=True)
    ]
    job = {
        "revision of the results": _REVISION,
        "input": _resolved(dataset.location),
        "filter": plan.name,
        "axes": images[0].axes,
        **plan.parameters,
        **{name: value for name, value in exact.items() if value is not None},
        **dataclasses.asdict(form),
        "shapes and axes of the input": _digest(layouts),
    }
    return json.loads(json.dumps(job, default=str))


def check_same_job(state: State, job: Mapping[str, Any], inputs: Sequence[str], name: str) -> None:
    for key in {**state.job, **job}:
        before, now = state.job.get(key), job.get(key)
        if before != now:
            change = (
                f" was {before}, and is now {now}" if len(f"{before}{now}") < 120 else " differs"
            )
            raise ImageFileError(
                f"{name}: the run cannot be resumed, since its {key}{change}. "
                "Repeat the first command, or start afresh with --overwrite in place of --resume."
            )
    if state.inputs != digest_files(inputs):
        raise ImageFileError(
            f"{name}: the run cannot be resumed, since {' or '.join(inputs[:3])} has changed. "
            f"{AFRESH}"
        )


def digest_files(locations: Sequence[str], stop: threading.Event | None = None) -> str | None:
    """Of the name, size and time of every file, in any order. None if it was stopped."""
    total = 0
    for location in locations:
        with explained(location):
            for version in _remote_files(location) if is_url(location) else _local_files(location):
                if stop and stop.is_set():
                    return None
                total += int(_digest(version), 16)
    return _digest(total)


def _local_files(location: str) -> Iterator[tuple[Any, ...]]:
    if not os.path.isdir(location):
        status = os.stat(location)
        yield _resolved(location), status.st_size, status.st_mtime_ns
        return
    for entry in entries_below(location):
        if entry.is_file() and entry.name not in _LITTER:
            status = entry.stat()
            yield entry.path[len(location) :], status.st_size, status.st_mtime_ns


def _remote_files(location: str) -> Iterator[tuple[Any, ...]]:
    system, path = filesystem(location)
    system.invalidate_cache()
    if not is_http(location):
        found = system.find(path, detail=True)
    else:
        try:
            found = {_resolved(location): system.info(path)}
        except FileNotFoundError:  # a store, which a web server does not list
            found = {}
    for name, details in found.items():
        yield name, *(str(details.get(key)) for key in _VERSION_FIELDS)


def _resolved(location: str) -> str:
    """Without the query of a URL, which may be a secret that is renewed."""
    if is_url(location):
        return location.partition("?")[0] if is_http(location) else location
    return os.path.realpath(location)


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
