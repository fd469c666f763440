"""Keep what `denoise` gives in this version: python -m tests.stored.make_denoise_archive NAME

An archive is never made again, or edited. It holds its inputs, since generators may change.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from skfilters_adaptive import denoise, estimate_noise, filter_file, io

from ..pipeline.jobs import interrupt, use_small_blocks
from .make_archive import edit_state

#: The shape of each image, and its arguments.
CALLS = {
    "plane": ((70, 90), {}),
    "volume": ((10, 36, 40), {}),
    "joint": ((48, 56, 3), {"channel_axis": -1}),
    "holes": ((64, 72), {"nodata": 0}),
}
#: Each unfinished run, and whether it is given the noise.
STOPPED = {"blind.zarr": False, "told.zarr": True}
CHUNKS = (64, 64)


def photograph(shape, rng):
    field = ndimage.gaussian_filter(rng.normal(size=shape), 3)
    return (100 + 2 * rng.poisson(40 + 30 * np.tanh(2 * field / field.std()))).astype("u2")


def denoised(name, image, **more):
    return denoise(image, joint_channels=name == "joint", output="f4", **CALLS[name][1], **more)


def main(name):
    archive, rng = Path(__file__).with_name(name), np.random.default_rng(0)
    assert not Path(f"{archive}.zip").exists()
    use_small_blocks()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for call, (shape, options) in CALLS.items():
            image = photograph(shape, rng)
            if "nodata" in options:
                image[rng.random(shape) < 0.02] = image[:20, :30] = 0
            model = estimate_noise(image, **options)
            model.save(folder / f"{call}.json")
            results = {"blind": denoised(call, image), "told": denoised(call, image, noise=model)}
            np.savez(folder / call, image=image, **results)
        source, image = folder / "in.ome.tif", photograph((128, 256), rng)
        io.write_image(image, source, axes="yx")
        filter_file(source, folder / "done.ome.tif", denoise)
        (model := estimate_noise(image)).save(folder / "in.json")
        for output, is_told in STOPPED.items():
            noise = {"noise": model} if is_told else {}
            interrupt(source, folder / output, denoise, workers=1, chunks=CHUNKS, **noise)
            edit_state(folder / output, "INPUT", "DIGEST")
        shutil.make_archive(str(archive), "zip", folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
