"""The one place that uses what Numba keeps private, beside the public way to do the same.

If a release of Numba breaks a shortcut, `jit` takes the public way. That gives the same results,
but compiles and loads more slowly.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numba
from numba import extending

Function = Any
#: Gives the function to compile for arguments of these types.
Choice = Callable[..., Function]
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


class PublicNumba:
    @staticmethod
    def kernel(function: Function, *, cache: bool) -> Any:
        """Give a dispatcher that has compiled nothing yet."""
        return numba.njit(cache=cache, **_OPTIONS)(function)

    @staticmethod
    def load(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
        """Load a kernel whose files are whole. Say whether it is ready."""
        dispatcher.compile(signature)
        return True

    @staticmethod
    def part(choose: Choice, parameters: inspect.Signature, *, inline: bool) -> Any:
        """Give what a kernel calls in the place of a part."""

        def part(*arguments: Any) -> None:
            raise NotImplementedError("only compiled code can call this")

        options: Any = {**_OPTIONS, "forceinline": inline}
        extending.overload(part, jit_options=options, strict=False)(choose)
        return part


class Shortcuts(PublicNumba):
    @staticmethod
    def kernel(function: Function, *, cache: bool) -> Any:
        """Kernels allocate nothing, so they need no reference counts."""
        options = {**_OPTIONS, "_nrt": False, "no_cfunc_wrapper": True}
        return numba.njit(cache=cache, **options)(function)

    @staticmethod
    def load(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
        """Numba would first import all that it can compile, which takes half a second."""
        from numba.core.compiler_lock import global_compiler_lock

        with global_compiler_lock:
            result = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
            if result is not None:
                dispatcher.add_overload(result)
        return result is not None

    @staticmethod
    def part(choose: Choice, parameters: inspect.Signature, *, inline: bool) -> Any:
        """Numba would make machine code of each part, and again for each constant it is given."""

        def definition(_: Any, *arguments: Any, **named: Any) -> Any:
            given = parameters.bind(*arguments, **named).arguments
            types = tuple(
                given[name] if name in given else numba.typeof(parameter.default)
                for name, parameter in parameters.parameters.items()
            )
            result = _translated(choose(*types), types, inline)

            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                context.add_linking_libs([result.library])
                return context.call_internal(builder, result.fndesc, signature, values)

            return result.signature, generate

        context = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_ONLY)
        definition.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [context, *parameters.parameters.values()]
        )
        return extending.intrinsic(definition)


@functools.cache
def _translated(function: Function, types: tuple[Any, ...], inline: bool) -> Any:
    """Compile as far as LLVM's intermediate code. The kernel that links it in optimises it."""
    from numba.core import compiler
    from numba.core.registry import cpu_target

    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.forceinline, flags.error_model = False, inline, _OPTIONS["error_model"]
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = target.codegen().create_library(function.__qualname__)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return compiler.compile_extra(typing, target, function, types, None, flags, {}, library)
