"""A folder of numbered slices, in any format that we read, as one stack."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
import re
import uuid
from collections.abc import Iterator

import numpy as np

from ..._core.regions import Region, Shape
from .._errors import ImageFileError, check_choice
from .._metadata.axes import channels_of, spare_letters
from .._model import Dataset, Pixels, Series
from ._adapting import Frames, left_out
from ._folders import files_in
from ._numbering import Gap, Numbering, families, numberings
from ._placing import placed
from ._registry import input_format, open_dataset

#: A slice that is larger than this may hold much memory, so fewer such stay open.
_LARGE_SLICE_BYTES = 2**22


class _Slices:
    """Reads from any file of a stack. It keeps no more than their names."""

    def __init__(self, folder: str, numbering: Numbering, first: Pixels) -> None:
        self._folder, self._token = folder, uuid.uuid4().hex
        self._names, self._lengths = numbering.names, tuple(numbering.lengths.values())
        self._shape, self._dtype = first.shape, first.dtype

    def __call__(self, at: Shape, part: Region) -> np.ndarray:
        name = self._names[int(np.ravel_multi_index(at, self._lengths))]
        path = os.path.join(self._folder, name)
        is_large = math.prod(self._shape) * self._dtype.itemsize > _LARGE_SLICE_BYTES
        pixels = (_few if is_large else _many)(path, self._token)
        if (pixels.shape, pixels.dtype) != (self._shape, self._dtype):
            raise ImageFileError(f"{path}: it has changed. Open the folder again.")
        return pixels[part]


def _opened(path: str, token: str) -> Pixels:
    """`token` tells a process that lives on, such as a worker, that the folder was opened anew."""
    return open_dataset(path).series[0].pixels


_few, _many = functools.lru_cache(3)(_opened), functools.lru_cache(16)(_opened)


def sniff(location: str, head: bytes | None) -> bool:
    return head is None and os.path.isdir(location) and any(_image_families(location))


def _image_families(folder: str) -> Iterator[list[str]]:
    # The chunks of an unfinished Zarr store are named like 0.1, and may be JPEG or PNG.
    names = [name for name in files_in(folder) if not re.fullmatch(r"(c\.)?[0-9.]+", name)]
    for family in families(names) if not folder.endswith(".partial") else ():
        # One damaged file must not make stray files of all the others.
        if any(_is_image(os.path.join(folder, name)) for name in (*family[:2], family[-1])):
            yield family


def _is_image(path: str) -> bool:
    try:
        # Any zip file passes for a Zarr store.
        return input_format(path).name != "zarr"
    except ImageFileError:
        return False


def read(location: str, series: int | None, level: int) -> Dataset:
    found = list(_image_families(location))
    stacks = [family for family in found if len(family) > 1]
    singles = [family[0] for family in found if len(family) == 1]
    if not stacks:
        raise ImageFileError(
            f"{location}: the folder holds images, such as {singles[0]}, but no numbered slices. "
            "Name one file, or filter several with --out-dir."
        )
    # The files of an OME-TIFF say themselves how they belong together.
    paths = [os.path.join(location, name) for family in stacks for name in family]
    if set(paths) <= set(open_dataset(paths[0]).files):
        return open_dataset(paths[0], series=series, level=level)
    try:
        images = [numbering for family in stacks for numbering in numberings(family)]
    except Gap as gap:
        raise ImageFileError(
            f"{location}: {gap}. Complete or renumber the slices, or filter each file by itself "
            "with --out-dir."
        ) from None
    check_choice(location, "level", level, 1)
    check_choice(location, "series", series, len(images))
    chosen = images if series is None else [images[series]]
    parts = [_stack(location, numbering, len(images) > 1) for numbering in chosen]
    notices = list(left_out(singles, "since they belong to no stack"))
    notices += [notice for numbering in chosen for notice in numbering.notices]
    notices += [notice for part in parts for notice in part.notices]
    return Dataset(
        location=location,
        format="slices",
        description=f"folder of {parts[0].description} slices",
        series=tuple(part.series[0] for part in parts),
        notices=tuple(dict.fromkeys(notices)),
        native_only=tuple(dict.fromkeys(name for part in parts for name in part.native_only)),
        history=parts[0].history,
        revision=max(part.revision for part in parts),
    )


def _stack(folder: str, numbering: Numbering, is_named: bool) -> Dataset:
    """The first slice's dataset, with all slices in its image."""
    slices = (_slice(os.path.join(folder, name)) for name in numbering.names)
    dataset = next(slices)
    (first,) = dataset.series
    channels, affines = [first], [first.affine]
    stride = math.prod(length for axis, length in numbering.lengths.items() if axis in "z?")
    for number, other in enumerate(slices, 1):
        if _form(other.series[0]) != _form(first):
            raise ImageFileError(
                f"{other.location}: this slice is {_form(other.series[0])}, but "
                f"{numbering.names[0]} is {_form(first)}. Move it out of the folder, or filter "
                "each file by itself with --out-dir."
            )
        affines.append(other.series[0].affine)
        if number % stride == 0 and len(channels) < numbering.lengths.get("c", 0):
            channels.append(other.series[0])
    outer = "".join(_letters(numbering, first.axes))
    image = dataclasses.replace(
        first,
        pixels=_pixels(folder, numbering, first.pixels),
        axes=outer + first.axes,
        axes_assumed=first.axes_assumed or outer != "".join(numbering.lengths),
        scale=(1.0,) * len(outer) + first.scale,
        units=(None,) * len(outer) + first.units,
        origin=(0.0,) * len(outer) + first.origin,
        name=numbering.pattern if is_named else None,
        pyramid=(),
        limits=None,
        native=None,
    )
    image, notices = placed(image, len(outer), affines)
    if "c" in outer:
        columns = zip(*(channels_of(channel)[0] for channel in channels), strict=True)
        names, colors, windows = (column if any(column) else () for column in columns)
        image = dataclasses.replace(
            image, channel_names=names, channel_colors=colors, channel_windows=windows
        )
    lost = (*dataset.native_only, *(f"the {ending} files" for ending in dataset.sidecars))
    notices += dataset.notices
    return dataclasses.replace(dataset, series=(image,), notices=tuple(notices), native_only=lost)


def _slice(path: str) -> Dataset:
    dataset = open_dataset(path)
    if len(dataset.series) > 1 or dataset.companions:
        raise ImageFileError(
            f"{path}: it is no slice of a stack, since it holds several images or is part of a set "
            "of files. Name this file in place of the folder, or filter several with --out-dir."
        )
    return dataset


def _form(image: Series) -> str:
    return f"{' x '.join(map(str, image.pixels.shape))} of {image.pixels.dtype}"


def _letters(numbering: Numbering, inner: str) -> Iterator[str]:
    """A counter that says nothing counts z, unless the slices have that axis themselves."""
    taken = inner + "".join(numbering.lengths)
    for axis in numbering.lengths:
        if axis == "?" or axis in inner:
            is_plane = axis == "?" and set(inner) <= set("cyxs") and "z" not in taken
            axis = "z" if is_plane else next(spare_letters(taken))
            taken += axis
        yield axis


def _pixels(folder: str, numbering: Numbering, first: Pixels) -> Frames:
    counted = len(numbering.lengths)
    # A picture offers single pixels, but only because it stays in memory, as these cannot.
    cell = first.grid if math.prod(first.grid) > 1 else first.shape
    return Frames(
        shape=(*numbering.lengths.values(), *first.shape),
        dtype=first.dtype,
        grid=(1,) * counted + cell,
        counted=counted,
        read=_Slices(folder, numbering, first),
    )
