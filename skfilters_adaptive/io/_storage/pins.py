"""Read all of an image from the files as they were when it was opened."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from .._errors import changed

T = TypeVar("T")


class Version(NamedTuple):
    """What its storage tells of a file. Any of it may be unknown."""

    size: int | None = None
    tag: str | None = None
    #: When it was last changed, in seconds by the clock of its storage.
    time: float | None = None

    def confirmed(self, later: Version, location: str) -> Version:
        """All that is known of the file, unless `later` shows that it was replaced."""
        mark = (self.tag, later.tag) if self.tag and later.tag else (self.time, later.time)
        if any(None not in pair and pair[0] != pair[1] for pair in (mark, (self.size, later.size))):
            raise changed(location)
        size = later.size if self.size is None else self.size
        return Version(size, self.tag or later.tag, self.time or later.time)


class Pins:
    """The version in which each file of one dataset was first seen."""

    def __init__(self) -> None:
        self.remote: dict[str, Version] = {}
        #: These hold for one process only: a copy on a worker's own disk has another time.
        self._local: dict[str, Version] = {}

    def __getstate__(self) -> dict[str, dict[str, Version]]:
        return {"remote": self.remote.copy(), "_local": {}}

    def hold(self, location: str, version: Version) -> None:
        self.remote.setdefault(location, version).confirmed(version, location)

    def hold_local(self, path: str) -> None:
        status = os.stat(path)
        version = Version(status.st_size, str(status.st_mtime_ns))
        self._local.setdefault(path, version).confirmed(version, path)

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Hold to these pins whatever this thread opens meanwhile."""
        token = _applied.set(self)
        try:
            yield
        finally:
            _applied.reset(token)


_applied: ContextVar[Pins | None] = ContextVar("pins", default=None)


def current_pins() -> Pins:
    """Those of the dataset that is being opened or read, or else new ones."""
    return _applied.get() or Pins()


def pinned(open_file: Callable[[str], T]) -> Callable[[str], T]:
    """For the files of the present dataset that are opened later, or opened again."""
    pins = current_pins()

    def open_pinned(location: str) -> T:
        with pins.applied():
            return open_file(location)

    return open_pinned
