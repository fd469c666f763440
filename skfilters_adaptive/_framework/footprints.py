"""A window given either by its size or as a footprint."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.regions import Shape
from .call import Call

FOOTPRINT_DOC = """\
footprint : array_like of bool, optional
    A window of any shape, in place of `size`. Its centre is at half its shape, rounded down."""


def window_of(call: Call, size: Any, footprint: Any) -> np.ndarray:
    if footprint is not None:
        return call.footprint(footprint)
    return np.ones([2 * reach + 1 for reach in call.reach_of(size)], bool)


def reach_of(footprint: np.ndarray) -> Shape:
    return tuple(width // 2 for width in footprint.shape)


def resolved_size(window: np.ndarray, footprint: Any) -> dict[str, Any]:
    return {"size": list(window.shape) if footprint is None else None}
