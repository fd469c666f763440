"""The `demo` command."""

from __future__ import annotations

from pathlib import Path

import click

from .._core.quoting import command_line
from ._command import Command
from ._terminal import Terminal, amount, say, work_done

#: The slide's width and height.
_SIDE = 8192


@click.command(cls=Command)
@click.argument("folder", default="demo", type=click.Path(path_type=Path))
def demo(terminal: Terminal, folder: Path) -> None:
    """Make a noisy slide, denoise it, and draw it before and after.

    It needs no download, and writes about 250 MB into FOLDER, by default "demo".
    """
    from .._demo import Demo

    run = Demo(folder.expanduser())
    run.claim_folder()
    terminal.status(f"Making a noisy slide of {amount(_SIDE**2)}")
    run.make_slide(_SIDE, terminal.progress)
    terminal.end_progress()
    words = ["denoise", str(run.noisy), str(run.filtered), "--pyramid"]
    terminal.status(f"Running: skfilters-adaptive {command_line(words)}")
    summary = run.filter_slide(terminal.progress)
    terminal.end_progress()
    run.draw()
    say(f"Noisy TIFF:        {run.noisy}")
    say(f"Filtered OME-Zarr: {run.filtered}")
    say(f"Before and after:  {run.picture}")
    say(f"Read, filtered and wrote {work_done(summary.pixels, summary.seconds)}")
