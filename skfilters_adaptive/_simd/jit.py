"""How every kernel is compiled.

Kernels are serial and release the GIL: the callers bring the threads, and Numba's own thread pool
aborts under Dask's threads or after a fork. There is no fast-math, which would break tests for NaN
and make a result depend on its position in a tile. Kernels allocate nothing.

A kernel is made of parts, which it calls by their global names. It is compiled from a copy in which
those names, and `LANES`, stand for versions with the kernel's own number of lanes.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import operator
import threading
import types
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import extending

from . import cache, compiling, processor
from .shortcuts import PublicNumba, Shortcuts
from .tile import LANES

Function = Any
#: One of the two classes of `shortcuts`.
Compiler = Any
_LOOSER: dict[str, dict[str, Any]] = {"out": {"layout": "A"}, "source": {"readonly": True}}
#: What tells the types of arguments apart. The length of a tuple is known when compiling.
_KEYS: dict[type, Callable[[Any], Hashable]] = {
    np.ndarray: operator.attrgetter("dtype"),
    tuple: len,
}
#: Every kernel depends on these files, though it names nothing of them.
_COMPILER = ("jit.py", "lanes.py", "processor.py", "shortcuts.py")
#: Held while Numba, which the user has switched off, is on.
_SWITCH = threading.Lock()


class _Part:
    """What only compiled code can call: a function, or one for integers and one for floats."""

    def __init__(self, *functions: Function, inline: bool) -> None:
        self.functions, self._inline = functions, inline

    @functools.cache  # noqa: B019  (parts last as long as their module)
    def compiled(self, lanes: int, compiler: Compiler) -> Any:
        copies = [_bound(function, lanes, compiler) for function in self.functions]

        def choose(*arguments: Any) -> Function:
            is_second = len(copies) > 1 and isinstance(arguments[0].dtype, numba.types.Float)
            return copies[is_second]

        return compiler.part(choose, inspect.signature(copies[0]), inline=self._inline)


class _Intrinsic(_Part):
    @functools.cache  # noqa: B019
    def compiled(self, lanes: int, compiler: Compiler) -> Any:
        @functools.wraps(self.functions[0])
        def definition(_: Any, *arguments: Any) -> Any:
            return self.functions[0](lanes, *arguments)

        return extending.intrinsic(definition)


def inline(function: Function) -> Any:
    """Compile a small part of a kernel into each of its callers."""
    return _Part(function, inline=True)


def subroutine(function: Function) -> Any:
    """Compile a part of a kernel that has a loop of its own."""
    return _Part(function, inline=False)


def by_kind(*, integer: Function, floating: Function) -> Any:
    """Make one inline part of two, chosen by the dtype of the first argument when compiling."""
    return _Part(integer, floating, inline=True)


def intrinsic(definition: Function) -> Any:
    """As Numba's `intrinsic`, but the first argument is the number of lanes."""
    return _Intrinsic(definition, inline=True)


class kernel:
    """Compile a function that Python calls, once for each set of argument types.

    Arrays must be writable and C-contiguous. But the rows of one named `out` may lie apart, and
    one named `source` may be read-only.
    """

    def __init__(
        self, function: Function, lanes: Callable[[dict[str, Any]], int] = lambda _: LANES
    ) -> None:
        self._function, self._lanes = function, lanes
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
        named = dict(zip(inspect.signature(self._function).parameters, arguments, strict=True))
        signature = tuple(
            numba.typeof(value).copy(**_LOOSER[name]) if name in _LOOSER else numba.typeof(value)
            for name, value in named.items()
        )
        lanes = self._lanes(named)
        with _switched_on():
            try:
                return self._build(signature, lanes, Shortcuts)
            except Exception:  # If the fault is the kernel's, it shows again.
                return self._build(signature, lanes, PublicNumba)

    def _build(self, signature: tuple[Any, ...], lanes: int, compiler: Compiler) -> Any:
        # Numba names a cache after the function. A name for each signature and processor keeps
        # processes that compile side by side from swapping entries, and one for each state of the
        # sources makes up for Numba watching only the function's own file.
        sources = [_digest_of(Path(__file__).with_name(name)) for name in _COMPILER]
        sources += sorted(set(_sources(self._function, set())))
        facts = (signature, lanes, compiler, processor.target(), numba.__version__, sources)
        function = _bound(self._function, lanes, compiler)
        function.__qualname__ += f"_{hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}"
        with contextlib.suppress(RuntimeError, OSError):  # No folder takes the cache.
            dispatcher = compiler.kernel(function, cache=True)
            entry = cache.Entry(Path(dispatcher.stats.cache_path), function.__qualname__)
            if not (entry.is_whole() and compiler.load(dispatcher, signature)):
                with compiling.announced(), entry.renewed():
                    dispatcher.compile(signature)
            dispatcher.disable_compile()
            return dispatcher
        dispatcher = compiler.kernel(function, cache=False)
        with compiling.announced():
            dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher


@contextlib.contextmanager
def _switched_on() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging one's own code. Kernels cannot run as plain Python."""
    config: Any = numba.config
    if not (config.DISABLE_JIT or _SWITCH.locked()):
        yield
        return
    with _SWITCH:
        was_off, config.DISABLE_JIT = config.DISABLE_JIT, 0
        try:
            yield
        finally:
            config.DISABLE_JIT = was_off


def narrow_kernel(widest: type | str, values: int = 16) -> Callable[[Function], kernel]:
    """Make a kernel with fewer lanes where its values would not fit the processor's registers.

    `widest` is the widest dtype that it computes in, or the name of an array argument that has it.
    `values`, a power of two, is about how many of those its loops hold at once.
    In the kernel and its parts, `LANES` is then 4, 8 or 16; elsewhere it stays 16.
    """

    def lanes(arguments: dict[str, Any]) -> int:
        dtype = arguments[widest].dtype if isinstance(widest, str) else widest
        return processor.fitting_lanes(np.dtype(dtype).itemsize, values)

    return functools.partial(kernel, lanes=lanes)


def kernel_with(*, lanes: int) -> Callable[[Function], kernel]:
    """Make a kernel that has 4 or 8 lanes on every processor."""
    return functools.partial(kernel, lanes=lambda _: lanes)


def _used(function: Function) -> dict[str, Any]:
    """The values that a function takes from its module and from the functions around it."""
    code, known = function.__code__, function.__globals__
    codes = [code, *(inner for inner in code.co_consts if inspect.iscode(inner))]
    used = {name: known[name] for code in codes for name in code.co_names if name in known}
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return used | dict(zip(code.co_freevars, cells, strict=True))


def _bound(function: Function, lanes: int, compiler: Compiler) -> Function:
    """Copy a function, so that it has that many lanes and calls parts that Numba knows."""
    values = {
        name: value.compiled(lanes, compiler) if isinstance(value, _Part) else value
        for name, value in _used(function).items()
    }
    copy = types.FunctionType(
        function.__code__,
        {**values, "LANES": lanes, "__name__": function.__module__},
        argdefs=function.__defaults__,
        closure=tuple(types.CellType(values[name]) for name in function.__code__.co_freevars),
    )
    # The linker takes functions of one name and signature for the same.
    copy.__qualname__ = f"{function.__name__}_{lanes}"
    return copy


def _sources(function: Function, seen: set[_Part]) -> Iterator[str]:
    """Describe each file and each constant that a function's compiled code depends on."""
    yield _digest_of(Path(inspect.getfile(function)))
    for name, value in _used(function).items():
        if isinstance(value, _Part):
            if value not in seen:
                seen.add(value)
                for inner in value.functions:
                    yield from _sources(inner, seen)
        elif isinstance(value, np.ndarray):
            yield f"{name} {value.dtype} {value.tolist()}"
        elif isinstance(value, int | float | tuple | type | np.generic):
            yield f"{name} {value!r}"


@functools.cache
def _digest_of(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
