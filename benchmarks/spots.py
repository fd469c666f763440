"""How well faint spots are found after `denoise`, and after a filter that is matched to them.

python -m benchmarks.spots

Spots are Gaussians on an even background, with photon noise. A local maximum within two pixels of
a spot finds it. Each score is the F1 at the threshold that is best for that method.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage, spatial
from skimage.feature import peak_local_max

from skfilters_adaptive import denoise

from ._jobs import print_table

_SIDE, _PITCH, _SIGMA, _BACKGROUND = 1024, 32, 1.3, 20


def best_f1(image: np.ndarray, spots: np.ndarray) -> float:
    peaks = peak_local_max(image, min_distance=2)  # The highest come first.
    distances, nearest = spatial.KDTree(spots).query(peaks)
    found = np.where(distances <= 2, nearest, -1)
    are_hits = np.zeros(len(peaks), bool)
    are_hits[np.unique(found, return_index=True)[1]] = True
    hits = np.cumsum(are_hits & (found >= 0))
    return float((2 * hits / (np.arange(1, len(peaks) + 1) + len(spots))).max())


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    corners = np.indices((_SIDE // _PITCH,) * 2).reshape(2, -1).T * _PITCH
    spots = corners + rng.uniform(6, _PITCH - 6, corners.shape)
    down, across = (
        np.exp(-((np.arange(_SIDE) - at[:, None]) ** 2) / (2 * _SIGMA**2)) for at in spots.T
    )
    for height in (10, 15, 25):
        image = rng.poisson(_BACKGROUND + height * down.T @ across).astype(float)
        results = image, denoise(image), ndimage.gaussian_filter(image, _SIGMA)
        rows.append((height, *(f"{best_f1(result, spots):.2f}" for result in results)))
    print_table(["Photons at the peak", "Noisy", "`denoise`", "Matched blur"], rows)


if __name__ == "__main__":
    main()
