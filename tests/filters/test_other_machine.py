"""Another system or processor gives the same bits. `make test-windows` and `make test-arm` do:

python -m tests.filters.test_other_machine results.npz    on the first machine
OTHER_RESULTS=results.npz pytest ...                       on the second
"""

import functools
import os
import sys

import numpy as np
import pytest

import skfilters_adaptive as sfa

from .cases import CASES, assert_identical

_MODEL = sfa.NoiseModel.camera(2, read_noise=3)


def _of_a_stack(image, **options):
    stack = np.stack([image[at : at + 48, 2 * at : 2 * at + 56] for at in range(10)])
    return sfa.denoise(stack, noise=_MODEL, **options)


#: For each name: a call, and the dtype of its image.
EXACT = {
    **{case.name: (case, "u2") for case in CASES if case.function is not sfa.denoise},
    "denoise": (functools.partial(sfa.denoise, noise=_MODEL), "f4"),
    "denoise of a volume": (_of_a_stack, "f4"),
    "denoise of a movie": (functools.partial(_of_a_stack, time_axis=0), "f4"),
    "kuwahara of floats": (sfa.kuwahara, "f4"),
    "adaptive_wiener of floats": (sfa.adaptive_wiener, "f8"),
    "anisotropic_kuwahara of floats": (sfa.anisotropic_kuwahara, "f4"),
}
CALLS = {**EXACT, "denoise that measures": (sfa.denoise, "f4")}


def result_of(name, image):
    function, dtype = CALLS[name]
    return function(image.astype(dtype))


@pytest.fixture(scope="module")
def others():
    if "OTHER_RESULTS" not in os.environ:
        pytest.skip("needs another machine's results: see make test-windows and make test-arm")
    with np.load(os.environ["OTHER_RESULTS"]) as results:
        yield results


@pytest.mark.parametrize("name", EXACT)
def test_the_same_bits(others, name):
    assert_identical(result_of(name, others["image"]), others[name])


def test_a_measured_noise_differs_only_in_its_last_digits(others):
    name = "denoise that measures"
    np.testing.assert_allclose(result_of(name, others["image"]), others[name], rtol=1e-5)


def test_from_file_to_file(others, tmp_path):
    sfa.io.write_image(others["image"], tmp_path / "in.ome.tif")
    sfa.filter_file(tmp_path / "in.ome.tif", tmp_path / "out.zarr", sfa.kuwahara, chunks=(64, 64))
    assert_identical(np.asarray(sfa.io.open_image(tmp_path / "out.zarr").data), others["kuwahara"])


if __name__ == "__main__":
    chance = np.random.default_rng(0)
    light = np.kron(chance.uniform(10, 400, (5, 6)), np.ones((30, 30)))
    image = (2 * chance.poisson(light) + chance.normal(20, 3, light.shape)).astype("u2")
    np.savez(sys.argv[1], image=image, **{name: result_of(name, image) for name in CALLS})
