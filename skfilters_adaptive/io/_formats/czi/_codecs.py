"""Turn the bytes of a subblock into its pixels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np

from ...._core.regions import Shape
from .._adapting import unsupported
from ._segments import Subblock

#: The type and the samples of each pixel type that is read. Colour is stored with blue first.
PIXEL_TYPES = {0: ("u1", 1), 1: ("u2", 1), 2: ("f4", 1), 3: ("u1", 3), 4: ("u2", 3), 8: ("f4", 3)}

_JPEG, _LZW, _LOSSLESS_JPEG, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER, _CHUNKED = range(1, 8)
#: From here on, the codes are those of instruments, whose pixels are stored as they are.
_FIRST_OF_INSTRUMENTS = 1000
#: The codecs that give a picture, with red first.
_PICTURES = {_JPEG: "jpeg_decode", _LOSSLESS_JPEG: "jpeg_decode", _JPEG_XR: "jpegxr_decode"}
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
#: Zstd's header is its own length, and then perhaps whether the low bytes are stored apart.
_ZSTD_HEADERS = {b"\1": False, b"\3\1\0": False, b"\3\1\1": True}
_SIGNATURES = {
    _JPEG: (b"\xff\xd8\xff",),
    _LOSSLESS_JPEG: (b"\xff\xd8\xff",),
    _JPEG_XR: (b"II\xbc\1",),
    _ZSTD: (_ZSTD_MAGIC,),
    _ZSTD_WITH_HEADER: tuple(header + _ZSTD_MAGIC for header in _ZSTD_HEADERS),
}
#: Only the releases of imagecodecs for Python 3.12 and later have it.
_chunked_decode: Any = getattr(imagecodecs, "chunked_decode", None)


def check_codec(location: str, code: int) -> None:
    if code == _CHUNKED and not _chunked_decode:
        remedy = "Use Python 3.12 or later, with the latest imagecodecs."
        raise unsupported(location, "its tiles have the chunked compression", remedy)
    if not (0 <= code <= _CHUNKED or code >= _FIRST_OF_INSTRUMENTS):
        raise unsupported(location, f"its tiles have the compression {code}")


def decode(tile: Subblock, data: bytes, factor: int) -> np.ndarray:
    """Rows, columns and samples, with red first. A pyramid's tile may lack a row or a column."""
    name, samples = PIXEL_TYPES[tile.pixel_type]
    dtype, code = np.dtype(f"<{name}"), tile.compression
    size = math.prod(tile.stored_shape) * samples * dtype.itemsize
    # ZEN may store a tile as it is, and yet mark it as compressed.
    if len(data) == size and not data.startswith(_SIGNATURES.get(code, ())):
        code = 0
    shapes = [(*shape, samples) for shape in _extents(tile, factor)]
    if code in _PICTURES:
        picture = np.atleast_3d(getattr(imagecodecs, _PICTURES[code])(data))
        if picture.dtype != dtype or picture.shape not in shapes:
            raise ValueError(f"a tile of {tile.stored_shape} holds {picture.shape} {picture.dtype}")
        return picture
    plain = _unpacked(code, data, size, dtype.itemsize)
    fitting = [own for own in shapes if math.prod(own) * dtype.itemsize == len(plain)]
    if len(fitting) != 1:
        raise ValueError(f"a tile has {len(plain):,} bytes in place of {size:,}")
    return np.frombuffer(plain, dtype).reshape(fitting[0])[..., ::-1]


def _extents(tile: Subblock, factor: int) -> Iterator[Shape]:
    """At the edge of a level, ZEN rounds a tile's stated size up, and its pixels down."""
    pairs = zip(tile.stored_shape, (tile.height, tile.width), strict=True)
    return itertools.product(*({kept, kept - (kept * factor > full)} - {0} for kept, full in pairs))


def _unpacked(code: int, data: bytes, size: int, itemsize: int) -> bytes | memoryview:
    if code == _LZW:
        return bytes(imagecodecs.lzw_decode(data, out=size))
    if code == _CHUNKED:
        return bytes(_chunked_decode(data, itemsize=itemsize, out=size))
    if code not in (_ZSTD, _ZSTD_WITH_HEADER):
        return data if code else data[:size]
    header = data[: data[0]] if code == _ZSTD_WITH_HEADER else b""
    if code == _ZSTD_WITH_HEADER and header not in _ZSTD_HEADERS:
        raise ValueError("the header of its Zstd stream is of no known kind")
    data = bytes(imagecodecs.zstd_decode(data[len(header) :], out=size))
    if _ZSTD_HEADERS.get(header):
        if itemsize != 2:
            raise ValueError("its bytes are packed as if its pixels had 16 bits")
        low, high = np.frombuffer(data, np.uint8).reshape(2, -1)
        words = high.astype("<u2")
        words <<= 8
        words |= low
        return words.view(np.uint8).data
    return data
