"""MRC and CCP4 maps, from electron microscopy and crystallography. mrcfile knows the header."""

from __future__ import annotations

import bz2
import math
import struct
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.regions import Shape
from .._errors import check_choice, damaged
from .._model import Dataset
from .._storage.byte_source import ByteSource, Span
from .._storage.gzip_source import GZIP, GzipSource, unpacked_head
from .._storage.location import explained, open_binary
from .._storage.reopened import Reopened
from .._storage.strided import StridedPixels, packed_strides
from ._adapting import Axis, decoding, series_of, unsupported

_HEADER_BYTES = 1024
_BZIP2 = b"BZh"
#: The most that a block unpacks to. Its checksum is tested only at its end.
_BZIP2_BLOCK_BYTES = 46_000_000
_MODES = {0, 1, 2, 3, 4, 6, 12, 16, 101}
_UNREADABLE_MODES = {3: "complex", 4: "complex", 16: "RGB", 101: "4-bit"}
#: Two programs mark their files in the header's free space.
_DELTAVISION_AT, _DELTAVISION = 96, -16224
_IMOD_AT, _IMOD = 152, 1146047817
#: IMOD's flags.
_SIGNED_BYTES, _STANDARD_ORIGIN, _TWO_PIXELS_A_BYTE = 1, 4, 16
_FIRST_VERSION = 20140


def _byte_order(head: bytes) -> str | None:
    """None for what is no header. Old files have neither the word MAP nor a machine stamp."""
    for order in "<>" if len(head) >= 212 else "":
        *lengths, mode = struct.unpack_from(f"{order}4i", head)
        is_marked = head[208:211] == b"MAP"
        is_marked |= sorted(struct.unpack_from(f"{order}3i", head, 64)) == [1, 2, 3]
        # Mode 0 reads alike in both orders.
        is_contradicted = order == "<" and not mode and head[212:214] == b"\x11\x11"
        is_plausible = mode in _MODES and all(0 < length < 2**24 for length in lengths)
        if is_marked and is_plausible and not is_contradicted:
            return order
    return None


def sniff(location: str, head: bytes) -> bool:
    """Find old files, and packed ones."""
    return bool(_byte_order(_head(location)[0] if head.startswith(_BZIP2) else unpacked_head(head)))


def _head(location: str) -> tuple[bytes, bool]:
    """The header, and whether the file is packed."""
    with open_binary(location) as file, decoding(location, "its header"):
        head = file.read(4096)
        if head.startswith(_BZIP2):
            file.seek(0)
            return bz2.BZ2File(file).read(_HEADER_BYTES), True
    return unpacked_head(head)[:_HEADER_BYTES], head.startswith(GZIP)


@dataclass(frozen=True)
class _Unpacking:
    """Opens a packed file whose header declares `size` bytes."""

    size: int

    def __call__(self, location: str) -> Any:
        with open_binary(location) as file:
            is_gzip = file.read(len(GZIP)) == GZIP
        return (GzipSource if is_gzip else _Bzip2Source)(location, self.size)


class _Bzip2Source:
    """bzip2 has no way to its middle, so it is unpacked once, into a temporary file."""

    cheap_gap = 2**12

    def __init__(self, location: str, size: int) -> None:
        self.location, self._lock = location, threading.Lock()
        self._copy = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as this object)
        weakref.finalize(self, self._copy.close)
        with open_binary(location) as file, bz2.BZ2File(file) as unpacked:
            while unpacked.tell() <= size + _BZIP2_BLOCK_BYTES:
                with decoding(location):
                    data = unpacked.read(2**20)
                if not data:
                    break
                with explained(tempfile.gettempdir(), "written"):
                    self._copy.write(data[: size - self._copy.tell()])

    def read(self, spans: Sequence[Span]) -> Iterator[bytes]:
        for offset, length in spans:
            with self._lock:
                self._copy.seek(offset)
                data = self._copy.read(length)
            yield data


def read(location: str, series: int | None, level: int) -> Dataset:
    from mrcfile import dtypes, utils

    check_choice(location, "series", series, 1)
    check_choice(location, "level", level, 1)
    head, is_packed = _head(location)
    with decoding(location, "its header"):
        order = _byte_order(head)
        header = np.frombuffer(head, dtypes.HEADER_DTYPE.newbyteorder(order)).view(np.recarray)[0]
        if struct.unpack_from(f"{order}h", head, _DELTAVISION_AT)[0] == _DELTAVISION:
            raise unsupported(location, "it is a DeltaVision file")
        stamp, flags = struct.unpack_from(f"{order}2i", head, _IMOD_AT)
        flags = flags if stamp == _IMOD else None
        if (
            kind := "4-bit"
            if _has_half_bytes(header, flags)
            else _UNREADABLE_MODES.get(header.mode)
        ):
            what = f"it holds {kind} pixels (mode {header.mode})"
            raise unsupported(location, what, "Convert it to integers of 16 bits, or to floats.")
        dtype = utils.dtype_from_mode(header.mode).newbyteorder(order)
        if dtype == np.int8 and _has_unsigned_bytes(header, flags):
            dtype = np.dtype(np.uint8)
        axes = _axes(header, utils.data_shape_from_header(header), flags)
    shape, offset = tuple(axis.length for axis in axes), _HEADER_BYTES + int(header.nsymbt)
    if header.nsymbt < 0 or math.prod(shape[:-2]) != header.nz:
        raise damaged(location, "its header contradicts itself")
    size = offset + math.prod(shape) * dtype.itemsize
    source = Reopened(_Unpacking(size) if is_packed else ByteSource, location)
    if not is_packed and source.value.size < size:
        raise damaged(location, f"it has {source.value.size:,} of its {size:,} bytes")
    pixels = StridedPixels(
        source=source,
        offset=offset,
        strides=packed_strides(shape, dtype.itemsize),
        shape=shape,
        # Where z runs fastest, one plane costs as much as all.
        grid=(*[1] * (len(shape) - 1), shape[-1] if axes[-1].letter == "z" else 1),
        stored_dtype=dtype,
    )
    angles = header.cellb.tolist()
    is_skewed = any(angle and abs(angle - 90) > 0.01 for angle in angles)
    others = {
        "the extended header": header.nsymbt,
        "the space group": header.ispg % 400 > 1,
        f"the cell's angles ({', '.join(f'{angle:g}°' for angle in angles)})": is_skewed,
    }
    return Dataset(
        location=location,
        format="mrc",
        description="MRC",
        series=(series_of(pixels, axes),),
        native_only=tuple(name for name, is_present in others.items() if is_present),
    )


def _has_unsigned_bytes(header: Any, flags: int | None) -> bool:
    """The standard says signed, but IMOD flags which they are, and older programs just differ."""
    return header.dmin >= 0 and header.dmax > 127 if flags is None else not flags & _SIGNED_BYTES


def _has_half_bytes(header: Any, flags: int | None) -> bool:
    """Before IMOD had a flag for it, SerialEM said so in the file's only label."""
    is_labelled = header.nlabl == 1 and b"4 bits packed" in bytes(header.label[0])
    return header.mode == 0 and bool(is_labelled or (flags or 0) & _TWO_PIXELS_A_BYTE)


def _axes(header: Any, shape: Shape, flags: int | None) -> list[Axis]:
    """Sections, rows and columns may run along any axes. Sizes are given by axis, starts not."""
    # IMOD's own origin is where 0 lies in the image, and the standard's is where the image lies.
    is_standard = flags is None or flags & _STANDARD_ORIGIN or header.nversion >= _FIRST_VERSION
    sign = 1 if is_standard else -1
    codes = [header.maps, header.mapr, header.mapc]
    letters = ["xyz"[code - 1] for code in codes] if sorted(codes) == [1, 2, 3] else [*"zyx"]
    starts = (header.nzstart, header.nystart, header.nxstart)
    has_origin = any(header.origin.tolist())
    axes = []
    for letter, length, start in zip(letters, (1, *shape)[-3:], starts, strict=True):
        samples = int(header[f"m{letter}"])
        # Through the shortest decimal, or 11.4 would come out as 11.399999619.
        step = float(str(header.cella[letter] / np.float32(samples))) if samples > 0 else 0.0
        origin = sign * float(str(header.origin[letter])) if has_origin else int(start) * step
        axes.append(Axis(letter, length, step, "angstrom", origin))
    # A stack of images, such as the frames of a movie. Tomograms often have this space group too.
    if header.ispg == 0 and header.mz == 1 and letters[0] == "z":
        axes[0] = Axis("", axes[0].length)
    return [Axis("", shape[0]), *axes][-len(shape) :]
