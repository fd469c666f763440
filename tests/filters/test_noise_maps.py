"""Noise that varies with place: stated by `noise_map`, or held by a model."""

import json
import pickle

import dask.array as da
import numpy as np
import pytest
import tifffile

from skfilters_adaptive import NoiseModel, denoise, filter_file

from .cases import assert_identical

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(8)


def with_fields(model, **fields):
    content = json.loads(model.to_json())
    content["channels"][0] |= {name: np.asarray(value).tolist() for name, value in fields.items()}
    return NoiseModel.from_json(json.dumps(content | {"format_version": 2}))


HALVES = with_fields(
    NoiseModel.gaussian(2), map=np.tile([1] * 6 + [100] * 6, (12, 1)), shape=[0, 60, 600]
)


@pytest.mark.parametrize("shape", [(50, 60), (9, 30, 40)])
def test_an_even_map_is_a_model(shape, rng):
    image = rng.normal(np.indices(shape)[-1], 7).astype("f4")
    expected = denoise(image, noise=NoiseModel.gaussian(7), strength=1.5)
    result = denoise(image, noise_map=np.full(shape[-1], 7), strength=1.5)
    np.testing.assert_allclose(result, expected, atol=1e-3)


@pytest.mark.parametrize("how", ["stated", "modelled"])
def test_each_place_is_denoised_for_its_own_noise_without_a_seam(how, rng):
    sigma = np.where(np.arange(600) < 300, 2, 20)
    image = (10 * np.sin(np.arange(600) / 1.5) + sigma * rng.normal(size=(60, 600))).astype("f4")
    options = {"noise_map": sigma} if how == "stated" else {"noise": HALVES}
    result = denoise(image, **options)
    for part, own in ((np.s_[:, :150], 2), (np.s_[:, 450:], 20)):
        expected = denoise(image, noise=NoiseModel.gaussian(own))
        assert np.std(result[part] - expected[part]) < 0.05 * own
    assert_identical(denoise(da.from_array(image, (60, 170)), **options).compute(), result)


def test_a_model_may_vary_with_depth(rng):
    image = rng.normal(0, 1, (32, 20, 20)) * np.repeat([1, 10], 16)[:, None, None]
    model = with_fields(NoiseModel.gaussian(1), depth_map=[1] * 16 + [100] * 16, shape=[32, 0, 0])
    result = denoise(image, noise=model)
    assert_identical(result[:8], denoise(image, noise=NoiseModel.gaussian(1))[:8])
    np.testing.assert_allclose(
        result[24:], denoise(image, noise=NoiseModel.gaussian(10))[24:], atol=1e-3
    )


def test_joint_channels_may_each_have_a_map(rng):
    sigma = np.array([2, 20])
    image = rng.normal(100, sigma, (60, 60, 2))
    result = denoise(image, noise_map=sigma, channel_axis=-1, joint_channels=True)
    assert (result.std(axis=(0, 1)) < sigma / 4).all()


def test_a_map_in_a_file_serves_every_plane(tmp_path, rng):
    image, sigma = rng.normal(100, 5, (3, 40, 50)).astype("f4"), rng.uniform(4, 6, (40, 50))
    tifffile.imwrite(tmp_path / "in.ome.tif", image, metadata={"axes": "ZYX"})
    tifffile.imwrite(path := tmp_path / "sigma.tif", sigma)
    filter_file(tmp_path / "in.ome.tif", tmp_path / "out.tif", denoise, axes="zyx", noise_map=path)
    assert_identical(tifffile.imread(tmp_path / "out.tif"), denoise(image, noise_map=sigma))


def test_a_model_with_a_map_survives_its_file():
    assert NoiseModel.from_json(HALVES.to_json()) == HALVES == pickle.loads(pickle.dumps(HALVES))
    assert json.loads(HALVES.to_json())["format_version"] == 2
    assert "varying 10.0-fold with place" in str(HALVES)


def test_a_model_that_a_release_pickled_lacks_the_map():
    old = NoiseModel.gaussian(3)
    fields = ("brightness", "variance", "gain", "spectrum", "depth_spectrum")
    old._channels = ({name: old._channels[0][name] for name in fields},)
    assert pickle.loads(pickle.dumps(old)) == NoiseModel.gaussian(3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"noise_map": np.ones((20, 31))}, r"noise_map has the shape \(20, 31\)"),
        ({"noise_map": -np.eye(20, 30)}, "noise_map .* negative"),
        ({"noise_map": da.full((20, 30), -1.0)}, "noise_map .* negative"),
        ({"noise": HALVES}, r"noise has a map for .* \(60, 600\), but this one has \(20, 30\)"),
        ({"noise": NoiseModel.gaussian(1), "correlated": True}, "correlated"),
    ],
)
def test_bad_maps(options, words):
    with pytest.raises(ValueError, match=words):
        denoise(da.ones((20, 30)), **options).compute()
