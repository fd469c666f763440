"""What the readers that lean on a format's own library share."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.regions import Region, Shape, shape_of
from .._errors import ImageFileError, damaged
from .._metadata.axes import spare_letters
from .._metadata.units import number
from .._model import Pixels, Series

#: What every microscope's file holds beside its pixels, and no output of ours.
SETTINGS = "the microscope's settings"
#: Frames that are further than this share of a step from their even place have no step.
_JITTER = 0.25


class Axis(NamedTuple):
    #: Empty for an axis of unknown meaning.
    letter: str
    length: int
    #: Anything but a number other than 0 stands for a size that the file does not state.
    step: Any = None
    unit: str | None = None
    origin: float | None = None


class Channel(NamedTuple):
    name: str | None = None
    #: "RRGGBB"
    color: str | None = None


@dataclass(frozen=True, kw_only=True)
class Frames:
    """Pixels that are read one frame at a time. The first `counted` axes tell which."""

    shape: Shape
    dtype: np.dtype
    grid: Shape
    counted: int
    #: Takes a frame's index and a region of it. It must pickle.
    read: Callable[[Shape, Region], np.ndarray]

    def __getitem__(self, region: Region, /) -> np.ndarray:
        result = np.empty(shape_of(region), self.dtype)
        ranges = [enumerate(range(part.start, part.stop)) for part in region[: self.counted]]
        for pairs in itertools.product(*ranges) if result.size else ():
            place, index = (tuple(pair[side] for pair in pairs) for side in (0, 1))
            result[place] = self.read(index, region[self.counted :])
        return result


@dataclass(frozen=True)
class Picked:
    """Some axes of `pixels`, in any order. The others have length 1."""

    pixels: Pixels
    kept: tuple[int, ...]

    @property
    def shape(self) -> Shape:
        return tuple(self.pixels.shape[axis] for axis in self.kept)

    @property
    def dtype(self) -> np.dtype:
        return self.pixels.dtype

    @property
    def grid(self) -> Shape:
        return tuple(self.pixels.grid[axis] for axis in self.kept)

    def __getitem__(self, region: Region, /) -> np.ndarray:
        parts = dict(zip(self.kept, region, strict=True))
        full = tuple(parts.get(axis, slice(0, 1)) for axis in range(len(self.pixels.shape)))
        dropped = (axis for axis in range(len(full)) if axis not in parts)
        return self.pixels[full].transpose(*self.kept, *dropped).reshape(shape_of(region))


def series_of(
    pixels: Pixels,
    axes: Sequence[Axis],
    channels: Sequence[Channel] = (),
    *,
    squeeze: bool = True,
    pyramid: Sequence[Shape] = (),
    **fields: Any,
) -> Series:
    """An image whose file has told its `axes`. With `squeeze`, those of length 1 are dropped."""
    lengths = {axis.letter: axis.length for axis in axes}
    # A confocal microscope can scan a line at each depth.
    plane = "zx" if lengths.get("y", 1) == 1 < lengths.get("z", 1) and "x" in lengths else "yx"
    kept = tuple(
        at
        for at, axis in enumerate(axes)
        if not squeeze or axis.length > 1 or axis.letter in [*plane]
    )
    axes = [axes[at] for at in kept]
    spare = spare_letters()
    steps = [abs(number(axis.step) or 0) for axis in axes]
    if len(channels) != lengths.get("c", 1) or not any(map(any, channels)):
        channels = ()
    return Series(
        pixels=pixels if len(kept) == len(pixels.shape) else Picked(pixels, kept),
        axes="".join(axis.letter or next(spare) for axis in axes),
        plane=plane,
        scale=tuple(step or 1.0 for step in steps),
        units=tuple(axis.unit if step else None for axis, step in zip(axes, steps, strict=True)),
        origin=tuple(map(_origin, axes)),
        channel_names=tuple(channel.name or None for channel in channels),
        channel_colors=tuple(channel.color for channel in channels),
        photometric="rgb" if lengths.get("s") in (3, 4) else "minisblack",
        pyramid=tuple(tuple(shape[at] for at in kept) for shape in pyramid),
        **fields,
    )


def _origin(axis: Axis) -> float:
    """Steps are positive, so an axis that runs backwards is counted in the other direction."""
    step, origin = number(axis.step) or 0, number(axis.origin) or 0
    return (origin if step > 0 else -origin if step else 0) or 0.0


def even_step(places: Sequence[float]) -> float | None:
    """The mean distance between times or positions, unless they are uneven."""
    if len(places) < 2:
        return None
    even, step = np.linspace(places[0], places[-1], len(places), retstep=True)
    return float(step) if np.abs(even - places).max() <= _JITTER * abs(step) else None


def micrometres(metres: Any) -> float | None:
    """Rounded, so that 3.2e-07 gives 0.32."""
    value = number(metres)
    return value and float(f"{value * 1e6:.15g}")


@contextmanager
def decoding(location: str, part: str = "it") -> Iterator[None]:
    """Turn whatever a library raises into an error that names the file and the `part`."""
    try:
        yield
    except (ImageFileError, ImportError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise damaged(location, f"{part} cannot be read ({cause})") from error


def unsupported(location: str, what: str, remedy: str = "Export it as OME-TIFF.") -> ImageFileError:
    return ImageFileError(f"{location}: {what}, which cannot be read. {remedy}")


def left_out(names: Sequence[str], cause: str) -> tuple[str, ...]:
    """The notice about parts of a file that are not filtered, if there are any."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return (f"Left out, {cause}: {', '.join(names[:5])}{more}.",) if names else ()
