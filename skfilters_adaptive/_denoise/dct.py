"""The orthonormal DCT-II of eight lanes, and its inverse. Equal values give exact zeros."""

from __future__ import annotations

import math
from typing import Any

from .._simd.jit import inline
from .._simd.lanes import load, multiply_add, store

_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))


@inline
def _dot(values: Any, a: float, b: float, c: float, d: float) -> Any:
    total = multiply_add(values[1], b, values[0] * a)
    return multiply_add(values[3], d, multiply_add(values[2], c, total))


@inline
def _odd_part(values: Any) -> Any:
    """This matrix is symmetric, so it serves both ways."""
    return (
        _dot(values, _C1, _C3, _C5, _C7),
        _dot(values, _C3, -_C7, -_C1, -_C5),
        _dot(values, _C5, -_C1, _C7, _C3),
        _dot(values, _C7, -_C5, _C3, -_C1),
    )


@inline
def _rotated(a: Any, b: Any) -> Any:
    return multiply_add(a, _C2, b * _C6), multiply_add(a, _C6, b * -_C2)


@inline
def forward(x: Any) -> Any:
    s0, s1, s2, s3 = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    k1, k3, k5, k7 = _odd_part((x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4]))
    k2, k6 = _rotated(s0 - s3, s1 - s2)
    outer, inner = s0 + s3, s1 + s2
    return (outer + inner) * _C4, k1, k2, k3, (outer - inner) * _C4, k5, k6, k7


@inline
def inverse(k: Any) -> Any:
    outer, inner = (k[0] + k[4]) * _C4, (k[0] - k[4]) * _C4
    first, second = _rotated(k[2], k[6])
    s0, s1, s2, s3 = outer + first, inner + second, inner - second, outer - first
    d0, d1, d2, d3 = _odd_part((k[1], k[3], k[5], k[7]))
    return s0 + d0, s1 + d1, s2 + d2, s3 + d3, s3 - d3, s2 - d2, s1 - d1, s0 - d0


@inline
def load_four(array: Any, at: int, step: int) -> Any:
    return (
        load(array, at),
        load(array, at + step),
        load(array, at + 2 * step),
        load(array, at + 3 * step),
    )


@inline
def load_eight(array: Any, at: int, step: int) -> Any:
    return load_four(array, at, step) + load_four(array, at + 4 * step, step)


@inline
def store_eight(array: Any, at: int, step: int, values: Any) -> None:
    for index in range(8):
        store(array, at + index * step, values[index])
