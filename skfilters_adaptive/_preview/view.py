"""The part of an image that a sheet shows: some rows and columns of one plane."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._core.regions import Region, shape_of, split, whole
from .._framework.sampling import sample_regions
from ..io._interface import Dataset, Series, open_dataset
from ..pipeline._noise import check_region, plane_shape
from .sampling import affordable, detail

_DEFAULT_SIDE = 256
_LARGEST_SIDE = 1024
#: More channels than this cannot be told apart in one picture.
_MOST_CHANNELS = 6
#: The search for content reads at most so many regions, and decodes about so many pixels.
_CANDIDATES, _MOST_DECODED = 144, 1 << 28
#: A lower resolution of up to this many pixels is searched first.
_LARGEST_OVERVIEW = 1 << 24
_OVERVIEW_CELLS, _BEST_OF_OVERVIEW = 48, 12
#: For each of TIFF's codes: whether rows become columns, and which axes are then reversed.
_ORIENTATIONS = dict(enumerate(itertools.product((False, True), ((), (1,), (0, 1), (0,))), 1))


@dataclass(frozen=True)
class View:
    series: Series
    #: A slice for each axis of the series. Only the plane and the channels are longer than 1.
    region: Region

    @classmethod
    def of(cls, series: Series, rectangle: Region, position: Mapping[str, int]) -> View:
        """Axes that `position` leaves out are at their start, but z at its middle."""
        lengths = dict(zip(series.axes, series.pixels.shape, strict=True))
        choices = {letter: n for letter, n in lengths.items() if letter not in f"{series.plane}s"}
        for letter, index in position.items():
            if index >= choices.get(letter, 0):
                spans = (
                    ", ".join(f"{a}=0 to {n - 1}" for a, n in choices.items()) or "no other axis"
                )
                raise ValueError(f"at cannot be {letter}={index}: the image has {spans}")
        parts = dict(zip(series.plane, rectangle, strict=True))
        if "s" in lengths:
            parts["s"] = slice(0, lengths["s"])
        elif "c" not in position and lengths.get("c", 1) <= _MOST_CHANNELS:
            parts["c"] = slice(0, lengths.get("c", 1))
        for letter, length in choices.items():
            index = position.get(letter, length // 2 if letter == "z" else 0)
            parts.setdefault(letter, slice(index, index + 1))
        return cls(series, tuple(parts[letter] for letter in series.axes))

    @property
    def channels(self) -> list[int]:
        """The indices of the samples or channels that are shown. Alpha is not."""
        letter = "s" if "s" in self.series.axes else "c"
        part = self._parts.get(letter, slice(0, 1))
        return [n for n in range(part.start, part.stop) if n not in self.series.alpha]

    @property
    def options(self) -> str:
        """The options that give this view again."""
        plane = self.series.plane
        text = "--region " + ",".join(
            f"{self._parts[a].start}:{self._parts[a].stop}" for a in plane
        )
        sizes = zip(self.series.axes, self.region, self.series.pixels.shape, strict=True)
        fixed = [f"{a}={p.start}" for a, p, n in sizes if a not in plane and p.stop - p.start < n]
        return f"{text} --at {','.join(fixed)}" if fixed else text

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """Turn the values of `region` into (y, x, channel), as they are stored."""
        planes = np.moveaxis(values, [self.series.axes.index(a) for a in self.series.plane], [0, 1])
        return np.delete(planes.reshape(*planes.shape[:2], -1), list(self.series.alpha), -1)

    def upright(self, picture: np.ndarray) -> np.ndarray:
        """Turn a picture of the view as viewers do, by the orientation tag."""
        is_transposed, flipped = _ORIENTATIONS[self.series.orientation]
        return np.flip(picture.swapaxes(0, 1) if is_transposed else picture, flipped)

    def read(self) -> np.ndarray:
        return self.arranged(self.series.pixels[self.region])

    @property
    def is_blank(self) -> bool:
        pixels = self.read()
        return bool((pixels == pixels[0, 0]).all())

    @property
    def _parts(self) -> dict[str, slice]:
        return dict(zip(self.series.axes, self.region, strict=True))


def find_view(
    dataset: Dataset, rectangle: Region | None, position: Mapping[str, int], index: int, level: int
) -> View:
    """View the first image of `dataset`, which is series `index` of its file, at `level`."""
    series = dataset.series[0]
    if rectangle is None:
        return _richest_view(series, position, _overview(dataset.location, series, index, level))
    check_region(series, rectangle, "region")
    if max(shape_of(rectangle)) > _LARGEST_SIDE:
        raise ValueError(f"region must be at most {_LARGEST_SIDE} pixels high and wide")
    return View.of(series, rectangle, position)


def _richest_view(series: Series, position: Mapping[str, int], overview: Series | None) -> View:
    """Find a region with content. `overview` is a lower resolution of the series."""
    plane = whole(plane_shape(series))
    size = tuple(min(_DEFAULT_SIDE, length) for length in shape_of(plane))
    first = View.of(series, whole(size), position)
    count = max(affordable(shape_of(first.region), series.pixels.grid, _MOST_DECODED), 4)
    if overview is None:
        rectangles = list(sample_regions(shape_of(plane), size, min(count, _CANDIDATES)))
    else:
        places = _busiest_places(_same_plane(first, overview))[: min(count, _BEST_OF_OVERVIEW)]
        rectangles = [tuple(map(_around, place, size, shape_of(plane))) for place in places]
    views = [View.of(series, rectangle, position) for rectangle in rectangles]
    return max(views, key=lambda view: _detail(view.read()))


def _overview(source: str, series: Series, index: int, level: int) -> Series | None:
    """Open a lower resolution that can be read whole, if the image is too large for that."""
    areas = [
        math.prod(n for letter, n in zip(series.axes, shape, strict=True) if letter in series.plane)
        for shape in (series.pixels.shape, *series.pyramid)
    ]
    steps = next((n for n, area in enumerate(areas) if area <= _LARGEST_OVERVIEW), 0)
    if not steps:
        return None
    return open_dataset(source, series=index, level=level + steps, input_axes=series.axes).series[0]


def _same_plane(view: View, overview: Series) -> np.ndarray:
    """Read all of the view's plane from a lower resolution, which may have fewer planes."""
    region = []
    for letter, part, full, length in zip(
        overview.axes, view.region, view.series.pixels.shape, overview.pixels.shape, strict=True
    ):
        start = part.start * length // full
        stop = start + part.stop - part.start
        region.append(slice(0, length) if letter in overview.plane else slice(start, stop))
    return View(overview, tuple(region)).read()


def _busiest_places(plane: np.ndarray) -> list[tuple[float, ...]]:
    """Give the centres of a plane's parts, as shares of its sides, the most detailed first."""
    shape = plane.shape[:2]
    cell = [max(length // _OVERVIEW_CELLS, 8) for length in shape]
    parts = sorted(split(whole(shape), cell), key=lambda part: -_detail(plane[part]))
    return [
        tuple((p.start + p.stop) / 2 / length for p, length in zip(part, shape, strict=True))
        for part in parts
    ]


def _around(share: float, side: int, length: int) -> slice:
    start = min(max(round(share * length - side / 2), 0), length - side)
    return slice(start, start + side)


def _detail(pixels: np.ndarray) -> float:
    return sum(map(detail, np.moveaxis(pixels, -1, 0)))
