"""Other processes help to compile."""

import functools
import os
import threading
from pathlib import Path

import numpy as np
import pytest

import skfilters_adaptive as sfa
from skfilters_adaptive._framework.plan import plan_filter
from skfilters_adaptive._preview import side_by_side as module
from skfilters_adaptive._preview.side_by_side import Rehearsal, side_by_side
from skfilters_adaptive._simd import compiling


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(module, "available_cpus", lambda: 2)


class Watched:
    """A call that tells when it is sent to another process."""

    def __init__(self, call):
        self.call, self.sent = call, threading.Event()

    def __reduce__(self):
        self.sent.set()
        return functools.partial, (self.call,)


def order_of(calls):
    """Take the first call, compile, and stay busy until the last has gone to another process."""
    with side_by_side(calls) as order:
        first = next(order)
        with compiling.announced():
            assert calls[-1].sent.wait(600)
        return [first, *order]


def test_another_process_fills_the_cache_for_the_plan(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    function = sfa.gradient_inverse_weighted
    plan = plan_filter(function, (9, 5000, 5000), np.uint8, axes=(1, 2))
    assert order_of([None, Watched(Rehearsal.of(function, plan, {}))]) == [0, 1]
    assert len(list(tmp_path.rglob("_weigh*.sha256"))) == 1


def test_no_call_is_lost_if_that_process_dies():
    assert sorted(order_of([None, None, Watched(functools.partial(os._exit, 1))])) == [0, 1, 2]


def test_no_process_starts_if_nothing_is_compiled(monkeypatch):
    monkeypatch.delattr(module.subprocess, "Popen")
    with side_by_side([None] * 3) as order:
        assert list(order) == [0, 1, 2]


def test_it_does_without_if_no_process_can_start(monkeypatch, tmp_path):
    monkeypatch.setattr(module.sys, "executable", str(Path(tmp_path, "missing")))
    with side_by_side([None] * 3) as order, compiling.announced():
        assert list(order) == [0, 1, 2]
