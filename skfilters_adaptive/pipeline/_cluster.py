"""Run blocks on a Dask cluster. Workers get paths and block numbers, and send back no pixels."""

from __future__ import annotations

import functools
import itertools
import operator
import pickle
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cloudpickle

from .._version import __version__
from ..io._interface import LOG, ImageFileError, flush, require_folder
from ._admission import PACKAGE, ClusterError, Files, MayBeCopy, guarded
from ._budget import Budget
from ._tasks import Done, Fill, Stage

if TYPE_CHECKING:
    from distributed import Client

#: Enough that a worker always has its next block, and that the client submits them in batches.
_BLOCKS_FOR_A_THREAD = 4
_SECONDS_BETWEEN_COUNTS = 2
_SECONDS_TO_CONNECT = 10
_INSTALL = (
    f"Install the client's skfilters-adaptive {__version__} on every worker, and restart them."
)


@contextmanager
def connected(scheduler: Any) -> Iterator[Client]:
    """The client that was given, or one of our own for an address or a cluster."""
    try:
        import distributed
    except ImportError:
        raise ClusterError("A cluster needs one more package: pip install distributed") from None
    if isinstance(scheduler, distributed.Client):
        with _loss_explained(scheduler):
            yield scheduler
        return
    if not isinstance(scheduler, str) and not hasattr(scheduler, "scheduler_address"):
        raise TypeError(f"scheduler must be an address, a client or a cluster, not {scheduler!r}")
    if isinstance(scheduler, str) and ":" not in scheduler:
        raise ValueError(
            f"scheduler must be an address such as tcp://node:8786, or 'threads', not {scheduler!r}"
        )
    try:
        client = distributed.Client(scheduler, set_as_default=False, timeout=_SECONDS_TO_CONNECT)
    except OSError as error:
        raise ClusterError(
            f"{scheduler}: no Dask scheduler answers. Check the address, and that it is running."
        ) from error
    try:
        with _loss_explained(client):
            yield client
    finally:
        client.close()


@contextmanager
def _loss_explained(client: Client) -> Iterator[None]:
    """A client that lost its scheduler fails in many ways, at times before it knows why."""
    from distributed.comm import CommClosedError

    try:
        yield
    except ImageFileError:
        raise
    except Exception as error:
        if not isinstance(error, CancelledError | CommClosedError) and _answers(client):
            raise
        raise ClusterError(
            "The cluster was lost, or the job was cancelled on it. Carry on with --resume."
        ) from error


@contextmanager
def _faults_of_workers_explained() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise ClusterError(
            f"Workers died {error.allowed_failures + 1} times on one block, the last at "
            f"{error.last_worker.address}, perhaps for want of memory. Give them more, or "
            "lower --memory, and carry on with --resume."
        ) from error
    except ImportError as error:
        cause = error.msg if error.name == PACKAGE else f"A worker lacks a package ({error})"
        raise ClusterError(f"{cause}. {_INSTALL}") from error


def _answers(client: Client) -> bool:
    with suppress(Exception):
        return client.status == "running" and client.nthreads() is not None
    return False


class Cluster:
    #: About a second of the fastest filter.
    block_pixels = 2**26

    def __init__(self, client: Client, workers: int | None, memory: int | None) -> None:
        self._client, self._most, self._memory = client, workers, memory
        self._files = Files((), "", "")
        self._is_waiting = False

    @functools.cached_property
    def budget(self) -> Budget:
        """That of the worker with the least memory for each thread."""
        budgets = [
            Budget.of(self._memory, worker["nthreads"], worker["memory_limit"])
            for worker in self._await_workers().values()
        ]
        return min(budgets, key=lambda budget: budget.bytes / budget.threads)

    @property
    def workers(self) -> int:
        return self._most or max(sum(self._client.nthreads().values()), 1)

    def prepare(self, inputs: Sequence[str], folder: str) -> None:
        """Those that are here prove themselves at once, and others before their first block."""
        self._files = Files.of(inputs, folder)
        self._await_workers()
        with _faults_of_workers_explained():
            while any(self._ask_workers(guarded(self._files))):
                self._files = self._files.with_content()

    def threads_for(self, piece_bytes: int) -> int:
        return self.budget.threads

    def run(self, stage: Stage, numbers: Iterator[int], threads: int, done: Done) -> None:
        with _faults_of_workers_explained():
            self._run(stage, numbers, done)

    def _run(self, stage: Stage, numbers: Iterator[int], done: Done) -> None:
        from distributed import wait

        client, plans = self._client, [self._send(stage)]
        flying: dict[Any, int] = {}
        counted, limit = 0.0, 0

        def submit(batch: list[int]) -> None:
            keys = [f"block-{plans[-1].key[-32:]}{number:012x}" for number in batch]
            futures = client.map(operator.call, [plans[-1]] * len(batch), batch, key=keys)
            flying.update(zip(futures, batch, strict=True))

        try:
            while True:
                if time.monotonic() > counted + _SECONDS_BETWEEN_COUNTS:
                    counted, limit = time.monotonic(), self._limit()
                if batch := list(itertools.islice(numbers, max(limit - len(flying), 0))):
                    submit(batch)
                if not flying:
                    return
                with suppress(TimeoutError), client.as_current():
                    wait(list(flying), _SECONDS_BETWEEN_COUNTS, "FIRST_COMPLETED")
                ended = [future for future in flying if future.done()]
                for future, result in zip(ended, client.gather(ended), strict=True):
                    if not isinstance(result, MayBeCopy):
                        done(flying.pop(future), result)
                        continue
                    if self._files.content is None:
                        self._files = self._files.with_content()
                        plans.append(self._send(stage))
                    submit([flying.pop(future)])
        finally:
            for future in (*flying, *plans):
                future.release()

    def _send(self, stage: Stage) -> Any:
        """As bytes, it is sent once, outlives any worker, and needs nothing of the scheduler."""
        payload = cloudpickle.dumps(guarded(self._files, _Tasks(stage, self._files.folder)))
        return self._client.submit(pickle.loads, payload, key=f"plan-{uuid.uuid4().hex}")

    def _limit(self) -> int:
        """How many blocks may be submitted. Workers come and go."""
        threads = sum(self._client.nthreads().values())
        self._note_waiting(not threads)
        return self._most or _BLOCKS_FOR_A_THREAD * max(threads, 1)

    def _await_workers(self) -> dict[str, Any]:
        if workers := self._client.scheduler_info(n_workers=-1)["workers"]:
            return dict(workers)
        self._note_waiting(True)
        # An adaptive cluster starts a worker only for a task.
        self._client.submit(int, pure=False).result()
        return self._await_workers()

    def _note_waiting(self, is_waiting: bool) -> None:
        if is_waiting and not self._is_waiting:
            LOG.warning("The cluster has no workers. Waiting for one to join.")
        self._is_waiting = is_waiting

    def _ask_workers(self, function: Callable[[], Any]) -> Iterator[Any]:
        for answer in self._client.run(function, on_error="return").values():
            if not isinstance(answer, Exception):
                yield answer
            elif not isinstance(answer, OSError):  # one that left in the meantime is no obstacle
                raise answer


@dataclass(frozen=True)
class _Tasks:
    """A stage, on a worker."""

    stage: Stage
    folder: str

    def __call__(self, number: int) -> Any:
        result = self.stage.do(number, functools.partial(require_folder, self.folder))
        if not isinstance(self.stage.works[0], Fill):
            return result
        # Only the machine that wrote a file can flush it.
        flush(result, self.folder)
        return []
