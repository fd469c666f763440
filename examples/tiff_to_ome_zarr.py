"""Filter a TIFF of any size to a pyramidal OME-Zarr, block by block.

Give the path of a TIFF of your own, or none to have one made.
"""

import sys
from pathlib import Path

import numpy as np
import tifffile
from skimage import data

from skfilters_adaptive import filter_file, io, kuwahara

folder = Path("example-output")
folder.mkdir(exist_ok=True)


def make_slide(path, side=4096):
    """Write a noisy slide one tile at a time, as a scanner does."""
    rng = np.random.default_rng(0)
    tissue = 40 + 8.0 * (255 - data.immunohistochemistry()[..., 2])
    tiles = (rng.poisson(tissue).astype(np.uint16) for _ in range((side // 512) ** 2))
    metadata = {"axes": "YX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}
    layout = {"shape": (side, side), "dtype": np.uint16, "tile": (512, 512)}
    tifffile.imwrite(path, tiles, metadata=metadata, **layout)
    return path


source = sys.argv[1] if sys.argv[1:] else make_slide(folder / "slide.ome.tif")
destination = folder / "slide.ome.zarr"

summary = filter_file(source, destination, kuwahara, size=5, pyramid=True, overwrite=True)

result = io.open_image(destination, series=0)
print(f"Filtered {summary.pixels / 1e6:.0f} megapixels in {summary.seconds:.1f} s")
print(f"{destination}: axes {result.axes}, shape {result.data.shape}, pixel size {result.scale}")
