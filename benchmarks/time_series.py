"""Score and time `denoise` with a `time_axis`.

python -m benchmarks.time_series movies      simulated movies, beside planes and time as depth
python -m benchmarks.time_series random      300 random movies, with all kinds of noise
python -m benchmarks.time_series real NOISY TRUTH REPEATS
python -m benchmarks.time_series diffusion   beside DIPY, and MRtrix if dwidenoise is installed
python -m benchmarks.time_series fmri        what becomes of a small response, and of the statistics
python -m benchmarks.time_series speed       beside the volume filter, and dwidenoise
python -m benchmarks.time_series length      whole jobs of 2,000 and 20,000 frames

TRUTH is the mean of so many other REPEATS, or a long exposure if that is 0. Times are CPU time on
one thread, with the noise estimate. No step takes more than a few minutes, or 300 MB of disk.
"""

from __future__ import annotations

import shutil
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from skfilters_adaptive import NoiseWarning, denoise
from skfilters_adaptive.io import open_image

from . import _jobs, _movies
from ._jobs import print_table

Array = np.ndarray
_WAYS = {"Plane by plane": {"axes": (1, 2)}, "Time as depth": {}, "`time_axis`": {"time_axis": 0}}
_ROUNDS = 3


def _error(result: Array, truth: Array, where: Any = ...) -> float:
    return float(np.sqrt(np.mean(np.square(result - truth)[where])))


def _clean(movie: Array, **options: Any) -> Array:
    return denoise(movie, output=np.float32, workers=1, **options)


def _timed(work: Callable[..., Array], *arguments: Any, **options: Any) -> tuple[Array, float]:
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def _lights(frames: int = 64, side: int = 128) -> Iterator[tuple[str, Array]]:
    rng, steps = np.random.default_rng(0), np.arange(frames)[:, None]
    yield "Still, and bleaching", _movies.still(frames, side)
    yield "Two still frames", _movies.still(2, side)
    yield "Still, 0.1 photons a pixel", _movies.still(frames, side, 0.1)
    yield "A flash in one frame", _movies.flash(frames, side)
    yield "Calcium transients", _movies.neurons(3 * frames, 72)[0]
    yield "Drift of 0.1 pixels a frame", _movies.moved(side, steps * [0.06, 0.08])
    yield "Drift of 1 pixel a frame", _movies.moved(side, steps * [0.6, 0.8])
    yield "The same, 500 photons a pixel", _movies.moved(side, steps * [0.6, 0.8], 500)
    yield "A stage that jumps every 10 frames", _movies.moved(side, steps // 10 * [9, 14])
    yield "A stage that shakes by 8 pixels", _movies.moved(side, rng.normal(0, 8, (frames, 2)))
    yield "Fast vesicles", _movies.vesicles(frames, side, 4)
    yield "Two frames of those", _movies.vesicles(2, side, 4)
    yield (
        "Slow vesicles on tissue",
        _movies.vesicles(frames, side, 0.7, _movies.still(frames, side)),
    )


def movies() -> None:
    def rows() -> Iterator[list[str]]:
        for name, light in _lights():
            movie = _movies.counted(light)
            results = [_clean(movie, **options) for options in _WAYS.values()]
            errors = [_error(result, light) for result in results]
            change = abs(results[-1].sum(axis=(1, 2)) / movie.sum(axis=(1, 2)) - 1).max()
            ratio = errors[-1] / min(errors[:-1])
            yield [name, *(f"{own:.3f}" for own in errors), f"{ratio:.2f}", f"{change:.2%}"]

    print_table(["RMS error", *_WAYS, "Over the better", "A frame's light, at worst"], rows())
    light, cells, onsets = _movies.neurons(400, 72)

    def rise(movie: Array, lag: int) -> float:
        traces = [movie[:, cell].mean(axis=1) for cell in cells]
        return sum(
            (own[at + lag] - own[at - 5]).sum() for own, at in zip(traces, onsets, strict=True)
        )

    results = [_clean(_movies.counted(light), **options) for options in _WAYS.values()]
    kept = (f"{rise(own, 0) / rise(light, 0):.0%}" for own in results)
    early = (f"{rise(own - light, -1) / rise(light, 0):.0%}" for own in results)
    print_table(["A transient's rise", *_WAYS], [["Kept", *kept], ["A frame early", *early]])


def random(count: str = "300") -> None:
    """No fit uses their seed."""
    from fitting.movies import random_movie

    ratios: dict[str, list[tuple[float, float]]] = {"Measured": [], "Given": []}
    for number in range(int(count)):
        light, movie, model = random_movie(np.random.default_rng([3_000_017, number]))
        ways = {"axes": (1, 2, 3)}, {"axes": (0, 2, 3)}, {"time_axis": 0}
        for found, noise in zip(ratios.values(), (None, model), strict=True):
            with warnings.catch_warnings(action="ignore", category=NoiseWarning):
                *others, own = (_error(_clean(movie, noise=noise, **way), light) for way in ways)
            found.append((own / min(others), own / _error(movie, light)))
    rows = []
    for name, found in ratios.items():
        over, left = np.transpose(found)
        shares = f"{np.mean(over > 1.03):.1%}", f"{over.max():.2f}", f"{left.max():.2f}"
        rows.append([name, f"{np.median(over):.2f}", *shares])
    headings = ["Median", "Above 1.03", "Worst", "Worst, over the input's error"]
    print_table(["Noise", *headings], rows)


def real(noisy: str, truth: str, repeats: str) -> None:
    movie, others = (np.asarray(open_image(path).data, float).squeeze() for path in (noisy, truth))
    others, own_noise = np.broadcast_to(others, movie.shape), 0.0
    if int(repeats):
        own_noise = _error(movie, others) ** 2 / (int(repeats) + 1)
    else:
        others = np.polyval(np.polyfit(others.ravel(), movie.ravel(), 1), others)
    peak = np.ptp(np.percentile(others, [0.1, 99.9]))
    given = np.asarray(open_image(noisy).data).squeeze()
    results = [movie, *(_clean(given, **options) for options in _WAYS.values())]
    scores = (10 * np.log10(peak**2 / (_error(own, others) ** 2 - own_noise)) for own in results)
    print_table(["PSNR, dB", "Noisy", *_WAYS], [[Path(noisy).name, *(f"{s:.2f}" for s in scores)]])


def _anisotropy(signal: Array, directions: Array) -> Array:
    """Fit a tensor to each column by weighted least squares."""
    x, y, z = directions.T
    design = -np.stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z, -1 + 0 * x], axis=1)
    logarithms = np.log(signal.clip(1))
    weights = np.exp(2 * design @ np.linalg.lstsq(design, logarithms, rcond=None)[0])
    normal = np.einsum("ti,tv,tj->vij", design, weights, design)
    tensors = np.linalg.solve(normal, ((weights * logarithms).T @ design)[..., None])[..., 0]
    values = np.linalg.eigvalsh(tensors[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    return np.sqrt(4.5 * values.var(axis=1) / np.square(values).sum(axis=1))


def _dwidenoise(scan: Array) -> tuple[Array, float]:
    import nibabel

    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.nii"), Path(folder, "out.nii")
        nibabel.save(nibabel.Nifti1Image(scan.T, np.eye(4)), source)
        usage = _jobs.measured(shutil.which("dwidenoise"), source, output, "-nthreads", 0, "-quiet")
        return nibabel.load(output).get_fdata().T, usage.cpu_seconds


def diffusion() -> None:
    from dipy.denoise.localpca import mppca

    signal, directions, tissue = _movies.diffusion((8, 96, 96), 60)
    scan = _movies.magnitude(signal, 40)
    results = {
        "Noisy": scan,
        "Volume by volume": _clean(scan, axes=(1, 2, 3)),
        "`time_axis`": _clean(scan, time_axis=0),
        "With `rician`": _clean(scan, time_axis=0, rician=True),
        "DIPY's `mppca`": mppca(scan.T, patch_radius=2).T,
    }
    if shutil.which("dwidenoise"):
        results["MRtrix's `dwidenoise`"] = _dwidenoise(scan)[0]
    true = _anisotropy(signal[:, tissue], directions)
    rows = []
    for name, result in results.items():
        wrong = _anisotropy(result[:, tissue], directions) - true
        biases = (f"{wrong[part].mean():+.3f}" for part in (true > 0.5, true < 0.1))
        error = _error(result, signal, np.s_[:, tissue])
        rows.append([name, f"{error:.1f}", f"{_error(wrong, 0):.3f}", *biases])
    headings = ["RMS error", "That of FA", "Bias at FA > 0.5", "Bias at FA < 0.1"]
    print_table(["Diffusion", *headings], rows)


def fmri() -> None:
    """A block design, with a response in a ball of 123 voxels. The noise is 2% of grey matter."""
    white, grey, fluid = _movies.brain(shape := (8, 48, 48))
    rest, task = 700 * white + 1000 * grey + 1300 * fluid, np.arange(120) // 10 % 2 - 0.5
    distance = np.linalg.norm(np.indices(shape).T - [4, 20, 26], axis=-1).T
    active, silent = distance <= 3, (distance > 8) & (rest > 600)
    rows = []
    for share in 0.005, 0.01, 0.03:
        scan = _movies.magnitude(rest * (1 + share * task.reshape(-1, 1, 1, 1) * active), 20)
        for name, result in ("Noisy", scan), ("`time_axis`", _clean(scan, time_axis=0)):
            effect = np.tensordot(task, result, 1) / (task @ task)
            spread = (result - task.reshape(-1, 1, 1, 1) * effect).std(axis=0, ddof=2)
            scores = effect / spread * np.sqrt(task @ task)
            kept = effect[active].sum() / (share * rest[active].sum())
            rows.append(
                [f"{share:.1%}", name, f"{kept:.0%}", f"{(abs(scores[silent]) > 1.98).mean():.0%}"]
            )
    print_table(["Response", "Scan", "Kept", "Silent voxels with p < 0.05"], rows)


def speed() -> None:
    scans = {
        "Still, 200×256×256": _movies.counted(_movies.still(200, 256)),
        "Neurons, 400×128×128": _movies.counted(_movies.neurons(400, 128)[0]),
        "Vesicles, 64×512×512": _movies.counted(_movies.vesicles(64, 512, 2)),
        "Diffusion, 60×16×96×96": _movies.magnitude(_movies.diffusion((16, 96, 96), 60)[0], 40),
    }
    rows = []
    for name, scan in scans.items():
        ways = {"time_axis": 0}, {"axes": (-3, -2, -1)}
        for options in ways:
            _clean(scan[:8, :8], **options)
        times = [[_timed(_clean, scan, **options)[1] for options in ways] for _ in range(_ROUNDS)]
        seconds = statistics.median(own for own, _ in times)
        ratio = statistics.median(own / volume for own, volume in times)
        rows.append([name, f"{scan.size / seconds / 1e6:.1f}", f"{ratio:.1f}"])
    print_table(["Movie", "Mpx/s", "Time, over the volume filter's"], rows)
    if shutil.which("dwidenoise"):
        print_table(["Diffusion", "Times as fast as `dwidenoise`"], _beside_dwidenoise())


def _beside_dwidenoise() -> Iterator[list[str]]:
    """Its time for each value grows with the number of volumes, and ours does not."""
    for volumes, shape in (30, (16, 96, 96)), (60, (8, 96, 96)), (120, (8, 64, 64)):
        scan = _movies.magnitude(_movies.diffusion(shape, volumes)[0], 40)
        ratios = [
            _dwidenoise(scan)[1] / _timed(_clean, scan, time_axis=0)[1] for _ in range(_ROUNDS)
        ]
        yield ["×".join(map(str, scan.shape)), f"{statistics.median(ratios):.1f}"]


def _job(folder: str, movie: Array, frames: int, *options: object) -> _jobs.Usage:
    """The file repeats the movie until it has so many frames."""
    source, output, shape = Path(folder, "in.tif"), Path(folder, "out.tif"), movie.shape[1:]
    planes, metadata = (movie[at % len(movie)] for at in range(frames)), {"axes": "TYX"}
    tifffile.imwrite(
        source, planes, shape=(frames, *shape), dtype="u2", imagej=True, metadata=metadata
    )
    command = (*_jobs.COMMAND, "denoise", source, output, "--axes", "tyx", "--overwrite", "--quiet")
    usage = _jobs.measured(*command, *options)
    assert (
        np.std(open_image(output).data[-1].compute() - 1.0 * movie[(frames - 1) % len(movie)]) > 1
    )
    return usage


def length() -> None:
    movie = _movies.counted(_movies.neurons(500, 64)[0])
    with tempfile.TemporaryDirectory() as folder:
        _, start, *usages = (_job(folder, movie, n, "--workers", 1) for n in (8, 8, 2000, 20000))
    rows = [
        [
            f"{n:,}",
            f"{own.peak_megabytes:.0f}",
            f"{(own.cpu_seconds - start.cpu_seconds) / n * 1e3:.2f}",
        ]
        for n, own in zip((2000, 20000), usages, strict=True)
    ]
    print_table(["Frames of 64×64", "Peak MB", "ms a frame, without the start"], rows)


_STEPS = movies, random, real, diffusion, fmri, speed, length

if __name__ == "__main__":
    steps = {step.__name__: step for step in _STEPS}
    if not sys.argv[1:] or sys.argv[1] not in steps:
        raise SystemExit(__doc__)
    steps[sys.argv[1]](*sys.argv[2:])
