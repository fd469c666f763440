"""Make the data of lazily filtered layers. Nothing here needs Qt."""

from __future__ import annotations

import functools
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from .._core.regions import Region, Shape, shape_of, whole
from .._framework.operation import Findings
from .._framework.plan import plan_filter
from .._preview.filtered import Filtered
from .._preview.mosaic import Mosaic

#: The side of the blocks in which planes and volumes are filtered, as they come into view.
_BLOCK_SIDES = {2: 512, 3: 64}
#: Several layers show the same block: joint channels, and what was removed.
_KEPT_BLOCKS = 24
_COLOURS = 3
#: The contrast of what was removed fits this percentile of it, in a square of this side.
_STRONGEST_CHANGE, _SAMPLE_SIDE = 99.5, 256


class _Part:
    """A region of one resolution of a layer, read as NumPy arrays whatever holds it."""

    def __init__(self, array: Any, place: Region) -> None:
        self._array, self._place = array, place
        self.shape, self.dtype = shape_of(place), np.dtype(array.dtype)
        # Dask, then Zarr. An array in memory can be read pixel by pixel.
        grid = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
        self.grid = tuple(grid) if grid and np.isscalar(grid[0]) else (1,) * len(self.shape)

    def __getitem__(self, region: Region) -> np.ndarray:
        pairs = zip(region, self._place, strict=True)
        part = self._array[tuple(slice(p.start + at.start, p.stop + at.start) for p, at in pairs)]
        # This already runs in a task, so it starts no threads of its own.
        return np.asarray(part.compute(scheduler="sync") if hasattr(part, "compute") else part)


class _Channels:
    """Layers along a further, first axis."""

    def __init__(self, parts: Sequence[_Part]) -> None:
        self._parts, first = parts, parts[0]
        self.shape, self.dtype, self.grid = (
            (len(parts), *first.shape),
            first.dtype,
            (1, *first.grid),
        )

    def __getitem__(self, region: Region) -> np.ndarray:
        return np.stack([part[region[1:]] for part in self._parts[region[0]]])


@dataclass(frozen=True, kw_only=True)
class Request:
    """Axes are those of the layers. Each layer is given as a list of its resolutions."""

    function: Callable[..., Any]
    parameters: Mapping[str, Any]
    #: One layer, or several that are the channels of one image.
    layers: Sequence[Sequence[Any]]
    second_images: Mapping[str, Sequence[Any]]
    axes: tuple[int, ...]
    #: A further axis, for a filter that takes time.
    time_axis: int | None = None
    #: If the layer has its channels on an axis. Colour is on the last.
    channel_axis: int | None
    rgb: bool
    #: For each resolution, the parts that are images of their own, such as a plate's fields.
    places: Sequence[Sequence[Region]] | None = None


class Preview:
    def __init__(self, request: Request) -> None:
        self._request, count = request, len(request.layers[0])
        for name, others in request.second_images.items():
            if len(others) < count:
                raise ValueError(f"{name} must have as many resolutions as the image, {count}")
        #: Several layers add a first axis.
        self._added = int(len(request.layers) > 1)
        self._mosaics = list(map(self._mosaic, range(count)))
        self._results = list(map(_lazily, self._mosaics))

    def filtered(self, layer: int) -> list[da.Array]:
        """Give each resolution of the result for one of the layers. Alpha is copied."""
        return [
            da.concatenate([result, given[..., _COLOURS:].astype(result.dtype)], axis=-1)
            if result.shape != given.shape
            else result
            for given, result in self._pairs(layer)
        ]

    def removed(self, layer: int) -> list[da.Array]:
        return [
            given[whole(result.shape)].astype(np.result_type(given.dtype, np.float32)) - result
            for given, result in self._pairs(layer)
        ]

    def strongest_change(self, layer: int, point: Shape) -> float:
        """Of what was removed around a point of the layer."""
        around = [
            slice(max(at - _SAMPLE_SIDE // 2, 0), at + _SAMPLE_SIDE // 2)
            if axis in self._request.axes[-2:]
            else at
            for axis, at in enumerate(point)
        ]
        changes = abs(self.removed(layer)[0][tuple(around)].compute())
        changes = changes[np.isfinite(changes) & (changes > 0)]
        return float(np.percentile(changes, _STRONGEST_CHANGE)) if changes.size else 1.0

    def findings(self, point: Shape) -> Findings:
        """Of the plane or volume at a point of the layers, at full resolution."""
        point = (0,) * self._added + point + (0,) * self._request.rgb
        filtered, index = self._mosaics[0].nearest(point)
        return filtered.findings_at(index)

    def _pairs(self, layer: int) -> list[tuple[da.Array, da.Array]]:
        results = [result[layer] if self._added else result for result in self._results]
        return [
            (_as_dask(given, result.chunksize), result)
            for given, result in zip(self._request.layers[layer], results, strict=True)
        ]

    def _mosaic(self, level: int) -> Mosaic[Filtered]:
        request = self._request
        shape = tuple(request.layers[0][level].shape)
        before, after = (len(request.layers),) * self._added, (_COLOURS,) * request.rgb
        shape = shape[: len(shape) - request.rgb]
        places = request.places[level] if request.places else [whole(shape)]
        channel_axis = 0 if self._added else request.channel_axis

        @functools.cache
        def make(number: int) -> Filtered:
            place = places[number]
            parts = [_Part(layer[level], place + whole(after)) for layer in request.layers]
            source = _Channels(parts) if self._added else parts[0]
            beside = {
                name: _Part(other[level], _place_in(other[level], place, shape))
                for name, other in request.second_images.items()
            }
            time = request.time_axis
            plan = plan_filter(
                request.function,
                source.shape,
                source.dtype,
                axes=tuple(axis + self._added for axis in request.axes),
                channel_axis=channel_axis,
                **request.parameters,
                **beside,
                **({} if time is None else {"time_axis": time + self._added}),
            )
            return Filtered(plan, source, source.grid)

        widened = [whole(before) + place + whole(after) for place in places]
        return Mosaic(before + shape + after, make(0).dtype, widened, make)


def _place_in(second: Any, place: Region, shape: Shape) -> Region:
    """A second image lies on the last axes of the layer, or else is for the filter to judge."""
    count = len(second.shape)
    return place[-count:] if tuple(second.shape) == shape[-count:] else whole(second.shape)


def _as_dask(array: Any, chunks: Any) -> da.Array:
    return array if isinstance(array, da.Array) else da.from_array(array, chunks, name=False)


def _lazily(mosaic: Mosaic[Filtered]) -> da.Array:
    plan = mosaic.part(0).plan
    axes = plan.frame.axes
    sides = plan.operation.least_tile or (_BLOCK_SIDES[min(len(axes), 3)],) * len(axes)
    lengths = (
        {plan.channel_axis: -1} if plan.whole_axes or plan.channel_axis == mosaic.ndim - 1 else {}
    )
    lengths |= dict(zip(axes, sides, strict=True))

    @functools.lru_cache(_KEPT_BLOCKS)
    def block(*spans: tuple[int, int]) -> np.ndarray:
        return mosaic[tuple(slice(*span) for span in spans)]

    return da.from_array(
        mosaic,
        tuple(lengths.get(axis, 1) for axis in range(mosaic.ndim)),
        name=f"{plan.name}-{uuid.uuid4().hex}",
        # With a getter of our own, Dask asks for whole blocks only.
        getitem=lambda _, region: block(*((part.start, part.stop) for part in region)),
        meta=np.empty((0,) * mosaic.ndim, plan.dtype),
    )
