"""Telling inputs apart, and what that costs."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from skfilters_adaptive.io import _identity, write_image
from skfilters_adaptive.io._identity import content_digest, identity_of

NOON = 1_700_000_000


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("store/c").mkdir(parents=True)
    for number in range(200):
        (path := Path(f"store/c/{number}")).write_bytes(bytes([number]) * 100)
        os.utime(path, (NOON, NOON + 0.25))
    shutil.copytree("store", "copy")


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(_identity, "_WHOLE_FILES", 70)


def test_only_the_very_files_have_their_identity(monkeypatch):
    monkeypatch.setattr(os, "scandir", pytest.fail)
    assert identity_of(["store"]) == identity_of([os.path.abspath("store")])
    assert identity_of(["store"]) != identity_of(["copy"])
    assert identity_of(["store/c/7"]) != identity_of(["copy/c/7"])


def test_every_byte_of_a_small_input_counts_and_no_time():
    os.utime("copy/c/7")
    for litter in ".DS_Store", "._7":
        Path("copy/c", litter).touch()
    assert content_digest(["store"]) == content_digest(["copy"])
    Path("copy/c/7").write_bytes(b"\7" * 99 + b"\0")
    assert content_digest(["store"]) != content_digest(["copy"])


@pytest.mark.parametrize("change", ["time", "size", "name", "gone"])
def test_any_chunk_of_a_large_store_counts(large, change):
    os.utime(chunk := Path("copy/c/7"), (NOON, NOON))  # as tar keeps it
    assert content_digest(["store"]) == content_digest(["copy"])
    if change == "size":
        chunk.write_bytes(b"\7")
    os.utime(chunk, (NOON, NOON + (change == "time")))
    if change in ("name", "gone"):
        chunk.rename("copy/c/700" if change == "name" else "away")
    assert content_digest(["store"]) != content_digest(["copy"])


def test_large_files_of_one_size_and_time_differ_by_their_samples(monkeypatch):
    for name in "ab":
        with open(name, "wb") as file:
            file.seek(2**25)
            file.write(name.encode())
        os.utime(name, (NOON, NOON))
    assert content_digest(["a"]) != content_digest(["b"])
    read, parts_of = [], _identity._parts_of
    monkeypatch.setattr(
        _identity, "_parts_of", lambda *a, **o: read.extend(parts_of(*a, **o)) or []
    )
    content_digest(["a"])
    assert sum(map(len, read)) == 2**16


def test_a_listing_ends_at_its_bound():
    assert content_digest(["store"], 200) == content_digest(["store"])
    assert content_digest(["store"], 199) is None


def test_digests_that_outputs_have_recorded_keep_their_value(request):
    assert content_digest(["store", "copy/c/7"]) == "c02309e008d227ad568842394c2e2491"
    request.getfixturevalue("large")
    assert content_digest(["store", "copy/c/7"]) == "f87594280d4e5c5caf663022771f0a90"


@pytest.mark.parametrize("name", ["a.zarr", "a.tif"])
def test_a_server_that_gives_another_image(web, name):
    write_image(np.zeros((5, 5), "u1"), name)
    before = identity_of([f"{web.url}/{name}?token=1"])
    assert identity_of([f"{web.url}/{name}?token=2"]) == before
    write_image(np.zeros((2, 50, 50), "u2"), name, overwrite=True)
    assert identity_of([f"{web.url}/{name}"]) != before


def test_a_store_in_a_bucket_is_not_listed(bucket, monkeypatch):
    write_image(np.zeros((5, 5), "u1"), url := f"{bucket}/a.zarr")
    with monkeypatch.context() as patch:
        patch.setattr("s3fs.S3FileSystem._find", pytest.fail)
        before = identity_of([url])
        assert identity_of([url]) == before
    write_image(np.zeros((2, 5, 6), "u1"), url, overwrite=True)
    assert identity_of([url]) != before
