import collections
import functools
import json
import logging
import os

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

import skfilters_adaptive
from skfilters_adaptive import adaptive_wiener, filter_file, kuwahara, local_mean, texture_nagao
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._formats._registry import open_dataset
from skfilters_adaptive.io._pyramid import block_means
from skfilters_adaptive.pipeline import _runners

from .jobs import Reports, interrupt, levels, load, names, noise, save

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.ome.tif"])
@pytest.mark.parametrize("kind", ["zarr", "tiles", "rows", "one strip"])
def test_the_pixels_are_those_of_the_call_in_memory(tmp_path, kind, name):
    image = noise(600, 70)
    layouts = {"tiles": {"tile": (48, 48)}, "rows": {"rowsperstrip": 1}, "one strip": {}}
    if kind == "zarr":
        source = save(tmp_path / "in.zarr", image)
    else:
        source = save(tmp_path / "in.tif", image, compression="zlib", **layouts[kind])
    summary = filter_file(source, tmp_path / name, kuwahara, size=5)
    assert_array_equal(load(tmp_path / name), kuwahara(image), strict=True)
    assert (summary.destination, summary.pixels) == (str(tmp_path / name), image.size)
    assert names(tmp_path) == [source.name, name]


@pytest.mark.parametrize("mode", ["reflect", "mirror", "nearest", "wrap", "constant"])
def test_a_halo_deeper_than_a_block(source, output, image, mode):
    filter_file(source, output, kuwahara, size=25, iterations=3, mode=mode)
    assert_array_equal(load(output), kuwahara(image, 25, iterations=3, mode=mode))


@pytest.mark.parametrize(
    "form",
    [
        {"chunks": (23, 41)},
        {"chunks": (7, 170)},
        {"chunks": (10, 14), "shards": (30, 28)},
        {"chunks": (10, 14), "shards": (90, 112)},
        {"chunks": (20, 20), "shards": (400, 400)},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["in.zarr", "in.tif"])
def test_each_chunk_or_shard_is_written_once_on_any_grid(
    tmp_path, output, image, form, name, moves
):
    stored = {"chunks": (16, 16), "shards": (48, 64)} if name == "in.zarr" else {"tile": (48, 16)}
    source = save(tmp_path / name, image, **stored)
    moves.clear()
    filter_file(source, output, kuwahara, workers=4, **form)
    assert_array_equal(load(output), kuwahara(image))
    cells = list(output.glob("**/c/*/*"))
    written = collections.Counter(path for path in moves if f"{os.sep}c{os.sep}" in path)
    assert list(written.values()) == [1] * len(cells)


@pytest.fixture
def moves(monkeypatch):
    """The files that were put in place."""
    moved, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda a, b: (replace(a, b), moved.append(str(b)))[0])
    return moved


@pytest.mark.parametrize(
    ("options", "in_memory"),
    [
        ({}, {"axes": (2, 3)}),
        ({"axes": "ZYX"}, {"axes": (1, 2, 3)}),
        ({"axes": "xz", "size": (5, 3)}, {"axes": (3, 1), "size": (5, 3)}),
        ({"axes": "cyx"}, {"axes": (0, 2, 3)}),
        ({"joint_channels": True}, {"axes": (2, 3), "channel_axis": 0, "joint_channels": True}),
    ],
    ids=str,
)
def test_axes_by_name(tmp_path, output, options, in_memory):
    stack = noise(2, 5, 40, 50)
    source = save(tmp_path / "in.zarr", stack, dimension_names=list("czyx"))
    filter_file(source, output, kuwahara, **options)
    assert_array_equal(load(output), kuwahara(stack, **in_memory))


def test_joint_channels_in_shards_of_one_channel(tmp_path, output):
    stack = noise(2, 70, 70)
    source = save(tmp_path / "in.zarr", stack, shards=(1, 64, 64), dimension_names=list("cyx"))
    filter_file(source, output, kuwahara, joint_channels=True)
    assert_array_equal(load(output), kuwahara(stack, channel_axis=0, joint_channels=True))


@pytest.mark.parametrize("dtype", [None, "uint8"])
@pytest.mark.parametrize("extras", [["unassalpha"], ["unassalpha", "unspecified"]])
def test_alpha_is_copied_and_never_enters_the_filter(tmp_path, dtype, extras):
    pixels = noise(40, 50, 3 + len(extras)) // 8
    source = save(tmp_path / "in.tif", pixels, photometric="rgb", extrasamples=extras)
    summary = filter_file(source, tmp_path / "out.tif", kuwahara, joint_channels=True, dtype=dtype)
    result = load(tmp_path / "out.tif")
    expected = kuwahara(np.delete(pixels, 3, 2), channel_axis=2, joint_channels=True, output=dtype)
    assert_array_equal(np.delete(result, 3, 2), expected, strict=True)
    assert_array_equal(result[..., 3], pixels[..., 3].clip(0, 255 if dtype else None))
    assert summary.pixels == 40 * 50


@pytest.fixture
def two_series(tmp_path):
    images = [noise(40, 50), noise(2, 70, 30, seed=1) // 3]
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as file:
        for values, axes in zip(images, ["YX", "ZYX"], strict=True):
            file.write(values, metadata={"axes": axes})
    return tmp_path / "in.ome.tif", images


def test_every_series_is_filtered_with_its_own_estimate(tmp_path, two_series):
    source, images = two_series
    filter_file(source, tmp_path / "out.ome.tif", adaptive_wiener)
    for index, values in enumerate(images):
        expected = adaptive_wiener(values, axes=(-2, -1))
        assert_array_equal(tifffile.imread(tmp_path / "out.ome.tif", series=index), expected)
    (record,) = open_dataset(tmp_path / "out.ome.tif").history
    for estimates, values in zip(record["estimates"], images, strict=True):
        expected = skfilters_adaptive.estimate_noise_variance(values, axes=(-2, -1))
        assert_array_equal(estimates["noise_variance"], expected)


def test_one_series_is_picked(tmp_path, two_series):
    source, images = two_series
    filter_file(source, tmp_path / "out.tif", kuwahara, series=np.int64(1))
    assert_array_equal(load(tmp_path / "out.tif"), kuwahara(images[1], axes=(1, 2)))
    assert open_dataset(tmp_path / "out.tif").history[0]["input"] == {"series": 1, "level": 0}


def test_statistics_that_take_two_passes(source, output, image):
    filter_file(source, output, texture_nagao, detector="binary")
    assert_array_equal(load(output), texture_nagao(image, detector="binary"))


def test_a_filter_that_gives_another_dtype(source, output, image):
    filter_file(source, output, local_mean)
    assert_array_equal(load(output), local_mean(image), strict=True)


def test_history_grows_with_each_run(tmp_path, source, output):
    filter_file(source, tmp_path / "first.ome.tif", functools.partial(kuwahara, size=7))
    filter_file(tmp_path / "first.ome.tif", output, kuwahara, guide=source, mode="wrap")
    first, second = open_dataset(output).history
    assert (first["filter"], first["version"]) == ("kuwahara", skfilters_adaptive.__version__)
    assert first["parameters"].items() >= {"size": [7, 7], "mode": "reflect", "axes": "yx"}.items()
    assert second["parameters"].items() >= {"mode": "wrap", "guide": "in.zarr"}.items()
    assert str(tmp_path) not in json.dumps(second, allow_nan=False)


def test_guessed_axes_are_reported(tmp_path, output, caplog):
    source = save(tmp_path / "in.zarr", noise(2, 20, 30))
    with caplog.at_level(logging.WARNING, "skfilters_adaptive"):
        (notice,) = filter_file(source, output, kuwahara).notices
    assert "(2, 20, 30) is taken as qyx" in notice
    assert caplog.messages == [notice]
    assert not filter_file(source, output, kuwahara, input_axes="zyx", overwrite=True).notices


@pytest.mark.parametrize("kind", ["numpy", "dask", "zarr", "path"])
def test_a_guide(tmp_path, source, output, image, kind):
    guide = noise(*image.shape, seed=3)
    path = save(tmp_path / "guide.zarr", guide)
    given = {
        "numpy": guide,
        "dask": da.from_array(guide, 60),
        "zarr": zarr.open(path),
        "path": path,
    }
    filter_file(source, output, kuwahara, guide=given[kind], chunks=(80, 90))
    assert_array_equal(load(output), kuwahara(image, guide=guide))


def test_one_mask_file_serves_every_plane(tmp_path, output):
    stack, mask = noise(3, 2, 40, 50), noise(40, 50, seed=1) > 3800
    source = save(tmp_path / "in.zarr", stack, dimension_names=list("tcyx"))
    turned = save(tmp_path / "mask.zarr", mask.T[None], dimension_names=list("zxy"))
    filter_file(source, output, texture_nagao, noise_mask=str(turned))
    masks = np.broadcast_to(mask, (3, 40, 50))
    expected = texture_nagao(stack, noise_mask=masks, axes=(2, 3), channel_axis=1)
    assert_array_equal(load(output), expected)
    with pytest.raises(ValueError, match=r"noise_mask has the axes yx and the shape \(40, 49\)"):
        filter_file(
            source, output, texture_nagao, noise_mask=save(tmp_path / "a.tif", mask[:, :-1])
        )


@pytest.mark.parametrize("name", ["out.zarr", "out.ome.tif"])
def test_a_pyramid_is_made_of_the_filtered_image(tmp_path, name):
    image = noise(2101, 75)
    filter_file(save(tmp_path / "in.tif", image), tmp_path / name, kuwahara, pyramid=True)
    found = levels(tmp_path / name)
    assert len(found) >= 3
    expected = kuwahara(image)
    for level in found:
        assert_array_equal(level, expected[: level.shape[0], : level.shape[1]])
        expected = block_means(level, (2, 2))


def test_progress_runs_through_each_stage(tmp_path, source):
    reports = Reports()
    filter_file(source, tmp_path / "out.tif", adaptive_wiener, pyramid=True, progress=reports)
    stages = list(dict(reports))
    assert stages == ["Sampling", "Measuring", "Filtering", "Pyramid level 1", "Finishing"]
    for shares in map(reports.of, stages):
        assert shares == sorted(shares)
        assert shares[-1] == 1


def test_blocks_run_in_row_major_order_through_several_graphs(source, output, moves, monkeypatch):
    monkeypatch.setattr(_runners, "_BLOCKS_FOR_A_THREAD", 13)
    filter_file(source, output, kuwahara, workers=1)
    paths = [path.replace(os.sep, "/") for path in moves]
    written = [path.partition("/c/")[2] for path in paths if "/c/" in path]
    assert written == [f"{row}/{column}" for row, column in np.ndindex(5, 6)]


def test_a_petapixel_is_never_listed(tmp_path, output):
    shape = (30_000_000, 30_000_000)
    zarr.create_array(tmp_path / "in.zarr", shape=shape, chunks=(64, 64), dtype="uint16")
    interrupt(tmp_path / "in.zarr", output, share=1e-11)
    assert next(tmp_path.glob("out.zarr.partial/run-*/image/c/0/0"))


def test_a_tight_budget_takes_fewer_workers(source, output, image):
    summary = filter_file(source, output, kuwahara, workers=8, memory="370MB")
    assert summary.notices == ("Only 2 of 8 workers fit in the memory allowed.",)
    (notice,) = filter_file(source, output, kuwahara, memory="50MB", overwrite=True).notices
    assert "needs about 330 MB" in notice
    assert_array_equal(load(output), kuwahara(image))


def test_a_block_that_no_machine_could_hold_is_refused(tmp_path, output):
    source = tmp_path / "in.zarr"
    zarr.create_array(source, shape=(50_000,) * 3, chunks=(64,) * 3, dtype="uint16")
    with pytest.raises(ImageFileError, match="smallest block of this job needs about"):
        filter_file(source, output, kuwahara, input_axes="zyx", axes="zyx", iterations=10_000)
    assert names(tmp_path) == ["in.zarr"]


@pytest.mark.parametrize(
    "wrong",
    [
        {"axes": "zyx"},
        {"axes": "yy"},
        {"axes": (0, 1)},
        {"size": 0},
        {"sizes": 5},
        {"output": float},
        {"channel_axis": 0},
        {"dtype": "colour"},
        {"dtype": complex},
        {"chunks": (0, 4)},
        {"shards": "big"},
        {"compression": 5},
        {"compression": "jpeg"},
        {"pyramid": "yes"},
        {"workers": 0},
        {"memory": "plenty"},
        {"memory": 4},
        {"memory": float("nan")},
        {"scheduler": "processes"},
        {"scheduler": 8786},
        {"resume": "no"},
        {"overwrite": 1},
        {"progress": True},
    ],
    ids=str,
)
def test_a_wrong_argument_is_named_and_leaves_nothing(tmp_path, source, output, wrong):
    with pytest.raises((TypeError, ValueError), match=next(iter(wrong))):
        filter_file(source, output, kuwahara, **wrong)
    assert names(tmp_path) == ["in.zarr"]
