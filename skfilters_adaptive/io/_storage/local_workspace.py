"""A workspace on a file system, where a rename puts the output in place at once."""

from __future__ import annotations

import errno
import os
import shutil
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .._errors import ImageFileError
from .._notices import LOG
from .disk import entries_below, flush, flush_folder
from .held_files import is_held, may_be_held, patiently, rename
from .location import is_url
from .locks import FileLock, Lease
from .windows import with_room
from .workspace import LOCK, STATE, Lock, Rules, Workspace

#: In the workspace: the old output for the moment in which the destination is empty, and after.
_SET_ASIDE, _SUPERSEDED = "set-aside", "superseded"
#: What a run's folders and drafts add to the path, with names of DICOM files and Zarr groups.
_CHARACTERS_OF_STAGING = 150


class LocalWorkspace(Workspace):
    def __init__(self, destination: str, rules: Rules) -> None:
        place = os.path.realpath(destination)
        super().__init__(destination, place, rules)
        self.location = with_room(self.location, _CHARACTERS_OF_STAGING)
        self._has_told_of_held_state = False

    def check_destination(self) -> None:
        super().check_destination()
        if is_held(self._place):
            raise self._held()

    def protect(self, source: str) -> None:
        if is_url(source):
            return
        paths = [source]
        if os.path.isdir(source) and os.path.exists(self._place):
            # A store may keep its arrays elsewhere, behind links.
            paths += [entry.path for entry in entries_below(source) if entry.is_symlink()]
        for path in paths:
            if _is_same(path, self._place):
                raise self._harms(path, "is")
            if _is_within(self.destination, path):
                raise self._harms(path, "is inside")
            if _is_within(path, self._place) or _is_within(path, self.location):
                raise self._harms(path, "holds")

    def missing(self, files: Sequence[str]) -> bool:
        return not all(map(os.path.exists, files))

    def _entries(self) -> set[str]:
        if not os.path.lexists(self.location):
            return set()
        if os.path.islink(self.location) or not os.path.isdir(self.location):
            raise self._foreign_workspace()
        return set(os.listdir(self.location))

    def _take_lock(self) -> Lock:
        path = os.path.join(self.location, LOCK)
        try:
            os.makedirs(self.location, exist_ok=True)
            return FileLock.take(path, self.destination) or Lease(path, self.destination)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise
            raise ImageFileError(
                f"{self.destination}: cannot be written: {error.strerror}. "
                "Choose a folder in which you may write."
            ) from error

    def _recover(self) -> None:
        old = os.path.join(self.location, _SET_ASIDE)
        if os.path.lexists(old) and not self._is_occupied():
            rename(old, self._place)

    def _is_worth_keeping(self) -> bool:
        self._recover()
        return super()._is_worth_keeping()

    def _is_occupied(self) -> bool:
        return os.path.lexists(self._place)

    def _obstacle(self) -> str | None:
        if not os.path.isdir(self._place) and not os.path.isfile(self._place):
            return "neither a file nor a folder"
        if not os.access(
            self._place, os.W_OK, effective_ids=os.access in os.supports_effective_ids
        ):
            return "write-protected"
        if os.path.isdir(self._place) and os.listdir(self._place):
            return self._rules.folder_obstacle(self._place)
        return None

    def _awaits_moving(self, built: str) -> bool:
        if not os.path.exists(built) and not self._is_occupied():
            raise ImageFileError(
                f"{built}: the finished image is gone. Start afresh with --overwrite alone."
            )
        return os.path.exists(built)

    def _move(self, built: str) -> None:
        old = os.path.join(self.location, _SET_ASIDE)
        # Only a file can take the place of a file in one step.
        in_two_steps = self._is_occupied() and (os.path.isdir(built) or os.path.isdir(self._place))
        try:
            if in_two_steps:
                rename(self._place, old)
            rename(built, self._place)
        except OSError as error:
            if may_be_held(error):
                raise self._held(f" ({error.strerror})") from error
            raise
        flush_folder(os.path.dirname(self._place))
        if in_two_steps:
            rename(old, os.path.join(self.location, _SUPERSEDED))

    def _held(self, cause: str = "") -> ImageFileError:
        return ImageFileError(
            f"{self.destination}: cannot be written{cause}. It seems to be open in another "
            "program. Close it there; a filter's run then carries on with --resume."
        )

    def _drop_state(self) -> None:
        with self._unless_state_is_held(STATE):
            super()._drop_state()

    @contextmanager
    def _unless_state_is_held(self, name: str) -> Iterator[None]:
        """A state that lags behind is as after a kill, and no reason to stop."""
        try:
            yield
        except OSError as error:
            if name != STATE or not may_be_held(error):
                raise
            if not self._has_told_of_held_state:
                self._has_told_of_held_state = True
                LOG.warning(
                    f"Another program holds {STATE} in {self.location}. The run goes on, but "
                    "saves no progress and cannot remove that folder until it lets go."
                )

    def _make_folder(self, path: str) -> None:
        os.makedirs(path, exist_ok=True)

    def _read(self, path: str) -> bytes | None:
        try:
            return Path(path).read_bytes()
        except (FileNotFoundError, IsADirectoryError):
            return None

    def _write(self, path: str, data: bytes) -> None:
        draft = f"{path}.new"
        with self._unless_state_is_held(os.path.basename(path)):
            patiently(Path(draft).write_bytes, data)
            flush([draft], self.location)
            rename(draft, path)
        flush_folder(self.location)

    def _remove(self, path: str) -> None:
        if os.path.isdir(path) and not os.path.islink(path):
            # A straggler may be writing there. What it leaves is in nobody's way.
            shutil.rmtree(path, ignore_errors=True)
            with suppress(OSError):
                patiently(shutil.rmtree, path)  # what was held
        else:
            with suppress(FileNotFoundError):
                patiently(os.remove, path)


def require_folder(folder: str) -> None:
    """Keep a worker from writing to a disk of its own, or for a run that is over."""
    if not is_url(folder) and not os.path.isdir(folder):
        raise ImageFileError(
            f"{folder}: the unfinished output was removed, or the machine {socket.gethostname()} "
            "cannot see it. Every worker needs the output's folder under the same path."
        )


def _is_same(first: str | Path, second: str | Path) -> bool:
    """Sees through links, hard links, mounts and letter case."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return False


def _is_within(path: str, folder: str) -> bool:
    """Whether `path` is reached through `folder`, before or after links are resolved."""
    # The usual cases are settled without resolving each step, which takes milliseconds.
    if not os.path.exists(folder):
        return False
    if os.path.isfile(folder) and os.path.isdir(os.path.dirname(path)):
        return _is_same(path, folder)
    steps = {Path(os.path.realpath(step)) for step in (Path(path), *Path(path).parents)}
    return any(_is_same(step, folder) for step in steps.union(*(step.parents for step in steps)))
