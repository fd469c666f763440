"""`denoise` with a `time_axis`: what it is, what it promises, and that it has no seams."""

import warnings

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from skfilters_adaptive import NoiseModel, NoiseWarning, denoise, estimate_noise
from skfilters_adaptive._core.regions import split, whole
from skfilters_adaptive._denoise.movies import layout
from skfilters_adaptive._framework.plan import plan_filter

from . import movie_reference as reference
from .cases import assert_identical
from .movies import darting, drifting, error, firing, photons, scene, still

pytestmark = pytest.mark.filterwarnings("error")
COUNTS = NoiseModel.camera(1)


def clean(movie, **options):
    return denoise(movie, **{"time_axis": 0, "noise": COUNTS, "output": "f4", **options})


@pytest.fixture
def short_windows(monkeypatch):
    monkeypatch.setattr(layout, "LONGEST", 12)


def lively(frames, shape):
    return photons(drifting(frames, shape, 0.15) * np.linspace(1, 6, shape[-1]))


def test_against_the_reference(short_windows):
    movie, model = lively(23, (40, 56)), NoiseModel.camera(1, -20, 0)
    expected = reference.denoise(movie, model, 12)
    np.testing.assert_allclose(clean(movie, noise=model), expected, atol=0.003)


def jumping(frames, shape):
    light = still(frames, shape)
    light[frames // 2 :] = np.roll(light[frames // 2 :], (7, 11), (1, 2))
    return light


def flashing(frames, shape):
    light = still(frames, shape)
    light[frames // 2] *= 10
    return light


@pytest.mark.parametrize(
    ("make", "frames"),
    [(darting, 12), (darting, 2), (still, 2), (drifting, 12), (jumping, 12), (flashing, 12)],
)
def test_it_is_no_worse_than_planes_or_depth_and_keeps_the_light(make, frames):
    light = make(frames, (64, 64))
    movie = photons(light)
    others = (clean(movie, time_axis=None, axes=axes) for axes in ((1, 2), (0, 1, 2)))
    result = clean(movie)
    assert error(result, light) < 1.03 * min(error(other, light) for other in others)
    np.testing.assert_allclose(result.sum((1, 2)), movie.sum((1, 2)), rtol=0.01)


def test_a_still_scene_gains_from_many_frames_without_steps():
    light = still(130, (32, 48))
    movie = photons(light)
    result = clean(movie, noise=None)
    assert error(result, light) < 0.6 * error(clean(movie[:24], time_axis=None), light[:24])
    steps = np.diff(result, axis=0).std(axis=(1, 2))
    assert steps.max() < error(result, light)
    # Windows begin and end at these frames.
    assert steps[[47, 63, 65, 111]].mean() < 1.5 * steps.mean()


def test_a_transient_keeps_its_onset_and_its_height():
    light, cells, onsets = firing(48, (48, 48))
    result = clean(photons(light))

    def rise(movie, lag):
        pairs = zip(cells, onsets, strict=True)
        return sum((movie[at + lag] - movie[at - 5])[cell].mean() for cell, at in pairs)

    assert 0.85 < rise(result, 0) / rise(light, 0) < 1.05
    assert abs(rise(result, -1)) < 0.05 * rise(light, 0)


def test_a_flash_stays_in_its_frame():
    light = flashing(16, (48, 48))
    flash, wrong = light[8] - light[7], clean(photons(light)) - light
    shares = (wrong * flash).sum((1, 2)) / (flash**2).sum()
    assert abs(shares).max() < 0.01


def test_time_and_depth_together_beat_either():
    light = drifting(8, (8, 24, 24), 0.05)
    movie = photons(light)
    others = (clean(movie, time_axis=None, axes=axes) for axes in ((1, 2, 3), (0, 2, 3)))
    assert error(clean(movie), light) < 0.85 * min(error(other, light) for other in others)


def in_parts(movie, parts, **options):
    """Each part reads no more than its halo, as in a file job."""
    options = {"time_axis": 0, "noise": COUNTS, "axes": tuple(range(1, movie.ndim)), **options}
    plan = plan_filter(denoise, movie.shape, movie.dtype, output="f4", **options)
    return [(part, plan.filter_region(movie, part)) for part in parts]


@pytest.mark.parametrize("mode", ["reflect", "wrap", "constant"])
def test_no_seams_in_space(mode):
    movie = lively(5, (19, 560))
    expected = clean(movie, mode=mode)
    parts = [np.s_[0:5, 0:7, 0:9], np.s_[1:4, 7:19, 263:281], np.s_[0:5, 3:4, 543:560]]
    for part, result in in_parts(movie, parts, mode=mode):
        assert_identical(result, expected[part])


def test_no_seams_in_time(short_windows):
    movie = lively(50, (20, 20))
    expected = clean(movie)
    for part, result in in_parts(movie, split(whole(movie.shape), (11, 20, 20))):
        assert_identical(result, expected[part])
    assert_identical(clean(movie, workers=3), expected)


def test_no_seams_in_depth():
    movie = lively(3, (22, 24, 24))
    expected = clean(movie, mode="mirror")
    parts = [np.s_[0:3, 0:1, 0:24, 0:24], np.s_[1:2, 9:12, 5:24, 0:11]]
    for part, result in in_parts(movie, parts, mode="mirror"):
        assert_identical(result, expected[part])


def test_dask_and_xarray_give_the_same(short_windows):
    movie = lively(30, (32, 32))
    expected = denoise(movie, time_axis=0)
    assert_identical(denoise(da.from_array(movie, (15, 9, 32)), time_axis=0).compute(), expected)
    labelled = xr.DataArray(np.moveaxis(movie, 0, -1), dims=("y", "x", "time"))
    result = denoise(labelled, time_axis="time")
    assert result.dims == labelled.dims
    assert_identical(np.moveaxis(result.data, -1, 0), expected)
    assert estimate_noise(labelled.chunk(9), time_axis="time") == estimate_noise(movie, time_axis=0)


def test_channels_and_other_axes_are_movies_of_their_own():
    movies = np.stack([lively(4, (32, 32)), photons(darting(4, (32, 32)))], axis=1)
    expected = np.stack([denoise(movies[:, at], time_axis=0) for at in range(2)], axis=1)
    assert_identical(denoise(movies, time_axis=0, channel_axis=1), expected)
    assert_identical(denoise(movies, time_axis=0, axes=(2, 3)), expected)


def test_joint_channels_share_their_detail():
    light = drifting(4, (48, 48))[..., None] * [1, 0.6, 0.3]
    movie = photons(light)
    apart, joint = (clean(movie, channel_axis=-1, joint_channels=own) for own in (False, True))
    assert error(joint, light) < 0.9 * error(apart, light)


@pytest.mark.parametrize("how", ["mask", "nodata", "nan"])
def test_holes_stay_and_touch_nothing(how):
    light = still(10, (40, 40))
    valid = np.random.default_rng(0).random(light.shape) > 0.03
    valid[4] = valid[:, :22, :22] = False
    results = []
    for value in (np.nan, np.inf) if how == "nan" else (1e4, -7):
        movie = np.where(valid, photons(light).astype("f4"), value)
        results.append(
            clean(movie, **{"mask": {"mask": valid}, "nodata": {"nodata": value}}.get(how, {}))
        )
        assert_identical(results[-1][~valid], movie[~valid])
    assert_identical(results[0][valid], results[1][valid])
    whole_movie = clean(photons(light))
    assert error(results[0][valid], light[valid]) < 1.25 * error(whole_movie[valid], light[valid])


def test_a_noise_map_may_vary_in_space_and_time():
    light = 10 * still(8, (48, 48))
    deviations = np.linspace(1, 2, 8)[:, None, None] * np.where(np.arange(48) < 24, 0, 10)
    movie = (light + deviations * np.random.default_rng(0).normal(size=light.shape)).astype("f4")
    result, depth = (clean(movie, noise_map=deviations, time_axis=at) for at in (0, None))
    assert error(result, light) < 1.03 * error(depth, light) < 0.4 * error(movie, light)
    np.testing.assert_allclose(result[..., :4], movie[..., :4], atol=0.1)


def test_strength_and_units():
    movie = lively(6, (32, 32))
    assert_identical(denoise(movie, time_axis=0, strength=0), movie)
    removed = [np.std(clean(movie, strength=strength) - movie) for strength in (0.3, 1, 3)]
    assert 2 * removed[0] < removed[1] < removed[2] / 1.1
    model = NoiseModel.camera(1e-9, 1000)
    tiny = clean(movie * 1e-9 + 1000, noise=model, output=None)
    np.testing.assert_allclose((tiny - 1000) * 1e9, clean(movie), atol=0.02)


def test_a_wild_pixel_harms_no_other_frame():
    light = still(12, (48, 48))
    movie = photons(light).astype("f4")
    movie[5, 20, 20] = 6e4
    assert np.delete(abs(clean(movie) - light), 5, 0).max() < 4


def test_hot_pixels_and_the_rician_floor_go_too():
    light = 10 * still(6, (48, 48))
    movie = photons(light)
    movie[:, 10, 30] = movie[2, 25, 7] = 900
    assert abs(clean(movie, hot_pixels=True) - light).max() < 50
    real, imaginary = np.random.default_rng(0).normal(0, 10, (2, 6, 48, 48))
    result = clean(np.hypot(15 + real, imaginary), noise=NoiseModel.gaussian(10), rician=True)
    assert result.mean() == pytest.approx(15, abs=0.5)


def test_grey_stays_grey():
    movie = photons(4 * still(3, (48, 64))).astype("u1")[..., None].repeat(3, -1)
    movie[:, :10, :10, 1:] //= 3
    result = denoise(movie, time_axis=0, channel_axis=-1)
    assert (np.ptp(result[:, 10:], axis=-1) == 0).all()
    assert np.std(result[:, 10:] - 1.0 * movie[:, 10:]) > 3


def test_one_frame_is_a_plane_and_so_is_a_line_over_time():
    plane = photons(20 * scene((40, 40)))
    assert_identical(denoise(plane[None], time_axis=0)[0], denoise(plane))
    assert_identical(denoise(plane, time_axis=0), denoise(plane))
    assert denoise(np.empty((5, 0, 8), "u1"), time_axis=0).shape == (5, 0, 8)


@pytest.mark.parametrize("function", [denoise, estimate_noise])
@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((5, 9, 9), {"time_axis": 3}, "time_axis must be"),
        ((5, 9, 9), {"time_axis": "t"}, "time_axis is 't'"),
        ((5, 9, 9), {"time_axis": 0, "channel_axis": -3}, "time_axis and channel_axis must differ"),
        ((5, 9, 9), {"time_axis": 0, "axes": (0, 1)}, "axes includes time_axis"),
        ((5,), {"time_axis": 0}, "no axis to filter beside time_axis"),
        ((2, 2, 2, 9, 9), {"time_axis": 0}, "three axes, not 4"),
        ((2, 2, 9, 9), {}, "time_axis= if one is time"),
    ],
)
def test_a_wrong_axis_is_named(function, shape, options, message):
    with pytest.raises(ValueError, match=message):
        function(np.zeros(shape), **options)


def test_differences_find_correlated_noise_on_a_grain_that_covers_everything():
    rng = np.random.default_rng(0)
    grain = 8 * ndimage.gaussian_filter(rng.normal(size=(128, 128)), 0.9)
    noise = ndimage.gaussian_filter(rng.normal(0, 3, (8, 128, 128)), (0, 0.5, 0.5))
    with warnings.catch_warnings(action="ignore", category=NoiseWarning):
        model = estimate_noise(grain + noise, time_axis=0)
    assert model.variance(0) == pytest.approx(noise.var(), rel=0.2)


@pytest.mark.parametrize("speed", [0.3, 0.6, 1.2])
def test_a_grain_that_drifts_or_shakes_is_not_taken_for_noise(speed):
    rng = np.random.default_rng(0)
    grain = np.fft.fft2(ndimage.gaussian_filter(rng.normal(0, 20, (96, 96)), 0.7, mode="wrap"))
    for path in np.outer(np.arange(12), [speed, speed]), rng.normal(0, speed / 2, (12, 2)):
        light = np.array([np.fft.ifft2(ndimage.fourier_shift(grain, at)).real for at in path])
        with warnings.catch_warnings(action="ignore", category=NoiseWarning):
            model = estimate_noise(light + rng.normal(size=light.shape), time_axis=0)
        assert model.variance(0) < 1.5


@pytest.mark.parametrize("shape", [(16, 96, 96), (12, 8, 48, 48)], ids=["planes", "volumes"])
def test_coarse_noise_goes_and_the_specimen_stays_although_the_lamp_flickers(shape):
    rng = np.random.default_rng(0)
    lamp = rng.uniform(0.5, 2, shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    noise = ndimage.gaussian_filter(rng.normal(size=shape), 1.5, axes=(-2, -1), mode="wrap")
    noise = noise / noise.std() + rng.normal(0, 0.15, shape)
    light = 10 * lamp * scene(shape[1:])
    with warnings.catch_warnings(action="ignore", category=NoiseWarning):
        assert error(clean(light + noise, noise=None), light) < 0.8


def test_dense_granules_that_dart_about_are_not_taken_for_noise():
    granules = np.random.default_rng(0).poisson(0.3, (8, 96, 96)) / 0.3
    light = 20 * scene((96, 96)) * (0.7 + ndimage.gaussian_filter(0.3 * granules, (0, 1.3, 1.3)))
    movie = photons(light)
    assert error(clean(movie, noise=None), light) < 1.05 * error(clean(movie), light)


def test_a_camera_s_fixed_pattern_goes_too():
    light = still(24, (64, 64))
    movie = (photons(light) + np.random.default_rng(1).normal(0, 1.5, (64, 64))).astype("f4")
    depth = clean(movie, noise=None, time_axis=None)
    assert error(clean(movie, noise=None), light) < 0.9 * error(depth, light)


@pytest.mark.parametrize("frames", range(2, 9))
def test_the_last_frame_of_a_short_movie_is_measured_too(frames):
    movie = np.full((frames, 64, 64), np.nan)
    movie[-1] = np.random.default_rng(0).normal(10, 2, (64, 64))
    assert estimate_noise(movie, time_axis=0).variance(10) == pytest.approx(4, rel=0.15)
