"""Where a layer comes from: its file, the file's other channels, and the command for that file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._core.quoting import command_line
from .._core.regions import Region, Shape
from .._settings import Setting, as_text, dashed
from ..io._interface import stem_of

#: The key of an `Origin` in a layer's metadata.
ORIGIN = "skfilters-adaptive"


@dataclass(frozen=True, kw_only=True)
class Origin:
    location: str
    #: Of an output that can hold all that the file does.
    ending: str
    #: The layers of one image share this. Those of a file that is opened again do not.
    image: str
    #: The file's letter for each axis of the layer, and the shape that the layer had.
    axes: str
    shape: Shape
    #: The axes that the command filters by default.
    plane: str
    #: The layer's index among the layers of its image, and their number.
    channel: int
    channels: int
    is_phase: bool
    #: For each resolution of a plate, where its images lie in the layer.
    places: Sequence[Sequence[Region]] | None


def origin_of(layer: Any) -> Origin | None:
    """None if another reader made the layer, or if it was cropped since."""
    origin = layer.metadata.get(ORIGIN)
    is_whole = isinstance(origin, Origin) and origin.shape == tuple(layer.level_shapes[0])
    return origin if is_whole else None


def channels_with(layer: Any, layers: Iterable[Any]) -> list[Any]:
    """Give the layers that are channels of the same image, in the file's order."""
    if origin := origin_of(layer):
        origins = ((origin_of(other), other) for other in (*layers, layer))
        found = {own.channel: other for own, other in origins if own and own.image == origin.image}
        return [found[channel] for channel in sorted(found)]

    def kind(one: Any) -> tuple[Any, ...]:
        place = one.level_shapes.tolist(), tuple(one.scale), tuple(one.translate)
        return one.source.path, one.dtype, one.rgb, place

    return (
        [other for other in layers if kind(other) == kind(layer)] if layer.source.path else [layer]
    )


def command_for(
    layer: Any, name: str, time: int | None, axes: Sequence[int], typed: Mapping[Setting, Any]
) -> str:
    """`typed` has what is in the widget's fields. Words in capitals are for the user to replace."""
    words = []
    if origin := origin_of(layer):
        letters, default, ending = (
            "".join(origin.axes[a] for a in axes),
            origin.plane,
            origin.ending,
        )
    else:
        letters, default, ending = "zyx"[-len(axes) :], "yx", ".ome.tif"
    for setting, value in typed.items():
        option = dashed(setting.name)
        if setting.kind == "image":
            words += [f"--{option}", _file_of(value) or setting.name.upper()]
        elif setting.kind == "flag":
            words += [f"--{'' if value else 'no-'}{option}"] * (value != setting.default)
        elif value != as_text(setting.default):
            words += [f"--{option}", value]
    letters = "t" * (time is not None) + letters
    words += ["--axes", letters] * (letters != default)
    source = _file_of(layer)
    output = f"{stem_of(source).lstrip('-')}-{dashed(name)}{ending}" if source else "OUTPUT.ome.tif"
    return command_line(["skfilters-adaptive", dashed(name), source or "INPUT", output, *words])


def _file_of(layer: Any) -> str | None:
    if ORIGIN in layer.metadata:
        return origin.location if (origin := origin_of(layer)) else None
    return layer.source.path
