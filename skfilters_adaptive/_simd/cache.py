"""Keep damaged files of Numba's cache from being loaded.

Numba checks nothing, so a file that a full disk or a power cut has spoiled would crash every later
process, or run as wrong machine code. Here each kernel's files have a checksum beside them.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path


class Entry:
    """The files of one compiled kernel."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self._checksum = folder / f"{name}.sha256"

    def is_whole(self) -> bool:
        try:
            return self._checksum.read_bytes() == self._digest()
        except OSError:
            return False

    @contextlib.contextmanager
    def renewed(self) -> Iterator[None]:
        """Remove the files, and vouch for those that are written meanwhile."""
        for path in self._files():
            path.unlink(missing_ok=True)
        yield
        with contextlib.suppress(OSError):  # The next process compiles again.
            self._checksum.write_bytes(self._digest())

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"*.{self._name}-*.nb[ic]"))

    def _digest(self) -> bytes:
        contents = b"".join(path.read_bytes() for path in self._files())
        return hashlib.sha256(contents).hexdigest().encode()
