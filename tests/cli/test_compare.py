import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps
from scipy import ndimage
from skimage import data

from skfilters_adaptive import io
from skfilters_adaptive._core.regions import shape_of
from skfilters_adaptive._framework.catalogue import all_filters
from skfilters_adaptive._preview import compare, filtered, view
from skfilters_adaptive.io._formats.tiff._reader import TiffPixels

from ..io.microscope_files import lif_image, write_lif


@pytest.fixture
def panels(monkeypatch):
    """The panels of the sheets that are drawn."""
    drawn, draw = [], compare.comparison

    def comparison(view, panels, name):
        drawn.extend(panels)
        return draw(view, panels, name)

    monkeypatch.setattr(compare, "comparison", comparison)
    return drawn


def results_of(run, printed):
    """Run the printed commands, and give the image that each writes."""
    for line in printed.splitlines():
        result = run(line.removeprefix("skfilters-adaptive ") + " --overwrite")
        yield tifffile.imread(re.search("Wrote (.*): ", result.stderr)[1])


def region_of(result):
    top, bottom, left, right = map(int, re.findall(r"\d+", result.stderr.split("--region")[1])[:4])
    return np.s_[top:bottom, left:right]


def test_every_panel_is_what_its_command_gives(run, save, panels):
    save((60, 80), name="my slide.ome.tif")
    printed = run("compare 'my slide.ome.tif' sheet.png --region 20:50,0:40").stdout
    assert len(panels) == len(all_filters()) - 1
    titles = [panel.title for panel in panels]
    assert titles[titles.index("texture-nagao") - 1] == "texture-nagao --detector outlier"
    for panel, result in zip(panels, results_of(run, printed), strict=True):
        assert_array_equal(panel.pixels[..., 0], result[20:50, :40], panel.title)
        assert panel.is_exact


@pytest.mark.parametrize(
    ("shape", "axes", "options", "part"),
    [
        ((2, 7, 30, 40), "CZYX", "--filters adaptive-wiener", np.s_[:, 3]),
        ((2, 7, 30, 40), "CZYX", "--filters adaptive-wiener --axes zyx --at z=6", np.s_[:, 6]),
        ((2, 7, 30, 40), "CZYX", "--filters 'nagao --joint-channels' --at c=1", np.s_[1:, 3]),
        ((30, 40, 4), "YXS", "--filters 'adaptive-wiener --mode wrap'", np.s_[:3]),
        ((30, 40, 3), "YXS", "--filters 'kuwahara --guide ./guide.ome.tif'", np.s_[:]),
    ],
)
def test_stacks_and_colour(run, save, panels, shape, axes, options, part):
    save(shape, axes)
    save((30, 40), name="guide.ome.tif")
    printed = run(f"compare in.ome.tif sheet.png --region 0:20,10:40 {options}").stdout
    (result,) = results_of(run, printed)
    planes = np.moveaxis(result, -1, 0) if axes.endswith("S") else result
    assert_array_equal(panels[0].pixels, np.moveaxis(planes[part][:, :20, 10:], 0, -1))


def test_several_settings(run, save, panels):
    save((30, 40))
    run("compare in.ome.tif sheet.png --filters 'kuwahara,nagao --size=3/7' local-mean")
    sizes = [f"{name} --size {size}" for name in ("kuwahara", "nagao") for size in (3, 7)]
    assert [panel.title for panel in panels] == [*sizes, "local-mean"]


def test_the_sheet_shows_the_result_and_what_was_removed_at_one_contrast(run, save):
    image = np.full((256, 256), 1000, np.uint16)
    image[:, 128:], image[100, 50] = 2000, 1500
    save(image)
    run("compare in.ome.tif sheet.png --filters adaptive-median")
    sheet = np.asarray(Image.open("sheet.png"))[..., 0]
    rows, columns = np.nonzero(np.lib.stride_tricks.sliding_window_view(sheet, 128, 1).max(-1) == 0)
    lefts = np.unique(columns)
    original, result = (sheet[rows.min() :, left:][:256, :256] for left in lefts)
    assert_array_equal(original, np.rint((image - 1000) / 1000 * 255))
    assert_array_equal(result, np.where(image == 2000, 255, 0))
    removed = sheet[rows.min() :, lefts[1] + 260 :][:256, :256]
    assert_array_equal(removed, np.where(image == 1500, 255, 128))


@pytest.mark.parametrize("pyramid", [False, True])
def test_tissue_is_found_on_noisy_glass(run, monkeypatch, pyramid):
    monkeypatch.setattr(view, "_LARGEST_OVERVIEW", 1 << 20)
    slide = np.random.default_rng(0).integers(200, 256, (2048, 2048), np.uint8)
    slide[:, :300] = 0
    tissue = np.zeros(slide.shape, bool)
    tissue[1400:1912, 1200:1712] = True
    slide[tissue] = data.immunohistochemistry()[..., 2].ravel()
    io.write_image(slide, "in.ome.tif", pyramid=pyramid, compression="none")
    assert tissue[region_of(run("compare in.ome.tif sheet.png --filters kuwahara"))].mean() > 0.7


def test_a_large_image_is_sampled_and_the_sheet_says_so(run, save, panels, monkeypatch):
    monkeypatch.setattr(filtered, "LARGEST_MEASURED", 1 << 20)
    monkeypatch.setattr(filtered, "_SAMPLES", 4)
    image = save(np.random.default_rng(0).normal(1000, 50, (2048, 2048)).astype(np.uint16))
    read, getitem = [], TiffPixels.__getitem__
    monkeypatch.setattr(TiffPixels, "__getitem__", lambda *a: read.append(a[1]) or getitem(*a))
    result = run("compare in.ome.tif s.png --region 0:99,0:99 --filters kuwahara,adaptive-wiener")
    assert sum(np.prod(shape_of(region)) for region in read) < image.size / 10
    assert [panel.is_exact for panel in panels] == [True, False]
    assert "Note: adaptive-wiener: The image's statistics" in result.stderr
    exact = all_filters()["adaptive_wiener"](image)[:99, :99]
    assert np.abs(panels[1].pixels[..., 0] - exact.astype(int)).max() <= 3


@pytest.mark.parametrize(
    "pixels",
    [np.eye(9, dtype=bool), np.full((9, 9), np.nan), np.array([[np.inf, 1e308, -1e308, 1]])],
)
def test_odd_images_are_drawn(run, pixels):
    np.save("in.npy", pixels)
    assert "Note" not in run("compare in.npy sheet.png --filters kuwahara").stderr
    assert Image.open("sheet.png").width > 512


def test_a_blank_region_is_pointed_out(run, save):
    save(np.full((30, 40), 7, np.uint16))
    assert "is blank" in run("compare in.ome.tif sheet.png --filters kuwahara").stderr


def test_filters_of_planes_are_left_out_for_a_volume(run, save):
    save((5, 12, 12), "ZYX")
    result = run("compare in.ome.tif sheet.png --axes zyx")
    assert "nagao-matsuyama is left out" in result.stderr
    assert "nagao-matsuyama" not in result.stdout
    assert "skfilters-adaptive nagao in.ome.tif in-nagao.ome.tif --axes zyx\n" in result.stdout


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("in.png in.png --overwrite", 1, "input"),
        ("in.png old.png", 1, "--overwrite"),
        ("in.png sheet.pdf", 2, "must end in .png"),
        ("in.png sheet.png --region 0:9,0:2000", 2, "--region must lie inside"),
        ("in.png sheet.png --region 0:9,0:1100", 2, "at most 1024"),
        ("in.png sheet.png --at z=1", 2, "--at cannot be z=1"),
        ("in.png sheet.png --filters kuwahra", 2, "Did you mean 'kuwahara'?"),
        ("in.png sheet.png --filters 'kuwahara --sigma 2'", 2, "for kuwahara: No such option"),
        ("in.png sheet.png --filters 'kuwahara --size 3/-1'", 2, "size must be from 1"),
    ],
)
def test_refusals(run, line, status, cause):
    for name in ("in.png", "old.png"):
        Image.new("L", (1200, 20)).save(name)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in run(f"compare {line}", status).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_sheet_is_upright(run, orientation):
    pixels = np.random.default_rng(0).integers(0, 256, (24, 32), np.uint8)
    picture = Image.fromarray(pixels)
    picture.getexif()[274] = orientation
    sheets = []
    for stored, tag in ((pixels, orientation), (np.asarray(ImageOps.exif_transpose(picture)), 1)):
        tifffile.imwrite("in.tif", stored, extratags=[(274, 3, 1, tag)])
        run("compare in.tif sheet.png --filters local-mean --overwrite")
        # The captions below the pictures name the region as it is stored.
        sheets.append(np.asarray(Image.open("sheet.png"))[:280])
    assert_array_equal(*sheets)


def test_a_vertical_scan_is_shown_in_its_plane(run):
    values = np.random.default_rng(0).integers(0, 256, (3, 20, 30), np.uint8)
    write_lif("in.lif", lif_image("xzt", values, "TZX"))
    run("compare in.lif sheet.png --filters kuwahara --region 0:20,0:30 --at t=2")
    said = run("estimate-noise-variance in.lif --noise-region 0:20,0:30").stdout
    assert float(said.split()[-1]) == pytest.approx(values[2].var(), rel=0.01)


@pytest.mark.parametrize(("size", "sigma"), [(1, 0.5), (3, 1), (7, 2)])
def test_a_blur_that_removes_as_much_is_shown_for_reference(run, save, monkeypatch, size, sigma):
    drawn, draw = [], compare.draw_sheet
    monkeypatch.setattr(compare, "draw_sheet", lambda c, **k: drawn.extend(c) or draw(c, **k))
    image = data.camera()[100:228, 200:328].astype("f4")
    image[0, 0] = np.nan
    save(image)
    run(f"compare in.ome.tif sheet.png --filters 'local-mean --size {size}'")
    assert drawn[-1].title == f"Gaussian blur, sigma {sigma}"
    original, blurred = (card.pictures[0][..., 0].astype(float) for card in (drawn[0], drawn[-1]))
    assert np.quantile(abs(blurred - ndimage.gaussian_filter(original, sigma)), 0.95) < 1.5
    assert blurred[0, 1] > 0.9 * original[:3, 1:4].min() > 0
