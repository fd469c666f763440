"""The arguments that filters share. Each is declared here, and acted on by `Call`.

A filter takes them as ``**shared: Unpack[Shared]``, which type checkers and editors read. The
decorators of `docs` write them into its signature and its docstring.
"""

from __future__ import annotations

import typing
from collections.abc import Hashable, Sequence
from typing import Annotated, Any, NamedTuple, TypedDict

from .borders import Mode

#: An axis by its number or, for an xarray image, its name.
Axis = int | Hashable
Axes = Axis | Sequence[Axis] | None


class Argument(NamedTuple):
    default: Any
    #: For the docstring: what it takes, and what it means.
    takes: str
    meaning: str
    #: People type it as an option, and a run records it. Else the file or the layer decides it.
    is_setting: bool = False


_MODE = Argument(
    "reflect",
    '{"reflect", "mirror", "nearest", "wrap", "constant"}',
    "How the image is extended beyond its border, as in `scipy.ndimage`.",
    is_setting=True,
)
_CVAL = Argument(
    0,
    "number",
    "The value beyond the border in constant mode. The image's dtype must be able to hold it.",
    is_setting=True,
)
_AXES = Argument(
    None,
    "int or sequence of int",
    "The axes that are filtered together; by default all but `channel_axis`. Each index of any "
    "other axis is an image of its own. An xarray image also takes names.",
)
_CHANNEL_AXIS = Argument(None, "int", "The axis that holds the channels, if there is one.")
_MASK = Argument(
    None,
    "array_like of bool",
    "True, or not 0, where a pixel is valid. It has the image's shape or broadcasts to it, and may "
    "lack the channel axis. An invalid pixel is returned as it is, and affects no other pixel and "
    "no estimate.",
    is_setting=True,
)
_NODATA = Argument(
    None,
    "number",
    "Pixels of this value, which may be NaN, are invalid. A valid pixel that would get this value "
    "gets the next one of its dtype.",
    is_setting=True,
)
_OUTPUT = Argument(
    None,
    "array or dtype",
    "The array to write to, which may be the image itself, or the dtype of the result. Integer "
    "results are rounded to nearest, halves to even, and clipped. Nothing is rescaled.",
)
_WORKERS = Argument(
    None, "int", "Threads for an image in memory; by default all CPUs, and one for a small image."
)


class _Extension(TypedDict, total=False):
    mode: Annotated[Mode, _MODE]
    cval: Annotated[float, _CVAL]


class SharedByEstimates(TypedDict, total=False):
    axes: Annotated[Axes, _AXES]
    channel_axis: Annotated[Axis | None, _CHANNEL_AXIS]
    mask: Annotated[Any, _MASK]
    nodata: Annotated[float | None, _NODATA]


class Shared(_Extension, SharedByEstimates, total=False):
    output: Annotated[Any, _OUTPUT]
    workers: Annotated[int | None, _WORKERS]


_HINTS = typing.get_type_hints(Shared, include_extras=True)
TYPES: dict[str, Any] = {name: hint.__origin__ for name, hint in _HINTS.items()}
ARGUMENTS: dict[str, Argument] = {name: hint.__metadata__[0] for name, hint in _HINTS.items()}
DEFAULTS = {name: argument.default for name, argument in ARGUMENTS.items()}
#: A file or a layer also decides which axis is time, for the filters that ask.
NOT_SETTINGS = (*(name for name, own in ARGUMENTS.items() if not own.is_setting), "time_axis")
