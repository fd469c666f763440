"""What `denoise` may do before and after it shrinks the noise, all in the same pass."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._core import checks
from .._framework.call import Call
from .._framework.operation import Operation
from .grey import keeping_grey, may_be_colour
from .hot_pixels import pointing_out_hot_pixels, removing_hot_pixels
from .survey import channel_count


def extended(
    operation: Operation,
    call: Call,
    roles: Sequence[int | None],
    *,
    hot_pixels: Any,
    rician: Any,
    grey: bool,
) -> Operation:
    """`roles` ends with the filtered axes that are y and x."""
    if checks.flag(rician, "rician"):
        from .rician import removing_the_floor  # SciPy's special functions are slow to import.

        operation = removing_the_floor(operation)
    if checks.flag(hot_pixels, "hot_pixels") and call.ndim < 2:
        raise ValueError("hot_pixels looks for them in planes, so it needs two or three axes")
    *_, y, x = roles
    if y is not None and x is not None:
        if hot_pixels:
            together = channel_count(call) if operation.joint_channels else 1
            operation = removing_hot_pixels(operation, (y, x), together, call.dtype)
        else:
            operation = pointing_out_hot_pixels(operation, (y, x), call.dtype)
    return keeping_grey(operation, call) if grey and may_be_colour(call) else operation
