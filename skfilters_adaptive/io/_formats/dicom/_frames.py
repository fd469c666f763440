"""What a header says of each of its frames: which image it belongs to, and where it lies."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._metadata.units import number
from .._scaling import Scaling, stored_range
from ._attributes import Vector, numbers
from ._file import DicomFile
from ._meaning import (
    Contrast,
    Moment,
    Weighting,
    component_of,
    contrast_of,
    dimensions_of,
    moment_of,
    weighting_of,
)
from ._mosaic import tiles_of

#: Each file of these is a view of its own, and not a slice.
_VIEWS = ("CR", "DX", "ES", "GM", "IO", "MG", "NM", "OP", "PX", "RF", "RTIMAGE", "US", "XA", "XC")
#: The first that is stated counts. All but the first are measured at the detector or the film.
_SPACINGS = (
    "PixelSpacing",
    "ImagerPixelSpacing",
    "NominalScannedPixelSpacing",
    "ImagePlanePixelSpacing",
)
_SURPLUS = (
    "Its pixel data has more bytes than its header says, and the rest is ignored. If the picture "
    "looks sheared, the header is wrong."
)
_CENTIMETRES = 3
_TWO_DIMENSIONS = 1


class Kind(NamedTuple):
    """The frames of one image share this."""

    series_uid: str
    #: The rows, the columns and any samples.
    shape: tuple[int, ...]
    is_inverted: bool
    #: Between rows and between columns, in millimetres.
    spacing: Vector | None
    is_placed: bool
    #: What else tells the images of a series apart: the file of a view, or a stack's ID.
    part: str
    #: Of a complex image: "phase", "real" or "imaginary". Empty for a magnitude.
    component: str


class Storage(NamedTuple):
    """Of the values to which the scaling applies."""

    dtype: np.dtype
    bits: int
    has_rows: bool
    #: Beyond those that pydicom drops from uncompressed pixels.
    has_unused_bits: bool
    #: Of the file: the rows and columns of a frame, and its frames or a mosaic's slices.
    frame_shape: tuple[int, int]
    plane_count: int
    sop_class: str
    #: For a palette: what one step of an 8-bit colour is in its entries.
    colour_step: int | None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Frame:
    """It holds nothing that names a patient, but for the file's name."""

    #: Relative to the folder; empty if a single file was opened.
    file: str
    index: int
    #: For a slice of a mosaic: the row and the column at which it starts.
    corner: tuple[int, int] | None = None
    kind: Kind
    #: It may also change midway through a volume.
    contrast: Contrast
    weighting: Weighting
    moment: Moment
    #: What the moment's indices count.
    dimensions: tuple[str, ...]
    storage: Storage
    scaling: Scaling
    #: The padding value, before the scaling.
    padding: float | None
    #: In the patient's left, posterior, superior system: the first pixel's centre, and the
    #: directions of a row and of a column.
    position: Vector | None
    orientation: Vector | None
    #: Its place along the stack, for a frame that has no position.
    location: float | None
    #: The time point, acquisition, instance and frame, as far as they are numbered.
    order: tuple[float, float, float, int]
    #: Notices about its file.
    doubts: tuple[str, ...] = ()


def frames_of(file: DicomFile, name: str, shared: dict[Any, Any]) -> Iterator[Frame]:
    """`shared` keeps one copy of what is the same for thousands of frames."""

    def once(value: Any) -> Any:
        return shared.setdefault((type(value), value), value)

    header, encoding = file.header, file.encoding
    sample = file.looked_up(np.zeros((1, 1), encoding.dtype))
    bits = sample.itemsize * 8 if file.has_table else encoding.bits_stored
    storage = Storage(
        dtype=sample.dtype,
        bits=bits,
        has_rows=file.has_rows,
        has_unused_bits=not file.has_rows and encoding.bits_stored < encoding.bits_allocated,
        frame_shape=encoding[:2],
        plane_count=file.frame_count,
        sop_class=file.sop_class,
        colour_step=_colour_step(file) if file.is_palette else None,
    )
    dimensions = once(dimensions_of(file))
    doubts = (_SURPLUS,) * bool(file.surplus)
    is_colour = file.is_palette or encoding.samples_per_pixel > 1
    padding = None if is_colour else _padding(file)
    for index in range(file.frame_count):
        position, orientation = _place(file, index)
        content = {
            keyword: file.stated(index, "FrameContentSequence", keyword)
            for keyword in ("StackID", "TemporalPositionIndex")
        }
        is_alone = position is None and is_view(header)
        kind = Kind(
            series_uid=str(header.get("SeriesInstanceUID")),
            shape=(encoding.rows, encoding.columns, 3)[: 2 + is_colour],
            is_inverted=encoding.photometric_interpretation == "MONOCHROME1",
            spacing=_spacing(file, index),
            is_placed=position is not None,
            part=name if is_alone else str(content["StackID"]),
            component=component_of(file, index),
        )
        time = content["TemporalPositionIndex"] or header.get("TemporalPositionIdentifier")
        counters = time, header.get("AcquisitionNumber"), header.get("InstanceNumber")
        time, acquisition, instance = (number(counter) or 0.0 for counter in counters)
        frame = Frame(
            file=name,
            index=index,
            kind=once(kind),
            contrast=once(contrast_of(file, index)),
            weighting=once(weighting_of(file, index)),
            moment=moment_of(file, index),
            dimensions=dimensions,
            storage=once(storage),
            scaling=once(file.scaling(index)),
            padding=padding,
            position=position,
            orientation=once(orientation),
            location=_location(file, index) if position is None else None,
            order=(time, acquisition, instance, index),
            doubts=doubts,
        )
        yield from _unpacked(frame, file)


def is_view(header: Any) -> bool:
    """Whether a file is an image by itself, unless it states a position."""
    return header.get("Modality") in _VIEWS or (number(header.get("NumberOfFrames")) or 1) > 1


def _unpacked(frame: Frame, file: DicomFile) -> list[Frame]:
    """The slices of a mosaic, or else the frame itself."""
    tiles, doubts = tiles_of(file, normal_of(frame.orientation) if frame.orientation else None)
    if not tiles:
        return [frame]
    orientation = numbers(file.header.get("ImageOrientationPatient"), 6)
    is_placed = bool(tiles[0].position and orientation and normal_of(orientation).any())
    shared: dict[str, Any] = {
        "kind": frame.kind._replace(
            shape=tiles[0].shape + frame.kind.shape[2:], is_placed=is_placed
        ),
        "storage": frame.storage._replace(plane_count=len(tiles)),
        "orientation": orientation if is_placed else None,
        "doubts": (*frame.doubts, *doubts),
    }
    return [
        dataclasses.replace(
            frame,
            corner=tile.corner,
            position=tile.position if is_placed else None,
            location=None if is_placed else tile.distance,
            **shared,
        )
        for tile in tiles
    ]


def _place(file: DicomFile, frame: int) -> tuple[Vector | None, Vector | None]:
    header = file.header
    position = file.stated(frame, "PlanePositionSequence", "ImagePositionPatient")
    orientation = file.stated(frame, "PlaneOrientationSequence", "ImageOrientationPatient")
    if _is_tomogram(file) and (detectors := header.get("DetectorInformationSequence")):
        position = position or detectors[0].get("ImagePositionPatient")
        orientation = orientation or detectors[0].get("ImageOrientationPatient")
    position, orientation = numbers(position, 3), numbers(orientation, 6)
    if position is None or orientation is None:
        return None, None
    is_own = any(True for _ in file.groups(frame, "PlanePositionSequence"))
    normal = normal_of(orientation)
    if not 0.9 < np.linalg.norm(normal) < 1.1:
        return None, None
    if is_own or file.frame_count == 1:
        return position, orientation
    # The header's position is that of the first frame.
    here, first = _location(file, frame), _location(file, 0)
    if here is None or first is None:
        return None, None
    return tuple((position + (here - first) * normal).tolist()), orientation


def normal_of(orientation: Vector) -> np.ndarray:
    a, b, c, d, e, f = orientation
    return np.array([b * f - c * e, c * d - a * f, a * e - b * d])


def _location(file: DicomFile, frame: int) -> float | None:
    header = file.header
    if file.frame_count == 1:
        return number(header.get("SliceLocation"))
    for keyword in "GridFrameOffsetVector", "SliceLocationVector":
        if len(offsets := header.get(keyword) or ()) >= file.frame_count:
            return number(offsets[frame])
    step = number(file.stated(frame, "PixelMeasuresSequence", "SpacingBetweenSlices"))
    if not step or "FrameTime" in header or "FrameTimeVector" in header:
        return None
    if _is_tomogram(file):
        return (header.SliceVector[frame] - 1) * step
    return None if header.get("Modality") == "NM" else frame * abs(step)


def _is_tomogram(file: DicomFile) -> bool:
    """As nuclear medicine stores it."""
    return file.frame_count > 1 and len(file.header.get("SliceVector") or ()) == file.frame_count


def _spacing(file: DicomFile, frame: int) -> Vector | None:
    for keyword in _SPACINGS:
        sequence = "PixelMeasures" if keyword == "PixelSpacing" else "FramePixelDataProperties"
        spacing = numbers(file.stated(frame, f"{sequence}Sequence", keyword), 2)
        if spacing and min(spacing) > 0:
            return spacing
    regions = {
        numbers([region.get("PhysicalDeltaY"), region.get("PhysicalDeltaX")], 2)
        for region in file.header.get("SequenceOfUltrasoundRegions") or ()
        if region.get("RegionSpatialFormat") == _TWO_DIMENSIONS
        and region.get("PhysicalUnitsXDirection") == _CENTIMETRES
        and region.get("PhysicalUnitsYDirection") == _CENTIMETRES
    }
    # Two views at different depths have no one size.
    deltas = regions.pop() if len(regions) == 1 else None
    return tuple(abs(10 * delta) for delta in deltas) if deltas and all(deltas) else None


def _colour_step(file: DicomFile) -> int:
    """An entry of 16 bits may hold 8 in its low byte, in its high byte, or in both."""
    indices = np.arange(2 ** min(file.encoding.bits_stored, 16)).astype(file.encoding.dtype)
    entries = file.looked_up(indices[None])
    return 1 if entries.max() < 256 else 257 if (entries % 256).any() else 256


def _padding(file: DicomFile) -> float | None:
    header, encoding = file.header, file.encoding
    if encoding.dtype.kind == "f":
        return header.get(encoding.pixel_keyword.replace("Data", "PaddingValue"))
    value = header.get("PixelPaddingValue")
    if not isinstance(value, int):
        return None
    # Scanners mix up its signed and its unsigned form.
    value = value % 2**16 - 2**16 * (encoding.pixel_representation and value % 2**16 >= 2**15)
    least, greatest = stored_range(encoding.bits_stored, bool(encoding.pixel_representation))
    if not least <= value <= greatest:
        return None
    return file.looked_up(np.array([value], encoding.dtype)).item()
