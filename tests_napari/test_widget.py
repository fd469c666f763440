"""The plugin in a real viewer. Run with `make test-napari`."""

import re
from pathlib import Path

import napari
import numpy as np
import pytest
from npe2 import PluginManifest
from numpy.testing import assert_array_equal
from skimage import data

import skfilters_adaptive as sfa
from skfilters_adaptive._framework.catalogue import all_filters


def add(widget, name, **settings):
    widget.filter.value = name
    for key, value in settings.items():
        widget.settings[key].value = value
    widget.add.native.click()


def noise(*shape):
    return np.random.default_rng(0).integers(0, 256, shape, np.uint8)


class Slide:
    """A level of a slide that is made as it is read, and counts the pixels read."""

    dtype, ndim = np.dtype(np.uint8), 2
    pattern = noise(509, 509)

    def __init__(self, side):
        self.shape, self.size, self.read = (side, side), side * side, 0

    def __array__(self, dtype=None, copy=None):
        return self[:, :]

    def __getitem__(self, key):
        rows, columns = (np.arange(self.shape[0])[part] % 509 for part in key)
        self.read += rows.size * columns.size
        return self.pattern[rows][..., columns]


def test_the_installed_manifest_is_valid():
    manifest = PluginManifest.from_distribution("skfilters-adaptive")
    manifest.validate_imports()
    assert [w.display_name for w in manifest.contributions.widgets] == ["Filter a layer"]


def test_the_layer_is_lazy_exact_and_lies_on_its_source(viewer, widget):
    image = noise(3, 600, 700)
    place = {"scale": (2, 0.5, 0.5), "translate": (0, 10, -4), "units": ("um",) * 3}
    source = viewer.add_image(image, name="cells", colormap="magma", **place)
    add(widget, "kuwahara", size="7", ties="mean")
    layer = viewer.layers["cells kuwahara"]
    assert hasattr(layer.data, "dask")
    assert_array_equal(layer.data, sfa.kuwahara(image, 7, ties="mean", axes=(1, 2)))
    assert_array_equal(layer.extent.world, source.extent.world)
    assert (layer.units, layer.colormap.name) == (source.units, "magma")


def test_the_screen_shows_the_filtered_pixels(viewer, widget):
    viewer.add_image(data.camera()[:128, :128] // 2 + noise(128, 128) // 2)
    before = viewer.screenshot(flash=False)[..., 0].astype(float)
    add(widget, "kuwahara")
    after = viewer.screenshot(flash=False)[..., 0].astype(float)
    assert 0 < np.abs(np.diff(after)).mean() < np.abs(np.diff(before)).mean() / 2


@pytest.mark.parametrize("name", all_filters())
def test_every_filter_can_be_added(viewer, widget, name):
    image = noise(40, 50)
    viewer.add_image(image)
    needs_footprint = name == "value_and_criterion"
    add(widget, name, **{"footprint": "3x3"} if needs_footprint else {})
    expected = all_filters()[name](image, *[np.ones((3, 3))] * needs_footprint)
    assert len(viewer.layers) == 2, widget.message.value
    assert_array_equal(viewer.layers[1].data, expected)


@pytest.mark.parametrize("name", ["kuwahara", "adaptive_wiener", "texture_nagao"])
def test_a_slide_of_four_gigapixels_is_hardly_read(viewer, widget, name):
    levels = [Slide(65536 >> 2 * n) for n in range(4)]
    viewer.add_image(levels, multiscale=True, contrast_limits=(0, 255))
    add(widget, name)
    layer = viewer.layers[1]
    viewer.camera.zoom = 1
    viewer.screenshot(flash=False)
    assert layer.multiscale
    assert layer.data_level == 0
    assert 0 < levels[0].read < 15e6
    assert sum(level.read for level in levels) < 60e6


def test_blocks_that_share_a_sampled_estimate_have_no_seam(viewer, widget):
    levels = [Slide(509 * 40), Slide(509)]
    viewer.add_image(levels, multiscale=True, contrast_limits=(0, 255))
    add(widget, "adaptive_wiener")
    filtered = np.asarray(viewer.layers[1].data[0][100:700, 100:1300])
    assert_array_equal(filtered[:, :509], filtered[:, 509:1018])


def test_colour_keeps_its_alpha(viewer, widget):
    image = noise(40, 50, 4)
    viewer.add_image(image, rgb=True)
    add(widget, "nagao", joint_channels=True)
    colour = sfa.nagao(image[..., :3], channel_axis=-1, joint_channels=True)
    assert_array_equal(viewer.layers[1].data, np.dstack([colour, image[..., 3]]))


def test_the_axes_on_the_screen_are_filtered(viewer, widget):
    image = noise(20, 30, 70)
    viewer.add_image(image)
    viewer.dims.order = (2, 0, 1)
    add(widget, "kuwahara")
    assert_array_equal(viewer.layers[1].data, sfa.kuwahara(image, axes=(0, 1)))
    widget.volume.value = True
    add(widget, "kuwahara", size="3,5,5")
    assert_array_equal(viewer.layers[2].data, sfa.kuwahara(image, (3, 5, 5)))


def test_another_layer_can_guide(viewer, widget):
    image, guide = noise(2, 40, 50)
    viewer.add_image(image)
    add(widget, "kuwahara", guide=viewer.add_image(guide))
    assert_array_equal(viewer.layers[2].data, sfa.kuwahara(image, guide=guide))


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("kuwahara", {"size": "big"}, "is not a whole number"),
        ("kuwahara", {"size": "-3"}, "size must be"),
        ("value_and_criterion", {}, "footprint needs a value"),
    ],
)
def test_a_wrong_setting_is_explained(viewer, widget, name, settings, message):
    viewer.add_image(noise(20, 20))
    add(widget, name, **settings)
    assert message in widget.message.value
    assert len(viewer.layers) == 1


def test_no_image_is_explained(widget):
    add(widget, "kuwahara")
    assert "Open an image" in widget.message.value


def test_the_manual_opens_a_pyramid(qtbot, tmp_path, monkeypatch):
    page = (Path(__file__).parents[1] / "docs/napari.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(napari, "run", lambda: None)
    Path("demo").mkdir()
    sfa.io.write_image(noise(2048, 2048), "demo/filtered.ome.zarr", pyramid=True)
    names = {}
    exec(page.partition("```python\n")[2].partition("```")[0], names)
    assert names["viewer"].layers[0].multiscale
    names["viewer"].close()


def test_the_snippet_of_the_manual(viewer, monkeypatch, tmp_path):
    page = (Path(__file__).parents[1] / "docs/napari.md").read_text("utf-8")
    (code,) = re.findall(r"^```python\n(.*?)^```$", page, re.M | re.S)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(napari, "Viewer", lambda: viewer)
    monkeypatch.setattr(napari, "run", lambda: None)
    sfa.io.write_image(noise(64, 64), re.search(r'open\("([^"]+)', code)[1], ngff_version="0.5")
    exec(code, {})
    assert len(viewer.layers) == 1
