"""`open_image`, and the way from an array or an image to a writer."""

import dataclasses
import pickle

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from skfilters_adaptive import io
from skfilters_adaptive.io._image import as_dataset

from . import zarr_stores
from .zarr_stores import annotated_image, array, noise, pixels_of, plate

VALUES = noise((2, 12, 14))


@pytest.fixture
def image(tmp_path):
    return io.open_image(annotated_image(tmp_path / "in", VALUES, chunks=(1, 8, 8)))


def test_the_public_names():
    assert sorted(io.__all__) == ["Image", "ImageFileError", "open_image", "write_image"]


def test_an_image_is_lazy_and_pickles(image):
    assert isinstance(image.data, da.Array)
    assert (image.axes, image.scale, image.origin) == ("cyx", (1, 0.5, 0.5), (0, 0, 0))
    assert image.units == (None, "micrometer", "micrometer")
    assert image.channel_names == ("DAPI", "α-tubulin")
    assert_array_equal(pickle.loads(pickle.dumps(image)).data, VALUES, strict=True)


@pytest.mark.parametrize(
    "key",
    [
        1,
        np.s_[-1, 3, 5],
        np.s_[:, ::-1, 11:2:-4],
        np.s_[..., 1::5],
        np.s_[:, 4:4],
        np.s_[None, [1, 0]],
    ],
    ids=str,
)
def test_any_index(image, key):
    assert_array_equal(image.data[key].compute(), VALUES[key], strict=True)


def test_a_crop_reads_only_its_chunks(tmp_path):
    values = noise((64, 64))
    source = array(tmp_path / "in", values, chunks=(32, 32))
    (source / "c/1/1").write_bytes(b"damaged")
    data = io.open_image(source).data
    assert_array_equal(data[3:30, 20:50].compute(), values[3:30, 20:50])
    with pytest.raises(io.ImageFileError, match=r"c\W1\W1"):
        data.compute()


def test_several_images_need_a_choice(tmp_path):
    fields = plate(tmp_path / "in")
    with pytest.raises(io.ImageFileError, match=r"holds 4 images.*series=0 to 3"):
        io.open_image(tmp_path / "in")
    assert_array_equal(
        io.open_image(tmp_path / "in", series=3, level=1).data, fields["B/10/1"][:, ::2, ::2]
    )


def test_the_format_is_found_from_the_content(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a tiff é.zarr", VALUES)
    array(tmp_path / "a zarr.TIF", VALUES)
    monkeypatch.chdir(tmp_path)
    for source in "a tiff é.zarr", "a zarr.TIF/", (tmp_path / "a tiff é.zarr").as_uri():
        assert_array_equal(io.open_image(source).data, VALUES)


@pytest.mark.parametrize(
    ("content", "message"), [(None, "no such file"), (b"", "empty"), (b"hello", "not an image")]
)
def test_a_file_that_is_no_image(tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(io.ImageFileError, match=f"a.tif: .*{message}"):
        io.open_image(tmp_path / "a.tif")


def test_input_axes(tmp_path):
    source = array(tmp_path / "in", noise((5, 6, 3)))
    assert io.open_image(source).axes == "yxs"
    image = io.open_image(source, input_axes="ZYX")
    assert (image.axes, as_dataset(image).series[0].photometric) == ("zyx", "minisblack")


def test_a_length_does_not_become_a_time(tmp_path):
    source = zarr_stores.image(tmp_path / "in", VALUES, axes="zyx")
    image = io.open_image(source, input_axes="tyx")
    assert (image.scale, image.units) == ((1, 0.5, 0.5), (None, "micrometer", "micrometer"))


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"input_axes": "yx"}, ValueError),
        ({"input_axes": "yyx"}, ValueError),
        ({"input_axes": (0, 1, 2)}, TypeError),
        ({"series": -1}, ValueError),
        ({"level": 1.0}, TypeError),
    ],
)
def test_a_wrong_argument_is_named(tmp_path, arguments, error):
    with pytest.raises(error, match=next(iter(arguments))):
        io.open_image(array(tmp_path / "in", VALUES), **arguments)


def test_new_pixels_and_metadata_reach_the_writer(image):
    changed = dataclasses.replace(image.with_data(VALUES / 2), channel_names=("a", "b"))
    dataset = as_dataset(changed)
    (series,) = dataset.series
    assert_array_equal(pixels_of(series), VALUES / 2, strict=True)
    assert (series.channel_names, series.scale) == (("a", "b"), image.scale)
    assert (series.channel_windows[0], series.pyramid) == ((3, 99), ((2, 6, 7),))
    assert dataset.native_only == ("labels", "tables")
    with pytest.raises(ValueError, match=r"shape \(2, 12, 14\)"):
        image.with_data(VALUES[0])


@pytest.mark.parametrize(
    "change",
    [
        {"scale": (1, 1)},
        {"channel_names": ("a",)},
        {"channel_colors": ("red", None)},
        {"axes": "yx"},
    ],
    ids=str,
)
def test_metadata_that_does_not_fit_is_named(image, change):
    with pytest.raises(ValueError, match=next(iter(change))):
        as_dataset(dataclasses.replace(image, **change))


@pytest.mark.parametrize("values", [np.zeros((0, 2)), np.zeros((2, 2), complex), "a.tif", 3])
def test_what_is_no_image_is_refused(values):
    with pytest.raises((TypeError, ValueError), match="image must"):
        as_dataset(values)
