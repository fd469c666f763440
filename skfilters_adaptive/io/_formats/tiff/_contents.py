"""The images of a TIFF file, as the module of its dialect describes them."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...._core.regions import Shape
from ..._metadata.axes import spare_letters
from ..._model import Record
from ..._storage.cache import TileCache
from ._native import Native
from ._stack import Stack

#: Stands for an axis that the file does not name.
UNNAMED = "?"


@dataclass(kw_only=True)
class Found:
    """One image of a file. Metadata that depends on the axis is kept by its letter."""

    #: The full resolution first.
    levels: list[Stack]
    axes: str
    #: For each axis, the axis of the stack that it is, or None for one more of length 1.
    picks: tuple[int | None, ...]
    name: str | None = None
    #: The step and its unit.
    steps: dict[str, tuple[float, str | None]] = field(default_factory=dict)
    origin: dict[str, float] = field(default_factory=dict)
    #: Further fields of its `Series`.
    details: dict = field(default_factory=dict)
    native: Native = field(default_factory=Native)

    @classmethod
    def of(cls, levels: list[Stack], leading_axes: str, name: str | None = None) -> Found:
        """The image that has y, x, and every other axis longer than 1."""
        shape = levels[0].shape
        letters = leading_axes + "szyxs"
        picks = tuple(i for i, length in enumerate(shape) if length > 1 or letters[i] in "yx")
        axes = ""
        for pick in reversed(picks):
            axes = (UNNAMED if letters[pick] in axes else letters[pick]) + axes
        return cls(levels=levels, axes=axes, picks=picks, name=name or None)

    def shape(self, level: int = 0) -> Shape:
        return self.pick(self.levels[level].shape)

    def pick(self, lengths: Shape) -> Shape:
        return tuple(1 if pick is None else lengths[pick] for pick in self.picks)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.letters, self.shape(), strict=True))

    @property
    def letters(self) -> str:
        """The axes, with a spare letter for each that has no name."""
        spare = spare_letters(self.axes)
        return "".join(next(spare) if axis == UNNAMED else axis for axis in self.axes)


@dataclass(kw_only=True)
class Contents:
    """All that a file holds."""

    description: str
    images: list[Found]
    companions: tuple[str, ...] = ()
    notices: list[str] = field(default_factory=list)
    #: Names of the pictures that are not data, such as a slide's label.
    left_out: list[str] = field(default_factory=list)
    history: tuple[Record, ...] = ()
    revision: int = 1
    cache: TileCache = field(default_factory=TileCache)
