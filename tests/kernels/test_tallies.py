"""Sums over a tile are exact, whatever the sizes of their terms."""

from fractions import Fraction

import numpy as np
import pytest

from skfilters_adaptive._kernels._tallies import exact_sums
from skfilters_adaptive._simd.tile import Packing, Scratch, Tile


@pytest.mark.parametrize("shape", [(1, 1), (70, 21), (2, 2100)])
@pytest.mark.parametrize("exponents", [(0, 1), (-1074, -1000), (-1074, 900), (925, 926)])
def test_against_fractions(shape, exponents):
    random = np.random.default_rng(0)
    terms = np.ldexp(random.normal(size=shape), random.integers(*exponents, shape))
    terms.ravel()[5:1500:500] = [np.nan, -np.inf, 1e300] if terms.size > 1 else []
    layout, scratch = Packing(1, shape, (0, 0)), Scratch()
    flat = scratch.take(layout.size, np.float64)
    flat[:] = np.nan
    layout.view(flat)[...] = terms
    counted = terms[np.abs(terms) < 1e280].tolist()
    expected = [(len(counted), sum(map(Fraction, counted)))]
    assert exact_sums(Tile(layout, flat, scratch), flat) == expected
