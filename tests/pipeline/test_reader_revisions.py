"""A run that an earlier reader began is not finished with the pixels of a corrected one."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._formats import tiff

from .jobs import Reports, interrupt, load, noise, save


@pytest.mark.parametrize("corrected", ["in.tif", "mask.tif"])
def test_a_run_on_a_misread_file_is_done_again(tmp_path, monkeypatch, corrected):
    image, mask = noise(96, 96), noise(96, 96, seed=1) > 400
    source, output = save(tmp_path / "in.tif", image), tmp_path / "out.zarr"
    options = {"mask": save(tmp_path / "mask.tif", mask.astype(np.uint8)), "chunks": (32, 32)}
    interrupt(source, output, size=5, **options)
    read = tiff.read

    def read_anew(location, series, level):
        revision = 1 + location.endswith(corrected)
        return dataclasses.replace(read(location, series, level), revision=revision)

    monkeypatch.setattr(tiff, "read", read_anew)
    with pytest.raises(ImageFileError, match="its input"):
        filter_file(
            save(tmp_path / "other-in.tif", image), output, kuwahara, resume=True, **options
        )
    summary = filter_file(source, output, kuwahara, size=3, resume=True, **options)
    assert any("done again" in notice for notice in summary.notices)
    assert_array_equal(load(output), kuwahara(image, size=3, mask=mask))

    interrupt(source, again := tmp_path / "again.zarr", **options)
    reports = Reports()
    assert not filter_file(
        source, again, kuwahara, resume=True, progress=reports, **options
    ).notices
    assert reports.of("Filtering")[0] > 0
