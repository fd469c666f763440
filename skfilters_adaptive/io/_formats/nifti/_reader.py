"""Read NIfTI 1 and 2, as one file or a pair, with or without gzip."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import nibabel
import numpy as np

from ...._core.regions import Region, Shape
from ..._errors import ImageFileError, check_choice, damaged
from ..._metadata.history import HISTORY, as_history, from_json
from ..._metadata.limits import check_dtype, check_shape
from ..._metadata.units import number
from ..._model import Dataset, Pixels, Series
from ..._storage.byte_source import ByteSource
from ..._storage.gzip_source import GZIP, GzipSource
from ..._storage.reopened import Reopened
from ..._storage.strided import StridedPixels, packed_strides
from .._adapting import Axis, series_of
from .._folders import head_of
from .._scaling import UNSCALED, Scaling, true_dtype
from ._bids import is_phase, sidecars_of
from ._parsing import read_header
from ._search import header_of, magic_of, partner

HEADER = "the NIfTI header"
#: The extension that holds plain text.
COMMENT = 6
#: The bits of xyzt_units.
UNITS = {
    1: "meter", 2: "millimeter", 3: "micrometer", 8: "second", 16: "millisecond", 24: "microsecond",
}  # fmt: skip
_MILLIMETRES = {"meter": 1e3, "micrometer": 1e-3}
_BEST_GZIP_RATIO = 1032
#: Of a row that counts as read at once. Narrower blocks would take a read for each short run.
_LONGEST_RUN = 4096
_SCANNER = 1
_SAME_STEP = 1e-3


@dataclass(frozen=True)
class Origin:
    """What a NIfTI output keeps, as long as the image has the geometry that it was read with."""

    header: Any
    scaling: Scaling
    series: Series


@dataclass(frozen=True, kw_only=True)
class _Scaled:
    stored: Pixels
    scaling: Scaling
    shape: Shape
    grid: Shape
    dtype: np.dtype

    def __getitem__(self, region: Region, /) -> np.ndarray:
        return self.scaling.true_values(self.stored[region], self.dtype)


class _Unpacking(NamedTuple):
    """Unlike a partial function, it equals its copies, so a worker indexes the file once."""

    size: int

    def __call__(self, location: str) -> GzipSource:
        return GzipSource(location, self.size)


def _pixels(location: str, header: Any, shape: Shape) -> Pixels:
    """The voxels in the order of the file, in which x changes fastest."""
    stored = header.get_data_dtype()
    samples = (len(stored.names),) if stored.names else ()
    stored = np.dtype(np.uint8) if samples else stored
    check_dtype(location, stored)
    check_shape(location, shape)
    grid = (1,) * (len(shape) - 1) + (min(shape[-1], _LONGEST_RUN), *samples)
    shape += samples
    offset = header.get_data_offset()
    end = offset + math.prod(shape) * stored.itemsize
    is_packed = head_of(location).startswith(GZIP)
    load: Any = _Unpacking(end) if is_packed else ByteSource
    if ByteSource(location).size * (_BEST_GZIP_RATIO if is_packed else 1) < end:
        raise damaged(location, f"it is too short for {math.prod(shape):,} values")
    pixels = StridedPixels(
        source=Reopened(load, location),
        offset=offset,
        strides=packed_strides(shape, stored.itemsize),
        shape=shape,
        grid=grid,
        stored_dtype=stored,
    )
    scaling = _scaling(header)
    dtype = true_dtype(pixels.dtype, 8 * stored.itemsize, [scaling])
    return _Scaled(stored=pixels, scaling=scaling, shape=shape, grid=grid, dtype=dtype)


def read(location: str, series: int | None, level: int) -> Dataset:
    check_choice(location, "series", series, 1)
    check_choice(location, "level", level, 1)
    holder = header_of(location, head_of(location)) or location
    magic = magic_of(head_of(holder))
    if not magic:
        raise ImageFileError(
            f"{location}: this is Analyze 7.5, which does not tell left from right. "
            "Convert it to NIfTI with the program that wrote it."
        )
    voxels = location if holder != location or "+" in magic else partner(location, "hdr", "img")
    if voxels is None:
        raise damaged(location, "it is the header of a NIfTI pair, and the .img file is missing")
    try:
        header, stated_steps = read_header(holder, magic)
        image = _describe(voxels, header, stated_steps)
    except (nibabel.spatialimages.HeaderDataError, nibabel.wrapstruct.WrapStructError) as error:
        raise damaged(holder, f"its NIfTI header cannot be read ({error})") from error
    sidecars = sidecars_of(location)
    image = dataclasses.replace(image, is_phase=is_phase(location, sidecars))
    notes = (from_json(part.content) for part in header.extensions if is_history(part))
    return Dataset(
        location=location,
        format="nifti",
        description=f"NIfTI-{magic[2]}",
        series=(dataclasses.replace(image, native=Origin(header, _scaling(header), image)),),
        companions=tuple({holder, voxels} - {location}),
        sidecars=sidecars,
        revision=2 if image.is_phase else 1,
        notices=tuple(_doubts(header, stated_steps)),
        native_only=(HEADER,),
        ending=".nii" if location.lower().endswith(".nii") else ".nii.gz",
        history=as_history(next((note[HISTORY] for note in notes if note), None)),
    )


def is_history(extension: Any) -> bool:
    start = f'{{"{HISTORY}":'.encode()
    return extension.get_code() == COMMENT and extension.content.startswith(start)


def _scaling(header: Any) -> Scaling:
    slope, intercept = header.get_slope_inter()
    return UNSCALED if slope is None or header.get_data_dtype().names else Scaling(slope, intercept)


def _describe(location: str, header: Any, stated_steps: list[float | None]) -> Series:
    lengths = (*header.get_data_shape(), 1)
    samples = len(header.get_data_dtype().names or ())
    code = int(header["xyzt_units"])
    space, time = UNITS.get(code & 0o7), UNITS.get(code & 0o70)
    origin, affine = _placement(header, space)
    steps = _steps_of_sform(header, stated_steps) if _is_placed_by_sform(header) else stated_steps
    origin["t"] = number(header["toffset"]) or 0.0
    axes = [
        Axis(letter, length, step, time if letter == "t" else space, origin.get(letter, 0.0))
        for letter, length, step in zip("xyzt", lengths, steps, strict=False)
    ]
    axes += [Axis(letter, n) for letter, n in zip(("c", "", ""), lengths[4:], strict=False)]
    axes.reverse()
    pixels = _pixels(location, header, tuple(axis.length for axis in axes))
    window = number(header["cal_min"]) or 0.0, number(header["cal_max"]) or 0.0
    has_window = window[0] < window[1] and not samples and lengths[4:5] in ((), (1,))
    image = series_of(
        pixels,
        axes + [Axis("s", samples)] * bool(samples),
        channel_windows=(window,) if has_window else (),
        alpha=(3,) if samples == 4 else (),
        affine=affine,
        limits=(0, math.inf) if _is_magnitude(header) else None,
    )
    is_sagittal = lengths[0] == 1 and {"z", "y"} <= set(image.axes)
    return dataclasses.replace(image, plane="zy") if is_sagittal else image


def _is_magnitude(header: Any) -> bool:
    """Unsigned, and scaled so that 0 stays 0. Without scaling, the type itself sees to that."""
    slope, intercept = scaling = _scaling(header)
    return header.get_data_dtype().kind == "u" and scaling != UNSCALED and slope > 0 == intercept


def _is_placed_by_sform(header: Any) -> bool:
    """Beside a qform, an sform may lead to a template, in which voxels have another size."""
    return header["sform_code"] == _SCANNER or not header["qform_code"]


def _steps_of_sform(header: Any, stated: list[float | None]) -> list[float | None]:
    """Those of pixdim stay where the sform agrees, along its axes or across its sheared slices."""
    matrix, steps = header.get_sform()[:3, :3], list(stated)
    if not header["sform_code"] or not np.isfinite(matrix).all():
        return steps
    lengths, across = np.linalg.norm(matrix, axis=0), np.abs(np.linalg.qr(matrix)[1].diagonal())
    for at, sizes in enumerate(zip(lengths, across, strict=True)):
        if sizes[0] and not np.isclose(steps[at] or 0, sizes, _SAME_STEP, 0).any():
            steps[at] = float(f"{sizes[0]:.6g}")
    return steps


def _doubts(header: Any, stated: list[float | None]) -> Iterator[str]:
    lengths = header.get_data_shape()[:3]
    pairs = zip(lengths, stated, _steps_of_sform(header, stated), strict=False)
    if any(length > 1 and own not in (None, other) for length, own, other in pairs):
        taken = "the sform's" if _is_placed_by_sform(header) else "pixdim's"
        yield f"The sform and pixdim state different voxel sizes, and {taken} is taken."


def _placement(header: Any, unit: str | None) -> tuple[dict[str, float], tuple | None]:
    """The first voxel's position along each axis, and the affine if the header states one."""
    if not (header["sform_code"] or header["qform_code"]):
        return {}, None
    try:
        matrix = header.get_best_affine()
    except ValueError:  # a quaternion that is longer than 1
        return {}, None
    steps = np.linalg.norm(matrix[:3, :3], axis=0)
    if not np.isfinite(matrix).all() or not steps[:2].all():
        return {}, None
    along = matrix[:3, 3] @ matrix[:3, :3] / np.where(steps, steps, 1)
    matrix[:3] *= _MILLIMETRES.get(unit or "", 1)
    return dict(zip("xyz", along.tolist(), strict=True)), tuple(map(tuple, matrix.tolist()))
