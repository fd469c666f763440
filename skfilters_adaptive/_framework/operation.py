"""What a filter tells the framework about itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.dtypes import FLOAT64, native, working_dtype
from .._core.regions import Region, Shape
from .._simd.tile import Tile
from .second_images import SecondImage
from .streams import Stream


@dataclass(frozen=True)
class Tally:
    """What was counted in a part of one image.

    Tallies add up exactly, so their total does not depend on how the image was cut.
    """

    #: Integers, fractions or arrays of integers. Floats only for a survey, which adds nothing.
    sums: tuple[Any, ...] = ()
    low: float = math.inf
    high: float = -math.inf
    #: Only in the total for a whole image: what the statistics before this one found.
    earlier: Mapping[str, Any] = field(default_factory=dict)

    def __add__(self, other: Tally) -> Tally:
        both = self.sums and other.sums
        sums = [a + b for a, b in zip(self.sums, other.sums, strict=True)] if both else None
        return Tally(
            tuple(sums or self.sums or other.sums),
            min(self.low, other.low),
            max(self.high, other.high),
        )


@dataclass(frozen=True)
class Statistic:
    """Values that a filter needs of each whole image, such as its noise level."""

    #: The names under which kernels, and later statistics, find them in `Tile.estimates`.
    names: tuple[str, ...]
    #: Gives a tally for each image of a tile.
    measure: Callable[[Tile], Sequence[Tally]]
    #: Gives a value for each name. The tally is empty for an image that has no pixel to measure.
    conclude: Callable[[Tally], Sequence[float]]
    reach: Shape
    #: Measure only the pixels whose neighbours all lie in the image.
    interior: bool = False
    #: As for an `Operation`.
    reads_slabs: bool = False


@dataclass(frozen=True)
class Runs:
    """Neighbours along one independent axis. They lie on the image's own grid, not a chunk's."""

    #: Counted among the independent axes.
    axis: int
    #: The images in a run, and along the whole axis.
    length: int
    images: int

    def within(self, part: slice) -> Iterator[tuple[slice, slice]]:
        """Give each run's share of these images, and all that it looks at.

        The last run looks back, so that it has as many images as the others.
        """
        for start in range(part.start // self.length * self.length, part.stop, self.length):
            first = max(min(start, self.images - self.length), 0)
            served = slice(max(start, part.start), min(start + self.length, part.stop))
            yield served, slice(first, min(first + self.length, self.images))


def _say_nothing(vectors: np.ndarray) -> None:
    pass


@dataclass(frozen=True)
class Survey:
    """A vector that a filter needs of each image, estimated from a few small regions of it.

    It costs the same for an image of any size, where a statistic reads every pixel.
    """

    #: The name under which kernels, and later statistics, find it.
    name: str
    length: int
    #: On the filtered axes, and inside the image. They may overlap.
    regions: tuple[Region, ...]
    #: Gives the vector from one image's pixels in each region, as (joint channels or 1, *shape).
    #: They must not be written to. They have the image's dtype, or are floats with NaN for holes.
    conclude: Callable[[list[np.ndarray]], Any]
    #: If neighbouring images are surveyed together, `conclude` gets the pixels as (joint channels
    #: or 1, image, *shape), and gives a vector for each image.
    runs: Runs | None = None
    #: Gets the vectors of a call on an array, and may warn. A file job has `Findings` instead.
    alert: Callable[[np.ndarray], None] = _say_nothing
    #: As for an `Operation`. The revision also rises if the vector's fields change.
    revision: int = 1
    weights: Mapping[str, str] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)


@dataclass(frozen=True)
class Findings:
    """What a file job says of the estimates for one of its images."""

    #: For the history record, in place of the estimates: arrays over the independent axes, or
    #: anything that JSON holds.
    record: Mapping[str, Any]
    notices: tuple[str, ...] = ()
    #: Why the result should be looked at.
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Glance:
    """What a file job or a preview looks for in a few regions, only to give advice."""

    #: Of a region, on the filtered axes.
    shape: Shape
    #: Gives notices. It gets the regions as a survey does, but they may be of different images.
    advise: Callable[[list[np.ndarray]], list[str]]


@dataclass(frozen=True, kw_only=True)
class Operation:
    """One filter with its settings. It is sent to workers, so it must pickle."""

    #: Called as ``kernel(tile, out)``.
    kernel: Callable[..., Any]
    #: How far one pass looks along each filtered axis.
    reach: Shape
    iterations: int = 1
    #: Raised by a release that changes these results, so that no run mixes old pixels with new.
    revision: int = 1
    #: The digests of the fitted weights that the kernel uses, by name.
    weights: Mapping[str, str] = field(default_factory=dict)
    #: The kernel needs all channels at once.
    joint_channels: bool = False
    #: What the kernel reads beside the image, by name.
    beside: Mapping[str, SecondImage] = field(default_factory=dict)
    #: Takes the place of `kernel` for a tile with holes, and gives those back as they are. Out
    #: of their reach, it must give the same bits. By default `kernel` gets floats with NaN there.
    masked_kernel: Callable[..., None] | None = None
    #: Tiles with holes are cut as if they took at least so much scratch space for each pixel.
    masked_scratch_bytes: int = 8
    #: The kernel gives indices, among which the no-data value means nothing.
    gives_indices: bool = False
    #: Measured in this order, before the first pass.
    statistics: tuple[Statistic | Survey, ...] = ()
    #: Estimates that the user gave: numbers, or arrays over the unfiltered axes. One that has the
    #: name of a survey stands in for it, and has its vector as a further, last axis.
    known: Mapping[str, Any] = field(default_factory=dict)
    #: Tells of all the estimates, which it gets as arrays over the independent axes.
    describe: Callable[[Mapping[str, np.ndarray]], Findings] = Findings
    glance: Glance | None = None
    #: The result's dtype when the user names none, if that is not the image's.
    default_dtype: np.dtype | None = None
    #: Compute every pass in float64, and round once at the end.
    float_passes: bool = False
    #: Results may lie outside the range of the pixels, so the kernel must not round them itself.
    may_leave_range: bool = False
    #: The kernel takes the image's own dtype, and gives `default_dtype`.
    own_dtypes: bool = False
    #: About how many bytes of scratch space the kernel takes for each pixel of a tile.
    scratch_bytes: int = 0
    #: Bounds all that it takes, if that does not go by the padded pixels. It is called with a
    #: tile's joint channels, its images and its shape.
    working_bytes: Callable[[int, int, Shape], int] | None = None
    #: The kernel reads only `tile.slabs()`, so a tile that is read in place may be large.
    reads_slabs: bool = False
    #: The least length of a tile on each filtered axis, if that is not six times its halo.
    least_tile: Shape | None = None
    #: For a kernel of one pass that takes no padded tile, but reads as it goes. Its tiles are
    #: no longer than `least_tile`, and `working_bytes` counts all that it holds.
    stream: Stream | None = None
    #: Arguments whose value was worked out or changed, for the record of a run.
    resolved: Mapping[str, Any] = field(default_factory=dict)

    def estimate_shape(self, name: str) -> Shape:
        """The shape of an estimate for one image."""
        surveys = [s for s in self.statistics if isinstance(s, Survey) and s.name == name]
        return (surveys[0].length,) if surveys else ()

    def tile_dtype(self, given: np.dtype) -> np.dtype:
        """The dtype in which the kernel gets pixels of dtype `given`."""
        if self.own_dtypes:
            return native(given)
        return FLOAT64 if self.float_passes else working_dtype(given)

    def kernel_dtype(self, given: np.dtype, wanted: np.dtype) -> np.dtype:
        """The dtype that the kernel writes. As it cannot clip, it rounds only to the input's."""
        if self.own_dtypes and self.default_dtype is not None:
            return self.default_dtype
        in_range = self.default_dtype is None and not self.may_leave_range
        # float16 is held as float32, and rounding through that would round twice.
        same = native(wanted) == native(given) != np.float16
        return self.tile_dtype(given) if in_range and same else FLOAT64
