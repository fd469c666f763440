"""Small simulated movies. Each gives the light, from which `photons` are counted."""

import numpy as np
from scipy import ndimage


def photons(light, seed=0):
    return np.random.default_rng(seed).poisson(light).astype("u2")


def error(result, truth):
    return np.sqrt(np.mean(np.square(result - truth)))


def scene(shape, seed=1):
    """Bright ridges on a dim ground, with a mean of 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3, mode="wrap")
    light = 0.3 + np.exp(-((field / field.std() / 0.4) ** 2))
    return light / light.mean()


def still(frames, shape):
    return np.repeat(5 * scene(shape)[None], frames, 0)


def drifting(frames, shape, speed=0.7):
    spectrum = np.fft.fftn(8 * scene(shape))
    moved = (ndimage.fourier_shift(spectrum, speed * frame) for frame in range(frames))
    return np.array([np.fft.ifftn(own).real for own in moved]).clip(0)


def darting(frames, shape, seed=2):
    """Dots that are somewhere else in each frame."""
    dots = np.random.default_rng(seed).random((frames, *shape)) < 0.003
    return 4 + 200 * ndimage.gaussian_filter(1.0 * dots, (0, *[1.3] * len(shape)))


def firing(frames, shape, seed=3):
    """Cells that each fire once. With the light come their masks and the frames of their onsets."""
    rng, (y, x), time = np.random.default_rng(seed), np.indices(shape), np.arange(frames)
    centres = np.mgrid[7 : shape[0] - 4 : 13, 7 : shape[1] - 4 : 13].reshape(2, -1).T
    cells = [np.hypot(y - row, x - column) < 4 for row, column in centres]
    onsets, light = (
        rng.integers(frames // 4, 3 * frames // 4, len(cells)),
        np.full((frames, *shape), 2.0),
    )
    for cell, onset in zip(cells, onsets, strict=True):
        course = 2 + 4 * (time >= onset) * np.exp((onset - time) / 6)
        light += course[:, None, None] * ndimage.gaussian_filter(1.0 * cell, 0.7)
    return light, cells, onsets
