"""What all commands share: `--quiet`, `--debug`, and how a failure ends."""

from __future__ import annotations

import re
import traceback
from typing import Any

import click

from ..io import ImageFileError
from ._terminal import Terminal, plain

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130
_PACKAGE = __name__.partition(".")[0]


class Command(click.Command):
    """A command whose callback gets a `Terminal` as its first argument."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.params += [
            click.Option(["-q", "--quiet"], is_flag=True, help="Show no progress and no notices."),
            click.Option(["--debug"], is_flag=True, help="Show the traceback of a failure."),
        ]

    def invoke(self, ctx: click.Context) -> None:
        assert self.callback is not None
        arguments = dict(ctx.params)
        terminal = Terminal(arguments.pop("quiet"), arguments.pop("debug"))
        try:
            with terminal.attached():
                self.callback(terminal, **arguments)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            ctx.exit(self.report(error, terminal, started=terminal.started))

    def report(
        self, error: BaseException, terminal: Terminal, *, started: bool, source: str = ""
    ) -> int:
        """Print a failure, which concerns `source` if that is given, and give its exit status."""
        if terminal.shows_tracebacks:
            for line in "".join(traceback.format_exception(error)).split("\n"):
                terminal.error(line)
        status, message = self._verdict(error, started)
        if source not in message:
            message = message.replace("Error: ", f"Error: {source}: ", 1)
        terminal.error(message)
        return status

    def _verdict(self, error: BaseException, started: bool) -> tuple[int, str]:
        """Give the exit status and the message for a failure."""
        if isinstance(error, KeyboardInterrupt):
            can_resume = started and any(option.name == "resume" for option in self.params)
            remedy = " To carry on, run the same command with --resume." if can_resume else ""
            return INTERRUPTED, f"Interrupted.{remedy}"
        if isinstance(error, ImageFileError):
            return FAILED, f"Error: {error}"
        if isinstance(error, MemoryError):
            return FAILED, "Error: out of memory. Lower --memory or --workers, or free some."
        if isinstance(error, ValueError | TypeError) and not started and _is_ours(error):
            return WRONG_USAGE, f"Error: {self._in_options(str(error))}"
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return FAILED, f"Error: {plain(cause)} (--debug shows the traceback)"

    def _in_options(self, message: str) -> str:
        """Put a message about Python's arguments in terms of this command's options."""
        message = re.sub(r"pass axes= to name the two.*", "leave out --axes, or name two", message)
        message = re.sub(r"pass axes= to name them.*", "name at most tzyx in --axes", message)
        for option in self.params:
            if isinstance(option, click.Option):
                # A plain word names an argument only where it starts the message.
                start = r"(?<!\S)" if "_" in str(option.name) else "^"
                message = re.sub(rf"{start}{option.name}(?![\w./-])", option.opts[-1], message)
        return message


def _is_ours(error: BaseException) -> bool:
    """Tell our own checks of arguments from the faults of other libraries."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return str(frame.f_globals.get("__package__")).partition(".")[0] == _PACKAGE
