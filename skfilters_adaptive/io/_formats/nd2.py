"""Nikon's ND2, through the library nd2. Each position of the stage is a series."""

from __future__ import annotations

import functools
import math
import threading
from contextlib import suppress
from typing import Any

import nd2
import numpy as np

from ..._core.regions import Region, Shape, whole
from .._errors import check_choice, damaged
from .._metadata.limits import check_cell, check_shape
from .._model import Dataset
from .._storage.byte_source import ByteSource
from .._storage.cache import TileCache
from .._storage.reopened import Reopened
from .._storage.strided import packed_strides, read_strided
from ._adapting import SETTINGS, Axis, Channel, Frames, decoding, series_of, unsupported

_LETTERS = {"TimeLoop": "t", "NETimeLoop": "t", "ZStackLoop": "z"}
_POSITIONS = "XYPosLoop"
_END_OF_AN_OLD_FILE = b"LABORATORY IMAGING ND BOX MAP 00"


class _File:
    """A frame holds all channels. Its axes are c, y, x and the samples of a pixel."""

    def __init__(self, location: str) -> None:
        self._source = ByteSource(location)
        self._cache, self._lock = TileCache(), threading.Lock()
        start, end = self._source.read([(0, 1), (max(self._source.size - 40, 0), 32)])
        if start == b"\0" and end != _END_OF_AN_OLD_FILE:
            raise unsupported(location, "it is plain JPEG 2000, or an old ND2 without its end")
        with decoding(location):
            # Given a stream, nd2 maps nothing and holds no file open.
            self.nd2 = nd2.ND2File(self._source.stream())
            found = self.nd2.attributes
            self.dtype = self.nd2.dtype
        samples = 3 if self.nd2.components_per_channel == 3 else 1
        height, width = found.heightPx, found.widthPx or 0
        self.shape = (found.componentCount // samples, height, width, samples)
        self.count = found.sequenceCount
        check_shape(location, self.shape)
        if found.compressionType == "lossy" and not self.nd2.is_legacy:
            raise unsupported(location, "its frames have Nikon's lossy compression")
        # nd2 gives zeros for a frame that is absent, and tells only in private which are.
        self._offsets = getattr(getattr(self.nd2, "_rdr", None), "_frame_offsets", None)
        self.is_raw = self._offsets is not None and found.compressionType is None
        size = self.dtype.itemsize
        self._strides = (samples * size, found.widthBytes or 0, found.componentCount * size, size)
        if not self.is_raw:
            check_cell(location, self.shape, self.dtype, "frame")

    def read(self, frame: int, region: Region) -> np.ndarray:
        location, samples = self._source.location, region[-1]
        if self._offsets is not None and frame not in self._offsets:
            raise damaged(location, f"frame {frame} is missing")
        region = (*region[:-1], slice(0, self.shape[-1]))
        if self.is_raw:
            offset = self._offsets[frame]  # type: ignore[index]
            values = read_strided(self._source, offset, self._strides, self.dtype, region)
        else:
            decode = functools.partial(self._decode, frame)
            values = self._cache.read(frame, whole(self.shape), region, decode)
        # Blue comes first, but for the JPEG 2000 of old files.
        return (values if self.nd2.is_legacy else values[..., ::-1])[..., samples]

    def _decode(self, frame: int) -> np.ndarray:
        with self._lock, decoding(self._source.location, f"frame {frame}"):
            return self.nd2.read_frame(frame).reshape(self.shape)


def read(location: str, series: int | None, level: int) -> Dataset:
    check_choice(location, "level", level, 1)
    opened = Reopened(_File, location)
    file = opened.value
    with decoding(location, "its metadata"):
        loops: list[Any] = [loop for loop in file.nd2.experiment if loop.count > 1]
        counted, notices = _counted_axes(loops, file)
    try:
        channels = file.nd2.metadata.channels or []
    except Exception as error:  # nd2 fails on settings that it has not met
        channels = []
        notices += (f"The channels' names and the pixel size cannot be read ({error}).",)
    framed = _frame_axes(file.shape, channels[0].volume if channels else None)
    looks = [Channel(own.channel.name, own.channel.color.as_hex()[1:7].upper()) for own in channels]
    strides = packed_strides(tuple(axis.length for axis in counted), 1)[: len(counted)]
    places: list[Any] = [_only_place(file)]
    between_places = 0
    at = next((at for at, loop in enumerate(loops) if loop.type == _POSITIONS), None)
    if at is not None:
        places, between_places = loops[at].parameters.points[: counted.pop(at).length], strides[at]
        strides = strides[:at] + strides[at + 1 :]
    check_choice(location, "series", series, len(places))
    images = []
    for index in range(len(places)) if series is None else [series]:
        axes, place = [*counted, *framed], places[index]
        if place:
            stage = place.stagePositionUm
            axes[-3:-1] = axes[-3]._replace(origin=stage.y), axes[-2]._replace(origin=stage.x)
        pixels = Frames(
            shape=tuple(axis.length for axis in axes),
            dtype=file.dtype,
            grid=(1,) * len(counted)
            + ((file.shape[0], 1, 1, file.shape[3]) if file.is_raw else file.shape),
            counted=len(counted),
            read=functools.partial(_read_frame, opened, index * between_places, strides),
        )
        images.append(series_of(pixels, axes, looks, name=place.name if place else None))
    return Dataset(
        location=location,
        format="nd2",
        description="Nikon ND2",
        series=tuple(images),
        notices=notices,
        native_only=(SETTINGS,),
    )


def _only_place(file: _File) -> Any:
    """Where the stage stood, if no loop moved it."""
    with suppress(Exception):  # nd2 fails on settings that it has not met
        for loop in file.nd2.experiment:
            if loop.type == _POSITIONS:
                return loop.parameters.points[0]  # type: ignore[union-attr]
        # `frame_metadata` gives the same, but only if the file has the time of each frame.
        stated = file.nd2._rdr._cached_global_metadata()["position"]  # type: ignore[attr-defined]
        return nd2.structures.Position(nd2.structures.StagePosition(*stated["stagePositionUm"]))
    return None


def _read_frame(
    file: Reopened[_File], first: int, strides: Shape, index: Shape, region: Region
) -> np.ndarray:
    return file.value.read(first + sum(map(int.__mul__, index, strides)), region)


def _counted_axes(loops: list[Any], file: _File) -> tuple[list[Axis], tuple[str, ...]]:
    """The loops are the plan of the experiment, which may have been stopped early."""
    axes: list[Axis] = []
    for loop in loops:
        letter = _LETTERS.get(loop.type, "")
        if letter in (axis.letter for axis in axes):
            letter = ""
        if letter == "z":
            axes.append(Axis("z", loop.count, loop.parameters.stepUm, "micrometer"))
        else:
            axes.append(Axis(letter, loop.count, _seconds(loop) if letter else None, "second"))
    planned = math.prod(axis.length for axis in axes)
    if file.count == planned:
        return axes, ()
    if not axes:
        return [Axis("", file.count)], ()
    if file.count > planned:
        return axes, (f"Left out: {file.count - planned} frames beyond the experiment's loops.",)
    kept, inner = file.count, planned
    for at, axis in enumerate(axes):
        inner //= axis.length
        axes[at] = axis._replace(length=max(file.count // inner, 1))
        if file.count >= inner:
            kept -= file.count % inner
            break
    rest = f" The last {file.count - kept} are left out, as their round is incomplete."
    stopped = f"The experiment stopped after {file.count} of {planned} frames."
    return axes, (stopped + rest * (kept < file.count),)


def _seconds(loop: Any) -> float | None:
    """Between time points, if all phases of the experiment agree on it."""
    phases = getattr(loop.parameters, "periods", None) or [loop.parameters]
    if len({phase.periodMs for phase in phases}) > 1:
        return None
    return (phases[0].periodDiff.avg or phases[0].periodMs or 0) / 1000


def _frame_axes(shape: Shape, volume: Any) -> list[Axis]:
    axes = [Axis(letter, length) for letter, length in zip("cyxs", shape, strict=True)]
    for at, own in ((2, 0), (1, 1)):
        if volume and volume.axesCalibrated[own] and volume.axesInterpretation[own] == "distance":
            axes[at] = axes[at]._replace(step=volume.axesCalibration[own], unit="micrometer")
    return axes
