"""`denoise` and `estimate-noise` on files."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image

from skfilters_adaptive import NoiseModel, denoise, estimate_noise
from skfilters_adaptive.io._interface import open_dataset


@pytest.fixture
def stack():
    """Three planes of two channels, whose photons are worth 2 and 6."""
    light = np.broadcast_to(np.linspace(5, 300, 200), (3, 2, 130, 200))
    return (100 + np.random.default_rng(0).poisson(light) * [[[2]], [[6]]]).astype("u2")


def test_a_job_says_and_records_what_it_found(run, save, stack):
    plane = save(stack[0, 0])
    said = run("denoise in.ome.tif out.ome.tif").stderr
    assert f"Found {estimate_noise(plane)}." in said
    assert "photon noise" in said
    assert_array_equal(tifffile.imread("out.ome.tif"), denoise(plane))
    recorded = open_dataset("out.ome.tif").history[-1]["estimates"][0]["noise"]
    assert NoiseModel.from_json(json.dumps(recorded)) == estimate_noise(plane)


def test_many_models_are_summed_up(run, save):
    save((12, 40, 40), "TYX")
    assert "typical one of 12" in run("denoise in.ome.tif out.zarr").stderr
    (found,) = open_dataset("out.zarr").history[-1]["estimates"]
    assert found["models"] == 12
    assert len(found["typical_noise"]["channels"]) == 1


def test_a_job_says_when_it_leaves_an_image_alone(run, save):
    drawing = save(np.tri(64, dtype="u1")[None].repeat(3, axis=0), "TYX")
    said = run("denoise in.ome.tif out.ome.tif").stderr
    assert "Found no noise, so the image is left as it is." in said
    assert_array_equal(tifffile.imread("out.ome.tif"), drawing)


def test_one_model_serves_a_whole_series(run, save, stack):
    save(stack, "TCYX", Channel={"Name": ["DAPI", "GFP"]})
    printed = run("estimate-noise in.ome.tif model.json --plot noise.png").stdout
    model = NoiseModel.load("model.json")
    assert model == estimate_noise(stack, axes=(2, 3), channel_axis=1)
    assert printed.splitlines() == [f"DAPI: {model[0]}", f"GFP: {model[1]}"]
    assert Image.open("noise.png").height > 600
    run("denoise in.ome.tif out.ome.tif --noise model.json --strength 1.5 --joint-channels")
    options = {"axes": (2, 3), "channel_axis": 1, "strength": 1.5, "joint_channels": True}
    assert_array_equal(tifffile.imread("out.ome.tif"), denoise(stack, noise=model, **options))
    recorded = open_dataset("out.ome.tif").history[-1]["parameters"]["noise"]
    assert recorded == json.loads(model.to_json())


def test_the_images_of_a_file_are_pooled(run):
    rng = np.random.default_rng(0)
    with tifffile.TiffWriter("in.ome.tif") as file:
        for level, sigma in ((100, 2), (900, 8)):
            file.write(rng.normal(level, sigma, (100, 100)).astype("f4"))
    run("estimate-noise in.ome.tif model.json")
    np.testing.assert_allclose(NoiseModel.load("model.json").variance([100, 900]), [4, 64], 0.15)


def test_estimate_noise_replaces_nothing_unasked(run, stack):
    zarr.create_array("in.zarr", data=stack[0, 0])
    Path("model.json").write_text("mine")
    before = Path("in.zarr/zarr.json").read_text()
    assert "--overwrite" in run("estimate-noise in.zarr model.json", 2).stderr
    assert "never written" in run("estimate-noise in.zarr in.zarr/zarr.json --overwrite", 2).stderr
    assert "must end in .json" in run("estimate-noise in.zarr out.tif", 2).stderr
    assert Path("model.json").read_text() == "mine"
    assert Path("in.zarr/zarr.json").read_text() == before


def test_a_bad_model_is_named(run, save):
    save((20, 20))
    assert (
        "model.json: No such file" in run("denoise in.ome.tif o.tif --noise model.json", 2).stderr
    )
    Path("model.json").write_text('{"format_version": 1, "channels": [{"brightness": [0, 1]}]}')
    said = run("denoise in.ome.tif o.tif --noise model.json", 2).stderr
    assert "channels[0].variance is missing" in said


def test_a_doubt_is_a_warning_and_is_recorded_and_listed(run):
    rng = np.random.default_rng(0)
    tifffile.imwrite("plain.tif", rng.poisson(50, (96, 96)).astype("u2"))
    for name in ("raw1.tif", "raw2.tif"):
        tifffile.imwrite(name, rng.poisson(np.tile([[90, 200], [200, 50]], (48, 48))).astype("u2"))
    said = run("denoise raw1.tif out.tif").stderr
    assert said.count("mosaic (Bayer)") == said.count("Warning: This looks like") == 1
    assert "mosaic" in open_dataset("out.tif").history[-1]["estimates"][0]["doubts"][-1]
    said = run("denoise plain.tif raw1.tif raw2.tif --out-dir clean").stderr
    assert said.partition("look at the results of:")[2].split() == ["raw1.tif", "raw2.tif"]


def test_the_plot_shows_a_map(run, save):
    save(np.random.default_rng(0).normal(0, np.linspace(2, 20, 200), (200, 200)).astype("f4"))
    said = run("estimate-noise in.ome.tif --no-correlated --plot noise.png").stdout
    assert "fold with place" in said
    assert Image.open("noise.png").width > 3 * 420


def test_compare_tries_several_axes(run, save):
    save((4, 40, 40), "TYX")
    printed = run("compare in.ome.tif sheet.png --axes yx --filters 'denoise --axes yx/tyx'").stdout
    assert re.findall(r"denoise\.ome\.tif (.*)", printed) == ["--axes yx", "--axes tyx"]


def test_too_many_axes_get_advice_in_the_command_s_terms(run, save):
    save((2, 2, 2, 16, 16), "TZCYX")
    said = run("denoise in.ome.tif out.ome.tif --axes tzcyx", status=2).output
    assert "name at most tzyx in --axes" in said
    assert "axes=" not in said
