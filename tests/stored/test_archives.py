"""Outputs and unfinished runs of every earlier format open whole."""

import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfilters_adaptive import adaptive_wiener, estimate_noise_variance, filter_file, io
from skfilters_adaptive.io._formats._registry import open_dataset
from skfilters_adaptive.pipeline._fingerprint import digest_files

from ..pipeline.jobs import Reports
from .make_archive import FINISHED, METADATA, OPTIONS, PIXELS, STOPPED, edit_state


@pytest.fixture(params=["formats-1.zip", "formats-3.zip"])
def folder(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(request.param), tmp_path)
    return tmp_path


def assert_whole(output):
    image = io.open_image(output)
    assert_array_equal(image.data, adaptive_wiener(PIXELS, 3, channel_axis=0), strict=True)
    assert {name: getattr(image, name) for name in METADATA} == METADATA
    assert io.open_image(output, level=1).data.compute().shape == (2, 20, 32)
    (record,) = open_dataset(output).history
    assert (record["filter"], record["parameters"]["size"]) == ("adaptive_wiener", [3, 3])
    measured = record["estimates"][0]["noise_variance"]
    assert_allclose(measured, estimate_noise_variance(PIXELS, channel_axis=0), rtol=1e-12)


@pytest.mark.parametrize("name", FINISHED)
def test_an_output(folder, name):
    assert_whole(folder / name)


@pytest.mark.parametrize("name", STOPPED)
def test_an_unfinished_run(folder, name):
    source, output, reports = folder / "in.ome.tif", folder / name, Reports()
    edit_state(output, str(source.resolve()), digest_files([str(source)]))
    filter_file(source, output, adaptive_wiener, resume=True, progress=reports, **OPTIONS)
    assert not reports.of("Measuring")
    assert reports.of("Filtering")[0] >= 0.5
    assert_whole(output)
