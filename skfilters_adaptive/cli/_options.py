"""The options that several commands take, and how their text is read."""

from __future__ import annotations

import dataclasses
import difflib
import re
from collections.abc import Callable, Iterable
from typing import Any

import click

from .._framework.catalogue import all_filters
from .._settings import NO_NODATA, Setting, as_text, dashed

#: For arguments whose docstrings speak of arrays.
_HELP_FOR_FILES = {
    "mask": "An image that is 0 where pixels are to be ignored. They stay as they are, and affect "
    "no other pixel. One plane can serve a whole stack.",
    "nodata": "Ignore pixels of this value, such as 0 or nan, in the same way.  [default: the "
    f"file's own no-data value, which {NO_NODATA} overrides]",
    "cval": "The value beyond the border, for --mode constant.",
}


class Parsed(click.ParamType):
    """Text that a function reads, or refuses with a `ValueError`."""

    name = "text"

    def __init__(self, parse: Callable[[str], Any]) -> None:
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


class _Option(click.Option):
    def get_help_extra(self, ctx: click.Context) -> Any:
        """Without click's [x>=0]."""
        return {key: text for key, text in super().get_help_extra(ctx).items() if key != "range"}


def option(name: str, metavar: str | None, help: str, **details: Any) -> click.Option:
    return _Option([name], metavar=metavar, help=help, **details)


def in_command_words(text: str, settings: Iterable[Setting]) -> str:
    """Spell the names in a docstring as they are typed here."""
    text = text.replace(" (see Notes)", "")
    for name in all_filters():
        text = re.sub(rf"\b{name}\b", dashed(name), text)
    for setting in settings:
        typed = f"--{dashed(setting.name)}"
        text = re.sub(rf"\b{setting.name}=True\b", typed, text)
        text = re.sub(rf'\b{setting.name}=(?:"(\w+)"|(?=\d))', rf"{typed} \1", text)
        if "_" in setting.name:
            text = re.sub(rf"\b{setting.name}\b", typed, text)
    return re.sub(r"\bestimate_noise_variance\b", "estimate-noise-variance", text)


def setting_option(setting: Setting, beside: Iterable[Setting] = ()) -> click.Option:
    """The option of a filter's argument. Unless it is typed, the filter's own default holds."""
    name = f"--{dashed(setting.name)}"
    if setting.name == "nodata":
        setting = dataclasses.replace(setting, words=(NO_NODATA,))
    text = _HELP_FOR_FILES.get(setting.name) or in_command_words(setting.help, beside)
    if setting.kind == "flag":
        names = f"{name}/--no-{name[2:]}" if setting.default is not False else name
        return option(names, None, text, is_flag=True, default=None)
    default = "" if setting.default is None else f"  [default: {as_text(setting.default)}]"
    details = {"type": Parsed(setting.parse), "required": setting.required}
    return option(name, setting.form, text + default, **details)


def given(arguments: dict[str, Any]) -> dict[str, Any]:
    """Leave out the options that were not typed."""
    return {name: value for name, value in arguments.items() if value is not None}


def for_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Pick out what `reading_options` gave."""
    names = {option.name for option in reading_options()}
    return {name: value for name, value in options.items() if name in names}


def refuse_beside(name: str, others: Iterable[str], options: dict[str, Any]) -> None:
    for other in others:
        if other in options:
            raise click.UsageError(f"Give --{dashed(name)} or --{dashed(other)}, not both.")


def json_option() -> click.Option:
    return click.Option(["--json", "as_json"], is_flag=True, help="Print JSON, for programs.")


def input_argument() -> click.Argument:
    # Not click's Path: it may be a URL, and the readers explain a missing file themselves.
    return click.Argument(["source"], metavar="INPUT")


def region_option(name: str, help: str) -> click.Option:
    return option(name, "Y0:Y1,X0:X1", help, type=Parsed(_rectangle))


def axes_option() -> click.Option:
    return option(
        "--axes",
        "LETTERS",
        "yx filters a stack slice by slice, and zyx filters it in 3D. Channels and time points "
        "are kept apart, unless you name c or t. For denoise, tyx or tzyx uses the other "
        "frames of a movie.  [default: yx]",
    )


def many_files_options() -> list[click.Option]:
    return [
        option(
            "--out-dir",
            "FOLDER",
            "Filter many inputs into this folder. Each output has its input's name.",
        ),
        option(
            "--ending", "ENDING", "With --out-dir: the format of all outputs, such as .ome.tif."
        ),
    ]


def reading_options() -> list[click.Option]:
    number = click.IntRange(min=0)
    return [
        option(
            "--input-axes",
            "LETTERS",
            "The order of the input's axes, such as czyx, if the file lacks it or is wrong.",
        ),
        option(
            "--series",
            "N",
            "Only this series (scene, position or dataset), counting from 0.",
            type=number,
        ),
        option("--level", "N", "The pyramid level; 0 is the full resolution.", type=number),
    ]


def writing_options() -> list[click.Option]:
    lengths = Parsed(_lengths)
    return [
        option(
            "--dtype",
            "TYPE",
            "The pixel type, such as float32. Values are rounded and clipped, never rescaled.",
            type=Parsed(_dtype),
        ),
        option(
            "--compression",
            "CODEC",
            "Such as zstd, deflate:6 or none; or jpeg:90, which is lossy, for a slide in TIFF.",
        ),
        option("--chunks", "N,N...", "The size of TIFF tiles or Zarr chunks.", type=lengths),
        option("--shards", "N,N...", "The size of Zarr shards.", type=lengths),
        option(
            "--pyramid/--no-pyramid",
            None,
            "Write a pyramid, for viewers.  [default: if the input has one]",
            default=None,
        ),
        option("--ngff-version", None, "The OME-Zarr version.", type=click.Choice(["0.4", "0.5"])),
        option(
            "--overwrite",
            None,
            "Replace an existing output, once the new one is complete.",
            is_flag=True,
        ),
    ]


def running_options() -> list[click.Option]:
    count = click.IntRange(min=1)
    return [
        option("--workers", "N", "The number of threads.  [default: all CPUs]", type=count),
        option("--memory", "SIZE", "A limit on memory, such as 2GB."),
        option("--scheduler", "ADDRESS", "Run on a Dask cluster, such as tcp://node:8786."),
        option(
            "--resume",
            None,
            "Continue an interrupted run, and with --out-dir skip finished files.",
            is_flag=True,
        ),
    ]


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(name.lower(), known, n=1)
    remedy = f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."
    return f"No such {kind} {name!r}. {remedy}"


def _rectangle(text: str) -> tuple[slice, slice]:
    found = re.fullmatch(r"(\d+):(\d+),(\d+):(\d+)", text.replace(" ", ""))
    if not found:
        raise ValueError(f"{text!r} is not rows and columns such as 100:300,0:250")
    top, bottom, left, right = map(int, found.groups())
    if top >= bottom or left >= right:
        raise ValueError(f"{text!r} holds no pixel: each start must be less than its end")
    return slice(top, bottom), slice(left, right)


def _lengths(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[1-9]\d*([,x][1-9]\d*)*", text):
        raise ValueError(f"{text!r} is not lengths above 0 such as 512,512")
    lengths = tuple(map(int, re.split("[,x]", text)))
    return lengths * 2 if len(lengths) == 1 else lengths


def _dtype(text: str) -> str:
    if not re.fullmatch(r"bool|u?int(8|16|32|64)|float(16|32|64)", text):
        raise ValueError(f"{text!r} is not a pixel type such as uint8, int16 or float32")
    return text
