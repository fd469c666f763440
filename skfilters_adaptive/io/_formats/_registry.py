"""The formats. One is chosen for reading by what a file holds, and for writing by its name.

The module of a format is imported when the format is met. It has:

    read(location, series, level) -> Dataset
    Writer(dataset, destination, folder, form)    if it `writes`
    sniff(location, head) -> bool                 if it `sniffs`; `head` is None for a folder
    is_output(folder) -> bool                     if it `writes` and is a `folder`
    MARKERS                                       if it `writes_urls`; see `RemoteWorkspace`

A module that `sniffs` is imported for files of other formats too, so it imports its library only
inside `read` and `Writer`.
"""

from __future__ import annotations

import dataclasses
import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from importlib import import_module
from types import ModuleType
from typing import TypeVar

from .._errors import ImageFileError
from .._metadata.axes import doubt_about_alpha, with_axes
from .._metadata.limits import check_dtype, check_shape
from .._model import Dataset, Form, Writer
from .._storage.location import Source, explained, is_url, locate, name_of, open_binary
from .._storage.pins import Pins
from .._storage.retries import is_refusal

Function = TypeVar("Function", bound=Callable[..., object])

_HEAD_BYTES = 4096


@dataclass(frozen=True)
class Format:
    #: Of its module.
    name: str
    #: For people.
    title: str
    #: A pattern for the start of its files, in which a dot is any byte.
    signature: bytes | None = None
    _: KW_ONLY
    #: Its module is asked about folders, and about files that match no signature.
    sniffs: bool = False
    #: What a folder in this format is called, if there are any.
    folder: str | None = None
    #: The endings of the names that it is written under.
    writes: tuple[str, ...] = ()
    writes_urls: bool = False
    #: The fields of `Form` that its writer follows, beside the dtype.
    options: tuple[str, ...] = ()
    #: Which of "nodata" and "affine" its writer sees to. A notice names the loss of the others.
    carries: tuple[str, ...] = ()
    #: Its files and folders are often named after the patient.
    names_patients: bool = False

    def load(self, location: str) -> ModuleType:
        with self.needing_its_library(location):
            return import_module(f".{self.name}", __package__)

    @contextmanager
    def needing_its_library(self, location: str) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            raise ImageFileError(
                f"{location}: a package that {self.title} needs is missing ({error}). "
                "Install the extra 'formats': pip install 'skfilters-adaptive[formats]'"
            ) from error


#: Signatures are tried in this order, and then the modules that sniff.
FORMATS = (
    Format(
        "zarr",
        "Zarr",
        rb"PK\x03\x04",
        sniffs=True,
        folder="a Zarr store",
        writes=(".zarr",),
        writes_urls=True,
        options=("compression", "chunks", "shards", "pyramid", "ngff_version"),
        carries=("nodata",),
    ),
    Format(
        "dicom",
        "DICOM",
        # Its preamble may be a TIFF's. Only a whole slide is then better read as that.
        rb"(?!(II|MM).*1\.2\.840\.10008\.5\.1\.4\.1\.1\.77\.1\.6).{128}DICM",
        sniffs=True,
        folder="a DICOM series",
        writes=(".dcm",),
        carries=("nodata", "affine"),
        names_patients=True,
    ),
    Format(
        "tiff",
        "TIFF",
        rb"II[*+]\0|MM\0[*+]",
        sniffs=True,
        writes=(".ome.tif", ".tif", ".tiff"),
        options=("compression", "chunks", "pyramid"),
        carries=("nodata",),
    ),
    Format(
        "picture",
        "PNG, JPEG, BMP, .npy",
        rb"\x89PNG\r\n\x1a\n|\xff\xd8\xff|BM|\x93NUMPY",
        writes=(".png", ".jpg", ".jpeg", ".bmp", ".npy"),
    ),
    Format("czi", "CZI", rb"ZISRAWFILE"),
    Format("nd2", "ND2", rb"\xda\xce\xbe\n|\0\0\0\x0cjP  "),
    Format("lif", "LIF", rb"p\0\0\0....\*....[<L]\0"),
    Format("mrc", "MRC", rb"(?:(?:...\0){4}|(?:\0...){4}).{192}MAP", sniffs=True),
    Format("hdf5", "HDF5", rb"\x89HDF\r\n\x1a\n", sniffs=True),
    Format(
        "nifti",
        "NIfTI",
        sniffs=True,
        writes=(".nii", ".nii.gz"),
        options=("compression",),
        carries=("affine",),
    ),
    Format("slices", "a folder of slices", sniffs=True, folder="a folder of numbered slices"),
)


def open_dataset(
    source: Source, *, series: int | None = None, level: int = 0, input_axes: str | None = None
) -> Dataset:
    """Read the metadata of every image in `source`, or of number `series`, and no pixels."""
    if series is not None:
        _check_index("series", series)
    _check_index("level", level)
    location = locate(source)
    kind = input_format(location)
    with kind.needing_its_library(location), Pins().applied():
        dataset: Dataset = kind.load(location).read(location, series, level)
    images = dataset.series
    for image in images:
        check_shape(location, image.pixels.shape)
        check_dtype(location, image.pixels.dtype)
    if input_axes is not None:
        images = tuple(with_axes(image, input_axes) for image in images)
    notices = dict.fromkeys([*dataset.notices, *filter(None, map(doubt_about_alpha, images))])
    return dataclasses.replace(dataset, series=images, notices=tuple(notices))


def open_writer(dataset: Dataset, destination: str, folder: str, form: Form) -> Writer:
    """The writer of `destination`. It builds in `folder`, and touches no storage yet."""
    kind = output_format(destination)
    for option, wish in vars(form).items():
        if option not in ("dtype", *kind.options) and wish:
            takers = _listed((other.title for other in FORMATS if option in other.options), "and")
            raise ValueError(
                f"{option} does not apply to {name_of(destination)}: it is only for {takers}"
            )
    with kind.needing_its_library(destination):
        return kind.load(destination).Writer(dataset, destination, folder, form)


def input_format(location: str) -> Format:
    head = failure = None
    if not os.path.isdir(location):
        try:
            with open_binary(location) as file, explained(location):
                head = file.read(_HEAD_BYTES)
        except ImageFileError as error:
            if not is_url(location):
                raise
            failure = error  # it may be a folder
    for kind in FORMATS:
        if head and kind.signature and re.match(kind.signature, head, re.DOTALL):
            return kind
    for kind in FORMATS:
        is_asked = kind.sniffs and (kind.folder or head is not None)
        try:
            if is_asked and kind.load(location).sniff(location, head):
                return kind
        except ImageFileError:
            if failure is None or is_refusal(failure):
                raise
            break  # the server fails, and the first error names what the user asked for
    raise failure or _unknown(location, head)


def output_format(destination: str) -> Format:
    name = name_of(destination).lower()
    kind = next((kind for kind in FORMATS if name.endswith(kind.writes)), None)
    if kind is None:
        raise ImageFileError(
            f"{destination}: the name does not tell which format to write. "
            f"End it in {written_endings()}."
        )
    if is_url(destination) and not kind.writes_urls:
        able = [kind for kind in FORMATS if kind.writes_urls]
        raise ImageFileError(
            f"{destination}: only {_listed(kind.title for kind in able)} can be written to a URL. "
            f"End the name in {_listed(kind.writes[0] for kind in able)}, "
            "or write a local file and upload it."
        )
    return kind


def folder_obstacle(folder: str) -> str | None:
    """What a folder is, unless it is an image that an output may replace."""
    kinds = [kind for kind in FORMATS if kind.folder and kind.writes]
    if any(kind.load(folder).is_output(folder) for kind in kinds):
        return None
    return f"a folder of other files than {_listed(kind.folder for kind in kinds)}"


def read_formats() -> str:
    return _listed(kind.title for kind in FORMATS)


def written_endings() -> str:
    return _listed(ending for kind in FORMATS for ending in kind.writes)


def with_formats(function: Function) -> Function:
    """Fill in {formats} and {endings} in a docstring."""
    text = function.__doc__ or ""
    function.__doc__ = text.replace("{formats}", read_formats()).replace(
        "{endings}", written_endings()
    )
    return function


def stem_of(location: str) -> str:
    """The name without its ending, which may have several parts. A number is no ending."""
    endings = r"(\.ome)?(\.zarr)?(\.[a-z]\w*)?(\.gz|\.bz2)?$"
    return re.sub(endings, "", name_of(location), count=1, flags=re.IGNORECASE)


def recorded_name(source: Source) -> str:
    """What the history may say of a file."""
    location = locate(source)
    kind = input_format(location)
    return f"({kind.title})" if kind.names_patients else name_of(location)


def _unknown(location: str, head: bytes | None) -> ImageFileError:
    if head is None:
        return ImageFileError(
            f"{location}: this folder is not {_listed(kind.folder for kind in FORMATS)}, or is an "
            "unfinished one. Name an image's own folder, or an image file."
        )
    cause = "it is not an image of a known format" if head else "the file is empty"
    return ImageFileError(
        f"{location}: {cause}. It must be {read_formats()}; "
        "convert other formats first, for example with bioformats2raw."
    )


def _listed(words: Iterable[str | None], joint: str = "or") -> str:
    return f" {joint} ".join(", ".join(filter(None, words)).rsplit(", ", 1))


def _check_index(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < 0:
        raise ValueError(f"{name} must be 0 or more, not {value}")
