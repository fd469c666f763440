"""The detector of hot pixels that spares real spots."""

import dask.array as da
import numpy as np
import pytest

import skfilters_adaptive as sfa
from skfilters_adaptive._framework.call import Call
from skfilters_adaptive._noise.outlier_limits import outlier_limits

from . import references as ref
from .cases import MODES, assert_identical, assert_matches

SHAPE = (256, 256)


@pytest.fixture
def random():
    return np.random.default_rng(11)


def cleaned(image, **options):
    return sfa.texture_nagao(image, detector="outlier", **options)


def changed(image):
    return cleaned(image) != image


def spots(random, background, height, shape=SHAPE, step=16):
    """Give spots of σ = 1.3 on a background, and the pixels nearest to their centres."""
    centres = np.mgrid[step // 2 : shape[0] : step, step // 2 : shape[1] : step].reshape(2, -1)
    places = centres + random.uniform(-0.5, 0.5, centres.shape)
    down, across = (
        np.exp(-((np.arange(length) - at[:, np.newaxis]) ** 2) / (2 * 1.3**2))
        for length, at in zip(shape, places, strict=True)
    )
    heights = height * random.uniform(0.5, 1.5, len(down))
    return background + (down.T * heights) @ across, tuple(centres)


def flawed(random, shape):
    """Spots, a line and a bright field, with hot and dead pixels, alone and in clusters."""
    light = spots(random, 150, 600, shape, 12)[0]
    light[3] += 400
    light[-6:, -9:] += 5000
    image = random.poisson(light).astype(float)
    image += (random.random(shape) < 0.02) * random.uniform(50, 2000, shape)
    image[random.random(shape) < 0.005] = 0
    image[11:13, 12:14] = image[0, 0] = image[-3, -4] = image[12, 22:24] = 9000
    return image


@pytest.mark.parametrize(
    ("dtype", "mode", "threshold"),
    [("u2", "reflect", None), ("f8", "wrap", None), ("u2", "constant", 80)],
)
def test_equals_its_definition(random, dtype, mode, threshold):
    image = flawed(random, (44, 60)).astype(dtype)
    if dtype == "f8":
        image[20, 20], image[21, 22], image[30, 30] = np.nan, 4000, np.inf
    call = Call(image)
    levels, *limits = call.estimate((outlier_limits(call),), "outlier_limits").reshape(3, -1)
    assert len(set(levels)) > 2
    if threshold:
        levels, limits = [np.inf], [[threshold]] * 2

    def is_outlier(window):
        return ref.is_outlier(window, levels, *limits)

    result = cleaned(image, noise_threshold=threshold, mode=mode)
    expected = ref.texture_nagao(image, detector=is_outlier, mode=mode)
    assert np.sum(expected != image) > 40
    assert_matches(result, expected)


@pytest.mark.parametrize("mode", MODES)
def test_chunks_and_neighbouring_planes_change_nothing(random, mode):
    stack = np.uint16([flawed(random, (70, 90)), flawed(random, (70, 90)) / 5])
    expected = np.array([cleaned(plane, mode=mode) for plane in stack])
    assert_identical(cleaned(stack, channel_axis=0, mode=mode), expected)
    lazy = cleaned(da.from_array(stack, (1, 37, 29)), channel_axis=0, mode=mode)
    assert_identical(lazy.compute(), expected)


CAMERAS = {
    "counts": lambda counts, random: counts.astype("u2"),
    "gain 2.4": lambda counts, random: np.rint(2.4 * counts + 100).astype("u2"),
    "gain 0.4": lambda counts, random: np.rint(0.4 * counts + 1000).astype("u2"),
    "read noise": lambda counts, random: random.normal(4 * counts - 50, 2),
    "tiny units": lambda counts, random: 1e-200 * counts,
    "EMCCD": lambda counts, random: random.normal(random.gamma(counts, 20), 5),
}


@pytest.mark.parametrize("camera", CAMERAS)
def test_photon_noise_is_left_alone(random, camera):
    for mean in 0.003, 0.02, 0.14, 0.7, 3, 2000:
        assert changed(CAMERAS[camera](random.poisson(mean, SHAPE), random)).mean() < 1e-3, mean


def test_sparse_photons_far_above_the_read_noise_are_left_alone(random):
    assert changed(random.normal(20 * random.poisson(0.02, SHAPE), 2)).mean() < 1e-3


@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize(("background", "height"), [(0.05, 8), (100, 1000), (5000, 5000)])
def test_hot_pixels_go_and_spots_stay(random, camera, background, height):
    light, centres = spots(random, background, height)
    counts = random.poisson(light)
    hot = (random.random(SHAPE) < 0.004) & (light < background + height / 3)
    counts[hot] += random.integers(height + 40, 3 * height + 80, hot.sum())
    found = changed(CAMERAS[camera](counts, random))
    assert found[hot].mean() >= 0.98
    assert found[centres].mean() <= 0.02
    assert found[~hot].mean() < 1e-3


def test_pairs_clusters_and_dead_pixels_go_beside_saturation_and_padding(random):
    image = random.poisson(np.linspace(200, 3000, 256), SHAPE).astype("u2")
    image[:40], image[120:] = 65535, 0
    flaws = np.zeros(SHAPE, bool)
    flaws[50, 5::16] = flaws[50, 6::16] = flaws[60, 5::16] = flaws[61, 6::16] = True
    flaws[70:72, 5::16] = flaws[70:72, 6::16] = flaws[80, 0] = True
    image[flaws] += random.integers(1500, 3000, flaws.sum(), "u2")
    image[90, 5::16], image[100, 5::16], image[20, 20] = 0, 65535, 0
    flaws[90, 5::16] = flaws[100, 5::16] = flaws[20, 20] = True
    found = changed(image)
    assert found[flaws].all()
    assert found[~flaws].sum() <= 5
    assert np.abs(cleaned(image)[45:110] - np.linspace(200, 3000, 256)).max() < 300


def test_a_bright_object_that_the_sample_missed_keeps_its_noise(random):
    image = random.poisson(2, (1024, 1024)).astype("u2")
    sampled = np.zeros(image.shape, bool)
    for region in outlier_limits(Call(image)).regions:
        sampled[region] = True
    corners = (np.s_[y : y + 60, x : x + 60] for y in range(0, 900, 20) for x in range(0, 900, 20))
    cell = next(region for region in corners if not sampled[region].any())
    image[cell] = random.poisson(2000, (60, 60))
    image[cell][30, 30] = 3000
    found = changed(image)[cell]
    assert found[30, 30]
    assert found.mean() < 0.005


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(4, 9), (7, 7), (40, 40)])
def test_a_hot_pixel_goes_from_an_image_without_noise(shape):
    image = np.full(shape, 20, "u2")
    image[2, 3] = 900
    assert_identical(cleaned(image), np.full(shape, 20, "u2"))


@pytest.mark.filterwarnings("error")
def test_images_with_nothing_to_find_stay():
    drawing = np.zeros((40, 40))
    drawing[10:20, 10:20] = drawing[30] = 1e300
    for image in drawing, np.full((9, 9), np.nan), np.ones((1, 1)), np.ones((0, 8)):
        assert_identical(cleaned(image), image)


def test_what_a_mask_hides_changes_nothing(random):
    image, valid = flawed(random, (70, 90)).astype("u2"), np.indices((70, 90)).sum(axis=0) > 50
    dark, bright = (cleaned(np.where(valid, image, v), mask=valid) for v in np.uint16([0, 65535]))
    assert_identical(dark[valid], bright[valid])
    assert np.sum(dark[valid] != image[valid]) > 40
