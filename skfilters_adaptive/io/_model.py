"""What every reader gives and every writer takes, whatever the format."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from .._core.regions import Region, Shape

#: What one run did (filter, resolved parameters, our version), as JSON holds it.
Record = Mapping[str, Any]
SIDECAR_ENDINGS = (".json", ".bval", ".bvec")


class Pixels(Protocol):
    """An array in storage.

    It pickles to little more than its path, opens on first use in each process, and may be read
    from several threads at once.
    """

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype:
        """Always in the machine's byte order."""

    @property
    def grid(self) -> Shape:
        """The least part that is decoded or encoded at once: a tile, strip, chunk or shard."""

    def __getitem__(self, region: Region, /) -> np.ndarray:
        """Read `region` and little else. Damage raises `ImageFileError`, naming the place."""


class Well(NamedTuple):
    """A place on a plate, counted from 0."""

    row: int
    column: int
    name: str


@dataclass(frozen=True, kw_only=True)
class Series:
    """One image of a file, at one resolution."""

    pixels: Pixels
    #: A distinct lower-case letter an axis: t, c, z, y, x, and s for the samples of a pixel (RGB,
    #: alpha). Any other letter is an axis of unknown meaning.
    axes: str
    #: The file does not name its axes, so they were guessed from the shape.
    axes_assumed: bool = False
    #: The axes that are filtered unless others are named. A vertical scan has z and x.
    plane: str = "yx"
    #: For each axis: the step, its unit as OME-Zarr spells it, and the first pixel's position.
    scale: tuple[float, ...]
    units: tuple[str | None, ...]
    origin: tuple[float, ...]
    name: str | None = None
    #: Both are empty, or have an entry for each index of c. A colour is "RRGGBB".
    channel_names: tuple[str | None, ...] = ()
    channel_colors: tuple[str | None, ...] = ()
    #: Empty, or the values shown as black and as full brightness for each index of c.
    channel_windows: tuple[tuple[float, float] | None, ...] = ()
    photometric: Literal["minisblack", "miniswhite", "rgb", "cmyk"] = "minisblack"
    #: Indices of s that hold alpha. They are copied, never filtered.
    alpha: tuple[int, ...] = ()
    #: Programs that write this format mark data as alpha too.
    alpha_is_doubtful: bool = False
    #: TIFF's code for how rows and columns are turned for display.
    orientation: int = 1
    icc_profile: bytes | None = None
    #: The value that the file declares for pixels that are no measurements. It may be NaN.
    nodata: int | float | None = None
    #: Where the voxels lie in a scanner: four rows that take the indices (x, y, z, 1) to RAS
    #: coordinates in millimetres, as in NIfTI.
    affine: tuple[tuple[float, ...], ...] | None = None
    #: The least and the greatest value that an image of this kind can have. All its own do.
    limits: tuple[float, float] | None = None
    #: The values are angles, which wrap.
    is_phase: bool = False
    #: Of an MR scan, in milliseconds.
    repetition_time: float | None = None
    #: Labels and texts that tell it from its file's other images. They may name a patient, so
    #: they are only shown, and never written.
    details: tuple[tuple[str, str], ...] = ()
    well: Well | None = None
    #: The shapes of the lower resolutions that the file holds below this one.
    pyramid: tuple[Shape, ...] = ()
    #: What only a writer of the same format understands.
    native: Any = None


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """The images that were asked of one file or store."""

    #: An absolute path or a URL; empty for an array in memory.
    location: str
    #: Its name in the registry, or "array".
    format: str
    #: For people: "OME-TIFF", "OME-Zarr 0.4 plate".
    description: str
    series: tuple[Series, ...]
    #: Of an output that can hold all that the file does.
    ending: str = ".ome.tif"
    #: Other files that pixels or metadata come from, as in a multi-file OME-TIFF.
    companions: tuple[str, ...] = ()
    #: The content of the small files that share its name and go with it, by their endings.
    sidecars: Mapping[str, bytes] = field(default_factory=dict)
    #: What a user should hear about the reading: a palette expanded, a slide's label left out.
    notices: tuple[str, ...] = ()
    #: Names of metadata that only a writer of the same format carries over.
    native_only: tuple[str, ...] = ()
    #: The records of the runs that made this file, oldest first.
    history: tuple[Record, ...] = ()
    #: Above 1 if an earlier release read other pixels, axes or images from a file like this one.
    #: A run that began with another revision is done again.
    revision: int = 1
    #: What only a writer of the same format understands.
    native: Any = None

    @property
    def files(self) -> tuple[str, ...]:
        """All that is read, and must come to no harm."""
        return (self.location, *self.companions)


@dataclass(frozen=True, kw_only=True)
class Form:
    """The user's wishes for an output. None leaves the choice to the writer."""

    dtype: np.dtype | None = None
    #: A codec, with or without a level: "zstd", "deflate:6", "jpeg:90", "none".
    compression: str | None = None
    #: A length for each axis of the series, or for its last spatial axes. TIFF's tiles too.
    chunks: Shape | None = None
    shards: Shape | None = None
    pyramid: bool | None = None
    ngff_version: str | None = None


class Target(Pixels, Protocol):
    """One resolution of one output image.

    It has the axes of its `Series`, in that order, however the format stores them. What was
    written can be read back, from any process.
    """

    @property
    def factors(self) -> Shape:
        """By how much each axis shrinks from the level above; ones at full resolution.

        Each length is that of the level above over the factor, rounded either way.
        """

    @property
    def chunks(self) -> Shape:
        """The parts of a cell that are encoded apart, as in a shard; else the same as `grid`."""

    def files_of(self, region: Region) -> Sequence[str]:
        """The paths or URLs of the files that hold some whole cells of `grid`."""

    def __setitem__(self, region: Region, values: np.ndarray, /) -> None:
        """Write whole cells of `grid`. Doing so again replaces whatever a killed run left."""

    def write_cell(self, cell: Region, pieces: Iterable[tuple[Region, np.ndarray]]) -> None:
        """Write one cell from pieces of whole `chunks`, holding one piece at a time."""


class Writer(Protocol):
    """Builds one output inside a folder of its own.

    A writer is made as ``Writer(dataset, destination, folder, form)``. That touches no
    storage, refuses what the format cannot hold, and gives the same targets each time, so a new
    writer can carry on in the folder of an interrupted one. Until `finish`, nothing in the
    folder opens as an image.
    """

    @property
    def targets(self) -> Sequence[Sequence[Target]]:
        """For each series, its levels, the full resolution first."""

    @property
    def notices(self) -> Sequence[str]:
        """What the output will not carry."""

    def finish(self, history: Sequence[Record], progress: Callable[[float], None]) -> str:
        """Make the filled targets a whole image, and give the path of that file or folder.

        It reports the fraction done, and can be run again after an interruption.
        """
