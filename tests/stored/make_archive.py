"""Keep what this version stores, for later ones to open: python -m tests.stored.make_archive NAME

Run it when a format gets a new version. An archive is never made again, or edited.
"""

import dataclasses
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from skfilters_adaptive import adaptive_wiener, filter_file, io

from ..pipeline.jobs import interrupt, use_small_blocks

PIXELS = (np.arange(2 * 40 * 64).reshape(2, 40, 64) ** 2 % 251).astype(np.uint8)
METADATA = {
    "scale": (1.0, 0.5, 0.25),
    "units": (None, "micrometer", "micrometer"),
    "origin": (0.0, 10.0, -4.0),
    "channel_names": ("DAPI", "Aktin ü"),
    "channel_colors": ("0000FF", "FF8000"),
}
FINISHED = ("done.zarr", "done.tif", "done.ome.tif")
#: Each output, and the stage in the middle of which it was stopped.
STOPPED = {"half.zarr": "Filtering", "half.ome.tif": "Pyramid level 1"}
OPTIONS = {"size": 3, "pyramid": True, "chunks": (32, 32)}


def edit_state(output, source, digest):
    """Replace what ties a state to one machine."""
    path = output.with_name(f"{output.name}.partial") / "state.json"
    state = json.loads(path.read_text())
    state["job"]["input"], state["inputs"] = source, digest
    path.write_text(json.dumps(state))


def main(name):
    archive = Path(__file__).with_name(name)
    assert not Path(f"{archive}.zip").exists()
    use_small_blocks()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        source = folder / "in.ome.tif"
        io.write_image(PIXELS, source, axes="cyx")
        image = io.open_image(source).with_data(PIXELS)
        io.write_image(dataclasses.replace(image, **METADATA), source.with_name("named.ome.tif"))
        source.with_name("named.ome.tif").replace(source)
        for output in FINISHED:
            filter_file(source, folder / output, adaptive_wiener, **OPTIONS)
        for output, stage in STOPPED.items():
            interrupt(source, folder / output, adaptive_wiener, stage, workers=1, **OPTIONS)
            edit_state(folder / output, "INPUT", "DIGEST")
        shutil.make_archive(str(archive), "zip", folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
