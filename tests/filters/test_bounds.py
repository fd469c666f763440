"""Kernels check no bounds, so here all their scratch space is poisoned and fenced in."""

import ctypes
import functools
import mmap
import sys

import numpy as np
import pytest

import skfilters_adaptive as sfa
from skfilters_adaptive._simd.tile import Scratch

from .cases import assert_identical, cross, every_filter, noise

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs mprotect"),
    pytest.mark.filterwarnings("error"),
]


def fenced(like, at_end, poison):
    """Memory that begins or ends at a page which must not be touched."""
    page = mmap.PAGESIZE
    room = -(-like.nbytes // page) * page
    memory = np.frombuffer(mmap.mmap(-1, room + 2 * page), np.uint8)
    memory[:] = poison
    for fence in (0, page + room):
        assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + fence), page, 0) == 0
    start = page + at_end * (room - like.nbytes)
    return memory[start : start + like.nbytes].view(like.dtype)


def assert_stays_in_bounds(call, shapes, monkeypatch):
    take = Scratch.take
    for shape in shapes:
        for dtype in ("u2", "f8"):
            image = noise(shape, dtype)
            expected = call(image)
            for at_end, poison in ((False, 0xFF), (True, 0x7F)):
                with monkeypatch.context() as patch:
                    patch.setattr(
                        Scratch, "take", lambda *a, e=at_end, p=poison: fenced(take(*a), e, p)
                    )
                    assert_identical(call(image), expected)


def with_holes(call):
    return lambda image: call(image, mask=noise(image.shape) < 40, nodata=image.flat[0])


@every_filter
def test_every_filter(case, monkeypatch):
    for ndim in case.dimensions:
        shapes = [(2, *[3] * (ndim - 1), width) for width in (1, 8, 12, 14, 17, 28)]
        # Its planes are padded far beyond any of these widths, and volumes take long.
        shapes = shapes[-1:] if case.on_a_grid else shapes
        call = functools.partial(case, ndim=ndim, channel_axis=0)
        assert_stays_in_bounds(call, shapes, monkeypatch)
        assert_stays_in_bounds(with_holes(call), shapes[::2], monkeypatch)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (sfa.kuwahara, {"size": 37}),
        (sfa.nagao, {"size": 21, "threshold": 9, "joint_channels": True}),
        (sfa.nagao, {"size": 9, "ties": "mean", "iterations": 2}),
        (sfa.nagao_matsuyama, {"threshold": 9, "joint_channels": True}),
        (sfa.kramer_sharpen, {"size": 19}),
        (sfa.adaptive_wiener, {"gain": "auto"}),
        (sfa.adaptive_wiener, {"footprint": cross(2), "noise_variance": "mean"}),
        (
            sfa.value_and_criterion,
            {"footprint": np.ones((2, 6)), "value": "median", "criterion": "cv"},
        ),
        (sfa.texture_nagao, {"detector": "binary"}),
        (sfa.erosion_flow, {"footprint": cross(2)}),
    ],
)
def test_other_paths(function, options, monkeypatch):
    shapes = [(2, 5, width) for width in (1, 12, 13, 28)]
    call = functools.partial(function, channel_axis=0, **options)
    assert_stays_in_bounds(call, shapes, monkeypatch)
    assert_stays_in_bounds(with_holes(call), shapes[::2], monkeypatch)
