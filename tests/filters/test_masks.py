"""Invalid pixels come back as they are, and affect nothing."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from scipy import ndimage

import skfilters_adaptive as sfa

from .cases import SHAPES, assert_identical, assert_matches, cross, every_filter, for_cases, noise

# A few hundred random pixels may leave `denoise` in doubt.
pytestmark = pytest.mark.filterwarnings("error", "ignore::skfilters_adaptive.NoiseWarning")
AVERAGING = ("local_mean", "local_variance", "adaptive_wiener", "denoise")


def valid_pixels(shape, share=0.04):
    """Scattered holes, and an empty corner."""
    valid = np.random.default_rng(5).random(shape) > share
    valid[(slice(0, 3),) * len(shape)] = False
    return valid


def as_nan(image, valid):
    return np.where(valid, image, np.nan)


@every_filter
@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_what_lies_under_the_mask_changes_nothing_and_comes_back(case, dtype):
    for ndim in case.dimensions:
        valid = valid_pixels(SHAPES[ndim])
        image = noise(valid.shape, dtype)
        other = np.where(valid, image, noise(valid.shape, dtype, 1))
        first, second = case(image, ndim, mask=valid), case(other, ndim, mask=valid)
        assert_identical(first[valid], second[valid])
        assert (first[~valid] == image[~valid]).all()
        assert (second[~valid] == other[~valid]).all()


@every_filter
@pytest.mark.parametrize(("dtype", "nodata"), [("u2", 65535), ("f8", -9999), ("f8", np.nan)])
def test_nodata_is_a_mask(case, dtype, nodata):
    valid = valid_pixels((20, 40))
    image = np.where(valid, noise(valid.shape, dtype), nodata).astype(dtype)
    expected = case(image, mask=valid)
    assert_identical(case(image, nodata=nodata), expected)
    left = np.arange(40) < 20
    mixed = np.where(left | valid, image, 7).astype(dtype)
    assert_identical(case(mixed, mask=valid | left, nodata=nodata)[valid], expected[valid])


@every_filter
@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_out_of_reach_of_holes_the_bits_are_those_without_a_mask(case, dtype):
    for ndim in case.dimensions:
        image = noise((*[5] * (ndim - 1), 40 + 2 * case.reach), dtype)
        valid, far = np.arange(image.shape[-1]) > 2, np.s_[..., 3 + case.reach :]
        options = {**case.local, "output": float}
        expected = case(image, ndim, **options)[far]
        assert_identical(case(image, ndim, mask=valid, **options)[far], expected)


@for_cases(lambda case: case.name not in (*AVERAGING, "denoise"))
@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_windows_with_a_hole_are_skipped_as_for_nan(case, dtype):
    for ndim in case.dimensions:
        valid = valid_pixels(SHAPES[ndim])
        image = noise(valid.shape, dtype)
        expected = case(as_nan(image, valid), ndim)
        assert_matches(case(image, ndim, mask=valid)[valid], expected[valid])


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (sfa.nagao, {"size": 13}),
        (sfa.nagao, {"threshold": 3e7, "joint_channels": True}),
        (sfa.kuwahara, {"size": (3, 7), "ties": "mean"}),
        (sfa.kuwahara, {"guide": noise((20, 30), "u2", 2)}),
        (sfa.nagao_matsuyama, {"threshold": 3e7, "joint_channels": True}),
        (sfa.value_and_criterion, {"footprint": np.ones((2, 3)), "criterion": "range"}),
        (sfa.adaptive_median, {"max_size": (3, 9)}),
        (sfa.kramer_sharpen, {"size": (1, 5)}),
        (sfa.texture_nagao, {"detector": "binary"}),
    ],
)
@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_other_paths_skip_them_too(function, options, dtype):
    image, valid = noise((2, 20, 30), "u2").astype(dtype), valid_pixels((2, 20, 30), 0.02)
    expected = function(as_nan(image, valid), channel_axis=0, **options)
    assert_matches(function(image, channel_axis=0, mask=valid, **options)[valid], expected[valid])


@pytest.mark.parametrize("function", [sfa.kuwahara, sfa.nagao_matsuyama])
def test_bytes_at_the_ends_of_their_range(function):
    image, valid = noise((30, 40), bool) * np.uint8(255), valid_pixels((30, 40), 0.2)
    assert_matches(function(image, mask=valid)[valid], function(as_nan(image, valid))[valid])


@pytest.mark.parametrize(("dtype", "offset"), [("u2", 0), ("f8", 1e9)])
@pytest.mark.parametrize(
    "window",
    [np.ones(7), np.ones((5, 3)), np.ones((2, 4)), np.ones((17, 19)), cross(2), np.ones((3, 1, 5))],
)
def test_one_window_is_averaged_over_its_valid_pixels(window, dtype, offset):
    valid = valid_pixels(SHAPES[window.ndim], 0.3)
    small = np.rint(noise(valid.shape, dtype), dtype=float)
    image, options = (small + offset).astype(dtype), {"footprint": window, "mask": valid}

    def over_valid(measure):
        def of_window(values):
            values = values[~np.isnan(values)]
            return measure(values) if values.size else 0

        return ndimage.generic_filter(as_nan(small, valid), of_window, footprint=window)[valid]

    mean, variance, pixels = over_valid(np.mean), over_valid(np.var), small[valid]
    np.testing.assert_allclose(sfa.local_mean(image, **options)[valid], mean + offset, 1e-14, 1e-12)
    np.testing.assert_allclose(sfa.local_variance(image, **options)[valid], variance, 1e-11)
    level = variance.mean() / 2
    shrunk = pixels - level / np.maximum(variance, level) * (pixels - mean)
    result = sfa.adaptive_wiener(image, noise_variance=level, output=float, **options)
    np.testing.assert_allclose(result[valid], shrunk + offset, 1e-14, 1e-9)


def test_a_nan_that_is_not_declared_stays_a_nan():
    image = noise((12, 20))
    image[6, 15] = np.nan
    result = sfa.adaptive_wiener(image, noise_variance=900, mask=np.arange(20) > 0)
    assert_identical(result[:, 3:], sfa.adaptive_wiener(image, noise_variance=900)[:, 3:])


@pytest.mark.parametrize("method", ["laplacian", "mean", "flat"])
def test_estimates_skip_the_holes(method):
    image, valid = noise((2, 30, 40), "u2"), valid_pixels((2, 30, 40))
    options = {"method": method, "channel_axis": 0}
    expected = sfa.estimate_noise_variance(as_nan(image, valid), **options)
    assert_identical(sfa.estimate_noise_variance(image, mask=valid, **options), expected)
    lazy = da.from_array(np.where(valid, image, 0), 9)
    assert_identical(sfa.estimate_noise_variance(lazy, nodata=0, **options).compute(), expected)


def test_the_mean_variance_of_large_windows_does_not_depend_on_the_chunks():
    image, valid = noise((60, 200), "u2"), np.arange(200) > 0
    options = {"size": 55, "noise_variance": "mean", "mask": valid, "output": float}
    lazy = sfa.adaptive_wiener(da.from_array(image, 50), **options)
    assert_identical(lazy.compute(), sfa.adaptive_wiener(image, **options))


@every_filter
def test_an_image_without_a_valid_pixel_comes_back(case):
    image = noise((9, 12), "u2")
    assert (case(image, mask=False) == image).all()
    assert (case(np.full((9, 12), -1.0), nodata=-1) == -1).all()


@pytest.mark.parametrize("dtype", ["i2", "f8", "i8"])
def test_a_valid_pixel_never_becomes_nodata(dtype):
    line = np.array([2, -4, 2, 2, -1, -1, 0, 9], dtype)
    result = sfa.adaptive_wiener(line, 3, noise_variance=1e9, nodata=0)
    step = 1 if dtype[0] == "i" else np.nextafter(0, 1)
    assert result[[1, 2, 4, 6]].tolist() == [-step, step, -step, 0]
    assert sfa.local_variance([5, 5, 5, 0], nodata=0).tolist() == [*[np.nextafter(0, 1)] * 3, 0]


def test_clipping_does_not_make_nodata_either():
    line = np.array([300.0, -7, 255, 0])
    assert sfa.kuwahara(line, 1, nodata=255, output="u1").tolist() == [254, 0, 255, 0]
    assert sfa.kuwahara(line, 1, nodata=0, output="u1").tolist() == [255, 1, 255, 0]


def test_a_nodata_value_that_floats_cannot_tell_from_its_neighbours():
    fill = np.iinfo("i8").min + 2
    line = np.array([fill, fill + 1, 5, 7, 9, fill])
    result = sfa.kuwahara(line, 3, nodata=fill, iterations=2, mode="constant", cval=fill)
    assert (result == fill).tolist() == (line == fill).tolist()
    assert result[1] < -(2**60)


def test_iterations_are_repeated_calls():
    image = np.where(valid_pixels((20, 30)), noise((20, 30), "u2") % 8, 3).astype("u2")
    expected = image
    for _ in range(12):
        expected = sfa.kuwahara(expected, nodata=3)
    assert_identical(sfa.kuwahara(image, nodata=3, iterations=12), expected)
    assert_identical(expected == 3, image == 3)


def test_a_border_of_nodata_is_invalid():
    assert sfa.local_mean([4, 4], mode="constant", cval=1, nodata=1).tolist() == [4, 4]
    assert sfa.local_mean([4, 4], mode="constant", cval=1, mask=True).tolist() == [3, 3]


def test_an_image_of_many_tiles_with_holes_in_few():
    image, valid = noise((700, 1600), "u2"), np.ones((700, 1600), bool)
    valid[340:350, 795:805] = False
    for function in (sfa.kuwahara, sfa.local_mean):
        expected = function(image)
        near = np.s_[330:360, 785:815]
        expected[near][5:-5, 5:-5] = function(image[near], mask=valid[near])[5:-5, 5:-5]
        assert_identical(function(image, mask=valid, workers=2), expected)


@pytest.mark.parametrize("mode", ["reflect", "constant"])
def test_holes_at_the_sides_of_a_wide_tile(mode):
    image, valid = noise((200, 900), "u2"), np.ones((200, 900), bool)
    valid[::7, :40] = valid[3::7, 850] = False
    for options in ({"mask": valid}, {"mask": valid[:, ::-1], "iterations": 3, "nodata": 0}):
        lazy = sfa.kuwahara(da.from_array(image, 200), mode=mode, **options)
        assert_identical(sfa.kuwahara(image, mode=mode, **options), lazy.compute())


def test_a_mask_broadcasts_and_may_be_of_any_kind(tmp_path):
    image, plane = noise((2, 12, 14, 3), "u2"), valid_pixels((12, 14))
    options = {"axes": (1, 2), "channel_axis": -1}
    full = np.broadcast_to(plane[:, :, None], image.shape).copy()
    expected = sfa.adaptive_wiener(image, mask=full, **options)
    stored = zarr.create_array(tmp_path, data=plane, chunks=(5, 5))
    for mask in (
        plane,
        plane[None],
        full[:1, ..., :1],
        plane * np.uint8(255),
        plane.tolist(),
        da.from_array(plane, 4),
        stored,
    ):
        assert_identical(sfa.adaptive_wiener(image, mask=mask, **options), expected)
        lazy = sfa.adaptive_wiener(da.from_array(image, (1, 6, 9, 2)), mask=mask, **options)
        assert_identical(lazy.compute(), expected)
    named = sfa.adaptive_wiener(
        xr.DataArray(image, dims=list("tyxc")).chunk(x=5),
        mask=xr.DataArray(plane.T, dims=list("xy")),
        axes=("y", "x"),
    )
    assert_identical(named.values, expected)


def test_the_mask_may_be_the_output():
    image, valid = noise((20, 30), "u2"), valid_pixels((20, 30))
    mask = valid.astype("u2")
    assert_identical(sfa.kuwahara(image, mask=mask, output=mask), sfa.kuwahara(image, mask=valid))


def test_the_flow_neither_starts_nor_ends_in_a_hole():
    flow = sfa.erosion_flow([5, 0, 4, 8, 3], [1, 1, 1], nodata=0, mode="constant", cval=9)
    assert flow.tolist() == [[0, 0, 0, 1, 0]]


@pytest.mark.parametrize("mode", ["reflect", "wrap", "constant"])
def test_tiled_fills_holes_from_their_neighbours(mode):
    median, valid = sfa.tiled(ndimage.median_filter, 2), valid_pixels((24, 30), 0.3)
    image = np.where(valid, noise(valid.shape, "u2") % 50 + 100, 0).astype("u2")
    options = {"size": 5, "mode": mode, "cval": 120}
    result = median(image, nodata=0, **options)
    assert (result[valid] >= 100).all()
    assert (result[~valid] == 0).all()
    assert result[valid].std() < image[valid].std() / 2
    lazy = median(da.from_array(np.where(valid, image, 999), 5), mask=valid, **options)
    assert_identical(lazy.compute()[valid], result[valid])


def test_tiled_leaves_a_function_its_own_mask():
    def erode(image, mask):
        return ndimage.minimum_filter(image, footprint=mask)

    image = noise((9, 12))
    assert_identical(sfa.tiled(erode, 1)(image, mask=cross(2)), erode(image, cross(2)))
