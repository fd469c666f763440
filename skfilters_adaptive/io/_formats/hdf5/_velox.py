"""Velox's EMD keeps the frames of an image along the last axis, beside a JSON text for each."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._metadata.history import from_json
from ..._metadata.units import number
from ..._model import Series
from .._adapting import Axis, Picked, left_out, series_of, unsupported
from ._file import stacked, text
from ._tree import Tree

_IMAGES = "Data/Image"


def is_velox(tree: Tree) -> bool:
    def names_velox(item: Any) -> bool:
        return getattr(item, "size", 0) == 1 and "Velox" in text(item[()])

    return "Data" in tree.names("") and bool(tree.visit("Version", names_velox))


def velox_images(tree: Tree) -> tuple[list[str], tuple[str, ...]]:
    """Their groups, and the notice about Fourier transforms, spectra and all else."""
    images: list[str] = []
    others = [f"Data/{kind}" for kind in tree.names("Data") if kind != "Image"]
    for group in (f"{_IMAGES}/{name}" for name in tree.names(_IMAGES)):
        stored = tree.stored(f"{group}/Data") if "Data" in tree.names(group) else None
        is_image = stored and len(stored.shape) == 3 and stored.dtype.kind in "biuf"
        (images if is_image else others).append(group)
    if not images:
        raise unsupported(tree.file.location, "it is a Velox file of spectra or complex pixels")
    return images, left_out(others, "as no images")


def read_velox(tree: Tree, group: str) -> Series:
    stored = tree.stored(f"{group}/Data")
    settings = tree.visit(f"{group}/Metadata", _first_settings)
    height, width, count = stored.shape
    axes = [Axis("t", count, _entry(settings, "Scan", "FrameTime"), "second")]
    result = _entry(settings, "BinaryResult")
    for letter, side, length in ("y", "height", height), ("x", "width", width):
        # That of a diffraction pattern is 1/m.
        is_length = _entry(result, f"PixelUnit{letter.upper()}") == "m"
        step = _nanometres(_entry(result, "PixelSize", side)) if is_length else None
        origin = _nanometres(_entry(result, "Offset", letter))
        axes.append(Axis(letter, length, step, "nanometer", origin))
    pixels = Picked(stacked(tree.file, {(): stored}, stored.shape), (2, 0, 1))
    return series_of(pixels, axes, name=text(_entry(result, "Detector")) or group)


def _first_settings(dataset: Any) -> Any:
    """A column of bytes for each frame, padded with zeros."""
    if dataset.ndim != 2 or not dataset.size:
        return None
    return from_json(text(dataset[:, 0].astype(np.uint8).tobytes().partition(b"\0")[0]))


def _entry(settings: Any, *keys: str) -> Any:
    for key in keys:
        settings = settings.get(key) if isinstance(settings, dict) else None
    return settings


def _nanometres(metres: Any) -> float:
    return float(f"{(number(metres) or 0) * 1e9:.15g}")
