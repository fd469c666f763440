"""A real cluster over three hosts, with Dask's own time limits. They share one file system."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import zarr
from conftest import MOST_SECONDS
from numpy.testing import assert_array_equal

from skfilters_adaptive import denoise, io, kuwahara


def save(name, shape):
    pixels = np.random.default_rng(0).poisson(50, shape).astype(np.uint16)
    zarr.create_array(name, data=pixels, chunks=(1, 64, 64)[-len(shape) :])
    return pixels


def load(name):
    return np.asarray(io.open_image(name).data)


@pytest.fixture
def plane(hosts):
    return save("in.zarr", (600, 700))


def start_job(hosts, output, **options):
    return hosts.start("a", "-m", "gated_job", "in.zarr", output, hosts.scheduler, **options)


def test_one_worker_is_cut_off_and_one_is_killed(hosts, plane):
    expected = kuwahara(plane)
    job, workers = start_job(hosts, "out.zarr"), {host: hosts.start_worker(host) for host in "abc"}
    for host in workers:
        hosts.wait_for(Path(f"{host}.waits"), job)
    hosts.cut_off("b")
    workers["c"].kill()
    # Host b still reaches the disk, and writes blocks that the scheduler gives to host a too.
    for host in "ab":
        Path(f"{host}.goes").touch()
    assert job.wait(MOST_SECONDS) == 0
    assert_array_equal(load("out.zarr"), expected)
    assert not os.path.exists("out.zarr.partial")


def test_a_late_worker_with_a_stale_copy_is_refused_and_a_true_copy_serves(hosts, plane):
    for copy in "stale", "true":
        shutil.copytree("in.zarr", copy)
    zarr.open_array("stale")[300, 500] += 1
    job = start_job(hosts, "out.zarr", stderr=subprocess.PIPE, text=True)
    first = hosts.start_worker("a")
    hosts.wait_for(Path("a.waits"), job)
    stale = hosts.start_worker("b", own_disk=("stale", "in.zarr"))
    said = job.communicate(timeout=MOST_SECONDS)[1]
    assert "The worker tcp://10.0.0.2" in said
    assert "sees another" in said
    assert not os.path.exists("b.waits")

    for worker in first, stale:
        worker.kill()
    Path("c.goes").touch()
    hosts.start_worker("c", own_disk=("true", "in.zarr"))
    assert start_job(hosts, "out.zarr").wait(MOST_SECONDS) == 0
    assert_array_equal(load("out.zarr"), kuwahara(plane))


def test_the_command_denoises_as_on_one_machine(hosts):
    stack = save("in.zarr", (6, 600, 700))
    expected = denoise(stack, axes=(1, 2))
    for host in "bc":
        hosts.start_worker(host)
    words = ["denoise", "in.zarr", "out.ome.tif", "--scheduler", hosts.scheduler]
    assert hosts.start("a", "-m", "skfilters_adaptive", *words).wait(MOST_SECONDS) == 0
    assert_array_equal(load("out.ome.tif"), expected)
