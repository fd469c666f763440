import contextlib
import gc
import logging
import os
import tempfile
from pathlib import Path

import pytest

from skfilters_adaptive.pipeline import _journal

SHARED = Path(__file__).resolve().parents[2] / "shared"
CORPUS = SHARED / "corpus"


def pytest_collection_finish():
    """All libraries are loaded by now, and need not be searched for garbage again and again."""
    gc.freeze()


def shared_folder(name):
    """Real public files, kept outside the repository. In CI, all must be there if any are."""
    if (SHARED / name).is_dir():
        return SHARED / name
    is_incomplete = os.environ.get("CI") and SHARED.is_dir()
    return (pytest.fail if is_incomplete else pytest.skip)(f"needs real files in {SHARED / name}")


@pytest.fixture(scope="session")
def corpus():
    return shared_folder("corpus")


def can_make_links():
    """Windows asks for a privilege. Wine 8 reports success, and makes nothing."""
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(OSError):
        os.symlink(folder, link := os.path.join(folder, "link"))
        return os.path.islink(link)
    return False


@pytest.fixture(autouse=not can_make_links())
def skip_at_the_first_link(tmp_path, monkeypatch):
    """It comes after `tmp_path`, which tries a link too."""
    monkeypatch.setattr(os, "symlink", lambda *_, **__: pytest.skip("needs symbolic links"))


@pytest.fixture(autouse=True)
def no_word_of_compiling(monkeypatch):
    """Whether that notice comes depends on the cache and the clock."""
    monkeypatch.setattr(logging.getLogger("skfilters_adaptive.kernels"), "disabled", True)


@pytest.fixture(autouse=True)
def patient_saving(monkeypatch):
    """On a busy machine, the last save after Ctrl-C may take longer than a user would wait."""
    monkeypatch.setattr(_journal, "_SECONDS_FOR_THE_LAST_SAVE", 600)
