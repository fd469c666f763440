"""Compile the kernels of several filters at once.

Numba compiles one function at a time in a process. So other processes run some of the filters on
a small image, which leaves their kernels in the cache. They only save time: no result comes from
them, and none is started while all kernels are found in the cache.
"""

from __future__ import annotations

import collections
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.dtypes import converted
from .._framework.plan import Plan
from .._framework.tiles import available_cpus
from .._simd import compiling

#: Each takes about 200 MB and a second to start.
_MOST_PROCESSES = 5
_SIDE_BY_DIMENSIONS, _SHORTEST_SIDE = {1: 4096, 2: 96, 3: 24}, 8


@dataclass(frozen=True)
class Rehearsal:
    """A call that needs the same kernels as a plan, and little time."""

    function: Callable[..., Any]
    shape: tuple[int, ...]
    dtype: np.dtype
    arguments: Mapping[str, Any]

    @classmethod
    def of(cls, function: Callable[..., Any], plan: Plan, settings: Mapping[str, Any]) -> Rehearsal:
        axes = plan.frame.axes
        side = _SIDE_BY_DIMENSIONS.get(len(axes), _SHORTEST_SIDE)
        longest = dict.fromkeys(axes, side) | {plan.channel_axis: _SHORTEST_SIDE}
        shape = tuple(min(n, longest.get(axis, 1)) for axis, n in enumerate(plan.frame.shape))
        arguments = {**settings, "axes": axes, "channel_axis": plan.channel_axis, "workers": 1}
        if (stream := plan.operation.stream) and stream.order[0]:
            time = axes[stream.order[0] - 1]
            arguments |= {"time_axis": time, "axes": tuple(a for a in axes if a != time)}
        return cls(function, shape, plan.image_dtype, arguments)

    def __call__(self) -> None:
        counts = np.random.default_rng(0).poisson(50, self.shape).astype(np.float64)
        self.function(converted(counts, self.dtype), **self.arguments)


@contextlib.contextmanager
def side_by_side(rehearsals: Sequence[Rehearsal]) -> Iterator[Iterator[int]]:
    """Give the index of each call, in the order in which to make them."""
    crew = _Crew(rehearsals)
    compiling.listeners.append(crew.start)
    try:
        yield crew.order()
    finally:
        compiling.listeners.remove(crew.start)
        crew.stop()


class _Crew:
    """The caller takes calls from the front, and the other processes from the back."""

    def __init__(self, rehearsals: Sequence[Rehearsal]) -> None:
        self._rehearsals = rehearsals
        self._waiting = collections.deque(range(len(rehearsals)))
        self._rehearsed: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._unstarted = threading.Lock()
        self._members: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []

    def order(self) -> Iterator[int]:
        for _ in self._rehearsals:
            try:
                index = self._waiting.popleft()
            except IndexError:
                index = self._rehearsed.get()
            yield index

    def start(self) -> None:
        if not self._unstarted.acquire(blocking=False):
            return
        command = [sys.executable, "-P", "-m", __name__]
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        pipes: Any = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.DEVNULL,
        }
        with contextlib.suppress(OSError):  # Such as a limit on processes.
            for _ in range(min(available_cpus() - 1, len(self._waiting), _MOST_PROCESSES)):
                process = subprocess.Popen(command, bufsize=0, env=environment, **pipes)
                thread = threading.Thread(target=self._feed, args=(process,), daemon=True)
                self._members.append((process, thread))
                thread.start()

    def stop(self) -> None:
        for process, thread in self._members:
            with process:
                process.kill()
                thread.join()

    def _feed(self, process: Any) -> None:
        """A process writes a byte whenever it is ready for a call. If it ends, it is not missed."""
        with contextlib.suppress(IndexError, OSError):
            is_ready = process.stdout.read(1)
            while is_ready:
                index = self._waiting.pop()
                try:
                    pickle.dump(self._rehearsals[index], process.stdin)
                    is_ready = process.stdout.read(1)
                finally:
                    self._rehearsed.put(index)


def _serve() -> None:

    replies, sys.stdout = sys.stdout.fileno(), sys.stderr
    while os.write(replies, b"."):
        rehearsal = pickle.load(sys.stdin.buffer)
        # What is wrong with a call is told when the caller makes it.
        with contextlib.suppress(Exception):
            rehearsal()


if __name__ == "__main__":
    _serve()
