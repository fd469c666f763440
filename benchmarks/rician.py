"""Compare `denoise(rician=True)` with DIPY's `nlmeans` on a phantom with dark fluid.

python -m benchmarks.rician

It needs the package dipy. Each cell has the fluid's mean, and the RMS error over the whole head.
"""

from __future__ import annotations

import numpy as np
from dipy.denoise.nlmeans import nlmeans
from dipy.denoise.noise_estimate import estimate_sigma
from scipy import ndimage

from skfilters_adaptive import NoiseModel, denoise

from ._jobs import print_table

_SHAPE, _FLUID = (24, 112, 112), 15


def phantom(rng: np.random.Generator) -> np.ndarray:
    """Folds of 100 and 65 in air, around a ventricle."""
    folds = ndimage.gaussian_filter(rng.normal(size=_SHAPE), 3, mode="wrap")
    radius = np.hypot(*np.indices(_SHAPE[1:]) - 55.5)
    truth = np.where(radius < 16, _FLUID, np.where(folds > 0, 100.0, 65.0)) * (radius < 50)
    return ndimage.gaussian_filter(truth, 0.5)


def main() -> None:
    rng = np.random.default_rng(0)
    truth, radius = phantom(rng), np.hypot(*np.indices(_SHAPE[1:]) - 55.5)
    cells: dict[str, list[str]] = {}
    sigmas = (6, 12, 20)
    for sigma in sigmas:
        real, imaginary = rng.normal(0, sigma, (2, *_SHAPE))
        image = np.hypot(truth + real, imaginary)
        results = {
            "Noisy": image,
            "`denoise`": denoise(image),
            "`denoise`, `rician`": denoise(image, rician=True),
            "`denoise`, `rician`, told σ": denoise(
                image, rician=True, noise=NoiseModel.gaussian(sigma)
            ),
            "`nlmeans`, with `estimate_sigma`": nlmeans(
                image, float(estimate_sigma(image)[0]), rician=True
            ),
            "`nlmeans`, told σ": nlmeans(image, sigma, rician=True),
        }
        for name, result in results.items():
            error = np.sqrt(np.mean((result - truth)[:, radius < 50] ** 2))
            cells.setdefault(name, []).append(f"{result[:, radius < 10].mean():.1f} ({error:.1f})")
    print_table(
        ["Method", *(f"σ = {s}" for s in sigmas)], ((name, *row) for name, row in cells.items())
    )


if __name__ == "__main__":
    main()
