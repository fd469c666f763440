"""Keep the grey pixels of a colour image grey, as where a Doppler map lies on an echo image."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from .._core.regions import Region, Shape
from .._framework.call import Call
from .._framework.operation import Operation, Survey
from .._framework.streams import Excerpt
from .._simd.tile import Scratch, Tile, layout_of
from .extras import surveying_too

Array = np.ndarray
_HAS_GREY = "has_grey"
#: Fewer steps from one grey to another than this may be chance.
_FEWEST_STEPS = 32


def may_be_colour(call: Call) -> bool:
    """Other channels are left apart, since together they make every block that much larger."""
    axis = call.channel_axis
    if axis is None or call.shape[axis] not in (3, 4):
        return False
    return axis == len(call.shape) - 1 or call.dtype == np.uint8


def keeping_grey(operation: Operation, call: Call) -> Operation:
    if not operation.joint_channels:
        operation = _with_all_channels(operation, call)
    keep: Any = _keep_frames_grey if operation.stream else _keep_grey
    kernel = functools.partial(keep, operation.kernel)
    operation = dataclasses.replace(operation, kernel=kernel, revision=operation.revision + 1)
    return surveying_too(operation, _HAS_GREY, 1, _look)


def _is_grey(channels: Array) -> Array:
    return (channels[0] == channels[1]) & (channels[1] == channels[2])


def _look(patches: list[Array]) -> tuple[list[Array], Array]:
    """Channels with noise of their own are equal only by chance, as where no photon came.

    In a grey picture, most steps from a grey pixel to a neighbour lead to another grey.
    """
    stack = np.stack(patches, 1)[:3]
    stack = np.moveaxis(stack, np.argmax(stack.shape[2:]) + 2, -1)
    grey = _is_grey(stack)
    steps = grey[..., :-1] & (stack[..., :-1] != stack[..., 1:]).any(axis=0)
    steps &= np.isfinite(stack[..., 1:]).all(axis=0)
    to_grey = np.count_nonzero(steps & grey[..., 1:])
    return patches, np.array([to_grey >= max(np.count_nonzero(steps) / 2, _FEWEST_STEPS)], float)


def _keep_grey(kernel: Callable[..., None], tile: Tile, out: Array) -> None:
    kernel(tile, out)
    layout = tile.layout
    given = layout.inner(tile.pixels, tile.channels)
    results = out.reshape(tile.channels, layout.images, *layout.shape)
    for image in np.flatnonzero(tile.estimates[_HAS_GREY]):
        _make_grey(results[:, image], given[:, image])


def _keep_frames_grey(
    kernel: Callable[..., Iterator[Array]], excerpt: Excerpt, tile: Region, scratch: Scratch
) -> Iterator[Array]:
    for at, frame in enumerate(kernel(excerpt, tile, scratch), tile[0].start):
        if excerpt.estimates[_HAS_GREY]:
            _make_grey(frame, excerpt.read((slice(at, at + 1), *tile[1:]))[0])
        yield frame


def _make_grey(results: Array, given: Array) -> None:
    red, green, blue = colours = results[:3]
    # Unlike a mean, the median is the same whether it is taken before or after rounding.
    median = np.maximum(np.minimum(red, green), np.minimum(np.maximum(red, green), blue))
    np.copyto(colours, median, where=_is_grey(given))


def _with_all_channels(operation: Operation, call: Call) -> Operation:
    """Give the kernel all channels at once, though it treats each as an image of its own."""
    assert call.channel_axis is not None
    count = call.shape[call.channel_axis]
    # Where the channels were among the independent axes.
    place = sum(axis not in call.axes for axis in range(call.channel_axis))
    surveys = []
    for survey in operation.statistics:
        assert isinstance(survey, Survey)
        runs = survey.runs
        surveys.append(
            dataclasses.replace(
                survey,
                length=count * survey.length,
                conclude=functools.partial(_of_each_channel, survey.conclude),
                alert=functools.partial(_alert, survey, count),
                runs=runs and dataclasses.replace(runs, axis=runs.axis - (runs.axis > place)),
            )
        )
    apart: Any = _as_movies if operation.stream else _as_images
    return dataclasses.replace(
        operation,
        joint_channels=True,
        statistics=tuple(surveys),
        kernel=functools.partial(apart, operation.kernel),
        working_bytes=functools.partial(_bytes_as_images, operation.working_bytes),
        describe=functools.partial(_describe, operation.describe, count, place),
    )


def _of_each_channel(conclude: Any, patches: list[Array]) -> Array:
    each = [conclude([patch[at : at + 1] for patch in patches]) for at in range(len(patches[0]))]
    return np.concatenate(each, axis=-1)


def _by_channel(vectors: Array, count: int, place: int) -> Array:
    return np.moveaxis(vectors.reshape(*vectors.shape[:-1], count, -1), -2, place)


def _alert(survey: Survey, count: int, vectors: Array) -> None:
    survey.alert(_by_channel(vectors, count, 0))


def _describe(describe: Any, count: int, place: int, estimates: Mapping[str, Array]) -> Any:
    return describe(
        {n: _by_channel(v, count, place) for n, v in estimates.items() if n != _HAS_GREY}
    )


def _bytes_as_images(working_bytes: Any, channels: int, images: int, tile: Shape) -> int:
    return working_bytes(1, channels * images, tile)


def _as_movies(
    kernel: Callable[..., Iterator[Array]], excerpt: Excerpt, tile: Region, _: Scratch
) -> Iterator[Array]:
    """For a stream whose second axis is the channels."""
    count, movies = excerpt.border.shape[1], []
    for channel in range(count):
        estimates = {
            name: _by_channel(vectors, count, 0)[channel]
            for name, vectors in excerpt.estimates.items()
            if name != _HAS_GREY
        }
        own = excerpt.only(1, channel).but(estimates=estimates)
        movies.append(kernel(own, (tile[0], slice(0, 1), *tile[2:]), Scratch()))
    return map(np.concatenate, zip(*movies, strict=True))


def _as_images(kernel: Callable[..., None], tile: Tile, out: Array) -> None:
    layout, images = tile.layout, tile.channels * tile.layout.images
    estimates = {
        name: _by_channel(vectors, tile.channels, 0).reshape(images, -1)
        for name, vectors in tile.estimates.items()
        if name != _HAS_GREY
    }
    apart = layout_of(images, layout.shape, layout.reach)
    kernel(tile.but(layout=apart, channels=1, estimates=estimates), out)
