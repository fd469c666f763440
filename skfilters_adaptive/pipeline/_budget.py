"""Share the memory of a process among its threads."""

from __future__ import annotations

import ctypes
import itertools
import math
import numbers
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from dask.utils import parse_bytes

from .._core.memory import machine_memory

#: Python with Numba and the codecs loaded, and what readers keep of decoded tiles.
_BYTES_OF_A_PROCESS = 300_000_000
#: The scratch space of tiles that fit the cache, and what the allocator holds back.
_BYTES_OF_A_THREAD = 30_000_000
_USUAL_PIECE_BYTES = 100_000_000
#: Even a budget that cannot be kept allows this much: smaller pieces are slow, and save nothing.
_LEAST_PIECE_BYTES = 8_000_000
#: The first so many ways lose less time than an idle thread does.
_QUICK_WAYS = 3
#: Where a limit cannot be kept anyway, the job is not slowed to come closer to it than this.
_NEARLY_THE_LEAST = 1.25
_LEAST_MEMORY = 1_000_000
#: Where versions 2 and 1 of Linux's control groups keep a limit.
_LIMIT_FILES = ("/sys/fs/cgroup{}/memory.max", "/sys/fs/cgroup/memory{}/memory.limit_in_bytes")


@dataclass(frozen=True)
class Budget:
    """The memory of one process, and the threads that would like to work in it."""

    threads: int
    bytes: int
    #: The user chose it. Otherwise it is only a ceiling, and pieces keep to a modest size.
    is_chosen: bool

    @classmethod
    def of(cls, memory: int | None, threads: int, available: int | None = None) -> Budget:
        return cls(threads, memory or (available or available_memory()) * 3 // 5, bool(memory))

    @property
    def piece_bytes(self) -> int:
        return self.share_of(self.threads)

    def share_of(self, threads: int) -> int:
        """What each of so many threads may take for its piece and its kernel."""
        share = (self.bytes - _BYTES_OF_A_PROCESS) // threads - _BYTES_OF_A_THREAD
        return max(share, _LEAST_PIECE_BYTES)

    @property
    def usual_piece_bytes(self) -> int:
        return self.piece_bytes if self.is_chosen else min(self.piece_bytes, _USUAL_PIECE_BYTES)

    def threads_for(self, piece_bytes: int) -> int:
        """How many threads can each hold such a piece; at least one."""
        fitting = (self.bytes - _BYTES_OF_A_PROCESS) // (piece_bytes + _BYTES_OF_A_THREAD)
        return max(min(fitting, self.threads), 1)


def affordable(needs: Sequence[int], budget: Budget, threads_for: Callable[[int], int]) -> int:
    """Choose among ways to work that need ever less for a thread, and are ever slower."""
    room = budget.share_of(threads_for(needs[:_QUICK_WAYS][-1]))
    enough = room if needs[-1] <= room else needs[-1] * _NEARLY_THE_LEAST
    return next(at for at, needed in enumerate(needs) if needed <= enough)


def bytes_needed(piece_bytes: int, threads: int) -> int:
    return _BYTES_OF_A_PROCESS + threads * (piece_bytes + _BYTES_OF_A_THREAD)


def return_freed_memory() -> None:
    """glibc keeps what one stage freed, though the next may ask for blocks of other sizes."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def parse_memory(memory: object) -> int | None:
    if memory is None:
        return None
    if isinstance(memory, bool) or not isinstance(memory, str | numbers.Real):
        raise TypeError(f"memory must be a size such as '2GB', or bytes, not {memory!r}")
    size = math.nan
    with suppress(ValueError, OverflowError):
        size = parse_bytes(memory if isinstance(memory, str) else float(memory))
    if not size >= _LEAST_MEMORY:
        raise ValueError(f"memory must be a size such as '2GB' or '800MB', not {memory!r}")
    return int(size)


def available_memory() -> int:
    """That of the machine, or the limit of a container or batch job."""
    limits, groups = [machine_memory()], {PurePosixPath("/")}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                groups |= {PurePosixPath(group), *PurePosixPath(group).parents}
    for pattern, folder in itertools.product(_LIMIT_FILES, groups):
        with suppress(OSError, ValueError):
            limits.append(int(Path(pattern.format(folder)).read_text()))
    return min(limits)
