"""What every filter promises about values, dtypes and axes."""

import inspect

import numpy as np
import pytest

from skfilters_adaptive import kuwahara, kuwahara_pde, texture_nagao
from skfilters_adaptive._framework.catalogue import all_filters

from .cases import (
    CASES,
    MODES,
    assert_identical,
    assert_matches,
    every_filter,
    every_sliding_filter,
    every_smoother,
    for_cases,
    noise,
)

pytestmark = pytest.mark.filterwarnings("error")


def test_every_filter_has_a_case():
    assert {case.name for case in CASES} == set(all_filters())


@every_smoother
def test_a_constant_stays_even_in_the_corners(case):
    constants = [0.0, np.uint8(0), np.uint8(100), np.int16(-5), np.float32(-5), np.float32(0.1)]
    for value in [*constants, 0.1, 1e9 + 0.1, True, np.int64(2**63 - 1), np.uint64(2**60 + 1)]:
        image = np.full((7, 9), value)
        for mode in MODES:
            assert_identical(case(image, mode=mode, cval=value), image)


@every_smoother
@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf])
def test_ones_around_a_non_finite_pixel_stay_ones(case, odd):
    for dtype in ("f4", "f8"):
        image = np.ones((11, 11), dtype)
        image[5, 5] = image[0, 0] = odd
        assert_identical(case(image), image)
        assert_identical(case(np.full_like(image, odd)), np.full_like(image, odd))


@every_smoother
def test_non_finite_pixels_stay_and_do_not_spread(case):
    image = noise((30, 30))
    image.flat[::37], image.flat[5::91], image.flat[11::113] = np.nan, np.inf, -np.inf
    result, finite = case(image), np.isfinite(image)
    assert_identical(result[~finite], image[~finite])
    assert np.isfinite(result[finite]).all()
    assert (result != image)[finite].any()


@for_cases(lambda case: case.name not in ("kuwahara_pde", "anisotropic_kuwahara", "denoise"))
def test_windows_with_a_non_finite_pixel_are_not_used(case):
    image = noise((12, 19))
    image[3, 4], image[8, 13] = np.nan, np.inf
    with np.errstate(invalid="ignore"):
        expected = case.expected(image, mode="wrap")
    assert_matches(case(image, mode="wrap"), expected)


@every_smoother
def test_a_step_in_uint8_does_not_overflow(case):
    step = np.zeros((9, 20), "u1")
    step[:, 10:] = 200
    assert_matches(case(step), case(step.astype(float)))
    assert (np.diff(case(step).astype(int)) >= 0).all()


@every_smoother
@pytest.mark.parametrize(("dtype", "offset"), [("f4", 1e4), ("f8", 1e9)])
def test_a_large_offset_picks_the_same_windows(case, dtype, offset):
    raised = (noise((30, 30)) / 30 + offset).astype(dtype)
    lowered = case(raised - offset)
    assert np.abs(case(raised) - offset - lowered).max() <= 4 * np.spacing(raised.max())


@every_sliding_filter
@pytest.mark.parametrize(("dtype", "extreme"), [("f4", -3.4e38), ("f8", 1e300)])
def test_an_extreme_pixel_changes_nothing_beyond_its_reach(case, dtype, extreme):
    image = noise((21, 40), dtype)
    plain = case(image, **case.local)
    image[10, 10] = extreme
    result = case(image, **case.local)
    assert case.measures or np.isfinite(result).all()
    near = np.s_[10 - case.reach : 11 + case.reach]
    result[near, near] = plain[near, near]
    assert_identical(result, plain)


@every_filter
def test_the_layout_in_memory_does_not_matter(case, tmp_path):
    image = noise((9, 21), "u2")
    expected = case(image)
    np.save(tmp_path / "image.npy", image)
    unaligned = np.frombuffer(b"\0" + image.tobytes(), "u2", offset=1).reshape(image.shape)
    strided = np.repeat(image[::-1], 2, axis=1)[::-1, ::2]
    mapped = np.load(tmp_path / "image.npy", mmap_mode="r")
    for form in (np.asfortranarray(image), strided, unaligned, mapped):
        assert_identical(case(form), expected)
    swapped = case(image.astype(">u2"))
    assert case.measures or swapped.dtype == ">u2"
    assert (swapped == expected).all()
    assert_identical(case(noise((9, 21)).tolist()), case(noise((9, 21))))


@every_filter
def test_output(case):
    image = noise((9, 21)) * 10
    expected = case(image)
    assert_identical(case(image, output="u1"), np.rint(expected).clip(0, 255).astype("u1"))
    assert_identical(case(image, output=np.float32), expected.astype("f4"))
    for target in (np.empty((9, 21)), np.empty((21, 18)).T[::2], image):
        assert case(image, output=target) is target
        assert_identical(target, expected)


@every_filter
def test_a_large_image_in_place_and_with_any_number_of_threads(case):
    image = noise((300, 1100), "u2")
    expected = case(image, workers=1, output="u2")
    assert_identical(case(image, workers=3, output="u2"), expected)
    assert_identical(case(image[:, ::-1].copy()[:, ::-1], workers=7, output="u2"), expected)
    assert_identical(case(image, output=image), expected)


@every_filter
def test_each_index_of_another_axis_is_an_image_of_its_own(case):
    stack = noise((7, 2, 9, 3), "u2") // np.array([1, 9, 99], "u2")
    result = case(stack, axes=(0, 2))
    for second, last in np.ndindex(2, 3):
        assert_identical(result[:, second, :, last], case(stack[:, second, :, last]))
    assert_identical(case(stack, axes=(-2, 0)), result)


@every_filter
def test_rgb_keeps_its_shape(case):
    image = noise((8, 9, 3), "u1")
    result = case(image, channel_axis=-1)
    assert result.shape == image.shape
    assert_identical(np.moveaxis(case(np.moveaxis(image, -1, 0), channel_axis=0), 0, -1), result)
    if case.name != "anisotropic_kuwahara":
        assert_identical(result[..., 1], case(image[..., 1]))


@every_sliding_filter
@pytest.mark.parametrize("mode", MODES)
def test_the_border_is_that_of_the_extended_image(case, mode):
    how = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge"}.get(mode, mode)
    for shape in ((1, 1), (2, 1), (2, 3), (6, 7)):
        image = noise(shape, "u2") // 700
        extended = case(np.pad(image, 4, how), **case.local)
        assert_identical(case(image, mode=mode, **case.local), extended[4:-4, 4:-4])


@for_cases(lambda case: "iterations" in inspect.signature(case.function).parameters)
@pytest.mark.parametrize("mode", MODES)
def test_iterations_are_repeated_calls(case, mode):
    image = expected = noise((23, 9), "f8" if case.name == "kuwahara_pde" else "u2")
    for count in range(1, 20):
        expected = case(expected, mode=mode, cval=9)
        if count in (2, 3, 19):
            assert_identical(case(image, iterations=count, mode=mode, cval=9), expected)


@every_filter
def test_an_empty_image_gives_an_empty_result(case):
    for shape in ((0, 5), (5, 0)):
        assert case(np.empty(shape)).shape == shape
    assert case(np.empty((0, 6, 5)), axes=(1, 2)).shape == (0, 6, 5)


@pytest.mark.parametrize("dtype", ["u1", ">u2", "f8"])
@pytest.mark.parametrize("channels", [2, 3, 4])
def test_large_interleaved_channels(dtype, channels):
    image = noise((2, 70, 135, channels), "u1").astype(dtype)[:, 1:, 3:]
    image.flags.writeable = False
    expected = kuwahara(np.moveaxis(image, -1, 0).copy(), axes=(2, 3))
    assert_identical(np.moveaxis(kuwahara(image, axes=(1, 2)), -1, 0), expected)
    assert_identical(
        np.moveaxis(kuwahara(image[:, ::-1], axes=(1, 2), size=1), -1, 0),
        np.moveaxis(image[:, ::-1], -1, 0),
    )


def test_large_transposed_arrays():
    image = noise((70, 256), "u2").T
    expected = kuwahara(image.copy())
    assert_identical(kuwahara(image), expected)
    assert_identical(kuwahara(image.copy(), output=np.zeros_like(image)), expected)


def test_wide_integers_keep_their_bits_through_many_steps():
    image = np.full((4, 4), 2**62 + 1)
    assert_identical(kuwahara_pde(image, 40), image)


def test_otsu_takes_the_widest_range():
    image = np.where(noise((9, 9)) > 0, 1e308, -1e308)
    assert np.isfinite(texture_nagao(image, detector="binary")).all()
