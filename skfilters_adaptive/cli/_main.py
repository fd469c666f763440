"""The group of all commands."""

from __future__ import annotations

import io
import os
import signal
import sys
from typing import Any

import click

from .._framework.catalogue import all_filters
from .._settings import dashed
from .._version import __version__
from ._command import INTERRUPTED
from ._compare import compare
from ._demo import demo
from ._filters import filter_command
from ._info import info
from ._noise import estimate
from ._noise_model import estimate_model
from ._options import unknown_name

_TOOLS = {command.name: command for command in (info, compare, estimate_model, estimate, demo)}
#: What most people come for, each by the job that it does.
_FIRST_FILTERS = {
    "denoise": "Remove camera and photon noise. It measures the noise by itself.",
    "texture-nagao": "Remove hot pixels and cosmic rays (with --detector outlier).",
    "adaptive-median": "Remove salt-and-pepper noise.",
    "adaptive-wiener": "Reduce noise or speckle quickly, with the local Wiener (Lee) filter.",
    "kuwahara": "Flatten regions and keep their edges, as before a segmentation.",
}


class _Commands(click.Group):
    """The tools, and a command for each filter that is made when it is asked for."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as a program."""
        # A batch system's time limit ends a run as Ctrl-C does, so that it can be resumed.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        # On Windows, a pipe or a file has an encoding that lacks the help's mathematical signs.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().__call__(*args, **kwargs)
        except SystemExit as ending:
            if ending.code == INTERRUPTED:
                # All is saved. Python would wait for threads that are deep in a slow block.
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(INTERRUPTED)
            raise

    def main(self, *args: Any, **kwargs: Any) -> Any:
        # Click would take any name with brackets for a pattern, and a second match for the output.
        return super().main(*args, **{"windows_expand_args": False, **kwargs})

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*sorted(map(dashed, all_filters())), *map(str, _TOOLS)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = dashed(cmd_name)
        if name in _TOOLS:
            return _TOOLS[name]
        function = all_filters().get(name.replace("-", "_"))
        return None if function is None else filter_command(function)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name = args[0]
        if not (ctx.resilient_parsing or name.startswith("-") or self.get_command(ctx, name)):
            ctx.fail(unknown_name("command", name, self.list_commands(ctx)))
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        commands = {name: self.get_command(ctx, name) for name in self.list_commands(ctx)}
        summaries = {n: str(c and c.help).partition("\n")[0] for n, c in commands.items()}
        sections = {
            "Start with these": {n: text for n, text in _FIRST_FILTERS.items() if n in summaries},
            "Look before you filter": {name: summaries[name] for name in map(str, _TOOLS)},
            "More filters": {
                n: text for n, text in summaries.items() if n not in {*_FIRST_FILTERS, *_TOOLS}
            },
        }
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(list(rows.items()))


@click.group(
    "skfilters-adaptive",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="skfilters-adaptive")
def main() -> None:
    """Denoise and smooth microscope and medical images of any size, and keep their edges.

    \b
      skfilters-adaptive denoise cells.czi clean.ome.tif
      skfilters-adaptive denoise plate/*.tif --out-dir clean
      skfilters-adaptive compare cells.czi sheet.png
      skfilters-adaptive denoise --help
    """
