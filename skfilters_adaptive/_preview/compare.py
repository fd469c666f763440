"""Draw one region of an image beside what each of several filters makes of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..pipeline._series import SeriesPlan
from .display import Display, around_grey
from .filtered import Filtered
from .sheet import Card, draw_sheet
from .view import View

SAMPLED = (
    "The image's statistics, such as its noise level, were estimated from a sample. The command "
    "measures all of the image, so its result can differ."
)
#: The change that is drawn as black or white is this percentile, for a typical filter.
_STRONGEST_CHANGE = 99.5
_LARGEST_GAIN = 100
_SIGMAS = (0.5, 0.7, 1, 1.4, 2, 3, 4)
_REFERENCE = (
    "For reference: a plain blur of this plane, which removes about as much as the first filter. A "
    "better filter shows less of the specimen on the right."
)


@dataclass(frozen=True)
class Panel:
    title: str
    #: What filters the whole file in this way.
    command: str
    #: The filtered region, upright, as (y, x, channel).
    pixels: np.ndarray
    #: The pixels are those of the command, to the last bit.
    is_exact: bool


def make_panel(view: View, image: SeriesPlan, title: str, command: str) -> Panel:
    """Filter the view with its halo, and with the statistics of the image around it."""
    filtered = Filtered(image.plan, image.source, image.pixels.grid)
    # The plan knows no alpha, and needs all channels if it filters them jointly.
    region = tuple(
        slice(0, filtered.shape[axis]) if axis in image.whole_axes else part
        for axis, part in enumerate(view.region)
    )
    pixels = image.with_plan(filtered.plan_for(region)).filter_region(view.region)
    return Panel(title, command, view.upright(view.arranged(pixels)), filtered.is_exact)


def comparison(view: View, panels: Sequence[Panel], name: str) -> np.ndarray:
    """Give the sheet as an RGB array. `name` is that of the image."""
    original = view.upright(view.read())
    display = Display.of(original, view.series, view.channels)
    removed = [display.removed(original, panel.pixels) for panel in panels]
    gain = _gain(removed)
    cards = [Card("Original", [display.picture(original)], [view.options])]
    for panel, change in zip(panels, removed, strict=True):
        pictures = [display.picture(panel.pixels), around_grey(change, gain)]
        cards.append(
            Card(panel.title, pictures, [panel.command, *[SAMPLED] * (not panel.is_exact)])
        )
    sigma, blurred = _blur_like(removed, original, display, view.series.nodata)
    pictures = [display.picture(blurred), around_grey(display.removed(original, blurred), gain)]
    cards.append(Card(f"Gaussian blur, sigma {sigma:g}", pictures, [_REFERENCE]))
    legend = (
        "Left: the result, at the original's contrast. Right: what was removed (original less "
        f"result), at {gain:g} times that contrast; grey is no change."
    )
    return draw_sheet(cards, columns=2 if len(cards) <= 4 else 3, heading=[name, legend])


def _blur_like(
    removed: Sequence[np.ndarray], original: np.ndarray, display: Display, nodata: float | None
) -> tuple[float, np.ndarray]:
    """Give the blur that removes about as much as the first filter, so that the two compare."""
    valid = np.isfinite(original) & (original != nodata)

    def blur(sigma: float) -> np.ndarray:
        sums, weights = (
            ndimage.gaussian_filter(values.astype(np.float64), (sigma, sigma, 0))
            for values in (np.where(valid, original, 0), valid)
        )
        return np.divide(sums, weights, out=original.astype(np.float64), where=valid)

    def misfit(pixels: np.ndarray) -> float:
        return abs(np.abs(display.removed(original, pixels)).mean() - np.abs(removed[0]).mean())

    with np.errstate(all="ignore"):
        return min(((sigma, blur(sigma)) for sigma in _SIGMAS), key=lambda pair: misfit(pair[1]))


def _gain(removed: Sequence[np.ndarray]) -> float:
    """Give one gain for all panels, so that they can be compared."""
    strongest = [np.percentile(np.abs(change), _STRONGEST_CHANGE) for change in removed]
    typical = np.median([value for value in strongest if value] or [0.5])
    return float(f"{min(0.5 / typical, _LARGEST_GAIN):.1g}")
