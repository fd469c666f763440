"""Read a header as the reference library does, which takes some that nibabel refuses."""

from __future__ import annotations

import gzip
import logging
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import nibabel
import numpy as np

from ..._errors import ImageFileError, damaged
from ..._metadata.units import number
from ..._storage.gzip_source import GZIP
from ..._storage.location import explained, open_binary
from .._adapting import unsupported

_HEADERS = {
    "n+1": nibabel.Nifti1Header,
    "ni1": nibabel.nifti1.Nifti1PairHeader,
    "n+2": nibabel.Nifti2Header,
    "ni2": nibabel.nifti2.Nifti2PairHeader,
}
_RARE_TYPES = {1: "single bits", 1536: "floats of 128 bits", 2048: "complex numbers of 256 bits"}
_CIFTI_INTENTS = range(3000, 3100)
_QUATERNION = ("quatern_b", "quatern_c", "quatern_d")
#: nibabel would print each flaw that it mends.
_UNHEARD = logging.Logger("nibabel", logging.CRITICAL + 1)


def read_header(location: str, magic: str) -> tuple[Any, list[float | None]]:
    """With the steps as they were before nibabel put 1 for each that is not stated."""
    with open_binary(location) as file, explained(location):
        is_packed = file.read(len(GZIP)) == GZIP
        file.seek(0)
        try:
            stream = gzip.GzipFile(fileobj=file) if is_packed else file
            kind: Any = _HEADERS[magic]
            header = kind(stream.read(kind.sizeof_hdr), check=False)
            _check(location, header)
            header.extensions += _extensions(stream, header)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise damaged(location, f"it cannot be unpacked ({error})") from error
    # Through text, so that 0.8 in float32 is 0.8.
    steps = [number(str(abs(step))) or None for step in header["pixdim"][1:]]
    _mend(header)
    return header, steps


def _check(location: str, header: Any) -> None:
    if not 1 <= header["dim"][0] <= 7 or not 0 <= header["vox_offset"] < 2**62:
        raise damaged(location, "its NIfTI header has no valid dimensions or offset")
    if header["intent_code"] in _CIFTI_INTENTS:
        raise ImageFileError(
            f"{location}: this is CIFTI, whose values lie on surfaces and not on a grid. "
            "Only images can be filtered."
        )
    if rare := _RARE_TYPES.get(int(header["datatype"])):
        raise unsupported(location, f"its voxels are {rare}", "Convert it to float32.")


def _extensions(stream: Any, header: Any) -> Iterator[Any]:
    """Padding, or anything else that is no extension, ends them."""
    if stream.read(4)[:1] in (b"", b"\0"):
        return
    end = int(header["vox_offset"]) if header.is_single else 2**31
    while len(head := stream.read(8)) == 8:
        size, code = struct.unpack(f"{header.endianness}2i", head)
        if not 8 <= size <= end - stream.tell() + 8:
            return
        # A damaged size must not be allocated at once.
        blocks = (stream.read(min(2**20, size - at)) for at in range(8, size, 2**20))
        yield nibabel.nifti1.Nifti1Extension(code, b"".join(blocks).rstrip(b"\0"))


def _mend(header: Any) -> None:
    if header.is_single:
        header["vox_offset"] = max(header["vox_offset"], header.single_vox_offset)
    if not np.isfinite(header["scl_inter"]):
        header["scl_inter"] = 0
    beyond_space = header["dim"][4 : header["dim"][0] + 1]
    beyond_space[beyond_space == 0] = 1
    # Rounding can make that of a half turn longer than 1.
    if 1 + 1e-7 < (length := np.linalg.norm([float(header[name]) for name in _QUATERNION])) < 1.01:
        for name in _QUATERNION:
            header[name] = header[name] / length
    header.check_fix(logger=_UNHEARD, error_level=40)
