"""The filters that pick a window by its variance: exactness, options and peers."""

import itertools

import diplib
import numpy as np
import pykuwahara
import pytest

import skfilters_adaptive as sfa

from . import references as ref
from .cases import DTYPES, MODES, SHAPES, assert_identical, assert_matches, noise

WINDOWS = {
    sfa.kuwahara: ref.kuwahara_windows,
    sfa.nagao: ref.nagao_windows,
    sfa.tomita_tsuji: ref.tomita_tsuji_windows,
    sfa.nagao_matsuyama: ref.nagao_matsuyama_windows,
}
each_filter = pytest.mark.parametrize("function", WINDOWS)
box_filters = pytest.mark.parametrize("function", [sfa.kuwahara, sfa.nagao])


def assert_exact(result, expected):
    if result.dtype.kind == "f":
        assert_matches(result, expected)
    else:
        assert_identical(result, ref.rounded(expected, result.dtype))


@box_filters
@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_mode_and_dimension(function, dtype):
    for shape, mode in itertools.product([(21,), (5, 9), (3, 5, 5)], MODES):
        image = noise(shape, dtype)
        expected = ref.least_variance(
            image, WINDOWS[function]((5,) * len(shape)), mode=mode, cval=1
        )
        assert_exact(function(image, mode=mode, cval=1), expected)


@box_filters
@pytest.mark.parametrize("dtype", ["u1", "u2", "f8"])
@pytest.mark.parametrize(
    "size", [(1, 1), (3, 3), (7, 3), (1, 13), (19, 5), (5, 23), (3, 7, 13), (3, 3, 3, 3)]
)
def test_other_sizes(function, dtype, size):
    image = noise({2: (11, 18), 3: (2, 5, 7), 4: (2, 3, 4, 5)}[len(size)], dtype)
    expected = ref.least_variance(image, WINDOWS[function](size), mode="constant", cval=3)
    assert_exact(function(image, size, mode="constant", cval=3), expected)


@pytest.mark.parametrize(("shape", "size"), [((23, 18), (11, 1)), ((13, 3, 5), (9, 1, 3))])
def test_the_first_of_equal_boxes_wins_in_a_tall_window(shape, size):
    image = noise(shape, "u1") % 2 * 90
    assert_exact(sfa.nagao(image, size), ref.least_variance(image, ref.nagao_windows(size)))


@each_filter
@pytest.mark.parametrize("dtype", ["u2", "f8"])
@pytest.mark.parametrize("ties", ["first", "mean"])
def test_ties(function, ties, dtype):
    image = (noise(SHAPES[2], "u1") % 2 * 9).astype(dtype)
    assert_exact(
        function(image, ties=ties), ref.least_variance(image, WINDOWS[function]((5, 5)), ties)
    )


@each_filter
def test_averaged_ties_keep_a_ramp_and_commute_with_flips(function):
    ramp = np.tile(np.arange(0, 300, 10, dtype="u2"), (9, 1))
    assert_identical(function(ramp, ties="mean")[:, 4:-4], ramp[:, 4:-4])
    image = noise((20, 20), "u2") % 3 * 50
    assert_identical(function(image[::-1], ties="mean")[::-1], function(image, ties="mean"))


@pytest.mark.parametrize("function", list(WINDOWS)[1:])
@pytest.mark.parametrize(("dtype", "ties"), [("u2", "first"), ("u2", "mean"), ("f8", "first")])
def test_threshold(function, dtype, ties):
    image = (noise(SHAPES[2], "u1") % 8).astype(dtype)
    if dtype == "f8":
        image[4, 9] = np.inf
    expected = ref.least_variance(image, WINDOWS[function]((5, 5)), ties, 1.5)
    assert_exact(function(image, threshold=1.5, ties=ties), expected)


def test_a_huge_threshold_gives_the_plain_mean():
    image = noise((9, 9), "u2")
    assert_identical(sfa.nagao(image, threshold=1e300), sfa.local_mean(image, output="u2"))


def test_a_threshold_without_a_centred_window_warns():
    image = noise((9, 9), "u2")
    with pytest.warns(UserWarning, match="threshold has no effect"):
        assert_identical(sfa.kuwahara(image, threshold=1e9), sfa.kuwahara(image))


@each_filter
@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_joint_channels_and_guides(function, dtype):
    image, guide, masks = noise((3, 6, 9), dtype), noise((6, 9), "u2", 1), WINDOWS[function]((5, 5))
    joint = function(image, channel_axis=0, joint_channels=True)
    assert_exact(joint, ref.least_variance_of_others(image, image, masks))
    guided = function(np.moveaxis(image, 0, -1), channel_axis=-1, guide=guide)
    assert_exact(np.moveaxis(guided, -1, 0), ref.least_variance_of_others(image, [guide], masks))


@pytest.mark.parametrize("function", [*WINDOWS, sfa.gaussian_kuwahara])
def test_a_red_and_a_green_half_keep_their_edge(function):
    image = np.zeros((12, 24, 3), "u2")
    image[:, :12, 0] = image[:, 12:, 1] = 200
    options = {"sigma": 0.5, "radius": 2} if function is sfa.gaussian_kuwahara else {}
    assert_identical(function(image, channel_axis=-1, joint_channels=True, **options), image)


@pytest.mark.parametrize("function", [sfa.nagao, sfa.gaussian_kuwahara])
def test_an_image_as_its_own_guide_or_twin_channel_changes_nothing(function):
    image = noise((20, 20))
    assert_identical(function(image, guide=image), function(image))
    twins = function(np.stack([image, image]), channel_axis=0, joint_channels=True)
    assert_identical(twins[1], function(image))


def test_non_finite_values_bar_a_window_through_guide_or_channel():
    holed, flat = np.ones((9, 9)), np.ones((9, 9), "u2")
    holed[4, 4] = np.nan
    assert_identical(sfa.kuwahara(holed, guide=flat), holed)
    both = np.stack([holed, flat])
    assert_identical(sfa.kuwahara(both, channel_axis=0, joint_channels=True), both)
    image = noise((9, 9), "u2")
    assert_identical(sfa.kuwahara(image, guide=np.full((9, 9), np.nan)), image)


def test_uint8_of_255_stays_at_size_17():
    assert (sfa.kuwahara(np.full((30, 30), 255, "u1"), 17) == 255).all()


@box_filters
def test_bright_uint16_does_not_overflow(function):
    image = noise((20, 20), "u2") // 4
    assert_identical(function(image + 46_342), function(image) + 46_342)


@pytest.mark.parametrize(
    ("dtype", "size"), [("u1", 37), ("u1", 41), ("u2", 361), ("u2", 365), ("u2", 1001)]
)
def test_the_greatest_variances_of_large_boxes_are_exact(dtype, size):
    reach = size // 2
    image = (noise((3, 4), "bool") * np.iinfo(dtype).max).astype(dtype)
    padded = np.pad(image, reach, "wrap").astype(np.int64)
    expected = np.empty(image.shape)
    for y, x in np.ndindex(image.shape):
        corners = itertools.product((y, y + reach), (x, x + reach))
        boxes = [padded[a : a + reach + 1, b : b + reach + 1] for a, b in corners]
        expected[y, x] = min(
            boxes, key=lambda v: v.size * int((v**2).sum()) - int(v.sum()) ** 2
        ).mean()
    assert_exact(sfa.kuwahara(image, size, mode="wrap"), expected)


def test_kuwahara_equals_pykuwahara():
    image = np.random.default_rng(0).random((60, 70))
    for radius in (1, 2, 5):
        peer = pykuwahara.kuwahara(image, method="mean", radius=radius)
        assert_matches(sfa.kuwahara(image, 2 * radius + 1, mode="mirror"), peer)


@pytest.mark.parametrize("shape", [(60, 70), (12, 13, 14)])
def test_nagao_equals_diplib(shape):
    image = np.random.default_rng(0).random(shape)
    for width in (3, 5):
        kernel = diplib.Kernel(width, "rectangular")
        peer = diplib.Kuwahara(diplib.Image(image, None), kernel, boundaryCondition=["mirror"])
        assert_matches(sfa.nagao(image, 2 * width - 1, mode="mirror"), np.asarray(peer))


@each_filter
def test_rounding_does_not_break_ties_that_are_averaged(function):
    ramp = np.tile(np.linspace(0, 1, 50), (9, 1))
    assert_matches(function(ramp, ties="mean")[:, 4:-4], ramp[:, 4:-4])
    image = noise((30, 30), "u1") % 4 / 255 + 0.3
    assert_matches(function(image[:, ::-1], ties="mean")[:, ::-1], function(image, ties="mean"))


@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_a_nan_in_one_joint_channel_keeps_the_pixel_with_any_guide(dtype):
    image = np.arange(18.0).reshape(9, 2)
    image[4, 0] = np.nan
    result = sfa.kuwahara(image, guide=np.zeros(9, dtype), channel_axis=1, joint_channels=True)
    assert_identical(result[4], image[4])


def test_huge_boxes_of_joint_channels_of_which_one_overflows():
    image = noise((2, 3, 4), "bool") * np.array([0, 65535], "u2").reshape(2, 1, 1)
    result = sfa.kuwahara(image, 701, channel_axis=0, joint_channels=True, mode="wrap")
    assert_identical(result[1], sfa.kuwahara(image[1], 701, mode="wrap"))
    assert_identical(result[1] > 0, sfa.kuwahara(image[1] // 257, 701, mode="wrap") > 0)
