"""Remove the noise floor of a magnitude image. docs/method.md has the equations."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from .._core.regions import Region, Shape
from .._framework.operation import Operation
from .._framework.roles import arranged, lengths_of, roles_of
from .._framework.streams import Excerpt
from .._noise.model import factors_at
from .._simd.tile import Scratch, Tile
from .memory import taking_more
from .recipe import Recipe
from .tiles import NOISE_MAP

Array = np.ndarray
_BYTES_FOR_A_PLANE = 7 * 8
#: The true signals for which the tables hold, in deviations. Beyond them, all is as at the last.
_SIGNALS = np.sinh(np.linspace(0, 6, 1024))
_HALF = _SIGNALS**2 / 2
#: The mean and the variance of the magnitude of each: equation 11.
_MEANS = np.sqrt(np.pi / 2) * (
    (1 + _HALF) * special.i0e(_HALF / 2) + _HALF * special.i1e(_HALF / 2)
)
_VARIANCES = 2 + _SIGNALS**2 - _MEANS**2


def removing_the_floor(operation: Operation) -> Operation:
    kernel: Any = _frames_without_floor if operation.stream else _without_floor
    return dataclasses.replace(
        taking_more(operation, 0, _BYTES_FOR_A_PLANE),
        kernel=functools.partial(kernel, operation.kernel),
        may_leave_range=True,  # So the kernel writes floats, and the result is rounded once.
    )


def sigma_of(brightness: Array, variance: Array) -> float:
    """Give the deviation of the real and the imaginary part, from the magnitude's curve."""
    if (variance == variance[0]).all():
        return float(np.sqrt(variance[0]))
    known = (variance > 0) & (brightness > 0)
    deviations = np.sqrt(variance[known])
    shares = np.interp(brightness[known] / deviations, _MEANS / np.sqrt(_VARIANCES), _VARIANCES)
    return float(np.median(deviations / np.sqrt(shares))) if known.any() else 0.0


def true_signal(means: Array, sigma: Array) -> Array:
    """Give the signal whose magnitude has this mean: equation 12. Below the floor it is 0."""
    with np.errstate(all="ignore"):
        ratios = np.maximum(means / sigma, _MEANS[0])
        lost = np.interp(ratios, _MEANS, 2 - _VARIANCES) / ratios**2
        signal = np.maximum(means, 0) * np.sqrt(np.maximum(1 - lost, 0))
    return np.where((sigma > 0) & np.isfinite(means), signal, means)


def _without_floor(kernel: Callable[..., None], tile: Tile, out: Array) -> None:
    kernel(tile, out)
    layout, shape = tile.layout, tile.image_shape
    results = arranged(out.reshape(tile.channels, layout.images, *layout.shape), shape)
    if (stated := tile.beside.get(NOISE_MAP)) is not None:
        stated = arranged(layout.inner(stated, tile.channels), shape)
    places = [
        np.arange(count) + (0 if axis is None else tile.origin[axis])
        for axis, count in zip(roles_of(shape), results.shape[2:], strict=True)
    ]
    for image, vector in enumerate(tile.estimates["noise"]):
        own = None if stated is None else stated[:, image]
        _take_floor(results[:, image], vector, own, places, lengths_of(shape))


def _frames_without_floor(
    kernel: Callable[..., Iterator[Array]], excerpt: Excerpt, tile: Region, scratch: Scratch
) -> Iterator[Array]:
    places = [np.arange(part.start, part.stop) for part in tile[2:]]
    frames, _, depth, *plane = excerpt.border.shape
    for at, frame in enumerate(kernel(excerpt, tile, scratch), tile[0].start):
        stated = None
        if NOISE_MAP in excerpt.beside:
            (stated,) = excerpt.read_beside(NOISE_MAP, (slice(at, at + 1), *tile[1:]))
        if depth == 1:  # For planes, a model's map along the depth is that along time.
            places[0] = np.array([at])
        shape = (frames if depth == 1 else depth, *plane)
        _take_floor(frame, excerpt.estimates["noise"], stated, places, shape)
        yield frame


def _take_floor(
    results: Array, vector: Array, stated: Array | None, places: list[Array], shape: Shape
) -> None:
    """The arrays are (channel, depth, y, x), at those `places` of an image of that shape."""
    recipe, (slices, rows, columns) = Recipe.of(vector, len(results)), places
    for channel, planes in enumerate(results):
        sigma = sigma_of(recipe.brightness[channel], recipe.variance[channel])
        across = recipe.across(channel, rows, columns, (shape[1], shape[2]))
        for at, factor in enumerate(factors_at(recipe.depth_map[channel], slices, shape[0], 0)):
            if stated is None:
                planes[at] = true_signal(planes[at], sigma * np.sqrt(across * factor))
            else:
                planes[at] = true_signal(planes[at], np.nan_to_num(stated[channel, at], posinf=0))
