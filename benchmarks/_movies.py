"""Simulated movies and scans. Each gives the light or the signal, without noise."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage import data, transform

Array = np.ndarray


def tissue(side: int) -> Array:
    """Stained tissue, with a mean of 1."""
    stain = 1.05 - data.immunohistochemistry()[..., 2] / 255
    picture = transform.resize(stain[:384, :384], (side, side), anti_aliasing=True) ** 2
    return picture / picture.mean()


def still(frames: int, side: int, photons: float = 5) -> Array:
    return photons * tissue(side) * np.exp(-np.arange(frames) / (3 * frames))[:, None, None]


def moved(side: int, path: Array, photons: float = 5) -> Array:
    picture = photons * tissue(side)
    return np.array([ndimage.shift(picture, at, order=1, mode="grid-wrap") for at in path])


def flash(frames: int, side: int) -> Array:
    light = still(frames, side)
    light[frames // 2] *= 8
    return light


def vesicles(frames: int, side: int, speed: float, ground: Array | float = 4) -> Array:
    rng, light = np.random.default_rng(1), np.zeros((frames, side, side))
    count = side * side // 400
    paths = rng.uniform(0, side, (count, 2)) + rng.normal(0, speed, (frames, count, 2)).cumsum(0)
    np.add.at(
        light, (np.arange(frames)[:, None], *np.moveaxis(paths.astype(int) % side, 2, 0)), 150
    )
    return ground + ndimage.gaussian_filter(light, (0, 1.3, 1.3))


def neurons(frames: int, side: int) -> tuple[Array, list[Array], Array]:
    """With the light come each cell's mask, and the frames in which it fires."""
    rng, (y, x) = np.random.default_rng(2), np.indices((side, side))
    centres = np.mgrid[8:side:14, 8:side:14].reshape(2, -1).T
    cells = [np.hypot(y - a, x - b) < 4 for a, b in centres + rng.uniform(-2, 2, centres.shape)]
    starts = np.arange(10, frames - 45, 60)
    onsets, light = starts + rng.integers(0, 30, (len(cells), len(starts))), 1.5
    for cell, own in zip(cells, onsets, strict=True):
        since = np.arange(frames)[:, None] - own
        trace = ((since >= 0) * np.exp(-abs(since) / 10) * rng.uniform(1, 4, len(own))).sum(axis=1)
        light = light + (1.5 + trace)[:, None, None] * ndimage.gaussian_filter(1.0 * cell, 0.8)
    return np.asarray(light), cells, onsets


def _field(rng: np.random.Generator, shape: tuple[int, ...], width: float) -> Array:
    field = ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return field / field.std()


def brain(shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The shares of white matter, grey matter and fluid, in an oval head."""
    y, x = np.meshgrid(*(np.linspace(-1.15, 1.15, n) for n in shape[1:]), indexing="ij")
    kinds = np.digitize(_field(np.random.default_rng(3), shape, 3), [-0.1, 1.1])
    inside = np.hypot(y, 1.1 * x) < 1
    return tuple(ndimage.gaussian_filter(1.0 * ((kinds == n) & inside), 0.6) for n in range(3))


def diffusion(shape: tuple[int, ...], volumes: int) -> tuple[Array, Array, Array]:
    """Give the signal, each volume's direction times the root of b in ms/µm², and the tissue."""
    rng, (white, grey, fluid) = np.random.default_rng(4), brain(shape)
    fibres = np.stack([_field(rng, shape, 4) for _ in range(3)])
    directions = rng.normal(size=(volumes, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions[::12] = 0
    b = np.square(directions).sum(axis=1).reshape(-1, 1, 1, 1)
    along = np.square(np.tensordot(directions, fibres / np.linalg.norm(fibres, axis=0), 1))
    signal = 700 * white * np.exp(-0.35 * b - 1.3 * along) + 900 * grey * np.exp(-0.85 * b)
    return signal + 1500 * fluid * np.exp(-3 * b), directions, white + grey > 0.8


def magnitude(signal: Array, sigma: float) -> Array:
    real, imaginary = np.random.default_rng(5).normal(0, sigma, (2, *signal.shape))
    return np.hypot(signal + real, imaginary).astype(np.float32)


def counted(light: Array) -> Array:
    return np.random.default_rng(6).poisson(light).astype(np.uint16)
