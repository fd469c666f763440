"""Give a stack the place in the scanner that its slices state."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._metadata.units import convert_length
from .._model import Series

Affine = tuple[tuple[float, ...], ...]

#: Of a voxel's size.
_SAME_PLACE = 0.02


def placed(
    stack: Series, counted: int, affines: Sequence[Affine | None]
) -> tuple[Series, list[str]]:
    """With notices. `affines` are those of the files, which fill the first `counted` axes."""
    if not any(affines):
        return stack, []
    unplaced = dataclasses.replace(stack, affine=None)
    if not all(affines):
        return unplaced, ["Only some slices state their place, so the stack has none."]
    matrices = np.array(affines).reshape(*stack.pixels.shape[:counted], 4, 4)
    first = np.array(affines[0])
    tolerance = _SAME_PLACE * np.linalg.norm(first[:3, :2], axis=0).min()
    if "z" not in stack.axes[:counted]:
        is_still = np.allclose(matrices, first, 0, tolerance)
        return stack, ["The files lie in different places, and all get that of the first."][
            is_still:
        ]
    axis = stack.axes.index("z")
    corners = np.moveaxis(matrices[..., :3, 3], axis, -2)
    count, notices = corners.shape[-2], []
    advance = (corners.reshape(-1, count, 3)[0, -1] - first[:3, 3]) / max(count - 1, 1)
    normal = np.cross(first[:3, 0], first[:3, 1])
    step = abs(advance @ normal) / np.linalg.norm(normal)
    if not np.allclose(matrices[..., :2], first[:, :2], 0, tolerance / 10):
        return unplaced, [
            "The slices differ in direction or pixel size, so the stack has no place."
        ]
    if step < tolerance:
        advance, step = first[:3, 2], np.linalg.norm(first[:3, 2])
        notices.append(
            "All slices state one place. They are taken to follow each other from there."
        )
    elif not np.allclose(corners, first[:3, 3] + np.outer(range(count), advance), 0, tolerance):
        notices.append(f"The slices are unevenly spaced. The step along z is the mean, {step:.3g}.")
    if not step:
        return unplaced, notices
    first[:3, 2] = advance
    unit = stack.units[stack.axes.index("x")] if "x" in stack.axes else None
    factor = (unit and convert_length(1, "millimeter", unit)) or 1
    start = first[:3, 3] @ advance / np.linalg.norm(advance)

    def with_z(values: tuple, value: object) -> tuple:
        return (*values[:axis], value, *values[axis + 1 :])

    return dataclasses.replace(
        stack,
        affine=tuple(map(tuple, first.tolist())),
        scale=with_z(stack.scale, float(f"{step * factor:.6g}")),
        units=with_z(stack.units, unit),
        origin=with_z(stack.origin, float(start * factor)),
    ), notices
