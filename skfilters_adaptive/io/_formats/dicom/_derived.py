"""Turn the header of an input into that of the image derived from it."""

from __future__ import annotations

import collections
import datetime
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

from ...._version import __version__
from ..._metadata.history import HISTORY
from ..._metadata.units import number
from ..._model import Record
from ._attributes import listed
from ._codecs import LOSSY_JPEG
from ._file import DicomFile
from ._packing import Packing
from ._search import IMPLEMENTATION
from ._survey import HISTORY_PLACE

_IMPLEMENTATION_UID = "2.25.214061358094570421187364519827604135913"
#: These speak of the old pixels, or of the old bytes.
_OUTDATED = (
    "SmallestImagePixelValue",
    "LargestImagePixelValue",
    "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries",
    "HistogramSequence",
    "IconImageSequence",
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "EncapsulatedPixelDataValueTotalLength",
    "MACParametersSequence",
    "ModalityLUTSequence",
    "InstanceCreatorUID",
)
#: How an enhanced image was acquired. dciodvfy allows these only in an original.
_OF_ORIGINALS = (
    "BulkMotionCompensationTechnique",
    "BulkMotionSignalSource",
    "CardiacRRIntervalSpecified",
    "IntervalsAcquired",
    "IntervalsRejected",
)
_PULSE_SEQUENCE = (
    "CoverageOfKSpace",
    "EchoPlanarPulseSequence",
    "EchoPulseSequence",
    "GeometryOfKSpaceTraversal",
    "MRAcquisitionType",
    "MultiPlanarExcitation",
    "MultipleSpinEcho",
    "NumberOfKSpaceTrajectories",
    "OversamplingPhase",
    "PhaseContrast",
    "PulseSequenceName",
    "RectilinearPhaseEncodeReordering",
    "SaturationRecovery",
    "SegmentedKSpaceTraversal",
    "SpectrallySelectedSuppression",
    "SteadyStatePulseSequence",
    "TimeOfFlightContrast",
)
_RENEWED = ("SeriesInstanceUID", "ConcatenationUID", "SOPInstanceUIDOfConcatenationSource")
_PALETTE_TAGS = range(0x00281100, 0x00281300)
_WORD_BYTES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
#: So that a viewer lists the new series after the scanner's own.
_SERIES_NUMBER_OFFSET = 1000
_LONGEST_DESCRIPTION, _LONGEST_LABEL = 1024, 64


class Derivation:
    """What all files of one output share."""

    def __init__(self, history: Sequence[Record], is_recorded: bool) -> None:
        """`is_recorded` tells that the last record is of this run."""
        self._history = history
        self._uids: dict[tuple, str] = collections.defaultdict(_new_uid)
        self._now = datetime.datetime.now(datetime.UTC)
        record = history[-1] if is_recorded else {}
        self._label = str(record.get("filter", "processed"))
        arguments = ", ".join(f"{k}={v}" for k, v in record.get("parameters", {}).items())
        action = f"{self._label}({arguments})" if record else "Processed"
        text = f"skfilters-adaptive {__version__}: {action}"
        self._description = text.encode("ascii", "replace").decode()
        self._is_first = True

    def header(self, file: DicomFile, packing: Packing, padding: int | None) -> Dataset:
        """It is made of the header of `file`, which is used up."""
        header = file.header
        _make_writable(header)
        for keyword in _OUTDATED:
            header.pop(keyword, None)
        header.SOPClassUID = file.sop_class
        self._identify(header)
        self._describe(header)
        _mark_as_derived(header)
        _drop_what_only_originals_have(header)
        _describe_pixels(header, file, packing, padding)
        return header

    def _identify(self, header: Any) -> None:
        if instance := header.get("SOPInstanceUID"):
            purpose, source = Dataset(), Dataset()
            purpose.CodeValue, purpose.CodingSchemeDesignator = "121322", "DCM"
            purpose.CodeMeaning = "Source image for image processing operation"
            source.ReferencedSOPClassUID = header.SOPClassUID
            source.ReferencedSOPInstanceUID = instance
            source.PurposeOfReferenceCodeSequence = [purpose]
            header.SourceImageSequence = [source]
        header.SOPInstanceUID = _new_uid()
        header.setdefault("SeriesInstanceUID", "")
        for keyword in filter(header.__contains__, _RENEWED):
            setattr(header, keyword, self._uids[keyword, str(header.get(keyword))])
        counter = int(number(header.get("SeriesNumber")) or 0) + _SERIES_NUMBER_OFFSET
        header.SeriesNumber = min(counter, 2**31 - 1)
        now = self._now.astimezone(_zone(header))
        header.InstanceCreationDate, header.InstanceCreationTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
        is_implicit = header.original_encoding[0]
        header.preamble, header.file_meta = None, FileMetaDataset()
        header.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else uid.ExplicitVRLittleEndian
        )
        header.file_meta.ImplementationClassUID = _IMPLEMENTATION_UID
        header.file_meta.ImplementationVersionName = IMPLEMENTATION

    def _describe(self, header: Any) -> None:
        own = self._description[:_LONGEST_DESCRIPTION]
        steps = "; ".join(filter(None, (header.get("DerivationDescription"), own)))
        header.DerivationDescription = steps[-_LONGEST_DESCRIPTION:]
        suffix = f" [{self._label}]".encode("ascii", "replace").decode()[:_LONGEST_LABEL]
        label = str(header.get("SeriesDescription") or "")[: _LONGEST_LABEL - len(suffix)]
        header.SeriesDescription = (label + suffix).strip()
        history = self._history
        if not self._is_first:
            # There may be one for each slice, so that the series would grow with its square.
            history = [{k: v for k, v in record.items() if k != "estimates"} for record in history]
        self._is_first = False
        if history:
            block = header.private_block(HISTORY_PLACE[0], HISTORY, create=True)
            block.add_new(HISTORY_PLACE[1], "UT", json.dumps(list(history)))


def _new_uid() -> str:
    return uid.generate_uid(prefix=None)


def _zone(header: Any) -> datetime.tzinfo | None:
    """That in which the header gives its times; None for the local one."""
    try:
        return datetime.datetime.strptime(str(header.get("TimezoneOffsetFromUTC")), "%z").tzinfo
    except ValueError:
        return None


def _make_writable(header: Any) -> None:
    """pydicom copies the bytes of a value that was not looked at, and never swaps binary ones."""
    for tag in [tag for tag in header.keys() if tag.group in (0, 2)]:  # noqa: SIM118
        del header[tag]
    is_implicit, is_little = header.original_encoding
    is_mislabelled = not is_implicit and any(value.VR is None for value in header.values())
    if is_little and not is_mislabelled:
        return
    for element in header.iterall():
        if not is_little and element.VR in _WORD_BYTES and element.value:
            words = np.frombuffer(element.value, f"u{_WORD_BYTES[element.VR]}")
            element.value = words.byteswap().tobytes()


def _functional_groups(header: Any) -> Iterator[Any]:
    for keyword in "SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence":
        yield from header.get(keyword) or ()


def _macros(header: Any) -> Iterator[Any]:
    for groups in _functional_groups(header):
        for element in groups:
            if element.VR == "SQ" and not element.is_private:
                yield from element.value


def _mark_as_derived(header: Any) -> None:
    # The standard lets these be primary only.
    is_primary = any(_functional_groups(header)) or header.get("Modality") in ("NM", "OP", "PT")
    rest = listed(header.get("ImageType"))[2:]
    if header.get("Modality") == "OP" and not any(rest[:1]):  # it must say how it was derived
        rest[:1] = ["FILTERED"]
    header.ImageType = ["DERIVED", "PRIMARY" if is_primary else "SECONDARY", *rest]
    for macro in _macros(header):
        if "FrameType" in macro:
            macro.FrameType = ["DERIVED", *listed(macro.FrameType)[1:]]


def _drop_what_only_originals_have(header: Any) -> None:
    if not any(_functional_groups(header)):
        return
    is_mr = header.SOPClassUID in (uid.EnhancedMRImageStorage, uid.EnhancedMRColorImageStorage)
    is_oct = header.get("Modality") == "IVOCT"
    for keyword in _OF_ORIGINALS + _PULSE_SEQUENCE * is_mr + ("AcquisitionDuration",) * is_oct:
        header.pop(keyword, None)


def _describe_pixels(header: Any, file: DicomFile, packing: Packing, padding: int | None) -> None:
    if file.is_palette or file.encoding.samples_per_pixel > 1:
        header.PhotometricInterpretation = "RGB"
        header.SamplesPerPixel, header.PlanarConfiguration = 3, 0
        del header[_PALETTE_TAGS.start : _PALETTE_TAGS.stop]
    else:
        header.PhotometricInterpretation = file.encoding.photometric_interpretation
        header.SamplesPerPixel = 1
    if file.syntax in LOSSY_JPEG:
        header.LossyImageCompression = "01"
    header.BitsAllocated = 8 * packing.dtype.itemsize
    if packing.dtype.kind == "f":
        return
    is_signed = packing.dtype.kind == "i"
    header.BitsStored, header.HighBit = packing.bits, packing.bits - 1
    header.PixelRepresentation = int(is_signed)
    is_repacked = packing.scaling or file.has_table or packing.dtype != file.encoding.dtype
    if is_repacked:
        header.pop("PixelPaddingValue", None)
        header.pop("PixelPaddingRangeLimit", None)
    if padding is not None and -(2**15) * is_signed <= padding < 2 ** (16 - is_signed):
        header.add_new("PixelPaddingValue", "SS" if is_signed else "US", padding)
    if packing.scaling:
        holders = [macro for macro in _macros(header) if "RescaleSlope" in macro]
        if not holders and (groups := next(_functional_groups(header), None)) is not None:
            if not header.get("SharedFunctionalGroupsSequence"):
                header.SharedFunctionalGroupsSequence = [groups := Dataset()]
            holders = [Dataset()]
            groups.PixelValueTransformationSequence = holders
        for holder in holders + [header] * (not holders or "RescaleSlope" in header):
            if "RescaleSlope" not in holder:
                holder.setdefault("RescaleType", "US")  # unspecified
            holder.RescaleSlope, holder.RescaleIntercept = (f"{n:.10g}" for n in packing.scaling)
        for holder in (header, *_functional_groups(header)):
            holder.pop("RealWorldValueMappingSequence", None)
