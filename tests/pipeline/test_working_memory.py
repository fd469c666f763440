"""What a kernel holds is counted, and tiles shrink until it fits."""

import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import skfilters_adaptive as sfa
from skfilters_adaptive._core.regions import whole
from skfilters_adaptive._framework import tiles
from skfilters_adaptive._framework.plan import plan_filter
from skfilters_adaptive._framework.working_memory import working_bytes
from skfilters_adaptive.pipeline import _budget

from .jobs import load, noise, save

KNOWN = {"noise": sfa.NoiseModel.gaussian(30)}
JOINT = {"channel_axis": 0, "joint_channels": True}
#: What tiles that fit the cache take, and is allowed to every thread.
UNCOUNTED = 8e6


def peak_of(work):
    tiles.kept_scratch.clear()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("function", "shape", "ndim", "dtype", "arguments"),
    [
        (sfa.denoise, (1100, 1100), 2, "u2", KNOWN),
        (sfa.denoise, (300, 6, 6), 2, "u2", {**KNOWN, "strength": 0}),
        (sfa.denoise, (8, 100, 100), 3, "f8", KNOWN),
        (sfa.denoise, (8, 100, 100), 3, "u2", {**KNOWN, "nodata": 7, "output": "f4"}),
        (sfa.denoise, (8, 100, 100), 3, "u2", {**KNOWN, "noise_map": np.ones((100, 100))}),
        (sfa.denoise, (4, 5, 64, 64), 3, "u2", {**KNOWN, **JOINT}),
        (sfa.denoise, (8, 100, 100), 3, "u2", {**KNOWN, "hot_pixels": True, "rician": True}),
        (sfa.denoise, (3, 600, 600), 2, "u1", {"channel_axis": 0}),
        (sfa.local_variance, (3000, 4, 4), 2, "u2", {"size": 61}),
        (sfa.local_variance, (60, 120, 120), 3, "u2", {"size": 31}),
    ],
)
def test_the_count_is_enough_and_not_far_too_much(function, shape, ndim, dtype, arguments):
    image = (noise(*shape) % 300).astype(dtype)
    axes = tuple(range(len(shape)))[-ndim:]
    plan = plan_filter(function, shape, image.dtype, axes=axes, **arguments)
    while plan.needs_measuring:
        plan = plan.measured(plan.measure(image, whole(shape)))
    # What compiles a kernel is not its scratch space.
    plan.filter_region(
        image, tuple(slice(0, n if a in plan.whole_axes else 1) for a, n in enumerate(shape))
    )
    peak = peak_of(lambda: plan.filter_region(image, whole(shape)))
    counted = working_bytes(plan, shape) + image.size * plan.bytes_per_pixel
    assert counted / 2.5 - UNCOUNTED < peak < counted + UNCOUNTED


@pytest.mark.parametrize("limit", [30, 80])
def test_a_job_keeps_its_limit_or_says_what_it_takes(tmp_path, output, monkeypatch, limit):
    monkeypatch.setattr(_budget, "_BYTES_OF_A_PROCESS", 0)
    monkeypatch.setattr(_budget, "_BYTES_OF_A_THREAD", int(UNCOUNTED))
    image = noise(8, 500, 500) % 300
    source = save(tmp_path / "in.zarr", image, chunks=image.shape)
    expected, notices = sfa.denoise(image, **KNOWN), []

    def job(**limits):
        options = {"axes": "zyx", "workers": 1, "overwrite": True, **limits, **KNOWN}
        notices[:] = sfa.filter_file(source, output, sfa.denoise, **options).notices

    assert peak_of(job) > 1e6 * limit
    peak = peak_of(lambda: job(memory=f"{limit}MB"))
    announced = re.search(r"needs about (\d+) MB", " ".join(notices))
    assert bool(announced) == (limit == 30)
    assert peak < 1e6 * (int(announced[1]) if announced else limit)
    assert_array_equal(load(output), expected)
