"""Second images, such as a guide or a mask, that are given as files."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.regions import Region, Shape, shape_of
from .._framework.second_images import MASK
from .._settings import SECOND_IMAGES
from ..io._interface import Dataset, Pixels, Series, open_dataset
from ._series import Colour, channel_letter, filtered_axes

_BROADCAST = (MASK, "noise_map")


def open_second_images(
    dataset: Dataset,
    parameters: Mapping[str, Any],
    axes: str | None = None,
    series: int | None = None,
    level: int = 0,
) -> tuple[list[dict[str, Any]], list[Dataset]]:
    """The filter's arguments for each series, with pixels in place of paths, and the files opened.

    `series` and `level` are those with which `dataset` was opened.
    """
    arguments = [dict(parameters) for _ in dataset.series]
    files = []
    for name in SECOND_IMAGES:
        if not isinstance(path := parameters.get(name), str | os.PathLike):
            continue
        file = open_dataset(path)
        if level and file.series[0].pyramid:
            file = open_dataset(path, level=level)
        files.append(file)
        for image, own, given in zip(
            dataset.series, _paired(name, file, len(dataset.series), series), arguments, strict=True
        ):
            given[name] = _fitted(name, own, image, filtered_axes(image, axes))
    return arguments, files


def _paired(name: str, file: Dataset, count: int, chosen: int | None) -> tuple[Series, ...]:
    if len(file.series) == 1:
        return file.series * count
    if chosen is not None and chosen < len(file.series):
        return (file.series[chosen],)
    if len(file.series) != count:
        raise ValueError(
            f"{name} must hold one image, or one for each of the input, "
            f"but {file.location} holds {len(file.series)}"
        )
    return file.series


def _fitted(name: str, own: Series, image: Series, filtered: str) -> Pixels:
    """Only a mask and a noise map may have the image's channels."""
    channel = channel_letter(image, filtered)
    if name not in _BROADCAST:
        return _matched(name, own, image, filtered, channel)
    pixels = Colour.of(own) or own.pixels
    own = dataclasses.replace(own, pixels=_Valid(pixels) if name == MASK else pixels)
    image = dataclasses.replace(image, pixels=Colour.of(image) or image.pixels)
    has_channels = dict(zip(own.axes, own.pixels.shape, strict=True)).get(channel, 1) > 1
    is_alike = own.pixels.shape == image.pixels.shape
    return _matched(name, own, image, filtered, "" if has_channels or is_alike else channel)


def _matched(name: str, own: Series, image: Series, filtered: str, left_out: str) -> Pixels:
    """Match the axes by name, so that one plane can serve a whole stack."""
    letters = image.axes.replace(left_out, "")
    shape = tuple(image.pixels.shape[image.axes.index(letter)] for letter in letters)
    if own.pixels.shape == shape and (own.axes_assumed or image.axes_assumed):
        return own.pixels
    lengths = dict(zip(own.axes, own.pixels.shape, strict=True))
    wanted = dict(zip(letters, shape, strict=True))
    # A mask of one plane also holds for each plane of a volume.
    spanned = set(filtered) & set(image.plane) if name in _BROADCAST else set(filtered)
    needed = {*spanned, *(letter for letter in lengths if lengths[letter] > 1)}
    if all(lengths.get(letter, 1) == wanted.get(letter) for letter in needed):
        return _Spread(own.pixels, own.axes, letters, shape)
    if own.pixels.shape == shape:
        return own.pixels
    raise ValueError(
        f"{name} has the axes {own.axes} and the shape {own.pixels.shape}, but must fit the image"
        f"{' less its channels' * bool(left_out)}, which has {letters} and {shape}"
    )


@dataclass(frozen=True)
class _Valid:
    """A mask in a file, of any dtype. Many programs store them as floats."""

    pixels: Pixels
    dtype = np.dtype(bool)

    @property
    def shape(self) -> Shape:
        return self.pixels.shape

    @property
    def grid(self) -> Shape:
        return self.pixels.grid

    def __getitem__(self, region: Region, /) -> np.ndarray:
        values = self.pixels[region]
        return np.abs(values) > 0 if values.dtype.kind == "f" else values != 0


@dataclass(frozen=True)
class _Spread:
    """`pixels` with other `axes`: in that order, and repeated along those that it lacks."""

    pixels: Pixels
    own_axes: str
    axes: str
    shape: Shape

    @property
    def dtype(self) -> np.dtype:
        return self.pixels.dtype

    @property
    def grid(self) -> Shape:
        own = dict(zip(self.own_axes, self.pixels.grid, strict=True))
        return tuple(own.get(letter, 1) for letter in self.axes)

    def __getitem__(self, region: Region, /) -> np.ndarray:
        long = [a for a, length in zip(self.own_axes, self.pixels.shape, strict=True) if length > 1]
        asked = dict(zip(self.axes, region, strict=True))
        values = self.pixels[tuple(asked[a] if a in long else slice(0, 1) for a in self.own_axes)]
        values = values[tuple(slice(None) if a in long else 0 for a in self.own_axes)]
        values = np.transpose(values, [long.index(a) for a in self.axes if a in long])
        values = values[tuple(slice(None) if a in long else np.newaxis for a in self.axes)]
        return np.broadcast_to(values, shape_of(region))
