"""Measure how the command scales with the image, on two workers with default options.

python -m benchmarks.memory [memory] [limits] [storage] [scaling] [stacks] [start] [durability]
                            [scheduler]

`scaling` writes 10 GB, and `stacks` up to 40 GB.
All but `memory`, `limits` and `storage` need an idle machine.
"""

from __future__ import annotations

import argparse
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import tifffile
import zarr

from skfilters_adaptive import NoiseModel, filter_file, kuwahara
from skfilters_adaptive._framework.catalogue import all_filters
from skfilters_adaptive._settings import dashed, settings_of
from skfilters_adaptive.io import write_image
from skfilters_adaptive.pipeline import _blocks, _cluster

from . import _jobs

Rows = Iterator[tuple[object, ...]]

_SMALL_PLANE, _SMALL_VOLUME = (10240, 10240), (128, 768, 1024)
_LIMITS = (400, 700)
_PLANAR = ("nagao_matsuyama", "texture_nagao", "anisotropic_kuwahara", "directional_median")
_WITHOUT_FLUSHING = """
import os, sys
from skfilters_adaptive.cli import main
from skfilters_adaptive.io._storage import disk
os.fsync, disk._flush_file_system = lambda _: None, lambda _: True
main()
"""
_KILLED_HALFWAY = """
import os, sys
from skfilters_adaptive import filter_file, kuwahara
stop = lambda stage, done, total: done > total / 2 and os._exit(0)
filter_file(*sys.argv[1:], kuwahara, workers=2, progress=stop)
"""


def _name(shape: tuple[int, ...]) -> str:
    return f"{'×'.join(map(str, shape))} ({math.prod(shape) / 1e9:.1f} Gpx)"


def _run(name: str, source: Path, output: str, *options: object) -> _jobs.Usage:
    usage = _jobs.filtering(name, source, source.with_name(output), *options)
    _jobs.remove(source.with_name(output))
    return usage


def _compile(folder: Path, names: tuple[str, ...] = ("kuwahara",), axes: str = "yx") -> None:
    """Fill Numba's cache, as any run after the first finds it."""
    source = _jobs.make_zarr(folder / "tiny.zarr", (128,) * len(axes))
    for name in names:
        _run(name, source, "out.zarr", "--axes", axes)
    _jobs.remove(source)


def memory(folder: Path) -> Rows:
    """Peak resident MB, and its ratio to the 0.1-gigapixel image."""
    names = ("kuwahara", "adaptive-wiener")
    yield "Image", *(f"`{name}` to {kind}" for name in names for kind in ("Zarr", "TIFF pyramid"))
    for axes, shapes in (
        ("yx", [_SMALL_PLANE, (32768, 32768), (4096, 262144)]),
        ("zyx", [_SMALL_VOLUME, (1024, 1024, 1024)]),
    ):
        _compile(folder, names, axes)
        least: list[float] = []
        for shape in shapes:
            source = _jobs.make_zarr(folder / "in.zarr", shape, linked=True)
            peaks = [
                _run(name, source, *output, "--axes", axes).peak_megabytes
                for name in names
                for output in (["out.zarr"], ["out.ome.tif", "--pyramid"])
            ]
            least = least or peaks
            _jobs.remove(source)
            cells = (f"{a:.0f} ({a / b:.2f})" for a, b in zip(peaks, least, strict=True))
            yield _name(shape), *cells


def _limited_jobs(folder: Path) -> Iterator[tuple[str, str, tuple[int, ...], str]]:
    """Give a filter, its input's axes and shape, and its options."""
    for name, function in all_filters().items():
        takes = {setting.name for setting in settings_of(function)}
        needed = "--footprint {}" * (name == "value_and_criterion")
        yield name, "yx", (3072, 3072), needed.format("5x5")
        yield name, "tyx", (20000 if name != "denoise" else 1000, 6, 6), needed.format("5x5")
        if name not in _PLANAR:
            yield name, "zyx", (48, 384, 384), f"--axes zyx {needed.format('3x3x3')}"
        if "joint_channels" in takes:
            yield name, "cyx", (8, 1024, 1024), f"--joint-channels {needed.format('5x5')}"
    NoiseModel.camera(1).save(model := folder / "model.json")
    write_image(np.full((384, 384), 30, "f4"), deviations := folder / "map.zarr")
    yield "kuwahara", "yx", (3072, 3072), "--size 201 --mode wrap"
    yield "kuwahara", "yx", (3072, 3072), "--iterations 10 --nodata 500"
    yield "adaptive_wiener", "zyx", (48, 384, 384), "--axes zyx --size 31 --dtype float32"
    yield "denoise", "yx", (3072, 3072), "--hot-pixels --rician --nodata 500 --mode wrap"
    yield "denoise", "yxs", (2048, 2048, 3), ""
    yield "denoise", "zyx", (48, 384, 384), "--axes zyx --hot-pixels --rician --nodata 500"
    yield "denoise", "zyx", (48, 384, 384), f"--axes zyx --noise-map {deviations}"
    yield "denoise", "czyx", (4, 16, 384, 384), "--axes zyx --joint-channels"
    yield "denoise", "czyx", (4, 16, 384, 384), f"--axes zyx --joint-channels --noise {model}"
    yield "denoise", "tyx", (160, 256, 256), "--axes tyx"
    yield "denoise", "tyx", (24, 768, 768), "--axes tyx --hot-pixels --rician --nodata 500"
    yield "denoise", "tyx", (48, 384, 384), f"--axes tyx --noise-map {deviations}"
    yield "denoise", "tcyx", (40, 3, 256, 256), "--axes tyx --joint-channels"
    yield "denoise", "tzyx", (40, 24, 128, 128), "--axes tzyx"


def limits(folder: Path) -> Rows:
    """Each filter and mode under --memory. It fails if one takes more than it may or says."""
    yield "Filter", "Input", "Options", *(f"Peak under {limit} MB" for limit in _LIMITS)
    over = []
    for name, axes, shape, options in _limited_jobs(folder):
        pixels = np.resize(_jobs.picture()[:, : math.prod(shape[axes.index("x") :])], shape)
        write_image(pixels, source := folder / "in.zarr", axes=axes, overwrite=True)
        words = [dashed(name), source, folder / "out.zarr", "--overwrite", "--workers", 2]
        cells = []
        for limit in _LIMITS:
            command = [*_jobs.COMMAND, *words, *options.split(), "--memory", f"{limit}MB"]
            # Compiling takes memory of its own, which no limit covers. So it gets a second try.
            for _ in range(2):
                peak, notices = _jobs.peak_and_notices(*command)
                announced = re.search(r"needs about ([\d,]+) MB", notices)
                allowed = int(announced[1].replace(",", "")) if announced else limit
                if peak <= allowed:
                    break
            else:
                over.append(f"{name} {axes} {options}")
            cells.append(f"{peak:.0f}" + f" (says {allowed})" * bool(announced))
        shown = options.replace(f"{folder}{os.sep}", "").strip()
        yield name, f"{axes} {'×'.join(map(str, shape))}", shown and f"`{shown}`", *cells
    assert not over, f"over the limit: {over}"


def storage(folder: Path) -> Rows:
    """Awkward inputs and outputs, 16384×16384."""
    yield "Job", "Options", "Peak MB"
    _compile(folder)
    chunked, strips = _jobs.make_zarr(folder / "in.zarr", (16384, 16384)), folder / "strips.tif"
    pixels = np.tile(_jobs.picture(), (4, 4))
    tifffile.imwrite(strips, pixels, rowsperstrip=1, compression="zstd")
    for job, source, *options in (
        ("Zarr to Zarr", chunked),
        ("Zarr to Zarr", chunked, "--memory", "350MB"),
        ("Zarr to one shard", chunked, "--shards", "16384,16384"),
        ("Zarr to Zarr, a halo of 100", chunked, "--size", "201"),
        ("TIFF of one-row strips to Zarr", strips),
        ("TIFF of one-row strips to Zarr", strips, "--memory", "350MB"),
        ("TIFF of one-row strips to one shard", strips, "--shards", "16384,16384"),
    ):
        peak = _run("kuwahara", source, "out.zarr", *options).peak_megabytes
        yield job, f"`{' '.join(options)}`" if options else "", f"{peak:.0f}"


def scaling(folder: Path) -> Rows:
    """`kuwahara` from Zarr to Zarr."""
    yield "Image", "Seconds", "Seconds a gigapixel", "Peak MB"
    _compile(folder)
    for shape in _SMALL_PLANE, (32768, 32768), (102400, 102400):
        source, output = _jobs.make_zarr(folder / "in.zarr", shape, linked=True), folder / "o.zarr"
        os.sync()
        seconds, _, peak = _jobs.filtering("kuwahara", source, output)
        _jobs.check(source, output)
        _jobs.remove(source)
        _jobs.remove(output)
        yield (
            _name(shape),
            f"{seconds:.1f}",
            f"{seconds * 1e9 / math.prod(shape):.1f}",
            f"{peak:.0f}",
        )


def stacks(folder: Path, planes: tuple[int, ...] = (96, 9600)) -> Rows:
    """`kuwahara` on planes of 1024×1024, to a .tif of strips. Each run is killed and resumed."""
    yield "Image", "Peak MB before the kill", "After it", "Seconds a gigapixel"
    _compile(folder)
    output, least = folder / "out.tif", 0.0
    for count in planes:
        shape = (count, 1024, 1024)
        source = _jobs.make_stack(folder / "in.zarr", shape)
        began = time.perf_counter()
        before = _jobs.measured(sys.executable, "-c", _KILLED_HALFWAY, source, output)
        after = _jobs.filtering("kuwahara", source, output, "--resume").peak_megabytes
        seconds, least = time.perf_counter() - began, least or after
        with tifffile.TiffFile(output) as file:
            assert (len(file.pages), file.pages.first.is_tiled) == (count, False)
            for z in 0, count // 2, count - 1:
                expected = kuwahara(zarr.open_array(source)[z])
                np.testing.assert_array_equal(file.pages[z].asarray(), expected)
        _jobs.remove(source)
        _jobs.remove(output)
        yield (
            _name(shape),
            f"{before.peak_megabytes:.0f}",
            f"{after:.0f} ({after / least:.2f})",
            f"{seconds * 1e9 / math.prod(shape):.1f}",
        )


def start(folder: Path) -> Rows:
    """A terapixel of links to one chunk, stopped by Ctrl-C three seconds after it begins."""
    yield "Command", "First chunk after, s", "MB", "Stops after, s"
    _compile(folder, ("kuwahara", "adaptive-wiener"))
    source = folder / "in.zarr"
    array = _jobs.empty_zarr(source, (2**20, 2**20), (1024, 1024))
    array[:1024, :1024] = _jobs.picture()[:1024, :1024]
    for index in map(str, range(1, 1024)):
        os.link(source / "c/0/0", source / "c/0" / index)
        os.symlink("0", source / "c" / index)
    # In a background job, the command would inherit a SIGINT that is ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name, output, *options in (
        ("kuwahara", "out.zarr"),
        ("adaptive-wiener", "out.zarr", "--noise-variance", "900"),
        ("kuwahara", "out.ome.tif", "--pyramid"),
    ):
        os.sync()
        command = [*_jobs.COMMAND, name, source, folder / output, "--workers", "2", *options]
        workspace, began = folder / f"{output}.partial", time.perf_counter()
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        try:
            while process.poll() is None and not any(workspace.glob("run-*/*/*/*/*")):
                time.sleep(0.02)
            first = time.perf_counter() - began
            time.sleep(3)
            size, interrupted = psutil.Process(process.pid).memory_info().rss, time.perf_counter()
            process.send_signal(signal.SIGINT)
            message = process.communicate(timeout=20)[1]
        finally:
            process.kill()  # Left running, it would fill the disk.
        stop = time.perf_counter() - interrupted
        assert process.returncode == 130, message
        _jobs.remove(workspace)
        typed = " ".join([name, "in.zarr", output, *options])
        yield f"`{typed}`", f"{first:.1f}", f"{size / 1e6:.0f}", f"{stop:.1f}"


def durability(folder: Path) -> Rows:
    """What waiting for the disk costs `kuwahara` on 16384×16384: seconds in seven runs each."""
    yield "Output", "Median (least to most)", "Without flushing"
    _compile(folder)
    source = _jobs.make_zarr(folder / "in.zarr", (16384, 16384), linked=True)
    for output in folder / "out.zarr", folder / "out.tif":
        times = []
        for command in (_jobs.COMMAND, (sys.executable, "-c", _WITHOUT_FLUSHING)) * 7:
            os.sync()
            options = "kuwahara", source, output, "--workers", 2, "--quiet"
            times.append(_jobs.measured(*command, *options).seconds)
            _jobs.remove(output)
        spreads = (np.percentile(times[first::2], (50, 0, 100)) for first in (0, 1))
        yield output.suffix, *("{:.1f} ({:.1f} to {:.1f})".format(*spread) for spread in spreads)


def scheduler(folder: Path) -> Rows:
    """The CPU time that a block costs the scheduler and the client, each a process of its own."""
    from distributed import Client

    yield "Image", "Blocks", "Seconds a block on a worker", "Scheduler, ms a block", "Client, ms"
    _compile(folder)
    contact, local = folder / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    dask = [sys.executable, "-m", "dask"]
    shared = [*local, "--scheduler-file", str(contact), "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", *shared, "--no-nanny", "--nthreads", "1"]
    commands = [[*dask, "scheduler", *shared, "--port", "0"], worker, worker]
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with Client(scheduler_file=contact) as client:
            client.wait_for_workers(2)
            filter_file(
                _jobs.make_zarr(folder / "a.zarr", (2048, 2048)), folder / "b.zarr", kuwahara
            )
            source = _jobs.make_zarr(folder / "in.zarr", (32768, 32768), linked=True)
            yield _name((32768, 32768)), *_cost_of_a_block(source, processes[0].pid)
            _jobs.check(source, folder / "out.zarr")
            # Blocks with next to no work keep the scheduler as busy as many workers would.
            with (
                mock.patch.multiple(_blocks, PIECE_PIXELS=1),
                mock.patch.object(_cluster.Cluster, "block_pixels", 0),
            ):
                _jobs.empty_zarr(folder / "small.zarr", (16, 16 * 3000), (16, 16))
                yield "Chunks of 16×16", *_cost_of_a_block(folder / "small.zarr", processes[0].pid)
    finally:
        for process in processes:
            process.terminate()
            process.wait()


def _cost_of_a_block(source: Path, scheduler_pid: int) -> tuple[object, ...]:
    marks = []

    def mark(stage: str, done: int, total: int) -> None:
        if stage == "Filtering":
            ends = done in (0, total)
            used = sum(psutil.Process(scheduler_pid).cpu_times()[:2]) if ends else math.nan
            marks.append((time.perf_counter(), used, time.process_time()))

    filter_file(source, source.with_name("out.zarr"), kuwahara, overwrite=True, progress=mark)
    blocks = len(marks) - 1
    seconds, by_scheduler, by_client = np.subtract(marks[-1], marks[0]) / blocks
    return blocks, f"{2 * seconds:.3f}", f"{1e3 * by_scheduler:.2f}", f"{1e3 * by_client:.2f}"


def main() -> None:
    parts = {
        part.__name__: part
        for part in (memory, limits, storage, scaling, stacks, start, durability, scheduler)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    names = parser.parse_args().parts
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in names:
        print(parts[name].__doc__, end="\n\n")
        with tempfile.TemporaryDirectory() as folder:
            rows = parts[name](Path(folder))
            _jobs.print_table([str(title) for title in next(rows)], rows)


if __name__ == "__main__":
    main()
