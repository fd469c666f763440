"""Denoise many random photographs blind, and beside that with their true noise."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import data, transform

from fitting import examples, photographs, specimens
from skfilters_adaptive import NoiseWarning, denoise
from skfilters_adaptive._noise import model, windows
from skfilters_adaptive._noise.bases import LEVELS, WINDOW
from skfilters_adaptive.io import open_image

Array = np.ndarray
#: No weights were fitted with this seed.
SEED = 1_000_003
HARM_DB = 0.3
#: Errors below this share of a scene's standard deviation cannot be seen, and do not count.
_INVISIBLE = 0.002
_SKIMAGE = (
    "astronaut brick camera cell chelsea clock coffee coins grass gravel hubble_deep_field "
    "immunohistochemistry microaneurysms moon page retina rocket text"
)


class Trial(NamedTuple):
    photograph: photographs.Photograph
    result: Array
    #: The gain over the input in dB: blind, and told the noise.
    blind: float
    told: float
    has_warned: bool


def told_the_noise(noisy: Array, truth: Array) -> Array:
    """Denoise planes with the variance and spectrum of their difference from the truth."""
    noise, light = noisy - truth, ndimage.uniform_filter(truth, (1, 3, 3))
    order = np.array_split(np.argsort(light, axis=None), 24)
    levels, variances = ([own.flat[part].mean() for part in order] for own in (light, noise**2))
    variance = np.interp(light, levels, variances) + 1e-30
    width = (len(noise), *[max(noise.shape[1] / 16, 6)] * 2)
    variance *= ndimage.gaussian_filter(noise**2 / variance, width, truncate=2)
    even = (noise / np.sqrt(variance + 1e-30)).astype("f4")
    even = np.pad(even, [(0, 0), *[(0, max(64 - len(even[0]), 0))] * 2], "symmetric")
    patches = windows.Patches(even)
    spectrum = np.array([np.mean(patches.transformed(n) ** 2, 0) for n in range(LEVELS)]) + 1e-9
    spectrum = (spectrum / spectrum[0].mean()).reshape(LEVELS, WINDOW, WINDOW)
    own = {"brightness": [0, 1], "variance": [variance.mean()] * 2, "spectrum": spectrum}
    return denoise(noisy, axes=(1, 2), noise=model.model_of([own]), noise_map=np.sqrt(variance))


def trial(shot: photographs.Photograph) -> Trial:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NoiseWarning)
        result = denoise(shot.noisy, axes=(1, 2))
    before, *after = (
        np.mean((own - shot.truth) ** 2) + (_INVISIBLE * shot.truth.std()) ** 2 + 1e-30
        for own in (shot.noisy, result, told_the_noise(shot.noisy, shot.truth))
    )
    return Trial(shot, result, *(10 * np.log10(before / np.array(after))), bool(caught))


def synthetic(count: int) -> Iterator[photographs.Photograph]:
    rng = np.random.default_rng(SEED)
    bank = [specimens.specimen(rng) for _ in range(min(count, 400))]
    return (examples.random_photograph(rng, bank) for _ in range(count))


def real(count: int, paths: Sequence[Path] = ()) -> Iterator[photographs.Photograph]:
    """Crops of scikit-image's pictures and of these files, blurred to hide their own noise."""
    rng, scenes = np.random.default_rng(SEED), [getattr(data, name)() for name in _SKIMAGE.split()]
    scenes = [np.atleast_3d(scene).mean(-1) for scene in scenes] + list(map(_plane_of, paths))
    for _ in range(count):
        scene, wanted = scenes[rng.integers(len(scenes))], int(rng.uniform(64, 400))
        binning = rng.choice([b for b in (1, 2, 4) if b == 1 or min(scene.shape) >= 100 * b])
        size = min(wanted, min(scene.shape) // binning) // 2 * 2
        y, x = (rng.integers(length - size * binning + 1) for length in scene.shape)
        crop = transform.downscale_local_mean(
            scene[y:, x:][: size * binning, : size * binning], binning
        )
        crop = ndimage.gaussian_filter(crop - scene.min(), rng.uniform(0.6, 1)).astype("f4")
        yield photographs.photograph(rng, lambda crop=crop: crop)


def _plane_of(path: Path) -> Array:
    image = open_image(path, series=0)
    middle = (
        slice(None) if a in "yxs" else n // 2
        for a, n in zip(image.axes, image.data.shape, strict=True)
    )
    return np.atleast_3d(np.asarray(image.data[tuple(middle)], float)).mean(-1)


def summary(name: str, trials: Sequence[Trial]) -> tuple[object, ...]:
    blind, told, warned = np.array([own[2:] for own in trials]).T
    return (
        name,
        len(trials),
        f"{blind.mean():.2f}",
        f"{(told - blind).mean():.2f}",
        f"{blind.min():.1f}",
        f"{np.mean(blind < -HARM_DB):.1%}",
        f"{warned.mean():.1%}",
    )


COLUMNS = ["Noise", "Images", "Mean gain", "Loss to being told", "Worst gain", "Harmed", "Warned"]


def sheet_of(trials: Sequence[Trial], side: int = 160) -> Array:
    """A column for each: the truth, the input, the result, and what was removed."""
    columns = []
    for shot, result, *_ in trials:
        low, high = np.quantile(shot.truth, [0.002, 0.998])
        removed = shot.noisy - result
        panels = [(own - low) / (high - low + 1e-30) for own in (shot.truth, shot.noisy, result)]
        panels.append(0.5 + removed / (6 * removed.std() + 1e-30))
        column = np.ones((len(panels), side + 4, side + 4))
        for place, panel in zip(column, panels, strict=True):
            shown = panel[0, :side, :side]
            place[: len(shown), : len(shown)] = shown.clip(0, 1)
        columns.append(np.vstack(column))
    return (255 * np.hstack(columns)).astype("u1")
