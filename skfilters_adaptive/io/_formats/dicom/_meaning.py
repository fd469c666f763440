"""What tells apart the frames that lie in one place: what they show, and when they were taken."""

from __future__ import annotations

import datetime
import re
from typing import Any, NamedTuple

from pydicom import datadict

from ._attributes import Private, Vector, first_number, listed, numbers
from ._file import DicomFile

DAY = 86_400_000.0

#: By the standard's word, or the makers' letter in the Image Type.
_COMPONENTS = {
    "phase": {"PHASE", "P", "PHASE MAP"},
    "real": {"REAL", "R"},
    "imaginary": {"IMAGINARY", "I"},
}
_GE_COMPONENT = Private(0x0043, "GEMS_PARM_01", 0x2F, "SS")
_GE_COMPONENTS = {1.0: "phase", 2.0: "real", 3.0: "imaginary"}
_SIEMENS_COIL = Private(0x0051, "SIEMENS MR HEADER", 0x0F, "LO")
_B_VALUES = (
    Private(0x0019, "SIEMENS MR HEADER", 0x0C, "IS"),
    Private(0x0043, "GEMS_PARM_01", 0x39, "IS"),
    Private(0x0065, "Image Private Header", 0x09, "FD"),
    Private(0x2001, "Philips Imaging DD 001", 0x03, "FL"),
)
_FRAME_TYPES = ("MRImageFrameTypeSequence", "CTImageFrameTypeSequence", "PETFrameTypeSequence")
#: Nuclear medicine's dimension indices, the slowest first.
_VECTORS = (
    "RotationVector",
    "PhaseVector",
    "RRIntervalVector",
    "TimeSliceVector",
    "TimeSlotVector",
)
#: The keywords of dimensions along which time passes.
_TEMPORAL = re.compile("Temporal|Trigger|DateTime|Cardiac|Respiratory|AcquisitionNumber")
_CLOCK = re.compile(r"(\d\d):?(\d\d)?:?(\d\d(?:\.\d+)?)?")


class Contrast(NamedTuple):
    """Frames in one place that differ in any of these belong to separate images."""

    echo_number: float | None
    echo_time: float | None
    #: Such as water or fat.
    image_type: tuple[str, ...]
    coil: str
    kilovolts: float | None
    kernel: tuple[str, ...]
    energy_window: float | None


class Weighting(NamedTuple):
    """What a scan may change from one volume to the next. Such volumes stay one image."""

    b_value: float | None
    gradient_direction: Vector | None
    inversion_time: float | None
    flip_angle: float | None


class Moment(NamedTuple):
    """What may put the frames of one place in order, the most telling first. Times are in ms."""

    time_point: float | None
    indices: Vector | None
    #: From the start of the series, or from the heartbeat.
    offset: float | None
    cardiac_phase: float | None
    clock: float | None
    trigger: float | None
    image_index: float | None
    acquisition: float | None
    #: It may be the time of reconstruction or of export, so it is no more than a hint.
    content_clock: float | None


def component_of(file: DicomFile, frame: int) -> str:
    """Which part of a complex MR image a frame is. Empty for a magnitude, and for all else."""
    header = file.header
    if header.get("Modality") != "MR":
        return ""
    stated = file.stated(frame, "MRImageFrameTypeSequence", "ComplexImageComponent")
    words = {str(stated)} if stated not in (None, "MIXED") else set(_image_type(file, frame))
    named = (name for name, marks in _COMPONENTS.items() if marks & words)
    return next(named, _GE_COMPONENTS.get(first_number(_GE_COMPONENT.of(header)) or 0, ""))


def contrast_of(file: DicomFile, frame: int) -> Contrast:
    header = file.header
    echo_time = file.stated(frame, "MREchoSequence", "EffectiveEchoTime") or header.get("EchoTime")
    kernel = file.stated(frame, "CTReconstructionSequence", "ConvolutionKernel")
    return Contrast(
        echo_number=first_number(header.get("EchoNumbers")),
        echo_time=first_number(echo_time),
        image_type=_image_type(file, frame),
        coil=str(_SIEMENS_COIL.of(header) or ""),
        kilovolts=first_number(file.stated(frame, "CTXRayDetailsSequence", "KVP")),
        kernel=tuple(map(str, listed(kernel))),
        energy_window=_entry(header, "EnergyWindowVector", frame),
    )


def weighting_of(file: DicomFile, frame: int) -> Weighting:
    header = file.header
    holder = next(file.groups(frame, "MRDiffusionSequence"), header)
    b_value = holder.get("DiffusionBValue")
    if b_value is None:
        b_value = next((b for own in _B_VALUES if (b := own.of(header)) is not None), None)
    (holder, *_) = holder.get("DiffusionGradientDirectionSequence") or [holder]
    inversion = file.stated(frame, "MRModifierSequence", "InversionTimes")
    flip = file.stated(frame, "MRTimingAndRelatedParametersSequence", "FlipAngle")
    return Weighting(
        b_value=first_number(b_value),
        gradient_direction=numbers(holder.get("DiffusionGradientOrientation"), 3),
        inversion_time=first_number(inversion or header.get("InversionTime")),
        flip_angle=first_number(flip),
    )


def moment_of(file: DicomFile, frame: int) -> Moment:
    header = file.header
    content: Any = next(file.groups(frame, "FrameContentSequence"), {})

    def stated(sequence: str, keyword: str) -> float | None:
        return first_number(file.stated(frame, sequence, keyword))

    indices = listed(content.get("DimensionIndexValues")) or [
        entry for keyword in _VECTORS if (entry := _entry(header, keyword, frame)) is not None
    ]
    seconds = stated("TemporalPositionSequence", "TemporalPositionTimeOffset")
    delay = stated("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime")
    own_clock = content.get("FrameAcquisitionDateTime") or content.get("FrameReferenceDateTime")
    clock = str(own_clock or header.get("AcquisitionDateTime") or "")
    return Moment(
        time_point=first_number(
            content.get("TemporalPositionIndex") or header.get("TemporalPositionIdentifier")
        ),
        indices=numbers(indices, len(indices)) or None,
        offset=first_number(header.get("FrameReferenceTime") if seconds is None else 1e3 * seconds),
        cardiac_phase=stated("CardiacSynchronizationSequence", "NominalPercentageOfCardiacPhase"),
        clock=_clock(clock[:8], clock[8:])
        if clock[8:]
        else _clock(header.get("AcquisitionDate"), header.get("AcquisitionTime")),
        trigger=first_number(header.get("TriggerTime")) if delay is None else delay,
        image_index=first_number(header.get("ImageIndex")),
        acquisition=first_number(
            content.get("FrameAcquisitionNumber") or header.get("AcquisitionNumber")
        ),
        content_clock=_clock(header.get("ContentDate"), header.get("ContentTime")),
    )


def dimensions_of(file: DicomFile) -> tuple[str, ...]:
    """The name of what each dimension index counts. It is empty for time."""

    def name(tag: Any) -> str:
        if not isinstance(tag, int) or not datadict.dictionary_has_tag(tag):
            return "an attribute of the maker's own"
        is_temporal = _TEMPORAL.search(datadict.keyword_for_tag(tag))
        return "" if is_temporal else datadict.dictionary_description(tag)

    items = file.header.get("DimensionIndexSequence") or ()
    return tuple(name(item.get("DimensionIndexPointer")) for item in items)


def _image_type(file: DicomFile, frame: int) -> tuple[str, ...]:
    """Without the first two values, which only tell whether it is derived."""
    own = (group.get("FrameType") for name in _FRAME_TYPES for group in file.groups(frame, name))
    return tuple(map(str, listed(next(own, None) or file.header.get("ImageType"))[2:]))


def _entry(header: Any, keyword: str, frame: int) -> float | None:
    vector = header.get(keyword)
    is_listed = hasattr(vector, "__len__") and frame < len(vector)
    return first_number(vector[frame]) if is_listed else None


def _clock(date: Any, time: Any) -> float | None:
    """Less than `DAY` if the date is not stated."""
    match = _CLOCK.match(str(time or "").strip())
    if match is None:
        return None
    hours, minutes, seconds = (float(part or 0) for part in match.groups())
    try:
        days = datetime.date.fromisoformat(str(date)).toordinal()
    except ValueError:
        days = 0
    return days * DAY + 1e3 * (3600 * hours + 60 * minutes + seconds)
