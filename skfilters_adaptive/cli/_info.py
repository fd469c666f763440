"""The `info` command."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from .._settings import as_text
from . import _options
from ._command import Command
from ._terminal import Terminal, amount, say

if TYPE_CHECKING:
    from ..io._interface import Dataset, Series

#: Raised when a key of `--json` is removed or changes its meaning.
_JSON_VERSION = 1
#: A plate has hundreds of images, mostly alike.
_MOST_LISTED = 10


@click.command(
    cls=Command,
    params=[_options.input_argument(), *_options.reading_options(), _options.json_option()],
)
def info(terminal: Terminal, source: str, as_json: bool, **reading: Any) -> None:
    """Show a file's series, dimensions, pixel size and channels."""
    from ..io._interface import open_dataset

    dataset = open_dataset(source, **_options.given(reading))
    facts = _facts(dataset, first=reading["series"] or 0)
    if as_json:
        # Metadata can hold NaN, which JSON cannot.
        strict = json.loads(json.dumps(facts, default=str), parse_constant=lambda _: None)
        click.echo(json.dumps(strict, indent=2))
        return
    for line in _lines(facts, reading["level"] or 0):
        say(line)
    for notice in dataset.notices:
        terminal.notice(notice)


def _facts(dataset: Dataset, first: int) -> dict[str, Any]:
    return {
        "format_version": _JSON_VERSION,
        "location": dataset.location,
        "format": dataset.format,
        "description": dataset.description,
        "series": [_series_facts(n, series) for n, series in enumerate(dataset.series, first)],
        "notices": dataset.notices,
        "history": [dict(record) for record in dataset.history],
    }


def _series_facts(index: int, series: Series) -> dict[str, Any]:
    pixels = series.pixels
    return {
        "index": index,
        "name": series.name,
        "details": dict(series.details),
        "axes": series.axes,
        "axes_assumed": series.axes_assumed,
        "shape": [int(length) for length in pixels.shape],
        "dtype": pixels.dtype.name,
        "chunks": [int(length) for length in pixels.grid],
        "scale": series.scale,
        "units": series.units,
        "origin": series.origin,
        "channel_names": series.channel_names,
        "channel_colors": series.channel_colors,
        "photometric": series.photometric,
        "lower_levels": [[int(length) for length in shape] for shape in series.pyramid],
    }


def _lines(facts: dict[str, Any], level: int) -> Iterator[str]:
    images = facts["series"]
    count = f", {len(images)} images" if len(images) > 1 else ""
    yield f"{facts['location']}: {facts['description']}{count}"
    for image in images[:_MOST_LISTED]:
        yield _title(image)
        yield from (f"  {label:<12}{text}" for label, text in _rows(image, level) if text)
    if any(image["details"] for image in images):  # the series of a study are not alike
        for image in images[_MOST_LISTED:]:
            texts = (f"{label} {_plain(text)}" for label, text in image["details"].items())
            yield "; ".join([_title(image), *texts, _shape(image["shape"])])
    elif len(images) > _MOST_LISTED:
        yield f"... and {len(images) - _MOST_LISTED} more: see --series N, or --json"
    for record in facts["history"]:
        parameters = record.get("parameters")
        pairs = parameters.items() if isinstance(parameters, dict) else ()
        settings = " ".join(f"{k}={as_text(v)}" for k, v in pairs if v is not None)
        yield f"Filtered with {record.get('filter')} {settings} (version {record.get('version')})"
        for name, numbers in _measured(record.get("estimates")).items():
            ends = dict.fromkeys(f"{end(numbers):.4g}" for end in (min, max))
            yield f"  {name} was {' to '.join(ends)}"


def _title(image: dict[str, Any]) -> str:
    return f"Series {image['index']}" + (f": {image['name']}" if image["name"] else "")


def _plain(text: str) -> str:
    """A header's text must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _measured(estimates: Any) -> dict[str, list[float]]:
    """Gather each value from all series and planes. A file may hold anything here."""
    found: dict[str, list[float]] = {}
    waiting = [("", estimates)]
    for name, value in waiting:
        if isinstance(value, dict):
            waiting += value.items()
        elif isinstance(value, list):
            waiting += [(name, item) for item in value]
        elif isinstance(value, float) and name:
            found.setdefault(name, []).append(value)
    return found


def _rows(image: dict[str, Any], level: int) -> Iterator[tuple[str, str]]:
    yield from ((label, _plain(text)) for label, text in image["details"].items())
    assumed = " (assumed; --input-axes names them)" if image["axes_assumed"] else ""
    yield "axes", image["axes"] + assumed
    pixels = math.prod(n for a, n in zip(image["axes"], image["shape"], strict=True) if a != "s")
    yield "shape", f"{_shape(image['shape'])} ({amount(pixels)})"
    colours = "" if image["photometric"] == "minisblack" else f", {image['photometric']}"
    yield "pixel type", image["dtype"] + colours
    if max(image["chunks"]) > 1:
        yield "chunks", _shape(image["chunks"])
    steps = zip(image["axes"], image["scale"], image["units"], strict=True)
    sizes = [f"{a} {step:g} {unit or ''}".strip() for a, step, unit in steps if unit or step != 1]
    yield "pixel size", ", ".join(sizes)
    names, colors = image["channel_names"], image["channel_colors"]
    channels = [
        ((names and names[n]) or str(n)) + (f" (#{colors[n]})" if colors and colors[n] else "")
        for n in range(max(len(names), len(colors)))
    ]
    yield "channels", ", ".join(channels)
    for lower, shape in enumerate(image["lower_levels"], level + 1):
        yield f"level {lower}", _shape(shape)


def _shape(lengths: list[int]) -> str:
    return " x ".join(map(str, lengths))
