"""What is said to people about a DICOM image: how it differs from others, and what it records."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from ..._model import Series
from ._attributes import listed
from ._file import DicomFile
from ._frames import Frame


def labelled(image: Series, file: DicomFile, frame: Frame, siblings: Sequence[Frame]) -> Series:
    """`siblings` has the first frame of each image of the same series."""
    header, contrast = file.header, frame.contrast

    def differ(*fields: str) -> bool:
        return any(len({getattr(f.contrast, name) for f in siblings}) > 1 for name in fields)

    echo = [
        f"{contrast.echo_number:g}" if contrast.echo_number and differ("echo_number") else "",
        f"{contrast.echo_time:g} ms" if contrast.echo_time else "",
    ]
    has_components = any(other.kind.component for other in siblings)
    is_apart = frame.position and len({other.position for other in siblings}) > 1
    details = {
        "description": header.get("SeriesDescription") or header.get("ProtocolName"),
        "echo": ", ".join(filter(None, echo)),
        "component": has_components and (frame.kind.component or "magnitude"),
        "image type": differ("image_type") and " ".join(contrast.image_type),
        "coil": differ("coil") and contrast.coil,
        "voltage": differ("kilovolts") and contrast.kilovolts and f"{contrast.kilovolts:g} kV",
        "kernel": differ("kernel") and " ".join(contrast.kernel),
        "position": is_apart
        and ", ".join(f"{n:g}" for n in np.round(frame.position or (), 1)) + " mm",
    }
    # The name goes into outputs, so it has no free text.
    marks = [
        differ("echo_number", "echo_time") and any(echo) and f"echo {next(filter(None, echo))}",
        details["component"],
    ]
    return dataclasses.replace(
        image,
        name=image.name and ", ".join([image.name, *map(str, filter(None, marks))]),
        details=tuple((label, str(text)) for label, text in details.items() if text),
    )


def header_facts(file: DicomFile, frames: Sequence[Frame]) -> Iterator[str]:
    """What an analysis needs of the header, by name, since only a DICOM output keeps it."""
    header, first = file.header, frames[0]
    is_weighted = any(frame.weighting.b_value for frame in frames)
    if is_weighted or "DIFFUSION" in listed(header.get("ImageType")):
        yield "the b-values and gradient directions"
    if first.contrast.echo_time:
        yield "the echo time"
    if first.weighting.inversion_time:
        yield "the inversion time"
    if first.kind.component:
        yield f"that it is the {first.kind.component} part"
    if file.stated(first.index, "MRFOVGeometrySequence", "InPlanePhaseEncodingDirection"):
        yield "the phase-encoding direction"
    if first.corner or len({frame.moment[2:6] for frame in frames}) > 1:
        yield "the time of each slice"
    if "RadiopharmaceuticalInformationSequence" in header:
        yield "the dose and decay times that give SUV"
