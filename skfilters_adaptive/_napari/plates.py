"""Lay the wells of a plate out in their grid, as one image with a slider for the fields."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.regions import Readable, Region, Shape
from .._preview.mosaic import Mosaic
from ..io._interface import Dataset, Pixels, Series, open_dataset

#: The axis of the fields. It is no letter, so no file has it.
FIELD = "#"
#: The gap between wells is the side of a field over this.
_GAP = 16
#: napari draws all of the lowest resolution at once, so that has no longer side than this.
_LONGEST_OVERVIEW = 4096


class Grid(Mosaic[Readable]):
    """One resolution of a plate."""

    def __init__(self, images: Sequence[Series], cells: Sequence[Shape], step: int) -> None:
        """`cells` has the field, the row and the column of each image."""
        parts = [_Field(image.pixels, image.axes, step) for image in images]
        axes = FIELD + images[0].axes
        spread = [0, axes.index("y"), axes.index("x")]
        pitch = np.max([part.shape for part in parts], axis=0)
        self.grid: Shape = tuple(np.minimum(pitch, (1, *images[0].pixels.grid)).tolist())
        pitch[spread] += pitch[spread] // _GAP
        corners = np.zeros((len(parts), len(axes)), int)
        corners[:, spread] = np.multiply(cells, pitch[spread])
        places = [
            tuple(slice(at, at + length) for at, length in zip(corner, part.shape, strict=True))
            for corner, part in zip(corners.tolist(), parts, strict=True)
        ]
        shape = tuple((corners.max(axis=0) + pitch).tolist())
        super().__init__(shape, images[0].pixels.dtype, places, parts.__getitem__)


@dataclass(frozen=True)
class _Field:
    """Every `step`th row and column of an image, with a first axis of length 1."""

    pixels: Pixels
    axes: str
    step: int

    @property
    def _steps(self) -> list[int]:
        return [self.step if letter in "yx" else 1 for letter in self.axes]

    @property
    def shape(self) -> Shape:
        return (1, *(-(-n // step) for n, step in zip(self.pixels.shape, self._steps, strict=True)))

    def __getitem__(self, region: Region, /) -> np.ndarray:
        pairs = zip(region[1:], self._steps, strict=True)
        read = tuple(slice(part.start * step, (part.stop - 1) * step + 1) for part, step in pairs)
        return self.pixels[read][np.newaxis, *(slice(None, None, step) for step in self._steps)]


def is_plate(dataset: Dataset) -> bool:
    """Whether all its images lie in wells, and are alike enough to share a layer."""
    kinds = {(one.axes, one.pixels.dtype) for one in dataset.series}
    stains = {one.channel_names for one in dataset.series if any(one.channel_names)}
    are_alike = len(kinds) == 1 and len(stains) <= 1 and {*"yx"} <= {*dataset.series[0].axes}
    return len(dataset.series) > 1 and are_alike and all(one.well for one in dataset.series)


def plate_levels(dataset: Dataset) -> list[Series]:
    """Give the plate at each resolution, the full one first."""
    images, cells = dataset.series, _cells(dataset)
    grids = [Grid(images, cells, 1)]
    for level in range(1, min(len(one.pyramid) for one in images) + 1):
        images = open_dataset(dataset.location, level=level).series
        grids.append(Grid(images, cells, 1))
    first, step = dataset.series[0], 1
    while max(grids[-1].shape[first.axes.index(a) + 1] for a in "yx") > _LONGEST_OVERVIEW:
        grids.append(Grid(images, cells, step := 2 * step))
    return [
        dataclasses.replace(
            first,
            pixels=grid,
            axes=FIELD + first.axes,
            scale=(1, *first.scale),
            units=(None, *first.units),
            origin=(
                0,
                *(at * (a not in "yx") for a, at in zip(first.axes, first.origin, strict=True)),
            ),
        )
        for grid in grids
    ]


def well_corners(dataset: Dataset, plate: Series) -> dict[str, Shape]:
    """Give the row and the column of each well's first pixel, by its name."""
    assert isinstance(plate.pixels, Grid)
    return {
        image.well.name: tuple(place[plate.axes.index(letter)].start for letter in "yx")
        for image, place in zip(dataset.series, plate.pixels.places, strict=True)
        if image.well
    }


def _cells(dataset: Dataset) -> list[Shape]:
    """Rows and columns before the first that is used are left out."""
    wells = [(one.well.row, one.well.column) for one in dataset.series if one.well]
    top, left = np.min(wells, axis=0).tolist()
    cells: list[Shape] = []
    fields: collections.Counter[Shape] = collections.Counter()
    for row, column in wells:
        cells.append((fields[row, column], row - top, column - left))
        fields[row, column] += 1
    return cells
