"""How much memory there is."""

from __future__ import annotations

import functools


@functools.cache
def machine_memory() -> int:
    """Physical memory in bytes."""
    import psutil

    return psutil.virtual_memory().total
