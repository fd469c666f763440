"""Write one small image."""

from __future__ import annotations

import io
import json
import os
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence

import imagecodecs
import numpy as np
from PIL import ExifTags, Image

from ...._core.memory import machine_memory
from ...._core.regions import whole
from ..._errors import ImageFileError
from ..._metadata.history import HISTORY
from ..._metadata.units import convert_length
from ..._model import Dataset, Form, Record, Series
from ..._notices import not_carried
from ..._storage.held_files import rename
from ..._storage.location import explained, name_of
from .._spool import plain_spool

#: For each format: its types, its numbers of samples, and its longest side.
_HOLDS = {
    "PNG": (("bool", "uint8", "uint16"), (1, 2, 3, 4), 10**6),
    "JPEG": (("uint8",), (1, 3), 65_500),
    "BMP": (("bool", "uint8"), (1, 3), 2**15),
}
_REMEDY = "Write a .tif or a .zarr instead"
#: Three times as fast as the default, for files that are a few per cent larger.
_PNG_LEVEL = 2
_JPEG_QUALITY = 95
_LONGEST_JPEG_COMMENT = 65_000
#: PNG's signature and its header chunk.
_PNG_HEAD_BYTES = 33


class Writer:
    def __init__(self, dataset: Dataset, destination: str, folder: str, form: Form) -> None:
        self._destination, self._folder = destination, folder
        self._ending = name_of(destination).rpartition(".")[2].lower()
        self._format = self._ending.upper().replace("JPG", "JPEG")
        if len(dataset.series) > 1:
            raise self._cannot_hold(f"{len(dataset.series)} images", ", or pick one with --series")
        (self._series,) = dataset.series
        dtype = np.dtype(form.dtype or self._series.pixels.dtype).newbyteorder("=")
        if np.prod(self._series.pixels.shape, dtype=float) * dtype.itemsize > machine_memory() / 4:
            raise self._cannot_hold("so large an image, since it is put together in memory")
        if self._format != "NPY":
            self._check_picture(dtype)
        self.targets = [[plain_spool(self._series, dtype, folder)]]
        self.notices = list(self._notices(dataset))

    def finish(self, history: Sequence[Record], progress: Callable[[float], None]) -> str:
        ((target,),) = self.targets
        values = target[whole(target.shape)]
        path = os.path.join(self._folder, f"image.{self._ending}")
        with explained(self._destination, "written"):
            with open(f"{path}.part", "wb") as file:
                if self._format == "NPY":
                    np.save(file, values)
                else:
                    file.write(self._encode(values, [dict(record) for record in history]))
            rename(f"{path}.part", path)
        progress(1.0)
        return path

    def _cannot_hold(self, what: str, otherwise: str = "") -> ImageFileError:
        return ImageFileError(
            f"{self._destination}: a .{self._ending} file cannot hold {what}. {_REMEDY}{otherwise}."
        )

    def _check_picture(self, dtype: np.dtype) -> None:
        series = self._series
        types, sample_counts, longest = _HOLDS[self._format]
        sizes = dict(zip(series.axes, series.pixels.shape, strict=True))
        if not {"y", "x"} <= sizes.keys() or any(sizes[a] > 1 for a in sizes if a not in "yxs"):
            raise self._cannot_hold(f"the axes {series.axes} of shape {series.pixels.shape}")
        if max(sizes["y"], sizes["x"]) > longest:
            raise self._cannot_hold(f"more than {longest} rows or columns")
        samples = sizes.get("s", 1)
        if series.photometric == "cmyk":
            if (self._format, samples) != ("JPEG", 4):
                raise self._cannot_hold("CMYK")
        elif samples not in sample_counts or series.alpha != ((samples - 1,), ())[samples % 2]:
            raise self._cannot_hold(f"{samples} samples of which {len(series.alpha)} are alpha")
        if dtype.name not in types or (dtype.kind == "b" and samples > 1):
            raise self._cannot_hold(dtype.name, ", or clip the values with --dtype uint8")

    def _notices(self, dataset: Dataset) -> Iterator[str]:
        series, is_bare = self._series, self._format in ("BMP", "NPY")
        has_size = any(series.units) or any(size != 1 for size in series.scale)
        facts = {
            "the pixel size": has_size and (self._format != "PNG" or not _per_metre(series)),
            "the origin": any(series.origin),
            "channel names and colours": series.channel_names or series.channel_colors,
            "the pyramid": series.pyramid,
            "the orientation": is_bare and series.orientation != 1,
            "the ICC profile": is_bare and series.icc_profile,
            "that the least value is white": self._format == "NPY" and self._is_inverted,
            "the record of this run": is_bare,
        }
        lost = [name for name, is_lost in facts.items() if is_lost]
        yield from not_carried([*lost, *dataset.native_only])
        if self._format == "JPEG":
            yield "JPEG is lossy, so its pixels differ from the result. PNG and TIFF keep them."
        if self._format != "NPY" and self._is_inverted:
            yield f"{self._format} shows the least value as black, so the values are inverted."

    @property
    def _is_inverted(self) -> bool:
        return self._series.photometric == "miniswhite"

    def _encode(self, values: np.ndarray, history: list[dict]) -> bytes:
        series = self._series
        last = [series.axes.index(axis) for axis in "yxs" if axis in series.axes]
        values = np.moveaxis(values, last, range(len(last)))
        values = np.ascontiguousarray(values.reshape(*values.shape[:2], -1))
        if self._is_inverted:
            values[..., 0] = ~values[..., 0]
        values = values[..., 0] if values.shape[-1] == 1 else values
        exif = Image.Exif()
        if series.orientation != 1:
            exif[ExifTags.Base.Orientation] = series.orientation
        if self._format == "PNG":
            png = (
                _by_pillow(values, "PNG")
                if values.dtype.kind == "b"
                else imagecodecs.png_encode(values, level=_PNG_LEVEL)
            )
            notes = b"".join(_png_chunk(*chunk) for chunk in _png_notes(series, exif, history))
            return bytes(png[:_PNG_HEAD_BYTES]) + notes + png[_PNG_HEAD_BYTES:]
        if self._format == "BMP":
            return _by_pillow(values, "BMP")
        while len(comment := json.dumps({HISTORY: history})) > _LONGEST_JPEG_COMMENT:
            history = history[1:]
        options = {"quality": _JPEG_QUALITY, "subsampling": 0, "icc_profile": series.icc_profile}
        return _by_pillow(values, "JPEG", comment=comment, exif=exif if exif else b"", **options)


def _by_pillow(values: np.ndarray, kind: str, **options: object) -> bytes:
    if values.shape[2:] == (4,):
        picture = Image.frombytes("CMYK", values.shape[1::-1], values.tobytes())
    else:
        picture = Image.fromarray(values)
    picture.save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()


def _per_metre(series: Series) -> list[int]:
    """Pixels per metre along x and y, if PNG's integers hold them."""
    axes = [series.axes.index(axis) for axis in "xy"]
    sizes = [convert_length(series.scale[axis], series.units[axis], "meter") for axis in axes]
    counts = [round(1 / size) for size in sizes if size and 2**-31 < size < 0.01]
    return counts if len(counts) == 2 else []


def _png_notes(
    series: Series, exif: Image.Exif, history: list[dict]
) -> Iterator[tuple[bytes, bytes]]:
    if series.icc_profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(series.icc_profile)
    if exif:
        yield b"eXIf", exif.tobytes().removeprefix(b"Exif\0\0")
    if per_metre := _per_metre(series):
        yield b"pHYs", struct.pack(">IIB", *per_metre, 1)
    yield b"tEXt", f"{HISTORY}\0{json.dumps(history)}".encode()


def _png_chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
