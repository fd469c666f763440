"""`denoise` is what its reference says, has no seams, and keeps its promises about light."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data, restoration

from skfilters_adaptive import NoiseModel, denoise, estimate_noise
from skfilters_adaptive._core.regions import split, whole
from skfilters_adaptive._denoise import holes, tiles
from skfilters_adaptive._framework.plan import plan_filter

from . import denoise_reference as reference
from .cases import DTYPES, MODES, assert_identical, assert_matches

pytestmark = pytest.mark.filterwarnings("error")

CAMERA = NoiseModel.camera(4, 0, 3)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def error(result, truth):
    return np.sqrt(np.mean(np.square(result - truth)))


def decibels(worse, better, truth):
    return 20 * np.log10(error(worse, truth) / error(better, truth))


def tissue(shape=(256, 256)):
    return 255.0 - data.immunohistochemistry()[: shape[0], : shape[1], 2]


def counted(rng, light):
    return (4 * rng.poisson(light / 4)).astype("u2")


def cells(shape):
    blobs = data.binary_blobs(max(shape), 0.12, len(shape), rng=1)[whole(shape)]
    return 20 + 100 * ndimage.gaussian_filter(blobs.astype(float), 1)


def best_blur(image, truth):
    blurs = (ndimage.gaussian_filter(image * 1.0, sigma) for sigma in (0.5, 0.7, 1, 1.4, 2, 3, 4))
    return min(blurs, key=lambda blurred: error(blurred, truth))


@pytest.mark.parametrize(
    ("shape", "mode"),
    [
        *(((37, 45), mode) for mode in MODES),
        ((9, 420), "wrap"),
        ((90,), "mirror"),
        ((3, 9, 12), "reflect"),
    ],
)
def test_against_the_reference(shape, mode, rng):
    image = counted(rng, cells(shape) if len(shape) != 2 else tissue(shape))
    expected = reference.denoise(image, noise=CAMERA, mode=mode, cval=7)
    assert error(expected, image) > 3
    for dtype in ("u2", "f8"):
        result = denoise(image.astype(dtype), noise=CAMERA, mode=mode, cval=7, output=float)
        np.testing.assert_allclose(result, expected, atol=2e-3)


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_is_rounded_and_clipped_from_the_same_result(dtype, rng):
    top = 1 if dtype == "bool" else 127
    image = (rng.normal(0, 0.1, (20, 30)) + (np.arange(30) > 14)).clip(0, 1) * top
    image, noise = image.round().astype(dtype), NoiseModel.gaussian(top / 5)
    exact = denoise(image, noise=noise, output=float)
    np.testing.assert_allclose(exact, denoise(image.astype(float), noise=noise), atol=1e-4 * top)
    limits = (0, 1) if dtype == "bool" else (-np.inf, np.inf)
    limits = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype[0] in "iu" else limits
    result = denoise(image, noise=noise)
    assert result.dtype == dtype
    assert_matches(result, exact.clip(*limits))


@pytest.mark.parametrize(("dtype", "extreme"), [("f4", -3.4e38), ("f8", 1e300)])
def test_an_extreme_pixel_stays_and_does_not_ring(dtype, extreme, rng):
    image = rng.normal(0, 1, (99, 99)).astype(dtype)
    image[50, 50] = extreme
    result = denoise(image)
    assert result[50, 50] == image[50, 50]
    result[50, 50] = 0
    assert abs(result).max() < 6
    assert result[:20].std() < 0.2


def test_a_measured_model_against_the_reference(rng):
    image = tissue((96, 96)) + ndimage.gaussian_filter(rng.normal(0, 40, (96, 96)), (0.5, 1))
    expected = reference.denoise(image, noise=estimate_noise(image))
    np.testing.assert_allclose(denoise(image), expected, atol=2e-3)


@pytest.mark.parametrize("mode", MODES)
def test_regions_larger_than_the_reach_meet_without_a_seam(mode, rng):
    image = counted(rng, tissue((333, 471))).astype("f4")
    image[rng.random(image.shape) < 0.01] = image[100:190, 200:260] = np.nan
    expected = denoise(image, mode=mode)
    plan = plan_filter(denoise, image.shape, image.dtype, axes=(0, 1), mode=mode)
    plan = plan.measured(plan.measure(image, whole(image.shape)))
    for region in split(whole(image.shape), (167 - len(mode), 150 + len(mode))):
        assert_identical(plan.filter_region(image, region), expected[region])


def test_a_chunked_volume_in_colour_has_no_seam(rng):
    image = counted(rng, cells((14, 9, 290))[..., None] * [1, 0.5])
    options = {"channel_axis": -1, "joint_channels": True}
    result = denoise(da.from_array(image, (7, 9, 145, 1)), **options)
    assert_identical(result.compute(), denoise(image, **options))


def test_the_reach_is_true_and_hardly_more(rng):
    image, reach = rng.normal(0, 1, 600), tiles.reach_of((600,))[0] - holes.REACH
    plain, distances = denoise(image, noise=NoiseModel.gaussian(1)), []
    for at in range(290, 306):
        changed = denoise(np.where(np.arange(600) == at, 1e9, image), noise=NoiseModel.gaussian(1))
        distances.append(abs(np.flatnonzero(changed != plain) - at).max())
    assert reach - 16 <= max(distances) <= reach


@pytest.mark.parametrize("kind", ["gaussian", "photons", "speckle"])
def test_it_beats_the_best_blur_and_non_local_means(kind, rng):
    truth = data.camera()[60:252, 160:352] * 0.8 + 20
    image = {
        "gaussian": truth + rng.normal(0, 20, truth.shape),
        "photons": rng.poisson(truth / 4) * 4.0,
        "speckle": truth * rng.gamma(30, 1 / 30, truth.shape),
    }[kind]
    result, sigma = denoise(image), error(image, truth)
    assert decibels(best_blur(image, truth), result, truth) > 2
    for share in (0.5, 0.8):
        peer = restoration.denoise_nl_means(image, 5, 6, share * sigma, sigma=sigma)
        assert decibels(peer, result, truth) > 0


@pytest.mark.parametrize(
    "process",
    [
        lambda a: ndimage.zoom(a[:128, :128], 2, order=3),
        lambda a: ndimage.zoom(a[:96, :96], 3, order=1),
        lambda a: ndimage.rotate(a, 25, order=1, reshape=False),
        lambda a: ndimage.uniform_filter1d(a, 3),
        lambda a: a * (np.hypot(*np.indices(a.shape) - 128) < 80),
        lambda a: a * 1e-30,
    ],
    ids=["doubled", "tripled", "rotated", "smeared", "masked", "tiny units"],
)
def test_processed_images(process, rng):
    truth = data.camera()[30:286, 130:386].astype(float)
    image, truth = process(truth + rng.normal(0, 15, truth.shape)), process(truth)
    assert decibels(image, denoise(image.astype("f4")), truth) > 4


def test_stripes_along_scan_lines_go(rng):
    truth = cells((256, 256))
    image = truth + rng.normal(0, 4, truth.shape) + rng.normal(0, 8, (256, 1))
    assert "stripes along rows" in str(estimate_noise(image))
    assert decibels(image, denoise(image), truth) > 6


def test_hot_pixels_stay_and_harm_nothing_else(rng):
    truth = tissue() * 4
    hot = rng.random(truth.shape) < 2e-3
    image = np.where(hot, 65535, truth + rng.normal(0, 40, truth.shape)).clip(0).astype("u2")
    result = denoise(image)
    assert result[hot].min() > 65000
    assert error(result[~hot], truth[~hot]) < 30


@pytest.mark.parametrize("shape", [(5, 7), (3, 200), (200, 1), (900,), (20, 20), (2, 40, 40)])
def test_images_smaller_than_a_window(shape, rng):
    image = rng.normal(100, 10, shape)
    assert denoise(image).std() < image.std() / 1.5


@pytest.mark.parametrize("mean", [0.03, 0.1, 1, 30])
def test_light_is_kept(mean, rng):
    counts = rng.poisson(cells((256, 256)) / 70 * mean).astype("u2")
    result = denoise(counts, output=np.float32)
    assert result.sum() == pytest.approx(counts.sum(), rel=0.005)
    assert decibels(counts, result, cells((256, 256)) / 70 * mean) > 6


@pytest.mark.parametrize("width", [1, 1.3, 2])
def test_spots_keep_their_height_and_their_light(width, rng):
    peaks, centres = np.zeros((240, 240)), np.s_[10::20, 10::20]
    peaks[centres] = rng.uniform(300, 1200, (12, 12)) * 2 * np.pi * width**2
    light = ndimage.gaussian_filter(peaks, width)
    result = denoise(rng.poisson(light + 80).astype("u2"), output=float) - 80
    assert np.mean(result[centres] / light[centres]) > 0.95
    sums = [ndimage.uniform_filter(a, 11)[centres].sum() for a in (result, light)]
    assert sums[0] == pytest.approx(sums[1], rel=0.02)


def test_nothing_is_invented(rng):
    assert denoise(rng.normal(100, 10, (256, 256))).std() < 10 / 12
    drawings = data.shepp_logan_phantom() * 255, data.checkerboard(), data.horse() * 255.0
    blurred = ndimage.gaussian_filter(drawings[0], 1)
    for picture in (*drawings, blurred, cells((200, 200)), np.add.outer(*[np.arange(99.0)] * 2)):
        assert error(denoise(picture, output=float), picture) < 0.3


@pytest.mark.parametrize(("factor", "offset"), [(1e-20, 0), (3.7e15, 0), (1, 1e9), (-0.3, 77)])
def test_units_do_not_matter(factor, offset, rng):
    image = counted(rng, tissue((128, 128))).astype(float)
    result = (denoise(image * factor + offset) - offset) / factor
    np.testing.assert_allclose(result, denoise(image), atol=0.02)


def test_strength(rng):
    image = counted(rng, tissue((96, 96)))
    assert_identical(denoise(image, strength=0), image)
    changes = [error(denoise(image, strength=s, output=float), image) for s in (0.5, 1, 2)]
    assert changes[0] < changes[1] < changes[2]
    twice = denoise(image, noise=NoiseModel.gaussian(10), strength=2)
    assert_identical(twice, denoise(image, noise=NoiseModel.gaussian(20)))


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0)])
def test_a_volume_gains_on_its_planes(order, rng):
    truth = cells((24, 64, 64))
    image = truth + rng.normal(0, 20, truth.shape)
    result = denoise(image.transpose(order)).transpose(np.argsort(order))
    assert decibels(denoise(image, axes=(1, 2)), result, truth) > 1.5


def test_joint_channels_gain_on_colour_and_lose_little_on_unrelated_ones(rng):
    colour = data.astronaut()[:192, 128:320].astype(float)
    unrelated = np.dstack([tissue((192, 192)), cells((192, 192)) / 20, np.zeros((192, 192))])
    for truth, sigmas, least in ((colour, [20, 20, 20], 1), (unrelated, [20, 0.5, 0], -0.2)):
        image = truth + rng.normal(0, 1, truth.shape) * sigmas
        apart, joint = (denoise(image, channel_axis=2, joint_channels=j) for j in (False, True))
        units = np.maximum(sigmas, 1e-3)
        assert decibels(apart / units, joint / units, truth / units) > least


def test_holes_leave_their_neighbours_denoised(rng):
    image = rng.normal(100, 10, (12, 96, 96))
    valid = rng.random(image.shape) > 0.05
    valid[:, :, :30] = valid[:3] = False
    for axes in ((1, 2), (0, 1, 2)):
        result = denoise(image, mask=valid, axes=axes)
        assert result[valid].std() < 2
        assert result[3:, :, 30:33][valid[3:, :, 30:33]].std() < 3


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"strength": -1}, ValueError, "strength"),
        ({"strength": np.nan}, ValueError, "strength"),
        ({"noise": 3}, TypeError, r"noise must be a NoiseModel.*gaussian"),
        ({"noise": "model.json"}, TypeError, "NoiseModel.load"),
        ({"joint_channels": "yes"}, TypeError, "joint_channels"),
        ({"axes": (0, 1, 2, 3)}, ValueError, "pass axes="),
    ],
)
def test_bad_arguments(options, kind, words):
    with pytest.raises(kind, match=words):
        denoise(da.zeros((2, 2, 9, 9)), **{"axes": (2, 3), **options})
