import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from skfilters_adaptive import adaptive_wiener, estimate_noise_variance

REGION, PATCH = "--noise-region 2:12,5:25", np.s_[..., 2:12, 5:25]


def variances(result):
    return json.loads(result.stdout)["series"][0]["noise_variance"]


@pytest.mark.parametrize("method", ["laplacian", "mean", "flat"])
def test_one_plane_prints_one_number(run, save, method):
    image = save((30, 40))
    printed = run(f"estimate-noise-variance in.ome.tif --method {method}").stdout
    assert printed == f"{estimate_noise_variance(image, method=method):.6g}\n"


def test_each_channel_and_plane_is_named(run, save):
    image = save((2, 5, 30, 40), "CZYX")
    expected = estimate_noise_variance(image, axes=(2, 3))
    lines = run("estimate-noise-variance in.ome.tif").stdout.splitlines()
    assert len(lines) == 10
    assert lines[7].split() == ["c=1", "z=2", f"{expected[1, 2]:.6g}"]
    volumes = variances(run("estimate-noise-variance in.ome.tif --axes zyx --json"))
    assert_array_equal(volumes, estimate_noise_variance(image, channel_axis=0))


def test_a_region_is_measured_in_each_channel_and_plane(run, save):
    image = save((2, 5, 30, 40), "CZYX")
    measured = variances(run(f"estimate-noise-variance in.ome.tif {REGION} --json"))
    assert_allclose(measured, image[PATCH].var(axis=(2, 3)))
    result = run(f"adaptive-wiener in.ome.tif out.ome.tif {REGION}")
    expected = adaptive_wiener(image, noise_variance=measured, axes=(2, 3))
    assert_array_equal(tifffile.imread("out.ome.tif"), expected)
    assert f"is from {np.min(measured):.6g} to {np.max(measured):.6g}" in result.stderr


def test_a_volume_is_not_misled_by_its_depth_or_by_one_plane(run, save):
    image = np.random.default_rng(0).normal(100, 10, (9, 30, 40)).astype(np.uint16)
    image += 200 * np.arange(9, dtype=np.uint16)[:, None, None]
    image[4, :6] += 1000
    save(image, "ZYX")
    measured = variances(run(f"estimate-noise-variance in.ome.tif --axes zyx {REGION} --json"))
    assert measured == pytest.approx(100, rel=0.15)
    run(f"adaptive-wiener in.ome.tif out.tif --axes zyx {REGION}")
    assert_array_equal(tifffile.imread("out.tif"), adaptive_wiener(image, noise_variance=measured))


def test_alpha_has_no_noise(run, save):
    image = save((30, 40, 4), "YXS")
    run(f"adaptive-wiener in.ome.tif out.tif {REGION}")
    colour = image[..., :3]
    noise = colour[2:12, 5:25].var(axis=(0, 1))
    expected = adaptive_wiener(colour, noise_variance=noise, channel_axis=-1)
    assert_array_equal(tifffile.imread("out.tif"), np.dstack([expected, image[..., 3]]))


def test_a_blank_region_is_pointed_out(run, save):
    save(np.full((30, 40), 7, np.uint16))
    assert "blank or saturated" in run(f"adaptive-wiener in.ome.tif out.tif {REGION}").stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--noise-region 0:31,0:9", "--noise-region must lie inside the image, which is 0:30,0:40"),
        ("--noise-region 5:5,0:9", "holds no pixel"),
        ("--noise-region 5:6,0:1", "more than one pixel"),
        ("--noise-region 5,9", "not rows and columns"),
        (f"{REGION} --noise-variance 4", "--noise-region or --noise-variance, not both"),
        (f"{REGION} --gain 2", "--noise-region or --gain, not both"),
    ],
)
def test_a_wrong_region(run, save, options, cause):
    save((30, 40))
    assert cause in run(f"adaptive-wiener in.ome.tif out.tif {options}", 2).stderr


def test_a_region_belongs_to_one_image(run):
    images = np.random.default_rng(0).integers(0, 4096, (2, 30, 40), np.uint16)
    with tifffile.TiffWriter("in.ome.tif") as file:
        for image in images:
            file.write(image)
    assert "--series" in run(f"adaptive-wiener in.ome.tif out.tif {REGION}", 2).stderr
    result = run(f"adaptive-wiener in.ome.tif out.tif {REGION} --series 1")
    assert f"is {images[1][PATCH].var():.6g}." in result.stderr
    assert "series=1 " in run("estimate-noise-variance in.ome.tif").stdout
