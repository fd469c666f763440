"""What the processor that kernels are compiled for can do. No result depends on it."""

from __future__ import annotations

import functools

import llvmlite.binding
import numba

from .tile import LANES

_FEWEST_LANES = 4


@functools.cache
def target() -> tuple[str, str, str]:
    """LLVM's triple, processor name and features, as Numba chooses them."""
    settings = vars(numba.config)
    name, features = settings["CPU_NAME"], settings["CPU_FEATURES"]
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on every system.
            features = ""
        if not settings["ENABLE_AVX"]:
            features = features.replace("+avx", "-avx")
    return (
        llvmlite.binding.get_process_triple(),
        name or llvmlite.binding.get_host_cpu_name(),
        features,
    )


def has_avx512() -> bool:
    return "+avx512dq" in target()[2].split(",")


def lacks_64_bit_lanes() -> bool:
    """Before AVX-512, x86 has no minimum of 64-bit integers, and cannot convert them to floats."""
    return target()[0].startswith("x86") and not has_avx512()


def fitting_lanes(itemsize: int, values: int) -> int:
    """How many lanes of that size a value may have, if so many values are to stay in registers."""
    register_bytes = 32 * 64 if has_avx512() else 16 * 32  # ARM's 32 × 16 bytes are as many.
    return min(max(register_bytes // values // itemsize, _FEWEST_LANES), LANES)
