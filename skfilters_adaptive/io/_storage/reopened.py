"""An open file that can be sent to another process."""

from __future__ import annotations

import functools
import threading
import uuid
from collections.abc import Callable
from typing import Generic, TypeVar

from .pins import Pins, Version, current_pins

T = TypeVar("T")


class Reopened(Generic[T]):
    """What `load` makes of a file, made on first use in each process.

    It pickles as the path, and the versions in which the remote files of its dataset were opened.
    """

    def __init__(self, load: Callable[[str], T], location: str, token: str | None = None) -> None:
        self.location = location
        self._load = load
        #: Tells a process that lives on, such as a worker, that the file was opened anew.
        self._token = token or uuid.uuid4().hex
        self._lock = threading.Lock()
        self._value: T | None = None
        self._pins = Pins() if token else current_pins()

    def __reduce__(self) -> tuple[Callable, tuple, dict[str, Version] | None]:
        return _shared, (self._load, self.location, self._token), self._pins.remote.copy() or None

    def __setstate__(self, versions: dict[str, Version]) -> None:
        self._pins.remote = versions | self._pins.remote

    @property
    def value(self) -> T:
        with self._lock:
            if self._value is None:
                with self._pins.applied():
                    self._value = self._load(self.location)
            return self._value


@functools.lru_cache(4)
def _shared(load: Callable[[str], T], location: str, token: str) -> Reopened[T]:
    return Reopened(load, location, token)
