"""Write a TIFF: plain, with ImageJ's settings, or OME."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION

from ...._core.regions import Shape
from ..._errors import ImageFileError
from ..._model import Dataset, Form, Record, Series
from ..._notices import not_carried
from ..._pyramid import pyramid_levels
from ..._storage.disk import start_flushing
from ..._storage.held_files import rename
from ..._storage.location import explained, name_of
from .._spool import Spool
from .._tiling import Tiling, plan_tiling
from ._codec import Codec
from ._for_imagej import hyperstack_settings, needs_raw_strips
from ._headers import Header, add_imagej, page_header, sample_tags, shaped_description
from ._native import Native
from ._notes import valid_native
from ._ome_xml import carries_source, ome_axes, ome_dtype, ome_notices, ome_xml

#: Folders of the spool. The first version had only tiles, and a run begun in it carries on so.
_FIRST_SPOOL, _SPOOL = "tiles-1", "tiles-2"
#: A crop of a larger plane, or of longer rows, would have to read too much.
_MOST_PIXELS_IN_STRIPS, _WIDEST_STRIP = 2**28, 2**22
_LONGEST_SIDE = 2**32 - 1
#: Beyond this, offsets need BigTIFF's 64 bits. Some programs take 32 bits for signed.
_CLASSIC_BYTES = 2**31
#: ImageJ does not, and it reads no BigTIFF.
_IMAGEJ_BYTES = 2**32
_BYTES_OF_A_DIRECTORY = 1024
_IMAGEJ_CODECS = (
    COMPRESSION.NONE,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.LZW,
    COMPRESSION.PACKBITS,
)


class Writer:
    def __init__(self, dataset: Dataset, destination: str, folder: str, form: Form) -> None:
        self._images, self._destination, self._folder = dataset.series, destination, folder
        self._is_ome = name_of(destination).lower().endswith((".ome.tif", ".ome.tiff"))
        self._carries_xml = self._is_ome and carries_source(self._images)
        self._began_in_tiles = os.path.isdir(os.path.join(folder, _FIRST_SPOOL))
        self.notices: list[str] = []
        self.targets = [self._plan(index, form) for index in range(len(self._images))]
        self._is_imagej = not self._is_ome and self._fits_imagej()
        self.notices += not_carried(self._lost_metadata(dataset))
        self.notices += self._imagej_notices()
        self.notices = list(dict.fromkeys(self.notices))

    def finish(self, history: Sequence[Record], progress: Callable[[float], None]) -> str:
        spools = [spool for levels in self.targets for spool in levels]
        headers = list(self._headers(history))
        total, done = sum(spool.tile_count for spool in spools), 0

        def counted(spool: Spool, file: BinaryIO) -> Iterator[bytes]:
            nonlocal done
            for done, tile in enumerate(spool.tiles(), done + 1):  # noqa: B020
                if done % 64 == 0:
                    start_flushing(file)
                    progress(done / total)
                yield tile

        size = sum(map(_size_in_file, spools, headers))
        is_big = size >= (_IMAGEJ_BYTES if self._is_imagej else _CLASSIC_BYTES)
        if is_big and self._is_imagej and _is_one_run(spools[0]):
            is_big, headers[0]["truncate"] = False, True
        hyperstack = None if is_big else self._add_hyperstack(headers[0])
        path = os.path.join(self._folder, "image.tif")
        unfinished = f"{path}.part"
        with explained(self._destination, "written"):
            with open(unfinished, "wb") as file:
                with tifffile.TiffWriter(file, bigtiff=is_big, byteorder="<", ome=False) as tiff:
                    # Without its signature, no program opens the file before it is whole.
                    _sign(file, b"\0\0")
                    for spool, header in zip(spools, headers, strict=True):
                        tiff.write(counted(spool, file), **header)
                    if hyperstack:
                        tiff.overwrite_description(hyperstack)
                _sign(file, b"II")
            rename(unfinished, path)
        progress(1.0)
        return path

    def _plan(self, index: int, form: Form) -> list[Spool[Codec]]:
        series = self._images[index]
        dtype = stored_dtype = np.dtype(form.dtype or series.pixels.dtype).newbyteorder("=")
        tiling = plan_tiling(series, form.chunks, needs_yx_last=self._is_ome)
        if self._is_ome:
            axes = ome_axes(series, tiling, self._carries_xml, self._destination)
            self.notices += ome_notices(series, tiling, axes, self._carries_xml)
            stored_dtype = ome_dtype(dtype, self._destination)
            if stored_dtype != dtype:
                self.notices.append(f"OME-TIFF has no {dtype}, so it is stored as {stored_dtype}.")
        if max(tiling.stored(series.pixels.shape)[-3:-1]) > _LONGEST_SIDE:
            raise ImageFileError(
                f"{self._destination}: TIFF cannot hold the shape {series.pixels.shape}. "
                "Write a .zarr instead."
            )
        codec = Codec.named(form.compression, stored_dtype)
        self._weigh_jpeg(series, tiling, codec, form.compression)
        levels = self._levels(series, tiling, form.pyramid)
        # ImageJ would show a narrow JPEG in strips as noise. Tiles it hands to Bio-Formats.
        needs_tiles = self._is_ome or form.chunks or levels[1:] or codec.is_jpeg
        if not (needs_tiles or self._began_in_tiles) and _suits_strips(series, tiling):
            tiling = tiling.in_strips(series.pixels.shape)
            codec = _for_strips(series, tiling, codec, form.compression)
        folder = os.path.join(self._folder, _FIRST_SPOOL if self._began_in_tiles else _SPOOL)
        return [
            Spool(
                folder=os.path.join(folder, f"{index}-{level}"),
                shape=shape,
                dtype=dtype,
                factors=factors,
                tiling=tiling,
                codec=codec,
                lone_file=None if self._began_in_tiles else f"{folder}.{index}-{level}",
            )
            for level, (shape, factors) in enumerate(levels)
        ]

    def _weigh_jpeg(self, series: Series, tiling: Tiling, codec: Codec, wish: str | None) -> None:
        """Refuse JPEG where it does not fit, and name it where it would keep a slide small."""
        samples = tiling.stored(series.pixels.shape)[-1]
        is_rgb = samples == 3 and sample_tags(series, tiling)["photometric"] == "rgb"
        fits = codec.dtype == np.uint8 and (samples == 1 or is_rgb) and not series.alpha
        if codec.is_jpeg and not fits:
            raise ValueError(
                f"compression jpeg is for uint8 in grey or RGB without alpha, not for "
                f"{codec.dtype.name} of shape {series.pixels.shape}. Choose a lossless codec"
            )
        if codec.is_jpeg and series.nodata is not None:
            self.notices.append("JPEG changes values, so not all no-data pixels will stay such.")
        if fits and wish is None and getattr(series.native, "is_jpeg", False):
            self.notices.append(
                "The input is compressed as JPEG, and the lossless output may be several times "
                "as large. --compression jpeg:90 keeps it small."
            )

    def _levels(
        self, series: Series, tiling: Tiling, wanted: bool | None
    ) -> list[tuple[Shape, Shape]]:
        """The shape and factors of each level. Only the rows and columns of a page can shrink."""
        levels = pyramid_levels(series, wanted)
        plane = tiling.order[-3:-1]

        def shrinks_pages(factors: Shape) -> bool:
            return {axis for axis, factor in enumerate(factors) if factor > 1} <= {*plane}

        if not all(max(factors) > 1 and shrinks_pages(factors) for _, factors in levels[1:]):
            levels = pyramid_levels(dataclasses.replace(series, pyramid=()), True)
        if not shrinks_pages(levels[-1][1]):
            self.notices.append("A TIFF pyramid needs y and x last. Write an .ome.tif to get one.")
            return levels[:1]
        return levels

    def _fits_imagej(self) -> bool:
        series, (spool, *pyramid) = self._images[0], self.targets[0]
        types = ("uint8",) if "s" in series.axes else ("uint8", "uint16", "int16", "float32")
        return (
            valid_native(series).imagej is not None
            and (spool.dtype == series.native.dtype or spool.dtype.name in types)
            and len(self._images) == 1
            and not pyramid
        )

    def _imagej_notices(self) -> Iterator[str]:
        series, spool = self._images[0], self.targets[0][0]
        if self._is_ome or not getattr(series.native, "imagej", None):
            return
        if not self._is_imagej:
            if {*"tcz"} & {*series.axes} and not self._hyperstack():
                yield (
                    "This output cannot be in ImageJ's format, so Fiji will see a plain stack. "
                    "An .ome.tif keeps the axes."
                )
        elif spool.tiling.is_tiled or spool.codec.compression not in _IMAGEJ_CODECS:
            what = "tiles" if spool.tiling.is_tiled else "this compression"
            yield f"ImageJ opens {what} only with Bio-Formats, which Fiji includes."

    def _hyperstack(self) -> tuple[str, list[tuple]] | None:
        spool = self.targets[0][0]
        if self._is_imagej or spool.tiling.is_tiled or self._images[1:]:
            return None
        return hyperstack_settings(
            self._images[0], spool.tiling, spool.dtype, is_compressed=not _is_one_run(spool)
        )

    def _add_hyperstack(self, header: Header) -> str | None:
        """Tell ImageJ the axes in a second description, and give the text that is to go there.

        ImageJ heeds the last description, and other programs the first.
        """
        if not (settings := self._hyperstack()):
            return None
        # tifffile makes a second description only for metadata of its own.
        header["metadata"] = {"room": " " * len(settings[0])}
        header["extratags"] += settings[1]
        return settings[0]

    def _lost_metadata(self, dataset: Dataset) -> list[str]:
        kept = {"tiff", "imagej" if self._is_imagej else "shaped"}
        if self._is_ome:
            kept = {"tiff", "ome"} if self._carries_xml else {"tiff"}
        carried = {
            name
            for series in self._images
            for kind in kept
            for name in valid_native(series).names.get(kind, ())
        }
        return [name for name in dataset.native_only if name not in carried]

    def _headers(self, history: Sequence[Record]) -> Iterator[Header]:
        """One for each level of each image."""
        for index, (series, levels) in enumerate(zip(self._images, self.targets, strict=True)):
            for level, spool in enumerate(levels):
                shrinking = np.prod([upper.factors for upper in levels[: level + 1]], axis=0)
                header = page_header(series, spool, shrinking)
                # OpenSlide takes every reduced page that follows for a level of the first page.
                if not level and (self._is_ome or index or header["shape"][0] > 1):
                    header["subifds"] = len(levels) - 1 or None
                if self._is_imagej:
                    add_imagej(header, series, spool, history)
                elif not self._is_ome:
                    header["description"] = shaped_description(series, spool, level, history)
                elif index == level == 0:
                    images = [
                        (image, full)
                        for image, (full, *_) in zip(self._images, self.targets, strict=True)
                    ]
                    header["description"] = ome_xml(images, history, self._destination)
                yield header


def _suits_strips(series: Series, tiling: Tiling) -> bool:
    height, width = tiling.stored(series.pixels.shape)[-3:-1]
    is_small = height * width <= _MOST_PIXELS_IN_STRIPS and width <= _WIDEST_STRIP
    return is_small and not (isinstance(series.native, Native) and series.native.is_tiled)


def _for_strips(series: Series, tiling: Tiling, codec: Codec, wish: str | None) -> Codec:
    """`codec` in the form that ImageJ reads."""
    stored, is_own = tiling.stored(series.pixels.shape), valid_native(series).imagej is not None
    if wish is None and needs_raw_strips(stored, tiling, codec.dtype, is_own):
        return Codec.named("none", codec.dtype)
    # It undoes the predictor only after LZW, and exactly only for bytes and 16-bit grey.
    is_exact = codec.dtype.itemsize == 1 or (codec.dtype.itemsize, stored[-1]) == (2, 1)
    is_undone = codec.compression == COMPRESSION.LZW and is_exact
    if codec.compression in _IMAGEJ_CODECS and not is_undone:
        return dataclasses.replace(codec, has_predictor=False)
    return codec


def _is_one_run(spool: Spool[Codec]) -> bool:
    return not spool.tiling.is_tiled and spool.codec.compression == COMPRESSION.NONE


def _sign(file: BinaryIO, signature: bytes) -> None:
    file.seek(0)
    file.write(signature)
    file.seek(0, os.SEEK_END)


def _size_in_file(spool: Spool, header: Header) -> int:
    """No less than the bytes that a level takes in the TIFF."""
    directory = _BYTES_OF_A_DIRECTORY + len(header["iccprofile"] or b"")
    directory += 2 * np.size(header.get("colormap", ()))
    once = len(header.get("description", ""))
    for _, _, count, value, is_once in header["extratags"]:
        size = 8 * (count or len(value))
        once, directory = once + size * is_once, directory + size * (not is_once)
    return spool.size() + header["shape"][0] * directory + once
