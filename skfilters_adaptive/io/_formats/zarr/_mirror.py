"""Plan a store like the one that was read, with new pixels in its images."""

from __future__ import annotations

import contextlib
import dataclasses
import re

import numpy as np

from ...._core.regions import Shape
from ..._metadata.axes import channels_of
from ..._model import Dataset, Form, Series
from ..._pyramid import pyramid_levels
from . import _form, _ome_xml, _xarray
from . import _ngff_write as ngff
from ._array import ZarrTarget
from ._copy import Copier
from ._draft import Draft
from ._json import as_list, as_object, objects
from ._layout import Json, Layout
from ._ngff_read import declared_axes, named_series, placement
from ._source import Level, SourceImage, SourceStore
from ._store import key_of
from ._systems import SYSTEMS, TRANSFORMATIONS, level_steps, output_of
from ._tree import Node

#: In a multiscale's metadata, these tell how the old levels were made.
_DOWNSAMPLING_KEYS = ("args", "kwargs", "method", "version")


def can_mirror(dataset: Dataset, form: Form) -> bool:
    """Not if a plain array is to have a pyramid, or the store does not fit the version to write."""
    if not isinstance(dataset.native, SourceStore):
        return False
    if not all(series.native.version for series in dataset.series):
        return not (form.pyramid or form.ngff_version)
    if any(_needs_version_6(series.native, form) for series in dataset.series):
        return False
    return not form.ngff_version or all(
        re.fullmatch("t?[^tzyx]?[zyx]{2,3}", series.axes) for series in dataset.series
    )


def _needs_version_6(image: SourceImage, form: Form) -> bool:
    """Whether metadata of OME-Zarr 0.6 would have to change. We read that, but do not write it."""
    is_changed = form.ngff_version or image.level or (form.pyramid and len(image.levels) == 1)
    return SYSTEMS in (image.found.multiscale or {}) and bool(is_changed)


class Mirror:
    def __init__(self, dataset: Dataset, draft: Draft, form: Form) -> None:
        self._source: SourceStore = dataset.native
        self._series, self._draft, self._form = dataset.series, draft, form
        self._wanted_format = _form.wanted_format(form)
        is_old = any(self._is_upgraded(series.native) for series in self._series)
        zarr_format = self._wanted_format or (self._source.root.zarr_format if is_old else None)
        self._copier = Copier(self._source, draft, zarr_format, keeps_labels=is_old)
        self.notices = self._copier.notices()
        self._taken = {*self._source.extras}
        self._taken.update(path for series in self._series for path in series.native.paths)
        self.targets = [self._levels(series) for series in self._series]

    def complete(self) -> list[Node]:
        """Write all but the metadata of the nodes, and return those."""
        nodes = self._copier.copy()
        groups = {group.path: group for group in self._source.groups}
        images = list(zip(self._series, self.targets, strict=True))
        entries: dict[str, list[Json]] = {}
        for series, targets in images:
            nodes += self._array_nodes(series, targets)
            if series.native.version:
                path = series.native.found.node.path
                entries.setdefault(path, []).append(self._multiscale(series, targets))
                changes = {"multiscales": entries[path], **self._missing_omero(series, targets[0])}
                groups[path] = ngff.with_ome(groups[path], changes)
        if self._wanted_format:
            groups |= _with_fields_listed(groups)
        nodes += (self._copier.moved(group) for group in groups.values())
        self._write_xml(images)
        return [self._without_left_out(node) for node in nodes]

    def _levels(self, series: Series) -> list[ZarrTarget]:
        image: SourceImage = series.native
        form = self._form
        dtype = np.dtype(form.dtype or series.pixels.dtype)
        levels = pyramid_levels(series, form.pyramid, _declared_factors(image.levels))
        if series.pyramid and levels[1:] and series.pyramid != tuple(s for s, _ in levels[1:]):
            self.notices.append("The levels are not whole fractions, so the output's are halves.")
        has_labels = key_of(image.found.node.path, "labels") in self._source.extras
        if has_labels and (image.level or len(levels) != len(image.levels)):
            self.notices.append("The labels keep their levels, which may not match the output's.")
        declared = _declared_axes(series)
        if declared and named_series(series.pixels, declared).axes != series.axes:
            self.notices.append(f"The output keeps the store's names of axes, not {series.axes}.")
        targets = []
        for number, (shape, factors) in enumerate(levels):
            like = image.levels[min(number, len(image.levels) - 1)].layout
            zarr_format = self._wanted_format or like.zarr_format
            layout, dropped = _form.layout_like(
                like,
                zarr_format,
                dtype,
                form.compression,
                is_portable=not self._draft.is_of_version_1,
            )
            chunks, shards = _form.cells(series, form, layout.chunks, layout.shards)
            changes: Json = {"shape": shape, "chunks": chunks, "shards": shards}
            if self._is_upgraded(image) or _is_nested_by_default(image):
                changes["separator"] = "/"
            # A plain array gets the names that the user gave to its axes.
            is_named = not (image.version or declared or series.axes_assumed)
            if is_named or ((image.version or declared) and zarr_format != like.zarr_format):
                changes["dimension_names"] = tuple(axis["name"] for axis in self._axes(series))
            layout = dataclasses.replace(layout, **changes)
            path = self._copier.path_of(self._level_path(image, number))
            # xarray takes the fill value of format 2 for the no-data value, once axes have names.
            is_kept = image.is_variable and _is_as_declared(series, like, layout)
            if zarr_format == 2 and (image.is_variable or (is_named and path)) and not is_kept:
                layout = _xarray.with_fill(layout, series.nodata)
            targets.append(ZarrTarget(self._draft, path, layout, factors))
            if dropped:
                self.notices.append(
                    f"Not kept, since they may lose data or do not suit the output: the codecs "
                    f"{', '.join(dropped)}."
                )
            if like.shards and not shards:
                self.notices.append("OME-Zarr 0.4 has no shards, so each chunk is a file.")
        return targets

    def _level_path(self, image: SourceImage, number: int) -> str:
        """The source's paths in their order; new ones count on from the first, as s0, s1."""
        paths = image.paths
        if number < len(paths):
            return paths[number]
        stem = paths[0].rstrip("0123456789")
        path = f"{stem}{int(paths[0][len(stem) :] or 0) + number}"
        while path in self._taken:
            path += "_"
        self._taken.add(path)
        return path

    def _is_upgraded(self, image: SourceImage) -> bool:
        """Versions before 0.4 have no place for the pixel size, which must not get lost."""
        if not image.version or level_steps(image.levels[0].dataset):
            return False
        return bool(self._wanted_format) or self._source.is_picked or image.level > 0

    def _array_nodes(self, series: Series, targets: list[ZarrTarget]) -> list[Node]:
        levels: tuple[Level, ...] = series.native.levels
        nodes = []
        for number, target in enumerate(targets):
            source, layout = levels[min(number, len(levels) - 1)], target.layout
            attributes = dict(source.array.attributes)
            # An array that becomes the root of the output is in no dataset any more.
            is_variable = series.native.is_variable and layout.zarr_format == 2 and target.path
            is_as_before = bool(is_variable) == series.native.is_variable
            if not (is_as_before and _is_as_declared(series, source.layout, layout)):
                attributes = _xarray.restated(source.array, source.layout, layout, series.nodata)
                attributes |= {} if is_variable else _xarray.fill_attribute(layout, series.nodata)
            if layout.zarr_format == 2 and layout.dimension_names:
                attributes[_xarray.DIMENSIONS] = list(layout.dimension_names)
            nodes.append(Node(target.path, layout.zarr_format, attributes, layout.document()))
        return nodes

    def _axes(self, series: Series) -> list[Json]:
        image: SourceImage = series.native
        axes = _declared_axes(series)
        if self._is_upgraded(image) or not all(axis.get("name") for axis in axes) or not axes:
            return ngff.axes_metadata(series.axes, series.units)
        return axes

    def _multiscale(self, series: Series, targets: list[ZarrTarget]) -> Json:
        image: SourceImage = series.native
        entry = dict(image.found.multiscale or {})
        group = self._copier.path_of(image.found.node.path)
        paths = [target.path.removeprefix(group).lstrip("/") for target in targets]
        factors = [target.factors for target in targets]
        kept = [level.layout.shape for level in image.levels[: len(targets)]]
        if self._is_upgraded(image):
            entry.pop(TRANSFORMATIONS, None)
            entry |= ({"name": series.name} if series.name else {}) | {"axes": self._axes(series)}
            datasets = ngff.datasets_metadata(paths, factors, series.scale, series.origin)
        elif kept == [target.shape for target in targets]:
            pairs = zip(image.levels, paths, strict=False)
            datasets = [level.dataset | {"path": path} for level, path in pairs]
        else:
            datasets = _new_datasets(image.levels[0], paths, factors)
        if len(targets) > 1 and ("type" in entry or len(image.levels) == 1):
            entry["type"] = "mean"
        if len(targets) > 1 and (details := as_object(entry.get("metadata"))):
            entry["metadata"] = {k: v for k, v in details.items() if k not in _DOWNSAMPLING_KEYS}
        return entry | {"datasets": datasets}

    def _missing_omero(self, series: Series, target: ZarrTarget) -> Json:
        """What a version that was asked for demands, and what only the OME-XML left behind said."""
        omero = as_object(series.native.found.node.ome.get("omero"))
        given = objects(omero.get("channels"))
        is_named = any((*series.channel_names, *series.channel_colors))
        if not (self._wanted_format if given else is_named and self._source.is_picked):
            return {}
        needed = [ngff.channel_metadata(*each, target.dtype) for each in channels_of(series)]
        channels = [new | old for new, old in zip(needed, given + [{}] * len(needed), strict=False)]
        return {"omero": omero | {"channels": channels}}

    def _without_left_out(self, node: Node) -> Node:
        if node.path != "OME" or "series" not in node.ome or not self._source.left_out:
            return node
        gone = [self._copier.path_of(path) for path in self._source.left_out]
        paths = [path for path in as_list(node.ome["series"]) if str(path) not in gone]
        return ngff.with_ome(node, {"series": paths})

    def _write_xml(self, images: list[tuple[Series, list[ZarrTarget]]]) -> None:
        source, xml = self._source, self._source.xml_bytes
        is_changed = source.left_out or any(
            targets[0].dtype != series.pixels.dtype or series.native.level > 0
            for series, targets in images
        )
        if source.xml is not None and (is_changed or b"SignificantBits" in (xml or b"")):
            kept = {series.native.number: (series, top) for series, (top, *_) in images}
            xml = _ome_xml.revised(source.xml, kept)
        if xml:
            self._draft.put(_ome_xml.XML_KEY, xml)


def _is_as_declared(series: Series, source: Layout, layout: Layout) -> bool:
    """Whether the source's way of stating the no-data value holds for the output."""
    is_alike = (source.pixel_dtype, source.zarr_format) == (layout.pixel_dtype, layout.zarr_format)
    return is_alike and _xarray.is_same(series.nodata, series.native.nodata)


def _with_fields_listed(groups: dict[str, Node]) -> dict[str, Node]:
    """The wells of plates that do not list their fields, as every version demands that they do."""
    mended = {}
    for plate in groups.values():
        for entry in objects(as_object(plate.ome.get("plate")).get("wells")):
            well = groups.get(key_of(plate.path, str(entry.get("path"))))
            if well and "well" not in well.ome:
                inside = (path.rpartition("/") for path in groups)
                fields = [{"path": name} for parent, _, name in inside if parent == well.path]
                mended[well.path] = ngff.with_ome(well, {"well": {"images": fields}})
    return mended


def _declared_axes(series: Series) -> list[Json]:
    image: SourceImage = series.native
    return declared_axes(image.levels[0].array, image.found.multiscale, len(series.axes))


def _is_nested_by_default(image: SourceImage) -> bool:
    """From version 0.2 on, chunks lie in nested folders, but early writers did not declare it."""
    array = image.levels[0].array
    is_declared = array.zarr_format == 3 or (array.array or {}).get("dimension_separator")
    return image.version not in (None, "0.1") and not is_declared


def _declared_factors(levels: tuple[Level, ...]) -> list[Shape]:
    ndim = len(levels[0].layout.shape)
    with contextlib.suppress(ValueError):
        scales = np.array([placement(level_steps(level.dataset), ndim)[0] for level in levels])
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(scales[1:] / scales[:-1], nan=1, posinf=1, neginf=1)
        return [tuple(map(round, row.tolist())) for row in ratios]
    return []


def _new_datasets(top: Level, paths: list[str], factors: list[Shape]) -> list[Json]:
    with contextlib.suppress(ValueError):
        if steps := level_steps(top.dataset):
            scale, origin = placement(steps, len(top.layout.shape))
            datasets = ngff.datasets_metadata(paths, factors, scale, origin)
            output = output_of(top.dataset)
            return [_leading_to(output, dataset) for dataset in datasets] if output else datasets
    return [{"path": path} for path in paths]


def _leading_to(output: Json | str, dataset: Json) -> Json:
    """In version 0.6 a level has one transformation, which names its ends."""
    steps, path = dataset[TRANSFORMATIONS], dataset["path"]
    step = {"type": "sequence", "transformations": steps} if len(steps) > 1 else steps[0]
    ends = {"input": path if isinstance(output, str) else {"path": path}, "output": output}
    return dataset | {TRANSFORMATIONS: [step | ends]}
