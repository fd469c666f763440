"""Read a DICOM file, or a folder of them, as images of true values."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
import os
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...._core.regions import Region, Shape, whole
from ..._errors import changed, check_choice
from ..._metadata.history import as_history, from_json
from ..._metadata.units import number
from ..._model import Dataset, Series
from ..._notices import PALETTE_NOTICE
from ..._storage.cache import TileCache
from ..._storage.location import join
from ..._storage.pins import current_pins
from .._adapting import Axis, Frames, series_of
from .._scaling import stored_range, true_dtype
from ._attributes import Vector, first_number, numbers
from ._file import DicomFile, parsing
from ._frames import Frame, normal_of
from ._labels import header_facts, labelled
from ._stacks import Stack, stacks_of
from ._survey import Survey
from ._timing import time_step

HEADER = "the DICOM header"
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
#: The frames of these follow each other in time.
_CINE = ("ES", "RF", "US", "XA")
#: Their greatest stored value is that of the image's own peak, and not where a detector ends.
_SCALED_TO_PEAK = ("NM", "PT", "RTDOSE")
_UNITS = {"t": "millisecond", **dict.fromkeys("zyx", "millimeter")}
_DECODED = TileCache()


@dataclass(frozen=True)
class Origin:
    """Where the planes of an image came from. A derived image takes its headers from there."""

    location: str
    frames: Sequence[Frame]
    #: The image as it was read, without this.
    series: Series


class _Decoder:
    """Gives the true values of any frame of a stack. It keeps no more than their files' names."""

    def __init__(self, location: str, stack: Stack, dtype: np.dtype) -> None:
        self._location, self._token, self._dtype = location, uuid.uuid4().hex, dtype
        self._pins = current_pins()
        self._files = [frame.file for frame in stack.frames]
        self._indices = [frame.index for frame in stack.frames]
        self._corners = [frame.corner for frame in stack.frames]
        self._shapes = [frame.storage.frame_shape for frame in stack.frames]
        self._lengths = tuple(stack.lengths.values())
        self._samples = stack.frames[0].kind.shape[2:]

    def __call__(self, at: Shape, part: Region) -> np.ndarray:
        number = int(np.ravel_multi_index(at, self._lengths))
        with self._pins.applied():
            file = _opened(join(self._location, self._files[number]), self._token)
        index, shape = self._indices[number], self._shapes[number]
        if corner := self._corners[number]:
            moved = (slice(s.start + by, s.stop + by) for s, by in zip(part, corner, strict=False))
            part = (*moved, *part[2:])
        if file.encoding[:2] != shape or index >= file.frame_count:
            raise changed(file.location)

        def decode() -> np.ndarray:
            stored = file.looked_up(file.stored(index, part[0]))
            return file.scaling(index).true_values(stored, self._dtype)

        if file.has_rows:
            return decode()[:, *part[1:]]
        key = self._token, self._files[number], index
        return _DECODED.read(key, whole(shape + self._samples), part, decode)


def _pixels(location: str, stack: Stack) -> Frames:
    frames, counted = stack.frames, len(stack.lengths)
    scalings = collections.defaultdict(set)
    for frame in frames:
        scalings[frame.storage.dtype, frame.storage.bits].add(frame.scaling)
    dtype = np.result_type(*(true_dtype(*stored, held) for stored, held in scalings.items()))
    plane = frames[0].kind.shape
    rows = 1 if all(frame.storage.has_rows for frame in frames) else plane[0]
    return Frames(
        shape=(*stack.lengths.values(), *plane),
        dtype=dtype,
        grid=(1,) * counted + (rows, *plane[1:]),
        counted=counted,
        read=_Decoder(location, stack, dtype),
    )


@functools.lru_cache(16)
def _opened(location: str, token: str) -> DicomFile:
    """`token` tells a process that lives on, such as a worker, that the file was opened anew."""
    return DicomFile(location)


def read(location: str, series: int | None, level: int) -> Dataset:
    check_choice(location, "level", level, 1)
    survey = Survey(location)
    root, stacks = survey.root, sorted(stacks_of(survey.frames), key=survey.rank)
    check_choice(location, "series", series, len(stacks))
    siblings = collections.defaultdict(list)
    for stack in stacks:
        siblings[stack.frames[0].kind.series_uid].append(stack.frames[0])
    images, notices, facts = [], list(survey.notices()), [HEADER]
    for at, stack in enumerate(stacks):
        if series not in (None, at):
            continue
        survey.check_whole(stack)
        first = stack.frames[0]
        file = DicomFile(join(root, first.file))
        with parsing(file.location):
            image = _describe(root, stack, file)
            image = labelled(image, file, first, siblings[first.kind.series_uid])
            remarks = [*stack.notices, *_remarks(stack, file, image)]
            facts += header_facts(file, stack.frames)
        notices += [PALETTE_NOTICE] * file.is_palette
        notices += [f"{image.name or 'DICOM series'}: {remark}" for remark in remarks]
        images.append(dataclasses.replace(image, native=Origin(root, stack.frames, image)))
    return Dataset(
        location=location,
        format="dicom",
        description="DICOM series" if os.path.isdir(root) else "DICOM",
        series=tuple(images),
        companions=survey.companions,
        notices=tuple(dict.fromkeys(notices)),
        native_only=tuple(dict.fromkeys(facts)),
        ending=".dcm",
        history=as_history(from_json(survey.history)),
        revision=1 if len(stacks) == len(siblings) and all(map(_is_plain, stacks)) else 2,
    )


def _is_plain(stack: Stack) -> bool:
    """Whether every release reads it alike."""
    return stack.lengths.get("t", 1) == 1 and not any(
        frame.corner
        or frame.kind.component
        or frame.storage.has_unused_bits
        or (frame.dimensions and "q" in stack.lengths)
        for frame in stack.frames
    )


def _describe(location: str, stack: Stack, file: DicomFile) -> Series:
    """No free text of the header is taken: any of it may name the patient."""
    header, first, pixels = file.header, stack.frames[0], _pixels(location, stack)
    kind = first.kind
    is_timed = "FrameTime" in header or "FrameTimeVector" in header
    is_cine = file.frame_count > 1 and (is_timed or header.get("Modality") in _CINE)
    letters = "".join(stack.lengths).replace("q", "t" if is_cine and not kind.is_placed else "q")
    steps: dict[str, float | None] = dict(zip("yx", kind.spacing or (), strict=False))
    steps["z"] = stack.step or _stated_step(file, first, "SpacingBetweenSlices")
    timing = "MRTimingAndRelatedParametersSequence"
    repetition = first_number(file.stated(first.index, timing, "RepetitionTime")) or None
    steps["t"] = number(header.get("FrameTime" if is_cine else "TemporalResolution"))
    if stack.lengths.get("t", 1) > 1 and not steps["t"]:
        steps["t"] = time_step(stack.frames[:: stack.lengths["z"]], repetition)
    origin = {"z": stack.depths[0]} if stack.depths else {}
    if first.position and first.orientation and kind.spacing:
        along = np.reshape(first.orientation, (2, 3)) @ first.position
        origin |= dict(zip("xy", along.tolist(), strict=True))
    modality, counter = str(header.get("Modality")), number(header.get("SeriesNumber"))
    modality = modality if modality.isalpha() and modality.isupper() else "DICOM"
    is_colour = len(kind.shape) == 3
    axes = [
        Axis(letter, length, steps.get(letter), _UNITS.get(letter), origin.get(letter, 0.0))
        for letter, length in zip(f"{letters}yxs", pixels.shape, strict=False)
    ]
    image = series_of(
        pixels,
        axes,
        name=None if counter is None else f"{modality} series {counter:.0f}",
        channel_windows=() if is_colour else _window(file, first),
        icc_profile=header.get("ICCProfile") or None,
        nodata=_nodata(stack.frames, pixels.dtype),
        affine=_affine(stack, file),
        limits=_limits(stack.frames, file, pixels.dtype),
        is_phase=kind.component == "phase",
        repetition_time=repetition,
    )
    return dataclasses.replace(image, photometric="miniswhite") if kind.is_inverted else image


def _stated_step(file: DicomFile, frame: Frame, keyword: str) -> float:
    return abs(number(file.stated(frame.index, "PixelMeasuresSequence", keyword)) or 0)


def _window(file: DicomFile, frame: Frame) -> tuple[tuple[float, float], ...]:
    centre, width = (
        numbers(file.stated(frame.index, "FrameVOILUTSequence", keyword), 1)
        for keyword in ("WindowCenter", "WindowWidth")
    )
    if not centre or not width or width[0] <= 0:
        return ()
    return ((centre[0] - width[0] / 2, centre[0] + width[0] / 2),)


def _nodata(frames: Sequence[Frame], dtype: np.dtype) -> float | None:
    stated = {(frame.scaling, frame.padding) for frame in frames if frame.padding is not None}
    values = np.unique([scaling.true_values(np.array(value), dtype) for scaling, value in stated])
    return values.item() if values.size == 1 else None


def _limits(
    frames: Sequence[Frame], file: DicomFile, dtype: np.dtype
) -> tuple[float, float] | None:
    """Those of unsigned pixels. Hounsfield units have none: noise takes air below -1000."""
    modality = file.header.get("Modality")
    if modality == "CT" or any(frame.storage.dtype.kind != "u" for frame in frames):
        return None
    ends = np.concatenate(
        [
            scaling.true_values(np.array(stored_range(bits, False)), dtype)
            for scaling, bits in {(frame.scaling, frame.storage.bits) for frame in frames}
        ]
    )
    return ends.min().item(), math.inf if modality in _SCALED_TO_PEAK else ends.max().item()


def _affine(stack: Stack, file: DicomFile) -> tuple[Vector, ...] | None:
    first = stack.frames[0]
    if not (first.position and first.orientation and first.kind.spacing) or "q" in stack.lengths:
        return None
    advance = stack.advance
    if advance is None:
        steps = (_stated_step(file, first, k) for k in ("SpacingBetweenSlices", "SliceThickness"))
        advance = normal_of(first.orientation) * next(filter(None, steps), 1)
    matrix = np.eye(4)
    matrix[:3, :2] = np.reshape(first.orientation, (2, 3)).T * first.kind.spacing[::-1]
    matrix[:3, 2], matrix[:3, 3] = advance, first.position
    return tuple(map(tuple, (_LPS_TO_RAS @ matrix).tolist()))


def _remarks(stack: Stack, file: DicomFile, image: Series) -> Iterator[str]:
    header = file.header
    if image.nodata is None and any(frame.padding is not None for frame in stack.frames):
        yield "Its slices differ in their padding value, so padding is filtered like any value."
    limit = header.get("PixelPaddingRangeLimit")
    if image.nodata is not None and limit not in (None, header.get("PixelPaddingValue")):
        yield f"It marks a range of values as padding, and only {image.nodata:g} is left alone."
    if image.axes[0] == "z" and not stack.depths:
        yield "Its slices state no position, so they are in the order of their instance numbers."
    yield from dict.fromkeys(doubt for frame in stack.frames for doubt in frame.doubts)
    if header.get("BurnedInAnnotation") == "YES":
        yield "It has text in its pixels, which may name the patient and stays in any output."
    if "DoseGridScaling" in header:
        yield "Its values are as stored. Its Dose Grid Scaling turns them into a dose."
