"""The header of an output: that of a NIfTI input, or one made of what another format states."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import nibabel
import numpy as np

from ..._metadata.axes import KNOWN_AXES
from ..._metadata.units import convert_length
from ..._model import Series
from ._reader import UNITS, Origin, is_history

_LONGEST_AXIS_OF_VERSION_1 = 2**15 - 1
_SECONDS = {"nanosecond": 1e-9, "minute": 60.0, "hour": 3600.0, "day": 86400.0}
_CODES = {unit: code for code, unit in UNITS.items()}


def kept_origin(series: Series) -> Origin | None:
    origin = series.native
    if isinstance(origin, Origin) and _geometry(series) == _geometry(origin.series):
        return origin
    return None


def kept_header(origin: Origin) -> Any:
    """As that of a single file, in the machine's byte order, and without our history."""
    old = origin.header
    kind = nibabel.Nifti2Header if isinstance(old, nibabel.Nifti2Header) else nibabel.Nifti1Header
    swapped = kind(old.binaryblock, old.endianness, check=False).as_byteswapped("=")
    extensions = [part for part in old.extensions if not is_history(part)]
    header = kind(swapped.binaryblock, swapped.endianness, check=False, extensions=extensions)
    header["magic"] = header.single_magic
    return header


def dimensions(series: Series, is_rgb: bool) -> list[str]:
    """The axis for each of NIfTI's dimensions, or "" where there is none. There may be too many."""
    slots = [axis if axis in series.axes else "" for axis in "xyztc"]
    for axis in reversed(series.axes):
        if axis not in KNOWN_AXES or (axis == "s" and not is_rgb):
            free = (at for at in ((4,) if axis == "s" else (2, 3)) if not slots[at])
            at = next(free, len(slots))
            slots[at : at + 1] = [axis]
    while len(slots) > 2 and not slots[-1]:
        slots.pop()
    # A plane that has a place in the patient needs the third dimension to say so.
    return slots + [""] * (len(slots) == 2 and series.affine is not None)


def new_header(series: Series, slots: list[str]) -> Any:
    def along(values: tuple, blank: Any) -> list[Any]:
        return [dict(zip(series.axes, values, strict=True)).get(a, blank) for a in [*slots, "", ""]]

    shape = along(series.pixels.shape, 1)[: len(slots)]
    is_long = max(shape) > _LONGEST_AXIS_OF_VERSION_1
    header: Any = nibabel.Nifti2Header() if is_long else nibabel.Nifti1Header()
    header.set_data_shape(shape)
    steps, units = along(series.scale, 1.0), along(series.units, None)
    starts = along(series.origin, 0.0)
    space = "millimeter" if series.affine else _space_unit(units[:3])
    matrix = np.array(series.affine or np.eye(4))
    if not series.affine:
        factors = [(space and convert_length(1, unit, space)) or 1 for unit in units[:3]]
        matrix[:3, :3] = np.diag(np.multiply([step or 1 for step in steps[:3]], factors))
        matrix[:3, 3] = np.multiply(starts[:3], factors)
    code = "scanner" if series.affine else "aligned"
    header.set_sform(matrix, code)
    header.set_qform(_upright(matrix), code)
    time = units[3] if _CODES.get(units[3], 0) >= 8 else None
    # Programs for MRI take the step in time for seconds, whatever its unit.
    seconds = _SECONDS | {"millisecond": 1e-3} if series.repetition_time else _SECONDS
    factor = seconds.get(units[3], 1.0)
    header["pixdim"][4], header["toffset"] = steps[3] * factor, starts[3] * factor
    time = "second" if units[3] in seconds else time
    if series.repetition_time:
        header["descrip"] = f"TR={series.repetition_time:g} ms"
        if len(slots) < 4:
            header["pixdim"][4], time = series.repetition_time / 1e3, "second"
    header["xyzt_units"] = _CODES.get(space or "", 0) + _CODES.get(time or "", 0)
    if len(slots) == 5:
        header.set_intent("vector")
    if len(series.channel_windows) == 1 and series.channel_windows[0]:
        header["cal_min"], header["cal_max"] = series.channel_windows[0]
    return header


def doubts(series: Series, slots: list[str]) -> Iterator[str]:
    for axis, role in zip(slots[2:], ("z", "time"), strict=False):
        if axis and axis not in KNOWN_AXES:
            yield f"The axis {axis} is written as {role}."
    if series.affine and not np.allclose(
        _upright(np.array(series.affine)), series.affine, atol=1e-3
    ):
        yield "The tilt of the slices is in the sform. The qform, which ITK reads, cannot hold it."


def _geometry(series: Series) -> tuple:
    return series.pixels.shape, series.axes, series.scale, series.units, series.origin


def _space_unit(units: list[str | None]) -> str | None:
    """The one of NIfTI's three that suits the first unit of length."""
    sizes = (convert_length(1, unit, "millimeter") for unit in units if unit)
    size = next(filter(None, sizes), None)
    return size and ("micrometer" if size < 1 else "millimeter" if size < 1000 else "meter")  # type: ignore[return-value]


def _upright(matrix: np.ndarray) -> np.ndarray:
    """With slices that follow each other along their normal."""
    normal = np.cross(matrix[:3, 0], matrix[:3, 1])
    upright = matrix.copy()
    upright[:3, 2] = normal * (normal @ matrix[:3, 2]) / (normal @ normal)
    return upright
