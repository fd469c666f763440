"""An image as users hold it: a Dask array with its metadata."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ._dask import ArrayPixels, lazy_array
from ._metadata.axes import channel_count, plain_series, with_axes
from ._model import Dataset, Series

if TYPE_CHECKING:
    import dask.array as da

_PUBLIC_METADATA = ("scale", "units", "origin", "channel_names", "channel_colors")


@dataclass(frozen=True, kw_only=True, eq=False)
class Image:
    """An image's pixels as a Dask array, with its axes, pixel size and channels.

    `open_image` makes one, and `write_image` takes one. To change the metadata, use
    `dataclasses.replace`.

    Attributes
    ----------
    data : dask.array.Array
        The pixels, in the file's order of axes.
    axes : str
        A letter for each axis: t, c, z, y, x, and s for the samples of a colour pixel. Any other
        letter is an axis of unknown meaning.
    scale, units, origin : tuple
        For each axis: the step, its unit (such as "micrometer") or None, and the position of the
        first pixel.
    channel_names, channel_colors : tuple
        Empty, or for each channel a name and an "RRGGBB" colour, either of which may be None. An
        image without the axis c has one channel.
    """

    data: da.Array
    axes: str
    scale: tuple[float, ...]
    units: tuple[str | None, ...]
    origin: tuple[float, ...]
    channel_names: tuple[str | None, ...] = ()
    channel_colors: tuple[str | None, ...] = ()
    #: The rest of what the file said, such as its colour model and history.
    _source: Dataset | None = field(default=None, repr=False)

    def with_data(self, data: Any) -> Image:
        """Return an image with this metadata and new pixels of the same shape."""
        import dask.array as da

        data = data if isinstance(data, da.Array) else da.from_array(np.asarray(data), name=False)
        if data.shape != self.data.shape:
            raise ValueError(f"data must have the shape {self.data.shape}, not {data.shape}")
        return dataclasses.replace(self, data=data)


def image_of(dataset: Dataset, series: Series) -> Image:
    return Image(
        data=lazy_array(series.pixels, series.axes),
        axes=series.axes,
        **{name: getattr(series, name) for name in _PUBLIC_METADATA},
        _source=dataclasses.replace(dataset, series=(series,)),
    )


def as_dataset(image: Any, axes: str | None = None) -> Dataset:
    """An `Image`, or a NumPy or Dask array, as writers take it."""
    if not isinstance(image, Image):
        series = plain_series(ArrayPixels(image), axes)
        if series.photometric == "rgb" and series.pixels.shape[series.axes.index("s")] == 4:
            series = dataclasses.replace(series, alpha=(3,))
        return Dataset(location="", format="array", description="array", series=(series,))
    pixels = ArrayPixels(image.data)
    source = image._source or as_dataset(image.data, image.axes)
    series = source.series[0]
    if _colour_shape(series.axes, series.pixels.shape) != _colour_shape(image.axes, pixels.shape):
        series = as_dataset(image.data, image.axes).series[0]
    pyramid = series.pyramid if series.pixels.shape == pixels.shape else ()
    metadata: dict[str, Any] = {name: tuple(getattr(image, name)) for name in _PUBLIC_METADATA}
    checked_axes = plain_series(pixels, image.axes).axes
    place = (pixels.shape, checked_axes, metadata["scale"], metadata["units"], metadata["origin"])
    if place != (series.pixels.shape, series.axes, series.scale, series.units, series.origin):
        metadata["affine"] = None
    if pixels.shape != source.series[0].pixels.shape or checked_axes != source.series[0].axes:
        # A gradient table counts volumes, and its directions follow the axes.
        lost = (*source.native_only, *(f"the {ending} file" for ending in source.sidecars))
        source = dataclasses.replace(source, sidecars={}, native_only=lost)
    series = dataclasses.replace(
        series, pixels=pixels, axes=checked_axes, pyramid=pyramid, **metadata
    )
    _check_metadata(series)
    series = series if axes is None else with_axes(series, axes, argument="axes")
    return dataclasses.replace(source, format="array", series=(series,), notices=(), native=None)


def _colour_shape(axes: str, shape: Sequence[int]) -> list[tuple[str, int]]:
    return sorted(pair for pair in zip(axes, shape, strict=False) if pair[0] in "cs")


def _check_metadata(series: Series) -> None:
    for name in ("scale", "units", "origin"):
        if len(getattr(series, name)) != len(series.axes):
            raise ValueError(f"{name} must have an entry for each of the axes {series.axes}")
    if not all(map(math.isfinite, series.scale + series.origin)):
        raise ValueError("scale and origin must be finite")
    count = channel_count(series)
    for name in ("channel_names", "channel_colors"):
        if len(getattr(series, name)) not in (0, count):
            raise ValueError(f"{name} must be empty, or have an entry for each of {count} channels")
    if not all(re.fullmatch("[0-9A-Fa-f]{6}", color) for color in series.channel_colors if color):
        raise ValueError(f"channel_colors must be like 'FF8000', not {series.channel_colors}")
