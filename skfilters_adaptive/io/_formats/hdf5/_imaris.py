"""Imaris keeps a dataset for each time, channel and resolution of an image."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from ...._core.regions import Shape
from ..._errors import check_choice
from ..._metadata.units import number, unit_name
from ..._model import Series
from .._adapting import Axis, Channel, even_step, series_of
from ._file import stacked
from ._tree import Tree

_FIRST = "ResolutionLevel 0/TimePoint 0/Channel 0"


def imaris_images(tree: Tree) -> list[str]:
    """The groups DataSet, DataSet1 and so on."""
    groups = tree.numbered("", r"DataSet(\d*)")
    return [group for group in groups if "Data" in tree.names(f"{group}/{_FIRST}")]


def states_extent(tree: Tree, group: str) -> bool:
    """Whether that is beside the pixels, where the first releases looked for it."""
    return "ImageSizeX" in tree.texts(f"{group}/{_FIRST}")


def read_imaris(tree: Tree, group: str, level: int, *, is_named: bool) -> Series:
    def settings(name: str) -> dict[str, str]:
        return tree.texts(f"{group.replace('DataSet', 'DataSetInfo')}/{name}")

    image = settings("Image")
    levels = tree.numbered(group, r"ResolutionLevel (\d+)")
    check_choice(tree.file.location, "level", level, len(levels))
    shapes = [_extent(tree, own, image if own == levels[0] else {}) for own in levels[level:]]
    times = tree.numbered(levels[level], r"TimePoint (\d+)")
    counts = len(times), len(tree.numbered(f"{levels[level]}/TimePoint 0", r"Channel (\d+)"))
    datasets = {
        (t, c): tree.stored(f"{levels[level]}/TimePoint {t}/Channel {c}/Data")
        for t, c in np.ndindex(counts)
    }
    axes = [Axis("t", counts[0], _seconds(settings("TimeInfo"), counts[0]), "second")]
    axes.append(Axis("c", counts[1]))
    for at, letter, length in zip("210", "zyx", shapes[0], strict=True):
        low, high = (number(image.get(f"Ext{end}{at}")) or 0.0 for end in ("Min", "Max"))
        # The extent runs between the outer edges of the voxels.
        step = (high - low) / length
        axes.append(
            Axis(letter, length, step, unit_name(image.get("Unit") or "um"), low + step / 2)
        )
    return series_of(
        stacked(tree.file, datasets, (*counts, *shapes[0])),
        axes,
        [_channel(settings(f"Channel {c}")) for c in range(counts[1])],
        pyramid=[(*counts, *shape) for shape in shapes[1:]],
        name=group if is_named else None,
    )


def _extent(tree: Tree, level: str, image: dict[str, str]) -> Shape:
    """Its dataset is padded to whole chunks. That of the full resolution is stated twice."""
    channel = f"{level}/TimePoint 0/Channel 0"
    own, padded = tree.texts(channel), tree.stored(f"{channel}/Data").shape
    stated = (number(own.get(f"ImageSize{name}") or image.get(name)) for name in "ZYX")
    return tuple(int(n or most) for n, most in zip(stated, padded, strict=True))


def _seconds(settings: dict[str, str], count: int) -> float | None:
    try:
        times = [datetime.fromisoformat(settings[f"TimePoint{at + 1}"]) for at in range(count)]
    except (KeyError, ValueError):
        return None
    return even_step([(time - times[0]).total_seconds() for time in times])


def _channel(settings: dict[str, str]) -> Channel:
    shares = [min(max(number(word) or 0, 0), 1) for word in settings.get("Color", "").split()]
    color = bytes(round(255 * share) for share in shares).hex().upper()
    name = settings.get("Name")
    return Channel(
        None if name == "(name not specified)" else name, color if len(shares) == 3 else None
    )
