"""The blind estimate spares dense specimens, follows the noise, and says when it is in doubt."""

import json
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from benchmarks import sweep
from fitting import photographs, specimens
from skfilters_adaptive import NoiseModel, NoiseWarning, denoise, estimate_noise

from .cases import assert_identical

pytestmark = pytest.mark.filterwarnings("error")
may_doubt = pytest.mark.filterwarnings("ignore::skfilters_adaptive.NoiseWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(19)


def error(result, truth):
    return np.sqrt(np.mean(np.square(result - truth)))


def fields_of(model):
    return json.loads(model.to_json())["channels"][0]


def scene(size=192):
    return ndimage.gaussian_filter(data.camera()[60:, 130:][:size, :size] * 1.0, 1)


def mosaic(rng):
    return rng.poisson((50 + scene(128)) * np.tile([[2, 4], [4, 1]], (64, 64))).astype("u2")


@may_doubt
@pytest.mark.parametrize("photons", [30, 3000])
@pytest.mark.parametrize("name", ["packed", "folds", "tissue", "grass", "gravel"])
def test_a_specimen_that_leaves_no_place_flat_is_not_erased(name, photons, rng):
    draw = getattr(specimens, name, None)
    light = draw(rng, 160) if draw else getattr(data, name)()[:160, :160] * 1.0
    light = ndimage.gaussian_filter(light - light.min(), 0.8)
    truth = photons * light / light.mean()
    image = rng.poisson(truth).astype("f4")
    told = error(denoise(image, noise=NoiseModel.camera(1)), truth)
    assert error(denoise(image), truth) < min(1.01 * error(image, truth), 1.15 * told)


def test_a_short_sweep_of_real_scenes_with_white_noise():
    trials = [sweep.trial(shot) for shot in sweep.real(60) if shot.kind == "white"]
    assert len(trials) > 20
    assert min(trial.blind for trial in trials) > -sweep.HARM_DB
    assert np.mean([trial.told - trial.blind for trial in trials]) < 0.3


def test_a_colour_cameras_noise_is_known_by_its_mark(rng):
    shot = photographs.photograph(rng, lambda: scene(256).astype("f4"), kind="demosaiced")
    assert "marks of processing" in fields_of(estimate_noise(shot.noisy[0]))["evidence"]
    trial = sweep.trial(shot)
    assert trial.blind > trial.told - 0.5


def test_a_lattice_stays_and_a_straight_edge_is_none(rng):
    y, x = np.indices((192, 192))
    fringes = 10 * np.cos(1.7 * x + 0.9 * y)
    result = denoise(rng.normal(fringes, 10))
    assert np.polyfit(fringes.ravel(), result.ravel(), 1)[0] > 0.6
    model = estimate_noise(rng.normal(200 * (x % 64 > 31), 3))
    assert np.min(fields_of(model)["spectrum"][0]) > 0.7


def test_a_quiet_background_does_not_hide_the_noise(rng):
    inside = np.hypot(*np.indices((192, 192)) - 96) < 70
    image = np.where(inside, rng.normal(500 + scene(), 20), rng.poisson(0.05, inside.shape))
    assert estimate_noise(image.round()).variance(600) == pytest.approx(400, rel=0.15)


@pytest.mark.parametrize("how", ["smoothly", "by quadrant"])
def test_noise_that_varies_with_place_gets_a_map(how, rng):
    y, x = np.indices((256, 256)) - 128
    sigma = 4 + 12 * (np.exp(-(y**2 + x**2) / 5000) if how == "smoothly" else (y > 0) & (x > 0))
    image = rng.normal(scene(256), sigma)
    assert fields_of(estimate_noise(image))["shape"] == [0, 256, 256]
    told = denoise(image, noise_map=sigma)
    assert error(denoise(image), scene(256)) < 1.12 * error(told, scene(256))


def test_noise_that_grows_with_depth_gets_a_map(rng):
    sigma = np.geomspace(3, 24, 24)[:, None, None]
    model = estimate_noise(rng.normal(scene(64), sigma, (24, 64, 64)))
    factors = np.sqrt(fields_of(model)["depth_map"])
    assert factors[-4] / factors[3] == pytest.approx(8 ** (25 / 32), rel=0.2)


@pytest.mark.parametrize("name", ["camera", "coins", "brick", "cell", "moon", "text"])
def test_even_noise_gets_no_map_so_its_model_fits_any_shape(name, rng):
    light = ndimage.gaussian_filter(getattr(data, name)()[:300, :400] * 1.0, 0.7)
    for image in (rng.normal(light, 10), rng.poisson(light)):
        assert not fields_of(estimate_noise(image)).keys() & {"map", "shape"}


def test_like_planes_share_a_model_and_others_keep_their_own(rng):
    sigmas = np.array([5, 5, 5, 40, 5, 5])
    stack = rng.normal(np.full((6, 96, 96), 100), sigmas[:, None, None])
    stack[4] = stack[0]
    result = denoise(stack, axes=(1, 2))
    assert_identical(result[4], result[0])
    assert_identical(result[3], denoise(stack[3]))
    assert (result.std(axis=(1, 2)) < sigmas / 8).all()


def test_copies_of_a_plane_prove_nothing_about_its_noise(rng):
    plane = rng.normal(scene(), 10)
    result = denoise(np.array([plane] * 3), axes=(1, 2))
    assert error(result[1], scene()) < 1.03 * error(denoise(plane), scene())


@pytest.mark.parametrize("chunks", [(1, 32, 32), (7, 20, 32), (70, 32, 32)])
def test_the_runs_of_a_long_stack_do_not_depend_on_its_chunks(chunks, rng):
    stack = rng.poisson(np.geomspace(5, 500, 70)[:, None, None], (70, 32, 32)).astype("u2")
    lazy = denoise(da.from_array(stack, chunks), axes=(1, 2))
    assert_identical(lazy[25:].compute(), denoise(stack, axes=(1, 2))[25:])


def test_one_plane_of_a_lazy_movie_reads_only_its_run():
    read = set()

    def frame(block_id):
        read.add(block_id[0])
        return np.random.default_rng(block_id).normal(size=(1, 32, 32))

    movie = da.map_blocks(frame, chunks=((1,) * 300, (32,), (32,)), meta=np.empty((0, 0, 0)))
    denoise(movie, axes=(1, 2))[200].compute(scheduler="synchronous")
    assert read == set(range(192, 224))


def test_what_the_user_states_about_correlation_holds(rng):
    truth = scene() / 10
    image = truth + 40 * ndimage.gaussian_filter(rng.normal(size=truth.shape), 1)
    assert error(denoise(image, correlated=True), truth) < error(image, truth) / 2
    assert error(denoise(image, correlated=False), image) < error(image, truth) / 10
    assert np.ptp(fields_of(estimate_noise(image, correlated=False))["spectrum"]) == 0
    with pytest.raises(TypeError, match="correlated"):
        denoise(image, correlated="yes")


def test_a_doubt_names_its_remedy_and_comes_when_a_lazy_image_is_computed(rng):
    grains = (ndimage.gaussian_filter(rng.normal(size=(48, 48)), w) for w in (0.5, 0.6, 0.8, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        doubtful = [image for image in grains if "doubt" in fields_of(estimate_noise(image))]
    lazy = denoise(da.from_array(doubtful[0], 24))
    with pytest.warns(NoiseWarning, match="noise=.*correlated=True"):
        lazy.compute()
    denoise(doubtful[0], correlated=True)


def test_a_stippled_drawing_is_in_doubt(rng):
    shade = ndimage.gaussian_filter(data.horse()[50:242, 100:292] * 1.0, 4)
    with pytest.warns(NoiseWarning, match="texture"):
        denoise(rng.normal(240 * (shade > rng.random(shade.shape)), 0.5))


def test_a_raw_colour_mosaic_is_named(rng):
    with pytest.warns(NoiseWarning, match="mosaic"):
        denoise(mosaic(rng))


def test_magnitude_mri_and_ultrasound_are_not_called_photon_noise(rng):
    light = scene(256) * (np.hypot(*np.indices((256, 256)) - 128) < 90)
    real, imaginary = rng.normal(0, 12, (2, 256, 256))
    echo = light * np.hypot(*ndimage.gaussian_filter([real, imaginary], (0, 0.6, 1.2)))
    for image in (np.hypot(light + real, imaginary), np.sqrt(echo)):
        assert "photon" not in str(estimate_noise(image, correlated=None))
