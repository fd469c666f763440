"""How far a run has come, and the JSON in which that is stored. A state is never changed in place.

So the thread that saves it, and Ctrl-C at any moment, always find one that is consistent.
"""

from __future__ import annotations

import bisect
import dataclasses
import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from .._core.regions import Shape
from .._framework.operation import Tally
from .._framework.passes import Measurements
from ..io._interface import AFRESH, RUN, ImageFileError, safe_relative
from ._blocks import count_blocks

FORMAT_VERSION = 3


@dataclass(frozen=True)
class Ranges:
    """A set of block numbers. They end nearly in order, so it stays short for any image."""

    #: The first number of a range, the one after its last, and so on.
    edges: tuple[int, ...] = ()

    def __contains__(self, number: int) -> bool:
        return bisect.bisect_right(self.edges, number) % 2 == 1

    def __iter__(self) -> Iterator[int]:
        for start, stop in zip(self.edges[::2], self.edges[1::2], strict=True):
            yield from range(start, stop)

    def toggled(self, number: int) -> Ranges:
        """With `number` if it is not in the set, and else without."""
        return Ranges(tuple(sorted({*self.edges} ^ {number, number + 1})))

    def others(self, count: int) -> Ranges:
        return Ranges(tuple(sorted({*self.edges} ^ {0} ^ {count})))


@dataclass(frozen=True)
class Ledger:
    """Which blocks of one stage are done."""

    #: For each image. They outlast a change of workers or memory, since `done` counts them.
    blocks: tuple[Shape, ...]
    done: Ranges = Ranges()
    #: While measuring: the sums over the blocks that are done, for each image.
    tallies: Mapping[int, Measurements] = field(default_factory=dict)

    def fits(self, images: Sequence[tuple[Shape, Shape]]) -> bool:
        """Whether it can be about images of these shapes and cells."""
        if [len(block) for block in self.blocks] != [len(shape) for shape, _ in images]:
            return False
        count = sum(map(count_blocks, (shape for shape, _ in images), self.blocks))
        return max(self.done.edges, default=0) <= count and all(
            step % unit == 0 or step == length
            for block, (shape, cell) in zip(self.blocks, images, strict=True)
            for step, length, unit in zip(block, shape, cell, strict=True)
        )


@dataclass(frozen=True, kw_only=True)
class State:
    #: A run keeps the version in which it began. One of version 1 knows no survey and no nodata.
    format_version: int = FORMAT_VERSION
    #: The writer's folder in the workspace.
    run: str = ""
    #: All that decides the output, but for the content of the files.
    job: Mapping[str, Any] = field(default_factory=dict)
    #: The revisions and weights that its pixels come from. Versions 1 and 2 lack it.
    method: Mapping[str, int | str] = field(default_factory=dict)
    #: A digest of the input files, once they have been listed.
    inputs: str | None = None
    #: The whole-image values of each series, as far as they are measured.
    estimates: tuple[Mapping[str, Any], ...] = ()
    #: The surveys that are done. Their vectors are in files of their own.
    surveys: tuple[Mapping[str, Any], ...] = ()
    stages: Mapping[str, Ledger] = field(default_factory=dict)
    #: Where in the writer's folder the whole image is, once it only has to be moved.
    built: str | None = None

    @property
    def has_progress(self) -> bool:
        return bool(self.estimates or self.surveys) or any(
            ledger.done.edges for ledger in self.stages.values()
        )

    def with_ledger(self, name: str, ledger: Ledger) -> State:
        return dataclasses.replace(self, stages={**self.stages, name: ledger})

    def dumps(self) -> bytes:
        stages = {
            name: {
                "blocks": ledger.blocks,
                "done": list(zip(ledger.done.edges[::2], ledger.done.edges[1::2], strict=True)),
                "tallies": [
                    [
                        image,
                        index,
                        [_dump_sum(value) for value in tally.sums],
                        tally.low,
                        tally.high,
                    ]
                    for image, tallies in ledger.tallies.items()
                    for index, tally in tallies.items()
                ],
            }
            for name, ledger in self.stages.items()
        }
        document = {**vars(self), "stages": stages}
        if self.format_version > 1:
            document["checksum"] = _checksum(document)
        return json.dumps(document, default=np.generic.item).encode()

    @classmethod
    def loads(cls, data: bytes, workspace: str) -> State:
        with distrusted(f"{workspace}: the"):
            document = json.loads(data)
            if (version := document["format_version"]) not in (1, 2, FORMAT_VERSION):
                raise ImageFileError(
                    f"{workspace}: the unfinished run is in format {version}, which only the "
                    f"version of skfilters-adaptive that began it can resume. {AFRESH}"
                )
            if not RUN.fullmatch(document["run"]):
                raise ValueError("it names no folder of a run")
            if version > 1 and document.get("checksum") not in (None, _checksum(document)):
                raise ValueError("its checksum is wrong")
            return cls(
                format_version=version,
                run=document["run"],
                job=dict(document["job"]),
                method=dict(document["method"] if version > 2 else {}),
                inputs=document["inputs"],
                estimates=tuple(map(dict, document["estimates"])),
                surveys=tuple(map(dict, document["surveys"] if version > 1 else ())),
                stages={name: _load_ledger(stage) for name, stage in document["stages"].items()},
                built=document["built"] and safe_relative(document["built"], workspace),
            )


@contextmanager
def distrusted(start: str = "The") -> Iterator[None]:
    """Around the use of what a stored state holds."""
    try:
        yield
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise ImageFileError(
            f"{start} state of the unfinished run is damaged ({error}). {AFRESH}"
        ) from error


def _checksum(document: Mapping[str, Any]) -> int:
    """A changed digit in what was measured or done would give wrong pixels, and no error."""
    progress = [document[key] for key in ("estimates", "surveys", "stages")]
    return zlib.crc32(json.dumps(progress, default=np.generic.item).encode())


def _load_ledger(stage: Mapping[str, Any]) -> Ledger:
    blocks = tuple(tuple(map(int, block)) for block in stage["blocks"])
    edges = [int(edge) for start, stop in stage["done"] for edge in (start, stop)]
    if edges != sorted(set(edges)) or min(edges, default=0) < 0 or min(map(min, blocks)) < 1:
        raise ValueError("its blocks make no sense")
    tallies: dict[int, Measurements] = {}
    for image, index, sums, low, high in stage["tallies"]:
        tally = Tally(tuple(map(_load_sum, sums)), low, high)
        tallies.setdefault(image, Measurements())[tuple(index)] = tally
    return Ledger(blocks, Ranges(tuple(edges)), tallies)


def _dump_sum(value: Any) -> Any:
    """A number, a fraction as text, or a list: all exact."""
    if isinstance(value, Fraction):
        return f"{value.numerator}/{value.denominator}"
    return value.tolist() if isinstance(value, np.ndarray) else value


def _load_sum(value: Any) -> Any:
    if isinstance(value, str):
        return Fraction(value)
    return np.array(value) if isinstance(value, list) else value
