"""The header of one DICOM file, and the stored values of its frames."""

from __future__ import annotations

import functools
import gzip
import io
import itertools
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import encaps, uid
from pydicom.filereader import read_partial
from pydicom.pixels import apply_color_lut, apply_modality_lut, get_decoder

from ..._errors import ImageFileError, damaged
from ..._metadata.limits import check_cell
from ..._metadata.units import number
from ..._storage.byte_source import ByteSource, Span
from ..._storage.gzip_source import GZIP
from ..._storage.location import open_binary
from .._scaling import UNSCALED, Scaling, stored_range
from ._codecs import Encoding, decode, is_decodable

_PIXEL_KEYWORDS = {
    0x7FE00008: "FloatPixelData",
    0x7FE00009: "DoubleFloatPixelData",
    0x7FE00010: "PixelData",
}
#: With the samples of a pixel.
_COLOUR_MODELS = {
    **dict.fromkeys(("MONOCHROME1", "MONOCHROME2", "PALETTE COLOR"), 1),
    **dict.fromkeys(("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT"), 3),
}
_UNDEFINED_LENGTH = 0xFFFFFFFF
_ITEM, _ITEM_HEAD_BYTES = b"\xfe\xff\0\xe0", 8
_MOST_PADDING = 3
#: The filters of warnings belong to the whole process.
_QUIET = threading.RLock()


@contextmanager
def parsing(location: str) -> Iterator[None]:
    """Around any use of a header: pydicom converts a value only when it is asked for.

    Its warnings are dropped. They quote the values, and most real files break some rule.
    """
    with _QUIET, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        try:
            yield
        except (ImageFileError, MemoryError):
            raise
        except Exception as error:  # pydicom has no exception of its own for damage
            cause = str(error).partition("\n")[0].rstrip(".")
            raise damaged(location, f"its DICOM header cannot be read ({cause})") from error


class NoImage(ImageFileError):
    """A whole DICOM file that holds something else, such as a report."""

    #: Its SOP class.
    kind: str


class Unsupported(ImageFileError):
    """A whole DICOM image of a kind that is not read, such as a video."""

    what: str
    #: The few attributes that tell which image it belongs to.
    header: dict[str, Any]


class _Bounded:
    """pydicom asks for as many bytes as a damaged length says, and Python allocates them."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size = file, size
        self.seek, self.tell = file.seek, file.tell

    def read(self, count: int = -1, /) -> bytes:
        return self._file.read(min(count, self._size))


class DicomFile:
    """Holds no file open. Any thread may read its frames."""

    def __init__(self, location: str) -> None:
        self.location = location
        self._bytes = ByteSource(location)
        found: list[tuple[str, str | None, int]] = []

        def is_pixel_data(tag: int, kind: str | None, length: int) -> bool:
            if is_there := tag in _PIXEL_KEYWORDS:
                found.append((_PIXEL_KEYWORDS[tag], kind, length))
            return is_there

        with open_binary(location) as file, parsing(location):
            is_packed = file.read(len(GZIP)) == GZIP
            file.seek(0)
            plain = _Bounded(file, self._bytes.size)
            stream: Any = io.BytesIO(gzip.decompress(file.read())) if is_packed else plain
            self.header: Any = read_partial(stream, is_pixel_data, force=True)
            if not found:
                raise self._without_pixels()
            keyword, kind, self._length = found[-1]
            self.syntax = _syntax_of(self.header)
            if self.syntax == uid.DeflatedExplicitVRLittleEndian:
                stream = self.header.buffer
            #: All of a file that is compressed as a whole.
            self._inflated: bytes | None = None if stream is plain else stream.getvalue()
            self._size = self._bytes.size if self._inflated is None else len(self._inflated)
            self._offset = stream.tell() + (12 if kind else 8)
            stream.seek(self._offset)
            # Some programs state a length for compressed frames, against the standard.
            is_in_items = (
                stream.read(4) == _ITEM and self.syntax not in uid.UncompressedTransferSyntaxes
            )
            self.is_compressed: bool = self._length == _UNDEFINED_LENGTH or is_in_items
            self.encoding = _encoding_of(self.header, keyword, kind)
            self.frame_count = self._count_frames()
            self._check()
            self.has_table = self.is_palette or bool(self.header.get("ModalityLUTSequence"))
            self._scalings = [self._scaling(frame) for frame in range(self.frame_count)]

    @property
    def surplus(self) -> int:
        """The bytes of pixel data that the header does not account for, beyond any padding."""
        extra = self._length - self.encoding.frame_bits * self.frame_count // 8
        return extra if extra > _MOST_PADDING and not self.is_compressed else 0

    @property
    def low_bits(self) -> int:
        """How many unused bits lie below the stored ones. Old editions of the standard allow it."""
        high, encoding = self.header.get("HighBit"), self.encoding
        is_raised = isinstance(high, int) and encoding.bits_stored <= high < encoding.bits_allocated
        return high + 1 - encoding.bits_stored if is_raised and not self.is_compressed else 0

    @property
    def sop_class(self) -> uid.UID:
        header = self.header
        stated = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
        return uid.UID(str(stated or uid.SecondaryCaptureImageStorage))

    @property
    def is_palette(self) -> bool:
        return self.encoding.photometric_interpretation == "PALETTE COLOR"

    @property
    def has_rows(self) -> bool:
        """Whether some rows of a frame can be read without the others."""
        encoding = self.encoding
        is_in_words = not self.syntax.is_little_endian and encoding.bits_allocated == 8
        is_mingled = encoding.planar_configuration or encoding.bits_allocated == 1 or is_in_words
        return not (self.is_compressed or is_mingled or self.low_bits)

    def stated(self, frame: int, sequence: str, keyword: str) -> Any:
        """An attribute of a frame. An enhanced file keeps it in a functional group, `sequence`."""
        for holder in (*self.groups(frame, sequence), self.header):
            if (value := holder.get(keyword)) not in (None, ""):
                return value
        return None

    def groups(self, frame: int, sequence: str) -> Iterator[pydicom.Dataset]:
        own, shared = self._functional_groups
        for groups in (*own[frame : frame + 1], *shared[:1]):
            yield from (groups.get(sequence) or ())[:1]

    def scaling(self, frame: int) -> Scaling:
        return self._scalings[frame]

    def looked_up(self, stored: np.ndarray) -> np.ndarray:
        """After the palette, or the table that stands in place of a scaling."""
        if not self.has_table:
            return stored
        with parsing(self.location):
            if not self.is_palette:
                return apply_modality_lut(stored.astype(np.int64), self.header)
            return apply_color_lut(stored, self.header)[..., :3]

    def stored(self, frame: int, rows: slice) -> np.ndarray:
        """Some rows of a frame if the file `has_rows`, or else all of them. YBR becomes RGB."""
        try:
            if self.is_compressed:
                data = b"".join(self._read(span) for span in self._fragments[frame])
                return decode(data, self.syntax, self.encoding)
            return self._uncompressed(frame, rows)
        except (ImageFileError, MemoryError):
            raise
        except Exception as error:  # each codec has exceptions of its own
            cause = f"frame {frame + 1} cannot be decoded as {self.syntax.name} ({error})"
            raise damaged(self.location, cause) from error

    def unsupported(self, what: str, remedy: str = "uncompressed DICOM") -> Unsupported:
        error = Unsupported(
            f"{self.location}: this kind of DICOM cannot be read: {what}. "
            f"Convert it to {remedy} first."
        )
        keywords = "SeriesInstanceUID", "Modality", "NumberOfFrames"
        error.what, error.header = what, {key: self.header.get(key) for key in keywords}
        return error

    @functools.cached_property
    def _functional_groups(self) -> tuple[list, list]:
        own = self.header.get("PerFrameFunctionalGroupsSequence")
        return list(own or ()), list(self.header.get("SharedFunctionalGroupsSequence") or ())

    def _uncompressed(self, frame: int, rows: slice) -> np.ndarray:
        encoding, index = self.encoding, 0
        if self.has_rows:
            row = encoding.frame_bits // 8 // encoding.rows
            start, count = frame * encoding.rows + rows.start, rows.stop - rows.start
            span, encoding = (start * row, count * row), encoding._replace(rows=count)
        else:
            # A frame may start within a word, so go back to the last one that does not.
            index = frame % (16 // math.gcd(encoding.frame_bits, 16))
            start = (frame - index) * encoding.frame_bits // 8
            words = -(-(index + 1) * encoding.frame_bits // 16)
            span = start, min(2 * words, self._length - start)
        data = self._read((self._offset + span[0], span[1]))
        is_little = self.syntax.is_little_endian
        decoder = get_decoder(uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian)
        options: dict[str, Any] = {**encoding._asdict(), "number_of_frames": index + 1}
        if self.low_bits:
            options["bits_stored"] = encoding.bits_stored + self.low_bits
        values, _ = decoder.as_array(data, validate=False, **options)
        values = (values[index] if index else values).astype(encoding.dtype, copy=False)
        return _lowered(values, self.low_bits, encoding) if self.low_bits else values

    def _read(self, span: Span) -> bytes:
        if self._inflated is None:
            (data,) = self._bytes.read([span])
        else:
            data = self._inflated[span[0] : sum(span)]
        if len(data) < span[1]:
            raise damaged(self.location, "its pixel data is cut short")
        return data

    @functools.cached_property
    def _fragments(self) -> list[list[Span]]:
        """Where the parts of each compressed frame lie. pydicom would search for every frame."""
        with io.BytesIO(self._inflated) if self._inflated else self._bytes.stream() as stream:
            file: Any = _Bounded(stream, self._size)
            file.seek(self._offset)
            table = encaps.parse_basic_offsets(file)
            count, starts = encaps.parse_fragments(file)
            if count < self.frame_count:
                raise damaged(self.location, "its pixel data is cut short")
            file.seek(starts[-1] + 4)
            end = starts[-1] + _ITEM_HEAD_BYTES + int.from_bytes(file.read(4), "little")
            if end + _ITEM_HEAD_BYTES > self._size and self.frame_count < count:
                raise damaged(self.location, "its pixel data is cut short")
            if self.frame_count in (1, count):
                firsts = list(range(self.frame_count))
            elif table:
                firsts = np.searchsorted(starts, np.add(table, starts[0])).tolist()
            else:
                file.seek(self._offset)
                with parsing(self.location):
                    frames = encaps.generate_fragmented_frames(
                        file, number_of_frames=self.frame_count
                    )
                    firsts = list(itertools.accumulate(map(len, frames), initial=0))[:-1]
        if len(firsts) < self.frame_count:
            raise damaged(self.location, f"it has {len(firsts)} of its {self.frame_count} frames")
        spans = [
            (start + _ITEM_HEAD_BYTES, stop - start - _ITEM_HEAD_BYTES)
            for start, stop in itertools.pairwise([*starts, end])
        ]
        return [spans[first:last] for first, last in itertools.pairwise([*firsts, count])]

    def _count_frames(self) -> int:
        stated = self.header.get("NumberOfFrames") or 1
        count = number(stated)
        if count is None or count < 1 or count % 1:
            raise damaged(self.location, f"its Number of Frames is {stated!r}")
        return int(count)

    def _scaling(self, frame: int) -> Scaling:
        if self.has_table or self.encoding.samples_per_pixel > 1:
            return UNSCALED
        slope, intercept = (
            self.stated(frame, "PixelValueTransformationSequence", keyword)
            for keyword in ("RescaleSlope", "RescaleIntercept")
        )
        # Scanners that do not scale may write a slope of 0.
        scaling = Scaling(float(slope or 1), float(intercept or 0))
        if not np.isfinite(scaling).all():
            raise damaged(self.location, f"its rescale slope and intercept are {tuple(scaling)}")
        return scaling

    def _without_pixels(self) -> ImageFileError:
        meta, header = self.header.file_meta, self.header
        kind = uid.UID(meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID") or "")
        if kind and "Image Storage" not in kind.name and "BitsAllocated" not in header:
            error = NoImage(f"{self.location}: it is DICOM, but holds no image ({kind.name}).")
            error.kind = kind
            return error
        if "PixelDataProviderURL" in header:
            return self.unsupported("pixels that lie on a server")
        return damaged(self.location, "it is DICOM, but has no pixel data")

    def _check(self) -> None:
        encoding, header = self.encoding, self.header
        model, bits = encoding.photometric_interpretation, encoding.bits_allocated
        if self.is_compressed and not is_decodable(self.syntax):
            raise self.unsupported(f"the compression {self.syntax.name}")
        if _COLOUR_MODELS.get(model) != encoding.samples_per_pixel:
            raise self.unsupported(f"{model} with {encoding.samples_per_pixel} samples a pixel")
        if bits not in (1, 8, 16, 32, 64) or not 1 <= encoding.bits_stored <= bits:
            raise self.unsupported(f"pixels of {encoding.bits_stored} bits in {bits}")
        check_cell(self.location, (encoding.rows, encoding.columns), encoding.dtype, "frame")
        whole = header.get("TotalPixelMatrixRows"), header.get("TotalPixelMatrixColumns")
        if (whole[0] or 0) > encoding.rows or (whole[1] or 0) > encoding.columns:
            raise self.unsupported("a whole slide, whose frames are tiles", "OME-TIFF")
        each = _ITEM_HEAD_BYTES * 8 if self.is_compressed else encoding.frame_bits
        if each * self.frame_count > 8 * min(self._length, self._size - self._offset):
            raise damaged(self.location, "its pixel data is cut short")
        if 16 * self.surplus >= encoding.frame_bits:
            cause = f"its pixel data has {self.surplus:,} bytes more than its header says"
            raise damaged(self.location, cause)


def _lowered(values: np.ndarray, bits: int, encoding: Encoding) -> np.ndarray:
    """A High Bit that is merely wrong shows in values that use the low bits, and not the high."""
    least, greatest = stored_range(encoding.bits_stored, encoding.dtype.kind == "i")
    is_wrong = least <= values.min() and values.max() <= greatest and (values % 2**bits).any()
    return values if is_wrong else values >> bits


def _syntax_of(header: Any) -> uid.UID:
    stated = uid.UID(header.file_meta.get("TransferSyntaxUID") or "")
    if stated:
        return stated
    is_implicit, is_little = header.original_encoding
    if is_implicit:
        return uid.ImplicitVRLittleEndian
    return uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian


def _encoding_of(header: Any, keyword: str, kind: str | None) -> Encoding:
    for required in "Rows", "Columns", "BitsAllocated":
        if not header.get(required):
            raise ValueError(f"{required} is missing")
    samples = header.get("SamplesPerPixel") or 1
    return Encoding(
        rows=header.Rows,
        columns=header.Columns,
        samples_per_pixel=samples,
        photometric_interpretation=str(header.get("PhotometricInterpretation") or "MONOCHROME2"),
        planar_configuration=int(samples > 1 and bool(header.get("PlanarConfiguration"))),
        bits_allocated=header.BitsAllocated,
        bits_stored=header.get("BitsStored") or header.BitsAllocated,
        pixel_representation=int(bool(header.get("PixelRepresentation"))),
        pixel_keyword=keyword,
        pixel_vr=kind,
    )
