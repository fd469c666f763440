"""Servers for the tests of URLs. They listen on loopback, and nothing else is contacted."""

import functools
import io
import os
import re
import socket
import struct
import threading
import uuid
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from skfilters_adaptive.io._storage import retries

from ..conftest import skip_under_wine


class Handler(SimpleHTTPRequestHandler):
    def send_head(self):
        server, path = self.server, self.translate_path(self.path)
        server.asked.append(self.path)
        answer = server.spoil(self.path)
        if answer == "reset":
            linger = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
            socket.close(self.connection.detach())
            return None
        if isinstance(answer, int) and answer:
            return self.send_error(answer)
        if server.failing and server.failing in self.path:
            return self.send_error(500)
        if os.path.isdir(path) and server.lists:
            return super().send_head()
        if not os.path.isfile(path):
            return self.send_error(server.status_of_missing)
        with open(path, "rb") as file:
            data = file.read()
        wanted = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if wanted and server.ranges:
            size = len(data)
            start = int(wanted[1]) if wanted[1] else max(size - int(wanted[2]), 0)
            data = data[start : int((wanted[1] and wanted[2]) or size) + 1]
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{start + len(data) - 1}/{size}")
        else:
            self.send_response(200)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        server.bytes_sent += len(data) * (self.command == "GET")
        return io.BytesIO(data[: len(data) // 2] if answer == "cut" else data)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def web(tmp_path, monkeypatch):
    """Serves `tmp_path` at `web.url`. Its other attributes make it behave as various hosts do."""
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    server = ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path))
    server.socket.listen(64)
    server.handle_error = lambda *arguments: None  # a client may hang up at any time
    server.url = f"http://127.0.0.1:{server.server_port}"
    server.ranges, server.lists, server.status_of_missing = True, False, 404
    server.failing, server.bytes_sent = None, 0
    #: `spoil` takes a path, and gives None, a status, "reset" or "cut".
    server.asked, server.spoil = [], lambda path: None
    monkeypatch.setattr(retries, "FIRST_PAUSE", 0)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture(scope="module")
def s3():
    """A file system on moto's S3 server, which every s3:// URL now leads to."""
    skip_under_wine("the S3 server takes minutes for a test")
    import s3fs
    from moto.server import ThreadedMotoServer

    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in {
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        s3fs.S3FileSystem.clear_instance_cache()
        yield s3fs.S3FileSystem(endpoint_url=endpoint, use_listings_cache=False)
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


@pytest.fixture
def bucket(s3):
    url = f"s3://{uuid.uuid4().hex}"
    s3.mkdir(url)
    return url
