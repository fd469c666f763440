"""Files that another program holds open: Windows and its shares do not rename or remove them.

A virus scanner or an indexer opens each new file, and soon lets go. A viewer does not.
"""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Callable
from typing import TypeVar

from . import windows

T = TypeVar("T")

#: In seconds: about 10 in all.
PAUSES = tuple(0.01 * 2**doubling for doubling in range(10))
#: Windows reports a held file as one that is forbidden. So does Linux, of a file on a share.
_REFUSALS = (errno.EACCES, errno.EPERM, errno.EBUSY)
_SHARING_VIOLATION = 32


def may_be_held(error: OSError) -> bool:
    return error.errno in _REFUSALS


def patiently(action: Callable[..., T], *arguments: object) -> T:
    """Do something to a file, and try again for a while if it may be held."""
    for pause in PAUSES:
        try:
            return action(*arguments)
        except OSError as error:
            if not may_be_held(error):
                raise
        time.sleep(pause)
    return action(*arguments)


def rename(old: str, new: str) -> None:
    """Give a file or folder another name in one step. A file of that name is replaced."""
    patiently(os.replace, old, new)


def is_held(path: str) -> bool:
    """Whether a file stays held. Only Windows tells, by refusing it even the name that it has."""
    if not windows.IS_WINDOWS or not os.path.isfile(path):
        return False
    try:
        rename(path, path)
    except OSError as error:
        return getattr(error, "winerror", None) == _SHARING_VIOLATION
    return False
