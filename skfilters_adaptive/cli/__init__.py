"""The command line: arguments, progress and messages."""

from ._main import main

__all__ = ["main"]
