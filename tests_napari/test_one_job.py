"""From a file in the viewer to the command that filters all of it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QApplication
from skimage import data

import skfilters_adaptive as sfa
from skfilters_adaptive._core.quoting import words_of
from skfilters_adaptive._napari import plates
from tests.io import zarr_stores


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counted(*leading):
    light = data.camera()[100:228, 200:328] / 8
    return np.random.default_rng(0).poisson(light + 5, (*leading, 128, 128)).astype("u2")


def opened(viewer, pixels, axes, name="my cells.ome.tif"):
    sfa.io.write_image(pixels, name, axes=axes)
    return viewer.open(name, plugin="skfilters-adaptive")


def add(widget, source, name="denoise", **settings):
    widget.image.value, widget.filter.value = source, name
    for key, value in settings.items():
        widget.settings[key].value = value
    widget.add.native.click()


def written_by(widget):
    words = words_of(widget.command.value)
    assert words[0] == "skfilters-adaptive"
    subprocess.run([sys.executable, "-m", "skfilters_adaptive", *words[1:]], check=True)
    return words[3]


def shown(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def test_the_preview_replaces_its_source_on_screen(viewer, widget):
    first, second = opened(viewer, counted(2), "cyx")
    before = viewer.screenshot(flash=False)[..., :3].mean((0, 1))
    add(widget, first)
    add(widget, first, "local_mean")
    assert shown(viewer) == [second.name, f"{first.name} local_mean"]
    assert_allclose(viewer.screenshot(flash=False)[..., :3].mean((0, 1)), before, rtol=0.02)
    viewer.layers.remove(f"{first.name} local_mean")
    assert shown(viewer) == [first.name, second.name]


def test_labels_stay_on_top_of_the_preview(viewer, widget):
    source = viewer.add_image(counted(), name="cells")
    viewer.add_labels(counted() > 30, name="nuclei")
    add(widget, source, "local_mean")
    assert shown(viewer) == ["cells local_mean", "nuclei"]


def test_joint_channels_are_the_layers_of_one_file(viewer, widget):
    pixels = counted(2)
    layers = opened(viewer, pixels, "cyx")
    opened(viewer, pixels // 2, "cyx", "other.ome.tif")
    viewer.layers.move(1, 0)
    add(widget, layers[1], joint_channels=True)
    expected = sfa.denoise(pixels, channel_axis=0, joint_channels=True)
    assert (expected != sfa.denoise(pixels, channel_axis=0)).mean() > 0.1
    assert_array_equal([viewer.layers[f"{one.name} denoise"].data for one in layers], expected)
    assert len(shown(viewer)) == 4
    assert_array_equal(tifffile.imread(written_by(widget)), expected)


def test_joint_channels_on_a_slider(viewer, widget):
    pixels = counted(17)[:, :40, :40]
    (layer,) = opened(viewer, pixels, "cyx")
    add(widget, layer, "nagao", joint_channels=True)
    expected = sfa.nagao(pixels, channel_axis=0, joint_channels=True)
    assert_array_equal(viewer.layers[1].data, expected)


def test_channels_that_are_missing_are_told_of(viewer, widget):
    add(widget, viewer.add_image(counted()), "nagao", joint_channels=True)
    assert "filtered alone" in widget.message.value
    layers = opened(viewer, counted(3), "cyx")
    viewer.layers.remove(layers[2])
    add(widget, layers[0], "nagao", joint_channels=True)
    assert "joins all 3 channels" in widget.message.value


def test_the_noise_of_the_plane_in_view_is_shown(viewer, widget):
    rng = np.random.default_rng(0)
    pixels = 1000 + np.multiply([[[10]], [[80]]], rng.normal(size=(2, 200, 200)))
    pixels[:, 20::40, 20::40] = 5000
    add(widget, viewer.add_image(pixels))
    for plane, sigma in enumerate((10, 80)):
        viewer.dims.set_current_step(0, plane)
        said = widget.found.value.partition("standard deviation ")[2]
        assert float(said.split()[0].split("<")[0].rstrip(".,")) == pytest.approx(sigma, rel=0.1)
        assert "--hot-pixels" in said


@pytest.mark.parametrize("rgb", [False, True])
def test_what_was_removed_is_a_layer(viewer, widget, rgb):
    pixels = np.moveaxis(counted(4), 0, -1).astype("u1") if rgb else counted()
    add(widget, viewer.add_image(pixels, rgb=rgb, scale=(2, 2)))
    widget.add_removed.native.click()
    source, result, removed = viewer.layers
    expected = pixels.astype(float) - np.asarray(result.data)
    assert_array_equal(removed.data, expected[..., :3] if rgb else expected)
    assert_array_equal(removed.extent.world, source.extent.world)
    low, high = removed.contrast_limits
    assert -low == high == pytest.approx(3 * np.std(removed.data.compute()), rel=0.3)
    add(widget, source, "kuwahara")
    assert not removed.visible


def test_the_command_repeats_the_preview(viewer, widget):
    (mask,) = opened(viewer, (counted() > 8).astype("u1"), "yx", "mask.ome.tif")
    (layer,) = opened(viewer, counted(6), "zyx")
    widget.volume.value = True
    add(widget, layer, strength="0.8", hot_pixels=True, rician=True, correlated=False, mask=mask)
    assert_array_equal(tifffile.imread(written_by(widget)), viewer.layers[2].data)
    widget.copy.native.click()
    assert QApplication.clipboard().text() == widget.command.value
    assert "--mode" not in widget.command.value


@pytest.mark.parametrize("box", ["movie", "volume"])
def test_a_movie_is_previewed_as_its_command_makes_it(viewer, widget, box):
    (layer,) = opened(viewer, counted(6), "tyx")
    getattr(widget, box).value = True
    add(widget, layer)
    assert "--axes tyx" in widget.command.value
    assert_array_equal(viewer.layers[1].data, sfa.denoise(counted(6), time_axis=0))
    assert_array_equal(tifffile.imread(written_by(widget)), viewer.layers[1].data)


def test_a_movie_needs_an_axis_for_time(viewer, widget):
    widget.movie.value = True
    add(widget, viewer.add_image(counted()))
    assert "no further axis that could be time" in widget.message.value
    add(widget, viewer.add_image(counted(4)))
    assert_array_equal(viewer.layers[2].data, sfa.denoise(counted(4), time_axis=0))
    assert widget.command.value.endswith("--axes tyx")
    add(widget, viewer.layers[1], "kuwahara")
    assert "--axes" not in widget.command.value


def test_a_layer_without_a_file_gets_a_command_to_fill_in(viewer, widget):
    add(widget, viewer.add_image(counted()), "kuwahara", size="7")
    assert widget.command.value == "skfilters-adaptive kuwahara INPUT OUTPUT.ome.tif --size 7"


def test_a_model_of_all_channels_serves_the_layer_of_one(viewer, widget):
    pixels = counted(2) * np.array([[[1]], [[9]]], "u2")
    (model := sfa.estimate_noise(pixels, channel_axis=0)).save("model.json")
    add(widget, opened(viewer, pixels, "cyx")[1], noise="model.json")
    assert_array_equal(viewer.layers[-1].data, sfa.denoise(pixels[1], noise=model[1]))


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_plate_opens_in_its_grid_and_each_field_is_filtered_alone(viewer, widget, version):
    fields = zarr_stores.plate(Path("plate.zarr"), version)
    *channels, wells = viewer.open("plate.zarr", plugin="skfilters-adaptive")
    assert (list(wells.text.values), wells.data.tolist()) == (["B3", "B10"], [[0, 0], [0, 14]])
    assert channels[1].axis_labels == ("field", "y", "x")
    add(widget, channels[1], "adaptive_wiener")
    result = viewer.layers[f"{channels[1].name} adaptive_wiener"]
    output = written_by(widget)
    for series, (path, pixels) in enumerate(fields.items()):
        place = int(path[-1]), slice(None), slice(14 * ("10" in path), 14 + 14 * ("10" in path))
        assert_array_equal(channels[1].data[0][place], pixels[1])
        assert_array_equal(result.data[0][place], sfa.io.open_image(output, series=series).data[1])


def test_an_ome_tiff_plate_with_empty_wells_and_no_pyramid(viewer, monkeypatch):
    monkeypatch.setattr(plates, "_LONGEST_OVERVIEW", 300)
    images, places = counted(3), [(1, 2), (3, 2), (1, 4)]
    with tifffile.TiffWriter("plate.ome.tif") as file:
        for image in images:
            file.write(image)
    wells = "".join(
        f'<Well ID="Well:{n}" Row="{row}" Column="{column}"><WellSample ID="WellSample:{n}" '
        f'Index="{n}"><ImageRef ID="Image:{n}"/></WellSample></Well>'
        for n, (row, column) in enumerate(places)
    )
    xml = tifffile.tiffcomment("plate.ome.tif")
    xml = xml.replace("<Image ", f'<Plate ID="Plate:0">{wells}</Plate><Image ', 1)
    tifffile.tiffcomment("plate.ome.tif", xml)
    layer, labels = viewer.open("plate.ome.tif", plugin="skfilters-adaptive")
    assert list(labels.text.values) == ["B3", "D3", "B5"]
    for level, side, pitch in ((0, 128, 136), (1, 64, 68)):
        expected = np.zeros((1, 3 * pitch, 3 * pitch), "u2")
        for image, (row, column) in zip(images, places, strict=True):
            corner = expected[0, (row - 1) * pitch :, (column - 2) * pitch :]
            corner[:side, :side] = image[:: 2**level, :: 2**level]
        assert_array_equal(layer.data[level], expected)


def test_a_doubt_is_shown(viewer, widget):
    add(widget, viewer.add_image(counted()))
    assert "Check the result" not in widget.found.value
    colours = np.tile([[1.0, 0.6], [0.6, 0.3]], (128, 128))
    mosaic = np.random.default_rng(0).poisson(colours * (data.camera()[::2, ::2] + 100))
    add(widget, viewer.add_image(mosaic.astype("u2")))
    assert "mosaic" in widget.found.value.partition("Check the result")[2]
