"""Denoise, threshold and count nuclei in a scikit-image pipeline."""

import numpy as np
from skimage import draw, filters, measure

from skfilters_adaptive import kuwahara

# A dim exposure of 64 nuclei: 24 photons a pixel on a background of 10.
rng = np.random.default_rng(0)
photons = np.full((512, 512), 10.0)
for centre in 32 + 64 * np.indices((8, 8)).reshape(2, -1).T:
    nucleus = draw.ellipse(*centre + rng.uniform(-10, 10, 2), *rng.uniform(9, 18, 2))
    photons[nucleus] = 24
noisy = rng.poisson(photons).astype(np.uint16)


def count(image):
    return measure.label(image > filters.threshold_otsu(image)).max()


# The result keeps the image's dtype and range, so it goes wherever the image would.
smooth = kuwahara(noisy, size=7, iterations=2)

print(f"Without the filter: {count(noisy)} objects")
print(f"With the filter: {count(smooth)} objects")
