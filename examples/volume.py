"""Filter a volume in three dimensions, lazily, and write it with its voxel size."""

from pathlib import Path

import numpy as np
import tifffile
from skimage import data, metrics

from skfilters_adaptive import io, kuwahara

folder = Path("example-output")
folder.mkdir(exist_ok=True)

# A noisy ImageJ stack whose planes are twice as far apart as its pixels.
clean = 1000 + 500.0 * data.binary_blobs(128, blob_size_fraction=0.25, n_dim=3, rng=0)[::2]
noisy = np.random.default_rng(0).normal(clean, 150).astype(np.uint16)
metadata = {"axes": "ZYX", "spacing": 1.0, "unit": "um"}
tifffile.imwrite(folder / "stack.tif", noisy, imagej=True, resolution=(2, 2), metadata=metadata)

stack = io.open_image(folder / "stack.tif")

# A window of fewer planes than rows covers about the same distance. Nothing is computed yet.
volume = kuwahara(stack.data, size=(3, 5, 5))
planes = kuwahara(stack.data, size=5, axes=(1, 2))

io.write_image(stack.with_data(volume), folder / "stack.ome.zarr", overwrite=True)

for name, result in {"Noisy": noisy, "Plane by plane": planes, "As a volume": volume}.items():
    error = np.sqrt(metrics.mean_squared_error(clean, np.asarray(result)))
    print(f"{name}: error {error:.0f}")
