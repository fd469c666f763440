"""Run an operation's kernel over pixels that are in memory. All axes here are arranged."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.dtypes import FLOAT64, convert_into, native, working_dtype
from .._core.regions import Region, Shape, relative_to, shape_of
from .._simd.tile import Packing, Scratch, Tile, layout_of
from . import tiles
from .borders import Border, Patch, copy_into
from .in_place import TileInPlace, has_plain_rows, slabs_in_place
from .operation import Operation, Statistic, Tally
from .streams import Excerpt, filter_streams
from .validity import Validity

#: Passes are run tile by tile, without an image-sized array between them, up to this halo.
_DEEPEST_FUSED_HALO = {1: 1024, 2: 16}
_DEEPEST_FUSED_HALO_OF_VOLUMES = 4
#: A result in float64, and its rounded copy.
BYTES_TO_CONVERT = 16


class Measurements(dict[tuple[int, ...], Tally]):
    """The tally of each image, by its index on the independent axes."""

    def __add__(self, other: Measurements) -> Measurements:
        total = Measurements(self)
        total.include(other)
        return total

    def include(self, other: Mapping[tuple[int, ...], Tally]) -> None:
        for index, tally in other.items():
            self[index] = self[index] + tally if index in self else tally


@dataclass(frozen=True)
class Passes:
    operation: Operation
    border: Border
    cval: Any
    #: Arrays over the independent axes.
    estimates: Mapping[str, np.ndarray]
    #: The images that they are for.
    held: Region
    #: The second images by name, each for the same region as the pixels that are filtered.
    beside: Mapping[str, Patch]
    validity: Validity | None
    workers: int

    def filter(self, source: Patch, region: Region, out: np.ndarray) -> None:
        """Write the result for `region` into `out`."""
        reach, remaining = self.operation.reach, self.operation.iterations
        between = FLOAT64 if self.operation.float_passes else native(out.dtype)
        current = source
        while remaining:
            passes = min(remaining, fused_passes(reach))
            remaining -= passes
            needed = self._grow(region, remaining) if remaining else region
            target = Patch(np.empty(shape_of(needed), between) if remaining else out, needed)
            self._filter_tiles(current, target, passes, between)
            current = target
        if self.operation.default_dtype is None:
            self._restore_wide_integers(source, region, out)

    def measure(self, statistic: Statistic, source: Patch, region: Region) -> Measurements:
        filtered = len(statistic.reach)
        if statistic.interior:
            margins = self._padded(statistic.reach)
            region = tuple(
                slice(max(part.start, margin), min(part.stop, length - margin))
                for part, margin, length in zip(region, margins, self.border.shape, strict=True)
            )
        parts: list[dict[tuple[int, ...], Tally]] = []

        def work(place: Region, scratch: Scratch) -> None:
            dtype = working_dtype(source.pixels.dtype)
            tile = self._load(source, place, statistic.reach, dtype, scratch)
            if valid := self._valid(place, statistic.reach):
                from .._kernels._holes import with_nan

                tile.holes = self._holes(valid, tile, place)
                tile = with_nan(tile)
            indices = itertools.product(*(range(p.start, p.stop) for p in place[1:-filtered]))
            parts.append(dict(zip(indices, statistic.measure(tile), strict=True)))

        if min(shape_of(region)) > 0:
            in_place = statistic.reads_slabs and self._is_in_place(source, region, statistic.reach)
            tiles.for_each(
                self._cut(region, statistic.reach, 0 if in_place else 8), work, self.workers
            )
        total = Measurements()
        for part in parts:
            total.include(part)
        return total

    def _padded(self, reach: Shape) -> Shape:
        return (0,) * (len(self.border.shape) - len(reach)) + reach

    def _grow(self, region: Region, passes: int) -> Region:
        return self.border.grow(
            region, self._padded(tuple(r * passes for r in self.operation.reach))
        )

    def _cut(
        self, region: Region, halo: Shape, scratch_bytes: int, least: Shape | None = None
    ) -> list[Region]:
        pixels = tiles.tile_pixels(_size(region), self.workers, scratch_bytes)
        return tiles.cut(region, halo, pixels, least)

    def _filter_tiles(self, source: Patch, target: Patch, passes: int, between: np.dtype) -> None:
        operation = self.operation
        if operation.stream is not None:
            images = self._excerpt(source, target.region)
            tile = tiles.least_lengths(operation.reach, operation.least_tile)
            filter_streams(operation.stream, operation.kernel, tile, images, target, self.workers)
            return

        def filter_tile(place: Region, scratch: Scratch, valid: Patch | None) -> None:
            current = source
            for remaining in reversed(range(passes)):
                given = current.pixels.dtype
                region = self._grow(place, remaining) if remaining else place
                dtype = operation.tile_dtype(given)
                tile = self._load(
                    current, region, operation.reach, dtype, scratch, current is source
                )
                if valid is not None:
                    tile.holes = self._holes(valid, tile, region)
                if remaining:
                    current = Patch(scratch.carry(shape_of(region), between), region)
                else:
                    current = Patch(target.pixels[relative_to(place, target.region)], place)
                self._run_kernel(tile, given, current.pixels)
                self._keep_off_nodata(tile, current.pixels)

        def work(place: Region, scratch: Scratch) -> None:
            if self.validity is None or not (valid := self._valid(place, halo)):
                filter_tile(place, scratch, None)
                return
            # Smaller tiles leave room in the cache for the masked kernel.
            pixels = tiles.tile_pixels(_size(place), 1, max(needed, operation.masked_scratch_bytes))
            for band in tiles.cut(place, halo, pixels, operation.least_tile):
                held = self.border.grow(band, self._padded(halo))
                for part, has_holes in self.validity.parts(band, held, valid, halo[-1]):
                    filter_tile(part, scratch, valid if has_holes else None)

        halo = tuple(reach * passes for reach in operation.reach)
        needed = (
            0
            if passes == 1 and self._needs_no_scratch(source, target)
            else self._bytes_for(source, target)
        )
        cuts = self._cut(target.region, halo, needed, operation.least_tile)
        tiles.for_each(cuts, work, self.workers)

    def _excerpt(self, source: Patch, region: Region) -> Excerpt:
        images = relative_to(region[1 : 1 + len(self.held)], self.held)
        return Excerpt(
            pixels=source.pixels,
            mask=self.validity.mask if self.validity else None,
            beside={name: patch.pixels for name, patch in self.beside.items()},
            held=source.region,
            border=self.border,
            cval=self.cval,
            nodata=self.validity.nodata if self.validity else None,
            estimates={name: values[images] for name, values in self.estimates.items()},
        )

    def _valid(self, place: Region, halo: Shape) -> Patch | None:
        """None if there is no hole within the halo, which spares a tile all other work for them."""
        if self.validity is None:
            return None
        return self.validity.of(self.border.grow(place, self._padded(halo)))

    def _holes(self, valid: Patch, tile: Tile, region: Region) -> np.ndarray | None:
        assert self.validity is not None
        layout, beyond = tile.layout, self.validity.is_valid_beyond
        flat = self._gather(valid, region, layout, np.dtype(bool), beyond, tile.scratch)
        holes = flat[: tile.channels * layout.size]
        np.logical_not(holes, out=holes)
        holes.reshape(-1, layout.stored[-1])[:, layout.padded[-1] :] = False
        return flat.view(np.uint8) if holes.any() else None

    def _keep_off_nodata(self, tile: Tile, out: np.ndarray) -> None:
        nodata = self.validity and self.validity.nodata
        if not nodata or not nodata.marks_results or self.operation.gives_indices:
            return

        def own(flat: np.ndarray) -> np.ndarray:
            return tile.layout.inner(flat, tile.channels).reshape(out.shape)

        taken = nodata.taken_in(out, None if tile.holes is None else own(tile.holes.view(bool)))
        if taken is not None:
            # A result of another kind, such as a variance, has no pixel to move towards.
            pixels = own(tile.pixels) if self.operation.default_dtype is None else None
            nodata.move_off(out, taken, pixels)

    def _is_in_place(self, source: Patch, region: Region, reach: Shape) -> bool:
        """Whether the region is of one plane, and no tile of it need be copied."""
        return (
            len(reach) == 2
            and _size(region[:-2]) == 1
            and self.validity is None
            and self.border.mode not in ("constant", "wrap")
            and has_plain_rows(source.pixels, working_dtype(source.pixels.dtype))
        )

    def _needs_no_scratch(self, source: Patch, target: Patch) -> bool:
        operation = self.operation
        made = operation.kernel_dtype(source.pixels.dtype, target.pixels.dtype)
        return (
            operation.reads_slabs
            and has_plain_rows(target.pixels, made)
            and self._is_in_place(source, target.region, operation.reach)
        )

    def _bytes_for(self, source: Patch, target: Patch) -> int:
        """The scratch space for a pixel: its copy, the kernel's, and a result to be converted."""
        operation, given, wanted = self.operation, source.pixels.dtype, target.pixels.dtype
        converting = BYTES_TO_CONVERT * (operation.kernel_dtype(given, wanted) != wanted)
        return operation.tile_dtype(given).itemsize + operation.scratch_bytes + converting

    def _restore_wide_integers(self, source: Patch, region: Region, out: np.ndarray) -> None:
        """Give pixels that were left alone the bits that float64 lacks."""
        dtype = native(out.dtype)
        if dtype.kind in "iu" and dtype.itemsize == 8 and dtype == native(source.pixels.dtype):
            for place in self._cut(region, self.operation.reach, 1):
                originals, results = (
                    np.empty(shape_of(place), dtype),
                    out[relative_to(place, region)],
                )
                self.border.fill(originals, place, source, self.cval)
                if max(-int(originals.min()), int(originals.max())) > 2**53:
                    same = results.astype(np.float64) == originals.astype(np.float64)
                    np.copyto(results, originals, where=same)

    def _run_kernel(self, tile: Tile, given: np.dtype, out: np.ndarray) -> None:
        made, kernel = self.operation.kernel_dtype(given, out.dtype), self.operation.kernel
        if tile.holes is not None:
            from .._kernels._holes import through_nan

            kernel = self.operation.masked_kernel or functools.partial(through_nan, kernel)
        if out.dtype.kind == "b" and made == np.uint8:
            out = out.view(np.uint8)
        rows = _as_rows(out) if out.dtype == made else None
        if rows is not None:
            kernel(tile, rows)
            return
        result = tile.scratch.take(out.size, made)[: out.size].reshape(out.shape)
        kernel(tile, result.reshape(-1, out.shape[-1]))
        (copy_into if np.can_cast(made, out.dtype) else convert_into)(out, result)

    def _load(
        self,
        source: Patch,
        region: Region,
        reach: Shape,
        dtype: np.dtype,
        scratch: Scratch,
        source_stays: bool = True,
    ) -> Tile:
        """`source_stays` says that the kernel will not write its result over the source."""
        scratch.release()
        shape, first = shape_of(region), len(region) - len(reach)
        layout = layout_of(math.prod(shape[1:first]), shape[first:], reach)
        gather = functools.partial(self._gather, source, region, layout, dtype, self.cval, scratch)
        tile: Tile
        if (
            source_stays
            and len(reach) == 2
            and shape[0] == 1
            and has_plain_rows(source.pixels, dtype)
        ):
            padded = _grown(region, self._padded(reach))
            tile = TileInPlace(layout, np.empty(0, dtype), scratch)
            tile.defer(
                gather, functools.partial(slabs_in_place, source, padded, self.border, layout)
            )
        else:
            tile = Tile(layout, gather(), scratch, shape[0])
        tile.beside = {
            name: self._gather(
                patch,
                region
                if self.operation.beside[name].for_each_channel
                else (slice(0, 1), *region[1:]),
                layout,
                working_dtype(patch.pixels.dtype),
                self.operation.beside[name].cval,
                scratch,
            )
            for name, patch in self.beside.items()
        }
        tile.estimates = {
            name: np.array(values[relative_to(region[1:first], self.held)]).reshape(
                -1, *values.shape[first - 1 :]
            )
            for name, values in self.estimates.items()
        }
        tile.origin = tuple(part.start for part in region[first:])
        tile.image_shape = self.border.shape[first:]
        tile.outside = tuple(
            (max(r - part.start, 0), max(part.stop + r - length, 0))
            for part, r, length in zip(region[first:], reach, tile.image_shape, strict=True)
        )
        return tile

    def _gather(
        self,
        patch: Patch,
        region: Region,
        layout: Packing,
        dtype: np.dtype,
        cval: Any,
        scratch: Scratch,
    ) -> np.ndarray:
        """Copy a region with its halo into a flat array."""
        images = shape_of(region[: -len(layout.reach)])
        size = images[0] * layout.size
        flat = scratch.take(size, dtype)
        stack = flat[:size].reshape(*images, *layout.stored)[..., : layout.padded[-1]]
        self.border.fill(stack, _grown(region, self._padded(layout.reach)), patch, cval)
        return flat


def fused_passes(reach: Shape) -> int:
    deepest = _DEEPEST_FUSED_HALO.get(len(reach), _DEEPEST_FUSED_HALO_OF_VOLUMES)
    return max(deepest // max(*reach, 1), 1)


def _size(region: Region) -> int:
    return math.prod(shape_of(region))


def _grown(region: Region, depth: Shape) -> Region:
    return tuple(slice(p.start - d, p.stop + d) for p, d in zip(region, depth, strict=True))


def _as_rows(array: np.ndarray) -> np.ndarray | None:
    """Show `array` as rows that a kernel can write to, if its memory allows."""
    if array.strides[-1] != array.itemsize or not array.flags.aligned:
        return None
    evenly_spaced = array.flags.c_contiguous or sum(length > 1 for length in array.shape[:-1]) <= 1
    return array.reshape(-1, array.shape[-1]) if evenly_spaced else None
