"""Run each script of examples/, and check what it prints and writes."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from skfilters_adaptive import io, kuwahara

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name):
        monkeypatch.setattr(sys, "argv", [name])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def table_in(text):
    rows = re.findall(r"^\| (.+?) \|((?: [\d.]+ \|){5})$", text, re.M)
    return {name: re.findall(r"[\d.]+", scores) for name, scores in rows}


def test_every_example_has_a_test():
    for script in (ROOT / "examples").glob("*.py"):
        assert f"test_{script.stem}" in globals()


def test_count_objects(run):
    without, with_filter = map(int, re.findall(r"\d+", run("count_objects.py")))
    assert without > 1000
    assert with_filter == 64


def test_tiff_to_ome_zarr(run):
    assert "pixel size (0.25, 0.25)" in run("tiff_to_ome_zarr.py")
    store = zarr.open_group("example-output/slide.ome.zarr")
    assert_array_equal(store["0"], kuwahara(tifffile.imread("example-output/slide.ome.tif")))
    assert store["1"].shape == (2048, 2048)


def test_volume(run):
    noisy, planes, volume = map(int, re.findall(r"\d+", run("volume.py")))
    assert noisy > planes > volume
    result = io.open_image("example-output/stack.ome.zarr")
    stack = tifffile.imread("example-output/stack.tif")
    assert_array_equal(result.data, kuwahara(stack, (3, 5, 5)))
    assert result.scale == (1, 0.5, 0.5)


def test_local_cluster(tmp_path):
    # Its workers import the script, so it must be a program of its own.
    subprocess.run([sys.executable, ROOT / "examples/local_cluster.py"], cwd=tmp_path, check=True)
    source, result = (
        zarr.open_array(tmp_path / "example-output" / name)[:]
        for name in ("noise.zarr", "noise-filtered.zarr")
    )
    assert_array_equal(result, kuwahara(source))


def test_make_pictures(run):
    measured = table_in(run("make_pictures.py"))
    stated = table_in((ROOT / "docs/choosing-a-filter.md").read_text("utf-8"))
    assert len(measured) > 10
    assert list(stated) == list(measured)
    for name, scores in measured.items():
        renew = f"{name} has changed: run the example, and put its table in the guide"
        assert_allclose(np.double(stated[name]), np.double(scores), atol=0.15, err_msg=renew)
    made = {path.name for path in Path("example-output").iterdir()}
    assert made == {path.name for path in (ROOT / "docs/images").iterdir()} - {"napari.png"}
