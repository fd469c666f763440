"""Words of a command line, quoted as the shells of this system do it."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterable

_IS_WINDOWS = os.name == "nt"


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(_quoted_for_windows if _IS_WINDOWS else shlex.quote, words))


def words_of(line: str) -> list[str]:
    """On Windows, a backslash is part of a path."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if _IS_WINDOWS:
        lexer.escape = ""
    return list(lexer)


def _quoted_for_windows(word: str) -> str:
    """Double quotes are the only ones that both cmd and PowerShell know."""
    if re.fullmatch(r"[\w./:\\+-]+", word):
        return word
    # Backslashes count only before a quote, as before the closing one.
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '\\"')
    return f'"{escaped}"'
