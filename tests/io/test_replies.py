"""Bytes that are not those asked for: other ranges, other encodings and other versions."""

import bz2
import email.utils
import gzip
import os
import pickle
import re
import shutil
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import fsspec
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from skfilters_adaptive import io
from skfilters_adaptive._core.regions import whole
from skfilters_adaptive.io._formats._registry import open_dataset
from skfilters_adaptive.io._formats.zarr import _store
from skfilters_adaptive.io._storage import location, reopened, retries

from .dicom_files import save_enhanced
from .microscope_files import czi_tiles, write_czi, write_hdf5
from .tiff_files import save_set
from .zarr_stores import array, noise

VALUES = noise((3, 160, 128))
SAVERS = {
    "a.tif": lambda path, values: tifffile.imwrite(path, values, photometric="minisblack"),
    "a.nii": lambda path, values: nibabel.Nifti1Image(values.T, None).to_filename(path),
    "a.mrc": lambda path, values: mrcfile.write(path, values, overwrite=True),
    "a.h5": write_hdf5,
    "a.czi": lambda path, values: write_czi(path, czi_tiles(values, "Z")),
    "a.dcm": lambda path, values: save_enhanced(path, values.astype("i2"), [0, 2, 4]),
    "a.npy": np.save,
    "a.zarr": lambda path, values: array(
        path, values, chunks=(1, 32, 128), shards=(3, 160, 128), compressors=None, overwrite=True
    ),
}


def part(data, start, stop, **headers):
    stated = f"bytes {start}-{min(stop, len(data)) - 1}/{len(data)}"
    return 206, {"Content-Range": stated, **headers}, data[start:stop]


GZIPPED = {"Content-Encoding": "gzip"}
#: Each takes a file and the range that was asked for. A header of None is left out.
ANSWERS = {
    "whole": lambda data, start, stop: (200, {}, data),
    "whole, of no stated length": lambda data, *_: (200, {"Content-Length": None}, data),
    "whole and compressed": lambda data, *_: (200, GZIPPED, gzip.compress(data, 1)),
    "less": lambda data, start, stop: part(data, start, min(stop, start + 9000)),
    "more": lambda data, start, stop: part(data, start // 4096 * 4096, stop + 99),
    "later": lambda data, start, stop: part(data, start + 1, stop + 1),
    "the first bytes": lambda data, start, stop: part(data, 0, stop - start),
    "part of the compressed": lambda data, *at: part(gzip.compress(data, 1), *at, **GZIPPED),
    "compressed part": lambda data, start, stop: (
        *part(data, start, stop, **GZIPPED)[:2],
        gzip.compress(data[start:stop], 1),
    ),
    "whole, called a part": lambda data, start, stop: (*part(data, start, stop)[:2], data),
    "part, called whole": lambda data, start, stop: (200, *part(data, start, stop)[1:]),
    "part with no place": lambda data, start, stop: (206, {}, data[: stop - start]),
    "not satisfiable": lambda *_: (416, {}, b""),
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.server.folder / unquote(self.path[1:])
        if not path.is_file():
            self.send_error(404)
            return
        data = path.read_bytes()
        status, headers, body = 200, {}, data
        if found := re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", "")):
            start = int(found[1]) if found[1] else len(data) - int(found[2])
            stop = int(found[2]) + 1 if found[1] and found[2] else len(data)
            status, headers, body = (self.server.answer if start > 1 else part)(data, start, stop)
        self.send_response(status)
        for name, value in {
            "Content-Length": len(body),
            **self.server.marks(path),
            **headers,
        }.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """It serves a first range soundly, and later ones by `answer`. `marks` tell the version."""
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(retries, "FIRST_PAUSE", 0)
    monkeypatch.setattr(_store, "_TICK_SECONDS", 0)
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.socket.listen(64)
    server.handle_error = lambda *arguments: None
    server.url, server.folder = f"http://127.0.0.1:{server.server_port}", tmp_path
    server.answer, server.marks = part, lambda path: {}
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def pixels_of(source):
    return open_dataset(source).series[0].pixels


def read(pixels):
    return pixels[whole(pixels.shape)]


def on_a_worker(pixels):
    reopened._shared.cache_clear()
    return pickle.loads(pickle.dumps(pixels))


def replace(path, values):
    """With a time of its own, however coarse the clock of the disk."""
    SAVERS[path.name](path, values)
    for file in [path, *path.rglob("*")]:
        os.utime(file, (time.time() + 60,) * 2)


@pytest.mark.parametrize("answer", ANSWERS)
def test_whatever_a_range_is_answered_with(tmp_path, server, answer):
    server.answer = ANSWERS[answer]
    for name, save in SAVERS.items():
        save(tmp_path / name, VALUES)
        assert_array_equal(pixels_of(f"{server.url}/{name}")[1:3, 40:160, 0:128], VALUES[1:, 40:])


@pytest.mark.parametrize(
    "answer",
    [
        lambda data, start, stop: (200, {}, b"<html>Please log in</html>" * 9999),
        lambda data, start, stop: (200, {"Content-Length": None}, data[: stop - 1]),
        lambda data, start, stop: (202, {}, data),
        lambda data, start, stop: (*part(data, start, stop, **{"Content-Length": None})[:2], data),
    ],
)
def test_a_reply_that_is_not_the_file_is_an_error(tmp_path, server, answer):
    SAVERS["a.mrc"](tmp_path / "a.mrc", VALUES)
    pixels = pixels_of(f"{server.url}/a.mrc")
    server.answer = answer
    with pytest.raises(io.ImageFileError, match=r"a\.mrc: (it has changed|cannot be read)"):
        read(pixels)


def test_a_large_file_is_not_fetched_whole_for_each_part(tmp_path, server, monkeypatch):
    SAVERS["a.mrc"](tmp_path / "a.mrc", VALUES)
    pixels = pixels_of(f"{server.url}/a.mrc")
    monkeypatch.setattr(location, "_MAX_DOWNLOAD_BYTES", 1000)
    answers = [part, ANSWERS["whole"], ANSWERS["whole"]]
    server.answer = lambda *request: answers.pop()(*request)
    assert_array_equal(pixels[2:3, 0:160, 0:128], VALUES[2:])
    server.answer = ANSWERS["whole"]
    with pytest.raises(io.ImageFileError, match="Download it first"):
        pixels[2:3, 0:160, 0:128]


MARKS = {
    "tag": lambda path: {"ETag": f'W/"{path.stat().st_mtime_ns}"'},
    "time": lambda path: {"Last-Modified": email.utils.formatdate(path.stat().st_mtime)},
}


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("name", sorted(SAVERS.keys() - {"a.zarr"}))
def test_a_file_that_is_replaced_on_a_web_server(tmp_path, server, name, mark):
    server.marks = MARKS[mark]
    SAVERS[name](tmp_path / name, VALUES)
    old = pixels_of(f"{server.url}/{name}")
    assert_array_equal(read(on_a_worker(old)), VALUES)
    replace(tmp_path / name, VALUES + 1)
    assert_array_equal(read(pixels_of(f"{server.url}/{name}")), VALUES + 1)
    for pixels in old, on_a_worker(old):
        with pytest.raises(io.ImageFileError, match=f"{name}: it has changed"):
            read(pixels)


@pytest.mark.parametrize("name", ["a.nii", "a.zarr"])
@pytest.mark.parametrize("protocol", ["s3", "memory"])
def test_an_object_that_is_replaced_between_two_reads(tmp_path, s3, bucket, name, protocol):
    system = s3 if protocol == "s3" else fsspec.filesystem(protocol)
    url = f"{bucket.replace('s3', protocol, 1)}/{name}"

    def upload(values):
        SAVERS[name](tmp_path / name, values)
        for file in filter(os.path.isfile, [tmp_path / name, *(tmp_path / name).rglob("*")]):
            system.pipe(url + file.as_posix().partition(name)[2], file.read_bytes())

    upload(VALUES)
    pixels = pixels_of(url)
    assert_array_equal(pixels[0:1, 0:160, 0:128], VALUES[:1])
    upload(VALUES + 1)
    with pytest.raises(io.ImageFileError, match="it has changed"):
        pixels[1:2, 0:160, 0:128]


def test_a_chunk_that_is_newer_than_the_opening_of_its_store(tmp_path, server):
    server.marks = MARKS["time"]
    array(tmp_path / "a", VALUES, chunks=(1, 160, 128))
    pixels = pixels_of(f"{server.url}/a")
    os.utime(tmp_path / "a/c/1/0/0", (time.time() + 60,) * 2)
    assert_array_equal(pixels[0:1, 0:160, 0:128], VALUES[:1])
    with pytest.raises(io.ImageFileError, match="c/1/0/0: it has changed"):
        read(on_a_worker(pixels))
    clock = iter(range(2**32, 2**33))
    server.marks = lambda path: {"Last-Modified": email.utils.formatdate(next(clock))}
    assert_array_equal(read(pixels), VALUES)


def test_a_file_of_a_set_is_held_to_its_version_too(tmp_path, server):
    server.marks = MARKS["tag"]
    stack = save_set(tmp_path, "companion")
    pixels = pixels_of(f"{server.url}/set.companion.ome")
    assert_array_equal(read(pixels), stack)
    os.utime(tmp_path / "z1 é.tif", (1, 1))
    with pytest.raises(io.ImageFileError, match="it has changed"):
        read(on_a_worker(pixels))


@pytest.mark.parametrize("name", ["a.tif", "a.nii", "a.mrc", "a.npy", "a.czi", "a.dcm"])
def test_a_local_file_that_is_replaced(tmp_path, name):
    SAVERS[name](tmp_path / name, VALUES)
    pixels = pixels_of(tmp_path / name)
    replace(tmp_path / name, VALUES + 1)
    with pytest.raises(io.ImageFileError, match="it has changed"):
        read(pixels)


def test_a_worker_may_have_its_own_copy(tmp_path):
    SAVERS["a.tif"](tmp_path / "a.tif", VALUES)
    pixels = pixels_of(tmp_path / "a.tif")
    shutil.move(shutil.copy(tmp_path / "a.tif", tmp_path / "copy"), tmp_path / "a.tif")
    assert_array_equal(read(on_a_worker(pixels)), VALUES)


@pytest.mark.parametrize(
    ("headers", "pause"),
    [
        ({"Retry-After": "Sun, 06 Nov 1994 08:49:37 GMT"}, 37),
        ({"retry-after": "Sunday, 06-Nov-94 08:49:37 GMT", "date": "Sun Nov  6 08:49:30 1994"}, 7),
        ({"Retry-After": "Sun, 06 Nov 1994 08:00:00 GMT"}, 0),
        ({"Retry-After": "soon"}, 0),
    ],
)
@pytest.mark.parametrize("library", ["aiohttp", "botocore"])
def test_retry_after_as_a_date(monkeypatch, library, headers, pause):
    pauses, busy = [], OSError()
    clock = SimpleNamespace(sleep=pauses.append, monotonic=lambda: 0, time=lambda: 784111740)
    monkeypatch.setattr(retries, "time", clock)
    monkeypatch.setattr(retries, "FIRST_PAUSE", 0)
    if library == "aiohttp":
        busy.status, busy.headers = 503, headers
    else:
        busy.response = {"ResponseMetadata": {"HTTPStatusCode": 503, "HTTPHeaders": headers}}

    def request():
        if not pauses:
            raise busy

    retries.retried("somewhere", request)
    assert pauses == [pause]


class TestPackedFiles:
    @pytest.fixture(params=["a.nii", "a.mrc"])
    def plain(self, request, tmp_path):
        SAVERS[request.param](tmp_path / request.param, VALUES[:, :20] % 999)
        return (tmp_path / request.param).read_bytes()

    @pytest.mark.parametrize("level", [0, 6])
    @pytest.mark.parametrize("filler", [b"", b"\0", b"\x55"])
    def test_a_stream_that_never_reaches_its_checksum(self, tmp_path, plain, level, filler):
        packed = gzip.compress(plain, level)
        for kept in [*range(4200, len(packed), 1500), *(len(packed) - n for n in (3, 8, 9, 20))]:
            (tmp_path / "a.gz").write_bytes(packed[:kept] + filler * (len(packed) - kept))
            with pytest.raises(io.ImageFileError, match="damaged or incomplete"):
                read(pixels_of(tmp_path / "a.gz"))

    def test_several_streams_and_padding(self, tmp_path, plain):
        first, second = gzip.compress(plain[:9000]), gzip.compress(plain[9000:])
        for sound in first + second, first + second + bytes(777), gzip.compress(plain + b"more"):
            (tmp_path / "a.gz").write_bytes(sound)
            assert_array_equal(read(pixels_of(tmp_path / "a.gz")), VALUES[:, :20] % 999)
        wrong_sum = first[:-8] + bytes(4) + first[-4:]
        for spoilt in first + bytes(len(second)), wrong_sum + second, gzip.compress(plain[:-2]):
            (tmp_path / "a.gz").write_bytes(spoilt)
            with pytest.raises(io.ImageFileError, match="damaged or incomplete"):
                read(pixels_of(tmp_path / "a.gz"))

    def test_bzip2_is_read_on_to_its_checksum(self, tmp_path):
        SAVERS["a.mrc"](tmp_path / "a.mrc", VALUES)
        packed = bytearray(bz2.compress((tmp_path / "a.mrc").read_bytes() + bytes(2**21)))
        packed[10] ^= 1  # the checksum of the first block
        (tmp_path / "a.bz2").write_bytes(packed)
        with pytest.raises(io.ImageFileError, match="damaged or incomplete"):
            read(pixels_of(tmp_path / "a.bz2"))
