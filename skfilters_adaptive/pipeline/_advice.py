"""Notices for a job that does as it is told, but perhaps not what was meant."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._core.dtypes import FLOAT64
from .._core.regions import Readable, Region, Shape, cell_counts
from .._framework.plan import Plan
from .._framework.sampling import pooled, sample_regions
from .._settings import as_text, dashed
from ..io._interface import KNOWN_AXES, Series, convert_length
from ._series import SeriesPlan

#: The settings that give a window's extent in pixels.
_EXTENTS = ("size", "max_size", "sigma")
#: Steps that differ by less suit the same window.
_UNEVEN_STEPS = 2
#: Its box must have a centre, so its reach is even.
_REACH_STEPS = {"tomita_tsuji": 2}
#: With fewer planes, or with steps so many times the pixel's, the neighbours gain little.
_FEWEST_NEIGHBOURS, _FINE_STEPS = 4, 4
#: As measured in docs/denoise.md, and on the real movies of docs/time-series.md.
_BY_DEPTH = "which typically leaves a fifth less error"
_BY_TIME = "which typically leaves 10 to 40% less error"
_MOST_FINDINGS = 3
_SAMPLES, _SAMPLE_PIXELS, _SAMPLED_IMAGES = 5, 1 << 12, 2
#: To sample, no more pixels are decoded than this.
_MOST_DECODED = 1 << 23
#: Counts are sparse below this mean. Rounding then matters if it changes this share of them.
_SPARSE_MEAN, _ROUNDED_SHARE = 2, 0.1


def declared_nodata(images: Sequence[SeriesPlan], given: Mapping[str, Any]) -> Iterator[str]:
    for image in images if given.get("nodata") is None else ():
        if (nodata := image.plan.nodata) is not None:
            yield (
                f"The input declares {nodata.value!s} as no data, so those pixels stay as they are "
                "and affect no other. --nodata none ignores that."
            )


def findings(images: Sequence[SeriesPlan]) -> list[str]:
    """What the filter says of its estimates. Of a plate's many images, only the first few speak."""
    filtered = {at: image for at, image in enumerate(images) if not image.is_copied}
    said = [(at, text) for at, image in filtered.items() for text in image.plan.findings.notices]
    if len(images) == 1 or len(said) == len(images) > len({text for _, text in said}) == 1:
        return [text for _, text in said]
    notices = [f"Image {at}: {text}" for at, text in said[:_MOST_FINDINGS]]
    if others := {at for at, _ in said[_MOST_FINDINGS:]}:
        notices.append(f"The output's history has the estimates of {len(others)} more images.")
    return notices


def doubts(images: Sequence[SeriesPlan]) -> Iterator[str]:
    """Each doubt once, with the images that it concerns."""
    concerned: dict[str, list[int]] = {}
    for at, image in enumerate(images):
        for text in image.plan.findings.doubts:
            concerned.setdefault(text, []).append(at)
    for text, numbers in concerned.items():
        yield f"Image {', '.join(map(str, numbers))}: {text}" if len(images) > 1 else text


def uneven_window(series: Series, image: SeriesPlan, given: Mapping[str, Any]) -> Iterator[str]:
    """A window of as many pixels along each axis, where the pixels are no cubes."""
    parameters, axes = image.plan.parameters, [series.axes.index(letter) for letter in image.axes]
    name = next((name for name in _EXTENTS if parameters.get(name)), None)
    if name is None or np.ndim(given.get(name, 0)) or parameters.get("footprint") is not None:
        return
    unit = series.units[axes[-1]]
    lengths = [convert_length(abs(series.scale[a]), series.units[a], unit) for a in axes]
    steps = [length for length in lengths if length]
    if len(steps) < len(axes) or set(image.axes) - set("zyx"):
        return
    ratio, extent = max(steps) / min(steps), np.ravel(parameters[name])[0].item()
    if ratio < _UNEVEN_STEPS or (name != "sigma" and extent == 1):
        return
    shares = [min(steps) / step for step in steps]
    if name == "sigma":
        fitting = [float(f"{extent * share:.2g}") for share in shares]
    else:
        unit_reach = _REACH_STEPS.get(image.plan.name, 1)
        fitting = [2 * unit_reach * round(extent // 2 * s / unit_reach) + 1 for s in shares]
    coarse, fine = (image.axes[steps.index(end(steps))] for end in (max, min))
    yield (
        f"A step along {coarse} is {ratio:.3g} times one along {fine}, so the window spans that "
        f"much further there. --axes {image.axes} --{dashed(name)} {as_text(fitting)} fits the "
        "pixel size."
    )


def unused_axes(series: Series, image: SeriesPlan) -> Iterator[str]:
    """For a filter that takes time, on a movie or a fine stack that it was left to do by planes."""
    lengths = dict(zip(series.axes, series.pixels.shape, strict=True))
    others = [a for a in series.axes if a not in image.axes and lengths[a] >= _FEWEST_NEIGHBOURS]
    unknown = [letter for letter in series.axes if letter not in KNOWN_AXES]
    has_depth = "z" in others and _step_ratio(series, "z", image.axes[-1]) <= _FINE_STEPS
    space, gain = "z" * has_depth + image.axes, _BY_TIME
    if "t" in others:
        yield f"Each frame is denoised alone. --axes t{space} uses the other frames too, {gain}."
    elif has_depth:
        yield f"Each slice is denoised alone. --axes {space} uses its neighbours too, {_BY_DEPTH}."
    elif len(unknown) == 1 and unknown[0] in others and not lengths.keys() & {"t", "z"}:
        yield (
            f"Each plane is denoised alone. If this is a movie, --axes t{space} uses the other "
            f"frames too, {gain}. For finely spaced slices, give --axes z{space}."
        )


def _step_ratio(series: Series, one: str, other: str) -> float:
    """1 if the file does not say."""
    at, to = series.axes.index(one), series.axes.index(other)
    step = convert_length(abs(series.scale[at]), series.units[at], series.units[to])
    return step / abs(series.scale[to]) if step and series.scale[to] else 1


def rounding(images: Sequence[SeriesPlan]) -> list[SeriesPlan]:
    """The first few images whose filtered pixels are rounded to integers."""
    return [
        image
        for image in images[:_SAMPLED_IMAGES]
        if image.plan.dtype.kind in "iu" and image.plan.operation.default_dtype is None
    ]


def rounded_counts(images: Sequence[SeriesPlan]) -> list[str]:
    """Averages of sparse counts are fractions, which integers lose. The plans must be measured."""
    for image in images:
        plan = image.plan
        regions, samples = [], []
        side = round(_SAMPLE_PIXELS ** (1 / len(plan.frame.axes)))
        for region in _sample(plan, image.pixels.grid, (side,) * len(plan.frame.axes)):
            regions.append(region)
            samples += plan.read_samples(image.source, [region])
            if np.nansum(samples[-1], dtype=float) > _SPARSE_MEAN * _SAMPLES * samples[-1].size:
                break  # The others cannot make up for it.
        counts = np.concatenate([[], *(sample[np.isfinite(sample)] for sample in samples)])
        if not counts.any() or counts.min() < 0 or counts.mean() > _SPARSE_MEAN:
            continue
        in_floats, lost = dataclasses.replace(plan, dtype=FLOAT64), 0.0
        for region, sample in zip(regions, samples, strict=True):
            result = in_floats.filter_region(image.source, plan.frame.restore(region))
            result = plan.frame.arrange_array(result)[np.isfinite(sample)]
            lost += (result - np.rint(result)).sum()
        if abs(share := lost / counts.sum()) > _ROUNDED_SHARE:
            return [
                f"The counts are sparse, so rounding the result to {plan.dtype} "
                f"{'loses' if share > 0 else 'adds'} about {abs(share):.0%} of the light. "
                "--dtype float32 keeps the fractions."
            ]
    return []


def glancing(images: Sequence[SeriesPlan]) -> list[SeriesPlan]:
    """The first few images whose filter has something to look for."""
    return [image for image in images[:_SAMPLED_IMAGES] if image.plan.operation.glance]


def glimpsed(images: Sequence[SeriesPlan]) -> list[str]:
    return [text for i in images for text in glance_at(i.plan, i.source, i.pixels.grid)]


def glance_at(plan: Plan, source: Readable, grid: Shape) -> list[str]:
    """`grid` is the shape of the parts in which `source` is decoded."""
    if (glance := plan.operation.glance) is None:
        return []
    samples = plan.read_samples(source, list(_sample(plan, grid, glance.shape)))
    return glance.advise(
        [own.reshape(len(own), *own.shape[-len(glance.shape) :]) for own in samples]
    )


def _sample(plan: Plan, grid: Shape, size: Shape) -> Iterator[Region]:
    """A few small arranged regions, as far as they can be read at little cost."""
    frame = plan.frame
    shape = tuple(frame.shape[axis] for axis in frame.axes)
    decoded = math.prod(cell_counts(size, [grid[axis] for axis in frame.axes])) * math.prod(grid)
    most = min(max(_MOST_DECODED // decoded, 1), _SAMPLES)
    channels = slice(0, frame.arrange(frame.shape, 1)[0])
    for index, region in pooled(frame.independent_shape, sample_regions(shape, size, most), most):
        yield (channels, *(slice(at, at + 1) for at in index), *region)
