import shlex

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

from skfilters_adaptive.cli import main


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run():
    """Run a command line in this process, and check its exit status."""

    def run(line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def save():
    """Write seeded noise, or the given pixels, as an OME-TIFF, and give the pixels."""

    def save(pixels, axes="YX", name="in.ome.tif", **metadata):
        if isinstance(pixels, tuple):
            pixels = np.random.default_rng(0).integers(0, 4096, pixels, np.uint16)
        photometric = "rgb" if axes.endswith("S") else "minisblack"
        metadata = {"axes": axes, **metadata}
        tifffile.imwrite(name, pixels, photometric=photometric, ome=True, metadata=metadata)
        return pixels

    return save
