"""Lazy in, lazy out, and chunking is invisible."""

import inspect
import operator
import threading
import weakref
from functools import reduce

import dask
import dask.array as da
import distributed
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import skfilters_adaptive as sfa
from skfilters_adaptive._core.regions import split, whole
from skfilters_adaptive._framework.plan import plan_filter

from .cases import CASES, MODES, assert_identical, cross, every_filter, noise

seeded = settings(max_examples=25, derandomize=True, deadline=None, database=None)


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def draw_chunks(data, shape):
    cuts = [sorted(data.draw(st.lists(st.integers(0, n), max_size=3))) for n in shape]
    return tuple(tuple(np.diff([0, *c, n]).tolist()) for c, n in zip(cuts, shape, strict=True))


def draw_call(case, data):
    """Draw an image with a channel axis, and options for it."""
    ndim = data.draw(st.sampled_from(case.dimensions))
    shape = list(data.draw(st.tuples(*[st.integers(1, 60 // ndim)] * ndim)))
    options = {**case.settings(ndim), "mode": data.draw(st.sampled_from(MODES)), "cval": 3}
    parameters = inspect.signature(case.function).parameters
    if "iterations" in parameters:
        options["iterations"] = data.draw(st.integers(1, 4))
    if "guide" in parameters:
        options["joint_channels"] = data.draw(st.booleans())
    for name, dtype in (("guide", "u2"), ("noise_mask", "bool")):
        if name in parameters and data.draw(st.booleans()):
            options[name] = noise(shape, dtype, 1)
    options["channel_axis"] = data.draw(st.integers(0, ndim))
    shape.insert(options["channel_axis"], data.draw(st.integers(1, 2)))
    image = noise(shape, data.draw(st.sampled_from(["u2", "f8"])))
    # Few holes leave some chunks without any, which take another path.
    share = data.draw(st.sampled_from([0.01, 0.2]))
    if data.draw(st.booleans()):
        lengths = [data.draw(st.sampled_from([n, 1])) for n in shape]
        options["mask"] = np.random.default_rng(2).random(lengths) > share
    if data.draw(st.booleans()):
        options["nodata"] = data.draw(st.sampled_from([3, 9]))
        image[np.random.default_rng(3).random(shape) < share] = options["nodata"]
    return image, options


@every_filter
@seeded
@given(data=st.data())
def test_any_chunking_gives_the_same_bits(case, data):
    image, options = draw_call(case, data)
    lazy = da.from_array(image, draw_chunks(data, image.shape))
    result = case.function(lazy, **options)
    assert result.chunks == lazy.chunks
    assert_identical(result.compute(), case.function(image, **options))


@every_filter
@seeded
@given(data=st.data())
def test_a_plan_gives_the_same_bits_for_any_regions(case, data):
    image, options = draw_call(case, data)
    axes = tuple(axis for axis in range(image.ndim) if axis != options["channel_axis"])
    plan = plan_filter(case.function, image.shape, image.dtype, axes=axes, **options)
    grid = [
        n if a in plan.whole_axes else data.draw(st.integers(-(-n // 3), n))
        for a, n in enumerate(image.shape)
    ]
    regions = list(split(whole(image.shape), grid))
    while plan.needs_measuring:
        plan = plan.measured(reduce(operator.add, [plan.measure(image, r) for r in regions]))
    expected = case.function(image, **options)
    for region in regions:
        assert_identical(plan.filter_region(image, region), expected[region])


def never(block):
    raise AssertionError("the call computed something")


@every_filter
def test_the_call_is_lazy_and_its_halo_is_the_reach(case, monkeypatch):
    depths, map_overlap = [], da.map_overlap
    monkeypatch.setattr(
        da, "map_overlap", lambda *a, **k: depths.append(k["depth"]) or map_overlap(*a, **k)
    )
    image = da.zeros((2, 40, 40), chunks=10).map_blocks(never, meta=np.empty((0, 0, 0)))
    assert isinstance(case(image, axes=(1, 2)), da.Array)
    depth = depths[-1][0] if isinstance(depths[-1], list) else depths[-1]
    assert depth == {0: 0, 1: min(case.reach, 40), 2: min(case.reach, 40)}


def test_an_array_smaller_than_the_window():
    image = noise((2, 5), "u2")
    for mode in MODES:
        result = sfa.kuwahara(da.from_array(image, (1, 2)), 7, mode=mode)
        assert_identical(result.compute(), sfa.kuwahara(image, 7, mode=mode))


def test_a_short_last_chunk_is_kept():
    line = noise((4100,), "u2")
    result = sfa.kuwahara(da.from_array(line, 1024), 33)
    assert result.chunks == ((1024, 1024, 1024, 1024, 4),)
    assert result.blocks[4].compute().shape == (4,)
    assert_identical(result.compute(), sfa.kuwahara(line, 33))


def test_wrap_wraps_the_image_not_the_chunk():
    image = noise((24, 24), "u2")
    expected = sfa.kuwahara(np.tile(image, (3, 3)))[24:48, 24:48]
    assert_identical(sfa.kuwahara(da.from_array(image, 8), mode="wrap").compute(), expected)


def test_a_zarr_array_is_lazy(tmp_path):
    image = noise((30, 30), "u2")
    result = sfa.nagao(zarr.create_array(tmp_path / "a.zarr", data=image, chunks=(16, 8)))
    assert result.chunks == ((16, 14), (8, 8, 8, 6))
    assert_identical(result.compute(), sfa.nagao(image))


def test_a_lazy_guide_with_chunks_of_its_own():
    image, guide = noise((30, 30), "u2"), noise((30, 30), "u2", 1)
    lazy_guide, expected = da.from_array(guide, 7), sfa.kuwahara(image, guide=guide)
    assert_identical(sfa.kuwahara(da.from_array(image, 16), guide=lazy_guide).compute(), expected)
    assert_identical(sfa.kuwahara(image, guide=lazy_guide), expected)


def test_results_with_other_settings_do_not_share_tasks():
    image = noise((20, 20))
    calls = [
        lambda x: sfa.kuwahara(x),
        lambda x: sfa.nagao(x),
        lambda x: sfa.nagao(x, threshold=50),
        lambda x: sfa.nagao(x, mode="constant"),
        lambda x: sfa.nagao(x, mode="constant", cval=50),
        lambda x: sfa.adaptive_wiener(x),
        lambda x: sfa.adaptive_wiener(x, noise_variance=10),
        lambda x: sfa.adaptive_wiener(x, noise_variance=20),
        lambda x: sfa.value_and_criterion(x, cross(2), value=lambda v: v[0]),
        lambda x: sfa.value_and_criterion(x, cross(2), value=lambda v: v[1]),
    ]
    results = dask.compute(*[call(da.from_array(image, 10)) for call in calls])
    for call, result in zip(calls, results, strict=True):
        assert_identical(result, call(image))


def test_erosion_flow_is_lazy_too():
    image = noise((20, 30), "u2")
    flow = sfa.erosion_flow(da.from_array(image, 8), cross(2))
    assert flow.chunks == ((2,), (8, 8, 4), (8, 8, 8, 6))
    assert_identical(flow.compute(), sfa.erosion_flow(image, cross(2)))


def test_an_empty_lazy_image():
    assert sfa.adaptive_wiener(da.zeros((0, 5)), output="u1").compute().shape == (0, 5)


@pytest.mark.parametrize(
    "call",
    [
        sfa.kuwahara,
        sfa.estimate_noise_variance,
        sfa.adaptive_wiener,
        lambda x: sfa.adaptive_wiener(x, gain="auto"),
        lambda x: sfa.adaptive_wiener(x, noise_variance=sfa.estimate_noise_variance(x)),
        lambda x: sfa.texture_nagao(x, noise_mask=x > 65000),
    ],
)
@pytest.mark.parametrize("columns", [1, 3])
def test_the_image_is_not_held_in_memory(call, columns):
    alive, most, lock = weakref.WeakValueDictionary(), [0], threading.Lock()

    def make(block_id=None):
        chunk = noise((16, 16), "u2", block_id[0])
        with lock:
            alive[id(chunk)] = chunk
            most[0] = max(most[0], len(alive))
        return chunk

    image = da.map_blocks(
        make, chunks=((16,) * (150 // columns), (16,) * columns), meta=np.empty((0, 0), "u2")
    )
    call(image[3:]).max().compute()
    assert 0 < most[0] < 40


def test_a_chain_of_filters_with_statistics_reads_the_source_once_for_each():
    reads, expected = [], noise((16, 16), "u2")
    lazy = da.from_array(expected).map_blocks(lambda x: reads.append(1) or x, meta=expected[:0, :0])
    for _ in range(5):
        lazy, expected = sfa.adaptive_wiener(lazy), sfa.adaptive_wiener(expected)
    assert_identical(lazy.compute(), expected)
    assert len(reads) <= 6


def derived_arrays(lazy):
    """Arrays whose graphs have each kind of layer."""
    yield lazy
    yield lazy[2:, 25:3:-1]
    yield lazy.rechunk(7).T + 1
    yield da.concatenate([lazy, lazy[[3, 1, 2]]])
    yield da.from_delayed(dask.delayed(np.asarray)(lazy), lazy.shape, lazy.dtype)
    yield sfa.adaptive_wiener(sfa.kuwahara(lazy, mode="wrap"))


def assert_statistics_work_on(lazy):
    for derived in derived_arrays(lazy):
        expected = sfa.adaptive_wiener(derived.compute(), gain="auto")
        assert_identical(sfa.adaptive_wiener(derived, gain="auto").compute(), expected)


def test_statistics_of_arrays_that_come_from_other_work(tmp_path):
    image = noise((30, 30), "u2")
    assert_statistics_work_on(da.from_array(image, 12))
    assert_statistics_work_on(
        da.from_zarr(zarr.create_array(tmp_path, data=image, chunks=(16, 16)))
    )


def test_on_a_cluster_of_processes():
    image = noise((30, 30), "u2")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        persisted = client.persist(da.from_array(image, 12) + 0)
        for case in CASES:
            assert_identical(client.compute(case(persisted)).result(), case(image))
        with dask.config.set(scheduler=client):
            assert_statistics_work_on(persisted)
