"""What a command shows while it runs: notices and a progress bar, on standard error."""

from __future__ import annotations

import contextlib
import logging
import sys
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

import click

from ..io._interface import LOG

#: Controls, marks that reorder text, line breaks, and bytes of a name that are not Unicode.
_UNPRINTABLE = ("Cc", "Cf", "Cs", "Zl", "Zp")
#: Marks that scripts such as Persian need, and that move nothing.
_JOINERS = "\u200c\u200d"


def plain(text: object) -> str:
    """Spell out the characters that a terminal would obey: names in files are not trusted."""
    return "".join(
        ascii(sign)[1:-1]
        if unicodedata.category(sign) in _UNPRINTABLE and sign not in _JOINERS
        else sign
        for sign in str(text)
    )


def say(text: object, *, err: bool = False) -> None:
    """Print one line, whatever it holds and whatever the terminal can encode."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    click.echo(plain(text).encode(encoding, "backslashreplace").decode(encoding), err=err)


def speed(pixels: float, seconds: float) -> str:
    rate = pixels / max(seconds, 1e-9) / 1e6
    return f"{rate:,.0f} Mpx/s" if rate >= 10 else f"{rate:.2g} Mpx/s"


def amount(pixels: int) -> str:
    for size, unit in ((1e12, "Tpx"), (1e9, "Gpx"), (1e6, "Mpx")):
        if pixels >= size:
            return f"{pixels / size:,.1f} {unit}"
    return f"{pixels:,} px"


def files(count: int) -> str:
    return f"{count:,} file{'s' * (count != 1)}"


def work_done(pixels: int, seconds: float) -> str:
    return f"{amount(pixels)} in {seconds:,.1f} s ({speed(pixels, seconds)})"


class Terminal(logging.Handler):
    """Shows each notice once, and a bar for each stage if standard error is a terminal."""

    def __init__(self, quiet: bool, shows_tracebacks: bool = False) -> None:
        super().__init__(logging.WARNING)
        self._quiet, self.shows_tracebacks = quiet, shows_tracebacks
        #: Each notice, and the first of many files that it was about.
        self._shown: dict[str, str] = {}
        self._subject, self._noticing = threading.local(), threading.Lock()
        self._repeating: set[str] = set()
        self._bar: Any = None
        self._stage: tuple[str, Any] | None = None
        #: The files whose results should be looked at.
        self.doubtful: list[str] = []
        #: Whether the work has begun, so that there may be something to resume.
        self.started = False

    @contextlib.contextmanager
    def attached(self) -> Iterator[None]:
        """Take the library's notices and warnings."""
        LOG.addHandler(self)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("default", category=UserWarning)
                warnings.showwarning = lambda message, *_, **__: self.notice(str(message))
                yield
        finally:
            LOG.removeHandler(self)
            self.end_progress()

    def emit(self, record: logging.LogRecord) -> None:
        is_doubt = getattr(record, "is_doubt", False)
        self.notice(record.getMessage(), is_about_file=record.name == LOG.name, is_doubt=is_doubt)

    def speak_of(self, name: str) -> None:
        """Name one of many files in the notices of this thread."""
        self._subject.name = name

    def notice(self, text: str, *, is_about_file: bool = True, is_doubt: bool = False) -> None:
        name = getattr(self._subject, "name", "") if is_about_file else ""
        start = "Warning" if is_doubt else "Note"
        with self._noticing:
            if is_doubt and name not in self.doubtful:
                self.doubtful.append(name)
            if text not in self._shown:
                self._shown[text] = name
                self.status(f"{start}: {name}: {text}" if name else f"{start}: {text}")
            elif name != self._shown[text]:
                self._repeating.add(name)

    def files_with_repeats(self) -> int:
        """How many files had a notice that was shown for another."""
        return len(self._repeating)

    def status(self, text: str) -> None:
        if not self._quiet:
            self.error(text)

    def error(self, text: str) -> None:
        """Print a line above the bar, even when quiet."""
        if self._bar is None:
            say(text, err=True)
        else:
            self._bar.console.out(plain(text), highlight=False)

    def progress(self, stage: str, done: float, total: int, *, in_pixels: bool = True) -> None:
        """Show that `done` of a stage's `total` pixels, or other steps, are done."""
        self.started = True
        if self._bar is None:
            # Not asked again: a bar replaces the stream, in some releases of rich by no terminal.
            if self._quiet or not sys.stderr.isatty():
                return
            self._bar = _new_bar()
            self._bar.start()
        if self._stage is None or self._stage[0] != stage:
            if self._stage is not None:
                self._bar.remove_task(self._stage[1])
            # What a resumed run finds done does not count towards its speed.
            task = self._bar.add_task(
                plain(stage), total=total, completed=done, in_pixels=in_pixels
            )
            self._stage = stage, task
        self._bar.update(self._stage[1], completed=done, total=total)

    def end_progress(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._bar = self._stage = None


def _new_bar() -> Any:
    from rich import progress
    from rich.console import Console
    from rich.text import Text

    class SpeedColumn(progress.ProgressColumn):
        def render(self, task: progress.Task) -> Text:
            rate = task.fields["in_pixels"] and task.speed
            return Text(speed(rate, 1) if rate else "", "progress.data.speed")

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        SpeedColumn(),
        progress.TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
    )
