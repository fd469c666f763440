"""`denoise` with hot pixels, with magnitude MRI, and with grey in colour."""

import json

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, stats

from skfilters_adaptive import NoiseModel, denoise, estimate_noise, texture_nagao
from skfilters_adaptive._core.regions import split, whole
from skfilters_adaptive._framework.plan import plan_filter

from .cases import assert_identical

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::skfilters_adaptive.NoiseWarning"),
]


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def error(result, truth):
    return np.sqrt(np.mean(np.square(result - truth)))


def field(rng, shape, width=4):
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return smooth / smooth.std()


def hot_camera(rng, shape):
    """Give the pixels and their truth. The same pixels are hot in each plane."""
    light = 12 * np.exp(0.6 * field(rng, shape))
    hot = (rng.random(shape[-2:]) < 0.003) * rng.lognormal(5, 0.7, shape[-2:])
    pixels = 2 * rng.poisson(light) + rng.normal(100, 2, shape) + hot
    return pixels.round().astype("u2"), 100 + 2 * light


def magnitude(rng, truth, sigma):
    real, imaginary = sigma * rng.normal(size=(2, *truth.shape))
    return np.hypot(truth + real, imaginary).astype("f4")


def head(rng, shape, tissue, fluid):
    """Tissue in air, with dark fluid in its middle."""
    truth = np.zeros(shape)
    truth[..., 16:-16, 16:-16] = (tissue * (1 + 0.25 * np.tanh(field(rng, shape))))[
        ..., 16:-16, 16:-16
    ]
    truth[..., 40:-40, 40:-40] = fluid
    return truth


FLUID = np.s_[..., 46:-46, 46:-46]


def doppler(rng):
    echo = (90 + 30 * field(rng, (120, 150)) + rng.normal(0, 12, (120, 150))).clip(0, 255)
    image = np.repeat(echo[..., None], 3, -1).astype("u1")
    flow = field(rng, (120, 150), 3) > 1
    image[flow] = rng.normal((200, 70, 20), 6, (flow.sum(), 3)).clip(0, 255)
    return image, ~flow


def in_blocks(image, block, **arguments):
    plan = plan_filter(denoise, image.shape, image.dtype, **arguments)
    while plan.needs_measuring:
        plan = plan.measured(plan.measure(image, whole(image.shape)))
    result = np.empty(image.shape, plan.dtype)
    for region in split(whole(image.shape), block):
        result[region] = plan.filter_region(image, region)
    return result


@pytest.mark.parametrize(
    ("shape", "arguments"),
    [
        ((200, 200), {}),
        ((200, 200), {"noise": NoiseModel.camera(2, 100, 2)}),
        ((3, 128, 128), {"axes": (1, 2)}),
        ((8, 96, 96), {}),
        ((2, 128, 128), {"channel_axis": 0, "joint_channels": True}),
    ],
    ids=["plane", "known noise", "planes", "volume", "joint"],
)
def test_hot_pixels_go_as_well_as_in_two_steps(rng, shape, arguments):
    image, truth = hot_camera(rng, shape)
    cleaned = texture_nagao(image, detector="outlier", axes=(-2, -1))
    two_steps = error(denoise(cleaned, output="f4", **arguments), truth)
    assert error(denoise(image, output="f4", **arguments), truth) > 2 * two_steps
    assert (
        error(denoise(image, hot_pixels=True, output="f4", **arguments), truth) < 1.03 * two_steps
    )


def test_hot_pixels_are_sought_in_the_planes_of_a_volume_whose_depth_is_last(rng):
    image, _ = hot_camera(rng, (8, 96, 96))
    found = denoise(np.moveaxis(image, 0, -1), hot_pixels=True)
    assert_identical(np.moveaxis(found, -1, 0), denoise(image, hot_pixels=True))


def test_at_no_strength_only_hot_and_dead_pixels_change(rng):
    image = rng.normal(500, 5, (90, 90)).round().astype("u2")
    spoiled = image.copy()
    spoiled[[0, 30, 89], [0, 40, 50]] = 4000, 0, 900
    result = denoise(spoiled, hot_pixels=True, strength=0)
    assert np.argwhere(result != spoiled).tolist() == [[0, 0], [30, 40], [89, 50]]
    assert abs(result.astype(int) - 500).max() < 25


def test_without_hot_pixels_the_option_changes_nothing(rng):
    image = (300 + 40 * field(rng, (100, 120)) + rng.uniform(-20, 20, (100, 120))).astype("u2")
    stated = {"noise_map": rng.uniform(10, 14, image.shape)}
    for arguments in ({}, stated):
        assert_identical(denoise(image, hot_pixels=True, **arguments), denoise(image, **arguments))


def test_a_line_has_no_hot_pixels():
    with pytest.raises(ValueError, match="hot_pixels looks for them in planes"):
        denoise(np.zeros(50), hot_pixels=True)


@pytest.mark.parametrize("shape", [(0, 9), (1, 9), (2, 3), (3, 1, 40)])
def test_tiny_images_pass(shape):
    result = denoise(np.full(shape, 7, "u1"), hot_pixels=True, rician=True)
    assert_identical(result, np.full(shape, 7, "u1"))


@pytest.mark.parametrize("mode", ["reflect", "wrap", "constant"])
def test_the_options_leave_no_seams(rng, mode):
    image, _ = hot_camera(rng, (70, 620))
    image -= image.min()
    mask = np.ones(image.shape, bool)
    mask[20:30, :12] = False  # Only some blocks then see a hole.
    arguments = {"hot_pixels": True, "rician": True, "mask": mask, "mode": mode}
    expected = denoise(image, **arguments)
    assert_identical(in_blocks(image, (41, 203), axes=(0, 1), **arguments), expected)
    assert_identical(expected[~mask], image[~mask])


def test_lazy_planes_with_all_options(rng):
    image = np.stack([doppler(rng)[0] for _ in range(3)])
    arguments = {"hot_pixels": True, "rician": True, "axes": (1, 2), "channel_axis": -1}
    lazy = denoise(da.from_array(image, (2, 120, 80, 1)), **arguments)
    assert_identical(lazy.compute(), denoise(image, **arguments))


@pytest.mark.parametrize("signal", [0.5, 1, 2, 5, 60, 1000])
def test_the_mean_of_a_magnitude_gives_its_signal(signal):
    mean = stats.rice.mean(signal) if signal < 30 else np.hypot(signal, 1)
    result = denoise(np.full((9, 9), 7 * mean), noise=NoiseModel.gaussian(7), rician=True)
    assert result == pytest.approx(np.full((9, 9), 7 * signal), abs=1e-3)


def test_below_the_floor_there_is_no_signal():
    image = np.array([[-3, 0, 8.7, np.nan, np.inf]])
    result = denoise(image, noise=NoiseModel.gaussian(7), rician=True, strength=0)
    np.testing.assert_array_equal(result, [[0, 0, 0, np.nan, np.inf]])


@pytest.mark.parametrize(
    ("shape", "tissue", "fluid"), [((192, 192), 8, 1.3), ((8, 128, 128), 5, 1), ((192, 192), 40, 2)]
)
@pytest.mark.parametrize("told", ["nothing", "sigma", "estimate"])
def test_dark_fluid_comes_out_at_its_level(rng, shape, tissue, fluid, told):
    truth = 20 * head(rng, shape, tissue, fluid)
    image = magnitude(rng, truth, 20)
    noise = {"sigma": NoiseModel.gaussian(20), "estimate": estimate_noise(image)}.get(told)
    assert image[FLUID].mean() > 20 * fluid + 5
    result = denoise(image, noise=noise, rician=True)
    assert result[FLUID].mean() == pytest.approx(20 * fluid, abs=2.5)
    assert result[truth > 60].mean() == pytest.approx(truth[truth > 60].mean(), rel=0.02)


def test_the_floor_follows_a_map_of_the_noise(rng):
    factors = np.linspace(0.3, 3, 12)
    sigma = 10 * np.sqrt(np.interp(np.arange(240), np.arange(12) * 20 + 9.5, factors))
    image = magnitude(rng, np.full((200, 240), 20.0), sigma)
    channel = {"brightness": [0, 1], "variance": [100, 100], "map": [factors.tolist()] * 12}
    content = {"format_version": 2, "channels": [channel | {"shape": [0, 200, 240]}]}
    for stated in ({"noise_map": sigma}, {"noise": NoiseModel.from_json(json.dumps(content))}):
        result = denoise(image, rician=True, **stated)
        assert result.reshape(200, 4, 60).mean((0, 2)) == pytest.approx([20] * 4, abs=0.8)


def test_integers_are_rounded_after_the_floor_is_removed(rng):
    image = magnitude(rng, head(rng, (128, 128), 12, 2), 2).round().astype("u1")
    exact = denoise(image, rician=True, output="f8")
    assert_identical(denoise(image, rician=True), exact.round().astype("u1"))


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(("axis", "dtype"), [(-1, "u1"), (0, "u1"), (-1, "f4")])
def test_grey_stays_grey(rng, joint, axis, dtype):
    image, grey = doppler(rng)
    given = np.moveaxis(image, -1, axis).astype(dtype)
    result = np.moveaxis(denoise(given, channel_axis=axis, joint_channels=joint), axis, -1)
    assert not np.ptp(result[grey], axis=-1).any()
    assert error(result[grey], image[grey] * 1.0) > 6
    assert np.ptp(result[~grey], axis=-1).mean() > 160


@pytest.mark.parametrize("photons", [0.1, 1, 20])
def test_channels_that_are_equal_by_chance_are_not_mixed(rng, photons):
    light = photons * np.exp(0.5 * field(rng, (2, 96, 96, 3), (0, 4, 4, 0)))
    image = rng.poisson(light).astype("u1")
    mask = rng.random(image.shape) > 0.01
    result = denoise(image, axes=(1, 2), channel_axis=-1, mask=mask, output="f4")
    for at in range(3):
        alone = denoise(image[..., at], axes=(1, 2), mask=mask[..., at], output="f4")
        assert_identical(result[..., at], alone)


def test_with_a_model_each_colour_is_filtered_alone(rng):
    image, model = doppler(rng)[0], NoiseModel.gaussian(12)
    alone = [denoise(image[..., at], noise=model) for at in range(3)]
    assert_identical(denoise(image, channel_axis=-1, noise=model), np.stack(alone, -1))
