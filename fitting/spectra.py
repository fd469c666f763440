"""The true spectrum of synthetic noise, as a `NoiseModel` holds it."""

import functools

import numpy as np
from scipy import fft

from skfilters_adaptive._noise.bases import LEVELS, WINDOW, basis


@functools.cache
def _responses(size):
    power = np.stack([abs(fft.fft(basis(level), size)) ** 2 for level in range(LEVELS)])
    return power / power.sum(axis=2, keepdims=True)


def spectrum_of(noise):
    if noise.response is None:
        return np.ones((LEVELS, WINDOW, WINDOW))
    half = noise.response
    power = np.concatenate([half, np.roll(half[::-1, -2:0:-1], 1, axis=0)], axis=1) ** 2
    responses = _responses(len(power))
    return responses @ power @ responses.transpose(0, 2, 1)
