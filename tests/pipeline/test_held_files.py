"""Another program holds a file open. On Windows it really does; elsewhere the refusal is staged."""

import errno
import os
from types import SimpleNamespace

import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive.io import ImageFileError, open_image
from skfilters_adaptive.io._storage import held_files
from skfilters_adaptive.io._storage.workspace import Workspace

from .jobs import interrupt, load, names, noise, save

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture
def other(monkeypatch):
    """The other program. Its `meanwhile` is called in place of each pause."""
    files = {}

    def refusing(function):
        def call(*paths, **options):
            places = [os.path.join(path, "") for path in paths]
            if any(os.path.join(held, "").startswith(p) for held in list(files) for p in places):
                raise PermissionError(errno.EACCES, "The file is used by another process")
            return function(*paths, **options)

        return call

    def hold(path):
        files[str(path)] = open(path, "rb")  # noqa: SIM115

    def let_go():
        for path in list(files):
            files.pop(path).close()

    if os.name != "nt":
        for function in os.replace, os.remove:
            monkeypatch.setattr(os, function.__name__, refusing(function))
    program = SimpleNamespace(hold=hold, let_go=let_go, meanwhile=lambda: None)
    monkeypatch.setattr(held_files, "time", SimpleNamespace(sleep=lambda _: program.meanwhile()))
    yield program
    let_go()


@pytest.mark.parametrize("ending", ["zarr", "ome.tif", "npy", "nii"])
def test_a_scanner_that_opens_each_new_file(tmp_path, source, image, other, monkeypatch, ending):
    replace, scanned, refused = os.replace, set(), []

    def scanning(old, new):
        if old not in scanned and os.path.isfile(old):
            scanned.add(old)
            other.hold(old)
        replace(old, new)

    monkeypatch.setattr(os, "replace", scanning)
    other.meanwhile = lambda: (refused.append(True), other.let_go())
    filter_file(source, output := tmp_path / f"out.{ending}", kuwahara, workers=1)
    assert len(refused) >= 3
    assert_array_equal(open_image(output).data.squeeze(), kuwahara(image))
    assert names(tmp_path) == ["in.zarr", output.name]


def test_a_state_that_stays_held_does_not_stop_the_run(
    tmp_path, source, output, image, other, caplog
):
    interrupt(source, output)
    other.hold(tmp_path / "out.zarr.partial/state.json")
    filter_file(source, output, kuwahara, resume=True)
    assert_array_equal(load(output), kuwahara(image))
    assert caplog.text.count("Another program holds state.json") == 1
    other.let_go()
    filter_file(source, output, kuwahara, size=3, overwrite=True)
    assert_array_equal(load(output), kuwahara(image, 3))
    assert names(tmp_path) == ["in.zarr", "out.zarr"]


def test_a_fresh_start_never_goes_on_beside_an_old_state(tmp_path, source, output, other):
    interrupt(source, output)
    other.hold(tmp_path / "out.zarr.partial/state.json")
    with pytest.raises(ImageFileError, match="cannot be written"):
        filter_file(source, output, kuwahara, size=3, overwrite=True, progress=pytest.fail)


def test_an_output_that_is_opened_in_a_viewer_during_the_run(tmp_path, source, image, other):
    output = save(tmp_path / "out.tif", old := noise(3, 5))
    with pytest.raises(ImageFileError, match=r"open in another program\. Close it.*--resume"):
        filter_file(
            source, output, kuwahara, overwrite=True, progress=lambda *_: other.hold(output)
        )
    assert_array_equal(load(output), old)
    other.let_go()
    filter_file(source, output, kuwahara, overwrite=True, resume=True, progress=pytest.fail)
    assert_array_equal(load(output), kuwahara(image))


@pytest.mark.skipif(os.name != "nt", reason="only Windows tells beforehand")
def test_an_output_that_is_open_in_a_viewer_is_refused_at_once(tmp_path, source, other):
    other.hold(output := save(tmp_path / "out.tif", noise(3, 5)))
    with pytest.raises(ImageFileError, match=r"open in another program\. Close it"):
        filter_file(source, output, kuwahara, overwrite=True, progress=pytest.fail)
    assert names(tmp_path) == ["in.zarr", "out.tif"]


def test_what_cannot_be_cleared_away_does_not_block_the_next_run(
    tmp_path, source, output, image, other, monkeypatch
):
    publish = Workspace.publish

    def publish_and_scan(workspace, built):
        publish(workspace, built)
        (draft := tmp_path / "out.zarr.partial/state.json.new").touch()
        other.hold(draft)

    with monkeypatch.context() as patch:
        patch.setattr(Workspace, "publish", publish_and_scan)
        filter_file(source, output, kuwahara)
    other.let_go()
    filter_file(source, output, kuwahara, size=3, overwrite=True)
    assert_array_equal(load(output), kuwahara(image, 3))
    assert names(tmp_path) == ["in.zarr", "out.zarr"]
