"""Estimates of noise, and the Wiener filter's use of them."""

import math

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, signal

import skfilters_adaptive as sfa

from . import references as ref
from .cases import assert_identical, assert_matches, noise

REFERENCES = {
    "laplacian": ref.laplacian_noise_variance,
    "mean": lambda image: np.nanmean(ref.local_moment(image, np.ones((5,) * image.ndim), np.var)),
    "flat": np.nanvar,
}


@pytest.mark.parametrize("method", REFERENCES)
@pytest.mark.parametrize("shape", [(50,), (12, 19), (2, 30), (5, 6, 7)])
def test_estimates_equal_their_definitions(method, shape):
    holed = noise(shape) + 1e6
    holed.flat[7] = np.nan
    for image in (noise(shape, "u2"), holed):
        estimate = sfa.estimate_noise_variance(image, method=method)
        assert isinstance(estimate, float)
        assert estimate == pytest.approx(REFERENCES[method](image), rel=1e-9)


@pytest.mark.parametrize("method", REFERENCES)
def test_estimates_are_exact_for_any_chunks_and_lazy(method):
    stack = noise((2, 70, 90)) * 10.0 ** noise((2, 70, 90), "i1").clip(-30, 30)
    expected = np.array([sfa.estimate_noise_variance(plane, method=method) for plane in stack])
    assert_identical(sfa.estimate_noise_variance(stack, method=method, channel_axis=0), expected)
    lazy = sfa.estimate_noise_variance(
        da.from_array(stack, (1, 23, 41)), method=method, channel_axis=0
    )
    assert_identical(lazy.compute(), expected)


def test_sums_have_no_rounding_error():
    line = noise((5000,)) * 10.0 ** noise((5000,), "i1").clip(-100, 100)
    mean = math.fsum(line) / 5000
    expected = math.fsum((line - mean) ** 2) / 5000
    assert sfa.estimate_noise_variance(line, method="flat") == pytest.approx(expected, rel=4e-16)


@pytest.mark.parametrize("method", REFERENCES)
def test_nothing_to_measure_gives_zero(method):
    for image in (np.full((9, 9), np.nan), np.ones((1, 1)), np.ones((0, 4))):
        assert sfa.estimate_noise_variance(image, method=method) == 0


@pytest.mark.parametrize("shape", [(60,), (30, 40), (9, 10, 11)])
def test_equals_scipy(shape):
    image = noise(shape)
    result = sfa.adaptive_wiener(image, noise_variance="mean", mode="constant")
    assert_matches(result, signal.wiener(image, 5))


def test_given_variances_go_to_their_channels_and_planes():
    stack = noise((2, 12, 13, 3)) * [1, 2, 3]
    options = {"axes": (1, 2), "channel_axis": -1}
    result = sfa.adaptive_wiener(stack, noise_variance=[100, 0, 900], **options)
    assert_identical(result[1, ..., 2], sfa.adaptive_wiener(stack[1, ..., 2], noise_variance=900))
    assert_identical(result[..., 1], stack[..., 1])
    for image in (stack, da.from_array(stack, 5)):
        estimates = sfa.estimate_noise_variance(image, **options)
        result = sfa.adaptive_wiener(image, noise_variance=estimates, **options)
        assert type(result) is type(image)
        assert_identical(np.asarray(result), sfa.adaptive_wiener(stack, **options))


@pytest.mark.parametrize(
    ("gain", "baseline", "hot_pixels"), [(1, 0, 0), (4, 1000, 0), (4, 100, 20)]
)
def test_the_fitted_gain_does_as_well_as_the_true_one(gain, baseline, hot_pixels):
    random = np.random.default_rng(0)
    photons = 5 + 2000 * ndimage.gaussian_filter(random.normal(size=(256, 256)), 8).clip(0)
    clean = baseline + gain * photons
    image = baseline + gain * random.poisson(photons) + random.normal(0, 2, clean.shape)
    hot = np.s_[: hot_pixels * 3001 : 3001]
    image.flat[hot] = clean.flat[hot] = 65535

    def error(**options):
        return np.mean((sfa.adaptive_wiener(image, **options) - clean) ** 2)

    assert error(gain="auto") < 1.1 * error(gain=gain, noise_variance=4 - gain * baseline)
    assert hot_pixels or error(gain="auto") < 0.7 * error()
    lazy = sfa.adaptive_wiener(da.from_array(image, 100), gain="auto")
    assert_identical(lazy.compute(), sfa.adaptive_wiener(image, gain="auto"))


@pytest.mark.filterwarnings("error")
def test_fitting_a_gain_to_nothing_changes_nothing():
    for image in (np.full((20, 20), 7.0), np.ones((1, 1)), np.full((5, 5), np.nan)):
        assert_identical(sfa.adaptive_wiener(image, gain="auto"), image)
