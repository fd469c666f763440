"""Run each script of examples/, and check what it prints and writes."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from skfilters_adaptive import denoise, io

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def _without_windows(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name):
        monkeypatch.setattr(sys, "argv", [name])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def numbers_after(words, text):
    return [float(number) for number in re.findall(rf"{words} ([\d.]+)", text)]


def table_in(text):
    rows = re.findall(r"^\| (.+?) \|((?: [\d.]+ \|){5})$", text, re.M)
    return {name: re.findall(r"[\d.]+", scores) for name, scores in rows}


def test_every_example_has_a_test():
    for script in (ROOT / "examples").glob("*.py"):
        assert f"test_{script.stem}" in globals()


def test_fluorescence(run):
    printed = run("fluorescence.py")
    noisy, denoised, blurred = numbers_after("RMS error", printed)
    assert denoised < blurred < noisy
    assert "photon noise" in printed


def test_calcium_movie(run):
    printed = run("calcium_movie.py")
    noisy, as_depth, in_time = numbers_after("RMS error", printed)
    assert in_time < 0.8 * as_depth < 0.2 * noisy
    assert numbers_after("rise", printed)[2] > 85
    assert numbers_after("early", printed)[2] < 5


def test_hot_pixels(run):
    printed = run("hot_pixels.py")
    assert numbers_after("changes", printed)[0] > 0.97 * numbers_after("of", printed)[0]
    by_detector, by_median = numbers_after("and", printed)
    assert by_detector < 10
    assert by_median > 50_000


def test_count_objects(run):
    printed = run("count_objects.py")
    assert numbers_after("Noisy:", printed)[0] > 2000
    assert numbers_after("kuwahara:", printed) == [64]
    assert_allclose(numbers_after("nuclei:", printed), 24, atol=0.5)


def test_slide(run):
    assert "0.25, 0.25)" in run("slide.py")
    store = zarr.open_group("example-output/slide.ome.zarr")
    slide = tifffile.imread("example-output/slide.ome.tif")
    expected = denoise(slide, channel_axis=-1, joint_channels=True)
    assert_array_equal(store["0"], expected.transpose(2, 0, 1))
    assert store["1"].shape == (3, 256, 768)


def test_ct_series(run):
    noisy, denoised = numbers_after("RMS error", run("ct_series.py"))
    assert denoised < noisy / 2
    series, volume = (io.open_image(f"example-output/ct-denoised.{e}") for e in ("dcm", "nii.gz"))
    assert_array_equal(series.data, volume.data)
    assert series.data[0, 0, 0].compute() == -2000
    assert series.scale == (2.5, 0.5, 0.5)


def test_mri(run):
    noisy, denoised, corrected = numbers_after("fluid at", run("mri.py"))
    assert min(noisy, denoised) > 19
    assert corrected == pytest.approx(15, abs=1.5)


def test_dask_volume(run):
    noisy, planes, volume = numbers_after("RMS error", run("dask_volume.py"))
    assert noisy > planes > volume
    result = io.open_image("example-output/stack.ome.zarr")
    stack = tifffile.imread("example-output/stack.tif")
    assert_array_equal(result.data, denoise(stack, output=np.float32))
    assert result.scale == (0.75, 0.5, 0.5)


def test_local_cluster(tmp_path):
    # Its workers import the script, so it must be a program of its own.
    subprocess.run([sys.executable, ROOT / "examples/local_cluster.py"], cwd=tmp_path, check=True)
    source, result = (
        io.open_image(tmp_path / "example-output" / name).data.compute()
        for name in ("series.zarr", "series-clean.zarr")
    )
    assert_array_equal(result, denoise(source, axes=(1, 2), output=np.float32))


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
