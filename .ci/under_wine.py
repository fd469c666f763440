"""Every Python process under Wine runs this first. It evens out where Wine 8 is not Windows."""

import time
from asyncio.windows_events import IocpProactor

_LONGEST_WAIT = 0.02
_fine_time, _select = time.time, IocpProactor.select


def _ticking_time():
    """Windows' clock ticks 64 times a second. Dask waits for equal readings, which Wine lacks."""
    return int(_fine_time() * 64) / 64


def _select_briefly(proactor, timeout=None):
    """Wine loses about one in a thousand calls that should wake an event loop, such as Zarr's."""
    return _select(proactor, _LONGEST_WAIT if timeout is None else min(timeout, _LONGEST_WAIT))


time.time, IocpProactor.select = _ticking_time, _select_briefly
