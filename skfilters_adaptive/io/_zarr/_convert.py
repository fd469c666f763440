"""Plan an OME-Zarr store for images from any other source."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._regions import Region, Shape, relative_to, shape_of
from .._errors import ImageFileError
from .._model import Dataset, Series
from .._output import Form, pyramid_levels
from . import _form, _ome_xml
from . import _ngff_write as ngff
from ._array import ZarrTarget
from ._layout import Json
from ._ngff_read import ORIENTATION
from ._store import Workspace, key_of
from ._tree import Node

#: The channel that shows each sample. An ink takes one colour of light away.
_SAMPLES = {
    "rgb": (("Red", "FF0000"), ("Green", "00FF00"), ("Blue", "0000FF")),
    "cmyk": (("Cyan", "FF0000"), ("Magenta", "00FF00"), ("Yellow", "0000FF"), ("Black", "FFFFFF")),
}


class Arrangement:
    """Where the axes of a series go among OME-Zarr's t, c, z, y and x. Samples join c."""

    def __init__(self, series: Series, destination: str) -> None:
        axes, shape = series.axes, series.pixels.shape
        places = {axis: "c" if axis == "s" else axis for axis in axes if axis in "tczyxs"}
        free = [letter for letter in "ztc" if letter not in places.values()]
        unknown = [axis for axis in axes if axis not in places]
        self._dropped: Shape = ()
        if len(unknown) > len(free):
            self._dropped = tuple(axes.index(a) for a in unknown if shape[axes.index(a)] == 1)
            unknown = [axis for axis in unknown if axes.index(axis) not in self._dropped]
        if len(unknown) > len(free):
            raise ImageFileError(
                f"{destination}: OME-Zarr holds only time, channels and three axes of space, not "
                f"the axes {axes} of shape {shape}. Write a .tif instead."
            )
        self.renamed = dict(
            zip(unknown, sorted(free[: len(unknown)], key="tcz".index), strict=True)
        )
        places |= self.renamed
        self.axes = "".join(axis for axis in "tczyx" if axis in (*places.values(), "y", "x"))
        #: For each stored axis, the axes of the series that it joins, the slowest first.
        self._groups = [
            [axes.index(axis) for axis in sorted(places) if places[axis] == letter]
            for letter in self.axes
        ]
        self.samples = axes.index("s") if "s" in axes else None

    def lengths(self, shape: Sequence[int]) -> Shape:
        return tuple(math.prod(shape[axis] for axis in group) for group in self._groups)

    def pick(self, values: Sequence, default: object) -> list:
        return [values[group[0]] if group else default for group in self._groups]

    def region(self, region: Region) -> Region:
        """The stored region for one that spans all samples."""
        inner = [math.prod(region[axis].stop for axis in group[1:]) for group in self._groups]
        cuts = zip(self.pick(region, slice(0, 1)), inner, strict=True)
        return tuple(slice(cut.start * count, cut.stop * count) for cut, count in cuts)

    def grid(self, cell: Shape, shape: Shape) -> Shape:
        """The least part of the series that spans all samples and is whole stored cells."""
        grid = list(shape)
        for group, step in zip(self._groups, cell, strict=True):
            if group and group[0] != self.samples:
                inner = math.prod(shape[axis] for axis in group[1:])
                grid[group[0]] = min(step // math.gcd(step, inner), shape[group[0]])
        return tuple(grid)

    def to_stored(self, values: np.ndarray) -> np.ndarray:
        return values.transpose(self._order).reshape(self.lengths(values.shape))

    def from_stored(self, values: np.ndarray, shape: Shape) -> np.ndarray:
        return values.reshape([shape[axis] for axis in self._order]).transpose(
            np.argsort(self._order)
        )

    @property
    def _order(self) -> list[int]:
        return [*self._dropped, *(axis for group in self._groups for axis in group)]


class ArrangedTarget:
    """A stored array, seen with the axes of its series."""

    def __init__(
        self, stored: ZarrTarget, arrangement: Arrangement, shape: Shape, factors: Shape
    ) -> None:
        self.stored, self._arrangement = stored, arrangement
        self.shape, self.factors, self.dtype = shape, factors, stored.dtype
        self.grid = arrangement.grid(stored.layout.cell, shape)

    def __getitem__(self, region: Region, /) -> np.ndarray:
        wide = self._with_all_samples(region)
        values = self.stored[self._arrangement.region(wide)]
        return self._arrangement.from_stored(values, shape_of(wide))[relative_to(region, wide)]

    def __setitem__(self, region: Region, values: np.ndarray, /) -> None:
        if region != self._with_all_samples(region) or values.shape != shape_of(region):
            raise ValueError(f"the values at {region} are not whole cells of {self.grid}")
        self.stored[self._arrangement.region(region)] = self._arrangement.to_stored(values)

    def _with_all_samples(self, region: Region) -> Region:
        return tuple(
            slice(0, self.shape[axis]) if axis == self._arrangement.samples else cut
            for axis, cut in enumerate(region)
        )


class Conversion:
    """One image at the root, or several in the layout of bioformats2raw."""

    def __init__(
        self, dataset: Dataset, destination: str, workspace: Workspace, form: Form
    ) -> None:
        self._series, self._workspace, self._form = dataset.series, workspace, form
        self._format = _form.wanted_format(form) or 3
        self._arrangements = [Arrangement(series, destination) for series in self._series]
        count = len(self._series)
        self._paths = [str(number) for number in range(count)] if count > 1 else [""]
        self._images = list(zip(self._series, self._arrangements, self._paths, strict=True))
        self.targets = [self._levels(*image) for image in self._images]
        self.notices = _notices(dataset, self._arrangements)

    def complete(self) -> list[Node]:
        """Write all but the metadata of the nodes, and return those."""
        nodes: list[Node] = []
        for (series, arrangement, path), levels in zip(self._images, self.targets, strict=True):
            nodes.append(self._image_group(series, arrangement, path, levels))
            names = {"_ARRAY_DIMENSIONS": list(arrangement.axes)} if self._format == 2 else {}
            nodes += (
                Node(level.stored.path, self._format, names, level.stored.layout.document())
                for level in levels
            )
        if len(self._images) > 1:
            nodes.append(self._group("", {"bioformats2raw.layout": 3}))
            nodes.append(self._group("OME", {"series": self._paths}))
            self._write_xml()
        return nodes

    def _levels(self, series: Series, arrangement: Arrangement, path: str) -> list[ArrangedTarget]:
        form = self._form
        chunks, shards = _form.cells(series, form, _form.default_chunks(series))
        targets = []
        for number, (shape, factors) in enumerate(pyramid_levels(series, form.pyramid)):
            is_fitted = form.chunks is None and shards is None
            layout = _form.new_layout(
                self._format,
                shape=arrangement.lengths(shape),
                dtype=np.dtype(form.dtype or series.pixels.dtype),
                chunks=arrangement.lengths(tuple(map(min, chunks, shape)) if is_fitted else chunks),
                shards=shards and arrangement.lengths(shards),
                codecs=_form.codecs_named(form.compression),
                dimension_names=tuple(arrangement.axes),
            )
            stored = ZarrTarget(
                self._workspace, key_of(path, str(number)), layout, arrangement.lengths(factors)
            )
            targets.append(ArrangedTarget(stored, arrangement, shape, factors))
        return targets

    def _image_group(
        self, series: Series, arrangement: Arrangement, path: str, levels: list[ArrangedTarget]
    ) -> Node:
        multiscale: Json = {"name": series.name} if series.name else {}
        multiscale["axes"] = ngff.axes_metadata(
            arrangement.axes, arrangement.pick(series.units, None)
        )
        multiscale["datasets"] = ngff.datasets_metadata(
            [str(number) for number in range(len(levels))],
            [level.stored.factors for level in levels],
            arrangement.pick(series.scale, 1.0),
            arrangement.pick(series.origin, 0.0),
        )
        if len(levels) > 1:
            multiscale["type"] = "mean"
        attributes: Json = {"multiscales": [multiscale]}
        if channels := _channels(series, arrangement, levels[-1].stored):
            model = "color" if len(channels) > 1 or any(series.channel_colors) else "greyscale"
            attributes["omero"] = {"channels": channels, "rdefs": {"model": model}}
        if series.orientation != 1:
            attributes[ORIENTATION] = {"format_version": 1, "tiff_code": int(series.orientation)}
        return self._group(path, attributes)

    def _group(self, path: str, attributes: Json) -> Node:
        return ngff.group_in_format(Node(path, self._format, attributes), self._format)

    def _write_xml(self) -> None:
        images = [
            (series.name, dict(zip(arrangement.axes, top.stored.shape, strict=True)), top.dtype)
            for (series, arrangement, _), (top, *_) in zip(self._images, self.targets, strict=True)
        ]
        if xml := _ome_xml.minimal(images):
            self._workspace.put(_ome_xml.XML_KEY, [xml])


def _channels(series: Series, arrangement: Arrangement, smallest: ZarrTarget) -> list[Json]:
    """How viewers show each stored channel; nothing if the input does not say."""
    settings = (*series.channel_names, *series.channel_colors, *series.channel_windows)
    if not any(settings) and series.photometric == "minisblack" and not series.alpha:
        return []
    sizes = dict(zip(series.axes, series.pixels.shape, strict=True))
    known = ngff.channels_of(series)
    if "c" in arrangement.renamed.values():
        known *= smallest.shape[arrangement.axes.index("c")]
    shown = _SAMPLES.get(series.photometric, ())
    channels: list[Json] = []
    for name, color, window in known:
        for sample in range(sizes.get("s", 1)):
            is_alpha = sample in series.alpha
            role, tint = shown[sample] if sample < len(shown) else (None, color)
            label = " ".join(filter(None, (name, "Alpha" if is_alpha else role)))
            if shown or is_alpha:
                limits = window or ngff.full_range(series.pixels.dtype)
            else:
                limits = window or _seen_range(smallest, arrangement.axes, len(channels))
            channel = ngff.channel_metadata(label, tint, limits, smallest.dtype)
            # Viewers add channels up, so these would only wash the picture out.
            channel["active"] = not is_alpha and not (shown and sample >= 3)
            if series.photometric in ("miniswhite", "cmyk") and not is_alpha:
                channel["inverted"] = True
            channels.append(channel)
    return channels


def _seen_range(level: ZarrTarget, axes: str, channel: int) -> tuple[float, float] | None:
    """The range of values amid the middle plane: OME-Zarr demands a window for each channel."""
    region = []
    for axis, length in zip(axes, level.shape, strict=True):
        span = min(length, 1024 if axis in "yx" else 1)
        start = channel if axis == "c" else (length - span) // 2
        region.append(slice(start, start + span))
    values = level[tuple(region)]
    values = values[np.isfinite(values)]
    if not values.size or values.min() == values.max():
        return None
    return float(values.min()), float(values.max())


def _notices(dataset: Dataset, arrangements: list[Arrangement]) -> list[str]:
    notices = []
    if dataset.native_only:
        notices.append(f"Not carried into the OME-Zarr: {', '.join(dataset.native_only)}.")
    for series, arrangement in zip(dataset.series, arrangements, strict=True):
        notices += (
            f"Axis {axis} has no known meaning, and is written as {letter}."
            for axis, letter in arrangement.renamed.items()
        )
        if series.icc_profile:
            notices.append("OME-Zarr cannot hold the ICC profile. A .tif output keeps it.")
        if series.orientation != 1:
            notices.append(
                "OME-Zarr has no orientation tag, so viewers will show the pixels as they are "
                "stored. A .tif output keeps the tag."
            )
        if series.photometric == "cmyk":
            notices.append("OME-Zarr has no CMYK, so viewers will show it without the black ink.")
    return notices
