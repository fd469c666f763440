"""Write a .nii or a .nii.gz, a few rows at a time."""

from __future__ import annotations

import gzip
import io
import json
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext

import nibabel
import numpy as np

from ...._core.regions import split, whole
from ..._errors import ImageFileError
from ..._metadata.history import HISTORY
from ..._model import Dataset, Form, Record
from ..._notices import LOG, not_carried
from ..._storage.held_files import rename
from ..._storage.location import explained, name_of
from .._scaling import UNSCALED, Extent, Scaling
from .._spool import plain_spool
from ._header import dimensions, doubts, kept_header, kept_origin, new_header
from ._reader import COMMENT, HEADER

_MOST_DIMENSIONS = 7
_BAND_VALUES = 2**21
_WIDENED: dict[str, np.dtype] = {"?": np.dtype(np.uint8), "e": np.dtype(np.float32)}


class Writer:
    def __init__(self, dataset: Dataset, destination: str, folder: str, form: Form) -> None:
        self._destination, self._folder = destination, folder
        self._ending = ".nii.gz" if name_of(destination).lower().endswith(".gz") else ".nii"
        self._level = self._gzip_level(form.compression)
        if len(dataset.series) > 1:
            raise self._cannot_hold(f"{len(dataset.series)} images", ", or pick one with --series")
        (series,) = (self._series,) = dataset.series
        dtype = np.dtype(form.dtype or series.pixels.dtype)
        samples = dict(zip(series.axes, series.pixels.shape, strict=True)).get("s")
        self._is_rgb = series.photometric == "rgb" and dtype == np.uint8 and samples in (3, 4)
        self._slots = dimensions(series, self._is_rgb)
        if len(self._slots) > _MOST_DIMENSIONS:
            raise self._cannot_hold(f"the axes {series.axes}")
        origin = kept_origin(series)
        self._origin = origin if self._is_rgb or not samples else None
        # A type that was asked for is stored as it is.
        self._keeps_scaling = form.dtype is None and origin and dtype == origin.series.pixels.dtype
        self._target = plain_spool(series, dtype, folder)
        self.targets = [[self._target]]
        self.notices = list(self._notices(dataset))

    def finish(self, history: Sequence[Record], progress: Callable[[float], None]) -> str:
        dtype, scaling = self._storage()
        path, done = os.path.join(self._folder, f"image{self._ending}"), 0
        with explained(self._destination, "written"):
            with open(f"{path}.part", "wb") as file:
                packer = gzip.GzipFile("", "wb", self._level, file, 0) if self._is_packed else None
                with packer or nullcontext(file) as stream:
                    stream.write(self._head(dtype, scaling, history))
                    for band in self._bands():
                        stream.write(np.ascontiguousarray(scaling.stored(band, dtype)).data)
                        done += band.size
                        progress(done / math.prod(self._target.shape))
            rename(f"{path}.part", path)
        return path

    @property
    def _is_packed(self) -> bool:
        return self._ending == ".nii.gz"

    def _gzip_level(self, compression: str | None) -> int:
        codec, _, level = (compression or "").lower().partition(":")
        if not codec:
            return 1
        if (codec, level) == ("none", ""):
            return 0
        if self._is_packed and codec in ("gzip", "deflate") and level in ("", *"0123456789"):
            return int(level or 1)
        raise ValueError(
            f"compression must be gzip:0 to gzip:9, and only for a .nii.gz, not {compression!r}"
        )

    def _storage(self) -> tuple[np.dtype, Scaling]:
        """That of the input if it holds the result. Nothing is ever clipped."""
        dtype, origin = self._target.dtype, self._origin
        plain = _WIDENED.get(dtype.char, dtype), UNSCALED
        if not (origin and self._keeps_scaling) or origin.scaling == UNSCALED:
            return plain
        stored = origin.header.get_data_dtype().newbyteorder("=")
        if stored.kind != "f":
            extent = Extent()
            for band in self._bands():
                extent.include(band, origin.scaling)
            if not extent.fits(8 * stored.itemsize, stored.kind == "i"):
                LOG.warning(
                    f"The result does not fit the input's scaling, so it is stored as {dtype}."
                )
                return plain
        return stored, origin.scaling

    def _head(self, dtype: np.dtype, scaling: Scaling, history: Sequence[Record]) -> bytes:
        series = self._series
        header = kept_header(self._origin) if self._origin else new_header(series, self._slots)
        if self._is_rgb:
            header.set_data_dtype("RGBA"[: series.pixels.shape[series.axes.index("s")]])
        else:
            header.set_data_dtype(dtype)
        header.set_slope_inter(*scaling)
        if history:
            note = json.dumps({HISTORY: list(history)})
            header.extensions.append(nibabel.nifti1.Nifti1Extension(COMMENT, note.encode()))
        header.set_data_offset(0)
        header.write_to(head := io.BytesIO())
        return head.getvalue().ljust(header.get_data_offset(), b"\0")

    def _bands(self) -> Iterator[np.ndarray]:
        """All values, in the order of the file."""
        axes, shape = self._series.axes, self._target.shape
        letters = [axis for axis in reversed(self._slots) if axis] + ["s"] * self._is_rgb
        order = [axes.index(letter) for letter in letters]
        band, room = [1] * len(order), _BAND_VALUES
        for at in reversed(range(len(order))):
            band[at] = min(shape[order[at]], max(room, 1))
            room //= shape[order[at]]
        for part in split(whole([shape[axis] for axis in order]), band):
            region = tuple(part[order.index(axis)] for axis in range(len(order)))
            yield self._target[region].transpose(order)

    def _notices(self, dataset: Dataset) -> Iterator[str]:
        series = self._series
        facts = {
            "channel names and colours": any(series.channel_names + series.channel_colors),
            "the pyramid": series.pyramid,
            "the orientation": series.orientation != 1,
            "the ICC profile": series.icc_profile,
            "that the least value is white": series.photometric == "miniswhite",
            "that the samples are colours": series.photometric in ("rgb", "cmyk")
            and not self._is_rgb,
        }
        carried = [HEADER] * bool(self._origin)
        lost = [name for name, is_lost in facts.items() if is_lost]
        yield from not_carried([*lost, *(n for n in dataset.native_only if n not in carried)])
        if not self._origin:
            yield from doubts(series, self._slots)

    def _cannot_hold(self, what: str, otherwise: str = "") -> ImageFileError:
        return ImageFileError(
            f"{self._destination}: a {self._ending} file cannot hold {what}. "
            f"Write a .tif or a .zarr instead{otherwise}."
        )
