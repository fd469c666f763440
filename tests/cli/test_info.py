import json

import numpy as np
import tifffile

from skfilters_adaptive import estimate_noise_variance, io
from skfilters_adaptive.cli._terminal import plain

from ..io import dicom_files

CHANNELS = {"Name": ["DAPI", "Aktin ü"]}


def test_for_people(run, save):
    save((2, 5, 30, 40), "CZYX", Channel=CHANNELS, PhysicalSizeX=0.25, PhysicalSizeY=0.25)
    text = run("info in.ome.tif").stdout
    for fact in ("OME-TIFF", "czyx", "2 x 5 x 30 x 40", "uint16", "x 0.25 micrometer", "Aktin ü"):
        assert fact in text


def test_for_programs_with_the_history(run, save):
    save((2, 30, 40), "CYX", Channel=CHANNELS, PhysicalSizeX=0.25)
    run("kuwahara in.ome.tif out.zarr --size 3")
    facts = json.loads(run("info out.zarr --json").stdout)
    (series,) = facts["series"]
    assert (facts["format_version"], facts["format"]) == (1, "zarr")
    assert (series["axes"], series["shape"], series["scale"][2]) == ("cyx", [2, 30, 40], 0.25)
    assert series["channel_names"] == CHANNELS["Name"]
    assert facts["history"][0]["parameters"]["size"] == [3, 3]
    assert "Filtered with kuwahara size=3,3" in run("info out.zarr").stdout


def test_the_series_of_a_study_are_told_apart(run, tmp_path):
    for number, echo in np.ndindex(6, 2):
        dicom_files.save(
            tmp_path / "study" / f"{number}-{echo}.dcm",
            np.zeros((8, 8), np.uint16),
            Modality="MR",
            SeriesInstanceUID=f"1.2.{number}",
            SeriesNumber=number,
            SeriesDescription=f"gre_{number}\x1b[2J",
            ImagePositionPatient=[0, 0, 0],
            InstanceNumber=echo,
            EchoNumbers=echo + 1,
            EchoTime=4.9 + 5 * echo,
        )
    text = run("info study").stdout
    assert "Series 1: MR series 0, echo 2\n  description gre_0 [2J\n  echo        2, 9.9 ms" in text
    assert "Series 11: MR series 5, echo 2; description gre_5 [2J; echo 2, 9.9 ms; 8 x 8" in text
    facts = json.loads(run("info study --json").stdout)
    assert facts["series"][0]["details"]["echo"] == "1, 4.9 ms"


def test_many_images_are_counted_and_can_be_picked(run):
    with tifffile.TiffWriter("many.ome.tif") as file:
        for n in range(12):
            file.write(np.zeros((8, 9 + n), np.uint8))
    text = run("info many.ome.tif").stdout
    assert "12 images" in text
    assert "and 2 more" in text
    assert len(json.loads(run("info many.ome.tif --json").stdout)["series"]) == 12
    assert "Series 11" in run("info many.ome.tif --series 11").stdout


def test_names_from_a_file_stay_text(run, tmp_path):
    name = "\x1b]0;title\x07\x9b2J[bold]\u202egnp\nfake"
    io.write_image(np.zeros((1, 8, 8), np.uint8), "in.zarr", axes="cyx")
    path = tmp_path / "in.zarr" / "zarr.json"
    document = json.loads(path.read_text())
    document["attributes"]["ome"]["omero"] = {"channels": [{"label": name}]}
    path.write_text(json.dumps(document))
    assert r"\x1b]0;title\x07\x9b2J[bold]\u202egnp\nfake" in run("info in.zarr").stdout
    as_json = run("info in.zarr --json").stdout
    assert json.loads(as_json)["series"][0]["channel_names"] == [name]
    assert as_json.replace("\n", "").isprintable()


def test_a_path_in_an_error_stays_text(run):
    assert r"a\x1b[2J.tif" in run("info 'a\x1b[2J.tif'", 1).stderr


def test_scripts_of_the_world_are_left_alone():
    assert plain("细胞 µm می\u200cشود") == "细胞 µm می\u200cشود"


def test_what_a_run_measured_is_shown(run, save):
    image = save((2, 30, 40), "CYX")
    run("adaptive-wiener in.ome.tif out.zarr")
    low, high = sorted(estimate_noise_variance(image, channel_axis=0))
    lines = run("info out.zarr").stdout.splitlines()
    assert f"  noise_variance was {low:.4g} to {high:.4g}" in lines
    assert "  gain was 0" in lines
