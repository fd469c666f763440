"""
Denoise magnitude MRI, and remove its noise floor
=================================================

Noise makes the dark parts of a magnitude image too bright, and averaging does not change that.
``rician=True`` removes this floor too. This needs the extra ``formats``. The software is not a
medical device.

The script first makes a scan of a phantom. With a scan of your own, start at ``filter_file``.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import nibabel
import numpy as np
from scipy import ndimage
from skimage import data

from skfilters_adaptive import denoise, filter_file, io

folder = Path("example-output")
folder.mkdir(exist_ok=True)

phantom = data.shepp_logan_phantom()[::2, ::2]
fluid = ndimage.binary_fill_holes(phantom > 0.5) & (phantom < 0.05)
clean = np.interp(phantom, [0, 0.1, 0.2, 0.3, 0.4, 1], [0, 50, 70, 100, 120, 140]) + 15 * fluid
clean = np.stack([ndimage.gaussian_filter(clean, 0.6)] * 8)
real, imaginary = np.random.default_rng(0).normal(0, 12, (2, *clean.shape))
noisy = np.hypot(clean + real, imaginary).astype(np.float32)
nibabel.save(nibabel.Nifti1Image(noisy.T, np.eye(4)), folder / "t1.nii.gz")

# %%
# The slices are filtered as a volume, and the noise is measured.

volumes = {"Noisy": noisy}
for title, rician in (("Denoised", False), ("Denoised, with rician", True)):
    output = folder / ("t1-rician.nii.gz" if rician else "t1-denoised.nii.gz")
    filter_file(folder / "t1.nii.gz", output, denoise, axes="zyx", rician=rician, overwrite=True)
    volumes[title] = io.open_image(output).data.compute()

# %%
# The fluid in the two ventricles has a true level of 15. Only the last picture shows it so.

inside = ndimage.binary_erosion(fluid, iterations=4)
figure, panels = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
for panel, (title, volume) in zip(panels, volumes.items(), strict=True):
    print(f"{title}: fluid at {volume[:, inside].mean():.1f}")
    panel.imshow(volume[4], cmap="gray", vmin=0, vmax=110)
    panel.set_title(title)
    panel.set_axis_off()
plt.show()
