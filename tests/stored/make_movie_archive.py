"""Keep a movie's runs as this version makes them: python -m tests.stored.make_movie_archive NAME

An archive is never made again, or edited.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from skfilters_adaptive import NoiseModel, denoise, filter_file, io

from ..pipeline.jobs import interrupt, use_small_blocks
from .make_archive import edit_state
from .make_denoise_archive import photograph

OPTIONS = {"axes": "tyx", "noise": NoiseModel.camera(2, 100), "chunks": (4, 32, 32)}


def main(name):
    archive = Path(__file__).with_name(name)
    assert not Path(f"{archive}.zip").exists()
    use_small_blocks()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        source = folder / "in.ome.tif"
        io.write_image(photograph((8, 32, 32), np.random.default_rng(0)), source, axes="tyx")
        filter_file(source, folder / "done.zarr", denoise, **OPTIONS)
        interrupt(source, folder / "stopped.zarr", denoise, workers=1, **OPTIONS)
        edit_state(folder / "stopped.zarr", "INPUT", "DIGEST")
        shutil.make_archive(str(archive), "zip", folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
