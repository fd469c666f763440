import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from skfilters_adaptive import adaptive_wiener, kuwahara
from skfilters_adaptive.cli._terminal import Terminal
from skfilters_adaptive.io import open_image, write_image
from skfilters_adaptive.pipeline import _journal, _many

from ..io.microscope_files import czi_tiles, write_czi


@pytest.fixture
def plate():
    Path("plate").mkdir()
    images = {f"{name}.tif": noise(seed) for seed, name in enumerate("abc")}
    for name, image in images.items():
        tifffile.imwrite(f"plate/{name}", image)
    return images


def noise(seed, shape=(40, 50)):
    return np.random.default_rng(seed).integers(0, 4096, shape, np.uint16)


def assert_filtered(images, **settings):
    assert sorted(os.listdir("clean")) == sorted(images)
    for name, image in images.items():
        assert_array_equal(
            open_image(f"clean/{name}").data, kuwahara(image, axes=(-2, -1), **settings)
        )


def times():
    return {
        path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path("clean").iterdir()
    }


def test_each_output_has_the_name_of_its_input(run, plate):
    image = noise(9)
    write_czi("plate/d.v2.CZI", czi_tiles(image, ""))
    write_image(image, "plate/e.ome.zarr")
    tifffile.imwrite("plate/1.2.840.77", image)
    said = run("kuwahara plate/* plate/a.tif --out-dir clean --size 3").stderr
    others = dict.fromkeys(["d.v2.ome.tif", "e.ome.zarr", "1.2.840.77.ome.tif"], image)
    assert_filtered(plate | others, size=3)
    assert "Wrote 6 files to clean: 12,000 px" in said
    assert "Note: d.v2.CZI: Not carried" in said


def test_an_ending_and_a_name_that_looks_like_a_pattern(run, plate):
    os.rename("plate/b.tif", "plate/[ac].ome.tif")
    run("kuwahara plate/[ac].ome.tif **/c.t?f --out-dir clean --ending zarr")
    assert_filtered({"[ac].zarr": plate["b.tif"], "c.zarr": plate["c.tif"]})


def test_bad_files_are_named_and_the_rest_go_on(run, plate):
    Path("plate/b.tif").write_bytes(Path("plate/b.tif").read_bytes()[:2000])
    said = run("kuwahara plate/*.tif none*.png --out-dir clean --quiet", 1).stderr.splitlines()
    assert ["b.tif" in said[0], "none*.png: no such file" in said[1]] == [True, True]
    assert said[2:] == ["Error: 2 of 4 files failed."]
    del plate["b.tif"]
    assert_filtered(plate)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("plate/*.tif other/A.tif --out-dir clean", "would both be written"),
        ("plate/a.tif other/a.npy --out-dir clean --ending .tif", "would both be written"),
        ("plate/*.tif --out-dir clean --ending .czi", "--ending must be"),
        ("plate/*.tif --out-dir plate/a.tif", "--out-dir must be a folder"),
        ("plate/*.tif --out-dir clean --axes zt", "--axes must"),
        ("plate/a.tif clean --ending .tif", "needs --out-dir"),
        ("plate/a.tif plate/b.tif plate/c.tif", "give --out-dir"),
        ("--out-dir clean", "Missing argument"),
    ],
)
def test_wrong_usage_writes_nothing(run, plate, arguments, cause):
    assert cause in run(f"kuwahara {arguments}", 2).stderr
    assert os.listdir() == ["plate"]


def test_no_output_harms_the_input_of_another(run, plate):
    Path("clean").mkdir()
    os.rename("plate/b.tif", "clean/a.tif")
    os.symlink("../clean/a.tif", "plate/b.tif")
    write_image(noise(0), "store.zarr")
    before = times()
    assert "is the input" in run("kuwahara plate/*.tif --out-dir clean --overwrite", 1).stderr
    assert (
        "inside the input"
        in run("kuwahara plate/a.tif store.zarr --out-dir store.zarr/x", 1).stderr
    )
    assert times() == before
    assert not Path("store.zarr/x").exists()


def test_resuming_skips_what_the_same_command_finished(run, plate):
    run("kuwahara plate/[ab].tif --out-dir clean")
    Path("clean/a.tif.partial").mkdir()
    before = times()
    del before["a.tif.partial"]
    assert "already exists" in run("kuwahara plate/b.tif --out-dir clean", 1).stderr
    assert "Skipped 2 files" in run("kuwahara plate/*.tif --out-dir clean --resume").stderr
    assert_filtered(plate)
    assert before.items() < times().items()
    assert "other settings" in run("kuwahara plate/* --out-dir clean --resume --size 3", 1).stderr
    run("kuwahara plate/a.tif --out-dir clean --overwrite --size 3")
    said = run("kuwahara plate/* --out-dir clean --overwrite --resume --size 3").stderr
    assert "Skipped 1 file " in said
    assert_filtered(plate, size=3)


def test_a_large_file_is_resumed_where_it_stopped(run, plate, monkeypatch):
    plate["big.tif"] = noise(5, (12, 512, 512))
    tifffile.imwrite("plate/big.tif", plate["big.tif"], photometric="minisblack")
    monkeypatch.setattr(_many, "PIECE_PIXELS", 10**6)
    monkeypatch.setattr(_journal, "_SECONDS_FOR_THE_LAST_SAVE", 60)
    reports = []

    def progress(terminal, stage, done, total, **_):
        terminal.started = True
        if 3 < done < 4 and None not in reports:
            reports.append(None)
            raise KeyboardInterrupt
        reports.append(done)

    monkeypatch.setattr(Terminal, "progress", progress)
    assert "--resume" in run("kuwahara plate/* --out-dir clean --workers 1", 130).stderr
    assert not Path("clean/big.tif").exists()
    run("kuwahara plate/* --out-dir clean --resume")
    resumed = reports[reports.index(None) + 1 :]
    assert resumed == sorted(resumed)
    assert resumed[:4] == [0, 1, 2, 3]
    assert 3 < resumed[4] < resumed[-1] == 4
    assert_filtered(plate)


def test_the_noise_region_is_measured_in_each_file(run, plate):
    run("adaptive-wiener plate/* --out-dir clean --noise-region 0:10,0:10")
    for name, image in plate.items():
        run(f"adaptive-wiener plate/{name} {name} --noise-region 0:10,0:10")
        assert_array_equal(tifffile.imread(f"clean/{name}"), tifffile.imread(name))
        assert (tifffile.imread(name) != adaptive_wiener(image)).any()


def test_a_notice_of_many_files_is_shown_once(run):
    for name in "abc":
        np.save(name, noise(0, (2, 9, 9)))
    said = run("kuwahara *.npy --out-dir clean").stderr
    assert said.count("The axes are not named") == 1
    assert "also concern 2 files" in said


def field(seed, shape=(200, 220)):
    """Blobs, with photon noise."""
    chance = np.random.default_rng(seed)
    blobs = chance.uniform(20, 200, (shape[0] // 10, shape[1] // 10))
    return chance.poisson(np.kron(blobs, np.ones((10, 10)))).astype(np.uint8)


def one_pixel_more(pixels):
    pixels[3, 4] += 1
    return pixels


@pytest.mark.parametrize("name", ["A01.tif", "A01.zarr", "A01.png", "A01.nii"])
@pytest.mark.parametrize("second", [field(0, (90, 80)), one_pixel_more(field(0))], ids=["a", "b"])
def test_resuming_tells_inputs_of_one_name_apart(run, name, second):
    write_image(field(0), f"first/{name}")
    write_image(second, f"second/{name}")
    run(f"kuwahara first/{name} --out-dir clean --resume")
    assert "another input" in run(f"kuwahara second/{name} --out-dir clean --resume", 1).stderr
    assert_filtered({name: field(0)})
    os.rename("first", "moved")
    assert run(f"kuwahara moved/{name} --out-dir clean --resume").stderr.startswith("Skipped 1")
    run(f"kuwahara second/{name} --out-dir clean --resume --overwrite")
    assert_filtered({name: second})


def test_resuming_tells_masks_of_one_name_apart(run, plate):
    for folder in "12":
        write_image(noise(int(folder)) > 99, f"{folder}/mask.tif")
    run("kuwahara plate/a.tif --out-dir clean --mask 1/mask.tif")
    said = run("kuwahara plate/a.tif --out-dir clean --mask 2/mask.tif --resume", 1).stderr
    assert "another input" in said


def test_resuming_tells_the_series_apart(run):
    with tifffile.TiffWriter("two.ome.tif") as file:
        file.write(noise(0))
        file.write(noise(1))
    run("kuwahara two.ome.tif --out-dir clean --series 0")
    said = run("kuwahara two.ome.tif --out-dir clean --series 1 --resume", 1).stderr
    assert "other settings" in said


@pytest.mark.parametrize("ending", [".ome.tif", ".zarr", ".jpg", ".npy"])
@pytest.mark.parametrize("command", ["kuwahara", "adaptive-wiener"])
def test_an_output_that_does_not_record_its_input(run, command, ending):
    """As those of version 0.1, or of a command without --out-dir."""
    for folder, pixels in ("same", field(0)), ("other", field(1)), ("small", field(0)[:90]):
        write_image(pixels, f"{folder}/a.tif")
    run(f"{command} same/a.tif clean/a{ending}")
    line = f"{command} --out-dir clean --ending {ending} --resume"
    said = run(f"{line} same/a.tif").stderr
    assert "does not record which input" in said
    assert "Skipped 1 file " in said
    for folder in "other", "small":
        assert "another input" in run(f"{line} {folder}/a.tif", 1).stderr


def test_a_file_that_was_never_filtered_is_not_finished(run, plate):
    shutil.copytree("plate", "clean")
    assert "already exists" in run("kuwahara plate/a.tif --out-dir clean --resume", 1).stderr
