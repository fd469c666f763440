"""Open in napari, lazily, whatever `open_image` opens. Nothing here needs Qt."""

from __future__ import annotations

import functools
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..io._interface import (
    LOG,
    SYMBOLS,
    Dataset,
    ImageFileError,
    Series,
    channels_of,
    input_format,
    lazy_array,
    locate,
    open_dataset,
    stem_of,
)
from . import plates
from .origin import ORIGIN, Origin

Layer = tuple[Any, dict[str, Any], str]

#: napari takes about a tenth of a second for each layer, and a file may have thousands of images.
_MOST_LAYERS = 64
#: More channels than this, such as the bands of a spectrum, get a slider in place of layers.
_MOST_CHANNELS = 16
#: For channels that the file gives no colour.
_COLORS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


def find_reader(path: str | Sequence[str]) -> Callable[[Any], list[Layer]] | None:
    """napari passes a list for files that are to be stacked, which other readers do."""
    if not isinstance(path, str):
        return None
    try:
        input_format(locate(path))
    except ImageFileError:
        return None
    return read_layers


def read_layers(path: str) -> list[Layer]:
    """A layer for each channel of each image. Only the first is visible, unless it is a plate."""
    dataset = open_dataset(path)
    for notice in dataset.notices:
        LOG.warning(notice)
    if plates.is_plate(dataset):
        return _plate_layers(dataset)
    layers: list[Layer] = []
    for index, series in enumerate(dataset.series):
        if len(layers) >= _MOST_LAYERS:
            _tell(f"Showing {index} of {len(dataset.series)} images. open_image opens any other.")
            break
        lower = (
            open_dataset(path, series=index, level=level).series[0]
            for level in range(1, len(series.pyramid) + 1)
        )
        name = stem_of(dataset.location)
        if len(dataset.series) > 1:
            name = f"{name} {series.name or index}"
        layers += [
            (data, {**settings, "visible": index == 0}, "image")
            for data, settings in _layers_of(dataset, [series, *lower], name)
        ]
    return layers


def _plate_layers(dataset: Dataset) -> list[Layer]:
    levels, name = plates.plate_levels(dataset), stem_of(dataset.location)
    images = [(data, settings, "image") for data, settings in _layers_of(dataset, levels, name)]
    for data, settings, _ in images:
        # napari's own choice would count the gaps between the wells as black.
        if "contrast_limits" not in settings and not settings["rgb"]:
            *others, rows, columns = settings["metadata"][ORIGIN].places[-1][0]
            lowest = data[-1] if settings["multiscale"] else data
            plane = lowest[*((p.start + p.stop) // 2 for p in others), rows, columns].compute()
            values = plane[np.isfinite(plane)]
            if values.size and values.min() < values.max():
                settings["contrast_limits"] = float(values.min()), float(values.max())
    corners = plates.well_corners(dataset, levels[0])
    labels = {
        "name": f"{name} wells",
        "size": 0,
        "text": {"string": list(corners), "anchor": "upper_left", "color": "yellow", "size": 9},
        **{key: images[0][1][key][-2:] for key in ("scale", "units", "axis_labels")},
    }
    return [*images, (list(corners.values()), labels, "points")]


def _tell(text: str) -> None:
    from napari.utils.notifications import show_info

    show_info(text)


def _layers_of(
    dataset: Dataset, levels: Sequence[Series], name: str
) -> Iterator[tuple[Any, dict[str, Any]]]:
    series = levels[0]
    lengths = dict(zip(series.axes, series.pixels.shape, strict=True))
    is_rgb = series.photometric == "rgb" and lengths.get("s") in (3, 4)
    channels = channels_of(series)
    split = "c" if "c" in lengths and len(channels) <= _MOST_CHANNELS else ""
    # napari shows the last two axes, or three, and takes colour from after those.
    last = [letter for letter in dict.fromkeys(series.plane[::-1] + "z") if letter in lengths][::-1]
    shown = [letter for letter in series.axes if letter not in (*last, split, "s" * is_rgb)] + last
    order = [series.axes.index(letter) for letter in (*split, *shown, *"s" * is_rgb)]
    arrays = [lazy_array(level.pixels, level.axes).transpose(order) for level in levels]
    picks = [series.axes.index(letter) for letter in shown]
    common = {
        "rgb": is_rgb,
        "multiscale": len(levels) > 1,
        "axis_labels": tuple("field" if letter == plates.FIELD else letter for letter in shown),
        "scale": [series.scale[axis] for axis in picks],
        "translate": [series.origin[axis] for axis in picks],
        "units": [series.units[axis] if series.units[axis] in SYMBOLS else None for axis in picks],
    }
    if not split and len(channels) > 1:
        channels = [(None, None, None)]
    places = [
        [tuple(place[axis] for axis in picks) for place in level.pixels.places]
        for level in levels
        if isinstance(level.pixels, plates.Grid)
    ]
    origin = functools.partial(
        Origin,
        location=dataset.location,
        ending=dataset.ending,
        image=uuid.uuid4().hex,
        axes="".join(shown),
        shape=tuple(lengths[letter] for letter in shown),
        plane=series.plane,
        channels=len(channels),
        is_phase=series.is_phase,
        places=places or None,
    )
    nodata = {} if series.nodata is None else {"nodata": series.nodata}
    for index, (channel, color, window) in enumerate(channels):
        data = [array[index] for array in arrays] if split else arrays
        settings = {**common, "name": f"{name} {channel}" if channel else name}
        settings["metadata"] = {**nodata, ORIGIN: origin(channel=index)}
        if len(channels) > 1:
            color = color or _COLORS[index % len(_COLORS)]
            settings |= {"blending": "additive", "name": f"{name} {channel or f'channel {index}'}"}
        if color and not is_rgb:
            settings["colormap"] = f"#{color.lower()}"
        elif series.photometric == "miniswhite":
            settings["colormap"] = "gray_r"
        if window and window[0] < window[1]:
            settings["contrast_limits"] = window
        yield data if len(data) > 1 else data[0], settings
