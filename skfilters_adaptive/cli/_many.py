"""A filter's command with `--out-dir`."""

from __future__ import annotations

import inspect
import os
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, cast

import click

from ..io._interface import checked_form
from ._command import FAILED, WRONG_USAGE, Command
from ._noise import with_noise_of_region
from ._terminal import Terminal, files, work_done

if TYPE_CHECKING:
    from ..pipeline._job import Job
    from ..pipeline._many import Outcome


def filter_many(
    function: Callable[..., Any],
    terminal: Terminal,
    patterns: Sequence[str],
    out_dir: str,
    *,
    ending: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    memory: str | None = None,
    **options: Any,
) -> None:
    from ..pipeline._job import plan_job
    from ..pipeline._many import Batch
    from ..pipeline._pairing import pair_outputs

    start, context = time.perf_counter(), click.get_current_context()
    form = checked_form(
        *(options.pop(name, None) for name in inspect.signature(checked_form).parameters)
    )
    pairs = pair_outputs(patterns, out_dir, ending)
    written: list[int] = []
    statuses: list[int] = []

    def plan(source: str) -> Job:
        terminal.speak_of(os.path.basename(source))
        return plan_job(source, function, form, **with_noise_of_region(terminal, source, options))

    def report(outcome: Outcome) -> None:
        if isinstance(outcome.error, click.ClickException):
            raise outcome.error
        if outcome.error is not None:
            command = cast(Command, context.command)
            statuses.append(
                command.report(outcome.error, terminal, started=False, source=outcome.source)
            )
        elif not outcome.is_skipped:
            written.append(outcome.pixels)

    def progress(done: float) -> None:
        terminal.progress(f"Filtering {files(len(pairs))}", done, len(pairs), in_pixels=False)

    Batch(plan, report, progress, resume, overwrite).run(pairs, scheduler, workers, memory)
    terminal.end_progress()
    if repeats := terminal.files_with_repeats():
        terminal.status(
            f"Note: The notes above also concern {files(repeats)} that they do not name."
        )
    if skipped := len(pairs) - len(written) - len(statuses):
        terminal.status(f"Skipped {files(skipped)} that an earlier run finished.")
    if written:
        work = work_done(sum(written), time.perf_counter() - start)
        terminal.status(f"Wrote {files(len(written))} to {out_dir}: {work}")
    if terminal.doubtful:
        terminal.status("Warning: The noise was in doubt, so look at the results of:")
        for name in sorted(terminal.doubtful):
            terminal.status(f"  {name}")
    if statuses:
        terminal.error(f"Error: {len(statuses):,} of {files(len(pairs))} failed.")
        context.exit(WRONG_USAGE if statuses == [WRONG_USAGE] * len(pairs) else FAILED)
