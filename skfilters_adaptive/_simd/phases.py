"""Move between neighbouring pixels and every second one, in lanes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from .jit import intrinsic


def _shuffling(run: Any, picks: list[int]) -> tuple[Any, Callable[..., Any]]:
    pair, half = types.UniTuple(run, 2), len(picks) // 2

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        indices = ir.VectorType(ir.IntType(32), half)
        halves = [builder.shuffle_vector(*values, indices(p)) for p in (picks[:half], picks[half:])]
        return context.make_tuple(builder, pair, halves)

    return pair(run, run), generate


@intrinsic
def even_and_odd(count: int, run: Any, following: Any) -> Any:
    return _shuffling(run, [*range(0, 2 * count, 2), *range(1, 2 * count, 2)])


@intrinsic
def interleaved(count: int, even: Any, odd: Any) -> Any:
    """The reverse of `even_and_odd`."""
    return _shuffling(even, [place // 2 + place % 2 * count for place in range(2 * count)])
