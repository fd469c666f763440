"""Kernels hold nothing that only this processor can do. They are translated here, but not run."""

import re

import llvmlite.binding as llvm
import pytest

import skfilters_adaptive as sfa
from skfilters_adaptive._simd import processor
from skfilters_adaptive._simd.jit import kernel

from ..filters.cases import noise

ARM = ("aarch64-unknown-linux-gnu", "generic", "+neon")


def kernels_of(call, monkeypatch):
    """Give LLVM's code of each kernel that a call runs."""
    used, run = set(), kernel.__call__
    monkeypatch.setattr(
        kernel, "__call__", lambda *arguments: used.add(arguments[0]) or run(*arguments)
    )
    call()
    for found in used:
        (result,) = list(found._compiled.values())[-1].overloads.values()
        yield str(result.library._get_module_for_linking())


@pytest.mark.parametrize(
    "function", [sfa.kuwahara, sfa.adaptive_wiener, sfa.nagao_matsuyama, sfa.texture_nagao]
)
def test_kernels_compile_for_64_bit_arm(function, monkeypatch):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(ARM[0]).create_target_machine(*ARM[1:], opt=1)
    except RuntimeError:
        pytest.skip("this build of LLVM has no ARM")
    listings = []
    for code in kernels_of(lambda: function(noise((40, 40), "u2")), monkeypatch):
        assert "llvm.x86" not in code
        module = llvm.parse_assembly(code)
        module.triple, module.data_layout = ARM[0], str(machine.target_data)
        listings.append(machine.emit_assembly(module))
    assert re.search(r"\bv\d+\.(8h|4s|2d)\b", "".join(listings))


@pytest.mark.parametrize(
    ("target", "lanes"),
    [
        (ARM, [16, 8, 4]),
        (("x86_64-pc-linux-gnu", "haswell", "+avx2,-avx512dq"), [16, 8, 4]),
        (("x86_64-pc-linux-gnu", "znver4", "+avx2,+avx512dq"), [16, 16, 16]),
    ],
)
def test_lanes_suit_the_registers(target, lanes, monkeypatch):
    monkeypatch.setattr(processor, "target", lambda: target)
    assert [processor.fitting_lanes(size, 16) for size in (2, 4, 8)] == lanes
