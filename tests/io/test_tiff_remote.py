"""TIFF and pictures at a URL."""

import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive.io import ImageFileError

from .tiff_files import in_memory, load, noise, only_series, save, save_set, write


@pytest.mark.parametrize("options", [{}, {"tile": (64, 64), "compression": "zlib"}])
def test_a_crop_downloads_little(tmp_path, web, options):
    image = noise((1500, 1500))
    save(tmp_path / "a.tif", image, **options)
    pixels = only_series(f"{web.url}/a.tif").pixels
    web.bytes_sent = 0
    assert_array_equal(pixels[700:740, 900:950], image[700:740, 900:950])
    assert 0 < web.bytes_sent < image.nbytes / 20


@pytest.mark.parametrize("ranges", [True, False])
def test_a_multi_file_set_and_pictures_over_http(tmp_path, web, ranges):
    web.ranges = ranges
    stack = save_set(tmp_path, "companion")
    assert_array_equal(load(f"{web.url}/set.companion.ome"), stack)
    image = noise((300, 300))
    for name in ("a.png", "a.npy", "a.tif"):
        write(in_memory(image), tmp_path / name)
        assert_array_equal(load(f"{web.url}/{name}"), image)


def test_a_server_that_fails_is_not_taken_for_a_damaged_file(tmp_path, web):
    save(tmp_path / "a.tif", noise((64, 64)), tile=(16, 16))
    pixels = only_series(f"{web.url}/a.tif").pixels
    web.failing = "a.tif"
    with pytest.raises(ImageFileError, match=r"a\.tif: cannot be read.*network"):
        pixels[0:16, 0:16]


def test_a_multi_file_set_on_s3(tmp_path, s3, bucket):
    stack = save_set(tmp_path, "first")
    for path in tmp_path.iterdir():
        s3.pipe(f"{bucket}/{path.name}", path.read_bytes())
    assert_array_equal(load(f"{bucket}/z1 é.tif"), stack)
