"""Tell the failures of a server apart, and try again after those that pass."""

from __future__ import annotations

import functools
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

#: Each is twice the one before: about 8 s in all.
FIRST_PAUSE = 0.25
_ATTEMPTS = 6
#: No attempt starts later than this. Some libraries try again themselves, within one of ours.
_MOST_SECONDS = 120
_PASSING_STATUSES = {408, 425, 429, *range(500, 600)} - {501, 505}
#: Of aiohttp and botocore, by name, since neither need be installed.
_BROKEN_OFF = {
    *("ClientPayloadError", "ServerConnectionError", "ClientOSError", "ClientConnectionResetError"),
    *("ConnectionClosedError", "IncompleteReadError", "ReadTimeoutError", "ResponseStreamingError"),
    *("ConnectionError", "IncompleteRead", "TimeoutError", "FSTimeoutError"),
}
_NOT_REACHED = {"ClientConnectorError", "ConnectionRefusedError", "EndpointConnectionError"}
_reached: set[str] = set()


def status_of(error: BaseException) -> int | None:
    """The server's answer, however deep the libraries have wrapped it."""
    for cause in _causes(error):
        # gcsfs calls it a code. So does aiohttp, but for the faults of its own parser.
        field = "code" if type(cause).__name__ == "HttpError" else "status"
        status = _boto_details(cause).get("HTTPStatusCode", getattr(cause, field, None))
        if isinstance(status, int) and status >= 300:
            return status
    return None


def is_forbidden(error: BaseException) -> bool:
    if status := status_of(error):
        return status == 403
    return any(isinstance(cause, PermissionError) for cause in _causes(error))


def is_refusal(error: BaseException) -> bool:
    """Whether the server answered, and would give the same answer again."""
    if status := status_of(error):
        return status not in _PASSING_STATUSES
    *_, root = error, *(cause for cause in _causes(error) if not isinstance(cause, KeyError))
    return isinstance(root, FileNotFoundError | IsADirectoryError | PermissionError)


@contextmanager
def unless_refused() -> Iterator[None]:
    """Ignore a refusal, but not a failure."""
    try:
        yield
    except Exception as error:
        if not is_refusal(error):
            raise


def retried(server: str, request: Callable[[], T]) -> T:
    """Make a request that does no harm if it is carried out twice."""
    deadline = time.monotonic() + _MOST_SECONDS
    attempt = 0
    while True:
        attempt += 1
        try:
            result = request()
        except Exception as error:  # each remote file system has exceptions of its own
            # Unequal pauses keep the threads of a job from returning all at once.
            pause = FIRST_PAUSE * 2 ** (attempt - 1) * random.SystemRandom().uniform(0.75, 1.25)
            pause = max(pause, _pause_asked_for(error))
            is_spent = attempt == _ATTEMPTS or time.monotonic() + pause > deadline
            if is_spent or not _may_pass(error, server):
                raise
            time.sleep(pause)
        else:
            _reached.add(server)
            return result


class Retrying:
    """An fsspec file system, each of whose calls is `retried`."""

    def __init__(self, system: Any, server: str) -> None:
        self.system, self.server = system, server

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return functools.partial(self._call, getattr(self.system, name))

    def _call(self, method: Callable[..., T], *arguments: Any, **options: Any) -> T:
        return retried(self.server, functools.partial(method, *arguments, **options))


def _may_pass(error: BaseException, server: str) -> bool:
    if status := status_of(error):
        _reached.add(server)
        return status in _PASSING_STATUSES
    kinds = {kind.__name__ for cause in _causes(error) for kind in type(cause).__mro__}
    # A server that never answered is more likely misspelt than restarting.
    return server in _reached if kinds & _NOT_REACHED else bool(kinds & _BROKEN_OFF)


def http_time(text: str | None) -> float | None:
    """A date in a header, in seconds since 1970."""
    import email.utils

    try:
        parts = email.utils.parsedate_tz(text or "")
        return None if parts is None else float(email.utils.mktime_tz(parts))
    except (OverflowError, ValueError):
        return None


def _pause_asked_for(error: BaseException) -> float:
    """Retry-After is a number of seconds, or a date by the server's clock."""
    for cause in _causes(error):
        given = getattr(cause, "headers", None) or _boto_details(cause).get("HTTPHeaders", {})
        headers = {name.lower(): value for name, value in given.items()}
        asked = headers.get("retry-after", "").strip()
        if asked.isdecimal():
            return float(asked)
        if until := http_time(asked):
            return until - (http_time(headers.get("date")) or time.time())
    return 0


def _boto_details(error: BaseException) -> dict[str, Any]:
    response = getattr(error, "response", None)
    return response.get("ResponseMetadata", {}) if isinstance(response, dict) else {}


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
