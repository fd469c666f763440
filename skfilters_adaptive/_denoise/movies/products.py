"""Products of matrices in a fixed order, which BLAS does not promise."""

from __future__ import annotations

import math

import numpy as np

from ..._simd.jit import narrow_kernel
from ..._simd.lanes import cast, load, multiply_add, store
from ..._simd.tile import LANES

Array = np.ndarray
_RUN = 4 * LANES


def product(weights: Array, rows: Array) -> Array:
    """Give ``weights @ rows`` for stacks of as many matrices, in the dtype of `rows`."""
    columns = rows.shape[-1]
    if columns < _RUN:
        wide = np.zeros((*rows.shape[:-1], _RUN), rows.dtype)
        wide[..., :columns] = rows
        return product(weights, wide)[..., :columns]
    result = np.empty((*weights.shape[:-1], columns), rows.dtype)
    stack = math.prod(weights.shape[:-2])
    _multiply(
        np.array(weights, rows.dtype, order="C").reshape(stack, *weights.shape[-2:]),
        np.require(rows, requirements=["C", "W"]).reshape(-1),
        columns,
        result.reshape(-1),
    )
    return result


def mixed(weights: Array, arrays: Array) -> Array:
    """Give a weighted sum of the arrays for each row of `weights`."""
    rows = arrays.reshape(len(arrays), -1)
    return product(weights, rows).reshape(len(weights), *arrays.shape[1:])


@narrow_kernel("rows", 8)
def _multiply(weights: Array, rows: Array, columns: int, result: Array) -> None:
    matrices, sums, terms = weights.shape
    for matrix in range(matrices):
        for run in range(0, columns, 4 * LANES):
            x = min(run, columns - 4 * LANES)
            for number in range(sums):
                a, b, c, d = cast(0, rows), cast(0, rows), cast(0, rows), cast(0, rows)
                for term in range(terms):
                    at, weight = (
                        (matrix * terms + term) * columns + x,
                        weights[matrix, number, term],
                    )
                    a = multiply_add(load(rows, at), weight, a)
                    b = multiply_add(load(rows, at + LANES), weight, b)
                    c = multiply_add(load(rows, at + 2 * LANES), weight, c)
                    d = multiply_add(load(rows, at + 3 * LANES), weight, d)
                at = (matrix * sums + number) * columns + x
                store(result, at, a)
                store(result, at + LANES, b)
                store(result, at + 2 * LANES, c)
                store(result, at + 3 * LANES, d)
