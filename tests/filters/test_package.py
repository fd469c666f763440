"""The public surface, its docstrings, and how kernels are loaded and cached."""

import doctest
import inspect
import os
import re
import subprocess
import sys

import pytest

import skfilters_adaptive as sfa

FUNCTIONS = [
    name for name in sfa.__all__ if name not in ("io", "filter_file", "NoiseModel", "NoiseWarning")
]


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_is_whole_and_its_example_runs(name):
    function = getattr(sfa, name)
    text = inspect.getdoc(function)
    summary, blank = text.splitlines()[:2]
    assert (summary[-1], blank) == (".", "")
    section = re.search(r"^Parameters\n-+\n(.*?)^\w[\w ]*\n-+$", text, re.M | re.S)[1]
    assert re.findall(r"^(\w+) : ", section, re.M) == list(inspect.signature(function).parameters)
    assert not re.search(r"\{\w+\}", text), "a shared part was not filled in"
    cited, listed = (set(re.findall(cite, text)) for cite in (r"\[(\d+)\]_", r"\.\. \[(\d+)\]"))
    assert cited <= listed
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0


def test_heavy_libraries_load_on_first_use():
    code = "import sys; from skfilters_adaptive import " + ", ".join(FUNCTIONS)
    loaded = run_python(f"{code}; print(*sys.modules)").split()
    assert not {"numba", "dask", "scipy", "zarr", "xarray"}.intersection(loaded)


FORK = """
import os, signal, threading, numpy as np, skfilters_adaptive as s
image = np.random.default_rng(0).integers(0, 256, (600, 600), np.uint8)
expected = s.kuwahara(image, workers=2)
if os.fork():
    os.wait()
else:
    signal.alarm(600)
    print((s.kuwahara(image, workers=2) == expected).all(), threading.active_count())
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_starts_threads_of_its_own():
    assert run_python(FORK).split() == ["True", "2"]


CALL = "import skfilters_adaptive as s; print(s.gradient_inverse_weighted([0, 8, 0]))"


def test_a_later_process_uses_the_cache(tmp_path):
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    assert "data saved" in run_python(CALL, **settings)
    again = run_python(CALL, **settings)
    assert "data loaded" in again
    assert "data saved" not in again


def test_kernels_run_where_numba_is_switched_off(tmp_path):
    code = f"{CALL}; import numba; print(numba.config.DISABLE_JIT)"
    said = run_python(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DISABLE_JIT="1")
    assert said.splitlines() == ["[0 4 0]", "1"]


def test_kernels_run_where_no_folder_takes_the_cache(tmp_path):
    (tmp_path / "file").touch()
    settings = {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    assert run_python(CALL, **settings).strip() == "[0 4 0]"
