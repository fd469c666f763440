"""Products of matrices in a fixed order, which BLAS does not promise."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._simd.jit import inline, narrow_kernel
from ..._simd.lanes import cast, multiply_add, store
from ..._simd.tile import LANES
from ..dct import load_four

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


@inline
def _plus(totals: Any, runs: Any, weight: float) -> Any:
    return (
        multiply_add(runs[0], weight, totals[0]),
        multiply_add(runs[1], weight, totals[1]),
        multiply_add(runs[2], weight, totals[2]),
        multiply_add(runs[3], weight, totals[3]),
    )


@narrow_kernel("rows")
def _multiply(weights: Array, rows: Array, columns: int, result: Array) -> None:
    """Two sums share each load. Of an odd number, the last is made twice."""
    matrices, sums, terms = weights.shape
    for matrix in range(matrices):
        for run in range(0, columns, 4 * LANES):
            x = min(run, columns - 4 * LANES)
            for one in range(0, sums, 2):
                other = min(one + 1, sums - 1)
                these, those = weights[matrix, one], weights[matrix, other]
                early = late = cast(0, rows), cast(0, rows), cast(0, rows), cast(0, rows)
                for term in range(terms):
                    runs = load_four(rows, (matrix * terms + term) * columns + x, LANES)
                    early, late = _plus(early, runs, these[term]), _plus(late, runs, those[term])
                for at in range(4):
                    store(result, (matrix * sums + one) * columns + x + at * LANES, early[at])
                    store(result, (matrix * sums + other) * columns + x + at * LANES, late[at])
