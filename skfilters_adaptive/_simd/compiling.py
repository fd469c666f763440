"""Tell the user why a first call takes long."""

from __future__ import annotations

import contextlib
import gc
import logging
import math
import os
import threading
from collections.abc import Callable, Iterator
from time import monotonic

LOG = logging.getLogger("skfilters_adaptive.kernels")
NOTICE = "Compiling for this processor and data type. Later runs reuse the result."
#: Seconds of compiling that pass without a word.
PATIENCE = 2.0
#: Kernels that are compiled within this many seconds of each other make one wait.
_PAUSE = 10.0
#: Each is called before a kernel is compiled.
listeners: list[Callable[[], None]] = []


class _Wait:
    def __init__(self) -> None:
        #: Numba compiles one function at a time in any case.
        self.lock = threading.Lock()
        self.seconds, self.ended, self.was_announced = 0.0, -math.inf, False

    def announce(self) -> None:
        if not self.was_announced:
            self.was_announced = True
            LOG.warning(NOTICE)


_wait = _Wait()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Wait.__init__(_wait))


@contextlib.contextmanager
def announced() -> Iterator[None]:
    """Surround the compiling of a kernel. The notice comes as soon as the wait has grown long."""
    for listener in tuple(listeners):
        listener()
    with _wait.lock, _without_collecting():
        start = monotonic()
        if start - _wait.ended > _PAUSE:
            _wait.seconds, _wait.was_announced = 0.0, False
        timer = threading.Timer(PATIENCE - _wait.seconds, _wait.announce)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            _wait.ended = monotonic()
            _wait.seconds += _wait.ended - start
        if _wait.seconds >= PATIENCE:
            _wait.announce()


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes so many objects that looking for garbage takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
