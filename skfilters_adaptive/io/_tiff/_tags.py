"""What the standard tags of a page say, in any dialect."""

from __future__ import annotations

from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from ._stack import Found

_PHOTOMETRICS = {
    PHOTOMETRIC.MINISWHITE: "miniswhite",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
#: The samples of a pixel that are not extra.
COLOURS = {"minisblack": 1, "miniswhite": 1, "rgb": 3, "cmyk": 4}
_MICROMETRES = {
    RESUNIT.INCH: 25_400,
    RESUNIT.CENTIMETER: 10_000,
    RESUNIT.MILLIMETER: 1_000,
    RESUNIT.MICROMETER: 1,
}
#: Programs write these when they know no size.
_DEFAULT_DOTS_PER_INCH = (1, 72, 96)
_TEXT_TAGS = ("DocumentName", "Make", "Model", "PageName", "DateTime", "Artist", "Copyright")
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42113)
_LOST_TAGS = {700: "XMP", 33723: "IPTC", 34665: "EXIF", 42112: "GDAL metadata"}


def resolution(header: tifffile.TiffPage) -> dict[str, float]:
    """Pixels per unit, along y and x."""
    ratios = {axis: header.tags.valueof(f"{axis.upper()}Resolution") for axis in "yx"}
    return {
        axis: ratio[0] / ratio[1]
        for axis, ratio in ratios.items()
        if isinstance(ratio, tuple) and len(ratio) == 2 and min(ratio) > 0
    }


def tagged_steps(header: tifffile.TiffPage) -> dict[str, tuple[float, str | None]]:
    unit, per_unit = header.resolutionunit, resolution(header)
    if unit not in _MICROMETRES:
        return {axis: (1 / value, None) for axis, value in per_unit.items()}
    dots = {round(value * 25_400 / _MICROMETRES[unit], 1) for value in per_unit.values()}
    if dots <= {*_DEFAULT_DOTS_PER_INCH} or {*per_unit.values()} == {1}:
        return {}
    return {axis: (_MICROMETRES[unit] / value, "micrometer") for axis, value in per_unit.items()}


def appearance(found: Found) -> dict[str, Any]:
    """The fields of a `Series` that tell how to show its pixels."""
    stack = found.levels[0]
    header = stack.first.header
    samples = dict(zip(found.axes, found.shape(), strict=True)).get("s", 1)
    photometric = (
        "rgb" if stack.becomes_rgb else _PHOTOMETRICS.get(header.photometric, "minisblack")
    )  # type: ignore[call-overload]
    if samples < COLOURS[photometric]:
        photometric = "minisblack"
    extra = header.extrasamples
    if not extra and (photometric, samples) == ("rgb", 4):
        extra = (EXTRASAMPLE.UNASSALPHA,)
    if len(extra) >= samples:
        extra = ()
    found.native.extra_samples = tuple(map(int, extra))
    orientation, profile = header.tags.valueof("Orientation", 1), header.iccprofile
    details = {
        "photometric": photometric,
        "alpha": tuple(i for i, kind in enumerate(extra, samples - len(extra)) if kind in (1, 2)),
        "orientation": int(orientation) if orientation in range(1, 9) else 1,
        "icc_profile": profile if isinstance(profile, bytes) else None,
    }
    bits = header.bitspersample
    # In a wider type, the brightest value would look dark.
    if stack.dtype.kind == "u" and isinstance(bits, int) and not stack.becomes_rgb:
        if bits < 8 * stack.dtype.itemsize and "c" not in found.axes:
            details["channel_windows"] = ((0.0, 2.0**bits - 1),)
    return details


def keep_tags(found: Found, is_full_resolution: bool) -> None:
    """Note the tags that stay true of a filtered image, and name those that we drop."""
    native, tags = found.native, found.levels[0].first.header.tags
    for name in _TEXT_TAGS:
        if (text := tags.valueof(name)) and isinstance(text, str):
            native.tags.append((tags[name].code, 2, 0, text.encode(), True))
            native.note("tiff", f"the {name} tag")
    geographic = [tags[code] for code in _GEO_TAGS if code in tags]
    if geographic:
        native.note("tiff" if is_full_resolution else "none", "the GeoTIFF tags")
    for tag in geographic if is_full_resolution else ():
        value = tag.value.encode() if isinstance(tag.value, str) else np.ravel(tag.value).tolist()
        native.tags.append((tag.code, int(tag.dtype), len(value), value, True))
    for code, name in _LOST_TAGS.items():
        if code in tags:
            native.note("none", name)
