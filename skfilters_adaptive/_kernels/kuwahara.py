"""Kuwahara, Nagao and Tomita-Tsuji: the mean of the box with the least variance."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any, Literal

import numpy as np

from .._core.regions import Shape
from .._simd.jit import subroutine
from .._simd.lanes import array_at, load, store, store_row
from .._simd.tile import LANES, Packing, Tile
from ._holes import bar_windows, barred_windows
from ._judging import Rules, judge, lowered
from ._moments import Boxes, box_moments, fits, mean_of, slab_kernel, slab_moments
from ._selection import Favourite, least, narrow, or_barred, or_pixel, rounds_for, select
from .kuwahara_3x3 import least_variance_3x3

Array = np.ndarray
Placement = Literal["corners", "centre and corners", "all"]
#: Beyond this many boxes along the first axis, sliding beats comparing them all.
_TALLEST_COMPARED = 4


def least_variance_box(tile: Tile, out: Array, *, placement: Placement, rules: Rules) -> None:
    widths = tuple(reach + 1 for reach in tile.layout.reach)
    if widths == (3, 3) and placement != "centre and corners" and rules.are_plain_for(tile):
        least_variance_3x3(tile, out, _barred(tile, widths), all_boxes=placement == "all")
        return
    if rules.are_plain_for(tile) and fits(tile.dtype, math.prod(widths)):
        _filter_by_slabs(tile, out, widths, placement)
    else:
        _filter_by_planes(tile, out, widths, placement, rules)


def _first_pixels(reach: Shape, placement: Placement) -> Array:
    """Where each box starts, counted from the window's first pixel, in the order of ties."""
    steps = [range(r + 1) if placement == "all" else sorted({0, r}) for r in reach]
    centre = [tuple(r // 2 for r in reach)] if placement == "centre and corners" else []
    return np.array([*centre, *itertools.product(*steps)])


def _filter_by_planes(
    tile: Tile, out: Array, widths: Shape, placement: Placement, rules: Rules
) -> None:
    layout, count = tile.layout, math.prod(widths)
    values, criterion = judge(tile, functools.partial(_exact_moments, tile, widths))
    bar = lowered(criterion, rules.threshold, count**2) if rules.threshold else None
    if criterion.dtype == object:
        criterion, bar = _ranks(criterion, bar)
    centre = -layout.offsets([reach // 2 for reach in layout.reach])
    separable = placement == "all" and not rules.average_ties
    starts = (
        np.zeros((1, len(widths)), int) if separable else _first_pixels(layout.reach, placement)
    )
    select(
        tile,
        out,
        values,
        criterion,
        layout.offsets(starts - layout.reach),
        count,
        rounds=rounds_for(widths, layout.strides.tolist()) if separable else None,
        average_ties=rules.average_ties,
        favourite=None if bar is None else Favourite(int(centre), bar),
        barred=_barred(tile, widths),
    )


def _barred(tile: Tile, widths: Shape) -> Array | None:
    return None if tile.holes is None else barred_windows(tile, np.ones(widths, bool))


def _exact_moments(tile: Tile, widths: Shape, pixels: Array, weight: int) -> tuple[Array, Array]:
    values, spreads = box_moments(tile, pixels, widths, weight)
    if fits(pixels.dtype, math.prod(widths), weight):
        return values, spreads
    # The spreads of such huge boxes may have wrapped around. An estimate in floats says how often.
    estimates = box_moments(tile, pixels.astype(np.float32), widths)[1]
    starts = [slice(n - width + 1) for n, width in zip(tile.layout.padded, widths, strict=True)]
    if tile.layout.view(estimates)[(slice(None), slice(None), *starts)].max() * weight < 2.0**62:
        return values, spreads
    with np.errstate(all="ignore"):
        turns = np.rint((estimates - spreads) / 2.0**64).astype(np.int64)
    return values, spreads.astype(object) + turns.astype(object) * 2**64


def _ranks(criterion: Array, bar: Array | None) -> tuple[Array, Array | None]:
    """Replace Python integers by int64 that compare the same way."""
    both = criterion if bar is None else np.concatenate([criterion, bar])
    ranks = np.unique(both, return_inverse=True)[1]
    return ranks[: len(criterion)], None if bar is None else ranks[len(criterion) :]


@functools.lru_cache(maxsize=64)
def _slab_plan(layout: Packing, placement: Placement) -> tuple[Array, ...]:
    """Give a slab's result rows, its rounds of narrowing, and each candidate's slab and offset."""
    flat = len(layout.reach) == 1
    reach = (0, *layout.reach) if flat else layout.reach
    strides = layout.strides if flat else layout.strides[1:]
    narrowed = [r + 1 if placement == "all" else 1 for r in reach[1:]]
    kept = (reach[0], *[0] * len(narrowed)) if placement == "all" else reach
    starts = _first_pixels(kept, placement)
    rows = layout.rows[: math.prod(layout.shape[1:-1])] - layout.rows[0]
    rounds = rounds_for(narrowed, strides.tolist())
    return rows, rounds, starts[:, 0].copy(), starts[:, 1:] @ strides


def _filter_by_slabs(tile: Tile, out: Array, widths: Shape, placement: Placement) -> None:
    """Keep only the last few slabs of moments, in a ring that stays in the processor's cache."""
    slabs = tile.slabs()
    boxes = Boxes(tile, slabs, widths)
    height = int(boxes.widths[0])
    slides = placement == "all" and height > _TALLEST_COMPARED
    ring = [tile.scratch.take((height + slides) * boxes.slab, dtype) for dtype in boxes.dtypes]
    plan = _slab_plan(tile.layout, placement)
    _stream(
        *boxes.arguments,
        slabs.rows(),
        boxes.slabs,
        boxes.count,
        *ring,
        *plan,
        slides,
        np.empty(2 if slides else len(plan[-1]), np.int64),
        _barred(tile, widths),
        out,
    )


@subroutine
def _keep_better(ring: Any, first: int, second: int, target: int) -> None:
    values, spreads, size = ring
    for x in range(0, size, LANES):
        value, spread = least(values, spreads, x, (first * size, second * size))
        store(values, target * size + x, value)
        store(spreads, target * size + x, spread)


@subroutine
def _slide(ring: Any, slot: int, height: int) -> None:
    """Take in a new slab, at a cost that does not depend on the height (van Herk, 1992).

    One more slot holds the best of this turn of the ring so far, and each later slot the best from
    there to the end of the last turn. So that slot and the one after `slot` cover all the boxes.
    """
    _keep_better(ring, height if slot else slot, slot, height)
    if slot == height - 1:
        for earlier in range(height - 2, -1, -1):
            _keep_better(ring, earlier, earlier + 1, earlier)


@slab_kernel
def _stream(
    like: Array,
    slabs: Any,
    widths: Array,
    strides: Array,
    sums: Array,
    squares: Array,
    anchors: Array,
    rows: Array,
    slabs_per_image: int,
    count: int,
    values: Array,
    spreads: Array,
    slab_rows: Array,
    rounds: Array,
    candidate_slabs: Array,
    candidate_offsets: Array,
    slides: bool,
    offsets: Array,
    barred: Array | None,
    out: Array,
) -> None:
    boxes, ring, slab_size = (widths, strides, sums, squares, anchors), widths[0], strides[0]
    first = row = 0
    while row < len(rows):
        for slab in range(slabs_per_image):
            slot = slab % ring * slab_size
            slab_moments(like, slabs, first + slab, slab == 0, boxes, values, spreads, slot)
            bar_windows(spreads, slot, barred, (first + slab) * slab_size, slab_size)
            narrow(values, spreads, slot, slab_size, rounds)
            if slides:
                _slide((values, spreads, slab_size), slab % ring, ring)
            if slab < ring - 1:
                continue
            for k in range(len(offsets)):
                held = (slab + 1 + candidate_slabs[k]) % ring * slab_size
                offsets[k] = held + candidate_offsets[k]
            if slides:
                offsets[1] = ring * slab_size
            for start in slab_rows:
                for x in range(0, out.shape[1], LANES):
                    value, best = least(values, spreads, start + x, offsets)
                    pixel = load(array_at(rows, row, like), x)
                    mean = mean_of(value, count)
                    if barred is not None:
                        mean = or_barred(mean, best, pixel)
                    store_row(out, row, x, or_pixel(mean, value, best, pixel))
                row += 1
        first += slabs_per_image + ring - 1
