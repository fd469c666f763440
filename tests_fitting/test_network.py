"""The network that is fitted computes what the kernels do."""

import json

import numpy as np
import pytest
import torch
from scipy import fft

from fitting.network import Network, tensor
from fitting.noises import Noise
from fitting.scenes import SIZE, gaussian_response, scene
from fitting.spectra import spectrum_of
from skfilters_adaptive import NoiseModel, denoise
from skfilters_adaptive._denoise.rounds import describe_spectrum
from skfilters_adaptive._denoise.weights import fitted

_BLUR = gaussian_response(SIZE, 0.4, 0.7)
NOISES = {
    "white": Noise(0.01, 0, 0, 0, None),
    "photons": Noise(0.001, 0.03, 0, 0, None),
    "correlated": Noise(0.002, 0.01, 0, 0, _BLUR / np.sqrt(np.mean(_BLUR**2))),
}


def _model(noise):
    channel = {
        "brightness": [0, 1],
        "variance": [noise.floor, noise.floor + noise.gain],
        "gain": noise.gain,
        "spectrum": spectrum_of(noise).tolist(),
    }
    return NoiseModel.from_json(json.dumps({"format_version": 1, "channels": [channel]}))


def _noisy(noise, seed, slices=1):
    rng = np.random.default_rng(seed)
    picture = scene(rng, SIZE) + 0.3
    lights = [np.roll(picture, shift, 0) for shift in range(slices)]
    return np.stack([light + noise.draw(rng, light) for light in lights])


@torch.no_grad()
def _run(network, planes, brightness, noise, gain, followers=0):
    spectrum = spectrum_of(noise)
    told = brightness, (noise.floor, noise.gain, 0), gain, spectrum, describe_spectrum(spectrum)
    each = (tensor([part] * len(planes)) for part in told)
    return network(tensor(planes), *each, followers).numpy()


def _assert_alike(found, expected, noisy):
    removed = np.std(noisy - expected)
    assert removed > 0.03
    assert np.abs(found - expected).max() < 1e-3 * removed


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_a_plane_is_what_the_kernels_give(noise, seed):
    (plane,) = _noisy(noise, seed)
    (found,) = _run(Network.of(fitted("shrinkage")), [plane], plane, noise, noise.gain)
    _assert_alike(found, denoise(plane, noise=_model(noise), mode="wrap"), plane)


def test_planes_that_follow_a_leading_one_are_what_the_kernels_give():
    noise, weights = NOISES["photons"], fitted("shrinkage")
    volume, network = _noisy(noise, 0, slices=8), Network.of(weights)
    found = volume.copy()
    for start in (0, 4):
        window = np.roll(volume, -start, 0)
        planes = fft.dct(window, axis=0, norm="ortho")
        pairs = [*[planes[0]] * 7, *planes[1:]]
        clean = _run(network, pairs, window.mean(0), noise, noise.gain / 8**0.5, followers=7)[6:]
        removed = fft.idct(planes - clean, axis=0, norm="ortho")
        found -= np.roll(removed * weights["0 taper"][:, None, None], start, 0)
    _assert_alike(found, denoise(volume, noise=_model(noise), mode="wrap"), volume)


def test_any_network_is_the_same_after_export():
    torch.manual_seed(1)
    network, noise = Network(), NOISES["correlated"]
    with torch.no_grad():
        for parameter in network.parameters():
            parameter += 0.02 * torch.randn(parameter.shape)
    again = Network.of({name: v.detach().numpy() for name, v in network.exported().items()})
    planes = _noisy(noise, 0, slices=2)
    results = [_run(own, planes, planes[0], noise, noise.gain, 1) for own in (again, network)]
    _assert_alike(*results, planes)
