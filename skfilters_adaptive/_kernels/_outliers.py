"""Find the pixels that stand out by more than noise explains, and are too sharp for optics."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._simd.jit import inline, kernel, subroutine
from .._simd.lanes import bits, cast, is_finite, load, maximum, minimum, sqrt, store, where
from .._simd.tile import LANES, Tile, displacements
from ._sorting_networks import median_network, middle_pair

Array = np.ndarray
#: The limits are known at so many levels of brightness.
BANDS = 8
#: Light from a point lifts its neighbours above the rim of the 5×5 window. An outlier's height over
#: its neighbours is so many times that shoulder: a Gaussian with σ = 0.75 stays below the first.
_SHARPNESS, _SHARPNESS_OF_A_CLUSTER = 3, 10
#: Where the image is brighter than all bands, the height must also pass so many times the median
#: second difference around the pixel: about 6.5 standard deviations.
_TIMES_THE_LOCAL_NOISE = 4
_RIM = displacements(np.pad(np.zeros((3, 3), bool), 1, constant_values=True))
#: The middle pixel and the step of each run of three along the rim, and around the centre.
_ALONG_ROWS = [((y, x), (0, 1)) for y in (-2, 2) for x in (-1, 0, 1)]
_ALONG_ROWS += [((y, 0), (0, 1)) for y in (-1, 1)]
_RUNS = np.array([*_ALONG_ROWS, *np.flip(_ALONG_ROWS, axis=2)])
_SIXTEEN = len(_RIM)
_ONE_AFTER_ANOTHER = np.arange(_SIXTEEN) * LANES


def rank_neighbours(stack: Array) -> Array:
    """Give `_ranked_neighbours` of a stack of planes, on a first axis. The border is arbitrary."""
    pixels, ranked = np.append(stack, np.zeros(LANES)), np.empty((4, stack.size + LANES))
    _rank(pixels, stack.size, stack.shape[-1], ranked)
    return ranked[:, : stack.size].reshape(4, *stack.shape)


def mark_outliers(tile: Tile) -> Array:
    """Give a plane that is 1 at the outliers, but for the tile's two outermost pixels."""
    layout, estimates = tile.layout, tile.estimates
    if "noise_threshold" in estimates:
        tables = np.full((layout.images, 3, BANDS), np.inf)
        tables[:, 1:] = estimates["noise_threshold"][:, None, None]
    else:
        tables = estimates["outlier_limits"].reshape(-1, 3, BANDS)
    # For each band: where it ends, and the least limit up to there from the band before.
    least = tables[:, 1:].min(axis=1)
    least[:, 1:] = np.minimum(least[:, 1:], least[:, :-1])
    stairs = np.stack([tables[:, 0], least * (1 - 1e-6)], axis=2)
    if tile.pixels.dtype.kind != "f":
        stairs = stairs.clip(-(2.0**20), 2.0**20).astype(np.float32)
    marks = tile.plane(np.uint8)
    around = layout.offsets(_RIM), layout.offsets(_RUNS), median_network(_SIXTEEN)
    stacks = [tile.scratch.take(_SIXTEEN * LANES, np.float64) for _ in range(2)]
    down = int(layout.strides[0])
    _mark(tile.pixels, layout.image_size, down, tables, stairs, *around, *stacks, marks)
    return marks


@inline
def _ordered(a: Any, b: Any) -> Any:
    return minimum(a, b), maximum(a, b)


@inline
def _sorted_four(pixels: Array, at: int, first: int, second: int) -> Any:
    a, b = _ordered(load(pixels, at - first), load(pixels, at + first))
    c, d = _ordered(load(pixels, at - second), load(pixels, at + second))
    (a, c), (b, d) = _ordered(a, c), _ordered(b, d)
    b, c = _ordered(b, c)
    return a, b, c, d


@inline
def _ranked_neighbours(pixels: Array, at: int, down: int) -> Any:
    """Of the eight neighbours in ascending order: the 2nd, the two in the middle, and the 7th."""
    a, b = _sorted_four(pixels, at, 1, down), _sorted_four(pixels, at, down - 1, down + 1)
    return (
        minimum(maximum(a[0], b[0]), minimum(a[1], b[1])),
        maximum(
            maximum(minimum(a[0], b[3]), minimum(a[1], b[2])),
            maximum(minimum(a[2], b[1]), minimum(a[3], b[0])),
        ),
        minimum(
            minimum(maximum(a[0], b[3]), maximum(a[1], b[2])),
            minimum(maximum(a[2], b[1]), maximum(a[3], b[0])),
        ),
        maximum(minimum(a[3], b[3]), maximum(a[2], b[2])),
    )


@kernel
def _rank(pixels: Array, size: int, down: int, ranked: Array) -> None:
    for at in range(down + 1, size - down - 1, LANES):
        found = _ranked_neighbours(pixels, at, down)
        for k in range(4):
            store(ranked[k], at, found[k])


@inline
def _midway(low: Any, high: Any, like: Any) -> Any:
    return cast(low, like) * 0.5 + cast(high, like) * 0.5


@inline
def _limit(table: Array, level: Any, bright: Any) -> Any:
    """Interpolate the squares of the bands' limits, as the variance of photon noise is linear."""
    low = high = where(bright, cast(table[1, 0], level), table[2, 0])
    share = cast(0, level)
    for band in range(1, BANDS):
        start, stop = table[0, band - 1], table[0, band]
        if start < stop:
            inside = level > start
            low = where(inside, high, low)
            high = where(inside, where(bright, cast(table[1, band], level), table[2, band]), high)
            share = where(inside, minimum((level - start) / (stop - start), 1), share)
    unit = maximum(low, high)
    a, b = low / unit, high / unit
    return where(unit > 0, unit * sqrt(a * a + share * (b * b - a * a)), unit)


@subroutine
def _median_of_sixteen(values: Array, network: Array, stack: Array) -> Any:
    low, high = middle_pair(values, 0, _ONE_AFTER_ANOTHER, network, stack)
    return _midway(low, high, values)


@inline
def _are_outliers(
    pixels: Array, at: int, ranked: Any, table: Array, around: Any, values: Array, stack: Array
) -> Any:
    rim, runs, network = around
    pixel, level = cast(load(pixels, at), values), _midway(ranked[1], ranked[2], values)
    bright, height = pixel > level, abs(pixel - level)
    found = height > _limit(table, level, bright)
    if not bits(found):
        return found
    # A dark pixel is judged as the bright one of the negative.
    sign = where(bright, cast(1, values), -1)
    top = cast(-np.inf, values)
    for k in range(_SIXTEEN):
        value = cast(load(pixels, at + rim[k]), values)
        store(values, k * LANES, value)
        top = maximum(top, sign * value)
    shoulder = sign * (level - _median_of_sixteen(values, network, stack))
    # Two neighbours as bright make a line or an edge, unless the rim has nothing like them.
    peer = sign * cast(where(bright, ranked[3], ranked[0]), values)
    peer = where(height > _SHARPNESS_OF_A_CLUSTER * shoulder, minimum(peer, top), peer)
    found &= (height > _SHARPNESS * shoulder) & (2 * (sign * pixel - peer) > height)
    if not bits(found):
        return found
    for k in range(_SIXTEEN):
        middle, step = at + runs[k, 0], runs[k, 1]
        before, after = load(pixels, middle - step), load(pixels, middle + step)
        bend = abs(cast(load(pixels, middle), values) - _midway(before, after, values))
        store(values, k * LANES, 2 * bend)
        found &= is_finite(bend)
    unknown = level > table[0, BANDS - 1]
    if bits(found & unknown):
        local = _TIMES_THE_LOCAL_NOISE * _median_of_sixteen(values, network, stack)
        found &= ~unknown | (height > local)
    return found & is_finite(pixel)


@kernel
def _mark(
    pixels: Array,
    image_size: int,
    down: int,
    tables: Array,
    stairs: Array,
    rim: Array,
    runs: Array,
    network: Array,
    values: Array,
    stack: Array,
    marks: Array,
) -> None:
    for image in range(len(tables)):
        start, border = image * image_size, 2 * down + 2
        for at in range(start + border, start + image_size - border, LANES):
            ranked = _ranked_neighbours(pixels, at, down)
            level = _midway(ranked[1], ranked[2], stairs)
            # A quick test in narrow lanes, which most runs fail.
            least = cast(stairs[image, 0, 1], stairs)
            for band in range(1, BANDS):
                least = where(level > stairs[image, band - 1, 0], stairs[image, band, 1], least)
            found = abs(cast(load(pixels, at), stairs) - level) > least
            if bits(found):
                around = (rim, runs, network)
                found = _are_outliers(pixels, at, ranked, tables[image], around, values, stack)
            store(marks, at, found)
