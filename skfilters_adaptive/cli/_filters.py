"""A command for each filter, made from its signature and its docstring."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import click

from .._settings import dashed, description_of, settings_of
from . import _options
from ._command import Command
from ._terminal import Terminal, amount, speed

_FILES_HELP = (
    "INPUT is a TIFF, Zarr, PNG, JPEG, BMP or .npy, as a path or a URL. The ending of OUTPUT picks "
    "its format: .zarr, .ome.tif, .tif, or .png, .bmp or .npy for a small image."
)


class _FilterCommand(Command):
    """Lists the filter's own options apart from those that every filter has."""

    own_options: list[click.Option]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        own = self.own_options
        others = [p for p in self.get_params(ctx) if isinstance(p, click.Option) and p not in own]
        for title, options in (("Filter options", own), ("File options", others)):
            with formatter.section(title):
                records = [option.get_help_record(ctx) for option in options]
                formatter.write_dl([record for record in records if record], col_max=24)


def filter_command(function: Callable[..., Any]) -> click.Command:
    own = [_options.setting_option(setting) for setting in settings_of(function)]
    if any(option.name == "noise_variance" for option in own):
        text = "Measure the noise variance in this flat patch, for each channel and plane."
        own.append(_options.region_option("--noise-region", text))
    own.append(_options.axes_option())
    command = _FilterCommand(
        dashed(function.__name__),
        callback=functools.partial(_run, function),
        help=f"{description_of(function)}\n\n{_FILES_HELP}",
        params=[
            _options.input_argument(),
            click.Argument(["destination"], metavar="OUTPUT"),
            *own,
            *_options.reading_options(),
            *_options.writing_options(),
            *_options.running_options(),
        ],
    )
    command.own_options = own
    return command


def _run(
    function: Callable[..., Any], terminal: Terminal, source: str, destination: str, **typed: Any
) -> None:
    from ..pipeline import filter_file

    options = _options.given(typed)
    summary = filter_file(source, destination, function, progress=terminal.progress, **options)
    terminal.end_progress()
    terminal.status(f"Wrote {destination}: {work_done(summary.pixels, summary.seconds)}")


def work_done(pixels: int, seconds: float) -> str:
    return f"{amount(pixels)} in {seconds:,.1f} s ({speed(pixels, seconds)})"
