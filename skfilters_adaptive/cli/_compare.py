"""The `compare` command."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import click

from .._core.quoting import command_line
from .._core.regions import Region
from .._settings import dashed
from . import _options
from ._command import Command
from ._terminal import Terminal, say
from ._trials import Trial, default_trials, parse_trials

if TYPE_CHECKING:
    from ..io._interface import Dataset
    from ..pipeline._series import SeriesPlan

_MOST_PANELS = 48


def _position(text: str) -> dict[str, int]:
    if not re.fullmatch(r"\w=\d+(,\w=\d+)*", text):
        raise ValueError(f"{text!r} is not a position such as z=10,c=1")
    return {part[0].lower(): int(part[2:]) for part in text.split(",")}


@click.command(
    cls=Command,
    params=[
        _options.input_argument(),
        click.Argument(["sheet"], metavar="SHEET.png"),
        # So that `--filters kuwahara nagao` needs no quotes.
        click.Argument(["more_filters"], metavar="", nargs=-1),
        _options.option(
            "--filters",
            "TEXT",
            'Filters, and their options, with / between values to try: "kuwahara,nagao --size '
            '5/9", or "denoise --axes yx/tyx". May be given again.  '
            "[default: all, at their defaults]",
            type=_options.Parsed(parse_trials),
            multiple=True,
        ),
        _options.region_option(
            "--region", "The crop, in pixels.  [default: a part with much detail]"
        ),
        _options.option(
            "--at",
            "z=N,c=N",
            "The slice of a stack.  [default: the middle z, the first t, all channels in colour]",
            type=_options.Parsed(_position),
        ),
        _options.axes_option(),
        *_options.reading_options(),
        _options.option("--overwrite", None, "Replace the sheet.", is_flag=True),
    ],
)
def compare(
    terminal: Terminal,
    source: str,
    sheet: str,
    more_filters: tuple[str, ...],
    filters: tuple[list[Trial], ...],
    region: Region | None,
    at: dict[str, int] | None,
    overwrite: bool,
    **typed: Any,
) -> None:
    """Try the filters on a crop, and draw the results side by side.

    Only a little of the file is read, whatever its size. Each panel shows the result and what was
    removed. The commands that filter the whole file in the same way are printed.
    """
    from .._preview.compare import SAMPLED, Panel, comparison, make_panel
    from .._preview.side_by_side import Rehearsal, side_by_side
    from .._preview.view import find_view
    from ..io._interface import Output, open_dataset, report, stem_of, write_image

    asked = [trial for trials in (*filters, *map(parse_trials, more_filters)) for trial in trials]
    if len(asked) > _MOST_PANELS:
        raise ValueError(f"filters makes {len(asked)} panels, but a sheet holds {_MOST_PANELS}")
    if not sheet.lower().endswith(".png"):
        raise ValueError(f"the name of the sheet must end in .png, not be {sheet!r}")
    options = _options.given(typed)
    dataset = open_dataset(source, **_options.for_reading(options))
    report(dataset, ())
    if len(dataset.series) > 1:
        terminal.notice(f"The first of {len(dataset.series)} images is shown; see --series.")
    planned, inputs = _plan(terminal, dataset, asked, options)
    Output(sheet, inputs, overwrite=overwrite).workspace.check_destination()

    view = find_view(dataset, region, at or {}, options.get("series", 0), options.get("level", 0))
    if view.is_blank:
        terminal.notice("The region that is shown is blank. Choose another with --region or --at.")
    made: dict[int, Panel] = {}
    rehearsals = [Rehearsal.of(t.function, image.plan, t.parameters) for t, image in planned]
    with side_by_side(rehearsals) as order:
        terminal.progress("Filtering", 0, len(planned), in_pixels=False)
        for index in order:
            trial, image = planned[index]
            output = f"{stem_of(dataset.location).lstrip('-')}-{trial.name}{dataset.ending}"
            command = _command(trial, source, output, options)
            made[index] = make_panel(view, image, trial.title, command)
            terminal.progress("Filtering", len(made), len(planned), in_pixels=False)
    panels = [made[index] for index in range(len(planned))]
    terminal.end_progress()
    write_image(comparison(view, panels, source), sheet, axes="yxs", overwrite=overwrite)
    for panel in panels:
        say(panel.command)
    if sampled := [panel.title for panel in panels if not panel.is_exact]:
        terminal.notice(f"{', '.join(sampled)}: {SAMPLED}")
    terminal.status(f"Wrote {sheet}, of {view.options}")


def _plan(
    terminal: Terminal, dataset: Dataset, asked: list[Trial], options: dict[str, Any]
) -> tuple[list[tuple[Trial, SeriesPlan]], list[str]]:
    """Check each trial against the first image. Give their plans, and every file that is read."""
    from ..pipeline._second_images import open_second_images
    from ..pipeline._series import filtered_axes, plan_series

    series = dataset.series[0]
    choice = options.get("series"), options.get("level", 0)
    planned, files = [], [dataset]
    for trial in asked or default_trials():
        axes = trial.axes or options.get("axes")
        filtered_axes(series, axes)  # Wrong axes are no reason to leave a filter out.
        arguments, guides = open_second_images(dataset, trial.parameters, axes, *choice)
        files += guides
        try:
            planned.append((trial, plan_series(series, trial.function, axes, None, arguments[0])))
        except (ValueError, TypeError) as error:
            if asked:
                raise
            terminal.notice(f"{trial.name} is left out: {str(error).partition(':')[0]}.")
    return planned, [path for file in files for path in file.files]


def _command(trial: Trial, source: str, output: str, options: dict[str, Any]) -> str:
    options = {name: own for name, own in options.items() if not (trial.axes and name == "axes")}
    shared = [word for name, value in options.items() for word in (f"--{dashed(name)}", str(value))]
    return command_line(["skfilters-adaptive", trial.name, source, output, *trial.words, *shared])
