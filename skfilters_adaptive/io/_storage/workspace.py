"""The rules for a destination and its workspace, wherever they are stored.

    OUTPUT.partial/
        skfilters-adaptive.lock   held by the one run that may write here; marks the folder as ours
        state.json                what is done, if that is worth keeping
        survey-…                  estimates that the state names
        run-…/                    the writer's folder

A run that starts afresh gets a folder with a new name. So a straggler of an earlier run, such as
a worker whose client was killed, cannot put its pixels into this output.
"""

from __future__ import annotations

import re
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol, Self

from .._errors import ImageFileError
from .location import explained, join

ENDING = ".partial"
LOCK = "skfilters-adaptive.lock"
STATE = "state.json"
RUN = re.compile("run-[0-9a-f]{12}")


class Lock(Protocol):
    def check(self) -> None:
        """Raise if another run has taken over."""

    def release(self, *, remove: bool) -> None: ...


@dataclass(frozen=True)
class Rules:
    overwrite: bool
    resume: bool
    #: Says what a folder is, unless it is an image that may be replaced.
    folder_obstacle: Callable[[str], str | None]


class Workspace(ABC):
    """Entering takes the lock. Leaving removes the workspace, unless a run can be resumed in it."""

    def __init__(self, destination: str, place: str, rules: Rules) -> None:
        #: As the user named it, and with links resolved.
        self.destination, self._place = destination, place
        self.location = place + ENDING
        self._rules = rules
        #: Leave the removal of what cannot be resumed to the next run, since it may take long.
        self.is_in_haste = False

    def __enter__(self) -> Self:
        with explained(self.destination, "written"):
            entries = self._entries()
            if not entries:
                self.check_destination()
            elif LOCK not in entries and not all(map(RUN.fullmatch, entries)):
                raise self._foreign_workspace()
            self._lock = self._take_lock()
            try:
                self._recover()
                if STATE in self._entries() and not (self._rules.resume or self._rules.overwrite):
                    raise ImageFileError(
                        f"{self.destination}: an unfinished run is in {self.location}. "
                        "Carry on with --resume, or start afresh with --overwrite."
                    )
            except BaseException:
                self._lock.release(remove=False)
                raise
        return self

    def __exit__(self, *_: object) -> None:
        is_empty = False
        # Litter that cannot be removed must not hide the outcome of the run.
        with suppress(ImageFileError), explained(self.location):
            self._lock.check()
            if not (self._is_worth_keeping() or self.is_in_haste):
                self._clear()
                # What could not be removed keeps the lock's file, which marks it as ours.
                is_empty = all(map(RUN.fullmatch, self._entries() - {LOCK}))
        with suppress(ImageFileError), explained(self.location):
            self._lock.release(remove=is_empty)

    @staticmethod
    def new_run() -> str:
        return f"run-{uuid.uuid4().hex[:12]}"

    def open_run(self, folder: str, *, afresh: bool) -> None:
        """Make the folder of a run. One that starts afresh drops what an earlier one left."""
        with explained(self.location, "written"):
            if afresh:
                self._clear()
            self._make_folder(folder)

    def read_state(self, name: str = STATE) -> bytes | None:
        with explained(self.location):
            return self._read(join(self.location, name))

    def write_state(self, data: bytes, name: str = STATE) -> None:
        """Replace the state, or a file that it names, in one step that outlasts a power cut."""
        with explained(self.location, "written"):
            self._lock.check()
            self._write(join(self.location, name), data)

    def publish(self, built: str) -> None:
        """Move a whole, flushed image into place. After an interruption, call this again."""
        with explained(self.destination, "written"):
            self._lock.check()
            if self._awaits_moving(built):
                self.check_destination()
                self._move(built)
            self._drop_state()

    def check_destination(self) -> None:
        """Refuse to replace what must stay."""
        with explained(self.destination):
            if not self._is_occupied():
                return
            if obstacle := self._obstacle():
                raise ImageFileError(
                    f"{self.destination}: it is {obstacle}, which is never replaced. "
                    "Choose another name, or remove it yourself."
                )
        if not self._rules.overwrite:
            raise ImageFileError(
                f"{self.destination}: it already exists. "
                "Choose another name, or replace it with --overwrite."
            )

    @abstractmethod
    def protect(self, source: str) -> None:
        """Refuse a destination through which `source` could come to harm."""

    @abstractmethod
    def missing(self, files: Sequence[str]) -> bool:
        """Whether any of these files of the workspace is gone."""

    def _harms(self, source: str, relation: str) -> ImageFileError:
        return ImageFileError(
            f"{self.destination}: the output {relation} the input {source}, which is never "
            "written to. Choose an output elsewhere."
        )

    def _foreign_workspace(self) -> ImageFileError:
        return ImageFileError(
            f"{self.location}: this name is needed for the unfinished output, but something else "
            "has it. Move that away, or choose another output."
        )

    def _is_worth_keeping(self) -> bool:
        return STATE in self._entries()

    def _drop_state(self) -> None:
        """The output is in place."""
        self._remove(join(self.location, STATE))

    def _clear(self) -> None:
        # The state goes first, so that it never speaks of files that are gone.
        for name in sorted(self._entries() - {LOCK}, key=lambda name: name != STATE):
            self._remove(join(self.location, name))

    @abstractmethod
    def _entries(self) -> set[str]:
        """The names in the workspace."""

    @abstractmethod
    def _take_lock(self) -> Lock: ...

    @abstractmethod
    def _recover(self) -> None:
        """Deal with a run that was killed while it moved its output into place."""

    @abstractmethod
    def _is_occupied(self) -> bool: ...

    @abstractmethod
    def _obstacle(self) -> str | None:
        """What occupies the destination, if that may not be replaced."""

    @abstractmethod
    def _awaits_moving(self, built: str) -> bool: ...

    @abstractmethod
    def _move(self, built: str) -> None: ...

    @abstractmethod
    def _make_folder(self, path: str) -> None: ...

    @abstractmethod
    def _read(self, path: str) -> bytes | None: ...

    @abstractmethod
    def _write(self, path: str, data: bytes) -> None: ...

    @abstractmethod
    def _remove(self, path: str) -> None:
        """Remove a file or a folder, if it is there."""
