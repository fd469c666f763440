"""The steps in docs/upgrading.md give the pixels of a stored output."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from skfilters_adaptive import io
from skfilters_adaptive.cli import main

PAGE = Path(__file__).parents[2] / "docs/upgrading.md"


def test_getting_the_old_pixels(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("denoise-1.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("in.ome.tif").rename("cells.ome.tif")
    Path("done.ome.tif").rename("old.ome.tif")
    lines = re.findall(r"```sh\n(.*)\n```", PAGE.read_text("utf-8"))
    (_, *info, _, history), (_, *saving), (_, *again) = map(shlex.split, lines)
    Path(history).write_text(CliRunner().invoke(main, info).stdout, "utf-8")
    subprocess.run([sys.executable, *saving], check=True)
    assert CliRunner().invoke(main, again).exit_code == 0
    made, old = (io.open_image(name).data for name in ("again.ome.tif", "old.ome.tif"))
    np.testing.assert_allclose(made, old, atol=1)
