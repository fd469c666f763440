"""What a writer of any format offers to the code that fills it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._regions import Region, Shape
from ._model import Pixels, Record


@dataclass(frozen=True, kw_only=True)
class Form:
    """The user's wishes for an output. None leaves the choice to the writer."""

    dtype: np.dtype | None = None
    #: A lossless codec, with or without a level: "zstd", "deflate:6", "none".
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

    def __setitem__(self, region: Region, values: np.ndarray, /) -> None:
        """Write whole cells of `grid`. Doing so again replaces whatever a killed run left."""


class Writer(Protocol):
    """Builds one output inside a workspace folder.

    A writer is made as ``Writer(dataset, destination, workspace, form)``. That touches no
    storage, refuses what the format cannot hold, and gives the same targets each time, so a new
    writer can carry on in the workspace of an interrupted one. Until `finish`, nothing in the
    workspace opens as an image.
    """

    @property
    def targets(self) -> Sequence[Sequence[Target]]:
        """For each series, its levels, the full resolution first."""

    @property
    def notices(self) -> Sequence[str]:
        """What the output will not carry."""

    def finish(self, history: Sequence[Record], progress: Callable[[float], None]) -> str:
        """Make the filled targets a whole image, and return where in the workspace it is.

        It reports the fraction done, and can be run again after an interruption.
        """
