"""A crop of a lazily filtered file reads little more than its own tiles."""

import dask
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from skfilters_adaptive import NoiseModel, adaptive_wiener, denoise, kuwahara
from skfilters_adaptive._core.regions import split
from skfilters_adaptive._core.views import source_of
from skfilters_adaptive._framework.plan import Plan
from skfilters_adaptive.io import open_image

TILE = (256, 256)
IMAGE = np.tile(np.random.default_rng(0).integers(0, 4000, (300, 300), np.uint16), (8, 8))
CROP = np.s_[1300:1500, 1300:1500]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    tifffile.imwrite(path := tmp_path_factory.mktemp("slide") / "in.tif", IMAGE, tile=TILE)
    return path


@pytest.fixture
def tiles(path, monkeypatch):
    """The tiles that are asked of the reader."""
    kind, asked = type(source_of(open_image(path).data)), set()
    read = kind.__getitem__

    def noting(self, region):
        asked.update((y.start // 256, x.start // 256) for y, x in split(region, TILE))
        return read(self, region)

    monkeypatch.setattr(kind, "__getitem__", noting)
    return asked


def test_a_crop_within_a_tile_reads_that_tile(path, tiles):
    lazy = open_image(path).data
    result = kuwahara(kuwahara(lazy), mask=lazy)
    assert result.chunks == lazy.chunks
    assert_array_equal(result[CROP].compute(), kuwahara(kuwahara(IMAGE), mask=IMAGE)[CROP])
    assert tiles == {(5, 5)}


@pytest.mark.parametrize("mode", ["reflect", "wrap"])
def test_all_of_it_is_that_of_the_image_in_memory(path, mode):
    result = adaptive_wiener(open_image(path).data, mode=mode, nodata=7)
    assert_array_equal(result.compute(), adaptive_wiener(IMAGE, mode=mode, nodata=7))


def test_an_array_that_was_changed_or_persisted_is_not_read_from_the_file(path, tiles):
    with dask.config.set(scheduler="synchronous"):
        persisted, changed = open_image(path).data.persist(), open_image(path).data
        tiles.clear()
        kuwahara(persisted)[CROP].compute()
        assert not tiles
        changed[1200:1600] = 9
        assert (kuwahara(changed)[CROP].compute() == 9).all()


@pytest.mark.parametrize("noise", [None, NoiseModel.camera(1)], ids=["measured", "given"])
def test_a_movie_that_is_stored_by_frames_is_not_denoised_frame_by_frame(
    tmp_path, monkeypatch, noise
):
    movie = np.random.default_rng(0).poisson(5, (140, 24, 24)).astype("u2")
    tifffile.imwrite(tmp_path / "movie.tif", movie, imagej=True, metadata={"axes": "TYX"})
    lazy, expected = (
        open_image(tmp_path / "movie.tif").data,
        denoise(movie, time_axis=0, noise=noise),
    )
    regions, filter_region = [], Plan.filter_region

    def noted(plan, source, region):
        regions.append(region)
        return filter_region(plan, source, region)

    monkeypatch.setattr(Plan, "filter_region", noted)
    result = denoise(lazy, time_axis=0, noise=noise)
    assert result.chunks == lazy.chunks
    assert lazy.numblocks[0] == 140
    assert_array_equal(result.compute(), expected)
    assert len(regions) == 2
