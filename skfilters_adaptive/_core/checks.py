"""Checks of single arguments. Each error names the argument."""

from __future__ import annotations

import math
import numbers
import os
import sys
import typing
import warnings
from typing import Any

import numpy as np

LARGEST_WINDOW = 1001
MOST_ITERATIONS = 10_000
_PACKAGE = os.path.dirname(os.path.dirname(__file__))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE + os.sep):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def integer(value: Any, name: str, low: float, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not low <= int(value) <= high:
        span = f"at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be {span}, not {value}")
    return int(value)


def number(
    value: Any, name: str, *, at_least: float = -math.inf, above: float = -math.inf
) -> float:
    """Give a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    if float(value) < at_least or float(value) <= above:
        span = f"at least {at_least:g}" if at_least > above else f"above {above:g}"
        raise ValueError(f"{name} must be {span}, not {value}")
    return float(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: Any, name: str, options: Any) -> Any:
    """Check `value` against a `Literal` of strings."""
    allowed = typing.get_args(options)
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def iterations(value: Any) -> int:
    return integer(value, "iterations", 1, MOST_ITERATIONS)


def within_largest_window(reach: tuple[int, ...], names: str) -> None:
    if 2 * max(reach) + 1 > LARGEST_WINDOW:
        raise ValueError(f"{names} give a window wider than the limit, {LARGEST_WINDOW} pixels")


def odd_size(value: Any, name: str, low: int = 1) -> int:
    size = integer(value, name, low, LARGEST_WINDOW)
    if size % 2 == 0:
        warn(f"{name} must be odd, so {size} is raised to {size + 1}")
    return size | 1
