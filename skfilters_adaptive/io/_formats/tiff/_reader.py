"""Find the dialect of a TIFF file, and describe its images."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...._core.regions import Region, Shape, shape_of, whole
from ..._errors import ImageFileError, changed, check_choice, damaged
from ..._metadata.limits import check_shape
from ..._model import Dataset, Series
from ..._notices import PALETTE_NOTICE, left_out_notice
from ..._storage.byte_source import ByteSource
from ..._storage.reopened import Reopened
from ._contents import UNNAMED, Contents, Found
from ._file import File, parsing
from ._imagej import is_imagej, read_imagej
from ._instruments import describe_instrument
from ._ndtiff import is_ndtiff, read_ndtiff
from ._notes import image_notes
from ._ome import is_ome, read_ome
from ._plain import read_plain, read_shaped, shaped_description
from ._scanimage import read_scanimage
from ._stack import Stack
from ._tags import appearance, keep_tags, tagged_steps
from ._vendors import read_vendor, vendor_of

_LARGE_STRIP_BYTES = 2**28


def read(location: str, series: int | None, level: int) -> Dataset:
    opened = Reopened(_survey, location)
    contents = opened.value
    total = len(contents.images)
    check_choice(location, "series", series, total)
    notices, images = list(contents.notices), []
    if contents.left_out:
        notices.append(left_out_notice(contents.left_out))
    for index in range(total) if series is None else [series]:
        found = contents.images[index]
        check_choice(location, "level", level, len(found.levels))
        with parsing(location, f"the metadata of series {index}"):
            found.levels[level].first.check()
            check_shape(location, found.shape(level))
            if math.prod(found.shape(level)) != math.prod(found.levels[level].shape):
                raise damaged(location, f"level {level} has other axes than the full resolution")
            images.append(_describe(found, level, TiffPixels(opened, index, level)))
        notices += _notices(found.levels[level])
    names_only = (name for image in images for kind in image.native.names.values() for name in kind)
    return Dataset(
        location=location,
        format="tiff",
        description=contents.description,
        series=tuple(images),
        ending=".ome.tif" if "OME" in contents.description or images[0].pyramid else ".tif",
        companions=contents.companions,
        notices=tuple(dict.fromkeys(notices)),
        native_only=tuple(dict.fromkeys(names_only)),
        history=contents.history,
        revision=contents.revision,
    )


class TiffPixels:
    """One level of one image of a TIFF file."""

    def __init__(self, opened: Reopened[Contents], series: int, level: int) -> None:
        self._opened, self._series, self._level = opened, series, level
        found = opened.value.images[series]
        self.shape: Shape = found.shape(level)
        self.dtype: np.dtype = found.levels[level].dtype
        self.grid: Shape = found.pick(found.levels[level].grid)

    def __getitem__(self, region: Region, /) -> np.ndarray:
        try:
            found = self._opened.value.images[self._series]
            stack = found.levels[self._level]
            is_same = (found.shape(self._level), stack.dtype) == (self.shape, self.dtype)
        except IndexError:
            is_same = False
        if not is_same:
            raise changed(self._opened.location)
        stored = list(whole(stack.shape))
        for pick, part in zip(found.picks, region, strict=True):
            if pick is not None:
                stored[pick] = part
        if 0 in shape_of(region):
            return np.empty(shape_of(region), self.dtype)
        return stack.read(tuple(stored), self._opened.value.cache).reshape(shape_of(region))


def _survey(location: str) -> Contents:
    with parsing(location, "its metadata"):
        return _find_images(location)


def _find_images(location: str) -> Contents:
    (head,) = ByteSource(location).read([(0, 2)])
    if head not in (b"II", b"MM"):
        if contents := read_ome(location, None):
            return contents
        raise ImageFileError(
            f"{location}: this OME-XML names no TIFF files. Open the image itself."
        )
    contents = _read_dialect(File(location))
    if not contents.images:
        raise damaged(location, "it holds no image")
    return contents


def _read_dialect(file: File) -> Contents:
    contents: Contents | None
    if is_ome(file.description):
        contents = read_ome(file.location, file)
    elif is_ndtiff(file):
        contents = read_ndtiff(file)
    elif vendor := vendor_of(file):
        contents = read_vendor(file, vendor)
    elif file.tiff.is_scanimage:
        contents = read_scanimage(file)
    elif is_imagej(file):
        contents = read_imagej(file)
    elif shaped_description(file.first):
        contents = read_shaped(file)
    else:
        contents = read_plain(file)
        if file.description.strip() and contents.images:
            contents.images[0].native.note("none", "the ImageDescription tag")
    if contents is None:
        contents = read_plain(file)
        contents.notices.append(
            "The file's description does not fit its pages, so it is ignored. "
            "Another program may have changed the file."
        )
    file.first.forget_parsed_tables()
    return contents


def _describe(found: Found, level: int, pixels: TiffPixels) -> Series:
    axes = found.letters
    has_own_steps = found.native.ome or (found.native.imagej and "unit" in found.native.imagej)
    has_own_steps = has_own_steps or describe_instrument(found)
    steps = ({} if has_own_steps else tagged_steps(found)) | found.steps
    scale, units, origin = [], [], []
    for axis, full, length in zip(axes, found.shape(), pixels.shape, strict=True):
        size, unit = steps.get(axis, (1.0, None))
        factor = _factor(full, length)
        scale.append(size * factor)
        units.append(unit)
        origin.append(found.origin.get(axis, 0.0) + size * (factor - 1) / 2)
    # tifffile writes Q or I for an axis that it knows nothing about.
    is_assumed = any(axis in found.axes for axis in (UNNAMED, "q", "i"))
    details: dict[str, Any] = {"axes_assumed": is_assumed} | appearance(found)
    of_palette = details.get("channel_colors", ())
    details |= found.details
    if not any(details.get("channel_colors", ())):
        details["channel_colors"] = of_palette
    channels = found.sizes.get("c", 1)
    for name in ("channel_names", "channel_colors", "channel_windows"):
        values = details.get(name, ())
        details[name] = values if len(values) == channels and any(values) else ()
    keep_tags(found)
    series = Series(
        pixels=pixels,
        axes=axes,
        scale=tuple(scale),
        units=tuple(units),
        origin=tuple(origin),
        name=found.name,
        pyramid=tuple(found.shape(lower) for lower in range(level + 1, len(found.levels))),
        native=found.native,
        alpha_is_doubtful=True,
        **details,
    )
    if level == 0:
        found.native.describes, found.native.dtype = image_notes(series), pixels.dtype
    return series


def _factor(full: int, length: int) -> float:
    """By how much a level is smaller: a whole number, where rounding explains the rest."""
    ratio = full / length
    for factor in (2 ** round(math.log2(ratio)), round(ratio)):
        if factor >= 1 and abs(full / factor - length) < 1:
            return factor
    return ratio


def _notices(stack: Stack) -> Iterator[str]:
    if stack.is_indexed:
        yield PALETTE_NOTICE
    size = math.prod(stack.grid) * stack.dtype.itemsize
    if size > _LARGE_STRIP_BYTES:
        yield (
            f"The file is compressed in pieces of {size / 1e6:.0f} MB, "
            "and each must be held in memory whole."
        )
