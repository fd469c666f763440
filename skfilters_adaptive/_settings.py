"""A filter's arguments as people type them, read from its signature and its docstring.

The command line and the viewer both build on this, so a new filter needs no code in either.
"""

from __future__ import annotations

import collections.abc
import contextlib
import inspect
import math
import os
import re
import types
import typing
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ._core.checks import LARGEST_WINDOW
from ._framework.shared import NOT_SETTINGS
from ._noise.model import NoiseModel

#: Arguments that are images themselves.
SECOND_IMAGES = ("guide", "noise_mask", "noise_map", "mask")
#: In place of a no-data value, this word ignores the one that a file declares.
NO_NODATA = "none"
_LARGEST_FOOTPRINT = LARGEST_WINDOW**2
_ROUND_FOOTPRINTS = {"disk": 2, "ball": 3}
_FORMS = {"flag": "", "image": "PATH", "footprint": "3x3|disk:2", "model": "MODEL.json"}


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One argument of a filter."""

    name: str
    default: Any
    required: bool
    help: str
    kind: Literal["flag", "image", "footprint", "model", "value"]
    #: A value is one of these words, a number of this type, or a list of numbers of that type.
    words: tuple[str, ...] = ()
    number: type | None = None
    item: type | None = None
    #: The length that a list must have, if it is fixed.
    count: int | None = None

    @property
    def form(self) -> str:
        """Sum up what can be typed, as in ``N[,N...]``."""
        if self.kind != "value":
            return _FORMS[self.kind]
        sign = "N" if (self.item or self.number) is int else "X"
        if self.item:
            numbers = [",".join(sign * self.count) if self.count else f"{sign}[,{sign}...]"]
        else:
            numbers = [sign] if self.number else []
        return "|".join([*numbers, *self.words])

    def parse(self, text: str) -> Any:
        """Give the value that `text` stands for, or raise `ValueError`."""
        if self.kind == "image":
            return text
        if self.kind == "footprint":
            return _footprint(text)
        if self.kind == "model":
            return _noise_model(text)
        if text in self.words:
            return text
        parts = text.split(",")
        with contextlib.suppress(ValueError):
            if self.number and len(parts) == 1:
                return _number(text, self.number)
            if self.item and self.count in (None, len(parts)):
                return tuple(_number(part, self.item) for part in parts)
        raise ValueError(f"{text!r} is not {self._expected}")

    @property
    def _expected(self) -> str:
        noun = "whole number" if (self.item or self.number) is int else "number"
        forms = [f"a {noun}"] if self.number else []
        if self.item:
            forms.append(f"{self.count or 'several'} {noun}s with commas between them")
        if self.words:
            forms.append(("one of " if self.words[1:] else "") + ", ".join(map(repr, self.words)))
        return ", or ".join(forms)


def settings_of(function: Callable[..., Any]) -> tuple[Setting, ...]:
    """Give the arguments of a filter that can be typed, in the order of its signature."""
    hints = typing.get_type_hints(function)
    entries = _parameter_entries(inspect.getdoc(function) or "")
    return tuple(
        _setting(parameter, hints.get(name, Any), entries.get(name, ""))
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("image", *NOT_SETTINGS)
    )


def takes_time(function: Any) -> bool:
    """Whether it treats time apart. To the other filters, time is an axis like any other."""
    return inspect.isfunction(function) and "time_axis" in inspect.signature(function).parameters


def description_of(function: Callable[..., Any]) -> str:
    """Give the paragraphs of a docstring that come before its first section."""
    return _unmarked(re.split(r"\n\w+\n-{3,}\n", inspect.getdoc(function) or "")[0].strip())


def as_text(value: Any) -> str:
    """Write a number, a word or a list as `Setting.parse` reads it."""
    if isinstance(value, list | tuple):
        return ",".join(map(as_text, value))
    return "" if value is None else str(value)


def dashed(name: str) -> str:
    return name.replace("_", "-")


def _setting(parameter: inspect.Parameter, hint: Any, help: str) -> Setting:
    required = parameter.default is parameter.empty
    fields: dict[str, Any] = {"kind": "value"}
    if parameter.name in SECOND_IMAGES:
        fields["kind"] = "image"
    elif parameter.name == "footprint":
        fields["kind"] = "footprint"
    elif NoiseModel in _members(hint):
        fields["kind"] = "model"
    elif bool in _members(hint):
        fields["kind"] = "flag"
    else:
        for member in _members(hint):
            fields.update(_typed_form(member))
    default = None if required else parameter.default
    return Setting(name=parameter.name, default=default, required=required, help=help, **fields)


def _members(hint: Any) -> Iterator[Any]:
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        yield from typing.get_args(hint)
    else:
        yield hint


def _typed_form(hint: Any) -> dict[str, Any]:
    """Give the fields of `Setting` for one member of a union; none for callables and arrays."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return {"words": arguments}
    if hint in (int, float):
        return {"number": hint}
    if origin is tuple and Ellipsis not in arguments:
        return {"item": arguments[0], "count": len(arguments)}
    if origin in (collections.abc.Sequence, tuple, list):
        return {"item": arguments[0]}
    return {"number": float, "item": float} if hint is Any else {}


def _number(text: str, kind: type) -> int | float:
    # A whole number stays one: a float cannot hold every 64-bit integer.
    try:
        return int(text)
    except ValueError:
        return kind(text)


def _noise_model(path: str) -> NoiseModel:
    try:
        return NoiseModel.load(os.path.expanduser(path))
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}; estimate-noise writes one") from None


def _footprint(text: str) -> np.ndarray:
    if rounded := re.fullmatch(r"(disk|ball):(\d+)", text):
        shape = (2 * int(rounded[2]) + 1,) * _ROUND_FOOTPRINTS[rounded[1]]
    elif re.fullmatch(r"\d+([x×]\d+)*", text):
        shape = tuple(map(int, re.split("[x×]", text)))
    else:
        raise ValueError(f"{text!r} is not a box such as 3x3 or 3x5x5, disk:RADIUS or ball:RADIUS")
    if not 0 < math.prod(shape) <= _LARGEST_FOOTPRINT:
        raise ValueError(f"{text!r} must cover from 1 to {_LARGEST_FOOTPRINT:,} pixels")
    if not rounded:
        return np.ones(shape, bool)
    radius = int(rounded[2])
    return np.asarray(sum((d - radius) ** 2 for d in np.indices(shape, sparse=True)) <= radius**2)


def _parameter_entries(docstring: str) -> dict[str, str]:
    """Give the text of each entry in a numpydoc "Parameters" section."""
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-{3,}$|\Z)", docstring, re.M | re.S)
    entries = re.findall(
        r"^(\w[\w, ]*) : .*\n((?:(?: .*)?\n)*)", f"{section and section[1]}\n", re.M
    )
    return {
        name: _unmarked(" ".join(text.split()))
        for names, text in entries
        for name in names.split(", ")
    }


def _unmarked(text: str) -> str:
    return text.replace("`", "")
