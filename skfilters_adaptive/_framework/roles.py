"""Which axes of an image are its depth, its rows and its columns."""

from __future__ import annotations

import numpy as np

from .._core.regions import Shape

#: An axis this short is the depth of a volume, wherever it lies.
_SHORT = 48


def roles_of(shape: Shape) -> list[int | None]:
    """Give the axes that are depth, y and x. None stands for one that the image lacks."""
    axes = [axis for axis, length in enumerate(shape) if length > 1]
    if len(axes) == 3 and min(shape) < _SHORT < shape[0]:
        axes.insert(0, axes.pop(shape.index(min(shape))))
    return [*[None] * (3 - len(axes)), *axes]


def by_role(shape: Shape, depth: int, plane: int, absent: int) -> Shape:
    """Give a number for each axis, by the part that it plays."""
    numbers = dict(zip(roles_of(shape), (depth, plane, plane), strict=True))
    return tuple(numbers.get(axis, absent) for axis in range(len(shape)))


def arranged(array: np.ndarray, shape: Shape) -> np.ndarray:
    """Show the last axes of an array, which are those of an image of `shape`, as depth, y and x."""
    first = array.ndim - len(shape)
    present = [first + axis for axis in roles_of(shape) if axis is not None]
    single = [axis for axis in range(first, array.ndim) if axis not in present]
    lengths = [1] * (3 - len(present)) + [array.shape[axis] for axis in present]
    return array.transpose(*range(first), *single, *present).reshape(*array.shape[:first], *lengths)


def lengths_of(shape: Shape) -> Shape:
    """Give the depth, the height and the width."""
    return tuple(1 if axis is None else shape[axis] for axis in roles_of(shape))
