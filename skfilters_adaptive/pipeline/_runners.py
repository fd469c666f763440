"""Hand the blocks of a stage to Dask, a bounded number at a time."""

from __future__ import annotations

import contextvars
import itertools
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

import dask.threaded
from dask.system import CPU_COUNT

from .._core.checks import integer
from ._budget import Budget, parse_memory, return_freed_memory
from ._tasks import Done, Stage

#: In one graph. Threads idle only while its last blocks end, for about 0.2% of the time.
_BLOCKS_FOR_A_THREAD = 256
#: A thread that is deep in a slow filter is not waited for. It will write nothing more.
_SECONDS_TO_STOP = 0.5


class Runner(Protocol):
    @property
    def budget(self) -> Budget: ...

    @property
    def workers(self) -> int:
        """How many blocks can be worked on at once."""

    @property
    def block_pixels(self) -> int:
        """The work that makes a task worth its scheduling, if that is more than one piece."""

    def prepare(self, inputs: Sequence[str], folder: str) -> None:
        """See that all workers have our code, read the same `inputs`, and write in `folder`."""

    def threads_for(self, piece_bytes: int) -> int:
        """How many threads of a process will work on pieces of this size."""

    def run(self, stage: Stage, numbers: Iterator[int], threads: int, done: Done) -> None: ...


class Threads:
    """Dask's threaded scheduler."""

    block_pixels = 0

    def __init__(self, workers: int | None = None, memory: int | None = None) -> None:
        self.workers = workers or CPU_COUNT
        self.budget = Budget.of(memory, self.workers)

    def prepare(self, inputs: Sequence[str], folder: str) -> None:
        pass

    def threads_for(self, piece_bytes: int) -> int:
        return self.budget.threads_for(piece_bytes)

    def run(self, stage: Stage, numbers: Iterator[int], threads: int, done: Done) -> None:
        stopped, context = threading.Event(), contextvars.copy_context()
        started: list[threading.Thread] = []

        def check() -> None:
            if stopped.is_set():
                raise CancelledError

        def do(number: int) -> list[Any]:
            return [number, context.copy().run(stage.do, number, check)]

        def after_task(key: str, outcome: list[Any], *_: object) -> None:
            done(*outcome)
            outcome.clear()  # Dask holds every result until the graph ends

        pool = ThreadPoolExecutor(
            threads, initializer=lambda: started.append(threading.current_thread())
        )
        try:
            while window := list(itertools.islice(numbers, _BLOCKS_FOR_A_THREAD * threads)):
                # Dask starts with the last key, and readers are quickest in row-major order.
                graph = {f"block-{len(window) - at:09}": (do, n) for at, n in enumerate(window)}
                callbacks = [(None, None, None, after_task, None)]
                dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks)
        finally:
            stopped.set()
            pool.shutdown(wait=False, cancel_futures=True)
            # Also after success: the next stage's threads reuse the heaps of those that have ended.
            deadline = time.monotonic() + _SECONDS_TO_STOP
            for thread in started:
                thread.join(deadline - time.monotonic())
        return_freed_memory()


@contextmanager
def open_runner(scheduler: Any, workers: Any, memory: Any) -> Iterator[Runner]:
    """Threads, unless a cluster is named or a client is active."""
    workers = None if workers is None else integer(workers, "workers", 1)
    memory = parse_memory(memory)
    if scheduler is None:
        scheduler = _active_client() or "threads"
    if scheduler == "threads":
        yield Threads(workers, memory)
        return
    from ._cluster import Cluster, connected

    with connected(scheduler) as client:
        yield Cluster(client, workers, memory)


def _active_client() -> Any:
    """The client that `dask.compute` would use. There is none unless distributed is loaded."""
    if "distributed" not in sys.modules:
        return None
    return getattr(dask.base.get_scheduler(), "__self__", None)
