"""How kernels are compiled and cached, and what the user hears of it."""

import logging
import sys
import threading

import numba
import numpy as np
import pytest

from skfilters_adaptive._simd import compiling, shortcuts
from skfilters_adaptive._simd.jit import by_kind, inline, kernel
from skfilters_adaptive._simd.lanes import load, store

FACTOR = 3


@inline
def times(value, factor):
    return value * factor


scaled = by_kind(integer=lambda value: times(value, FACTOR), floating=lambda value: -value)


def scale(pixels):
    store(pixels, 0, scaled(load(pixels, 0)))


def first_call(dtype="i4"):
    """Run the kernel as a new process would."""
    pixels = np.ones(16, dtype)
    kernel(scale)(pixels)
    return set(pixels.tolist())


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.fixture
def compiled(monkeypatch):
    """Has an item for each kernel that was compiled."""
    calls = []
    monkeypatch.setattr(compiling, "listeners", [lambda: calls.append(None)])
    return calls


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed code": lambda data: data[:40] + bytes(len(data) // 3) + data[40 + len(data) // 3 :],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("ending", ["nbi", "nbc", "sha256"])
def test_a_damaged_cache_is_rebuilt(ending, damage, cache, compiled):
    first_call()
    (path,) = cache.rglob(f"*.{ending}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert first_call() == first_call() == {3}
    assert len(compiled) == 2


def test_a_cache_that_cannot_be_repaired_is_left_aside(cache):
    first_call()
    (path,) = cache.rglob("*.nbi")
    path.unlink()
    path.mkdir()
    assert first_call() == {3}


def test_the_cache_follows_the_constants_of_a_part(monkeypatch, compiled):
    first_call()
    monkeypatch.setattr(sys.modules[__name__], "FACTOR", 5)
    monkeypatch.setattr(sys.modules[__name__], "scaled", inline(scaled.functions[0]))
    assert first_call() == {5}
    assert len(compiled) == 2


def test_the_shortcuts_work_with_this_numba(monkeypatch, compiled):
    for name in "kernel", "load", "part":
        monkeypatch.delattr(shortcuts.PublicNumba, name)
    assert first_call("f4") == first_call("f4") == {-1}
    assert len(compiled) == 1


def test_kernels_compile_if_numba_drops_a_private_option(monkeypatch):
    njit = numba.njit

    def without_nrt(**options):
        return njit(**{name.replace("_nrt", "_gone"): value for name, value in options.items()})

    monkeypatch.setattr(numba, "njit", without_nrt)
    assert (first_call("i2"), first_call("f8")) == ({3}, {-1})


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(compiling, "monotonic", lambda: now[0])
    monkeypatch.setattr(compiling, "_wait", compiling._Wait())
    monkeypatch.setattr(compiling.LOG, "disabled", False)
    return now


def test_short_waits_add_up_to_one_notice(clock, caplog, monkeypatch):
    monkeypatch.setattr(compiling, "PATIENCE", 2000)
    counts = []
    for pause, seconds in (0, 1500), (60, 1500), (1, 1500), (1, 1500), (60, 2500):
        clock[0] += pause
        with compiling.announced():
            clock[0] += seconds
        counts.append(caplog.messages.count(compiling.NOTICE))
    assert counts == [0, 0, 1, 1, 2]


def test_the_notice_comes_during_the_wait(clock, monkeypatch):
    heard, handler = threading.Event(), logging.Handler()
    handler.emit = lambda record: heard.set()
    monkeypatch.setattr(logging.getLogger("skfilters_adaptive"), "handlers", [handler])
    monkeypatch.setattr(compiling, "PATIENCE", 0)
    with compiling.announced():
        assert heard.wait(600)
