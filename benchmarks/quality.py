"""Score `denoise` and its peers, in dB of PSNR.

python -m benchmarks.quality pairs FOLDER [--peers]
python -m benchmarks.quality synthetic
python -m benchmarks.quality volume [VOLUME.nii.gz]
python -m benchmarks.quality colour
python -m benchmarks.quality sweep [FOLDER] [--count N] [--worst SHEET.png]

FOLDER holds NAME.noisy.* and NAME.clean.*, or subfolders of those. Each peer that has a setting is
given the one that scores best on each image, so it has seen the truth; `denoise` has not.
`sweep` photographs random specimens and real scenes, with those in FOLDER that are named
NAME.clean.*. Its 2,000 images of each take ten minutes.
`synthetic` needs the package bm3d, whose licence allows no commercial use, and takes minutes.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import color, data, restoration

from fitting.photographs import KINDS
from skfilters_adaptive import adaptive_wiener, denoise
from skfilters_adaptive.io import open_image, write_image

from . import sweep
from ._jobs import print_table

Array = np.ndarray
_SIGMAS = (0.5, 0.7, 1, 1.4, 2, 3, 4, 6)
#: By a folder's name: a factor on both images, the peak, and whether the truth has its own scale.
_SCORING = {"mayo-ct": (4096, 2000, False), "w2s": (1, 255, True)}
_PICTURES = (
    "camera",
    "astronaut",
    "immunohistochemistry",
    "coins",
    "brick",
    "cell",
    "moon",
    "text",
)
_SIDE = 320


def psnr(result: Array, truth: Array, peak: float = 255) -> float:
    return float(10 * np.log10(peak**2 / np.mean(np.square(result - truth))))


def _blurs(image: Array) -> Iterator[Array]:
    return (ndimage.gaussian_filter(image, sigma) for sigma in _SIGMAS)


def _peers(sigma: float) -> dict[str, Callable[[Array], Iterator[Array]]]:
    """scikit-image's denoisers over a range of settings, for noise of this deviation."""
    return {
        "Non-local means": lambda image: (
            restoration.denoise_nl_means(image, size, 6, share * sigma, sigma=sigma)
            for size, share in ((5, 0.4), (5, 0.6), (5, 0.9), (7, 0.4), (7, 0.6))
        ),
        "Wavelet": lambda image: (
            restoration.denoise_wavelet(image, share * sigma, wavelet)
            for wavelet in ("db1", "sym4", "sym8")
            for share in (0.8, 1, 1.3, 2)
        ),
        "Total variation": lambda image: (
            restoration.denoise_tv_chambolle(image, share * sigma)
            for share in (0.2, 0.35, 0.5, 0.7, 1, 1.4, 2, 3)
        ),
    }


def _best(results: Iterator[Array], truth: Array, peak: float = 255) -> float:
    return max(psnr(result, truth, peak) for result in results)


def _print_means(title: str, scores: dict[str, list[dict[str, float]]]) -> None:
    names = list(next(iter(scores.values()))[0])
    rows = [
        (group, len(own), *(f"{np.mean([score[name] for score in own]):.2f}" for name in names))
        for group, own in scores.items()
    ]
    print_table([title, "Images", *names], rows)


def _score_pair(path: Path, with_peers: bool) -> dict[str, float]:
    factor, peak, is_stretched = _SCORING.get(path.parent.name, (1, 255, False))
    (clean,) = path.parent.glob(f"{path.name.partition('.noisy.')[0]}.clean.*")
    image, truth = (factor * np.asarray(open_image(p).data, np.float64) for p in (path, clean))
    if is_stretched:
        truth = np.polyval(np.polyfit(truth.ravel(), image.ravel(), 1), truth)
    scores = {
        "Noisy": psnr(image, truth, peak),
        "`adaptive_wiener`": psnr(adaptive_wiener(image), truth, peak),
        "Best Gaussian": _best(_blurs(image), truth, peak),
    }
    for name, peer in _peers(float(np.std(image - truth))).items() if with_peers else ():
        scores[name] = _best(peer(image), truth, peak)
    return scores | {"`denoise`": psnr(denoise(image), truth, peak)}


def pairs(folder: Path, with_peers: bool) -> None:
    scores: dict[str, list[dict[str, float]]] = {}
    for path in sorted(folder.rglob("*.noisy.*")):
        scores.setdefault(path.parent.name, []).append(_score_pair(path, with_peers))
    if not scores:
        raise SystemExit(f"{folder} holds no NAME.noisy.* with its NAME.clean.*")
    _print_means("Folder", scores)


def _picture(name: str, *, grey: bool = True) -> Array:
    picture = getattr(data, name)()
    picture = color.rgb2gray(picture) * 255 if grey and picture.ndim == 3 else picture
    starts = [max((length - _SIDE) // 2, 0) for length in picture.shape[:2]]
    return picture[starts[0] :, starts[1] :][:_SIDE, :_SIDE].astype(np.float64)


def _noisy(kind: str, truth: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Give the noisy picture, and what BM3D makes of it when it is told the noise."""
    import bm3d

    name, amount = kind.split()[0], float(kind.split()[-1])
    if name == "Gaussian,":
        image = truth + rng.normal(0, amount, truth.shape)
        return image, bm3d.bm3d(image, amount)
    if name == "Photons,":
        counts = rng.poisson(truth / 255 * amount)
        # Anscombe's transform, and the unbiased inverse of Mäkitalo and Foi.
        d = np.maximum(bm3d.bm3d(2 * np.sqrt(counts + 3 / 8), 1), 1.2)
        light = d**2 / 4 + 0.3062 / d - 1.375 / d**2 + 0.7655 / d**3 - 1 / 8
        return counts * 255 / amount, light * 255 / amount
    factors = rng.gamma(amount, 1 / amount, truth.shape)
    logarithms = np.log(factors)
    filtered = bm3d.bm3d(np.log(np.maximum(truth, 1)) + logarithms, logarithms.std())
    return truth * factors, np.exp(filtered - logarithms.mean())


def synthetic() -> None:
    rng, scores = np.random.default_rng(0), {}
    for kind in ("Gaussian, σ 10", "Gaussian, σ 25", "Photons, peak 30", "Speckle, looks 10"):
        scores[kind] = []
        for truth in map(_picture, _PICTURES):
            image, informed = _noisy(kind, truth, rng)
            peers = {"Best Gaussian": _blurs, **_peers(float(np.std(image - truth)))}
            own = {name: _best(peer(image), truth) for name, peer in peers.items()}
            own |= {"BM3D": psnr(informed, truth), "`denoise`": psnr(denoise(image), truth)}
            scores[kind].append(own)
    _print_means("Noise", scores)


def volume(path: Path | None) -> None:
    if path is None:
        truth = ndimage.gaussian_filter(data.binary_blobs(96, 0.1, 3, rng=0) * 200.0, 0.8)
    else:
        whole = open_image(path).data
        middle = tuple(slice(max(n // 2 - 56, 0), n // 2 + 56) for n in whole.shape)
        truth = np.asarray(whole[middle], np.float64)
        truth *= 255 / truth.max()
    rows = []
    for sigma in (5, 15, 30):
        image = truth + np.random.default_rng(0).normal(0, sigma, truth.shape)
        results = denoise(image, axes=(1, 2)), denoise(image)
        scores = _best(_blurs(image), truth), *(psnr(result, truth) for result in results)
        rows.append((sigma, *(f"{score:.2f}" for score in scores)))
    print_table(["σ", "Best Gaussian in 3-D", "`denoise` by planes", "`denoise` in 3-D"], rows)


def colour() -> None:
    rng, scores = np.random.default_rng(0), {}
    for sigma in (10, 25):
        scores[str(sigma)] = []
        for name in ("astronaut", "immunohistochemistry", "coffee", "chelsea"):
            truth = _picture(name, grey=False)
            image = truth + rng.normal(0, sigma, truth.shape)
            apart, joint = (denoise(image, channel_axis=2, joint_channels=j) for j in (False, True))
            own = {"One by one": psnr(apart, truth), "`joint_channels`": psnr(joint, truth)}
            scores[str(sigma)].append(own)
    _print_means("σ", scores)


def sweeps(folder: Path | None, count: int, sheet: Path | None) -> None:
    paths = sorted(folder.rglob("*.clean.*")) if folder else []
    worst = []
    for title, shots in (("Synthetic", sweep.synthetic(count)), ("Real", sweep.real(count, paths))):
        trials = sorted(map(sweep.trial, shots), key=lambda trial: trial.blind)
        kinds = {kind: [t for t in trials if t.photograph.kind == kind] for kind in KINDS}
        rows = [sweep.summary(name, own) for name, own in {**kinds, "all": trials}.items() if own]
        print(f"{title} scenes")
        print_table(sweep.COLUMNS, rows)
        for shot, _, blind, told, has_warned in trials[:5]:
            print(
                f"{blind:.1f} for {told:.1f} dB:",
                shot.kind,
                shot.noisy.shape,
                *shot.notes,
                "(warned)" * has_warned,
            )
        worst += trials[:5]
    if sheet:
        write_image(sweep.sheet_of(worst), sheet, axes="yx", overwrite=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["pairs", "synthetic", "volume", "colour", "sweep"])
    parser.add_argument("path", nargs="?", type=Path)
    parser.add_argument("--peers", action="store_true", help="Score scikit-image's denoisers too.")
    parser.add_argument("--count", type=int, default=2000, help="The images of each sweep.")
    parser.add_argument("--worst", type=Path, help="Draw the sweeps' worst results.")
    arguments = parser.parse_args()
    if arguments.what == "pairs":
        pairs(arguments.path or parser.error("pairs needs a FOLDER"), arguments.peers)
    elif arguments.what == "sweep":
        sweeps(arguments.path, arguments.count, arguments.worst)
    elif arguments.what == "volume":
        volume(arguments.path)
    else:
        {"synthetic": synthetic, "colour": colour}[arguments.what]()


if __name__ == "__main__":
    main()
