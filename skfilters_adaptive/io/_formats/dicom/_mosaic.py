"""Frames that hold a whole volume, as a grid of slices. Siemens and UIH store fMRI so."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ._attributes import Private, Vector, first_number, listed, numbers
from ._file import DicomFile

_SIEMENS_COUNT = Private(0x0019, "SIEMENS MR HEADER", 0x0A, "US")
_UIH_COUNT = Private(0x0065, "Image Private Header", 0x50, "DS")
_UIH_SLICES = Private(0x0065, "Image Private Header", 0x51, "SQ")
_REMEDY = "NIfTI with dcm2niix"


class Tile(NamedTuple):
    """One slice of a mosaic."""

    #: The row and the column of its first pixel in the frame.
    corner: tuple[int, int]
    shape: tuple[int, int]
    position: Vector | None
    #: From the first slice, in millimetres, or in slices if the header states no step.
    distance: float


def tiles_of(file: DicomFile, normal: np.ndarray | None) -> tuple[list[Tile], list[str]]:
    """The slices, with notices about what was guessed. There are none unless it is a mosaic."""
    header, (rows, columns) = file.header, file.encoding[:2]
    marks = listed(header.get("ImageType"))
    is_uih = "VFRAME" in marks or first_number(_UIH_COUNT.of(header)) not in (None, 0, 1)
    if not is_uih and "MOSAIC" not in marks:
        return [], []
    csa = {} if is_uih else _csa_header(header)
    stated = (_UIH_COUNT if is_uih else _SIEMENS_COUNT).of(header)
    count = int(first_number(stated or csa.get("NumberOfImagesInMosaic")) or 0)
    if count < 1 or file.frame_count > 1:
        raise file.unsupported("a mosaic that does not state its number of slices", _REMEDY)
    across = math.isqrt(count - 1) + 1
    down = -(-count // across) if is_uih else across
    if rows % down or columns % across:
        raise file.unsupported(f"a mosaic of {count} slices in {rows} x {columns} pixels", _REMEDY)
    shape = rows // down, columns // across
    steps = (first_number(header.get(key)) for key in ("SpacingBetweenSlices", "SliceThickness"))
    distances = abs(next(filter(None, steps), 1)) * np.arange(count)
    positions: list[Vector | None] = [None] * count
    notices = []
    if is_uih:
        own = [
            numbers(item.get("ImagePositionPatient"), 3) for item in _UIH_SLICES.of(header) or ()
        ]
        positions = own if len(own) == count and all(own) else positions
    elif normal is not None and (first := _first_position(header, shape)) is not None:
        direction = numbers(csa.get("SliceNormalVector"), 3)
        advance = -normal if direction and normal @ direction < 0 else normal
        positions = [tuple((first + distance * advance).tolist()) for distance in distances]
        if not direction:
            notices.append(
                "Its mosaic does not say which way the slices run. They are taken to follow the "
                "normal of their plane; if they do not, the volume is mirrored."
            )
    corners = ((at // across * shape[0], at % across * shape[1]) for at in range(count))
    places = zip(corners, positions, distances.tolist(), strict=True)
    return [Tile(corner, shape, *place) for corner, *place in places], notices  # type: ignore[arg-type]


def _first_position(header: Any, shape: tuple[int, int]) -> np.ndarray | None:
    """Siemens states the corner of a slice as large as the mosaic, about the same centre."""
    corner = numbers(header.get("ImagePositionPatient"), 3)
    spacing = numbers(header.get("PixelSpacing"), 2)
    if corner is None or spacing is None:
        return None
    margins = np.subtract((header.Rows, header.Columns), shape) / 2 * spacing
    return corner + margins[::-1] @ np.array(header.ImageOrientationPatient[:6], float).reshape(
        2, 3
    )


def _csa_header(header: Any) -> dict[str, list[Any]]:
    """The values of Siemens's own image header, unless an anonymiser has spoilt it."""
    with warnings.catch_warnings(action="ignore"):  # it calls itself experimental
        from nibabel.nicom import csareader
    try:
        tags = csareader.get_csa_header(header)["tags"]
    except Exception:  # it has no one exception for damage
        return {}
    return {name: tag["items"] for name, tag in tags.items()}
