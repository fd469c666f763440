"""The ratios to peers in docs/performance.md: on this machine as it is, and held to AVX2.

python -m benchmarks.targets [memory] [job] [start] [--side 32768] [--repeats 3]

Every figure is the median of ratios between runs that follow each other.
"""

from __future__ import annotations

import argparse
import functools
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from . import _jobs

#: Numba compiles for the first processor that had AVX2, and OpenCV uses nothing later.
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "OPENCV_CPU_DISABLE": "AVX512-SKX,AVX512-CLX,AVX512-ICL,AVX_VNNI",
    "OPENCV_IPP": "avx2",
}
SETTINGS = ({}, AVX2)
PARTS = ("memory", "job", "start")


class Row(NamedTuple):
    name: str
    #: For each of `SETTINGS`.
    ratios: list[float]
    floor: float | None
    #: The floor is the most that the ratio may be.
    is_cost: bool = False

    def cells(self) -> tuple[str, ...]:
        if self.floor is None:
            return (self.name, *(f"{ratio:.3g}" for ratio in self.ratios), "")
        missed = (r > self.floor if self.is_cost else r < self.floor for r in self.ratios)
        figures = (f"{r:.3g}{' (missed)' * m}" for r, m in zip(self.ratios, missed, strict=True))
        return (self.name, *figures, f"{'at most' if self.is_cost else 'at least'} {self.floor:g}")


def measure_in_memory() -> Iterator[Row]:
    """Give the rows for this process's settings alone."""
    import cv2
    from scipy import signal

    import skfilters_adaptive as sfa

    from . import kernels
    from .kernels import noisy, ours

    def row(name: str, run: kernels.Run, peer: kernels.Run, floor: float | None) -> Row:
        return Row(name, [kernels.race(run, peer).ratio], floor)

    kernels.use_one_thread()
    words, floats = noisy("uint16"), noisy("float32")
    for dtype in "uint8", "uint16", "float32":
        run, blur = (
            ours(sfa.kuwahara, noisy(dtype)),
            functools.partial(cv2.blur, noisy(dtype), (5, 5)),
        )
        yield row(f"`kuwahara`, {dtype}, against OpenCV's 5×5 box blur", run, blur, 0.5)
    for dtype, floor in ("uint8", 40), ("uint16", 50), ("float32", 20):
        run, peer = ours(sfa.kuwahara, noisy(dtype)), kernels.peer_kuwahara(noisy(dtype), 5)
        yield row(f"`kuwahara`, {dtype}, against pykuwahara", run, peer, floor)
    yield row(
        "`nagao`, uint16, against DIPlib", ours(sfa.nagao, words), kernels.peer_nagao(words), 35
    )
    for label, noise, floor in ("", None, 25), (", noise given", 100, None):
        run = ours(sfa.adaptive_wiener, floats, noise_variance=noise)
        peer = functools.partial(signal.wiener, floats, 5, noise)
        yield row(f"`adaptive_wiener`, float32{label}, against SciPy", run, peer, floor)
    for label, grey in kernels.impulse_images().items():
        image = kernels.with_impulses(grey, 0.001)
        name = f"`texture_nagao`, {label}, 0.1% impulses, against `nagao_matsuyama`"
        yield row(name, ours(sfa.texture_nagao, image), ours(sfa.nagao_matsuyama, image), 2.7)
    for function in sfa.kuwahara, sfa.nagao_matsuyama, sfa.adaptive_wiener:
        name = f"`{function.__name__}`, uint16, two threads against one"
        yield row(name, ours(function, words, workers=2), ours(function, words), 1.7)
    # A quarter of the image takes a quarter of the time.
    for method, part, floor in ("fast", 1, 100), ("exact", 4, None):
        slow = ours(sfa.anisotropic_kuwahara, words[: len(words) // part], method=method)
        ratio = part * kernels.race(ours(sfa.kuwahara, words), slow).ratio
        name = f'Time of `anisotropic_kuwahara`, "{method}", over that of `kuwahara`'
        yield Row(name, [ratio], floor, is_cost=True)


def in_memory() -> Iterator[Row]:
    columns = []
    for setting in SETTINGS:
        command = [sys.executable, "-m", __spec__.name, "--one-column"]
        done = subprocess.run(command, env=os.environ | setting, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        columns.append([Row(*row) for row in json.loads(done.stdout)])
    for rows in zip(*columns, strict=True):
        yield rows[0]._replace(ratios=[row.ratios[0] for row in rows])


def whole_job(side: int, repeats: int) -> Iterator[Row]:
    from .whole_job import time_jobs

    copies, *jobs = time_jobs("zarr", side, repeats, SETTINGS)
    ratios = [
        median(j.seconds / c.seconds for j, c in zip(runs, copies, strict=True)) for runs in jobs
    ]
    name = f"Time of a {side}² Zarr job on two cores, over that of TensorStore's copy"
    yield Row(name, ratios, 1.1, is_cost=True)


def start_up(repeats: int) -> Iterator[Row]:
    from .start_up import time_first_runs

    # Compiling takes longest of all, and hardly depends on the processor's name.
    counts = repeats, 1
    columns = [
        [time_first_runs(setting) for _ in range(count)]
        for setting, count in zip(SETTINGS, counts, strict=True)
    ]
    for label, index, floor in ("the first", 1, 4), ("a later", 2, 1):
        ratios = [median(times[index] / times[0] for times in column) for column in columns]
        name = f"Time of {label} `compare`, over that of a first `kuwahara` job"
        yield Row(name, ratios, floor, is_cost=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, metavar="|".join(PARTS))
    parser.add_argument("--side", type=int, default=32768, help="a multiple of 4096")
    parser.add_argument("--repeats", type=int, default=3, help="of the whole processes")
    parser.add_argument("--one-column", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one_column:
        print(json.dumps(list(measure_in_memory())))
        return
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    parts = {
        "memory": in_memory(),
        "job": whole_job(arguments.side, arguments.repeats),
        "start": start_up(arguments.repeats),
    }
    rows = (row.cells() for part in arguments.parts for row in parts[part])
    _jobs.print_table(("Ratio", "This machine", "Held to AVX2", "Target"), rows)


if __name__ == "__main__":
    main()
