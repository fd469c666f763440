"""Filter many files in one process: the small ones side by side, and then the large in turn."""

from __future__ import annotations

import collections
import concurrent.futures
import dataclasses
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..io._interface import ImageFileError, Output, content_digest, exists, open_dataset
from ._blocks import PIECE_PIXELS
from ._budget import Budget
from ._finished import INPUT_DIGEST, difference
from ._job import Job
from ._runners import Runner, Threads, open_runner
from ._stages import Driver
from ._tasks import Done, Stage

#: After Ctrl-C, for the files in work to clear their workspaces. The next run would do it too.
_SECONDS_TO_STOP = 1.0


class Pair(NamedTuple):
    source: str
    destination: str


@dataclass(frozen=True)
class Outcome:
    source: str
    pixels: int = 0
    #: An earlier run finished it.
    is_skipped: bool = False
    error: Exception | None = None


@dataclass(frozen=True)
class Batch:
    #: Gives the job for a source. It is called in the thread that then runs that job.
    plan: Callable[[str], Job]
    #: Both are called in the caller's thread: for each file, and with how many are done.
    report: Callable[[Outcome], None]
    progress: Callable[[float], None]
    resume: bool = False
    overwrite: bool = False

    def run(self, pairs: Sequence[Pair], scheduler: Any, workers: Any, memory: Any) -> None:
        with open_runner(scheduler, workers, memory) as runner:
            self.progress(0)
            large = self._run_small(pairs, runner) if isinstance(runner, Threads) else pairs
            for done, pair in enumerate(large, len(pairs) - len(large)):
                self.report(self._attempt(pair, self._driver(runner, done)) or Outcome(pair.source))
                self.progress(done + 1)

    def _driver(self, runner: Runner, files_done: int) -> Driver:
        def progress(stage: str, done: int, total: int) -> None:
            if stage == "Filtering":
                self.progress(files_done + done / total)

        return Driver(runner, progress)

    def _run_small(self, pairs: Sequence[Pair], runner: Threads) -> list[Pair]:
        """Give each file a thread, and return those that are worth all threads."""
        threads = runner.threads_for(runner.budget.usual_piece_bytes)
        own = _InOwnThread(dataclasses.replace(runner.budget, threads=threads))
        most_pixels = PIECE_PIXELS * min(len(pairs), threads) // threads
        pool = concurrent.futures.ThreadPoolExecutor(threads)
        waiting: collections.deque[concurrent.futures.Future] = collections.deque()
        large: list[Pair] = []
        try:
            waiting += (pool.submit(self._attempt, p, Driver(own), most_pixels) for p in pairs)
            for seen, pair in enumerate(pairs, 1):
                if outcome := waiting[0].result():
                    self.report(outcome)
                    self.progress(seen - len(large))
                else:
                    large.append(pair)
                waiting.popleft()
        finally:
            own.stopped.set()
            pool.shutdown(wait=False, cancel_futures=True)
            concurrent.futures.wait([one for one in waiting if one.running()], _SECONDS_TO_STOP)
        return large

    def _attempt(
        self, pair: Pair, driver: Driver, most_pixels: int | None = None
    ) -> Outcome | None:
        """None for a file of more than `most_pixels`, or with a half-done run."""
        try:
            job = self.plan(pair.source)
            output = Output(
                pair.destination, job.inputs, overwrite=self.overwrite, resume=self.resume
            )
            is_begun = self.resume and output.workspace.read_state() is not None
            if self.resume and not is_begun and self._is_finished(job, output):
                return Outcome(pair.source, is_skipped=True)
            if most_pixels is not None and (is_begun or job.pixel_count > most_pixels):
                return None
            job = dataclasses.replace(job, recorded={INPUT_DIGEST: content_digest(job.inputs)})
            with output:
                if most_pixels is None:
                    job.run(output, driver, self.resume)
                else:
                    job.run_unsaved(output, driver)
        except Exception as error:
            return Outcome(pair.source, error=error)
        return Outcome(pair.source, job.pixel_count)

    def _is_finished(self, job: Job, output: Output) -> bool:
        """An output has its name only when it is whole, but another command may have made it."""
        if not exists(output.destination):
            return False
        try:
            made = open_dataset(output.destination)
        except ImageFileError:
            return False
        if cause := difference(job, made):
            if self.overwrite:
                return False
            raise ImageFileError(
                f"{output.destination}: {cause}. Choose another --out-dir, or add --overwrite to "
                "replace it."
            )
        if exists(output.workspace.location):
            # The run was killed as it cleared up. Entering and leaving does the rest.
            with Output(output.destination, job.inputs, overwrite=True):
                pass
        return True


@dataclass(frozen=True)
class _InOwnThread:
    """A `Runner` for files that each have one of the budget's threads."""

    budget: Budget
    stopped: threading.Event = field(default_factory=threading.Event)
    workers = 1
    block_pixels = 0

    def prepare(self, inputs: Sequence[str], folder: str) -> None:
        pass

    def threads_for(self, piece_bytes: int) -> int:
        return self.budget.threads

    def run(self, stage: Stage, numbers: Iterator[int], threads: int, done: Done) -> None:
        for number in numbers:
            done(number, stage.do(number, self._check))

    def _check(self) -> None:
        if self.stopped.is_set():
            raise concurrent.futures.CancelledError
