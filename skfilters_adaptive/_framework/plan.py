"""A filter bound to an image's shape and dtype, ready to run on any region of it."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.nodata import NoData, holes_as_nan
from .._core.regions import Readable, Region, Shape, shape_of, whole
from .borders import Border, Mode, Patch
from .frame import Frame
from .operation import Findings, Operation, Statistic, Survey, Tally
from .passes import Measurements, Passes
from .second_images import MASK, SecondImage
from .shared import DEFAULTS, NOT_SETTINGS
from .surveys import read_together, survey_images
from .validity import Validity

#: Larger arrays among the parameters are recorded by their shape, not their values.
_LARGEST_RECORDED_ARRAY = 4096


@dataclass(frozen=True)
class Outline:
    """Stands in for an image. A filter that is given one returns its `Plan`."""

    shape: Shape
    dtype: np.dtype
    #: What its file declares. It holds unless the call names another.
    nodata: Any = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    operation: Operation
    frame: Frame
    channel_axis: int | None
    image_dtype: np.dtype
    #: The dtype of the result.
    dtype: np.dtype
    mode: Mode
    cval: Any
    mask: SecondImage | None = None
    nodata: NoData | None = None
    #: The estimates so far. One that all images share is held, and sent to workers, just once.
    known: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: The images that the estimates are for, as a slice of each independent axis. None is all.
    held: Region | None = None
    #: For the record of a run: the filter, and its arguments as JSON holds them.
    name: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def depth(self) -> Shape:
        """The halo that a region needs on each axis."""
        operation = self.operation
        return self.frame.spread(tuple(reach * operation.iterations for reach in operation.reach))

    @property
    def whole_axes(self) -> tuple[int, ...]:
        """The axes that a region must span."""
        return () if self.frame.joint_axis is None else (self.frame.joint_axis,)

    @property
    def second_images(self) -> dict[str, SecondImage]:
        """All that is read beside the image."""
        return {**self.operation.beside, **({MASK: self.mask} if self.mask else {})}

    def with_arrays(self, arrays: Mapping[str, Any]) -> Plan:
        """Read the second images from these. Tasks that are handed their parts need none."""
        second = {
            name: dataclasses.replace(image, array=arrays.get(name))
            for name, image in self.second_images.items()
        }
        mask = second.pop(MASK, None)
        operation = dataclasses.replace(self.operation, beside=second)
        return dataclasses.replace(self, operation=operation, mask=mask)

    def without_nodata(self) -> Plan:
        parameters = {name: value for name, value in self.parameters.items() if name != "nodata"}
        return dataclasses.replace(self, nodata=None, parameters=parameters)

    @property
    def bytes_per_pixel(self) -> int:
        """Bound the memory for each pixel of a region with its halo, input and result included."""
        operation = self.operation
        between = 8 if operation.float_passes else self.dtype.itemsize
        beside = sum(image.array.dtype.itemsize for image in self.second_images.values())
        copies = 2 if self.mode == "wrap" else 1
        read = copies * (self.image_dtype.itemsize + beside) + bool(self.mask)
        return read + self.dtype.itemsize + min(operation.iterations - 1, 2) * between

    @property
    def method(self) -> dict[str, int | str]:
        """What decides the result beside the arguments: revisions, and digests of weights."""
        operation = self.operation
        revisions, weights = {"revision": operation.revision}, dict(operation.weights)
        for survey in operation.statistics:
            if isinstance(survey, Survey) and survey.name not in operation.known:
                revisions[f"{survey.name}_revision"] = survey.revision
                weights |= survey.weights
        return {**revisions, **{f"{name}_sha256": digest for name, digest in weights.items()}}

    @property
    def needs_measuring(self) -> bool:
        return bool(self.pending)

    @property
    def measuring_depth(self) -> Shape:
        statistic = self.pending[0]
        return self.frame.spread(
            (0,) * len(self.frame.axes) if isinstance(statistic, Survey) else statistic.reach
        )

    @property
    def findings(self) -> Findings:
        return self.operation.describe(self.values)

    @property
    def images_held(self) -> Region:
        return whole(self.frame.independent_shape) if self.held is None else self.held

    @property
    def holds_all(self) -> bool:
        return self.images_held == whole(self.frame.independent_shape)

    @property
    def pixels_held(self) -> Region:
        """The same as a slice of every axis. Those of the other axes are open."""
        held = dict(zip(self.frame.independent, self.images_held, strict=True))
        return tuple(held.get(axis, slice(None)) for axis in range(len(self.frame.shape)))

    @property
    def lone_survey(self) -> Survey | None:
        """The survey, if it is all that is left to measure. Any images can then go ahead."""
        pending = self.pending
        is_alone = len(pending) == 1 and not any(values.ndim for values in self.known.values())
        return pending[0] if is_alone and isinstance(pending[0], Survey) else None

    def for_images(self, held: Region) -> Plan:
        """Give a plan whose estimates will be for these images alone. It has a `lone_survey`."""
        return dataclasses.replace(self, held=held)

    @property
    def values(self) -> dict[str, np.ndarray]:
        """The estimates so far, as arrays over the independent axes."""
        shape, own = shape_of(self.images_held), self.operation.estimate_shape
        return {name: np.broadcast_to(v, shape + own(name)) for name, v in self.known.items()}

    @property
    def estimates(self) -> dict[str, Any]:
        """Those but the vectors of surveys, as JSON holds them."""
        is_vector = self.operation.estimate_shape
        return {name: v.tolist() for name, v in self.values.items() if not is_vector(name)}

    def with_estimates(self, estimates: Mapping[str, Any]) -> Plan:
        arrays = {name: np.asarray(values, np.float64) for name, values in estimates.items()}
        return dataclasses.replace(self, known={**self.known, **arrays})

    def without_surveys(self) -> Plan:
        kept = tuple(s for s in self.operation.statistics if not isinstance(s, Survey))
        operation = dataclasses.replace(self.operation, statistics=kept)
        return dataclasses.replace(self, operation=operation)

    def measure(self, source: Readable, region: Region, workers: int = 1) -> Measurements:
        """Measure the next statistic in one region. The results for all regions add up.

        The whole survey of an image falls to the region that holds its first pixel.
        """
        statistic = self.pending[0]
        if isinstance(statistic, Statistic):
            patch = self._read(source, region, self.measuring_depth)
            beside = {MASK: self.mask.read(patch.region, self.mode)} if self.mask else {}
            return self.measure_patch(patch, beside, region, workers)
        if any(region[axis].start for axis in self.frame.axes) or 0 in shape_of(region):
            return Measurements()
        images = self._arrange_region(region)[: -len(self.frame.axes)]
        read = functools.partial(self.read_samples, source)
        return survey_images(statistic, read, images, workers)

    def read_samples(self, source: Readable, regions: Sequence[Region]) -> list[np.ndarray]:
        """Read arranged regions, as a survey gets them."""
        mask, arrange = self.mask, self.frame.arrange_array
        if isinstance(source, np.ndarray) and (mask is None or isinstance(mask.array, np.ndarray)):
            arranged, valid = arrange(source), None
            if mask is not None:
                valid = arrange(
                    np.broadcast_to(mask.array[mask.new_axes(source.ndim)], source.shape)
                )
            return [
                holes_as_nan(arranged[part], None if valid is None else valid[part], self.nodata)
                for part in regions
            ]
        regions = [self.frame.restore(region) for region in regions]
        pixels = read_together(lambda region: np.asarray(source[region]), regions)
        if mask is None:
            return [self.sample_of(part, None) for part in pixels]
        masks = read_together(
            lambda region: np.broadcast_to(mask.read(region, self.mode), shape_of(region)), regions
        )
        return list(map(self.sample_of, pixels, masks))

    def sample_of(self, pixels: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
        """Arrange the pixels of a region for a survey, with NaN for holes."""
        return self.frame.arrange_array(holes_as_nan(pixels, mask, self.nodata))

    def measured(self, total: Measurements) -> Plan:
        statistic, shape = self.pending[0], self.frame.independent_shape
        if isinstance(statistic, Survey):
            held = self.images_held
            corner = [part.start for part in held]
            vectors = np.zeros((*shape_of(held), statistic.length))
            for index, tally in total.items():
                vectors[tuple(map(operator.sub, index, corner))] = tally.sums[0]
            return self.with_estimates({statistic.name: vectors})
        found, known = [], self.values
        for index in np.ndindex(shape):
            earlier = {
                name: values[index] if values.ndim > len(shape) else float(values[index])
                for name, values in known.items()
            }
            tally = dataclasses.replace(total.get(index, Tally()), earlier=earlier)
            found.append(statistic.conclude(tally))
        table = np.array(found, np.float64).reshape(*shape, len(statistic.names))
        return self.with_estimates({n: table[..., k] for k, n in enumerate(statistic.names)})

    def filter_region(self, source: Readable, region: Region) -> np.ndarray:
        """Read `region` with its halo, and give its result, using one thread."""
        out = np.empty(shape_of(region), self.dtype)
        patch = self._read(source, region, self.depth)
        self.filter_patch(patch, self.read_beside(patch.region), region, out)
        return out

    def read_beside(self, region: Region) -> dict[str, np.ndarray]:
        """Read what each second image holds for a region of the image."""
        return {name: image.read(region, self.mode) for name, image in self.second_images.items()}

    def measure_patch(
        self, patch: Patch, beside: Mapping[str, np.ndarray], region: Region, workers: int = 1
    ) -> Measurements:
        """`beside` holds the mask for the patch, if there is one."""
        passes, statistic = self._passes(patch, beside, workers), self.pending[0]
        assert isinstance(statistic, Statistic)
        return passes.measure(statistic, self._arrange(patch), self._arrange_region(region))

    def filter_patch(
        self,
        patch: Patch,
        beside: Mapping[str, np.ndarray],
        region: Region,
        out: np.ndarray,
        workers: int = 1,
    ) -> None:
        """Filter `region` of a patch. The second images in `beside` broadcast to the patch."""
        if out.size:
            self._passes(patch, beside, workers).filter(
                self._arrange(patch), self._arrange_region(region), self.frame.arrange_array(out)
            )

    @property
    def pending(self) -> list[Statistic | Survey]:
        """The statistics that are still to be measured, in order: those after the last known."""
        statistics = self.operation.statistics
        known = [at for at, s in enumerate(statistics) if s.names[0] in self.known]
        return list(statistics[max(known, default=-1) + 1 :])

    def _read(self, source: Readable, region: Region, depth: Shape) -> Patch:
        border = Border(self.frame.shape, self.mode)
        return border.read(source, self.image_dtype, border.grow(region, depth))

    def _passes(self, patch: Patch, beside: Mapping[str, np.ndarray], workers: int) -> Passes:
        patches = {
            name: self._arrange(Patch(np.broadcast_to(array, patch.pixels.shape), patch.region))
            for name, array in beside.items()
        }
        border, validity = Border(self.frame.arrange(self.frame.shape, 1), self.mode), None
        if self.mask or self.nodata:
            mask = patches.pop(MASK).pixels if self.mask else None
            validity = Validity(self._arrange(patch), mask, self.nodata, border, self.cval)
        return Passes(
            self.operation,
            border,
            self.cval,
            self.values,
            self.images_held,
            patches,
            validity,
            workers,
        )

    def _arrange_region(self, region: Region) -> Region:
        return self.frame.arrange(region, slice(0, 1))

    def _arrange(self, patch: Patch) -> Patch:
        return Patch(self.frame.arrange_array(patch.pixels), self._arrange_region(patch.region))


def plan_filter(
    function: Callable[..., Any],
    shape: Shape,
    dtype: np.dtype,
    *,
    axes: tuple[int, ...],
    channel_axis: int | None = None,
    output: Any = None,
    declared_nodata: Any = None,
    **parameters: Any,
) -> Plan:
    """Check a call of one of our filters, and give its plan. No pixel is read."""
    name = getattr(function, "__name__", repr(function))
    if not getattr(function, "_is_filter", False):
        raise TypeError(
            f"{name} is no filter of skfilters_adaptive that keeps an image's shape; "
            "wrap a function of your own in tiled()"
        )
    outline = Outline(tuple(shape), np.dtype(dtype), declared_nodata)
    plan = function(outline, axes=axes, channel_axis=channel_axis, output=output, **parameters)
    defaults = {
        key: parameter.default
        for key, parameter in inspect.signature(function).parameters.items()
        if parameter.default is not parameter.empty and key not in NOT_SETTINGS
    }
    settings = {**defaults, **parameters, **plan.operation.resolved}
    if plan.nodata is not None:
        settings["nodata"] = plan.nodata.value
    recorded = {
        key: _recorded(value)
        for key, value in settings.items()
        if not (value is None and key in DEFAULTS) and key not in NOT_SETTINGS
    }
    return dataclasses.replace(plan, name=name, parameters=recorded)


def _recorded(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.size <= _LARGEST_RECORDED_ARRAY:
        return _recorded(value.tolist())
    if isinstance(value, dict):
        return {name: _recorded(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_recorded(item) for item in value]
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        summary = {"shape": list(value.shape), "dtype": str(value.dtype)}
        if isinstance(value, np.ndarray):
            summary["sha256"] = hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
        return summary
    name = getattr(value, "__qualname__", type(value).__qualname__)
    return f"{getattr(value, '__module__', '')}.{name}"
