"""Our own record in a TIFF: the history, and what the dialect has no field for."""

from __future__ import annotations

import json
from typing import Any

from .._model import Record, Series
from ._stack import Found

#: The names under which the history and the facts about one image are stored.
HISTORY = "skfilters_adaptive"
IMAGE = "skfilters_adaptive_image"
_FORMAT_VERSION = 1
_CHANNEL_FIELDS = ("channel_names", "channel_colors", "channel_windows")


def image_notes(series: Series) -> dict[str, Any]:
    return {
        "format_version": _FORMAT_VERSION,
        "axes": series.axes,
        "shape": [int(length) for length in series.pixels.shape],
        "scale": [float(value) for value in series.scale],
        "units": series.units,
        "origin": [float(value) for value in series.origin],
        "photometric": series.photometric,
        "alpha": series.alpha,
        "channel_names": series.channel_names,
        "channel_colors": series.channel_colors,
        "channel_windows": [
            window and list(map(float, window)) for window in series.channel_windows
        ],
    }


def apply_notes(found: Found, notes: Any) -> None:
    """Take what `image_notes` wrote, unless another program has changed the image since."""
    if not isinstance(notes, dict) or notes.get("format_version") != _FORMAT_VERSION:
        return
    if (notes["axes"], tuple(notes["shape"])) != (found.letters, found.shape()):
        return
    axes = notes["axes"]
    steps = zip(map(float, notes["scale"]), notes["units"], strict=True)
    found.steps = dict(zip(axes, steps, strict=True))
    found.origin = dict(zip(axes, map(float, notes["origin"]), strict=True))
    found.details |= {"photometric": notes["photometric"], "alpha": tuple(notes["alpha"])}
    found.details |= {name: tuple(notes[name]) for name in _CHANNEL_FIELDS}
    found.details["channel_windows"] = tuple(w and tuple(w) for w in notes["channel_windows"])


def as_history(value: Any) -> tuple[Record, ...]:
    return (
        tuple(item for item in value if isinstance(item, dict)) if isinstance(value, list) else ()
    )


def from_json(text: str | None) -> Any:
    try:
        return json.loads(text or "")
    except ValueError:
        return None
