"""Inputs, and ways to look at outputs without our own readers."""

import os

import numpy as np
import pytest
import tifffile
import zarr

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive.pipeline import _blocks

#: With these, a block is one chunk of the output, so that a small image has many.
SMALL_BLOCKS = {"PIECE_PIXELS": 32 * 32, "_LEAST_PIECE_PIXELS": 1, "_WORTHWHILE_SAVING": 2}


def use_small_blocks(setter=setattr):
    for name, value in SMALL_BLOCKS.items():
        setter(_blocks, name, value)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(1, 4000, shape, np.uint16)


def save(path, values, **options):
    if path.suffix == ".zarr":
        options.setdefault("chunks", (1,) * (values.ndim - 2) + (32, 32))
        zarr.create_array(path, data=values, **options)
    else:
        tifffile.imwrite(path, values, **options)
    return path


def levels(path):
    if path.suffix != ".zarr":
        with tifffile.TiffFile(path) as file:
            return [level.asarray() for level in file.series[0].levels]
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return [node[...]]
    return [node[name][...] for name in sorted(node.array_keys(), key=int)]


def load(path):
    return levels(path)[0]


def snapshot(folder):
    """Every name below `folder`, with the bytes of each file."""
    return {
        os.path.relpath(path, folder): path.read_bytes() if path.is_file() else None
        for path in folder.rglob("*")
    }


def names(folder):
    return sorted(path.name for path in folder.iterdir())


class Reports(list):
    """A progress function that keeps what it hears, and may press Ctrl-C."""

    def __init__(self, stop_in=None, share=0.5):
        super().__init__()
        self.stop_in, self.share = stop_in, share

    def __call__(self, stage, done, total):
        self.append((stage, done / total))
        if stage == self.stop_in and done >= self.share * total:
            raise KeyboardInterrupt

    def of(self, stage):
        return [share for name, share in self if name == stage]


def interrupt(source, destination, function=kuwahara, stage="Filtering", share=0.5, **options):
    reports = Reports(stage, share)
    with pytest.raises(KeyboardInterrupt):
        filter_file(source, destination, function, progress=reports, **options)
    return reports
