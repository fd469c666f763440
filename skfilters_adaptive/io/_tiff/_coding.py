"""How a page's samples are stored, and how one tile or strip of them is decoded."""

from __future__ import annotations

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, SAMPLEFORMAT, TIFF

from ..._regions import Shape
from ._samples import integer_dtype, unpack, upsample_chroma

_JPEG = frozenset({6, 7, 33007, 34892})
_FAX = frozenset({2, 3, 4})
_NOT_INTENSITIES: dict[int, str] = {
    PHOTOMETRIC.CIELAB: "CIELAB colours",
    PHOTOMETRIC.CFA: "a raw colour mosaic",
    PHOTOMETRIC.LOGL: "LogL values",
    PHOTOMETRIC.LOGLUV: "LogLuv colours",
}


class Coding:
    """Leaves decoding to tifffile, but for odd bit depths and subsampled chroma."""

    def __init__(self, header: tifffile.TiffPage) -> None:
        self._header = header
        self._decode = header.decode
        self.bits = header.bitspersample
        is_stream = header.compression not in TIFF.IMAGE_COMPRESSIONS | _FAX
        self._is_packed = (
            header.sampleformat in (SAMPLEFORMAT.UINT, SAMPLEFORMAT.INT)
            and isinstance(self.bits, int)
            and 0 < self.bits < 64
            and self.bits not in (8, 16, 32)
            and is_stream
        )
        is_signed = header.sampleformat == SAMPLEFORMAT.INT
        self.dtype = integer_dtype(self.bits, is_signed) if self._is_packed else header.dtype
        has_chroma = header.photometric == PHOTOMETRIC.YCBCR
        self._is_subsampled = has_chroma and is_stream and header.is_subsampled
        #: The decoded samples are YCbCr. Picture codecs turn interleaved ones into RGB themselves.
        self.gives_ycbcr = has_chroma and (is_stream or header.planarconfig == 2)
        #: Any run of rows can be read without the rest of its strip.
        self.is_plain = (
            (header.compression, header.predictor, header.fillorder) == (1, 1, 1)
            and not self._is_subsampled
            and self.dtype is not None
            and (self._is_packed or self.bits == 8 * self.dtype.itemsize)
            and header.sampleformat != SAMPLEFORMAT.COMPLEXINT
        )

    def obstacle(self) -> str | None:
        """What the page holds that cannot be read, if anything."""
        header = self._header
        if self.dtype is None:
            return f"samples of {self.bits} bits in sample format {int(header.sampleformat)}"
        # Its tables lie in tags, and its tiles are no JPEG streams.
        if header.compression == COMPRESSION.OJPEG and "JPEGQTables" in header.tags:
            return "old-style JPEG, which cannot be decoded"
        if header.compression not in TIFF.DECOMPRESSORS:
            return f"the compression {self.name}, which cannot be decoded"
        if self._is_packed and header.predictor != 1:
            return f"a predictor on samples of {self.bits} bits"
        if self.gives_ycbcr and (self.bits != 8 or header.samplesperpixel < 3):
            return "YCbCr that is not three samples of 8 bits"
        if self._is_subsampled and (header.planarconfig, header.predictor) != (1, 1):
            return "subsampled YCbCr in planes or with a predictor"
        return _NOT_INTENSITIES.get(header.photometric)

    @property
    def name(self) -> str:
        if self._header.compression == COMPRESSION.OJPEG:
            return "old-style JPEG"
        return getattr(self._header.compression, "name", str(self._header.compression))

    def decode(self, data: bytes, index: int, shape: Shape, tables: bytes | None) -> np.ndarray:
        """The samples of tile or strip `index`, as depth, rows, columns and samples.

        `shape` has the rows that lie inside the image. The result may have more.
        """
        header = self._header
        if self._is_packed or self._is_subsampled:
            return self._decode_stream(data, shape)
        # The decoder would fill the rest of a tile with grey.
        if header.compression in _JPEG and not header.jpegheader and data.rfind(b"\xff\xd9") < 0:
            raise ValueError("the JPEG data has no end")
        values = self._decode(data, index, jpegtables=tables, jpegheader=header.jpegheader)[0]
        assert values is not None
        return values

    def unpack(self, rows: np.ndarray, count: int) -> np.ndarray:
        assert self.dtype is not None
        return unpack(rows, count, self.bits, self.dtype, self._header.parent.byteorder)

    def _decode_stream(self, data: bytes, shape: Shape) -> np.ndarray:
        header = self._header
        assert self.dtype is not None
        depth, height, width, samples = shape
        if header.fillorder == 2:
            data = imagecodecs.bitorder_decode(data)  # type: ignore[assignment]
        full_height = header.tilelength or header.rowsperstrip
        if header.compression != COMPRESSION.NONE:
            most = depth * (full_height + 3) * (width + 3) * samples * self.dtype.itemsize
            data = TIFF.DECOMPRESSORS[header.compression](data, out=most)
        if self._is_subsampled:
            return upsample_chroma(data, height, width, *(header.subsampling or (2, 2)))[None]
        count = height if depth == 1 else depth * full_height
        row_bytes = -(-width * samples * self.bits // 8)
        rows = np.frombuffer(data, np.uint8, count * row_bytes).reshape(count, row_bytes)
        return self.unpack(rows, width * samples).reshape(depth, -1, width, samples)
