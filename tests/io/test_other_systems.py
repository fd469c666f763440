"""Paths on Windows, flushing on macOS, and memory, as far as any system can show them."""

import errno
import os
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive._core.memory import machine_memory
from skfilters_adaptive.io import ImageFileError, open_image, write_image
from skfilters_adaptive.io._storage import disk, windows
from skfilters_adaptive.io._storage.location import explained, join, safe_relative


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)


@pytest.mark.parametrize("path", ["D:x.tif", "d:", r"C:\x.tif", "./D:x.tif", r"\\host\share\x"])
def test_a_companion_on_another_drive_is_never_followed(path):
    with pytest.raises(ImageFileError, match="leads out of its folder"):
        safe_relative(path, "a.ome.tif")


@pytest.mark.parametrize("path", ["sub/D:x.tif", "x.tif:stream", ".. /x.tif", "NUL", "a/com1.tif"])
def test_names_that_windows_takes_for_something_else(path, monkeypatch):
    monkeypatch.setattr(windows, "IS_WINDOWS", False)
    assert safe_relative(path, "a.ome.tif") == path
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    with pytest.raises(ImageFileError, match="leads out of its folder"):
        safe_relative(path, "a.ome.tif")


@pytest.mark.parametrize("path", ["console.tif", "0/.zarray", "well[1] (2).tif", ""])
def test_usual_names_pass_on_windows(on_windows, path):
    assert safe_relative(path, "a.ome.tif") == path


def test_a_key_stays_in_its_folder(tmp_path):
    assert join(str(tmp_path), "a/D:x") == f"{tmp_path}{os.sep}a{os.sep}D:x"


@pytest.mark.parametrize(("action", "said"), [("read", "no such file"), ("written", "allows none")])
def test_a_wildcard_in_a_name(on_windows, action, said):
    with pytest.raises(ImageFileError, match=said), explained(r"C:\data\*.tif", action):
        raise OSError(errno.EINVAL, "Invalid argument")


@pytest.mark.parametrize(
    ("start", "extended"),
    [("C:", r"\\?\C:"), (r"\\host\share", r"\\?\UNC\host\share"), (r"\\?\C:", r"\\?\C:")],
)
def test_a_long_path_is_extended(on_windows, start, extended):
    rest = r"\folder" * 20
    assert windows.with_room(start + rest) == start + rest
    assert windows.with_room(start + rest, 120) == extended + rest
    assert windows.with_room(start + 2 * rest) == extended + 2 * rest
    assert windows.without_room(extended + rest) == start.removeprefix("\\\\?\\") + rest


@pytest.mark.skipif(os.name != "nt", reason="needs Windows")
@pytest.mark.parametrize("length", [200, 245, 300])
@pytest.mark.parametrize("name", ["a.zarr", "a.ome.tif"])
def test_no_plain_path_is_too_long_for_windows(tmp_path, name, length):
    """Wine and some machines have no such limit, so the paths themselves are watched."""
    path, seen = tmp_path / ("x" * (length - len(str(tmp_path / name)) - 1)) / name, []

    def watch(event, arguments):
        if seen is not None and event in ("open", "os.mkdir", "os.rename", "os.scandir"):
            seen.extend(str(word) for word in arguments if "xxx" in str(word))

    sys.addaudithook(watch)
    write_image(pixels := np.arange(12, dtype="u1").reshape(3, 4), path)
    assert_array_equal(open_image(path).data, pixels)
    paths, seen = seen, None
    assert paths
    assert [p for p in paths if len(p) > 247 and not p.startswith("\\\\?\\")] == []


def test_flushing_keeps_a_last_byte_that_ends_a_text_file_on_windows(tmp_path):
    write_image(pixels := np.full((3, 4), 0x1A, "u1"), tmp_path / "a.npy")
    assert_array_equal(np.load(tmp_path / "a.npy"), pixels)


@pytest.mark.skipif(os.name != "posix", reason="needs fcntl")
@pytest.mark.parametrize("refusal", [None, errno.ENOTSUP, errno.ENOTTY, errno.EIO])
def test_macos_empties_the_drives_cache_once_after_all_files(tmp_path, monkeypatch, refusal):
    calls = []

    def control(_, command):
        calls.append(command)
        if refusal:
            raise OSError(refusal, os.strerror(refusal))

    monkeypatch.setattr(disk, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr("fcntl.fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    for name in "ab":
        (tmp_path / name).touch()
    files = [str(path) for path in tmp_path.iterdir()]
    if refusal == errno.EIO:
        with pytest.raises(ImageFileError, match="Input/output error"):
            disk.flush(files, str(tmp_path))
    else:
        disk.flush(files, str(tmp_path))
        disk.flush_folder(str(tmp_path))
        assert calls == ["fsync", "fsync", "fsync", 51, "fsync", 51]


def test_memory_is_known_without_sysconf(monkeypatch):
    """Windows has none."""
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert machine_memory.__wrapped__() == psutil.virtual_memory().total
