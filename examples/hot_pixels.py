"""
Remove hot pixels, and keep real spots
======================================

A hot pixel is sharper than anything that the optics can image. With ``detector="outlier"``,
`~skfilters_adaptive.texture_nagao` replaces such pixels, and leaves all others as they were
measured. A median filter changes nearly every pixel, and cuts the peaks off the spots.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

from skfilters_adaptive import denoise, texture_nagao

rng = np.random.default_rng(0)
molecules = 3000.0 * (rng.random((256, 256)) < 0.002)
exposure = rng.poisson(20 + ndimage.gaussian_filter(molecules, 1.3)).astype(np.uint16)
hot = rng.random(exposure.shape) < 0.003
exposure[hot] += rng.integers(200, 600, hot.sum(), np.uint16)

repaired = texture_nagao(exposure, detector="outlier")
median = ndimage.median_filter(exposure, 3)

for title, image in {"texture_nagao": repaired, "Median filter": median}.items():
    changed = image != exposure
    print(f"{title} changes {changed[hot].sum()} of {hot.sum()} hot pixels", end=", ")
    print(f"and {changed[~hot].sum()} other pixels")

# %%
# `~skfilters_adaptive.denoise` takes hot pixels for detail, unless it is asked to remove them too.

clean = denoise(exposure, hot_pixels=True)
images = {"Exposure": exposure, "texture_nagao": repaired, "denoise, with hot_pixels": clean}
figure, panels = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
for panel, (title, image) in zip(panels, images.items(), strict=True):
    panel.imshow(image[:72, :72], cmap="magma", vmin=0, vmax=200, interpolation="nearest")
    panel.set_title(title)
    panel.set_axis_off()
plt.show()
