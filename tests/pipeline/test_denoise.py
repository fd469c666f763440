"""`denoise` from file to file: in blocks, resumed, and on a cluster."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import NoiseModel, denoise, filter_file
from skfilters_adaptive._denoise import rounds, weights
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._interface import open_dataset

from ..clusters import LoopbackCluster
from .jobs import Reports, interrupt, load, noise, save

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture
def image():
    return noise(300, 700) // 8 + np.arange(700, dtype="u2")


@pytest.fixture
def source(tmp_path, image):
    return save(tmp_path / "in.zarr", image, chunks=(150, 175))


def test_a_resumed_run_keeps_its_model(source, output, image):
    interrupt(source, output, denoise)
    filter_file(source, output, denoise, resume=True, progress=(reports := Reports()))
    assert not reports.of("Sampling")
    assert reports.of("Filtering")[0] > 0
    assert_array_equal(load(output), denoise(image))


def test_another_model_is_not_resumed(source, output):
    interrupt(source, output, denoise, noise=NoiseModel.gaussian(100))
    with pytest.raises(ImageFileError, match="its noise differs"):
        filter_file(source, output, denoise, noise=NoiseModel.gaussian(101), resume=True)


def test_on_a_cluster(source, output, image):
    expected = denoise(image, nodata=300)
    with LoopbackCluster(n_workers=1) as cluster:
        filter_file(source, output, denoise, nodata=300, scheduler=cluster)
    assert_array_equal(load(output), expected)


def test_a_run_with_other_weights_is_done_again(source, output, image, monkeypatch):
    with monkeypatch.context() as other:
        other.setattr(weights, "digest", lambda name: "0" * 64)
        other.setattr(rounds, "_taper", lambda number: np.zeros(64, "f4"))
        interrupt(source, output, denoise)
    with pytest.raises(ImageFileError, match=r"its strength was 1\.0"):
        filter_file(source, output, denoise, strength=2, resume=True)
    summary = filter_file(source, output, denoise, resume=True)
    assert any("done again" in notice for notice in summary.notices)
    assert_array_equal(load(output), denoise(image))
    method = open_dataset(output).history[-1]["method"]
    assert method["shrinkage_sha256"] == weights.digest("shrinkage")


@pytest.mark.parametrize(("hot", "option"), [(0, False), (12, False), (12, True)])
def test_hot_pixels_are_pointed_out_or_removed(tmp_path, output, hot, option):
    rng = np.random.default_rng(0)
    image = rng.poisson(30, (2, 200, 300)).astype("u2")
    image[:, rng.integers(200, size=hot), rng.integers(300, size=hot)] = 400
    source = save(tmp_path / "hot.zarr", image, chunks=(1, 100, 150))
    notices = filter_file(source, output, denoise, hot_pixels=option).notices
    is_left = bool(hot) and not option
    assert any("--hot-pixels" in notice for notice in notices) == is_left
    assert (load(output).max() > 60) == is_left
    assert_array_equal(load(output), denoise(image, axes=(1, 2), hot_pixels=option))


def test_drawn_dots_and_single_photons_are_no_hot_pixels(tmp_path, output):
    rng = np.random.default_rng(0)
    dots = 200 * (rng.random((200, 200)) < 0.002)
    photons = 60 * rng.poisson(0.02, dots.shape) + rng.normal(100, 2, dots.shape)
    source = save(tmp_path / "sparse.zarr", np.array([dots, photons], "u2"))
    assert not any("--hot-pixels" in text for text in filter_file(source, output, denoise).notices)
