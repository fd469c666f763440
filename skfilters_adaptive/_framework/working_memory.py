"""How much memory a thread needs to filter a region, beside the region's own pixels."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

from .._core.regions import Shape
from . import tiles
from .passes import BYTES_TO_CONVERT, fused_passes
from .plan import Plan

#: For a tile with holes: which pixels are valid, and which are not.
_BYTES_FOR_HOLES = 2
#: Shorter tiles would be nearly all halo, and so save little.
_SHORTEST_TILE = 64


def working_bytes(plan: Plan, shape: Shape) -> int:
    """Bound what the largest tile of a region of this shape takes, if its halo decides its size.

    Other tiles are cut to fit the processor's cache, and take a few megabytes.
    """
    operation, halo = plan.operation, _halo(plan)
    channels = plan.frame.arrange(plan.frame.shape, 1)[0]
    if operation.stream and operation.working_bytes:
        lengths, most = (shape[a] for a in plan.frame.axes), operation.least_tile
        tile = tuple(map(min, lengths, tiles.least_lengths(halo, most)))
        return operation.working_bytes(channels, 1, tile)
    images, tile = tiles.largest(plan.frame.arrange(shape, 1)[1:], halo, operation.least_tile)
    results = channels * images * math.prod(tile)
    padded = channels * images * math.prod(n + 2 * h for n, h in zip(tile, halo, strict=True))
    size = operation.tile_dtype(plan.image_dtype).itemsize
    for_padded = size + 8 * len(operation.beside)
    for_results = BYTES_TO_CONVERT * (
        operation.kernel_dtype(plan.image_dtype, plan.dtype) != plan.dtype
    )
    if plan.mask or plan.nodata:
        for_padded += _BYTES_FOR_HOLES + max(size, 4)
        for_results += 8
    own = padded * operation.scratch_bytes
    if operation.working_bytes is not None:
        own = operation.working_bytes(channels, images, tile)
    return own + padded * for_padded + results * for_results


def with_smaller_tiles(plan: Plan) -> Iterator[Plan]:
    """Give the plan, and then ones that take less memory and more time for the same result."""
    least = list(tiles.least_lengths(_halo(plan), plan.operation.least_tile))
    yield plan
    while max(least) >= 2 * _SHORTEST_TILE:
        least[least.index(max(least))] //= 2
        operation = dataclasses.replace(plan.operation, least_tile=tuple(least))
        yield dataclasses.replace(plan, operation=operation)


def _halo(plan: Plan) -> Shape:
    reach = plan.operation.reach
    return tuple(r * min(plan.operation.iterations, fused_passes(reach)) for r in reach)
