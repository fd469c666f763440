"""ScanImage's pages are sorted by its settings, whether or not the recording kept to them."""

import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from skfilters_adaptive import io
from skfilters_adaptive.io._formats._registry import open_dataset

PLANE = {"hStackManager.enable": "false", "hStackManager.numSlices": 11}
SLOW = {
    "hStackManager.enable": "true",
    "hStackManager.stackMode": "'slow'",
    "hStackManager.numSlices": 11,
    "hStackManager.actualNumSlices": 3,
    "hStackManager.framesPerSlice": 2,
}
FAST = SLOW | {
    "hStackManager.stackMode": "'fast'",
    "hStackManager.framesPerSlice": 1,
    "hStackManager.numFramesPerVolumeWithFlyback": 4,
}
FAST_OF_2016 = {
    "hStackManager.numSlices": 3,
    "hStackManager.framesPerSlice": 500,
    "hFastZ.enable": "true",
    "hFastZ.discardFlybackFrames": "true",
    "hFastZ.numDiscardFlybackFrames": 1,
}


def save(path, pages, settings, first=1):
    """Each page has its own number for pixels. There are two channels."""
    stated = {"hChannels.channelSave": "[1;3]", "hRoiManager.scanFramePeriod": 0.25, **settings}
    text = "".join(f"SI.{name} = {value}\n" for name, value in stated.items())
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        header = struct.pack("<4I", 0x07030301, 3, len(text) + 1, 0)
        file.filehandle.write(header + text.encode() + b"\0")
        for page in range(pages):
            own = f"frameNumbers = {first + page // 2}\n"
            file.write(np.full((6, 7), page, "i2"), software=text, description=own, metadata=None)
    return path


@pytest.mark.parametrize(
    ("settings", "pages", "axes", "frames", "seconds"),
    [
        ({"hStackManager.framesPerSlice": 100}, 6, "t", [0, 1, 2], 0.25),
        ({"hStackManager.framesPerSlice": "Inf"}, 7, "t", [0, 1, 2], 0.25),
        (PLANE | {"hStackManager.framesPerSlice": 1}, 6, "t", [0, 1, 2], 0.25),
        (PLANE | {"hStackManager.framesPerSlice": 2, "acqState": "'loop'"}, 8, "t", range(4), None),
        (SLOW, 12, "zt", [[0, 1], [2, 3], [4, 5]], 0.25),
        (SLOW, 10, "zt", [[0, 1], [2, 3]], 0.25),
        (SLOW | {"hScan2D.logAverageFactor": 2}, 6, "z", [0, 1, 2], None),
        (SLOW | {"hScan2D.logAverageFactor": 2}, 12, "tz", [[0, 1, 2], [3, 4, 5]], None),
        (SLOW, 26, "tzq", np.arange(12).reshape(2, 3, 2), None),
        (FAST, 14, "tz", [[0, 1, 2], [4, 5, 6]], 1),
        (FAST, 20, "tz", [[0, 1, 2], [4, 5, 6]], 1),
        (FAST_OF_2016, 16, "tz", [[0, 1, 2], [4, 5, 6]], 1),
    ],
)
def test_the_order_of_the_pages(tmp_path, settings, pages, axes, frames, seconds):
    image = io.open_image(path := save(tmp_path / "a.tif", pages, settings))
    expected = 2 * np.array(frames)[..., None] + [0, 1]
    assert image.axes == f"{axes}cyx"
    assert_array_equal(image.data[..., 0, 0], expected)
    steps = zip(image.scale, image.units, strict=True)
    assert next((size for size, unit in steps if unit == "second"), None) == seconds
    notices = " ".join(open_dataset(path).notices)
    assert (f"{pages - expected.size} of {pages} pages" in notices) == (expected.size < pages)


@pytest.mark.parametrize(
    ("depths", "step"), [("[9 9 6.5 6.5 4 4]", (2.5, "micrometer")), ("[0 1 50]", (1, None))]
)
def test_the_step_in_depth(tmp_path, depths, step):
    image = io.open_image(save(tmp_path / "a.tif", 12, SLOW | {"hStackManager.zs": depths}))
    assert (image.scale[0], image.units[0]) == step


def test_a_later_file_of_a_split_recording(tmp_path):
    assert io.open_image(save(tmp_path / "a.tif", 16, FAST, first=9)).axes == "tzcyx"
    dataset = open_dataset(save(tmp_path / "a.tif", 16, FAST, first=10))
    assert (dataset.series[0].axes, dataset.series[0].pixels.shape[0]) == ("qcyx", 8)
    assert "starts within a volume" in dataset.notices[0]


@pytest.mark.parametrize(
    "text",
    [
        "state.acq.numberOfChannelsSave=2\rstate.acq.numberOfFrames=1\rstate.acq.numberOfZSlices=3",
        "scanimage.SI4.channelsSave = [1;2]\nscanimage.SI4.acqNumFrames = 1\n"
        "scanimage.SI4.stackNumSlices = 3",
    ],
)
def test_older_releases_keep_their_settings_in_the_description(tmp_path, text):
    pages = np.arange(6 * 42, dtype="u2").reshape(6, 6, 7)
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page in pages:
            file.write(page, description=text, metadata=None)
    image = io.open_image(tmp_path / "a.tif")
    assert image.axes == "zcyx"
    assert_array_equal(image.data, pages.reshape(3, 2, 6, 7))
