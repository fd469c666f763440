"""The `estimate-noise` command."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import click

from .._settings import settings_of
from ..filters._denoise import estimate_noise
from . import _options
from ._command import Command
from ._noise import validity_of
from ._terminal import Terminal, say

if TYPE_CHECKING:
    from ..io._interface import Dataset

#: Of a plate's many images, so many are sampled.
_MOST_IMAGES = 64


@click.command(
    "estimate-noise",
    cls=Command,
    params=[
        _options.input_argument(),
        click.Argument(["destination"], metavar="[MODEL.json]", required=False),
        _options.option(
            "--plot", "NOISE.png", "Draw the noise by brightness, frequency and place."
        ),
        *map(_options.setting_option, settings_of(estimate_noise)),
        _options.axes_option(),
        *_options.reading_options(),
        _options.option("--overwrite", None, "Replace the model and the plot.", is_flag=True),
    ],
)
def estimate_model(
    terminal: Terminal,
    source: str,
    destination: str | None,
    plot: str | None,
    overwrite: bool,
    **typed: Any,
) -> None:
    """Measure an image's noise, and save it as a model for denoise.

    There is one model for each channel, from a sample of all planes and images of the file. Give
    it to denoise as --noise MODEL.json, and a whole time series, plate or study is treated alike.
    """
    import numpy as np

    from .._denoise.findings import doubts_for_a_command
    from .._denoise.movies.survey import pooled_model
    from .._framework.call import Call
    from .._noise.model import channels_of
    from .._preview.noise_plot import noise_plot
    from ..io._interface import explained, open_dataset, report, write_image
    from ..pipeline._noise import lazy_inputs
    from ..pipeline._series import axis_arguments

    for path, ending in ((destination, ".json"), (plot, ".png")):
        _check_output(path, ending, overwrite)
    options = _options.given(typed)
    dataset = open_dataset(source, **_options.for_reading(options))
    report(dataset, ())
    inputs = [*dataset.files, *filter(None, [options.get("mask")])]
    for path in filter(None, (destination, plot)):
        _keep_off(path, inputs)
    images = list(zip(dataset.series, validity_of(dataset, options), strict=True))
    calls = []
    for series, validity in images[:: -(-len(images) // _MOST_IMAGES)]:
        pixels, arguments = lazy_inputs(series, options.get("axes"), validity)
        arguments |= axis_arguments(series, options.get("axes"), estimate_noise)
        calls.append(Call(pixels, **arguments))
    model = pooled_model(calls, options.get("correlated"))
    for doubt in doubts_for_a_command(np.array([own["doubt"] for own in channels_of(model)])):
        terminal.notice(doubt, is_doubt=True)
    names = _channel_names(dataset, len(model))
    for number, name in enumerate(names):
        say(f"{name}: {model[number]}" if len(model) > 1 else str(model))
    if destination:
        with explained(destination, "written"):
            model.save(destination)
    if plot:
        write_image(noise_plot(model, names, source), plot, axes="yxs", overwrite=overwrite)
    if written := list(filter(None, (destination, plot))):
        terminal.status(f"Wrote {' and '.join(written)}")


def _check_output(path: str | None, ending: str, overwrite: bool) -> None:
    if path and not path.lower().endswith(ending):
        raise ValueError(f"the name {path!r} must end in {ending}")
    if path and os.path.lexists(path) and not overwrite:
        raise ValueError(f"{path} exists. Choose another name, or give --overwrite")


def _keep_off(path: str, inputs: list[str]) -> None:
    """A Zarr store has JSON files of its own."""
    place = os.path.realpath(path) + os.sep
    for given in inputs:
        if place.startswith(os.path.realpath(given) + os.sep):
            raise ValueError(f"{path} is the input or lies inside it, which is never written to")


def _channel_names(dataset: Dataset, count: int) -> list[str]:
    series = dataset.series[0]
    named = series.channel_names if "s" not in series.axes else ()
    if series.photometric == "rgb":
        named = ("Red", "Green", "Blue")
    own = named if len(named) == count else [None] * count
    return [name or f"Channel {number}" for number, name in enumerate(own)]
