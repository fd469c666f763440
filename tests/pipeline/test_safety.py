"""No input, and no file that is not ours to replace, ever comes to harm."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import time

import pytest
import tifffile
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive.io import ImageFileError, open_image
from skfilters_adaptive.io._storage import locks

from .jobs import interrupt, load, names, noise, save, snapshot

pytestmark = pytest.mark.usefixtures("small_blocks")


def assert_refused(folder, source, destination, message, **options):
    before = snapshot(folder)
    with pytest.raises(ImageFileError, match=message):
        filter_file(source, destination, kuwahara, **{"overwrite": True, **options})
    assert snapshot(folder) == before


@pytest.mark.parametrize("way", ["same", "link", "hard link", "linked folder", "dots", "guide"])
def test_an_output_that_is_an_input(tmp_path, image, way):
    source = destination = save(tmp_path / "in.tif", image)
    options = {}
    if way in ("link", "hard link"):
        (os.symlink if way == "link" else os.link)(source, destination := tmp_path / "other.tif")
    elif way == "linked folder":
        (tmp_path / "here").symlink_to(tmp_path)
        destination = tmp_path / "here/in.tif"
    elif way == "dots":
        destination = f"{tmp_path}/absent/../in.tif/"
    elif way == "guide":
        options["guide"] = destination = save(tmp_path / "guide.tif", image)
    assert_refused(tmp_path, source, destination, "the output is the input", **options)


@pytest.mark.parametrize("inside", ["in.zarr/out.zarr", "in.zarr/new/out.tif", "link/out.zarr"])
def test_an_output_inside_the_input(tmp_path, source, inside):
    (tmp_path / "link").symlink_to(source / "c")
    assert_refused(tmp_path, source, tmp_path / inside, "is inside the input")


@pytest.mark.parametrize("way", ["directly", "link to it", "link in it", "workspace"])
def test_an_output_around_the_input(tmp_path, output, image, way):
    save(output, image)
    source = save(output / "in.tif", image)
    if way == "link to it":
        (source := tmp_path / "link.tif").symlink_to(output / "in.tif")
    elif way == "link in it":
        (source := output / "link.tif").symlink_to(save(tmp_path / "in.tif", image))
    elif way == "workspace":
        (tmp_path / "out.zarr.partial").mkdir()
        source = save(tmp_path / "out.zarr.partial/in.tif", image)
    assert_refused(tmp_path, source, output, "holds the input")


def test_an_output_that_holds_the_chunks_of_the_input(tmp_path, source, output):
    shutil.copytree(source, output)
    shutil.rmtree(source / "c")
    (source / "c").symlink_to(output / "c")
    assert_refused(tmp_path, source, output, "holds the input")


def test_an_output_that_is_another_file_of_the_input_set(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{z}.ome.tif">'
        f"urn:uuid:{z}</UUID></TiffData>"
        for z in range(2)
    )
    for z in range(2):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
            f'SizeX="9" SizeY="8" SizeZ="2" SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"{z}.ome.tif", noise(8, 9), description=xml, metadata=None)
    assert_refused(tmp_path, tmp_path / "0.ome.tif", tmp_path / "1.ome.tif", "is the input")


@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
def test_an_old_output_stays_until_the_new_one_is_whole(tmp_path, source, image, name):
    destination = save(tmp_path / name, old := noise(5, 6))
    assert_refused(tmp_path, source, destination, "already exists", overwrite=False)
    assert_refused(tmp_path, source, destination, "already exists", overwrite=False, resume=True)
    looks = []
    filter_file(
        source,
        destination,
        kuwahara,
        overwrite=True,
        progress=lambda *_: looks.append((load(destination) == old).all()),
    )
    assert set(looks) == {True}
    assert_array_equal(load(destination), kuwahara(image))
    assert names(tmp_path) == ["in.zarr", name]


@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
@pytest.mark.parametrize("file", ["thesis.tex", "zarr.json", "deeper/.zgroup"])
def test_a_folder_of_other_files_is_never_replaced(tmp_path, source, name, file):
    (tmp_path / name / file).parent.mkdir(parents=True)
    (tmp_path / name / file).write_text("{}")
    assert_refused(tmp_path, source, tmp_path / name, "folder of other files")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_what_is_no_file_is_never_replaced(tmp_path, source):
    os.mkfifo(tmp_path / "out.tif")
    assert_refused(tmp_path, source, tmp_path / "out.tif", "neither a file nor a folder")


@pytest.mark.parametrize("kind", ["folder", "file", "link"])
def test_something_else_with_the_name_of_the_workspace(tmp_path, source, output, kind):
    other = tmp_path / "out.zarr.partial"
    if kind == "link":
        other.symlink_to(tmp_path)
    else:
        (path := other / "state.json" if kind == "folder" else other).parent.mkdir(exist_ok=True)
        path.write_text("mine")
    assert_refused(tmp_path, source, output, "something else has it|holds the input")


def test_a_file_that_appears_during_the_run_is_kept(tmp_path, source, image):
    destination = tmp_path / "out.tif"
    with pytest.raises(ImageFileError, match="already exists"):
        filter_file(source, destination, kuwahara, progress=lambda *_: destination.write_text("a"))
    assert destination.read_text() == "a"
    destination.unlink()
    filter_file(source, destination, kuwahara, resume=True, progress=pytest.fail)
    assert_array_equal(load(destination), kuwahara(image))


def test_a_link_is_written_through_and_folders_are_made(tmp_path, source, output, image):
    output.symlink_to(tmp_path / "scratch/disk/result.zarr")
    filter_file(source, output, kuwahara)
    assert output.is_symlink()
    assert_array_equal(load(tmp_path / "scratch/disk/result.zarr"), kuwahara(image))


@pytest.mark.parametrize("stage", ["Filtering", "Pyramid level 1", "Finishing"])
@pytest.mark.parametrize("name", ["out.zarr", "out.ome.tif"])
def test_an_unfinished_output_does_not_open(tmp_path, name, stage):
    source = save(tmp_path / "in.tif", noise(5000, 40))
    options = {"chunks": (16, 16)} if name.endswith("tif") else {}
    interrupt(source, tmp_path / name, stage=stage, share=0.3, pyramid=True, **options)
    assert names(tmp_path) == ["in.tif", f"{name}.partial"]
    workspace = tmp_path / f"{name}.partial"
    (run,) = workspace.glob("run-*")
    assert any(run.iterdir())
    for path in workspace, run, *run.iterdir():
        with pytest.raises(ImageFileError):
            open_image(path)


@pytest.fixture(params=["locks", "ENOLCK", "ENOTSUP"])
def file_system(request, monkeypatch):
    def refuse(*_, **__):
        raise OSError(getattr(errno, request.param), "No locks available")

    if request.param != "locks":
        monkeypatch.setattr("filelock.lock_descriptor", refuse)


def test_two_runs_cannot_write_one_output(tmp_path, source, output, image, file_system):
    (link := tmp_path / "link.zarr").symlink_to(output)
    tried = []

    def second_run(stage, done, total):
        if done and not tried:
            for destination, flag in (output, "resume"), (link, "overwrite"):
                with pytest.raises(ImageFileError, match="another run is writing it"):
                    filter_file(source, destination, kuwahara, size=9, **{flag: True})
                tried.append(flag)

    filter_file(source, output, kuwahara, progress=second_run)
    assert len(tried) == 2
    assert_array_equal(load(output), kuwahara(image))
    assert names(tmp_path) == ["in.zarr", "link.zarr", "out.zarr"]


def test_of_runs_that_start_together_one_writes(tmp_path, source, output, image):
    barrier, outcomes = threading.Barrier(4), {}

    def run(size):
        barrier.wait()
        try:
            outcomes[size] = filter_file(source, output, kuwahara, size=size)
        except ImageFileError as error:
            outcomes[size] = str(error)

    threads = [threading.Thread(target=run, args=[size]) for size in (3, 5, 7, 9)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    (winner,) = (size for size, outcome in outcomes.items() if not isinstance(outcome, str))
    assert_array_equal(load(output), kuwahara(image, winner))
    del outcomes[winner]
    assert all("another run" in text or "already exists" in text for text in outcomes.values())


def test_an_interrupted_run_frees_its_lock(source, output, image, file_system):
    interrupt(source, output)
    filter_file(source, output, kuwahara, resume=True)
    assert_array_equal(load(output), kuwahara(image))


@pytest.mark.parametrize("holder", ["dead", "elsewhere"])
def test_the_lease_of_a_killed_run_is_taken_over(tmp_path, monkeypatch, holder):
    path = str(tmp_path / "lock")
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    with monkeypatch.context() as patch:
        patch.setattr(os, "getpid", lambda: ended.pid)
        if holder == "elsewhere":
            patch.setattr(locks, "_machine", lambda: "another node")
        killed = locks.Lease(path, "out.zarr")
    if holder == "elsewhere":
        with pytest.raises(ImageFileError, match=r"its lock lapses in \d+ s"):
            locks.Lease(path, "out.zarr")
        now = locks.time.time()
        monkeypatch.setattr(locks.time, "time", lambda: now + 121)
    locks.Lease(path, "out.zarr").release(remove=False)
    with pytest.raises(ImageFileError, match="another run"):
        killed.release(remove=True)


@pytest.mark.parametrize("holder", ["alive", "elsewhere", "dead", "lapsed"])
def test_a_lease_counts_where_there_are_locks_too(tmp_path, source, output, image, holder):
    """Version 0.1 held one on Windows."""
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    lease = {
        "format_version": 1,
        "token": "0" * 32,
        "machine": "another node" if holder == "elsewhere" else locks._machine(),
        "process": ended.pid if holder in ("dead", "elsewhere") else os.getpid(),
        "until": time.time() + (-1 if holder == "lapsed" else 3600),
    }
    (tmp_path / "out.zarr.partial").mkdir()
    (tmp_path / "out.zarr.partial/skfilters-adaptive.lock").write_text(json.dumps(lease))
    if holder in ("alive", "elsewhere"):
        assert_refused(tmp_path, source, output, r"another run .* lapses in \d+ s")
    else:
        filter_file(source, output, kuwahara, resume=True)
        assert_array_equal(load(output), kuwahara(image))


def test_the_lock_ends_with_a_process_that_is_killed(tmp_path):
    path = str(tmp_path / "lock")
    code = (
        f"import sys, {locks.__name__} as locks; lock = locks.FileLock.take(sys.argv[1], 'out');"
        "print('taken', flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    # On Windows, a virtual environment's python.exe only starts the process that holds the lock.
    python, paths = sys._base_executable, {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([python, "-c", code, path], env=os.environ | paths, **pipes) as holder:
        assert holder.stdout.readline().strip() == b"taken"
        with pytest.raises(ImageFileError, match=r"another run .* another output\.$"):
            locks.FileLock.take(path, "out")
        holder.kill()
    locks.FileLock.take(path, "out").release(remove=False)
