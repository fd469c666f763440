"""Each fault ends with the pixels of an undisturbed run, or a clear error and everything intact."""

import contextlib
import errno
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file, kuwahara, tiled
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._storage.workspace import Workspace
from skfilters_adaptive.pipeline import _journal

from .doomed import BLOCKS_BETWEEN_SAVES
from .jobs import Reports, interrupt, levels, load, names, noise, save, snapshot

pytestmark = pytest.mark.usefixtures("small_blocks")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, forks or users")
SIGKILL = getattr(signal, "SIGKILL", None)


@pytest.fixture(scope="module")
def doomed():
    with subprocess.Popen(
        [sys.executable, "-W", "ignore::DeprecationWarning", "-m", f"{__package__}.doomed"],
        cwd=Path(__file__).parents[2],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def run(source, destination, step=None, sent=SIGKILL, **options):
            job = {"source": str(source), "destination": str(destination), **options}
            print(json.dumps(job | {"step": step, "signal": sent}), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield run


def assert_same_levels(found, expected):
    for ours, theirs in zip(levels(found), expected, strict=True):
        assert_array_equal(ours, theirs)


@needs_posix
@pytest.mark.parametrize("sent", [SIGKILL, signal.SIGINT], ids=["kill -9", "Ctrl-C"])
@pytest.mark.parametrize("name", ["out.zarr", "out.ome.tif"])
def test_a_signal_at_any_moment(tmp_path, doomed, name, sent):
    image = noise(2100, 24)
    image[:1100] = 0
    source, output = save(tmp_path / "in.tif", image, tile=(64, 32)), tmp_path / name
    options = {"pyramid": True, "chunks": (256, 32), "overwrite": True}
    code, steps = doomed(source, output, **options)
    assert code == 0
    expected, old = levels(output), noise(3, 5)
    assert_array_equal(expected[0], kuwahara(image))
    codes, stopped = [], 130 if sent == signal.SIGINT else -sent
    for step in random.Random(sent).sample(range(1, len(steps)), 12):
        (shutil.rmtree if output.is_dir() else os.remove)(output)
        save(output, old)
        code, taken = doomed(source, output, step, sent, **options)
        # Saves add steps, so a run may end before this one, or as it takes its last.
        assert code == stopped or (code == 0 and len(taken) < step + 20)
        codes.append(code)
        if output.exists() and load(output).shape != old.shape:
            assert_same_levels(output, expected)
        filter_file(source, output, kuwahara, resume=True, **options)
        assert_same_levels(output, expected)
        assert names(tmp_path) == ["in.tif", name]
    assert stopped in codes


@needs_posix
def test_resuming_after_kill_9_redoes_little(tmp_path, doomed, output):
    image = noise(320, 640)
    source = save(tmp_path / "in.zarr", image)
    code, steps = doomed(source, output, 500, workers=1)
    assert code == -SIGKILL
    written = len({step for step in steps if step.startswith("os.rename") and "/c/" in step})
    ((_, recorded),) = json.loads((tmp_path / "out.zarr.partial/state.json").read_text())["stages"][
        "level 0"
    ]["done"]
    assert BLOCKS_BETWEEN_SAVES < written < 200
    assert written - BLOCKS_BETWEEN_SAVES <= recorded <= written
    code, steps = doomed(source, output, resume=True)
    assert code == 0
    assert len({s for s in steps if s.startswith("os.rename") and "/c/" in s}) == 200 - recorded
    assert_array_equal(load(output), kuwahara(image))


@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
def test_a_stop_at_each_step_of_replacing_an_output(tmp_path, source, image, name, monkeypatch):
    """As after kill -9, nothing is tidied up."""
    output, old = tmp_path / name, noise(3, 5)
    publish, step = Workspace.publish, 0

    def doomed_publish(self, built):
        calls = iter(range(step))

        def counted(function):
            def call(*arguments):
                if next(calls, None) is None:
                    self._lock.release(remove=False)
                    raise SystemExit
                return function(*arguments)

            return call

        with monkeypatch.context() as patch:
            for function in os.rename, os.replace, os.remove:
                patch.setattr(os, function.__name__, counted(function))
            publish(self, built)
        self._lock.release(remove=False)

    while True:
        shutil.rmtree(output, ignore_errors=True)
        save(output, old)
        with monkeypatch.context() as patch, contextlib.suppress(SystemExit):
            patch.setattr(Workspace, "publish", doomed_publish)
            patch.setattr(Workspace, "__exit__", lambda *_: None)
            filter_file(source, output, kuwahara, overwrite=True)
            break
        with pytest.raises(ImageFileError, match="an unfinished run"):
            filter_file(source, output, kuwahara)
        assert load(output).tolist() in (old.tolist(), kuwahara(image).tolist())
        filter_file(source, output, kuwahara, overwrite=True, resume=True, progress=pytest.fail)
        assert_array_equal(load(output), kuwahara(image))
        step += 1
    # Windows is first asked whether the old file is held.
    assert step == (4 if name == "out.zarr" else 2 + (os.name == "nt"))


@needs_posix
def test_ctrl_c_does_not_wait_for_a_slow_block_which_then_writes_nothing(tmp_path, source, output):
    released, threads = threading.Event(), []

    def stuck(values):
        if threading.current_thread() is not threading.main_thread():
            threads.append(threading.current_thread())
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            assert released.wait(600)
        return values

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        filter_file(source, output, tiled(stuck, depth=1), workers=1)
    signal.signal(signal.SIGINT, previous)
    assert threads[0].is_alive()
    released.set()
    threads[0].join()
    assert names(tmp_path) == ["in.zarr"]


@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
def test_the_state_speaks_only_of_what_is_on_the_disk(tmp_path, name, monkeypatch):
    """A power cut keeps what was flushed, and may lose all else."""
    flushed, fsync, write_state, saves = set(), os.fsync, Workspace.write_state, []
    monkeypatch.setattr(os, "fsync", lambda file: (fsync(file), flushed.add(os.fstat(file).st_ino)))

    def is_flushed(path):
        """Windows cannot flush a folder."""
        return path.stat().st_ino in flushed or (os.name == "nt" and path.is_dir())

    def checked(self, data):
        state = json.loads(data)
        folder = Path(os.path.join(self.location, state["run"]))
        if state["built"]:
            needed = [folder / state["built"], *(folder / state["built"]).rglob("*")]
        else:
            ranges = state["stages"]["level 0"]["done"]
            pattern = "image/c/{}/0" if name == "out.zarr" else "*/*/*/{}.tiles"
            needed = [next(folder.glob(pattern.format(n))) for r in ranges for n in range(*r)]
            needed += [path.parent for path in needed]
        saves.append(all(map(is_flushed, (*needed, folder))))
        write_state(self, data)

    monkeypatch.setattr(Workspace, "write_state", checked)
    monkeypatch.setattr(_journal, "SECONDS_BETWEEN_SAVES", 0.001)
    source = save(tmp_path / "in.zarr", noise(4000, 2048), chunks=(512, 2048))
    interrupt(source, tmp_path / name)
    filter_file(source, tmp_path / name, kuwahara, resume=True)
    assert len(saves) >= 2
    assert all(saves)
    assert is_flushed(tmp_path)


def test_a_flush_that_fails_marks_nothing_as_done(tmp_path, source, output, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(ImageFileError, match="cannot be written: Input/output error"):
        filter_file(source, output, kuwahara)
    assert names(tmp_path) == ["in.zarr"]


@contextlib.contextmanager
def files_of_at_most(size):
    """The kernel refuses to write further, as it does when the disk is full."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    ("name", "size"), [("out.zarr", 20_000), ("out.tif", 20_000), ("out.tif", 400_000)]
)
def test_a_full_disk(tmp_path, name, size):
    """With the larger size, all tiles fit, and the TIFF that is made of them does not."""
    image = noise(20_000, 64)
    image[:10_000] = 0
    source, output = save(tmp_path / "in.zarr", image, chunks=(500, 64)), tmp_path / name
    kuwahara(image[:9])
    save(output, old := noise(3, 5))
    with pytest.raises(ImageFileError, match="cannot be written"), files_of_at_most(size):
        filter_file(source, output, kuwahara, overwrite=True, workers=1)
    assert_array_equal(load(output), old)
    filter_file(source, output, kuwahara, overwrite=True, resume=True, progress=(log := Reports()))
    assert log.of("Filtering")[0] > 0.3
    assert_array_equal(load(output), kuwahara(image))


def test_a_full_disk_says_what_to_do(source, output, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", fail)
    with pytest.raises(ImageFileError, match=r"No space left on device. Free some.*--resume"):
        filter_file(source, output, kuwahara)


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_the_work_does_not_wait_for_a_long_listing(
    tmp_path, source, output, image, monkeypatch, is_interrupted
):
    with monkeypatch.context() as patch:
        patch.setattr(_journal, "digest_files", lambda _, stop: stop.wait() and None)
        patch.setattr(_journal, "_SECONDS_FOR_THE_LAST_SAVE", 0)
        (interrupt if is_interrupted else filter_file)(source, output, kuwahara)
    if is_interrupted:
        filter_file(source, output, kuwahara, resume=True, progress=(reports := Reports()))
        assert reports[0] == ("Filtering", 0)
    assert_array_equal(load(output), kuwahara(image))
    assert names(tmp_path) == ["in.zarr", "out.zarr"]


def test_a_corrupt_chunk_is_named(tmp_path, source, output):
    (source / "c/3/4").write_bytes(b"not a chunk")
    before = snapshot(source)
    with pytest.raises(ImageFileError, match=r"in\.zarr.c.3.4: .*cannot be decoded"):
        filter_file(source, output, kuwahara)
    assert not output.exists()
    assert snapshot(source) == before


def test_a_workspace_that_is_removed_in_mid_run(tmp_path, source, output):
    def remove(stage, done, total):
        if total / 3 < done < total / 2:
            shutil.rmtree(tmp_path / "out.zarr.partial", ignore_errors=True)

    with pytest.raises(ImageFileError):
        filter_file(source, output, kuwahara, progress=remove, workers=1)
    assert not output.exists()
    filter_file(source, output, kuwahara)
    assert names(tmp_path) == ["in.zarr", "out.zarr"]


@contextlib.contextmanager
def without_privileges():
    """Root may write anywhere."""
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


@needs_posix
@pytest.mark.parametrize(
    ("folder_mode", "message"), [(0o555, "Choose a folder"), (0o777, "write-protected")]
)
def test_a_read_only_destination(image, folder_mode, message):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = save(folder / "in.tif", image)
        filter_file(source, folder / "old.tif", kuwahara)
        (folder / "old.tif").chmod(0o444)
        folder.chmod(folder_mode)
        before = snapshot(folder)
        destination = folder / ("old.tif" if folder_mode == 0o777 else "new.tif")
        with pytest.raises(ImageFileError, match=message), without_privileges():
            filter_file(source, destination, kuwahara, overwrite=True)
        assert snapshot(folder) == before
