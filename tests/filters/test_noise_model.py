"""`estimate_noise` finds what was put in, and a `NoiseModel` survives its file."""

import doctest
import json
import pickle
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from skfilters_adaptive import NoiseModel, denoise, estimate_noise

from .cases import assert_identical

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def photons(rng, shape=(384, 384)):
    field = ndimage.gaussian_filter(rng.normal(size=shape), 10)
    return 5 + 300 / (1 + np.exp(-2 * field / field.std()))


def test_a_camera_is_found(rng):
    image = np.rint(2.5 * rng.poisson(photons(rng)) + rng.normal(100, 3, (384, 384))).astype("u2")
    model, levels = estimate_noise(image), [150, 400, 800]
    truth = NoiseModel.camera(2.5, 100, 3)
    np.testing.assert_allclose(model.variance(levels), truth.variance(levels), rtol=0.08)
    assert float(str(model).removeprefix("photon noise, ").split()[0]) == pytest.approx(2.5, 0.05)
    assert "correlated" not in str(model)


def test_speckle_and_correlation_are_found(rng):
    light = photons(rng)
    grain = ndimage.gaussian_filter(rng.normal(size=light.shape), 0.7)
    model, levels = estimate_noise(light * (1 + 0.1 * grain / grain.std())), np.array([50, 250])
    np.testing.assert_allclose(model.variance(levels), (0.1 * levels) ** 2, rtol=0.2)
    assert "correlated over about 2" in repr(model)


def test_tissue_on_a_slide_of_glass_gets_its_own_variance(rng):
    light = np.full((4096, 4096), 200, "f4")
    light[700:1300, 2900:3500] = 60
    image = light + rng.standard_normal(light.shape, "f4") * np.where(light < 100, 8, 1).astype(
        "f4"
    )
    np.testing.assert_allclose(estimate_noise(image).variance([60, 200]), [64, 1], rtol=0.2)


def test_a_large_lazy_image_is_sampled_in_a_few_chunks():
    read = []

    def chunk(block_id):
        read.append(block_id)
        return np.random.default_rng(block_id).normal(0, 3, (128, 128))

    image = da.map_blocks(chunk, chunks=((128,) * 100,) * 2, meta=np.empty((0, 0)))
    assert float(estimate_noise(image).variance(0)) == pytest.approx(9, rel=0.05)
    assert len(read) <= 256


def test_one_model_for_each_channel_pooled_over_its_planes(rng):
    image = rng.normal(50, 1, (5, 2, 70, 70)) * np.reshape([1, 4], (2, 1, 1))
    options = {"axes": (2, 3), "channel_axis": 1}
    model = estimate_noise(image, **options)
    assert len(model) == 2
    assert model[-1].variance(200) == pytest.approx(16, rel=0.1)
    assert model.variance([[1, 2, 3]]).shape == (2, 1, 3)
    assert estimate_noise(da.from_array(image, (2, 1, 33, 50)), **options) == model
    labelled = xr.DataArray(image, dims=tuple("tcyx"))
    assert estimate_noise(labelled, axes=("y", "x"), channel_axis="c") == model
    result = denoise(image, noise=model, **options)
    assert_identical(result[3, 1], denoise(image[3, 1], noise=model[1]))
    with pytest.raises(ValueError, match="noise has models for 2 channels, but the image has 1"):
        denoise(image[0, 0], noise=model)


def test_the_model_of_one_image_gives_its_own_result(rng):
    for shape in ((100, 90), (9, 40, 50)):
        image = rng.poisson(photons(rng, shape)).astype("u2")
        assert_identical(denoise(image, noise=estimate_noise(image)), denoise(image))


def test_invalid_pixels_have_no_part(rng):
    image, valid = rng.normal(100, 5, (128, 128)), np.arange(128) > 40
    model = estimate_noise(np.where(valid, image, image * 50), mask=valid)
    assert model == estimate_noise(np.where(valid, image, -1), nodata=-1)
    assert model.variance(100) == pytest.approx(25, rel=0.1)


@pytest.mark.parametrize(
    "image", [np.ones((70, 70)), np.full((9, 9), np.nan), np.ones((0, 4)), [3]]
)
def test_no_noise(image):
    assert repr(estimate_noise(image)) == "<NoiseModel: no noise>"


def test_it_survives_its_file_and_pickling(rng, tmp_path):
    measured = estimate_noise(rng.poisson(photons(rng, (2, 99, 99))), channel_axis=0)
    for model in (measured, NoiseModel.gaussian(3), NoiseModel.camera(2, 100, 1.5)):
        model.save(tmp_path / "model.json")
        assert (
            NoiseModel.load(tmp_path / "model.json") == model == pickle.loads(pickle.dumps(model))
        )
    assert measured != measured[0]
    (tmp_path / "notepad.json").write_text(measured.to_json(), "utf-16")
    assert NoiseModel.load(tmp_path / "notepad.json") == measured


def test_a_stored_model_of_version_2_opens():
    model = NoiseModel.load(Path(__file__).parents[1] / "stored/noise-model-2.json")
    assert "fold with place" in str(model)
    noise = np.random.default_rng(1).normal(0, np.linspace(3, 12, 128), (128, 128))
    assert denoise(noise, noise=model)[:, -20:].std() < 2


def test_a_stored_model_of_version_1_opens():
    model = NoiseModel.load(Path(__file__).parents[1] / "stored/noise-model-1.json")
    assert model.variance(300) == pytest.approx(400, rel=0.1)
    assert "correlated" in str(model)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("format_version", 3),
        ("format_version", None),
        ("channels", []),
        ("channels", [3]),
        ("brightness", [1, 1]),
        ("brightness", None),
        ("variance", [1, -1]),
        ("variance", [1, 2, 3]),
        ("variance", [1, float("nan")]),
        ("gain", "high"),
        ("spectrum", [[1], [1, 2]]),
        ("spectra", 1),
        ("map", [[1]]),
        ("evidence", ["hearsay"]),
    ],
)
def test_a_bad_file_names_its_field(field, value, tmp_path):
    content = json.loads(NoiseModel.gaussian(2).to_json())
    (content if field in content else content["channels"][0])[field] = value
    (tmp_path / "bad.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match=rf"bad\.json: (channels\[0\]\.)?{field} "):
        NoiseModel.load(tmp_path / "bad.json")


def test_its_example_runs():
    failed, attempted = doctest.testmod(sys.modules[NoiseModel.__module__])
    assert attempted > failed == 0


def test_bad_statements():
    for make, name in (
        (lambda: NoiseModel.gaussian(-1), "sigma"),
        (lambda: NoiseModel.camera(np.inf), "gain"),
        (lambda: NoiseModel.camera(1, read_noise=-1), "read_noise"),
        (lambda: NoiseModel.from_json("{"), "JSON"),
    ):
        with pytest.raises(ValueError, match=name):
            make()
