"""Take from a JSON value what should be there, whatever is."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ._layout import Json


def as_object(value: Any) -> Json:
    return dict(value) if isinstance(value, Mapping) else {}


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def objects(value: Any) -> list[Json]:
    """The JSON objects in what should be a list of them."""
    return [item for item in as_list(value) if isinstance(item, dict)]
