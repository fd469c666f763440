"""Three hosts on a switch, each in a network namespace. Nothing leads out of that network."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pytest

ADDRESSES = {"a": "10.0.0.1", "b": "10.0.0.2", "c": "10.0.0.3"}
#: Only a bound for what hangs.
MOST_SECONDS = 300
_NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Hosts:
    scheduler = f"tcp://{ADDRESSES['a']}:8786"

    def __init__(self):
        self._prefix = f"skfilters-{uuid.uuid4().hex[:8]}-"
        self._namespaces, self._processes = [], []

    def add(self, name):
        subprocess.run(["ip", "netns", "add", self._prefix + name], check=True)
        self._namespaces.append(self._prefix + name)

    def connect(self):
        self._ip("switch", "link add name hub up type bridge")
        for host, address in ADDRESSES.items():
            self.add(host)
            cable = f"type veth peer name eth0 netns {self._prefix}{host}"
            self._ip("switch", f"link add name to-{host} up master hub {cable}")
            self._ip(host, f"address add {address}/24 dev eth0")
            self._ip(host, "link set eth0 up")
            self._ip(host, "link set lo up")

    def cut_off(self, host):
        """Its packets vanish, and neither side is told."""
        self._ip("switch", f"link set to-{host} nomaster")

    def start(self, host, *words, own_disk=None, **options):
        """Start Python. `own_disk` is a folder, and the path at which this host alone sees it."""
        mount = ["sh", "-c", 'mount --bind "$1" "$2" && shift 2 && exec "$@"', "sh"]
        inside = [
            "ip",
            "netns",
            "exec",
            self._prefix + host,
            *([*mount, *own_disk] if own_disk else []),
        ]
        settings = {"HOST": host, "PYTHONPATH": str(Path(__file__).parent), "OMP_NUM_THREADS": "1"}
        command = [*inside, sys.executable, *words]
        self._processes.append(subprocess.Popen(command, env=os.environ | settings, **options))
        return self._processes[-1]

    def start_scheduler(self):
        self.start("a", "-m", "dask", "scheduler", "--host", ADDRESSES["a"], *_NO_DASHBOARD)
        code = f"import distributed; distributed.Client({self.scheduler!r}, timeout={MOST_SECONDS})"
        assert self.start("a", "-c", code).wait(MOST_SECONDS) == 0

    def start_worker(self, host, **options):
        words = ["--host", ADDRESSES[host], "--no-nanny", "--nthreads", "1", *_NO_DASHBOARD]
        return self.start(host, "-m", "dask", "worker", self.scheduler, *words, **options)

    def wait_for(self, path, job):
        deadline = time.monotonic() + MOST_SECONDS
        while not path.exists():
            assert time.monotonic() < deadline, f"{path} never came"
            assert job.poll() is None, "the job has ended"
            time.sleep(0.05)

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
        for namespace in self._namespaces:
            subprocess.run(["ip", "netns", "delete", namespace], check=True)

    def _ip(self, host, command):
        subprocess.run(["ip", "-netns", self._prefix + host, *command.split()], check=True)


@pytest.fixture
def hosts(tmp_path, monkeypatch):
    """With a scheduler on host a. All processes work in `tmp_path`."""
    if sys.platform != "linux" or os.geteuid() or not shutil.which("ip"):
        pytest.skip("needs Linux, root, and ip from Debian's iproute2")
    monkeypatch.chdir(tmp_path)
    with contextlib.closing(Hosts()) as hosts:
        try:
            hosts.add("switch")
        except subprocess.CalledProcessError:
            pytest.skip("needs the right to make network namespaces, which a container may lack")
        hosts.connect()
        hosts.start_scheduler()
        yield hosts
