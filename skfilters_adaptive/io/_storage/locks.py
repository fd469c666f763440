"""Keep two runs from writing one output, without a lock that outlives a killed run."""

from __future__ import annotations

import errno
import json
import os
import socket
import threading
import time
import uuid
from contextlib import ExitStack, suppress
from typing import Any

from .._errors import ImageFileError
from . import windows
from .disk import UNSUPPORTED
from .held_files import rename
from .location import explained, filesystem, is_url
from .retries import status_of

_FORMAT_VERSION = 1
_LEASE_SECONDS = 120
_RENEWALS_IN_A_LEASE = 8


def _busy(destination: str, remedy: str = "") -> ImageFileError:
    return ImageFileError(
        f"{destination}: another run is writing it. Wait for that to end, or choose another "
        f"output.{remedy}"
    )


class FileLock:
    """The operating system frees it when the process ends, however that comes about."""

    def __init__(self, path: str) -> None:
        self._path, self._file = path, open(path, "a+b")  # noqa: SIM115 (`release` closes it)

    @classmethod
    def take(cls, path: str, destination: str) -> FileLock | None:
        """None where the file system has no locks."""
        from filelock import lock_descriptor

        lock = cls(path)
        with ExitStack() as unless_taken:
            unless_taken.callback(lock._file.close)
            try:
                is_taken = lock_descriptor(lock._file.fileno(), blocking=False)
            except OSError as error:
                if error.errno in (errno.ENOLCK, *UNSUPPORTED):
                    return None
                raise
            # A run that just ended may have removed the file after we opened it.
            if not (is_taken and lock._is_in_place()):
                raise _busy(destination)
            # Version 0.1 holds a lease on Windows, and so does a machine that has no locks here.
            lock._file.seek(0)
            _respect(_holder_in(lock._file.read()), destination)
            unless_taken.pop_all()
        return lock

    def check(self) -> None:
        if not self._is_in_place():
            raise ImageFileError(
                f"{os.path.dirname(self._path)}: the unfinished output was removed during the run. "
                "Start it again."
            )

    def release(self, *, remove: bool) -> None:
        from filelock import unlock_descriptor

        # No other run may lock the file that we remove. Windows removes no file that is open.
        try:
            if remove and not windows.IS_WINDOWS:
                os.remove(self._path)
        finally:
            with self._file:
                # Closing is not enough if a forked child has the file open too.
                unlock_descriptor(self._file.fileno())
        if remove:
            if windows.IS_WINDOWS:
                os.remove(self._path)
            os.rmdir(os.path.dirname(self._path))

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._file.fileno()), os.stat(self._path))
        except FileNotFoundError:
            return False


class Lease:
    """For storage without locks: a file that names its holder, who renews it while alive."""

    def __init__(self, location: str, destination: str) -> None:
        self._location, self._destination = location, destination
        self._system, self._path = filesystem(location)
        self._token = uuid.uuid4().hex
        self._released = threading.Event()
        holder = self._holder()
        _respect(holder or {}, destination)
        try:
            self._write(_LEASE_SECONDS, "create" if holder is None else "overwrite")
        except OSError as error:
            # If the answer to a write is lost, the next attempt finds the file that it made.
            if not (isinstance(error, FileExistsError) or status_of(error) in (409, 412)):
                raise
        self.check()
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def check(self) -> None:
        if (self._holder() or {}).get("token") != self._token:
            raise _busy(self._destination)

    def release(self, *, remove: bool) -> None:
        self._released.set()
        self._renewer.join()
        self.check()
        if not remove:
            self._write(0)
            return
        self._system.rm_file(self._path)
        if not is_url(self._location):
            os.rmdir(os.path.dirname(self._path))

    def _renew(self) -> None:
        while not self._released.wait(_LEASE_SECONDS / _RENEWALS_IN_A_LEASE):
            # The next renewal may succeed, and the run checks for itself before it writes.
            with suppress(ImageFileError), explained(self._location):
                self.check()
                self._write(_LEASE_SECONDS)

    def _holder(self) -> dict[str, Any] | None:
        try:
            return _holder_in(self._system.cat_file(self._path))
        except FileNotFoundError:
            return None

    def _write(self, seconds: float, mode: str = "overwrite") -> None:
        holder = {
            "format_version": _FORMAT_VERSION,
            "token": self._token,
            "machine": _machine(),
            "process": os.getpid(),
            "until": time.time() + seconds,
        }
        data = json.dumps(holder).encode()
        if is_url(self._location) or mode == "create":
            self._system.pipe_file(self._path, data, mode=mode)
        else:
            self._system.pipe_file(f"{self._path}.new", data)
            rename(f"{self._path}.new", self._path)


def _holder_in(data: bytes) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(holder := json.loads(data), dict):
            return holder
    return {}


def _respect(holder: dict[str, Any], destination: str) -> None:
    """Raise unless a lease has lapsed, or its holder is known to have ended."""
    if (seconds := float(holder.get("until", 0)) - time.time()) <= 0:
        return
    import psutil

    if holder.get("machine") != _machine() or psutil.pid_exists(holder["process"]):
        raise _busy(destination, f" If it was killed, its lock lapses in {seconds:.0f} s.")


def _machine() -> str:
    """Names the set of processes that this one can see. Containers may share a host name."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()
