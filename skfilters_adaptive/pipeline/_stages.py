"""The passes of a job: measuring, filtering, and each level of the pyramid."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from .._core.memory import machine_memory
from .._core.regions import Region, Shape, shape_of
from .._framework.operation import Survey
from .._framework.passes import Measurements
from .._framework.working_memory import with_smaller_tiles, working_bytes
from ..io._interface import AFRESH, LOG, ImageFileError, Output, Pixels, Target
from ._blocks import Access, Allowance, plan_block
from ._budget import affordable, bytes_needed
from ._journal import Journal
from ._runners import Runner, Threads
from ._series import SeriesPlan
from ._state import Ledger, distrusted
from ._tasks import Digest, Fill, Look, Measure, Stage, Surveying, Work
from ._vectors import joined, keep_vectors, next_step, with_kept_vectors

#: Takes the name of a stage, and the pixels that it has done and has in all.
Progress = Callable[[str, int, int], None]

#: So that no worker waits long for the last block of a small image.
_LEAST_BLOCKS_FOR_A_WORKER = 3
_MEASURING = "measure"
#: For each pixel that a survey reads: itself, and a few copies in floats.
_SURVEYED_BYTES = 32
#: So many planes of a long series are surveyed before the first is filtered.
_FIRST_SURVEYED = 64


@dataclass
class Driver:
    """Takes a job through its stages."""

    runner: Runner
    progress: Progress | None = None
    journal: Journal = field(default_factory=Journal)
    notices: list[str] = field(default_factory=list)
    #: Those of the notices that ask for a look at the result.
    doubts: list[str] = field(default_factory=list)
    _is_short: bool = field(default=False, init=False)

    def measure(self, images: Sequence[SeriesPlan]) -> list[SeriesPlan]:
        """Give the plans with all their whole-image statistics."""
        *_, measured = self.measure_in_steps(images, first=sys.maxsize)
        return measured

    def measure_in_steps(
        self, images: Sequence[SeriesPlan], first: int = _FIRST_SURVEYED
    ) -> Iterator[list[SeriesPlan]]:
        """Give plans that hold the estimates for ever more planes, and at last for all.

        So a long movie can be filtered from its start before its end has been read.
        """
        journal, given = self.journal, images
        images = with_kept_vectors(journal, images)
        with distrusted():
            for at, known in enumerate(journal.state.estimates):
                plan = images[at].plan.with_estimates(known)
                _ = plan.values  # which checks their shapes
                images[at] = images[at].with_plan(plan)
        while waiting := {at: i for at, i in enumerate(images) if i.plan.needs_measuring}:
            surveys = [s for i in waiting.values() if isinstance(s := i.plan.pending[0], Survey)]
            if surveys:
                name = surveys[0].name
                due = {at: i for at, i in waiting.items() if i.plan.pending[0].names == (name,)}
                found = self._survey({at: next_step(i, None, first) for at, i in due.items()})
            else:
                found = self._tally(waiting)
            images = [found.get(at, image) for at, image in enumerate(images)]
            if not surveys:
                estimates = tuple(image.plan.estimates for image in images)
                journal.advance(dataclasses.replace(journal.state, estimates=estimates, stages={}))
        yield images
        while waiting := {at: i for at, i in enumerate(images) if not i.plan.holds_all}:
            steps = {at: next_step(given[at], i, first) for at, i in waiting.items()}
            found = self._survey(steps, is_shown=False)
            images = [joined(i, found[at]) if at in found else i for at, i in enumerate(images)]
            yield images

    def _tally(self, images: Mapping[int, SeriesPlan]) -> dict[int, SeriesPlan]:
        works = [Measure(_measuring_access(image), image) for image in images.values()]
        pixels = [image.pixel_count for image in images.values()]
        is_stored = _MEASURING in self.journal.state.stages
        tallies = self._run(_MEASURING, "Measuring", works, pixels).tallies
        with distrusted() if is_stored else nullcontext():
            return _measured(images, tallies)

    def _survey(
        self, images: Mapping[int, SeriesPlan], *, is_shown: bool = True
    ) -> dict[int, SeriesPlan]:
        """Only a whole step is saved: the vectors of many planes would swell every state."""
        (name,) = {image.plan.pending[0].names[0] for image in images.values()}
        works = [Surveying(_sampling_access(image), image) for image in images.values()]
        stage, threads = self._plan(works, None)
        found: dict[int, Measurements] = {index: Measurements() for index in range(len(works))}
        total, finished = sum(image.pixel_count for image in images.values()), 0

        def report() -> None:
            if self.progress is not None and is_shown:
                self.progress("Sampling", finished * total // len(stage), total)

        def done(number: int, vectors: Measurements) -> None:
            nonlocal finished
            found[stage.locate(number)[0]].update(vectors)
            finished += 1
            report()

        report()
        self.runner.run(stage, iter(range(len(stage))), threads, done)
        images, state = _measured(images, found), self.journal.state
        kept = keep_vectors(self.journal, images, name)
        self.journal.advance(dataclasses.replace(state, surveys=(*state.surveys, kept)))
        return images

    def ask(self, question: Callable[[], Any]) -> Any:
        """Have a worker call a function that reads a few pixels."""
        access = Access(shape=(1,), grid=(1,), itemsize=1, depth=(0,), bytes_per_pixel=1)
        stage, answers = Stage((Look(access, question),), ((1,),), ((1,),)), []
        self.runner.run(stage, iter([0]), 1, lambda _, answer: answers.append(answer))
        return answers[0]

    def note(self, notices: Iterable[str], *, are_doubts: bool = False) -> None:
        """Tell the user, once."""
        for notice in notices:
            if notice not in self.notices:
                self.notices.append(notice)
                self.doubts += [notice] * are_doubts
                LOG.warning(notice, extra={"is_doubt": are_doubts})

    def fill(self, images: Sequence[SeriesPlan], output: Output) -> None:
        """Filter what the plans hold estimates for. Once that is all, fill the pyramids."""
        is_whole = all(image.plan.holds_all for image in images)
        columns = [
            [_filtering(image, target, self.runner), *itertools.starmap(_shrinking, pyramid)]
            for image, target, pyramid in zip(images, output.targets, output.pyramids, strict=True)
        ]
        for level in range(max(map(len, columns)) if is_whole else 1):
            due = [at for at, column in enumerate(columns) if level < len(column)]
            works = [columns[at][level] for at in due]
            pixels = [
                math.prod(columns[at][level].target.shape) // images[at].samples for at in due
            ]
            title = f"Pyramid level {level}" if level else "Filtering"
            limits = None if is_whole else [image.plan.pixels_held for image in images]
            self._run(f"level {level}", title, works, pixels, limits)

    def digest(self, array: Any) -> str:
        """Of the values of a lazy array, whose name does not tell whether they changed."""
        shape, size = tuple(array.shape), array.dtype.itemsize
        grid = getattr(array, "chunksize", None) or (1,) * (len(shape) - 2) + (1024, 1024)
        grid = tuple(map(min, grid[-len(shape) :], shape))
        access = Access(
            shape=shape, grid=grid, itemsize=size, depth=(0,) * len(shape), bytes_per_pixel=size
        )
        stage, threads = self._plan([Digest(access, array)], None)
        total = 0

        def add(_: int, digest: int) -> None:
            nonlocal total
            total += digest

        self.runner.run(stage, iter(range(len(stage))), threads, add)
        return f"{total % 2**128:032x}"

    def _run(
        self,
        name: str,
        title: str,
        works: Sequence[Work],
        pixels: Sequence[int],
        limits: Sequence[Region] | None = None,
    ) -> Ledger:
        """Blocks that reach beyond their work's limit are left for later."""
        journal = self.journal
        ledger = journal.state.stages.get(name)
        # A run that had only measured is cut anew, since its release may have had other cells.
        if ledger and journal.state.estimates and not ledger.done.edges:
            ledger = None
        if ledger and not ledger.fits([(work.access.shape, work.cell) for work in works]):
            raise ImageFileError(f"The state of the unfinished run is damaged. {AFRESH}")
        stage, threads = self._plan(works, ledger.blocks if ledger else None)
        ledger = self._still_there(stage, ledger) if ledger else Ledger(stage.blocks)
        journal.advance(journal.state.with_ledger(name, ledger))
        # Blocks are weighed in values, and reported in pixels, of which one may have samples.
        values, total = sum(math.prod(work.access.shape) for work in works), sum(pixels)
        finished = sum(math.prod(shape_of(stage.locate(number)[1])) for number in ledger.done)

        def report() -> None:
            if self.progress is not None:
                self.progress(title, finished * total // values, total)

        def done(number: int, result: Any) -> None:
            nonlocal finished
            old, (index, block) = journal.state.stages[name], stage.locate(number)
            new, files = dataclasses.replace(old, done=old.done.toggled(number)), result
            if isinstance(result, Measurements):
                with distrusted():
                    tallies = {
                        **old.tallies,
                        index: old.tallies.get(index, Measurements()) + result,
                    }
                new, files = dataclasses.replace(new, tallies=tallies), ()
            journal.advance(journal.state.with_ledger(name, new), files)
            finished += math.prod(shape_of(block))
            report()

        def is_due(number: int) -> bool:
            index, block = stage.locate(number)
            return limits is None or all(
                limit.stop is None or part.stop <= limit.stop
                for part, limit in zip(block, limits[index], strict=True)
            )

        report()
        self.runner.run(stage, filter(is_due, ledger.done.others(len(stage))), threads, done)
        return journal.state.stages[name]

    def _still_there(self, stage: Stage, ledger: Ledger) -> Ledger:
        """Take back the blocks whose files are gone, as after the purge of a scratch disk."""
        done = ledger.done
        for number in ledger.done:
            index, block = stage.locate(number)
            work = stage.works[index]
            if isinstance(work, Fill) and self.journal.has_lost(work.target.files_of(block)):
                done = done.toggled(number)
        return dataclasses.replace(ledger, done=done)

    def _plan(self, works: Sequence[Work], blocks: tuple[Shape, ...] | None) -> tuple[Stage, int]:
        """Cut the works, and say how many threads of a process can take them."""
        runner, budget = self.runner, self.runner.budget
        values = sum(math.prod(work.access.shape) for work in works)
        share = values // (_LEAST_BLOCKS_FOR_A_WORKER * runner.workers)
        allowance = Allowance(usual=budget.usual_piece_bytes, most=budget.piece_bytes, pixels=share)
        pieces = tuple(work.plan(allowance) for work in works)
        blocks = blocks or tuple(
            plan_block(piece, work.cell, work.access.shape, min(runner.block_pixels, share))
            for work, piece in zip(works, pieces, strict=True)
        )
        heaviest = max(map(Access.all_bytes_for, (work.access for work in works), pieces))
        threads = runner.threads_for(heaviest)
        self._note_shortage(heaviest, threads)
        return Stage(tuple(works), pieces, blocks), threads

    def _note_shortage(self, piece_bytes: int, threads: int) -> None:
        budget, needed = self.runner.budget, bytes_needed(piece_bytes, threads)
        if needed > max(machine_memory(), budget.bytes * 2) and not budget.is_chosen:
            raise ImageFileError(
                f"The smallest block of this job needs about {needed / 1e9:.0f} GB of memory, more "
                "than there is. Use a smaller window, fewer iterations or smaller --chunks; or "
                "give --memory to try all the same."
            )
        if needed > budget.bytes:
            notice = f"The job needs about {needed / 1e6:,.0f} MB of memory, and will take that."
        elif threads < budget.threads:
            notice = f"Only {threads} of {budget.threads} workers fit in the memory allowed."
        else:
            return
        if not self._is_short:
            self._is_short = True
            self.note([notice])


def measure(images: Sequence[SeriesPlan], progress: Progress | None = None) -> list[SeriesPlan]:
    """Measure whole-image statistics on local threads, outside any job."""
    return Driver(Threads(), progress).measure(images)


def _measured(
    images: Mapping[int, SeriesPlan], totals: Mapping[int, Measurements]
) -> dict[int, SeriesPlan]:
    """`totals` counts the images from 0."""
    return {
        at: image.with_plan(image.plan.measured(totals[index]))
        for index, (at, image) in enumerate(images.items())
    }


def _access(image: SeriesPlan, shape: Shape, depth: Shape, bytes_per_pixel: int) -> Access:
    return Access(
        shape=shape,
        grid=tuple(map(min, image.pixels.grid, shape)),
        itemsize=image.pixels.dtype.itemsize,
        depth=depth,
        bytes_per_pixel=bytes_per_pixel,
        whole_axes=image.whole_axes,
    )


def _measuring_access(image: SeriesPlan) -> Access:
    plan = image.plan
    return _access(image, plan.frame.shape, plan.measuring_depth, plan.bytes_per_pixel)


def _sampling_access(image: SeriesPlan) -> Access:
    frame, survey = image.plan.frame, image.plan.pending[0]
    assert isinstance(survey, Survey)
    lengths = dict(zip(frame.independent, shape_of(image.plan.images_held), strict=True))
    shape = tuple(1 if a in frame.axes else lengths.get(a, n) for a, n in enumerate(frame.shape))
    pixels = sum(math.prod(shape_of(region)) for region in survey.regions)
    access = _access(image, shape, (0,) * len(shape), max(pixels, 1) * _SURVEYED_BYTES)
    if survey.runs is None:
        return access
    # A piece that cut a run would survey all of it again.
    axis, unit = frame.independent[survey.runs.axis], list(access.grid)
    unit[axis] = min(survey.runs.length, shape[axis])
    return dataclasses.replace(access, grid=tuple(unit))


def _filtering(image: SeriesPlan, target: Target, runner: Runner) -> Fill:
    plan = image.plan
    copies = bool(image.colour) + (plan.dtype != target.dtype)
    size = plan.bytes_per_pixel + copies * target.dtype.itemsize
    access = _access(image, target.shape, plan.depth, size)
    plans, chunk = list(with_smaller_tiles(plan)), tuple(map(min, target.chunks, target.shape))
    if plan.operation.stream:  # A piece of a few frames would spend its time on their windows.
        chunk = tuple(map(min, map(max, chunk, (d // 2 for d in plan.depth)), target.shape))
    needs = [access.bytes_for(chunk) + working_bytes(own, chunk) for own in plans]
    plan = plans[affordable(needs, runner.budget, runner.threads_for)]
    access = dataclasses.replace(access, working_bytes=functools.partial(working_bytes, plan))
    return Fill(access, image.with_plan(plan).filter_region, target)


def _shrinking(source: Pixels, target: Target) -> Fill:
    access = Access(
        shape=target.shape,
        grid=tuple(map(min, source.grid, target.shape)),
        itemsize=math.prod(target.factors) * 8,
        depth=(0,) * len(target.shape),
        bytes_per_pixel=target.dtype.itemsize,
    )
    return Fill(access, source.__getitem__, target)
