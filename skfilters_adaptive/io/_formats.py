"""Choose a reader by what a file holds, and a writer by how a name ends."""

from __future__ import annotations

import dataclasses
import numbers
import os
from importlib import import_module
from typing import Literal

from ._axes import spare_letters, with_axes
from ._errors import ImageFileError
from ._limits import check_dtype, check_shape
from ._location import Source, explained, is_url, locate, name_of, open_binary
from ._model import Dataset, Series
from ._output import Form, Writer

Format = Literal["tiff", "zarr", "picture"]

_SIGNATURES: dict[Format, tuple[bytes, ...]] = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "zarr": (b"PK\3\4",),
    "picture": (b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff", b"BM", b"\x93NUMPY"),
}
_ENDINGS: dict[Format, tuple[str, ...]] = {
    "zarr": (".zarr",),
    "tiff": (".tif", ".tiff"),
    "picture": (".png", ".jpg", ".jpeg", ".bmp", ".npy"),
}
_WRITERS = {"tiff": "TiffWriter", "zarr": "ZarrWriter", "picture": "PictureWriter"}
_HEAD_BYTES = 4096
#: One of these makes a folder a Zarr array or group.
ZARR_DOCUMENTS = ("zarr.json", ".zarray", ".zgroup")
#: In the order of writing: what makes a node comes last.
ZARR_METADATA = (".zattrs", ".zmetadata", *ZARR_DOCUMENTS)


def open_dataset(
    source: Source, *, series: int | None = None, level: int = 0, input_axes: str | None = None
) -> Dataset:
    """Read the metadata of every image in `source`, or of number `series`, and no pixels."""
    if series is not None:
        _check_index("series", series)
    _check_index("level", level)
    location = locate(source)
    reader = import_module(f"._{input_format(location)}", __package__)
    dataset: Dataset = reader.read(location, series, level)
    for image in dataset.series:
        check_shape(location, image.pixels.shape)
        check_dtype(location, image.pixels.dtype)
    if input_axes is not None:
        renamed = tuple(with_axes(image, input_axes) for image in dataset.series)
        dataset = dataclasses.replace(dataset, series=renamed)
    if dataset.format != "tiff":
        return dataset
    doubts = dict.fromkeys(filter(None, map(_doubt_about_alpha, dataset.series)))
    return dataclasses.replace(dataset, notices=(*dataset.notices, *doubts))


def open_writer(dataset: Dataset, destination: str, workspace: str, form: Form) -> Writer:
    """The writer of `destination`. It builds in `workspace`, and touches no storage yet."""
    kind = output_format(destination)
    writer = getattr(import_module(f"._{kind}", __package__), _WRITERS[kind])
    return writer(dataset, destination, workspace, form)


def output_format(destination: str) -> Format:
    name = name_of(destination).lower()
    for kind, endings in _ENDINGS.items():
        if name.endswith(endings):
            if kind != "zarr" and is_url(destination):
                raise ImageFileError(
                    f"{destination}: only Zarr can be written to a URL. "
                    "End the name in .zarr, or write a local file and upload it."
                )
            return kind
    raise ImageFileError(
        f"{destination}: the name does not tell which format to write. "
        "End it in .zarr, .ome.tif, .tif, .png, .bmp or .npy."
    )


def input_format(location: str) -> Format:
    if os.path.isdir(location):
        return "zarr"
    try:
        with open_binary(location) as file, explained(location):
            head = file.read(_HEAD_BYTES)
    except ImageFileError:
        if _is_remote_zarr(location):
            return "zarr"
        raise
    for kind, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return kind
    if b"openmicroscopy.org/Schemas/OME" in head:  # the companion of a multi-file OME-TIFF
        return "tiff"
    if _is_remote_zarr(location):
        return "zarr"
    if name_of(location) in (*ZARR_DOCUMENTS, ".zattrs"):
        raise ImageFileError(f"{location}: this is part of a Zarr store. Name its folder instead.")
    cause = "it is not an image of a known format" if head else "the file is empty"
    raise ImageFileError(
        f"{location}: {cause}. TIFF, Zarr, PNG, JPEG, BMP and .npy can be read; "
        "convert other formats first, for example with bioformats2raw."
    )


def _doubt_about_alpha(image: Series) -> str | None:
    """tifffile and libvips mark the fourth channel of any data as alpha, which is not filtered."""
    is_ordinary = image.axes.endswith("s") and image.pixels.dtype == "u1" and len(image.alpha) == 1
    if is_ordinary or not image.alpha:
        return None
    indices = ", ".join(map(str, image.alpha))
    axes = image.axes.replace(
        "s", next(n for n in (*"cz", *spare_letters()) if n not in image.axes)
    )
    return (
        f"The file marks s={indices} as alpha, which is not filtered. "
        f"If that is data, name the axes, as with --input-axes {axes}."
    )


def _is_remote_zarr(location: str) -> bool:
    """A server answers for a folder with an error, a listing or nothing, so look inside it."""
    if not is_url(location):
        return False
    from ._zarr import is_store

    try:
        return is_store(location)
    except ImageFileError:
        if name_of(location).lower().endswith(".zarr"):
            raise
        return False


def _check_index(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < 0:
        raise ValueError(f"{name} must be 0 or more, not {value}")
