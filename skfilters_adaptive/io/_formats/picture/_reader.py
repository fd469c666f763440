"""Read a picture's header at once, and its pixels on first use."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ExifTags, ImageFile, JpegImagePlugin, PngImagePlugin

from ...._core.regions import Region, Shape
from ..._errors import ImageFileError, changed, check_choice, damaged
from ..._metadata.axes import plain_series
from ..._metadata.history import HISTORY, as_history, from_json
from ..._metadata.limits import check_cell, check_dtype, check_shape
from ..._metadata.units import pixel_size
from ..._model import Dataset
from ..._notices import PALETTE_NOTICE
from ..._storage.location import open_binary
from ..._storage.reopened import Reopened

#: Used directly, since `Image.open` refuses sizes that our own limits allow.
_PLUGINS: dict[bytes, type[ImageFile.ImageFile]] = {
    b"\x89P": PngImagePlugin.PngImageFile,
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
}
_PNG_DEPTH_OFFSET = 24
_PNG_SAMPLES = {0: 1, 2: 3, 4: 2, 6: 4}


class PicturePixels:
    """An array that is decoded whole, once in each process."""

    def __init__(self, location: str, shape: Shape, dtype: np.dtype) -> None:
        check_shape(location, shape)
        check_dtype(location, dtype)
        check_cell(location, shape, dtype, "picture")
        self.shape, self.dtype = shape, dtype.newbyteorder("=")
        #: Once decoded, any part is as cheap as any other.
        self.grid: Shape = (1,) * len(shape)
        self._decoded = Reopened(_decode, location)

    def __getitem__(self, region: Region, /) -> np.ndarray:
        values = self._decoded.value
        if values.shape != self.shape:
            raise changed(self._decoded.location)
        return values[region].astype(self.dtype, order="C")


def read(location: str, series: int | None, level: int) -> Dataset:
    check_choice(location, "series", series, 1)
    check_choice(location, "level", level, 1)
    with _opened(location) as (file, picture):
        if picture is not None:
            return _describe(location, file, picture)
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    image = plain_series(PicturePixels(location, shape, dtype))
    return Dataset(
        location=location, format="picture", description="NumPy", series=(image,), ending=".tif"
    )


@contextmanager
def _opened(location: str) -> Iterator[tuple[BinaryIO, ImageFile.ImageFile | None]]:
    """The file, and Pillow's view of it unless it is NumPy's."""
    with open_binary(location) as file:
        try:
            plugin = _PLUGINS.get(file.read(2))
            file.seek(0)
            yield file, plugin(file) if plugin else None
        except (ImageFileError, MemoryError):
            raise
        except Exception as error:  # each decoder has exceptions of its own
            raise damaged(location, f"it cannot be decoded ({error})") from error


def _describe(location: str, file: BinaryIO, picture: ImageFile.ImageFile) -> Dataset:
    samples, dtype = _pixel_type(file, picture)
    sizes = {"t": getattr(picture, "n_frames", 1), "y": picture.height, "x": picture.width}
    sizes = {axis: n for axis, n in (sizes | {"s": samples}).items() if n > 1 or axis in "yx"}
    pixels = PicturePixels(location, tuple(sizes.values()), dtype)
    dots = dict(zip("xy", picture.info.get("dpi", ()), strict=False))
    steps = pixel_size({axis: float(value) for axis, value in dots.items() if value > 0}, 25_400)
    is_cmyk = picture.mode == "CMYK"
    orientation = picture.getexif().get(ExifTags.Base.Orientation) if "exif" in picture.info else 1
    fields: dict[str, Any] = {
        "scale": tuple(steps.get(axis, (1.0, None))[0] for axis in sizes),
        "units": tuple(steps.get(axis, (1.0, None))[1] for axis in sizes),
        "photometric": "cmyk" if is_cmyk else "rgb" if samples > 2 else "minisblack",
        "alpha": (samples - 1,) if samples % 2 == 0 and not is_cmyk else (),
        "orientation": orientation if orientation in range(1, 9) else 1,
        "icc_profile": picture.info.get("icc_profile") or None,
    }
    notes = from_json(picture.info.get("comment"))
    history = (
        notes.get(HISTORY) if isinstance(notes, dict) else from_json(picture.info.get(HISTORY))
    )
    has_exif = "exif" in picture.info and picture.getexif().keys() - {ExifTags.Base.Orientation}
    has_key_colour = "transparency" in picture.info and picture.mode != "P"
    others = {"EXIF": has_exif, "the transparent colour": has_key_colour}
    return Dataset(
        location=location,
        format="picture",
        description=str(picture.format),
        series=(dataclasses.replace(plain_series(pixels, "".join(sizes)), **fields),),
        ending=".tif",
        notices=(PALETTE_NOTICE,) if picture.mode == "P" else (),
        native_only=tuple(name for name, is_present in others.items() if is_present),
        history=as_history(history),
    )


def _pixel_type(file: BinaryIO, picture: ImageFile.ImageFile) -> tuple[int, np.dtype]:
    """The number of samples in a pixel, and their type."""
    if picture.format == "PNG":
        file.seek(_PNG_DEPTH_OFFSET)
        depth, colour_type = file.read(2)
        if depth == 16:
            return _PNG_SAMPLES[colour_type], np.dtype(np.uint16)
    if picture.mode == "P":
        return 3 + ("transparency" in picture.info), np.dtype(np.uint8)
    return len(picture.getbands()), np.dtype(bool if picture.mode == "1" else np.uint8)


def _decode(location: str) -> np.ndarray:
    with _opened(location) as (file, picture):
        if picture is None:
            return np.lib.format.read_array(file, allow_pickle=False)
        samples, dtype = _pixel_type(file, picture)
        count = getattr(picture, "n_frames", 1)
        # Pillow would cut colours of 16 bits to 8.
        if dtype == np.uint16:
            file.seek(0)
            decode = imagecodecs.apng_decode if count > 1 else imagecodecs.png_decode
            values = decode(file.read())
            # A colour that is marked as transparent adds a sample.
            values = values.reshape(count, picture.height, picture.width, -1)[..., :samples]
            return values.squeeze(tuple(axis for axis in (0, 3) if values.shape[axis] == 1))
        frames = []
        for index in range(count):
            picture.seek(index)
            frame = picture.convert("RGBA"[:samples]) if picture.mode == "P" else picture
            # Pillow's true is the byte 255.
            frames.append(
                np.asarray(frame.convert("L")) > 0 if dtype.kind == "b" else np.asarray(frame)
            )
        return np.stack(frames) if count > 1 else frames[0]
