"""One call of a filter: check the arguments that all filters share, and run the operation."""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, Unpack

import numpy as np

from .._core import checks
from .._core.dtypes import held_value
from .._core.nodata import NoData
from .._core.regions import Region, Shape, whole
from .arrays import as_array, is_labelled, is_lazy
from .borders import Mode, Patch
from .frame import Frame
from .labels import Labels
from .operation import Operation, Statistic, Survey
from .outputs import array_or_dtype, delivered
from .plan import Outline, Plan
from .sampling import pooled
from .second_images import MASK, SecondImage, broadcast_axes
from .shared import DEFAULTS, Shared
from .tiles import available_cpus

T = TypeVar("T")
#: Starting threads costs more than they gain on fewer pixels.
_SMALLEST_THREADED = 1 << 18


class Call:
    def __init__(self, image: Any, time_axis: Any = None, **shared: Unpack[Shared]) -> None:
        given: dict[str, Any] = {**DEFAULTS, **shared}
        channel_axis, workers = given["channel_axis"], given["workers"]
        self._labels = Labels.of(image)
        self.image = as_array(image, "image", keep_readable=isinstance(image, Outline))
        self.shape: Shape = tuple(self.image.shape)
        self.dtype: np.dtype = self.image.dtype
        self.mode: Mode = checks.choice(given["mode"], "mode", Mode)
        self._cval = held_value(given["cval"], self.dtype, "cval")
        self.channel_axis = (
            None if channel_axis is None else self._axis(channel_axis, "channel_axis")
        )
        #: The filtered axes, as the user ordered them.
        self.given_axes = self._axes(given["axes"], time_axis)
        #: The filtered axis that is time. In a movie of one frame, it is not filtered.
        self.time_axis = None if time_axis is None else self._axis(time_axis, "time_axis")
        if self.time_axis is not None and self.shape[self.time_axis] < 2:
            self.time_axis = None
        if self.time_axis is not None:
            self.given_axes = (self.time_axis, *self.given_axes)
        #: The filtered axes in the order in which kernels see them.
        self.axes = tuple(sorted(self.given_axes))
        self._mask = self._checked_mask(given["mask"])
        nodata = given["nodata"]
        #: A file's own value was not asked for, so it is no reason to refuse an output dtype.
        self._nodata_is_declared = nodata is None
        if nodata is None and isinstance(image, Outline):
            nodata = image.nodata
        self._nodata = NoData.checked(nodata, self.dtype)
        self._output = self.checked_output(given["output"], self.shape)
        self._workers = None if workers is None else checks.integer(workers, "workers", 1)

    @property
    def output_dtype(self) -> np.dtype | None:
        """The dtype that the user asked for."""
        return getattr(self._output, "dtype", self._output)

    @property
    def may_have_holes(self) -> bool:
        return self._mask is not None or self._nodata is not None

    @property
    def ndim(self) -> int:
        """The number of filtered axes."""
        return len(self.axes)

    def require_planes(self, name: str) -> None:
        if self.ndim != 2:
            remedy = "pass axes= to name the two, such as axes=(-2, -1)"
            raise ValueError(
                f"{name} filters two axes, not {self.ndim}: "
                + (remedy if len(self.shape) > 1 else "the image must have two or more axes")
            )

    def per_axis(self, value: Any, name: str, check: Callable[[Any, str], T]) -> tuple[T, ...]:
        """Check one value, or one for each filtered axis, and give one for each."""
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | tuple):
            return (check(value, name),) * self.ndim
        if len(value) != self.ndim:
            raise ValueError(
                f"{name} has {len(value)} values, but {self.ndim} axes are filtered: "
                "give one value, or one for each"
            )
        return tuple(check(value[self.given_axes.index(axis)], name) for axis in self.axes)

    def reach_of(self, size: Any, name: str = "size") -> Shape:
        """Check the width of a centred window, and give how far it reaches."""
        return tuple(width // 2 for width in self.per_axis(size, name, checks.odd_size))

    def footprint(self, footprint: Any) -> np.ndarray:
        """Check a footprint. Its centre is at half its shape, rounded down, as in SciPy."""
        mask = np.asarray(as_array(footprint, "footprint")) != 0
        if mask.ndim != self.ndim:
            raise ValueError(f"footprint has {mask.ndim} axes, but {self.ndim} are filtered")
        if not mask.any():
            raise ValueError("footprint holds no pixel")
        if max(mask.shape) > checks.LARGEST_WINDOW:
            raise ValueError(f"footprint must be at most {checks.LARGEST_WINDOW} pixels an axis")
        return mask.transpose(np.argsort(self.given_axes))

    def beside(self, value: Any, name: str, cval: Any = None) -> dict[str, SecondImage]:
        """Check a second image, for `Operation.beside`. By default it has the image's `cval`."""
        if value is None:
            return {}
        axes = self._axes_but_channels
        array = self._second_array(value, name, axes)
        expected = tuple(self.shape[axis] for axis in axes)
        if tuple(array.shape) != expected:
            raise ValueError(
                f"{name} must have the image's shape less the channel axis, {expected}, "
                f"not {tuple(array.shape)}"
            )
        if cval is None:
            cval = self._cval if self.mode == "constant" else 0
        return {name: SecondImage(array, axes, held_value(cval, array.dtype, f"for {name}, cval"))}

    def _checked_mask(self, value: Any) -> SecondImage | None:
        if value is None:
            return None
        array = self._second_array(value, MASK, range(len(self.shape)))
        if array.dtype.kind == "f":
            raise TypeError(
                f"mask has dtype {array.dtype}, but must be True where a pixel is valid: "
                "compare it with a number, as in mask=weights > 0"
            )
        return self._broadcasting(array, MASK, True)

    def like_mask(self, value: Any, name: str) -> SecondImage:
        """Check a second image that may have the channels, and broadcasts. Its `cval` is 0."""
        return self._broadcasting(self._second_array(value, name, range(len(self.shape))), name, 0)

    def _broadcasting(self, array: Any, name: str, cval: Any) -> SecondImage:
        for axes in (self._axes_but_channels, range(len(self.shape))):
            if (matched := broadcast_axes(tuple(array.shape), self.shape, axes)) is not None:
                return SecondImage(array, matched, cval, for_each_channel=True)
        also = "" if self.channel_axis is None else ", with or without the channel axis"
        raise ValueError(
            f"{name} has the shape {tuple(array.shape)}, but must have the image's, {self.shape}, "
            f"or broadcast to it{also}"
        )

    @property
    def _axes_but_channels(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis != self.channel_axis)

    def _second_array(self, value: Any, name: str, axes: Sequence[int]) -> Any:
        value = self._labels.align(value, name, axes)
        array = as_array(value, name, keep_readable=isinstance(self.image, Outline))
        return np.asarray(array) if isinstance(self.image, np.ndarray) else array

    def per_image(self, value: Any, name: str) -> Any:
        """Check numbers for the independent images, and give them in a shape that broadcasts."""
        others = Frame(self.shape, self.axes).independent
        shape = tuple(self.shape[axis] for axis in others)
        array = as_array(self._labels.align(value, name, others), name)
        if array.size == 1:
            return array.reshape(())
        if array.ndim == len(shape) and all(
            n in (1, m) for n, m in zip(array.shape, shape, strict=True)
        ):
            return array
        if self.channel_axis is not None and array.shape == (self.shape[self.channel_axis],):
            return array.reshape([-1 if axis == self.channel_axis else 1 for axis in others])
        raise ValueError(
            f"{name} must be a number, one for each channel, or an array over the axes that are "
            f"not filtered, {shape}; it has the shape {array.shape}"
        )

    def per_channel(self, vectors: np.ndarray) -> np.ndarray:
        """Give a row for each channel in a shape that broadcasts over the independent images."""
        others = Frame(self.shape, self.axes).independent
        lengths = [len(vectors) if axis == self.channel_axis else 1 for axis in others]
        return vectors.reshape(*lengths, -1)

    def pooled_samples(
        self, regions: Sequence[Region], most: int, pairs_along: int | None = None
    ) -> tuple[list[np.ndarray], list[Region]]:
        """Read up to `most` of a survey's regions, spread over all images, and say which.

        Each is (channel, image, *shape), with one image or with two neighbours along an axis.
        A lazy image is read at once.
        """
        plan = self.plan(Operation(kernel=_no_kernel, reach=self._no_reach, joint_channels=True))
        channels = slice(0, plan.frame.arrange(self.shape, 1)[0])
        widths = [1 + (axis == pairs_along) for axis in plan.frame.independent]
        counts = tuple(map(operator.floordiv, plan.frame.independent_shape, widths))
        picks = list(pooled(counts, regions, most))
        wanted = [
            (
                channels,
                *(slice(at * n, at * n + n) for at, n in zip(index, widths, strict=True)),
                *region,
            )
            for index, region in picks
        ]
        if is_lazy(self.image):
            from .lazy import read_samples_now

            samples = read_samples_now(plan, self.image, wanted)
        else:
            samples = plan.read_samples(self.image, wanted)
        shaped = [
            s.reshape(channels.stop, math.prod(widths), *s.shape[-self.ndim :]) for s in samples
        ]
        return shaped, [region for _, region in picks]

    @property
    def _no_reach(self) -> Shape:
        return (0,) * self.ndim

    def plan(self, operation: Operation) -> Plan:
        """Bind an operation to this image. Estimates that are lazy are left out."""
        dtype = self.output_dtype
        if dtype is None:
            dtype = self.dtype if operation.default_dtype is None else operation.default_dtype
        if operation.iterations > 1 and self.mode == "constant" and not operation.float_passes:
            held_value(self._cval, dtype, "for the output, cval")
        nodata = self._nodata
        if nodata is not None and not operation.gives_indices:
            nodata = nodata.for_results(dtype, insist=not self._nodata_is_declared)
        joint_axis = self.channel_axis if operation.joint_channels else None
        plan = Plan(
            operation=operation,
            frame=Frame(self.shape, self.axes, joint_axis),
            channel_axis=self.channel_axis,
            image_dtype=self.dtype,
            dtype=dtype,
            mode=self.mode,
            cval=self._cval,
            mask=self._mask,
            nodata=nodata,
        )
        stay_lazy = is_lazy(self.image)
        return plan.with_estimates(
            {k: v for k, v in operation.known.items() if not (stay_lazy and is_lazy(v))}
        )

    def run(self, operation: Operation) -> Any:
        """Give the filtered image, as the same kind of array as the input."""
        plan = self.plan(operation)
        if isinstance(self.image, Outline):
            return plan
        return self._labels.on_result(self._run(plan))

    def run_and_look_up(self, operation: Operation, table: np.ndarray, out: Any, dim: str) -> Any:
        """Run a kernel that gives indices, and give those columns of `table` as a first axis."""
        plan = dataclasses.replace(self.plan(operation), dtype=np.dtype(np.int32))
        indices = self._run(plan)
        if is_lazy(indices):
            look_up = functools.partial(table.take, axis=1)
            chunks = ((len(table),), *indices.chunks)
            meta = table.take(indices._meta, axis=1)[:0]
            result = indices.map_blocks(look_up, new_axis=0, chunks=chunks, meta=meta)
        else:
            result = table.take(indices, axis=1, out=out if isinstance(out, np.ndarray) else None)
            result = delivered(result, out)
        return self._labels.on_result(result, dim)

    def estimate(self, statistics: tuple[Statistic | Survey, ...], name: str) -> Any:
        """Give one whole-image value: a float, or an array over the axes that are not filtered."""
        plan = self.plan(Operation(kernel=_no_kernel, reach=self._no_reach, statistics=statistics))
        if is_lazy(self.image):
            from .lazy import estimate_lazily

            values: Any = estimate_lazily(plan, self.image, name)
        else:
            values = self._measure_now(plan).values[name].copy()
        if self._labels.dims:
            return self._labels.on_estimates(values, plan.frame.independent)
        return values if is_lazy(values) or values.ndim else float(values)

    def _run(self, plan: Plan) -> Any:
        return self._run_lazily(plan) if is_lazy(self.image) else self._run_now(plan)

    def _measure_now(self, plan: Plan) -> Plan:
        region = whole(self.shape)
        while plan.needs_measuring:
            statistic = plan.pending[0]
            plan = plan.measured(plan.measure(self.image, region, self._threads))
            if isinstance(statistic, Survey):
                statistic.alert(plan.values[statistic.name])
        return plan

    @property
    def _threads(self) -> int:
        return self._workers or (available_cpus() if self.image.size >= _SMALLEST_THREADED else 1)

    def _run_lazily(self, plan: Plan) -> Any:
        from .lazy import filter_lazily

        known = {k: v for k, v in plan.operation.known.items() if k not in plan.known}
        return filter_lazily(plan, self.image, known)

    def _run_now(self, plan: Plan) -> Any:
        region = whole(self.shape)
        beside = plan.read_beside(region)
        given, read = self._output, (self.image, *beside.values())
        if isinstance(given, np.ndarray) and not any(np.may_share_memory(given, a) for a in read):
            out = np.asarray(given)
        else:
            out = np.empty(self.shape, plan.dtype)
        patch = Patch(self.image, region)
        self._measure_now(plan).filter_patch(patch, beside, region, out, self._threads)
        return delivered(out, given)

    def _axis(self, axis: Any, name: str) -> int:
        if isinstance(axis, str):
            names = self._labels.dims
            if axis not in names:
                known = f"one of {names}" if names else "a number: only xarray images name axes"
                raise ValueError(f"{name} is {axis!r}, but must be {known}")
            return int(names.index(axis))
        ndim = len(self.shape)
        return checks.integer(axis, name, -ndim, ndim - 1) % ndim

    def _axes(self, axes: Any, time_axis: Any) -> tuple[int, ...]:
        """Give the filtered axes but for time."""
        time = None if time_axis is None else self._axis(time_axis, "time_axis")
        if time is not None and time == self.channel_axis:
            raise ValueError(f"time_axis and channel_axis must differ, but both are {time}")
        if axes is None:
            found = tuple(a for a in range(len(self.shape)) if a not in (self.channel_axis, time))
            if self.channel_axis is None and len(found) == 3 and self.shape[found[-1]] in (3, 4):
                checks.warn(
                    f"an image of shape {self.shape} looks like colour, but is filtered as a "
                    f"volume: pass channel_axis=-1 for colour, or axes={found} for a volume"
                )
            if not found:
                but = "" if time is None else " beside time_axis"
                raise ValueError(f"image has no axis to filter{but}: its shape is {self.shape}")
            return found
        listed = axes if isinstance(axes, list | tuple | range | np.ndarray) else [axes]
        found = tuple(self._axis(axis, "axes") for axis in listed)
        if not found or len(set(found)) < len(found):
            raise ValueError(f"axes must name one or more axes, each once, not {axes!r}")
        if self.channel_axis in found:
            raise ValueError(f"axes includes channel_axis, {self.channel_axis}")
        if time in found:
            raise ValueError(f"axes includes time_axis, {time}: name only the axes of space")
        return found

    def checked_output(self, output: Any, shape: Shape) -> Any:
        """Give None, a dtype, or an array to write to."""
        if output is None:
            return None
        if is_labelled(output):
            by_name = self._labels.dims and shape == self.shape
            output = (
                self._labels.align(output, "output", range(len(shape))) if by_name else output.data
            )
        return array_or_dtype(output, shape, in_memory=isinstance(self.image, np.ndarray))


def _no_kernel(*_: Any) -> None:
    """An operation that only measures has nothing to write."""
