"""A job whose workers stop in their first block, so that a fault finds each of them at work.

A worker makes the file HOST.waits, and goes on once there is a file HOST.goes.
"""

import os
import sys
import time
from pathlib import Path

import distributed

from skfilters_adaptive import filter_file, kuwahara, tiled
from skfilters_adaptive.pipeline import _blocks, _cluster


def gated_kuwahara(values):
    try:
        distributed.get_worker()
    except ValueError:  # The client tries the function out.
        return kuwahara(values)
    Path(f"{os.environ['HOST']}.waits").touch()
    while not Path(f"{os.environ['HOST']}.goes").exists():
        time.sleep(0.05)
    return kuwahara(values)


if __name__ == "__main__":
    source, destination, scheduler = sys.argv[1:]
    # So many blocks that some are left for each worker that joins.
    _cluster.Cluster.block_pixels, _blocks.PIECE_PIXELS, _blocks._LEAST_PIECE_PIXELS = 0, 64**2, 1
    function = tiled(gated_kuwahara, depth=2)
    filter_file(source, destination, function, scheduler=scheduler, chunks=(64, 64), resume=True)
