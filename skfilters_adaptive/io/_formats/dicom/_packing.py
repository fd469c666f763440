"""Choose how a result is stored, within what the standard allows for its kind of image."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from pydicom import uid

from .._scaling import Extent, Scaling, stored_range

#: What of the input's packing may change, beside the number of stored bits.
Leeway = Literal["all", "slope", "none"]

#: The IODs of other standard images fix the sign, the size of a pixel or the rescale.
_LEEWAYS: dict[str, Leeway] = {
    uid.CTImageStorage: "all",
    uid.EnhancedCTImageStorage: "all",
    uid.LegacyConvertedEnhancedCTImageStorage: "all",
    uid.MRImageStorage: "all",
    uid.EnhancedMRImageStorage: "all",
    uid.LegacyConvertedEnhancedMRImageStorage: "all",
    uid.ComputedRadiographyImageStorage: "all",
    uid.NuclearMedicineImageStorage: "all",
    uid.SecondaryCaptureImageStorage: "all",
    uid.PositronEmissionTomographyImageStorage: "slope",
    uid.EnhancedPETImageStorage: "slope",
    uid.LegacyConvertedEnhancedPETImageStorage: "slope",
}


class Packing(NamedTuple):
    """How the new pixels are stored."""

    dtype: np.dtype
    bits: int
    #: None where each frame keeps its own.
    scaling: Scaling | None = None

    @property
    def is_signed(self) -> bool:
        return self.dtype.kind == "i"


def leeway_of(sop_class: str) -> Leeway:
    is_standard = sop_class.startswith("1.2.840.10008.")
    return _LEEWAYS.get(sop_class, "none" if is_standard else "all")


def freely_packed(own: Packing, extent: Extent, is_whole: bool) -> Packing:
    """The first packing that holds the result. `is_whole` tells that its values are integers."""
    size = max(own.dtype.itemsize, 2)
    unsigned, signed = (Packing(np.dtype(f"{kind}{size}"), 8 * size) for kind in "ui")
    for option in (*_of_same_type(own), unsigned, signed):
        if extent.fits(option.bits, option.is_signed):
            return option
    span, steps = extent.high - extent.low, 2 ** (8 * min(size, 4)) - 4
    slope = 1 if is_whole and span <= steps else span / steps or 1
    return unsigned._replace(scaling=_as_in_header(slope, extent.low))


def packed_by_slope(own: Packing, extent: Extent, is_signed: bool) -> Packing:
    """With an intercept of 0, as PET must have."""
    size = own.dtype.itemsize
    wide = Packing(np.dtype(f"{'ui'[is_signed]}{size}"), 8 * size)
    for option in (own, wide)[own.is_signed != is_signed :]:
        if extent.fits(option.bits, is_signed):
            return option
    greatest = stored_range(min(wide.bits, 32), is_signed)[1]
    return wide._replace(scaling=_as_in_header(max(extent.high, -extent.low) / greatest or 1, 0))


def strictly_packed(own: Packing, extent: Extent) -> Packing | None:
    """None if the input's type cannot hold the result."""
    return next((p for p in _of_same_type(own) if extent.lies_within(p.bits, p.is_signed)), None)


def _of_same_type(own: Packing) -> Iterator[Packing]:
    yield own
    yield own._replace(bits=8 * own.dtype.itemsize)


def _as_in_header(slope: float, intercept: float) -> Scaling:
    return Scaling(float(f"{slope:.10g}"), float(f"{intercept:.10g}"))
