"""On real clusters of processes, which listen on loopback only."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time

import dask
import dask.array as da
import distributed
import psutil
import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import adaptive_wiener, filter_file, kuwahara, tiled
from skfilters_adaptive.io import ImageFileError, write_image
from skfilters_adaptive.pipeline import _admission, _cluster
from skfilters_adaptive.pipeline._tasks import Stage

from ..clusters import LoopbackCluster
from .jobs import Reports, interrupt, levels, load, names, noise, save

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture(autouse=True)
def patient_connecting(monkeypatch):
    monkeypatch.setattr(_cluster, "_SECONDS_TO_CONNECT", 600)


@pytest.fixture(scope="module")
def numba_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cold")


@pytest.fixture(scope="module")
def cluster(numba_cache):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LoopbackCluster(n_workers=2, env={"NUMBA_CACHE_DIR": str(numba_cache)}) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster, monkeypatch):
    """An active client, in a process that may not touch a pixel."""
    monkeypatch.setattr(_cluster.Cluster, "block_pixels", 2 * 32 * 32)
    with distributed.Client(cluster) as client, monkeypatch.context() as patch:
        client.wait_for_workers(2)
        patch.setattr(Stage, "do", pytest.fail)
        yield client


@pytest.mark.parametrize(("given", "name"), [("in.zarr", "out.ome.tif"), ("in.tif", "out.zarr")])
def test_workers_read_and_write_for_themselves(tmp_path, client, numba_cache, given, name):
    image = noise(1100, 70)
    source = save(tmp_path / given, image)
    filter_file(source, tmp_path / name, kuwahara, pyramid=True, chunks=(64, 32))
    full, half, *_ = levels(tmp_path / name)
    assert_array_equal(full, kuwahara(image))
    assert_array_equal(half, (full.reshape(550, 2, 35, 2).mean(axis=(1, 3))).round())
    assert any(numba_cache.rglob("*.nbi"))
    assert names(tmp_path) == [given, name]


def test_a_mask_and_a_survey(tmp_path, client, output):
    stack, valid = noise(3, 70, 90), noise(70, 90, seed=1) > 99
    source, mask = save(tmp_path / "in.zarr", stack), save(tmp_path / "mask.tif", valid)
    filter_file(source, output, adaptive_wiener, mask=mask, nodata=7)
    assert_array_equal(load(output), adaptive_wiener(stack, axes=(1, 2), mask=valid, nodata=7))


def test_no_pixels_reach_the_client_and_the_graph_stays_small(
    client, cluster, source, output, monkeypatch
):
    results, tasks, gather = [], [], client.gather
    monkeypatch.setattr(client, "gather", lambda f: (r := gather(f), results.extend(r))[0])
    monkeypatch.setattr(_cluster.Cluster, "block_pixels", 0)

    def count(*_):
        tasks.append(len([key for key in list(client.futures) if key.startswith("block")]))

    filter_file(source, output, kuwahara, progress=count, chunks=(16, 16))
    assert len(results) > 25
    assert not any(results)
    assert 0 < max(tasks) <= 16


def test_a_scheduler_by_address_with_statistics(cluster, source, output, image):
    filter_file(source, output, adaptive_wiener, scheduler=cluster.scheduler_address, workers=3)
    assert_array_equal(load(output), adaptive_wiener(image))
    with pytest.raises(ValueError, match="No clients found"):
        distributed.default_client()


@pytest.mark.parametrize("kind", ["numpy", "dask", "persisted"])
def test_a_guide(client, source, output, image, kind):
    guide = given = noise(*image.shape, seed=2)
    if kind != "numpy":
        given = da.from_array(guide, 100) + 0
        given = given.persist() if kind == "persisted" else given
    filter_file(source, output, kuwahara, guide=given, chunks=(80, 90))
    assert_array_equal(load(output), kuwahara(image, guide=guide))


def test_write_image(client, output, image):
    write_image(kuwahara(da.from_array(image, 70)), output, chunks=(40, 40), pyramid=True)
    assert_array_equal(load(output), kuwahara(image))


def test_a_run_moves_between_threads_and_a_cluster(cluster, source, output, image):
    interrupt(source, output, share=0.2)
    assert interrupt(source, output, share=0.6, scheduler=cluster, resume=True)[0][1] >= 0.2
    filter_file(source, output, kuwahara, resume=True, progress=(reports := Reports()))
    assert reports[0][1] >= 0.6
    assert_array_equal(load(output), kuwahara(image))


def test_threads_can_be_chosen_beside_an_active_client(cluster, source, tmp_path):
    here = tiled(lambda values: values * 0 + os.getpid() % 2**16, depth=0)
    with distributed.Client(cluster):
        filter_file(source, tmp_path / "a.zarr", here, scheduler="threads")
        with dask.config.set(scheduler="threads"):
            filter_file(source, tmp_path / "b.zarr", here)
    assert load(tmp_path / "a.zarr")[0, 0] == load(tmp_path / "b.zarr")[0, 0] == os.getpid() % 2**16


def test_a_corrupt_chunk_is_named(client, source, output):
    (source / "c/3/4").write_bytes(b"not a chunk")
    with pytest.raises(ImageFileError, match=r"in\.zarr.c.3.4: .*cannot be decoded"):
        filter_file(source, output, kuwahara)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_that_cannot_see_the_input(client, tmp_path, source, output, monkeypatch):
    monkeypatch.chdir(tmp_path)  # so this path leads elsewhere in the workers
    with pytest.raises(ImageFileError, match=r"worker tcp.* cannot reach .*in\.zarr: no such"):
        filter_file("/proc/self/cwd/in.zarr", output, kuwahara, progress=pytest.fail)
    assert names(tmp_path) == ["in.zarr"]


def test_a_worker_that_cannot_see_the_output(client, tmp_path, source):
    with pytest.raises(ImageFileError, match=r"worker tcp.* cannot reach .*it is not there"):
        _cluster.Cluster(client, None, None).prepare([str(source)], str(tmp_path / "unmounted"))
    assert names(tmp_path) == ["in.zarr"]


@pytest.fixture(params=["early", "late"])
def joining(request, monkeypatch):
    """The client does not meet a late worker before the blocks go out."""
    if request.param == "late":
        monkeypatch.setattr(_cluster.Cluster, "_ask_workers", lambda *_: [])
    return {"progress": pytest.fail} if request.param == "early" else {}


@pytest.fixture
def own_disk(client, tmp_path, monkeypatch):
    """The path /proc/self/cwd leads the workers to this folder, and the client to `tmp_path`."""
    if sys.platform != "linux":
        pytest.skip("needs /proc")
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "node").mkdir()
    before = min(client.run(os.getcwd).values())
    client.run(os.chdir, folder)
    yield folder
    client.run(os.chdir, before)


@pytest.mark.parametrize("name", ["in.zarr", "in.tif", "mask.tif"])
def test_a_worker_with_a_stale_copy(tmp_path, own_disk, output, image, name, joining):
    stale = image.copy()
    stale[140, 160] += 1
    for file in "in.zarr", "in.tif", "mask.tif":
        save(tmp_path / file, image)
        save(own_disk / file, stale if file == name else image)
    source = "/proc/self/cwd/in.tif" if name == "in.tif" else "/proc/self/cwd/in.zarr"
    with pytest.raises(ImageFileError, match=rf"worker tcp\S* sees another .*{name}"):
        filter_file(source, output, kuwahara, mask="/proc/self/cwd/mask.tif", **joining)
    assert names(tmp_path) == ["in.tif", "in.zarr", "mask.tif", "node"]


def test_a_worker_with_a_true_copy(source, own_disk, output, image, joining):
    shutil.copytree(source, own_disk / "in.zarr")
    filter_file("/proc/self/cwd/in.zarr", output, kuwahara)
    assert_array_equal(load(output), kuwahara(image))


def test_a_copy_with_too_many_files_is_refused(source, own_disk, output, monkeypatch):
    shutil.copytree(source, own_disk / "in.zarr")
    monkeypatch.setattr(_admission, "_MOST_COMPARED_FILES", 5)
    with pytest.raises(ImageFileError, match="too many to compare"):
        filter_file("/proc/self/cwd/in.zarr", output, kuwahara)


def test_shared_files_are_not_compared(client, source, output, image, monkeypatch):
    monkeypatch.setattr(_admission, "content_digest", pytest.fail)
    filter_file(source, output, kuwahara)
    assert_array_equal(load(output), kuwahara(image))


def test_a_worker_with_other_code_of_the_same_version(client, source, output, monkeypatch, joining):
    monkeypatch.setattr(_admission, "code_digest", lambda: "of the client's own edits")
    with pytest.raises(ImageFileError, match=r"worker tcp\S* has other source or weights.*Install"):
        filter_file(source, output, kuwahara, **joining)


@pytest.mark.parametrize(("fault", "message"), [("absent", "lacks"), ("old", "has .* 0.0.1")])
def test_a_worker_without_our_package(client, tmp_path, source, output, fault, message, joining):
    def hide():
        import types

        sys.hidden = sys.modules.get("skfilters_adaptive")
        old = types.SimpleNamespace(__version__="0.0.1")
        sys.modules["skfilters_adaptive"] = old if fault == "old" else None

    def restore():
        del sys.modules["skfilters_adaptive"]
        if sys.hidden:
            sys.modules["skfilters_adaptive"] = sys.hidden

    workers = sorted(client.nthreads())[: 1 if joining else None]
    client.run(hide, workers=workers)
    try:
        with pytest.raises(ImageFileError, match=f"({'|'.join(workers)}) {message}.*Install"):
            filter_file(source, output, kuwahara, **joining)
    finally:
        client.run(restore, workers=workers)
    assert names(tmp_path) == ["in.zarr"]


def test_a_worker_is_killed_in_mid_run(client, source, output, image):
    victims = [max(client.run(os.getpid).values())]

    def kill(stage, done, total):
        if done > total / 4 and victims:
            psutil.Process(victims.pop()).kill()

    filter_file(source, output, kuwahara, progress=kill)
    assert not victims
    assert_array_equal(load(output), kuwahara(image))


def test_a_block_that_kills_every_worker(client, tmp_path, source, output, image):
    (armed := tmp_path / "armed").touch()
    marker, path, main = int(image[140, 160]), str(armed), os.getpid()

    def fatal(values):
        if values[-10:, -10:].flat[:1] == marker and os.path.exists(path) and os.getpid() != main:
            os._exit(1)
        return values

    with pytest.raises(ImageFileError, match=r"Workers died 2 times.*--resume"):
        filter_file(source, output, tiled(fatal, depth=0))
    armed.unlink()
    filter_file(source, output, tiled(fatal, depth=0), resume=True, progress=(log := Reports()))
    assert log[0][1] > 0.5
    assert_array_equal(load(output), image)


def test_the_dask_commands_a_late_worker_and_a_scheduler_that_dies(
    tmp_path, source, output, image, monkeypatch
):
    contact, processes = tmp_path / "scheduler.json", []

    def start(*words):
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", *quiet]
        processes.append(subprocess.Popen([*command, "--scheduler-file", contact]))

    def on_notice(text):
        if len(processes) == 1 and "no workers" in text:
            start("worker", "--no-nanny", "--nthreads", "1")

    def kill_the_scheduler(stage, done, total):
        if done:
            # The client is patient while it connects, and need not be when it tries again.
            for client in distributed.Client._instances:
                client._timeout = 0.1
            processes[0].kill()

    monkeypatch.setattr(_cluster.LOG, "warning", on_notice)
    try:
        start("scheduler", "--port", "0")
        while not (contact.exists() and contact.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        with pytest.raises(ImageFileError, match=r"cluster was lost.*--resume"):
            filter_file(
                source,
                output,
                kuwahara,
                scheduler=json.loads(contact.read_text())["address"],
                workers=2,
                progress=kill_the_scheduler,
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()
    filter_file(source, output, kuwahara, resume=True, progress=(reports := Reports()))
    assert reports[0][1] > 0
    assert_array_equal(load(output), kuwahara(image))


def test_a_connection_that_breaks_before_the_client_knows(client, source, output, monkeypatch):
    def gather(*_, **__):
        raise distributed.comm.CommClosedError("Connection reset by peer")

    monkeypatch.setattr(client, "gather", gather)
    with pytest.raises(ImageFileError, match=r"cluster was lost.*--resume"):
        filter_file(source, output, kuwahara, scheduler=client)


def test_a_scheduler_that_does_not_answer(source, output, monkeypatch):
    monkeypatch.setattr(_cluster, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ImageFileError, match="no Dask scheduler answers"):
            filter_file(source, output, kuwahara, scheduler=f"127.0.0.1:{deaf.getsockname()[1]}")
