"""Denoise one plane: the rounds in turn, from the coarsest level of its pyramid to the finest."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.regions import Region, shape_of
from .._noise.bases import LEVELS, white_spectrum
from . import pyramid, shrinking, strengths
from .planes import Arena, Plane, corner
from .shrinking import MESSAGE, SCALE, SQUARE, SQUARES_AFTER, SQUARES_BEFORE
from .strengths import FOOTPRINT
from .weights import fitted

Array = np.ndarray
_NO_MESSAGES = np.empty((0, MESSAGE, 0), np.float32)


class Round(NamedTuple):
    level: int
    #: Where its squares start, in y and x. Rounds of one level differ, so that no grid shows.
    offset: tuple[int, int]


ROUNDS = (Round(2, (0, 0)), Round(1, (0, 0)), Round(0, (0, 0)), Round(0, (-1, 1)))


def reach() -> int:
    """Give the furthest that a result depends on, wherever its pixel lies in the grid."""
    furthest = 0
    for axis, pixel in np.ndindex(2, SQUARE << LEVELS):
        span, level = slice(pixel, pixel + 1), 0
        for round_ in reversed(ROUNDS):
            span, level = pyramid.doubled_from(span) if round_.level > level else span, round_.level
            offset = round_.offset[axis]
            first, last = (
                (span.start - FOOTPRINT - offset) // SQUARE,
                (span.stop - 1 - offset) // SQUARE + 1,
            )
            span = slice(SQUARE * first + offset, SQUARE * last + offset + FOOTPRINT)
        for _ in range(level):
            span = pyramid.halved_from(span)
        furthest = max(furthest, pixel - span.start, span.stop - 1 - pixel)
    return int(furthest)


class _Step(NamedTuple):
    """A round, laid out for one region. Its pixels are those of its own level."""

    round_: Round
    squares: Region
    reads: Region
    writes: Region


def _lay_out(region: Region) -> tuple[list[_Step], list[Region]]:
    """Give the steps in order, and the region of each level of the pyramid."""
    steps: list[_Step] = []
    for round_ in reversed(ROUNDS):
        if steps and round_.level > steps[0].round_.level:
            region = tuple(map(pyramid.doubled_from, pyramid.in_pairs(region)))
        squares, reads, writes = [], [], []
        for part, offset in zip(region, round_.offset, strict=True):
            first, last = (part.start - offset) // SQUARE, (part.stop - 1 - offset) // SQUARE
            squares.append(slice(first - SQUARES_BEFORE, last + SQUARES_AFTER + 1))
            start = SQUARE * squares[-1].start + offset
            reads.append(slice(start, SQUARE * (last + SQUARES_AFTER) + offset + FOOTPRINT))
            writes.append(slice(SQUARE * first + offset, SQUARE * (last + 1) + offset))
        region = tuple(reads)
        steps.insert(0, _Step(round_, tuple(squares), region, tuple(writes)))
    levels = [region]
    for _ in range(LEVELS - 1):
        levels.insert(0, tuple(map(pyramid.halved_from, levels[0])))
    return steps, levels


class PlaneFilter:
    """Denoises the same region of one plane after another."""

    def __init__(self, region: Region, dtype: np.dtype, arena: Arena) -> None:
        self._region, self._dtype, self._arena = region, dtype, arena
        self._steps, self._levels = _lay_out(region)
        self._places = list(map(_place, self._steps, [self._steps[0], *self._steps]))
        #: What a plane must cover. Pixels beyond `reach` may have any value.
        self.reads = self._levels[0]
        self._row = arena.array("row", (shape_of(self.reads)[1],), dtype)
        weights = fitted("shrinkage")  # The first round's layers are the widest.
        own, single = shrinking.buffer_sizes(len(weights["0 biases 0"]), len(weights["0 biases 1"]))
        self._buffers = [
            tuple(arena.array((name, n), (size,), kind) for n, size in enumerate(sizes))
            for name, sizes, kind in (("own", own, dtype), ("single", single, np.float32))
        ]
        # Idle lanes compute with what they find, and some processors are slow on denormal numbers.
        for buffer in (*self._buffers[0], *self._buffers[1]):
            buffer[:] = 0

    @functools.cached_property
    def centres(self) -> list[list[Array]]:
        """For each round, the rows and the columns of the image at which its squares lie."""
        return [
            [
                (np.arange(part.start, part.stop) * SQUARE + offset + FOOTPRINT / 2)
                * 2**step.round_.level
                - 0.5
                for part, offset in zip(step.squares, step.round_.offset, strict=True)
            ]
            for step in self._steps
        ]

    def pyramid_of(self, plane: Plane) -> list[Plane]:
        """It holds until the next is asked for."""
        planes = [plane]
        for level, region in enumerate(self._levels[1:]):
            planes.append(self._arena.plane(("level", level), region, self._dtype))
            pyramid.halve(planes[-2], planes[-1], self._row)
        return planes

    def variances(self, levels: Sequence[Plane], channel: int, *curve: Array) -> list[Array]:
        """Give the variance of a channel's noise in each square, for each round."""
        found, segments = [], strengths.segments_of(*curve)
        for number, step in enumerate(self._steps):
            plane, shape = levels[step.round_.level], shape_of(step.squares)
            found.append(self._arena.array(("variance", channel, number), shape, np.float64))
            pixels = plane.values.ravel()[plane.index_of(*corner(step.reads)) :]
            strengths.square_variances(
                pixels, plane.values.shape[1], segments, self._row, found[-1]
            )
        return found

    def find_noise(
        self,
        levels: Sequence[Plane],
        variances: Sequence[Array],
        gain: float,
        spectrum: Array,
        removed: Array,
        *,
        leads: bool,
    ) -> None:
        """Write the plane's noise. One that `leads` tells the next ones where structure lies."""
        current, earlier, before = levels[-1], _NO_MESSAGES, self._steps[0]
        tuned = _tuned_to(spectrum.tobytes())
        for number, (step, variance) in enumerate(zip(self._steps, variances, strict=True)):
            level, take = step.round_.level, self._arena
            if level < before.round_.level:
                finer = take.plane(("finer", level), pyramid.in_pairs(step.reads), self._dtype)
                pyramid.take_coarse_noise(
                    levels[level], levels[level + 1], current, finer, self._row
                )
                current = finer
            rows, columns = variance.shape
            deviations = take.array(("sigma", number), variance.shape, np.float32)
            grains = take.array(("grain", number), variance.shape, np.float32)
            strengths.deviations_and_grains(variance, float(gain), deviations, grains)
            shape = (rows, MESSAGE, columns + 32)
            lead = take.array(("lead", number), shape, np.float32)
            messages = lead if leads else take.array(("messages", number), shape, np.float32)
            result = take.plane(("result", number), step.writes, self._dtype)
            scales, network = tuned[number]
            shrinking.shrink(
                current.values,
                current.index_of(*corner(step.reads)),
                result.values,
                (deviations, grains, scales, _taper(number)),
                network,
                earlier,
                self._places[number],
                _NO_MESSAGES if leads else lead,
                messages,
                *self._buffers,
            )
            current, earlier, before = result, messages, step
        with np.errstate(invalid="ignore"):
            np.subtract(levels[0].within(self._region), current.within(self._region), out=removed)


@functools.lru_cache(maxsize=32)
def _tuned_to(key: bytes) -> list[tuple[Array, tuple[Array, ...]]]:
    """Give each round's scale for each frequency, and its network, for a spectrum's bytes."""
    spectrum = np.frombuffer(key).reshape(white_spectrum().shape)
    scales = SCALE * np.sqrt(np.fmax(spectrum, 1e-12) * white_spectrum())
    told = describe_spectrum(spectrum)
    return [
        (scales[level].astype(np.float32).ravel(), _network(number, told[level]))
        for number, (level, _) in enumerate(ROUNDS)
    ]


def describe_spectrum(spectrum: Array) -> Array:
    """Give what the network is told of the noise's spectrum: equation 6 of docs/method.md."""
    flat = np.fmax(spectrum.reshape(LEVELS, -1), 1e-12)
    means = flat.mean(axis=1)
    told = 0.3 * np.arcsinh(4 * np.log(flat / means[:, None] + 0.003))
    told[:, 0] = 0.5 * np.arcsinh(2 * np.log(means / means[0]).clip(-3, 4))
    return told


def _place(step: _Step, before: _Step) -> tuple[int, int, int]:
    """The square whose centre is nearest, at the level above, is two less than this one, halved."""
    shift = before.round_.level - step.round_.level
    pairs = zip(corner(step.squares), corner(before.squares), strict=True)
    down, across = (own - 2 * shift - (other << shift) for own, other in pairs)
    return shift, down, across


@functools.cache
def _taper(number: int) -> Array:
    along = fitted("shrinkage")[f"{number} taper"]
    return np.outer(along, along).ravel() / 2


@functools.cache
def _packed(number: int, layer: int) -> Array:
    """Weights lie as the kernel reads them: four units side by side for each input."""
    weights = fitted("shrinkage")[f"{number} weights {layer}"]
    return weights.reshape(-1, 4, weights.shape[1]).transpose(0, 2, 1).ravel()


def _network(number: int, told: Array) -> tuple[Array, ...]:
    weights, parts = fitted("shrinkage"), []
    for layer in range(3):
        biases = weights[f"{number} biases {layer}"]
        if layer < 2:
            biases = biases + (weights[f"{number} spectrum {layer}"] * told).sum(axis=1)
        parts += [_packed(number, layer), biases.astype(np.float32)]
    return (*parts, weights[f"{number} slopes"])
