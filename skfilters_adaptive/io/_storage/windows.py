"""What Windows asks of paths. All of it can be tried on any system, by setting `IS_WINDOWS`."""

from __future__ import annotations

import os
import re

IS_WINDOWS = os.name == "nt"
#: Of a folder's path, unless the machine is set up for long ones. A file's may have 12 more.
_MOST_CHARACTERS = 247
_EXTENDED = "\\\\?\\"
#: A drive or a stream; dots and spaces alone, which are dropped; and devices, with any ending.
_NO_FILE_NAME = re.compile(r".*:.*|[. ]+|(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\..*)?", re.I | re.S)


def with_room(path: str, characters: int = 0) -> str:
    """An absolute path, in a form that still works when it has grown by so many characters."""
    if not IS_WINDOWS or len(path) + characters <= _MOST_CHARACTERS:
        return path
    if path.startswith((_EXTENDED, "\\\\.\\")):
        return path
    return f"{_EXTENDED}UNC{path[1:]}" if path.startswith("\\\\") else _EXTENDED + path


def without_room(path: str) -> str:
    """The usual form of a path that `with_room` gave."""
    return path.replace(f"{_EXTENDED}UNC", "\\", 1).removeprefix(_EXTENDED)


def leads_elsewhere(name: str) -> bool:
    """Whether a name, without folders, means something else than a file in its folder."""
    return IS_WINDOWS and _NO_FILE_NAME.fullmatch(name) is not None


def has_forbidden_signs(path: str) -> bool:
    return IS_WINDOWS and re.search('[*?"<>|]', path.removeprefix(_EXTENDED)) is not None
