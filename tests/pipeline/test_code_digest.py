"""What tells the package on one machine from that on another."""

from pathlib import Path

import pytest

import skfilters_adaptive
from skfilters_adaptive.pipeline._admission import code_digest

FILES = {"a.py": b"x = 1\ny = 2\n", "weights/w.npz": b"PK\r\n"}


@pytest.mark.parametrize(
    ("change", "is_same"),
    [
        ({"a.py": b"x = 1\r\ny = 2\r\n"}, True),
        ({"._a.py": b"?", ".ipynb_checkpoints/a.py": b"?", "__pycache__/a.pyc": b"?"}, True),
        ({"a.py": b"x = 1\ny = 3\n"}, False),
        ({"weights/w.npz": b"PK\n"}, False),
        ({"b.py": b""}, False),
    ],
)
def test_source_and_weights_count_and_nothing_else(tmp_path, change, is_same):
    for folder, files in ("ours", FILES), ("theirs", FILES | change):
        for name, data in files.items():
            (tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / folder / name).write_bytes(data)
    assert (code_digest(tmp_path / "ours") == code_digest(tmp_path / "theirs")) == is_same


def test_it_covers_the_whole_package():
    assert code_digest() == code_digest(Path(skfilters_adaptive.__file__).parent)
