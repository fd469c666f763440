"""The one way to write: in a workspace beside the destination, and there only when whole."""

from __future__ import annotations

import dataclasses
import itertools
import os
import uuid
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from .._core.checks import integer
from .._core.dtypes import check_real, holds, native
from .._core.nodata import NoData
from .._core.regions import Shape, cell_counts
from ._errors import ImageFileError
from ._formats._registry import Format, folder_obstacle, input_format, open_writer, output_format
from ._model import Dataset, Form, Pixels, Record, Target
from ._notices import not_carried, report
from ._pyramid import Shrunk
from ._sidecars import Sidecars
from ._storage.disk import flush_image
from ._storage.local_workspace import LocalWorkspace
from ._storage.location import (
    Source,
    explained,
    filesystem,
    is_url,
    join,
    locate,
    origin_of,
    without_caches,
)
from ._storage.remote_workspace import RemoteWorkspace
from ._storage.workspace import Rules, Workspace


class Output:
    """Enter it, `begin`, fill the `targets` and the `pyramids`, `finish`, and `publish`.

    The destination is checked against the `inputs` at once. Nothing is written before entering.
    """

    def __init__(
        self, destination: Source, inputs: Sequence[str], *, overwrite: bool, resume: bool = False
    ) -> None:
        for name, value in ("overwrite", overwrite), ("resume", resume):
            if not isinstance(value, bool):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        self.destination = without_caches(locate(destination))
        self._format = kind = output_format(self.destination)
        self._overwrite = overwrite
        rules = Rules(overwrite, resume, folder_obstacle)
        self.workspace: Workspace = (
            RemoteWorkspace(self.destination, rules, kind.load(self.destination).MARKERS)
            if is_url(self.destination)
            else LocalWorkspace(self.destination, rules)
        )
        for source in filter(None, inputs):
            self.workspace.protect(origin_of(source))

    def __enter__(self) -> Self:
        self.workspace.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.workspace.__exit__()

    def begin(
        self, dataset: Dataset, form: Form, run: str = "", *, is_built: bool = False
    ) -> tuple[str, ...]:
        """Start afresh, or carry on with an earlier `run`. Give the notices."""
        if not is_built:
            self.workspace.check_destination()
        self.run = run or self.workspace.new_run()
        #: The writer's own.
        self.folder = join(self.workspace.location, self.run)
        self._nodata = [series.nodata for series in dataset.series]
        dataset, lost = _as_carried(dataset, form, self._format)
        self._writer = open_writer(dataset, self.destination, self.folder, form)
        self._sidecars: Sidecars | None = None
        remarks: list[str] = []
        if is_url(self.destination):
            lost += [f"the {ending} file" for ending in dataset.sidecars]
        else:
            self._sidecars = Sidecars(dataset.sidecars, self.destination, overwrite=self._overwrite)
            self._sidecars.check()
            remarks += self._sidecars.notices(is_bids=self._format.name == "nifti")
        notices = report(dataset, [*self._writer.notices, *not_carried(lost), *remarks])
        self.workspace.open_run(self.folder, afresh=not run)
        return notices

    @property
    def targets(self) -> list[Target]:
        """The full resolution of each series."""
        return [levels[0] for levels in self._writer.targets]

    @property
    def pyramids(self) -> list[list[tuple[Pixels, Target]]]:
        """For each series: its lower levels, in the order of filling, and what each is to hold."""
        return [
            [(_shrunk(above, below, nodata), below) for above, below in itertools.pairwise(levels)]
            for levels, nodata in zip(self._writer.targets, self._nodata, strict=True)
        ]

    def finish(self, history: Sequence[Record], progress: Callable[[float], None]) -> str:
        """Make the image whole and put it on the disk. Give its path within the `folder`."""
        path = self._writer.finish(history, progress)
        flush_image(path)
        return path[len(self.folder) + 1 :].replace(os.sep, "/")

    def publish(self, built: str) -> None:
        built = join(self.folder, built)
        # Once the image has moved, its sidecars have too.
        if self._sidecars and os.path.exists(built):
            self.workspace.check_destination()
            self._sidecars.publish(self.folder)
        self.workspace.publish(built)


def _as_carried(dataset: Dataset, form: Form, kind: Format) -> tuple[Dataset, list[str]]:
    """The dataset without what the output has no place for, and the names of that."""
    images, lost = [], []
    for series in dataset.series:
        if series.affine and "affine" not in kind.carries:
            lost.append("the position and direction in the scanner")
        dtype = form.dtype or series.pixels.dtype
        if series.nodata is not None and not (
            "nodata" in kind.carries and holds(dtype, series.nodata)
        ):
            lost.append(f"that {series.nodata} marks pixels without data")
            series = dataclasses.replace(series, nodata=None)
        images.append(series)
    return dataclasses.replace(dataset, series=tuple(images)), lost


def _shrunk(above: Target, below: Target, nodata: float | None) -> Shrunk:
    holes = NoData.checked(nodata, above.dtype) if holds(above.dtype, nodata) else None
    grid = cell_counts(above.chunks, below.factors)
    return Shrunk(above, below.factors, below.shape, grid, holes)


def check_access(inputs: Sequence[str], folder: str) -> None:
    """Raise unless this process can read the `inputs`, and write in the `folder` of a run."""
    for location in inputs:
        input_format(location)
    system, path = filesystem(join(folder, f"{uuid.uuid4().hex}.probe"))
    with explained(folder, "written"):
        system.invalidate_cache()
        if not system.exists(filesystem(folder)[1]):
            raise ImageFileError(f"{folder}: it is not there.")
        system.pipe_file(path, b"")
        system.rm_file(path)


def checked_form(
    dtype: Any, compression: Any, chunks: Any, shards: Any, pyramid: Any, ngff_version: Any
) -> Form:
    """Check what can be checked without knowing the format."""
    if dtype is not None:
        try:
            dtype = native(np.dtype(dtype))
        except (TypeError, ValueError):
            raise TypeError(f"dtype must be a type such as 'uint16', not {dtype!r}") from None
        check_real(dtype, "dtype: the output")
    for name, value, kind, example in (
        ("compression", compression, str, "a string such as 'zstd'"),
        ("pyramid", pyramid, bool, "True, False or None"),
        ("ngff_version", ngff_version, str, "'0.4' or '0.5'"),
    ):
        if value is not None and not isinstance(value, kind):
            raise TypeError(f"{name} must be {example}, not {value!r}")
    return Form(
        dtype=dtype,
        compression=compression,
        chunks=_lengths(chunks, "chunks"),
        shards=_lengths(shards, "shards"),
        pyramid=pyramid,
        ngff_version=ngff_version,
    )


def _lengths(value: Any, name: str) -> Shape | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple) or not value:
        raise TypeError(f"{name} must be lengths such as (512, 512), not {value!r}")
    return tuple(integer(length, name, 1) for length in value)
