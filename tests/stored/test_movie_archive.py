"""The first releases took a movie's time for depth."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from skfilters_adaptive import denoise, filter_file, io
from skfilters_adaptive.pipeline._fingerprint import digest_files

from .make_archive import edit_state
from .make_movie_archive import OPTIONS


@pytest.fixture
def source(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("movies-1.zip"), tmp_path)
    return tmp_path / "in.ome.tif"


def pixels_of(path):
    return np.asarray(io.open_image(path).data)


def test_an_unfinished_run_is_done_again(source):
    output = source.with_name("stopped.zarr")
    edit_state(output, str(source.resolve()), digest_files([str(source)]))
    notices = filter_file(source, output, denoise, resume=True, **OPTIONS).notices
    assert any("done again" in notice for notice in notices)
    expected = denoise(pixels_of(source), time_axis=0, noise=OPTIONS["noise"])
    np.testing.assert_array_equal(pixels_of(output), expected)


def test_calling_time_z_gives_the_same_pixels(source):
    output = source.with_name("depth.zarr")
    filter_file(source, output, denoise, **{**OPTIONS, "axes": "zyx", "input_axes": "zyx"})
    np.testing.assert_array_equal(pixels_of(output), pixels_of(source.with_name("done.zarr")))
