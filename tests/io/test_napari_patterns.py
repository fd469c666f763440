"""napari picks readers by the patterns in their manifests alone."""

import fnmatch
import importlib.resources

import pytest
import yaml

from skfilters_adaptive.io._formats._registry import FORMATS

MANIFEST = importlib.resources.files("skfilters_adaptive._napari") / "napari.yaml"


def is_claimed(name):
    (reader,) = yaml.safe_load(MANIFEST.read_text())["contributions"]["readers"]
    return any(fnmatch.fnmatch(name, pattern) for pattern in reader["filename_patterns"])


def test_whatever_is_written_and_the_files_of_microscopes_are_claimed():
    endings = [ending for kind in FORMATS for ending in kind.writes]
    endings += [".czi", ".nd2", ".lif", ".mrc", ".h5", ".ims", ".emd", ".svs", ".map.gz"]
    assert [ending for ending in endings if not is_claimed(f"a{ending}")] == []


@pytest.mark.parametrize("name", ["IM1", "IM12", "IM0001", "1.2.840.10008.123456"])
def test_so_are_dicom_files_without_an_ending(name):
    assert is_claimed(name)


@pytest.mark.parametrize(
    "name", ["a.h264", "README", "points.csv", "a.csv.gz", "a.obj", "a.mp4", "a.py", "rois.zip"]
)
def test_other_files_are_not(name):
    assert not is_claimed(name)
