"""The record of a run that goes into its output."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._settings import SECOND_IMAGES
from .._version import __version__
from ..io._interface import Record, recorded_name
from ._fingerprint import method_of
from ._series import SeriesPlan

FORMAT_VERSION = 2


def record_of(
    images: Sequence[SeriesPlan], given: Mapping[str, Any], choice: Mapping[str, int | None]
) -> Record:
    """Folders are left out of it: their names can tell of a patient."""
    record = {
        "format_version": FORMAT_VERSION,
        "software": "skfilters-adaptive",
        "version": __version__,
        **_filter_of(images[0], given),
        "method": method_of(images),
    }
    if choice["series"] is not None or choice["level"]:
        record["input"] = dict(choice)
    if any(image.plan.values for image in images):
        record["estimates"] = [
            {
                name: _as_json(found) if isinstance(found, np.ndarray) else found
                for name, found in image.plan.findings.record.items()
            }
            for image in images
        ]
    return record


def tells_of(record: Record, image: SeriesPlan, given: Mapping[str, Any]) -> bool:
    """Whether a stored record has this filter, and no parameter that differs."""
    own = json.loads(json.dumps(_filter_of(image, given), default=str))
    stored = record.get("parameters")
    return (
        record.get("filter") == own["filter"]
        and isinstance(stored, dict)
        and all(stored.get(name, value) == value for name, value in own["parameters"].items())
    )


def _filter_of(first: SeriesPlan, given: Mapping[str, Any]) -> dict[str, Any]:
    parameters = {**first.plan.parameters, "axes": first.axes}
    for name in SECOND_IMAGES:
        if isinstance(given.get(name), str | os.PathLike):
            parameters[name] = recorded_name(given[name])
    return {"filter": first.plan.name, "parameters": parameters}


def _as_json(values: np.ndarray) -> Any:
    """One number where all planes share it. JSON has no NaN."""
    if (values == values.flat[0]).all() or not values.ndim:
        return float(values.flat[0]) if math.isfinite(values.flat[0]) else None
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
