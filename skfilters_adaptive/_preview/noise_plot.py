"""Draw a noise model: its strength by brightness and place, and its power by frequency."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .._noise.bases import WINDOW
from .._noise.model import NoiseModel, channels_of, mapped_axes, measured_range, named
from .sheet import Card, draw_sheet

_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _TOP = 420, 300, 64, 44, 24
_COLOURS = ("#0072b2", "#d55e00", "#009e73")
_TICKS = 5
Line = tuple[str, np.ndarray, np.ndarray]


def noise_plot(model: NoiseModel, names: Sequence[str], heading: str) -> np.ndarray:
    """Give an RGB array, with graphs for each channel."""
    cards = [
        Card(
            name,
            [_by_brightness(model[number]), _by_frequency(own), *_by_place(own)],
            _caption(model[number]),
        )
        for number, (name, own) in enumerate(zip(names, channels_of(model), strict=True))
    ]
    return draw_sheet(cards, columns=1 if len(cards) < 4 else 2, heading=[heading])


def _by_brightness(model: NoiseModel) -> np.ndarray:
    points = channels_of(model)[0]["brightness"]
    measured = points[measured_range(points)]
    levels = np.linspace(measured[0], measured[-1], 200)
    return _graph(
        "Pixel value", "Standard deviation", [("", levels, np.sqrt(model.variance(levels)))]
    )


def _by_frequency(own: Mapping[str, np.ndarray]) -> np.ndarray:
    finest, frequencies = own["spectrum"][0], np.arange(WINDOW) / WINDOW / 2
    lines = [
        ("along x", frequencies, finest[:2].mean(0)),
        ("along y", frequencies, finest[:, :2].mean(1)),
    ]
    if np.ptp(own["depth_spectrum"]):
        lines.append(("along z", frequencies, own["depth_spectrum"]))
    return _graph("Cycles a pixel", "Power, where white noise has 1", lines)


def _caption(model: NoiseModel) -> list[str]:
    evidence = named("evidence", channels_of(model)[0]["evidence"])
    return [str(model), *[f"It rests on: {', '.join(evidence)}"] * bool(evidence)]


def _by_place(own: Mapping[str, np.ndarray]) -> Iterator[np.ndarray]:
    with_depth, in_plane, _ = mapped_axes(own)
    if in_plane:
        factors, side = np.sqrt(own["map"]), _HEIGHT - _TOP
        shades = Image.fromarray(np.uint8(255 * factors / factors.max()))
        picture = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
        picture.paste(shades.resize((side, side), Image.Resampling.BILINEAR), (_LEFT, _TOP))
        words = f"By place: {factors.min():.2g} (dark) to {factors.max():.2g} (white) times"
        ImageDraw.Draw(picture).text((_LEFT, 2), words, "black", ImageFont.load_default(13))
        yield np.asarray(picture)
    if with_depth:
        factors = np.sqrt(own["depth_map"])
        slices = (np.arange(len(factors)) + 0.5) * own["shape"][0] / len(factors) - 0.5
        yield _graph("Slice", "Factor on the standard deviation", [("", slices, factors)])


def _graph(across: str, up: str, lines: Sequence[Line]) -> np.ndarray:
    picture = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(13)
    low, high = lines[0][1][[0, -1]]
    top = 1.15 * max(values.max() for *_, values in lines) or 1

    def place(x: float, y: float) -> tuple[float, float]:
        return (
            _LEFT + (x - low) / (high - low or 1) * (_WIDTH - _LEFT - 30),
            _HEIGHT - _BOTTOM - y / top * (_HEIGHT - _BOTTOM - _TOP),
        )

    for x in _ticks(low, high):
        pen.line([place(x, 0), place(x, top)], "#dddddd")
        pen.text((place(x, 0)[0], _HEIGHT - _BOTTOM + 4), f"{x:.5g}", "black", font, "ma")
    for y in _ticks(0, top):
        pen.line([place(low, y), place(high, y)], "#dddddd")
        pen.text((_LEFT - 6, place(low, y)[1]), f"{y:.3g}", "black", font, "rm")
    pen.text((_WIDTH // 2, _HEIGHT - 4), across, "black", font, "md")
    pen.text((_LEFT, 2), up, "black", font)
    for number, ((label, xs, ys), colour) in enumerate(zip(lines, _COLOURS, strict=False)):
        pen.line(list(map(place, xs, ys)), colour, 2)
        pen.text((_WIDTH - 34, _TOP + 2 + 16 * number), label, colour, font, "ra")
    return np.asarray(picture)


def _ticks(low: float, high: float) -> np.ndarray:
    """Give round numbers between the two."""
    rough = (high - low or 1) / _TICKS
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[steps >= rough * 0.99][0]
    return np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step + 0.0
