"""Write a derived image: a file for a file, and a folder for a folder."""

from __future__ import annotations

import collections
import math
import os
import shutil
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO, NamedTuple

import numpy as np
import pydicom

from ...._core.regions import whole
from ..._errors import ImageFileError
from ..._model import Dataset, Form, Record, Series, Target
from ..._notices import LOG
from ..._storage.held_files import rename
from ..._storage.location import explained, join
from .._scaling import Extent, Scaling, stored_range
from .._spool import plain_spool
from ._derived import Derivation
from ._file import DicomFile, parsing
from ._frames import Frame
from ._packing import Packing, freely_packed, leeway_of, packed_by_slope, strictly_packed
from ._reader import Origin
from ._search import UNFINISHED

_MOST_PIXEL_BYTES = 2**32 - 2
#: For each type of floats, and for integers: the element, and its value representation.
_PIXEL_ELEMENTS = {"f": (0x0008, b"OF"), "d": (0x0009, b"OD"), "B": (0x0010, b"OB")}
_WORDS = (0x0010, b"OW")


class _Plane(NamedTuple):
    frame: Frame
    target: Target
    number: int
    nodata: float | None

    def values(self) -> np.ndarray:
        shape = self.frame.kind.shape
        at = np.unravel_index(self.number, self.target.shape[: -len(shape)])
        region = (*(slice(int(index), int(index) + 1) for index in at), *whole(shape))
        return self.target[region].reshape(shape)


def _group(planes: list[_Plane]) -> tuple:
    """Files that are packed alike. Programs take the pixel type of a series from its first file.

    The slices of PET each have a slope of their own, and keep it if they can.
    """
    kind, storage = planes[0].frame.kind, planes[0].frame.storage
    family = kind.series_uid, storage[:2], len(kind.shape), storage.sop_class, storage.colour_step
    has_own_slope = leeway_of(storage.sop_class) == "slope"
    return family, has_own_slope and frozenset(plane.frame.scaling for plane in planes)


class Writer:
    def __init__(self, dataset: Dataset, destination: str, folder: str, form: Form) -> None:
        self._destination, self._folder = destination, folder
        self._known_history = len(dataset.history)
        self.targets: list[list[Target]] = []
        self._files: dict[str, list[_Plane]] = collections.defaultdict(list)
        self.notices: list[str] = []
        for at, series in enumerate(dataset.series):
            origin = self._origin_of(series)
            dtype = np.dtype(form.dtype or series.pixels.dtype)
            self._check_type(origin, dtype)
            target = plain_spool(series, dtype, os.path.join(folder, f"series-{at}"))
            self._source = origin.location
            self.targets.append([target])
            for number, frame in enumerate(origin.frames):
                self._files[frame.file].append(_Plane(frame, target, number, series.nodata))
        for planes in self._files.values():
            planes.sort(key=lambda plane: plane.frame.index)
            self._check_file(planes)

    def finish(self, history: Sequence[Record], progress: Callable[[float], None]) -> str:
        built = os.path.join(self._folder, "image.dcm")
        draft, total = built + UNFINISHED, 2 * len(self._files)
        extents: dict[tuple, Extent] = collections.defaultdict(Extent)
        for done, planes in enumerate(self._files.values()):
            extent = extents[_group(planes)]
            for plane in planes:
                extent.include(plane.values(), plane.frame.scaling)
            progress(done / total)
        packings: dict[tuple, Packing] = {}
        derivation = Derivation(history, is_recorded=len(history) > self._known_history)
        with explained(self._destination, "written"):
            for leftover in filter(os.path.isdir, (built, draft)):
                shutil.rmtree(leftover)
            for done, (name, planes) in enumerate(self._files.items(), total // 2 + 1):
                if (group := _group(planes)) not in packings:
                    packings[group] = self._packing(planes[0], extents, group)
                bare = name.removesuffix(".gz")
                path = join(draft, name if bare in self._files else bare)
                os.makedirs(os.path.dirname(path), exist_ok=True)
                with open(path, "wb") as file:
                    self._write(file, planes, packings[group], derivation)
                progress(done / total)
            rename(draft, built)
        return built

    def _write(
        self, output: BinaryIO, planes: list[_Plane], packing: Packing, derivation: Derivation
    ) -> None:
        first = planes[0]
        source = DicomFile(join(self._source, first.frame.file))
        count, shape = 1 if first.frame.corner else len(planes), first.frame.storage.frame_shape
        if (source.frame_count, source.encoding[:2]) != (count, shape):
            raise ImageFileError(f"{source.location}: it has changed. Open it again.")
        length = count * math.prod(shape + first.frame.kind.shape[2:]) * packing.dtype.itemsize
        if length > _MOST_PIXEL_BYTES:
            raise self._cannot_hold("more than 4 GB of pixels")
        head = pydicom.filebase.DicomBytesIO()
        with parsing(source.location):
            header = derivation.header(source, packing, _padding(first, packing))
            pydicom.dcmwrite(head, header, enforce_file_format=True)
        output.write(head.getvalue())
        # The pixels come last, so they can follow one frame at a time.
        element, kind = _PIXEL_ELEMENTS.get(packing.dtype.char, _WORDS)
        is_implicit = header.file_meta.TransferSyntaxUID.is_implicit_VR
        output.write(struct.pack("<HH", 0x7FE0, element) + (b"" if is_implicit else kind + b"\0\0"))
        output.write(struct.pack("<I", length + length % 2))
        for frame in _frames(planes, packing):
            output.write(frame.astype(packing.dtype.newbyteorder("<")).tobytes())
        output.write(b"\0" * (length % 2))

    def _packing(self, plane: _Plane, extents: dict[tuple, Extent], group: tuple) -> Packing:
        """That of the input if it holds the result. Nothing is ever clipped."""
        storage, extent = plane.frame.storage, extents[group]
        own, dtype = Packing(storage.dtype, storage.bits), plane.target.dtype
        if own.dtype.kind == "f":
            return own
        if not extent.is_finite:
            raise self._cannot_hold("NaN or infinity")
        if storage.colour_step:
            return Packing(np.dtype(np.uint8), 8)
        leeway = leeway_of(storage.sop_class)
        if leeway == "none":
            if (packing := strictly_packed(own, extent)) is None:
                kind = pydicom.uid.UID(storage.sop_class).name
                raise self._cannot_hold(f"values from {extent.low:g} to {extent.high:g} as {kind}")
            if not extent.fits(packing.bits, packing.is_signed):
                self._say("Its kind of DICOM allows no finer steps, so the result is coarse.")
            return packing
        if len(plane.frame.kind.shape) == 3:
            is_kept = dtype == own.dtype and extent.fits(own.bits, False)
            return own if is_kept else Packing(dtype, dtype.itemsize * 8)
        if leeway == "slope":
            kin = (other for key, other in extents.items() if key[0] == group[0])
            packing = packed_by_slope(own, extent, own.is_signed or any(e.low < 0 for e in kin))
            if packing.scaling:
                self._say("Slices whose result does not fit their rescale slope get another.")
            return packing
        packing = freely_packed(own, extent, is_whole=dtype.kind != "f")
        if scaling := packing.scaling:
            self._say(
                "The result does not fit the input's rescale slope and intercept, so they are now "
                f"{scaling.slope:g} and {scaling.intercept:g}."
            )
        return packing

    def _say(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)
            LOG.warning(notice)

    def _origin_of(self, series: Series) -> Origin:
        origin = series.native
        if not isinstance(origin, Origin):
            raise ImageFileError(
                f"{self._destination}: DICOM is written only from DICOM, whose patient and study "
                "it keeps. Write a .nii.gz, an .ome.tif or a .zarr instead."
            )
        if _geometry(series) != _geometry(origin.series):
            raise self._cannot_hold("another shape, pixel size or origin than its input has")
        return origin

    def _check_type(self, origin: Origin, dtype: np.dtype) -> None:
        storage = origin.frames[0].storage
        if storage.bits == 1:
            raise self._cannot_hold("an image derived from a binary one")
        if origin.series.photometric == "rgb" and dtype.kind != "u":
            raise self._cannot_hold(f"colours of {dtype}")
        if storage.colour_step and storage.sop_class == pydicom.uid.NuclearMedicineImageStorage:
            raise self._cannot_hold("the colours of a palette of nuclear medicine")
        if dtype.kind == "f" and origin.series.pixels.dtype.kind != "f":
            self.notices += ["DICOM holds integers, so the values are rounded."]

    def _check_file(self, planes: list[_Plane]) -> None:
        frame = planes[0].frame
        if len(planes) < frame.storage.plane_count:
            raise self._cannot_hold("only some frames of its input; leave out --series")
        size = len(planes) * math.prod(frame.kind.shape) * frame.storage.dtype.itemsize
        if size > _MOST_PIXEL_BYTES:
            raise self._cannot_hold("more than 4 GB of pixels")

    def _cannot_hold(self, what: str) -> ImageFileError:
        return ImageFileError(
            f"{self._destination}: a derived DICOM image cannot hold {what}. "
            "Write a .nii.gz, an .ome.tif or a .zarr instead."
        )


def _geometry(series: Series) -> tuple:
    return series.pixels.shape, series.scale, series.units, series.origin


def _padding(plane: _Plane, packing: Packing) -> int | None:
    """The stored value that marks pixels which are no measurements."""
    frame, nodata = plane.frame, plane.nodata
    if nodata is None or packing.dtype.kind == "f" or len(frame.kind.shape) == 3:
        return None
    step = np.rint((packing.scaling or frame.scaling).steps(np.array(nodata, np.float64)))
    least, greatest = stored_range(packing.bits, packing.dtype.kind == "i")
    return int(step) if least <= step <= greatest else None


def _frames(planes: list[_Plane], packing: Packing) -> Iterator[np.ndarray]:
    """The stored values of a file. The slices of a mosaic return to their places."""
    first = planes[0].frame
    if not first.corner:
        yield from (_stored(plane, packing) for plane in planes)
        return
    mosaic = np.zeros(first.storage.frame_shape + first.kind.shape[2:], packing.dtype)
    for plane in planes:
        top, left = plane.frame.corner or (0, 0)
        mosaic[top:, left:][whole(first.kind.shape)] = _stored(plane, packing)
    yield mosaic


def _stored(plane: _Plane, packing: Packing) -> np.ndarray:
    values, scaling = plane.values(), packing.scaling or plane.frame.scaling
    if step := plane.frame.storage.colour_step:
        # A result that was asked for in 8 bits has been clipped to them, and not scaled.
        scaling = Scaling(step if values.itemsize > 1 else 1)
    stored = scaling.stored(values, packing.dtype)
    if (padding := _padding(plane, packing)) is None:
        return stored
    # Rounding must not turn a measurement into padding.
    is_last = padding == stored_range(packing.bits, packing.dtype.kind == "i")[1]
    is_taken = (stored == padding) & (values != plane.nodata)
    return np.where(is_taken, padding + (-1 if is_last else 1), stored)
