"""What the readers of single files share."""

from __future__ import annotations

import functools
import json
import threading
import uuid
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from ._errors import ImageFileError
from ._model import Record

T = TypeVar("T")

#: The name under which a file stores its history.
HISTORY = "skfilters_adaptive"
PALETTE_NOTICE = "The palette is expanded to RGB, since its indices are not intensities."


class Reopened(Generic[T]):
    """What `load` makes of a file, made on first use in each process. It pickles as the path."""

    def __init__(self, load: Callable[[str], T], location: str, token: str | None = None) -> None:
        self.location = location
        self._load = load
        #: Tells a process that lives on, such as a worker, that the file was opened anew.
        self._token = token or uuid.uuid4().hex
        self._lock = threading.Lock()
        self._value: T | None = None

    def __reduce__(self) -> tuple[Callable, tuple]:
        return _shared, (self._load, self.location, self._token)

    @property
    def value(self) -> T:
        with self._lock:
            if self._value is None:
                self._value = self._load(self.location)
            return self._value


@functools.lru_cache(4)
def _shared(load: Callable[[str], T], location: str, token: str) -> Reopened[T]:
    return Reopened(load, location, token)


def damaged(location: str, cause: str) -> ImageFileError:
    return ImageFileError(
        f"{location}: {cause}. The file is damaged or incomplete; copy or export it again."
    )


def left_out_notice(side_pictures: Iterable[str]) -> str:
    names = ", ".join(dict.fromkeys(side_pictures))
    return f"Left out: {names}. They are not data, and a label can name a patient."


def check_choice(location: str, name: str, index: int | None, count: int) -> None:
    """Refuse a series or a level that the file does not have."""
    if index is not None and index >= count:
        raise ImageFileError(
            f"{location}: there is no {name} {index}. There are {count}, numbered from 0."
            if count > 1
            else f"{location}: there is no {name} {index}, only {name} 0."
        )


def from_json(text: str | bytes | None) -> Any:
    """None for text that is not JSON."""
    try:
        return json.loads(text or "")
    except (ValueError, RecursionError):
        return None


def as_history(value: Any) -> tuple[Record, ...]:
    records = value if isinstance(value, list) else []
    return tuple(record for record in records if isinstance(record, dict))
