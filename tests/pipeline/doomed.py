"""Run jobs that get a signal at their n-th step on the disk, each in a fork of this warm process.

It reads one job a line, and answers with the exit code and the steps that were taken.
"""

import faulthandler
import json
import os
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive.pipeline import _journal

from .jobs import noise, save, use_small_blocks

STEPS = ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.listdir", "open")


def run(job, log):
    step, sent, taken = job.pop("step"), job.pop("signal"), 0

    def count(event, arguments):
        nonlocal taken
        if event in STEPS and (
            ".partial" in str(arguments[0]) or not os.path.isabs(str(arguments[0]))
        ):
            taken += 1
            os.write(log, f"{event} {arguments[1 if event == 'os.rename' else 0]}\n".encode())
            if taken == step:
                os.kill(os.getpid(), sent)

    faulthandler.dump_traceback_later(60, exit=True)
    sys.addaudithook(count)
    try:
        # The pause lets the state be saved along the way, as it is in a job that takes hours.
        filter_file(function=kuwahara, progress=lambda *_: time.sleep(0.002), **job)
    except KeyboardInterrupt:
        return 130
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


def main():
    use_small_blocks()
    _journal.SECONDS_BETWEEN_SAVES = 0.001
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        source = save(Path(folder, "in.tif"), noise(40, 40))
        for name in "out.zarr", "out.ome.tif":
            filter_file(source, Path(folder, name), kuwahara, pyramid=True)
    for line in sys.stdin:
        with tempfile.TemporaryFile() as log:
            if (child := os.fork()) == 0:
                os._exit(run(json.loads(line), log.fileno()))
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            log.seek(0)
            print(json.dumps([code, log.read().decode().splitlines()]), flush=True)


if __name__ == "__main__":
    main()
