"""Read `--filters`: names of filters, and options whose values may be several to try."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import click

from .._core.quoting import words_of
from .._framework.catalogue import all_filters
from .._settings import dashed, settings_of
from . import _options

#: Its result is no picture of the same thing, so it is compared only on request.
_NOT_AN_IMAGE = "local_variance"
#: Options that suit most microscope images better than the defaults, and so are shown before them.
_ADVISED = {"texture_nagao": "--detector outlier"}


@dataclass(frozen=True)
class Trial:
    """A filter at one setting."""

    function: Callable[..., Any]
    #: The filter's options as they are typed, and the arguments that they stand for.
    words: tuple[str, ...]
    parameters: dict[str, Any]
    #: Its own --axes, which take the place of the sheet's.
    axes: str | None = None

    @property
    def name(self) -> str:
        return dashed(self.function.__name__)

    @property
    def title(self) -> str:
        return " ".join([self.name, *self.words])


def default_trials() -> list[Trial]:
    """Give every filter that needs no argument, at its defaults and as it is advised."""
    return [
        trial
        for name, function in all_filters().items()
        if name != _NOT_AN_IMAGE and not any(s.required for s in settings_of(function))
        for options in ([_ADVISED[name], ""] if name in _ADVISED else [""])
        for trial in _trials(function, options.split())
    ]


def parse_trials(text: str) -> list[Trial]:
    """Read text such as ``kuwahara,nagao --size 5/9``, which is four trials."""
    words = words_of(text)
    listed = list(itertools.takewhile(lambda word: not word.startswith("-"), words))
    names = [dashed(name) for word in listed for name in word.split(",") if name]
    if not names:
        raise ValueError(f"{text!r} does not start with the name of a filter")
    known = {dashed(name): function for name, function in sorted(all_filters().items())}
    for name in names:
        if name not in known:
            raise ValueError(_options.unknown_name("filter", name, known))
    return [trial for name in names for trial in _trials(known[name], words[len(listed) :])]


def _trials(function: Callable[..., Any], words: list[str]) -> Iterator[Trial]:
    settings = settings_of(function)
    name = dashed(function.__name__)
    options: list[Any] = [*map(_options.setting_option, settings), _options.axes_option()]
    parser = click.Command(name, params=options, add_help_option=False)
    paths = [f"--{dashed(s.name)}" for s in settings if s.kind in ("image", "model")]
    words = [part for w in words for part in (w.split("=", 1) if w.startswith("--") else [w])]
    choices = [
        [word] if before in paths else word.split("/")
        for before, word in itertools.pairwise(["", *words])
    ]
    for chosen in itertools.product(*choices):
        try:
            parameters = parser.make_context(name, list(chosen)).params
        except click.UsageError as error:
            raise ValueError(f"for {name}: {error.format_message()}") from None
        axes = parameters.pop("axes")
        yield Trial(function, chosen, _options.given(parameters), axes)
