"""A movie from file to file: in blocks, resumed, on a cluster, and with advice on its axes."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import NoiseModel, denoise, filter_file, kuwahara
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._interface import open_dataset

from ..clusters import LoopbackCluster
from ..filters.movies import drifting, photons
from .jobs import Reports, interrupt, load, save

MOVIE = photons(drifting(12, (32, 32), 0.2))


@pytest.fixture(scope="module")
def expected():
    return denoise(MOVIE, time_axis=0)


@pytest.fixture
def source(tmp_path):
    return save(tmp_path / "in.ome.tif", MOVIE, metadata={"axes": "TYX"})


def test_a_resumed_run(source, output, expected, small_blocks):
    options = {"axes": "tyx", "chunks": (3, 32, 32), "workers": 1}
    interrupt(source, output, denoise, **options)
    filter_file(source, output, denoise, resume=True, progress=(reports := Reports()), **options)
    assert reports.of("Filtering")[0] > 0
    assert_array_equal(load(output), expected)
    record = open_dataset(output).history[-1]
    assert record["parameters"]["axes"] == "tyx"
    assert "blend_sha256" in record["method"]


def test_on_a_cluster(source, output, expected):
    with LoopbackCluster(n_workers=1) as cluster:
        filter_file(source, output, denoise, axes="tyx", scheduler=cluster)
    assert_array_equal(load(output), expected)


def test_the_one_unknown_axis_may_be_time_or_depth(tmp_path, expected, small_blocks):
    source, output = save(tmp_path / "in.tif", MOVIE, metadata=None), tmp_path / "out.zarr"
    options = {"chunks": (6, 32, 32), "workers": 1}
    interrupt(source, output, denoise, axes="zyx", **options)
    with pytest.raises(ImageFileError, match="its time_axis"):
        filter_file(source, output, denoise, axes="tyx", resume=True, **options)
    filter_file(source, output, denoise, axes="tyx", overwrite=True, **options)
    assert_array_equal(load(output), expected)
    filter_file(source, output, kuwahara, axes="tyx", overwrite=True)
    assert_array_equal(load(output), kuwahara(MOVIE))


def test_volumes_with_channels_and_a_mask_of_one_plane(tmp_path):
    scan, mask = MOVIE.reshape(2, 3, 2, 32, 32), np.tri(32, k=20, dtype="u1")
    source = save(tmp_path / "in.ome.tif", scan, metadata={"axes": "TZCYX"})
    options = {"noise": NoiseModel.camera(1), "mask": save(tmp_path / "mask.tif", mask)}
    filter_file(source, output := tmp_path / "out.ome.tif", denoise, axes="tzyx", **options)
    expected = denoise(scan, time_axis=0, channel_axis=2, **{**options, "mask": mask})
    assert_array_equal(load(output), expected)


@pytest.mark.parametrize(
    ("axes", "step", "options", "advice"),
    [
        ("tyx", 1, {}, "--axes tyx"),
        ("zyx", 3, {}, "--axes zyx"),
        ("tzyx", 3, {}, "--axes tzyx"),
        ("tzyx", 10, {}, "--axes tyx"),
        ("zyx", 10, {}, None),
        ("tyx", 1, {"axes": "yx"}, None),
        ("cyx", 1, {}, None),
    ],
)
def test_a_run_by_planes_says_what_other_axes_would_gain(tmp_path, axes, step, options, advice):
    pixels = np.ones((4,) * (len(axes) - 2) + (8, 8), "u1")
    metadata = {"axes": axes.upper(), "PhysicalSizeZ": step, "PhysicalSizeY": 1, "PhysicalSizeX": 1}
    source = save(tmp_path / "in.ome.tif", pixels, metadata=metadata, photometric="minisblack")
    notices = filter_file(source, tmp_path / "out.tif", denoise, **options).notices
    found = [notice for notice in notices if "--axes" in notice]
    assert [advice in notice for notice in found] == [True] * bool(advice)


def test_time_axis_is_named_by_its_letter(source, output):
    with pytest.raises(TypeError, match="name t among the axes"):
        filter_file(source, output, denoise, time_axis=0)
