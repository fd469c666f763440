"""Random noise-free specimens for the noise estimate, above all those that leave no place flat."""

import numpy as np
from scipy import ndimage, spatial

from . import scenes
from .scenes import (
    filtered,
    frequencies,
    gaussian_response,
    log_uniform,
    random_field,
    smooth_field,
)

SIZE = 192


def _blurred(picture, width):
    return filtered(picture, gaussian_response(len(picture), width, width))


def packed(rng, size):
    """Nuclei, or the walls between cells, that fill the field."""
    count = max(round(size / log_uniform(rng, 4.5, 24)), 2)
    pitch = size / count
    seeds = np.indices((count, count)) * pitch
    seeds[1, ::2] += pitch / 2 * rng.integers(2)
    seeds = seeds.reshape(2, -1).T + rng.normal(0, pitch * rng.uniform(0.08, 0.5), (count**2, 2))
    tree = spatial.cKDTree(seeds % size, boxsize=size + 1e-9)
    distances, nearest = tree.query(np.moveaxis(np.indices((size, size)), 0, -1), 2)
    stain = rng.lognormal(0, rng.uniform(0.05, 0.5), count**2)[nearest[..., 0]]
    if rng.random() < 0.5:
        picture = (distances[..., 0] < pitch * rng.uniform(0.25, 0.5)) * stain
    else:
        walls = np.exp(-((np.diff(distances)[..., 0] / rng.uniform(0.8, 2.5)) ** 2))
        picture = walls + rng.uniform(0, 0.5) * stain
    return picture * np.exp(log_uniform(rng, 0.01, 0.3) * scenes.texture(rng, size).clip(-3, 3))


def folds(rng, size):
    """A few even tissues in folds, as in a brain."""
    field = smooth_field(rng, size, log_uniform(rng, 1.3, 8))
    field = abs(field) if rng.random() < 0.6 else field
    edges = np.sort(rng.uniform(0.05, 1.2, rng.integers(1, 4)))
    return log_uniform(rng, 0.15, 1, 4)[np.digitize(field, edges)]


def grain(rng, size):
    """A Gaussian field, which only its setting tells from correlated noise."""
    radius = np.hypot(*frequencies(size))
    response = gaussian_response(size, *[log_uniform(rng, 0.6, 4)] * 2)
    response = response * (radius + log_uniform(rng, 0.01, 0.3)) ** -rng.uniform(-0.3, 1.2)
    field = random_field(rng, size, response)
    return rng.choice([lambda x: x, lambda x: x, np.tanh, lambda x: np.exp(x / 2), np.square])(
        field
    )


def lattice(rng, size):
    y, x = np.indices((size, size))
    frequency, angle, count = (
        log_uniform(rng, 0.06, 0.42),
        rng.uniform(0, np.pi),
        rng.integers(1, 4),
    )
    angles = angle * (rng.random() < 0.7) + np.pi * np.arange(count) / count
    waves = np.round(size * frequency * np.array([np.sin(angles), np.cos(angles)])) / size
    picture = sum(np.cos(2 * np.pi * (y * fy + x * fx)) for fy, fx in waves.T)
    return picture + log_uniform(rng, 0.01, 2) * scenes.texture(rng, size)


def tissue(rng, size):
    """Layers of texture over shapes, as in a stained section or a photograph of gravel."""
    picture = 0
    for _ in range(rng.integers(2, 4)):
        layer = rng.choice([scenes.texture, scenes.bodies, scenes.spots, scenes.filaments, folds])
        layer = layer(rng, size)
        picture = picture + layer / (layer.std() + 1e-9) * log_uniform(rng, 0.2, 1)
    return np.tanh((picture - picture.mean()) / picture.std() * rng.uniform(0.2, 0.8))


def organs(rng, size):
    """Large, even regions with a few details, as in a CT or PET slice."""
    picture = scenes.drawing(rng, size) if rng.random() < 0.3 else np.zeros((size, size))
    for _ in range(rng.integers(1, 4)):
        inside = smooth_field(rng, size, log_uniform(rng, 7, 40)) > rng.uniform(-0.8, 1.2)
        picture[inside] = log_uniform(rng, 0.1, 1)
    spots = _blurred(scenes.spots(rng, size) * (rng.random((size, size)) < 0.05), rng.uniform(1, 3))
    picture += spots / (spots.max() + 1e-9) * rng.uniform(0, 1)
    return picture + log_uniform(rng, 0.001, 0.03) * scenes.texture(rng, size)


def specimen(rng, size=SIZE):
    kinds = {None: 0.36, packed: 0.12, folds: 0.07, grain: 0.09, tissue: 0.14, organs: 0.14}
    kinds |= {lattice: 0.03, scenes.drawing: 0.05}
    draw = list(kinds)[rng.choice(len(kinds), p=list(kinds.values()))]
    if draw is None:
        picture = scenes.scene(rng, size)
    else:
        picture = _blurred(draw(rng, size), 0.1 if draw is lattice else log_uniform(rng, 0.3, 1.3))
    return ((picture - picture.min()) / (np.ptp(picture) + 1e-12)).astype("f4")


def outline(rng, size, softness):
    """From 0 outside a body to 1 inside it."""
    y, x = np.meshgrid(*[np.linspace(-1, 1, size)] * 2, indexing="ij")
    radius = np.hypot(y / rng.uniform(0.45, 1), x / rng.uniform(0.45, 1))
    inside = radius + rng.uniform(0, 0.15) * smooth_field(rng, size, size / 16) < 1
    return ndimage.gaussian_filter(inside.astype("f4"), softness)
