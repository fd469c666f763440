"""A filter bound to one image of a file: its axes by name, its channels and its alpha."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.dtypes import converted, holds
from .._core.regions import Readable, Region, Shape, relative_to, shape_of
from .._framework.plan import Plan, plan_filter
from .._settings import NO_NODATA, takes_time
from ..io._interface import KNOWN_AXES, Pixels, Series

#: Arguments of the filters for which a file has an answer of its own.
_NOT_FOR_FILES = {
    "output": "pass dtype instead",
    "channel_axis": "it is the axis s or c, which input_axes can name",
    "time_axis": "name t among the axes, as in axes='tyx'",
}


@dataclass(frozen=True)
class SeriesPlan:
    """It is sent to workers, so it holds nothing of the series but the pixels."""

    pixels: Pixels
    plan: Plan
    #: The letters of the filtered axes.
    axes: str
    #: The image without its alpha, if it has any.
    colour: Colour | None
    #: How many values make one pixel.
    samples: int
    #: The result is clipped to these.
    limits: tuple[float, float] | None = None
    #: The pixels go into the output as they are.
    is_copied: bool = False

    @property
    def pixel_count(self) -> int:
        return math.prod(self.pixels.shape) // self.samples

    @property
    def source(self) -> Readable:
        """What the plan reads."""
        return self.colour or self.pixels

    @property
    def whole_axes(self) -> tuple[int, ...]:
        """The axes that are computed in full, however little of them is asked for."""
        return self.plan.whole_axes + ((self.colour.axis,) if self.colour else ())

    def with_plan(self, plan: Plan) -> SeriesPlan:
        return dataclasses.replace(self, plan=plan)

    def filter_region(self, region: Region) -> np.ndarray:
        """The result for any region of the image, with its alpha."""
        if self.is_copied:
            return converted(self.pixels[region], self.plan.dtype)
        widened = tuple(
            slice(0, self.pixels.shape[axis]) if axis in self.whole_axes else part
            for axis, part in enumerate(region)
        )
        if self.colour is None:
            result = self.plan.filter_region(self.pixels, widened)
        else:
            result = self._filter_colour(self.colour, widened)
        if self.limits:
            self._clip(result, *self.limits)
        return result[relative_to(region, widened)]

    def _clip(self, result: np.ndarray, low: float, high: float) -> None:
        """No measurement is clipped onto the no-data value."""
        nodata = self.plan.nodata
        for limit, is_beyond, inside in (low, np.less, high), (high, np.greater, low):
            beyond = is_beyond(result, np.float64(limit))
            if nodata is not None:
                beyond &= nodata.absent_from(result)
            if not beyond.any():
                continue
            result[beyond] = limit
            if nodata is not None and nodata.held_by(result.dtype) == limit:
                nodata.move_off(result, beyond, np.broadcast_to(inside, result.shape))

    def _filter_colour(self, colour: Colour, region: Region) -> np.ndarray:
        result = np.empty(shape_of(region), self.plan.dtype)
        filtered = self.plan.filter_region(colour, colour.at(region, 0, len(colour.samples)))
        planes = iter(np.moveaxis(filtered, colour.axis, 0))
        for sample, plane in enumerate(np.moveaxis(result, colour.axis, 0)):
            if sample in colour.samples:
                plane[...] = next(planes)
            else:
                alpha = self.pixels[colour.at(region, sample, sample + 1)]
                plane[...] = converted(alpha.squeeze(colour.axis), result.dtype)
        return result


@dataclass(frozen=True)
class Colour:
    """The samples of an image that are not alpha."""

    pixels: Pixels
    axis: int
    samples: tuple[int, ...]

    @classmethod
    def of(cls, series: Series) -> Colour | None:
        if not series.alpha:
            return None
        axis = series.axes.index("s")
        samples = (s for s in range(series.pixels.shape[axis]) if s not in series.alpha)
        return cls(series.pixels, axis, tuple(samples))

    @property
    def shape(self) -> Shape:
        shape = self.pixels.shape
        return (*shape[: self.axis], len(self.samples), *shape[self.axis + 1 :])

    @property
    def dtype(self) -> np.dtype:
        return self.pixels.dtype

    @property
    def grid(self) -> Shape:
        return self.pixels.grid

    def at(self, region: Region, start: int, stop: int) -> Region:
        return (*region[: self.axis], slice(start, stop), *region[self.axis + 1 :])

    def __getitem__(self, region: Region, /) -> np.ndarray:
        wanted = self.samples[region[self.axis]]
        values = self.pixels[self.at(region, wanted[0], wanted[-1] + 1)]
        if values.shape[self.axis] == len(wanted):
            return values
        return values.take([sample - wanted[0] for sample in wanted], self.axis)


def plan_series(
    series: Series,
    function: Callable[..., Any],
    axes: str | None = None,
    dtype: np.dtype | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> SeriesPlan:
    """Check the filter's arguments against one image. No pixel is read."""
    parameters, declared = dict(parameters or {}), series.nodata
    if isinstance(parameters.get("nodata"), str) and parameters["nodata"] == NO_NODATA:
        del parameters["nodata"]
        declared = None
    for name in _NOT_FOR_FILES.keys() & parameters.keys():
        raise TypeError(f"{name} does not apply to a file: {_NOT_FOR_FILES[name]}")
    letters, colour = filtered_axes(series, axes), Colour.of(series)
    roles = axis_arguments(series, axes, function)
    plan = plan_filter(
        function,
        (colour or series.pixels).shape,
        series.pixels.dtype,
        **roles,
        output=dtype,
        declared_nodata=declared if holds(series.pixels.dtype, declared) else None,
        **parameters,
    )
    if "time_axis" in roles and (time := series.axes[roles["time_axis"]]) != "t":
        # The letters alone would not tell this run from one that takes the axis for depth.
        plan = dataclasses.replace(plan, parameters={**plan.parameters, "time_axis": time})
    count = dict(zip(series.axes, series.pixels.shape, strict=True)).get("s", 1)
    return SeriesPlan(series.pixels, plan, letters, colour, count)


def filtered_axes(series: Series, axes: str | None) -> str:
    if axes is not None and not isinstance(axes, str):
        raise TypeError(f"axes must be letters such as 'zyx', not {axes!r}")
    default = "".join(letter for letter in series.plane if letter in series.axes)
    letters = default if axes is None else axes.lower()
    letters = "".join(_own_letter(series, letter) for letter in letters)
    if not letters or len(set(letters)) < len(letters) or set(letters) - set(series.axes):
        raise ValueError(
            f"axes must name axes of the image, each once, not {'yx' if axes is None else axes!r}. "
            f"Its shape {series.pixels.shape} has the axes {series.axes}; "
            "if that is wrong, name them with input_axes"
        )
    return letters


def _own_letter(series: Series, letter: str) -> str:
    """Most stacks do not name their third axis, so it answers to z or t."""
    unknown = [own for own in series.axes if own not in KNOWN_AXES]
    is_free = letter in "zt" and letter not in series.axes
    return unknown[0] if is_free and len(unknown) == 1 else letter


def axis_arguments(
    series: Series, axes: str | None, function: Callable[..., Any]
) -> dict[str, Any]:
    """Give `axes` and `channel_axis` by number, and `time_axis` if the function takes one."""
    letters = filtered_axes(series, axes)
    channel = channel_letter(series, letters)
    found: dict[str, Any] = {"channel_axis": series.axes.index(channel) if channel else None}
    if "t" in (axes or "").lower() and len(letters) > 1 and takes_time(function):
        time = _own_letter(series, "t")
        found["time_axis"], letters = series.axes.index(time), letters.replace(time, "")
    return {"axes": tuple(map(series.axes.index, letters)), **found}


def channel_letter(series: Series, filtered: str) -> str:
    """Empty if there is no channel axis, or if it is filtered like any other."""
    letter = next((letter for letter in "sc" if letter in series.axes), "")
    return "" if letter in filtered else letter
