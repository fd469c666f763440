import contextlib
import gc
import logging
import os
import re
import tempfile
from pathlib import Path

import pytest

from skfilters_adaptive.pipeline import _journal

SHARED = Path(__file__).resolve().parents[2] / "shared"
CORPUS = SHARED / "corpus"
_IS_WINE = os.name == "nt" and "WINEPREFIX" in os.environ
#: A test is slow if its file or its name holds one of these.
SLOW = """
    fuzz corpus cluster remote bucket _s3 test_replies test_faults test_working_memory
    test_chunking test_bounds test_scratch test_package test_dask_versions test_no_harm
    test_anisotropic_table test_side_by_side test_other_processors test_compiling
    test_examples test_docs.py::test_command test_docs.py::test_python test_program test_demo
    test_dicom_validity test_tiff_programs test_zarr_peers test_other_writers
    test_the_greatest_variances test_huge_boxes test_a_chunked_volume test_no_seams
    test_any_wrong test_random_shapes test_a_dicomdir test_every_panel test_a_long_series
    filters/test_movies test_noise_check test_ecosystem test_dicom_frames test_dicom_writing
    test_value_limits test_each_file_of_pydicom test_all_is_filtered_after test_tissue_on_a_slide
    test_every_dtype_mode test_other_sizes test_a_mask_broadcasts test_the_reader_is_light
"""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    is_slow = re.compile("|".join(map(re.escape, SLOW.split()))).search
    for item in items:
        if is_slow(item.nodeid.partition("[")[0]):
            item.add_marker(pytest.mark.slow)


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


def skip_under_wine(reason):
    if _IS_WINE:
        pytest.skip(f"{reason} under Wine")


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
