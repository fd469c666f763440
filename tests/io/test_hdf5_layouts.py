"""Imaris, BigDataViewer and Velox, with several images, missing views, and parts in other files."""

import json
import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._formats._registry import open_dataset

from .microscope_files import write_imaris
from .test_microscopes import assert_holds, noise

CHANNEL = "DataSet/ResolutionLevel 0/TimePoint {}/Channel 0"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image"


def move_out(path, name, part, linked_as=None):
    """Put a group into the file `part`, and a link in its place."""
    with h5py.File(path, "r+") as file, h5py.File(path.with_name(part), "w") as other:
        file.copy(name, other, "moved")
        del file[name]
        file[name] = h5py.ExternalLink(linked_as or part, "/moved")


def test_every_image_of_an_imaris_file(path):
    first, second = noise(1, 2, 3, 20, 30), noise(2, 1, 5, 9, 10)
    write_imaris(path, [first], {"Image": {"ExtMax0": 60}})
    other = write_imaris(path.with_name("other"), [second], {"Image": {"ExtMax0": 30}})
    assert open_dataset(path).revision == 1
    with h5py.File(path, "r+") as file, h5py.File(other) as source:
        for name in "DataSet", "DataSetInfo":
            source.copy(name, file, f"{name}1")
    assert_holds(dataset := open_dataset(path), first[0], second[:, 0])
    found = [(series.name, series.scale[-1]) for series in dataset.series]
    assert (found, dataset.revision) == ([("DataSet", 2), ("DataSet1", 3)], 2)


def test_the_padding_of_imaris_is_cut_by_the_size_in_its_settings(path):
    values = noise(1, 1, 3, 20, 30)
    with h5py.File(
        write_imaris(path, [values], {"Image": {"X": 30, "Y": 20, "Z": 3}}), "r+"
    ) as file:
        file[CHANNEL.format(0)].attrs.clear()
    assert_holds(dataset := open_dataset(path), values[0, 0])
    assert dataset.revision == 2


@pytest.mark.parametrize("is_remote", [False, True])
def test_imaris_in_several_files(path, web, is_remote):
    values = noise(3, 1, 3, 9, 11)
    write_imaris(path, [values], {})
    move_out(path, CHANNEL.format(0), "a.h5", "./a.h5")
    move_out(path, f"{CHANNEL.format(1)}/Data", "b.h5", r"D:\scans\b.h5")
    move_out(path, "DataSet/ResolutionLevel 0/TimePoint 2", "c.h5")
    dataset = open_dataset(f"{web.url}/image" if is_remote else path)
    assert_holds(pickle.loads(pickle.dumps(dataset)), values[:, 0])
    assert sorted(name[-4:] for name in dataset.companions) == ["a.h5", "b.h5", "c.h5"]
    path.with_name("b.h5").unlink()
    with pytest.raises(
        ImageFileError, match=r"a link in it leads to .*b\.h5', a file that is miss"
    ):
        open_dataset(dataset.location)


def test_a_link_never_leads_out_of_the_folder_or_in_a_circle(tmp_path):
    (tmp_path / "inner").mkdir()
    path = write_imaris(tmp_path / "inner/image", [noise(1, 1, 3, 9, 11)], {})
    move_out(path, CHANNEL.format(0), "a.h5", "../a.h5")
    path.with_name("a.h5").rename(tmp_path / "a.h5")
    with pytest.raises(ImageFileError, match="outside its folder"):
        open_dataset(path)
    with h5py.File(path.with_name("a.h5"), "w") as file:
        file["moved"] = h5py.SoftLink("/moved")
    with pytest.raises(ImageFileError, match="in a circle"):
        open_dataset(path)


def test_big_data_viewer_with_missing_views_and_a_partition(path):
    values = noise(3, 4, 10, 12, dtype="u1")
    with h5py.File(path, "w") as file:
        for setup in range(3):
            file[f"s{setup:02}/resolutions"] = [[1, 1, 1]]
            file[f"s{setup:02}"].attrs["dataType"] = "uint8"
        for time, setup in (0, 0), (1, 0), (2, 0), (1, 2), (2, 2):
            file[f"t{time:05}/s{setup:02}/0/cells"] = values[time].astype("i1")
    move_out(path, "t00002/s02/0/cells", "image-01.h5")
    assert_holds(dataset := open_dataset(path), values, values[1:])
    assert [series.name for series in dataset.series] == ["s00", "s02"]
    assert "t00000/s02" in dataset.notices[0]


def write_velox(path, **images):
    """Each image is its frames, and the unit of its pixel size."""
    with h5py.File(path, "w") as file:
        file["Version"] = [json.dumps({"version": "9", "format": "Velox"})]
        file["Data/Spectrum/0a/Data"] = noise(4096, 9)
        for number, (detector, (frames, unit)) in enumerate(images.items()):
            result = {
                "Detector": detector,
                "PixelSize": {"width": "2.5e-10", "height": "5e-10"},
                "Offset": {"x": "-1e-9", "y": "-3e-9"},
                **dict.fromkeys(("PixelUnitX", "PixelUnitY"), unit),
            }
            text = json.dumps({"BinaryResult": result, "Scan": {"FrameTime": "0.5"}}).encode()
            column = np.frombuffer(text.ljust(600, b"\0"), "u1")[:, None]
            file[f"Data/Image/{number}f/Data"] = np.moveaxis(frames, 0, -1)
            file[f"Data/Image/{number}f/Metadata"] = np.tile(column, len(frames))
    return path


def test_velox(path, tmp_path):
    movie, pattern = noise(3, 9, 11), noise(1, 12, 12, dtype="f4")
    write_velox(path, HAADF=(movie, "m"), Ceta=(pattern, "1/m"), FFT=(pattern * 1j, "1/m"))
    assert_holds(dataset := open_dataset(path), movie, pattern[0])
    first, second = dataset.series
    assert (first.name, first.axes, first.units[-1]) == ("HAADF", "tyx", "nanometer")
    assert (first.scale, first.origin) == ((0.5, 0.5, 0.25), (0, -3, -1))
    assert (second.axes, second.units) == ("yx", (None, None))
    assert "Data/Spectrum, Data/Image/2f" in dataset.notices[0]
    filter_file(path, tmp_path / "out.npy", kuwahara, series=0)
    assert_array_equal(np.load(tmp_path / "out.npy"), kuwahara(movie, axes=(1, 2)))
    with pytest.raises(ImageFileError, match="Velox file of spectra"):
        open_dataset(write_velox(path))
