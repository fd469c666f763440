import pytest

from skfilters_adaptive._simd import jit


@pytest.fixture(autouse=True)
def no_fallback(monkeypatch):
    """A kernel that only Numba's public way compiles would work, and be slow in silence."""
    monkeypatch.setattr(jit, "PublicNumba", jit.Shortcuts)
