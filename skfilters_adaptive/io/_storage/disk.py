"""List the files of a store, and see to it that written files outlast a power cut."""

from __future__ import annotations

import ctypes
import errno
import itertools
import os
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .held_files import patiently
from .location import explained, is_url

#: Beyond this many files, one flush of their whole file system is quicker than one for each.
_MOST_SINGLE_FLUSHES = 512
#: From a file system that lacks a feature, such as flushing or locks. Only Linux has the last two
#: as one number.
UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTTY, errno.ENOTSUP, errno.EOPNOTSUPP)


def entries_below(folder: str) -> Iterator[os.DirEntry[str]]:
    """Everything in a folder, at any depth. Each folder behind a link is entered once."""
    waiting, linked = [folder], set()
    while waiting:
        # What cannot be listed cannot be read either, such as a disk's lost+found.
        with suppress(PermissionError), os.scandir(waiting.pop()) as entries:
            for entry in entries:
                yield entry
                if entry.is_dir(follow_symlinks=False):
                    waiting.append(entry.path)
                elif entry.is_dir() and (real := os.path.realpath(entry.path)) not in linked:
                    linked.add(real)
                    if real != os.path.realpath(folder):
                        waiting.append(entry.path)


def flush(files: Collection[str], root: str) -> None:
    """Wait until `files`, and their names in the folders from `root` down, are on the disk."""
    if is_url(root) or not files:  # an object store answers only once it has the data
        return
    with explained(root, "written"):
        if len(files) > _MOST_SINGLE_FLUSHES and _flush_file_system(root):
            return
        for path in files:
            _flush_one(path)
        folders = {folder for path in files for folder in Path(path).parents}
        for folder in folders - set(Path(root).parents):
            _flush_names(str(folder))
        _flush_drive(next(iter(files)))


def flush_image(path: str) -> None:
    """Flush a file, or all of a store."""
    if is_url(path):
        return
    if not os.path.isdir(path):
        flush([path], os.path.dirname(path))
        return
    files = (entry.path for entry in entries_below(path) if entry.is_file())
    with explained(path, "written"):
        first = list(itertools.islice(files, _MOST_SINGLE_FLUSHES + 1))
        if len(first) <= _MOST_SINGLE_FLUSHES or not _flush_file_system(path):
            flush([*first, *files], os.path.dirname(path))


def start_flushing(file: BinaryIO) -> None:
    """Have what was written so far sent to the disk. Ctrl-C cannot cut a long last flush short."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def flush_folder(path: str) -> None:
    _flush_names(path)
    with suppress(PermissionError):
        _flush_drive(path)


def _flush_names(path: str) -> None:
    if os.name == "posix":
        with suppress(PermissionError):  # a folder may be writable and not readable
            _flush_one(path)


def _flush_one(path: str) -> None:
    with _opened(path) as descriptor, _unless_unsupported():
        os.fsync(descriptor)


def _flush_drive(path: str) -> None:
    """On macOS, `fsync` only reaches the drive's cache. This empties that, for all files on it."""
    if sys.platform == "darwin":
        import fcntl

        with _opened(path) as descriptor, _unless_unsupported():
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def _flush_file_system(path: str) -> bool:
    """False where the system cannot."""
    if sys.platform != "linux":
        return False
    with _opened(path) as descriptor:
        if ctypes.CDLL(None, use_errno=True).syncfs(descriptor) == 0:
            return True
    if (code := ctypes.get_errno()) in UNSUPPORTED:
        return False
    raise OSError(code, os.strerror(code))


@contextmanager
def _opened(path: str) -> Iterator[int]:
    if sys.platform == "win32":
        # It flushes only what is open for writing. In text mode, it would cut off a last byte 0x1A.
        descriptor = patiently(os.open, path, os.O_RDWR | os.O_BINARY)
    else:
        descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def _unless_unsupported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
