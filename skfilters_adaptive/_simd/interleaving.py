"""Copy between layouts for which NumPy is slow: interleaved channels, and transposed arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .jit import kernel

Array = np.ndarray
_MOST_CHANNELS = 4
_FEWEST_PIXELS, _FEWEST_COLUMN_PIXELS = 1 << 14, 64
#: Pixels a multiple of this many bytes apart compete for a few lines of the cache, about eight.
_CLASHING_STRIDE, _CACHE_WAYS = 512, 8


def copy(target: Array, source: Array) -> None:
    """Do ``target[...] = source``."""
    if target.size >= _FEWEST_PIXELS and target.dtype == source.dtype and target.ndim >= 3:
        for packed, planar, loop in ((source, target, _split), (target, source, _merge)):
            axis = _channel_axis(packed)
            if axis is not None and planar.strides[-1] == planar.itemsize and _is_plain(planar):
                channels = tuple(range(packed.shape[axis]))
                flat_source, flat_target = _flat(source), _flat(target)
                rows = (_row_starts(array, axis) for array in (source, target))
                apart = planar.strides[axis] // planar.itemsize
                loop(flat_source, flat_target, *rows, target.shape[-1], channels, apart)
                return
    clashes = any(a.strides[-1] and a.strides[-1] % _CLASHING_STRIDE == 0 for a in (target, source))
    if clashes and target.size >= _FEWEST_COLUMN_PIXELS * target.shape[-1]:
        for x in range(0, target.shape[-1], _CACHE_WAYS):
            target[..., x : x + _CACHE_WAYS] = source[..., x : x + _CACHE_WAYS]
    else:
        target[...] = source


def _is_plain(array: Array) -> bool:
    return array.flags.aligned and all(s >= 0 and s % array.itemsize == 0 for s in array.strides)


def _channel_axis(array: Array) -> int | None:
    """Find an axis whose few elements lie between those of the last axis."""
    channels = array.strides[-1] // array.itemsize
    if 1 < channels <= _MOST_CHANNELS and _is_plain(array):
        for axis in range(array.ndim - 1):
            if array.shape[axis] == channels and array.strides[axis] == array.itemsize:
                return axis
    return None


def _flat(array: Array) -> Array:
    """Show the memory that an array spans as unsigned integers."""
    span = sum((n - 1) * stride for n, stride in zip(array.shape, array.strides, strict=True))
    return as_strided(array, (span // array.itemsize + 1,), (array.itemsize,)).view(
        f"u{array.itemsize}"
    )


def _row_starts(array: Array, channel_axis: int) -> Array:
    starts = np.zeros((), np.int64)
    for axis in range(array.ndim - 1):
        if axis != channel_axis:
            steps = np.arange(array.shape[axis]) * (array.strides[axis] // array.itemsize)
            starts = np.add.outer(starts, steps)
    return starts.ravel()


# The compiler vectorises these by itself, given a fixed count of channels and unsigned indices.


@kernel
def _split(
    source: Array, target: Array, reads: Array, writes: Array, width: int, channels: Any, apart: int
) -> None:
    for row in range(len(reads)):
        read, write = reads[row], writes[row]
        for x in range(width):
            for channel in range(len(channels)):
                value = source[np.uint64(read + x * len(channels) + channel)]
                target[np.uint64(write + channel * apart + x)] = value


@kernel
def _merge(
    source: Array, target: Array, reads: Array, writes: Array, width: int, channels: Any, apart: int
) -> None:
    for row in range(len(reads)):
        read, write = reads[row], writes[row]
        for x in range(width):
            for channel in range(len(channels)):
                value = source[np.uint64(read + channel * apart + x)]
                target[np.uint64(write + x * len(channels) + channel)] = value
