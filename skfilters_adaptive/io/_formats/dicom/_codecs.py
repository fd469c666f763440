"""Decode a compressed frame with imagecodecs. pydicom's own way to JPEG is under the GPL."""

from __future__ import annotations

import itertools
import re
import struct
from typing import NamedTuple

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.pixels import convert_color_space

LOSSY_JPEG = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
_LOSSLESS = (
    uid.RLELossless,
    uid.JPEGLossless,
    uid.JPEGLosslessSV1,
    uid.JPEGLSLossless,
    uid.JPEG2000Lossless,
    uid.JPEG2000MCLossless,
    uid.HTJ2KLossless,
    uid.HTJ2KLosslessRPCL,
    "1.2.840.10008.1.2.4.110",
)
_JPEG_XL = tuple(f"1.2.840.10008.1.2.4.{last}" for last in (110, 111, 112))
#: The markers by which a JPEG says that it holds YCbCr, whatever the header says.
_MARKED_AS_YBR = re.compile(rb".{,64}(JFIF\0|\xff\xee\0\x0eAdobe.{6}\x01)", re.DOTALL)


class Encoding(NamedTuple):
    """How the pixels are stored, in the names of pydicom's decoders."""

    rows: int
    columns: int
    samples_per_pixel: int
    photometric_interpretation: str
    planar_configuration: int
    bits_allocated: int
    bits_stored: int
    pixel_representation: int
    pixel_keyword: str
    pixel_vr: str | None

    @property
    def dtype(self) -> np.dtype:
        kind = "ui"[self.pixel_representation] if self.pixel_keyword == "PixelData" else "f"
        return np.dtype(f"{kind}{max(self.bits_allocated // 8, 1)}")

    @property
    def frame_bits(self) -> int:
        is_halved = self.photometric_interpretation == "YBR_FULL_422"
        samples = self.samples_per_pixel - is_halved
        return self.rows * self.columns * samples * self.bits_allocated


def is_decodable(syntax: str) -> bool:
    jpegs = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *_JPEG_XL)
    return syntax in (*jpegs, *uid.JPEG2000TransferSyntaxes, uid.RLELossless)


def decode(data: bytes, syntax: str, encoding: Encoding) -> np.ndarray:
    """The stored values of a frame, with any colours as RGB."""
    samples = encoding.samples_per_pixel
    shape = (encoding.rows, encoding.columns, samples)[: 2 + (samples > 1)]
    is_ybr = encoding.photometric_interpretation.startswith("YBR_FULL")
    if syntax == uid.RLELossless:
        values = _run_lengths(data, encoding).reshape(shape)
    elif syntax in uid.JPEG2000TransferSyntaxes:
        values = imagecodecs.jpeg2k_decode(data, planar=False)
    elif syntax in uid.JPEGLSTransferSyntaxes:
        values = imagecodecs.jpegls_decode(data)
    elif syntax in _JPEG_XL:
        values, is_ybr = imagecodecs.jpegxl_decode(data), False
    else:
        values = _jpeg(data, syntax in LOSSY_JPEG, encoding)
        is_ybr = is_ybr and syntax not in LOSSY_JPEG
    if values.shape != shape:
        raise ValueError(f"it has the shape {values.shape}, and the header says {shape}")
    # The sign is that of the header, whatever the codec takes it for.
    values = values.astype(encoding.dtype)
    if encoding.bits_allocated > 1 and (unused := encoding.bits_allocated - encoding.bits_stored):
        if encoding.pixel_representation or syntax in _LOSSLESS:
            values = values << unused >> unused
        else:  # a lossy codec may overshoot
            values = np.minimum(values, 2**encoding.bits_stored - 1)
    return convert_color_space(values, "YBR_FULL", "RGB") if is_ybr else values


def _run_lengths(data: bytes, encoding: Encoding) -> np.ndarray:
    """Each byte of a pixel has a segment. `dicomrle_decode` crashes on a damaged table of them."""
    count, *starts = struct.unpack_from("<16I", data)
    if count != encoding.samples_per_pixel * encoding.dtype.itemsize or count > len(starts):
        raise ValueError(f"it has {count} segments")
    pixels = encoding.rows * encoding.columns
    segments = []
    for start, stop in itertools.pairwise([*starts[:count], len(data)]):
        # A segment may be padded with a zero, which starts a run that has no byte.
        segment = imagecodecs.packbits_decode(data[start:stop] + b"\x80")
        if len(segment) < pixels:
            raise ValueError("it is cut short")
        if len(segment) > pixels + max(encoding.columns, 2):
            raise ValueError(f"it has {len(segment):,} pixels, and the header says {pixels:,}")
        segments.append(np.frombuffer(segment, np.uint8, pixels))
    return np.stack(segments, axis=-1).view(encoding.dtype.newbyteorder(">"))


def _jpeg(data: bytes, is_lossy: bool, encoding: Encoding) -> np.ndarray:
    # libjpeg would fill in what is missing with grey.
    if b"\xff\xd9" not in data.rstrip(b"\0\xff")[-16:]:
        raise ValueError("it is cut short")
    if encoding.samples_per_pixel == 1:
        return imagecodecs.jpeg_decode(data)
    if is_lossy and (_MARKED_AS_YBR.match(data) or encoding.photometric_interpretation != "RGB"):
        return imagecodecs.jpeg_decode(data, outcolorspace="RGB")
    return imagecodecs.jpeg_decode(data, colorspace="RGB", outcolorspace="RGB")
