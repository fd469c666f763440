"""Imaris and BigDataViewer keep a dataset for each time, channel and resolution of an image."""

from __future__ import annotations

import re
from datetime import datetime
from typing import Any

import numpy as np

from ...._core.regions import Shape
from ..._errors import check_choice, damaged
from ..._metadata.units import number, unit_name
from ..._model import Series
from ..._storage.reopened import Reopened
from .._adapting import Axis, Channel, even_step, series_of, unsupported
from ._file import File, stacked, text


def is_imaris(root: Any) -> bool:
    return "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data" in root


def read_imaris(file: Reopened[File], root: Any, level: int) -> Series:
    levels = _numbered(root["DataSet"], r"ResolutionLevel (\d+)")
    check_choice(file.location, "level", level, len(levels))
    shapes = [_imaris_extent(group["TimePoint 0/Channel 0"]) for group in levels]
    times = _numbered(levels[level], r"TimePoint (\d+)")
    counts = len(times), len(_numbered(times[0], r"Channel (\d+)"))
    datasets: dict[Shape, Any] = {
        (t, c): _required(file, levels[level], f"TimePoint {t}/Channel {c}/Data")
        for t, c in np.ndindex(counts)
    }
    image = _settings(root, "Image")
    axes = [Axis("t", counts[0], _seconds(_settings(root, "TimeInfo"), counts[0]), "second")]
    axes.append(Axis("c", counts[1]))
    for at, letter, length in zip("210", "zyx", shapes[level], strict=True):
        low, high = (number(image.get(f"Ext{end}{at}")) or 0.0 for end in ("Min", "Max"))
        # The extent runs between the outer edges of the voxels.
        step = (high - low) / length
        axes.append(
            Axis(letter, length, step, unit_name(image.get("Unit") or "um"), low + step / 2)
        )
    return series_of(
        stacked(file, datasets, (*counts, *shapes[level])),
        axes,
        [_imaris_channel(_settings(root, f"Channel {c}")) for c in range(counts[1])],
        pyramid=[(*counts, *shape) for shape in shapes[level + 1 :]],
    )


def big_data_viewer_setups(root: Any) -> list[Any]:
    setups = _numbered(root, r"s(\d\d+)") if _numbered(root, r"t(\d{5})") else []
    return [setup for setup in setups if "resolutions" in setup]


def read_big_data_viewer(file: Reopened[File], setup: Any, level: int) -> Series:
    """A setup is one channel, angle or tile."""
    name, times = setup.name.lstrip("/"), _numbered(setup.parent, r"t(\d{5})")
    levels = range(len(setup["resolutions"]))
    check_choice(file.location, "level", level, len(levels))
    datasets: dict[Shape, Any] = {
        (t,): _required(file, time, f"{name}/{level}/cells") for t, time in enumerate(times)
    }
    shape, *lower = (
        (len(times), *_required(file, times[0], f"{name}/{at}/cells").shape)
        for at in levels[level:]
    )
    if any(dataset.shape != shape[1:] for dataset in datasets.values()):
        raise unsupported(file.location, f"the shape of the setup {name} changes with time")
    # Java has no unsigned integers, so they are stored as signed.
    is_unsigned = datasets[0,].dtype == np.int16 and text(setup.attrs.get("dataType")) != "int16"
    pixels = stacked(file, datasets, shape, np.dtype(np.uint16) if is_unsigned else None)
    axes = [Axis(letter, length) for letter, length in zip("tzyx", shape, strict=True)]
    return series_of(pixels, axes, pyramid=lower, name=name)


def _numbered(group: Any, pattern: str) -> list[Any]:
    found = {int(match[1]): name for name in group if (match := re.fullmatch(pattern, name))}
    return [group[found[at]] for at in sorted(found)]


def _required(file: Reopened[File], group: Any, path: str) -> Any:
    if path not in group:
        raise damaged(file.location, f"the dataset {group.name}/{path} is missing")
    return group[path]


def _imaris_extent(channel: Any) -> Shape:
    """Its dataset is padded to whole chunks."""
    stated = (number(text(channel.attrs.get(f"ImageSize{name}"))) for name in "ZYX")
    return tuple(int(n or padded) for n, padded in zip(stated, channel["Data"].shape, strict=True))


def _settings(root: Any, name: str) -> dict[str, str]:
    group = root.get(f"DataSetInfo/{name}")
    return {} if group is None else {key: text(value) for key, value in group.attrs.items()}


def _seconds(settings: dict[str, str], count: int) -> float | None:
    try:
        times = [datetime.fromisoformat(settings[f"TimePoint{at + 1}"]) for at in range(count)]
    except (KeyError, ValueError):
        return None
    return even_step([(time - times[0]).total_seconds() for time in times])


def _imaris_channel(settings: dict[str, str]) -> Channel:
    shares = [min(max(number(word) or 0, 0), 1) for word in settings.get("Color", "").split()]
    color = bytes(round(255 * share) for share in shares).hex().upper()
    name = settings.get("Name")
    return Channel(
        None if name == "(name not specified)" else name, color if len(shares) == 3 else None
    )
