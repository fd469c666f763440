"""How every kernel is compiled and cached.

Kernels are serial and release the GIL: the callers bring the threads, and Numba's own thread pool
aborts under Dask's threads or after a fork. There is no fast-math, which would break tests for NaN
and make a result depend on its position in a block. Kernels allocate nothing, so they need no
reference counts.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import operator
import threading
import types
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.extending import overload

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_INLINE: Any = {**_OPTIONS, "forceinline": True}
_LOOSER: dict[str, dict[str, Any]] = {"out": {"layout": "A"}, "source": {"readonly": True}}
#: What tells the types of arguments apart. The length of a tuple is known when compiling.
_KEYS: dict[type, Callable[[Any], Hashable]] = {
    np.ndarray: operator.attrgetter("dtype"),
    tuple: len,
}


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small part of a kernel into each of its callers."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel that has a loop of its own."""
    return numba.njit(**_INTERNAL)(function)


def by_kind(*, integer: Callable[..., Any], floating: Callable[..., Any]) -> Any:
    """Make one inline part of two, chosen by the dtype of the first argument when compiling."""

    def chosen(*arguments: Any) -> None:
        raise NotImplementedError("only compiled code can call this")

    def choose(first: Any, *_: Any) -> Callable[..., Any]:
        return integer if isinstance(first.dtype, numba.types.Integer) else floating

    overload(chosen, jit_options=_INLINE, strict=False)(choose)
    return chosen


class kernel:
    """Compile a function that Python calls, once for each set of argument types.

    Arrays must be writable and C-contiguous. But the rows of one named `out` may lie apart, and
    one named `source` may be read-only.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self._compiled: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        key = tuple([_KEYS.get(type(argument), type)(argument) for argument in arguments])
        if key not in self._compiled:
            with self._lock:
                if key not in self._compiled:
                    self._compiled[key] = self._compile(arguments)
        return self._compiled[key](*arguments)

    def _compile(self, arguments: tuple[Any, ...]) -> Any:
        names = inspect.signature(self._function).parameters
        signature = tuple(
            numba.typeof(argument).copy(**_LOOSER[name])
            if name in _LOOSER
            else numba.typeof(argument)
            for name, argument in zip(names, arguments, strict=True)
        )
        # Numba names a cache after the function. A name for each signature and processor keeps
        # processes that compile side by side from swapping entries, and one for each state of the
        # shared sources makes up for Numba watching only the function's own file.
        function = types.FunctionType(self._function.__code__, self._function.__globals__)
        digest = hashlib.sha256(f"{signature}{_environment()}".encode()).hexdigest()[:12]
        function.__qualname__ = f"{self._function.__name__}_{digest}"
        try:
            return numba.njit(signature, cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # No folder takes the cache.
            return numba.njit(signature, **_OPTIONS)(function)


@functools.cache
def _environment() -> str:
    shared = [path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("_[a-z]*.py"))]
    return f"{shared}{llvmlite.binding.get_host_cpu_name()}"
