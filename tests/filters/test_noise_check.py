"""The Wiener filter's estimates stay those of the Laplacian, unless that is fooled."""

import dask.array as da
import imagecodecs
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import skfilters_adaptive as sfa
from skfilters_adaptive._framework.call import Call
from skfilters_adaptive._noise import statistics, wiener_check
from skfilters_adaptive._noise.bends import glance
from skfilters_adaptive.io._formats._registry import open_dataset

from .cases import assert_identical, noise

SCENE = ndimage.gaussian_filter(data.camera()[:384, 100:420] * 0.7 + 40, 1)
RADIUS = np.hypot(*(np.indices(SCENE.shape) - 160))


@pytest.fixture
def random():
    return np.random.default_rng(10)


def unchecked(image, gain=0):
    """The filter with the Laplacian's own estimates."""
    if gain == 0:
        return sfa.adaptive_wiener(image, noise_variance=sfa.estimate_noise_variance(image))
    call = Call(image)
    fit = statistics.gain_and_floor(call)
    line = {name: call.estimate(fit, name) for name in ("noise_variance", "gain")}
    return sfa.adaptive_wiener(image, **line)


def error(result, truth):
    """The truth is NaN where there is no measurement."""
    near = ndimage.maximum_filter(np.isnan(truth), 5)
    return np.sqrt(np.mean((result - truth)[~near] ** 2))


def processed(function):
    return lambda clean, noise: (function(clean + noise), function(clean))


def correlated(function):
    return lambda clean, noise: (clean + 8 * function(noise) / function(noise).std(), clean)


def replaced(where, value):
    return lambda clean, noise: (
        np.where(where, value, clean + noise),
        np.where(where, np.nan, clean),
    )


def rotated(clean, noise):
    truth = ndimage.rotate(clean, 35, order=1, cval=np.nan)
    return ndimage.rotate(clean + noise, 35, order=1), truth


def saturated(clean, noise):
    top = np.quantile(clean, 0.45)
    return np.minimum(clean + noise, top), np.where(clean < top - 20, clean, np.nan)


def jpeg(clean, noise):
    encoded = imagecodecs.jpeg8_encode(np.uint8((clean + noise).clip(0, 255)), level=60)
    return imagecodecs.jpeg8_decode(encoded).astype(float), clean


def as_in_ct(noise):
    frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, noise.shape), indexing="ij"))
    gain = np.sqrt(frequency) * np.cos(np.pi / 2 * np.minimum(frequency / 0.4, 1))
    return np.fft.ifft2(np.fft.fft2(noise) * gain).real


FOOLING = {
    "zeroed background": replaced(RADIUS > 70, 0),
    "padding far below": replaced(RADIUS > 150, -9999),
    "stuck pixels": replaced(np.random.default_rng(0).random(SCENE.shape) < 0.005, 65535),
    "one stuck pixel": replaced(RADIUS == 0, 1e6),
    "saturated": saturated,
    "registered": processed(lambda a: ndimage.shift(a, (0.5, 0.3), order=1, mode="nearest")),
    "enlarged": processed(lambda a: ndimage.zoom(a[:200, :200], 2, order=3)),
    "enlarged three times": processed(lambda a: ndimage.zoom(a[:150, :150], 3, order=1)),
    "pixels doubled": processed(lambda a: np.kron(a[:200, :200], np.ones((2, 2)))),
    "rotated": rotated,
    "JPEG": jpeg,
    "averaged": processed(lambda a: ndimage.uniform_filter(a, 3)),
    "CT": correlated(as_in_ct),
    "scan lines": correlated(lambda a: ndimage.gaussian_filter1d(a, 2)),
    "banding": correlated(lambda a: a / 2 + a[:, :1]),
}


@pytest.mark.parametrize("name", FOOLING)
def test_it_does_as_well_as_with_the_true_variance(random, name):
    image, truth = FOOLING[name](SCENE, random.normal(0, 8, SCENE.shape))
    informed = error(sfa.adaptive_wiener(image, noise_variance=error(image, truth) ** 2), truth)
    result = sfa.adaptive_wiener(image)
    assert error(result, truth) < 1.12 * informed < error(unchecked(image), truth)
    np.testing.assert_allclose(sfa.adaptive_wiener(image * 2.0**-300), result * 2.0**-300)


@pytest.mark.parametrize("shape", [(20_000,), (16, 96, 96), (96, 96, 5)])
def test_lines_and_volumes_are_protected(random, shape):
    truth = 100 + 30 * np.sin(np.indices(shape).sum(axis=0) / 40)
    image = ndimage.uniform_filter(random.normal(0, 8, shape), 2) + truth
    informed = sfa.adaptive_wiener(image, noise_variance=error(image, truth) ** 2)
    assert error(sfa.adaptive_wiener(image), truth) < 1.12 * error(informed, truth)


@pytest.mark.parametrize("flaw", ["saturated", "registered", "zeroed background"])
def test_the_gain_is_found(random, flaw):
    field = ndimage.gaussian_filter(random.normal(size=SCENE.shape), 12)
    clean = 120 + 600 / (1 + np.exp(1 - 2 * field / field.std()))
    noise = 2 * random.poisson(clean / 2 - 50) + 100 - clean
    image, truth = FOOLING[flaw](clean, noise)
    gain = error(image, truth) ** 2 / (np.nanmean(truth) - 100)
    informed = sfa.adaptive_wiener(image, gain=gain, noise_variance=-100 * gain)
    assert error(sfa.adaptive_wiener(image, gain="auto"), truth) < 1.12 * error(informed, truth)


@pytest.mark.parametrize("gain", [0, "auto"])
@pytest.mark.parametrize("name", ["camera", "coins", "cell", "text", "grass", "gravel", "brick"])
def test_ordinary_images_keep_their_results(random, name, gain):
    clean = getattr(data, name)()[:300, :300]
    images = [clean, random.normal(clean, 5), random.normal(clean[:40, :50], 20)]
    images += [random.poisson(clean / clean.mean() * mean).astype("u2") for mean in (0.1, 2, 100)]
    images.append(random.normal([clean[k : k + 64, :64] for k in range(8)], 10))
    for image in images:
        assert_identical(sfa.adaptive_wiener(image, gain=gain), unchecked(image, gain))


@pytest.mark.parametrize("width", [1, 1.5, 3])
def test_a_random_texture_under_white_noise_is_no_noise(random, width):
    texture = ndimage.gaussian_filter(random.normal(size=(300, 300)), width)
    image = random.normal(30 * texture / texture.std(), 5)
    assert_identical(sfa.adaptive_wiener(image), unchecked(image))


def test_a_plain_image_needs_only_a_glance(random, monkeypatch):
    monkeypatch.setattr(wiener_check, "Patches", None)
    monkeypatch.setattr(wiener_check, "measure_channel", None)
    image = random.normal(SCENE, 8)
    assert_identical(sfa.adaptive_wiener(image), unchecked(image))


def test_what_a_mask_hides_is_not_sampled(random):
    image, valid = ndimage.uniform_filter(random.normal(SCENE, 8), 2), RADIUS < 130
    results = [
        sfa.adaptive_wiener(np.where(valid, image, hidden), mask=valid)[valid]
        for hidden in (0, random.normal(0, 500, SCENE.shape))
    ]
    assert_identical(*results)
    assert (
        np.std(results[0] - sfa.adaptive_wiener(image, mask=valid, noise_variance=16)[valid]) < 0.3
    )


@pytest.mark.parametrize("gain", [0, "auto"])
def test_each_plane_is_checked_alone_for_any_chunks(random, gain):
    white = random.normal(SCENE, 8)
    stack = np.array([white, ndimage.uniform_filter(white, 2)])
    expected = np.array([sfa.adaptive_wiener(plane, gain=gain) for plane in stack])
    assert [np.array_equal(expected[k], unchecked(stack[k], gain)) for k in (0, 1)] == [True, False]
    lazy = sfa.adaptive_wiener(da.from_array(stack, (2, 150, 170)), gain=gain, channel_axis=0)
    assert_identical(lazy.compute(), expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gain", [0, "auto"])
def test_images_without_noise_keep_their_results(gain):
    drawings = [data.shepp_logan_phantom(), data.checkerboard(), data.horse()]
    for image in *drawings, np.ones((64, 64)), np.full((64, 64), np.nan), np.indices((64, 64))[0]:
        assert_identical(sfa.adaptive_wiener(image, gain=gain), unchecked(image, gain))


def test_the_measures_of_patches_equal_their_definitions():
    patches = noise((3, 21, 35)).round(-1)
    patches[1, 4, 5] = np.nan
    responses = np.abs(np.diff(np.diff(patches, 2, axis=2), 2, axis=1))
    ends = [end(patches, axis=(1, 2), keepdims=True) for end in (np.nanmin, np.nanmax)]
    turns = (patches, patches.swapaxes(1, 2))
    bends = [abs(own[:, :-4] - 2 * own[:, 2:-2] + own[:, 4:]) for own in turns]
    expected = [measure(responses, axis=(1, 2)) for measure in (np.nanmean, np.nanmax)]
    expected.append(np.max([(patches == end).mean(axis=(1, 2)) for end in ends], axis=0))
    expected.append(np.max([np.nanmean(own, axis=(1, 2)) for own in bends], axis=0))
    np.testing.assert_allclose(glance(list(patches), 32), expected)


@pytest.mark.parametrize("width", [1, 2])
def test_a_file_job_says_when_the_estimate_was_replaced(tmp_path, random, width):
    image = ndimage.uniform_filter(random.normal(SCENE, 8), width)
    np.save(tmp_path / "in.npy", image)
    summary = sfa.filter_file(tmp_path / "in.npy", tmp_path / "out.zarr", sfa.adaptive_wiener)
    (estimates,) = open_dataset(tmp_path / "out.zarr").history[-1]["estimates"]
    said = any("robust estimate" in notice for notice in summary.notices)
    assert said == ("laplacian_variance" in estimates) == (width > 1)
    assert estimates["noise_variance"] == pytest.approx(64 / width**2, rel=0.15)
