"""The fuzzer notices each kind of fault."""

import sys

import numpy as np
import pytest

from . import fuzzing


def spin():
    while True:
        pass


@pytest.mark.parametrize(
    ("fault", "name"),
    [
        (lambda: {}["key"], "KeyError"),
        pytest.param(
            spin,
            "TooSlow",
            marks=pytest.mark.skipif(sys.platform == "win32", reason="needs a timer of CPU time"),
        ),
        pytest.param(
            lambda: np.empty(2 * fuzzing.MOST_BYTES, "u1"),
            "MemoryError",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux"),
        ),
    ],
)
def test_a_fault_is_reported(tmp_path, monkeypatch, fault, name):
    monkeypatch.setattr(fuzzing, "MOST_CPU_SECONDS", 0.2)
    monkeypatch.delenv("FUZZ_SECONDS", raising=False)
    (path := tmp_path / "file").write_bytes(b"sound")
    with pytest.raises(AssertionError, match=name):
        fuzzing.fuzz({path: lambda *_: b""}, lambda: path.read_bytes() or fault(), 1)
    assert path.read_bytes() == b"sound"
