"""Photograph a specimen with a random instrument: its noise, and what it does to the image."""

import dataclasses
from typing import NamedTuple

import imagecodecs
import numpy as np
from scipy import ndimage

from .noises import Noise, random_noise
from .scenes import filtered, frequencies, gaussian_response, log_uniform, smooth_field
from .specimens import outline


class Photograph(NamedTuple):
    #: Both are (plane, y, x).
    noisy: np.ndarray
    truth: np.ndarray
    #: A key of `KINDS`, and whatever else is special.
    kind: str
    notes: tuple[str, ...]


def _enlarged(rng, size):
    factor, order = log_uniform(rng, 1.2, 4.5), rng.choice([0, 1, 1, 3, 3])
    factor = round(factor + 0.3) if order == 0 or rng.random() < 0.5 else factor
    places = np.meshgrid(2.2 + np.arange(size) / factor, np.arange(size), indexing="ij")
    matrix = ndimage.map_coordinates(np.eye(size), places, order=order, mode="nearest").astype("f4")
    return lambda picture: matrix @ picture @ matrix.T


def _resampled(rng, size):
    """Registered, turned or smoothed."""
    kind, shift, angle = rng.random(), rng.uniform(0.15, 0.5, 2), rng.uniform(2, 45)
    if kind < 0.3:
        return lambda picture: ndimage.shift(picture, shift, order=1, mode="nearest")
    if kind < 0.55:
        mode, order = rng.choice(["constant", "reflect"]), rng.choice([1, 1, 3])
        return lambda p: ndimage.rotate(p, angle, reshape=False, order=order, mode=mode)
    if kind < 0.8:
        box = rng.permutation([rng.integers(2, 4), rng.integers(1, 4)])
        return lambda picture: ndimage.uniform_filter(picture, box)
    width = log_uniform(rng, 0.5, 1.2)
    return lambda picture: ndimage.gaussian_filter(picture, width)


def _demosaiced(rng, size):
    """One colour of a camera's mosaic, or a mixture, with or without the others' detail."""
    y, x = (np.indices((size, size)) + rng.integers(2, size=(2, 1, 1))) % 2
    sites = [(y + x == colour).astype("f4") for colour in range(3)]
    mixture = [(1, 0, 0), (0, 1, 0), (0.3, 0.59, 0.11), rng.dirichlet([1, 1, 1])][rng.integers(4)]
    mixture = np.array(mixture) + rng.normal(0, 0.15, 3) * (rng.random() < 0.4)
    mixture /= mixture.sum()
    borrowed, is_directed = rng.choice([0, 0, 0.5, 1]), rng.random() < 0.4
    softness = rng.uniform(0.3, 0.7) * (rng.random() < 0.3)
    near = np.array([0.5, 1, 0.5], "f4")

    def spread(picture):
        return ndimage.convolve(picture, np.outer(near, near), mode="mirror")

    def process(raw, guide=None):
        guide = raw if guide is None else guide
        pairs = [(np.roll(raw, 1, axis) + np.roll(raw, -1, axis)) / 2 for axis in (0, 1)]
        steps = [abs(np.roll(guide, 1, axis) - np.roll(guide, -1, axis)) for axis in (0, 1)]
        down = (steps[0] < steps[1]) if is_directed else 0.5
        green = np.where(sites[1], raw, down * pairs[0] + (1 - down) * pairs[1])
        red, blue = (spread((raw - borrowed * green) * sites[c]) + borrowed * green for c in (0, 2))
        mixed = mixture[0] * red + mixture[1] * green + mixture[2] * blue
        return ndimage.gaussian_filter(mixed, softness)

    return process


def _colour_processed(rng, size):
    """A colour camera smooths hue more than lightness, so one colour has coarse noise too."""
    demosaic, width, share = (
        _demosaiced(rng, size),
        log_uniform(rng, 0.8, 2.5),
        rng.uniform(0.3, 0.7),
    )

    def process(raw):
        mixed = demosaic(raw)
        return (1 - share) * mixed + share * ndimage.gaussian_filter(mixed, width)

    return process


def _compressed(rng, noisy, truth):
    low, high = np.quantile(noisy, [0.001, 0.999])
    scale, quality = rng.uniform(80, 240) / (high - low + 1e-9), int(rng.integers(55, 97))
    levels = ((noisy - low) * scale + 6).round().clip(0, 255).astype("u1")
    decoded = [imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(own, quality)) for own in levels]
    return np.array(decoded, "f4"), ((truth - low) * scale + 6).clip(0, 255)


def _response(rng, size, kind):
    radius = np.hypot(*frequencies(size))
    if kind == "detector":  # A scintillator, or cross-talk between pixels.
        edge = log_uniform(rng, 0.12, 0.6)
        power = (1 + (radius / edge) ** 2) ** -rng.uniform(0.3, 1.5) + log_uniform(rng, 0.02, 1)
    elif rng.random() < 0.6:  # Filtered back-projection.
        edge, order = rng.uniform(0.16, 0.45), rng.uniform(2, 4)
        power = (radius + rng.uniform(0.01, 0.2)) * np.exp(-2 * (radius / edge) ** order)
        power = power + power.max() * log_uniform(rng, 1e-5, 0.03)
    else:  # An iterative reconstruction, smoothed.
        power = gaussian_response(size, *[log_uniform(rng, 0.55, 1.5)] * 2) ** 2
    mean = (power.sum() + power[:, 1:-1].sum()) / size**2
    return np.sqrt(power / mean).astype("f4")


_PROCESSES = {"enlarged": _enlarged, "resampled": _resampled, "demosaiced": _demosaiced}
_PROCESSES["colour camera"] = _colour_processed
#: How often each kind is drawn unasked, and its least and greatest noise over the contrast.
KINDS = {
    "white": (0.45, 0.008, 3),
    "none": (0.02, 1e-4, 0.008),
    "detector": (0.06, 0.02, 3),
    "coloured": (0.09, 0.03, 1.2),
    "coherent": (0.03, 0.6, 2.5),
    "reconstructed": (0.09, 0.015, 0.6),
    "enlarged": (0.06, 0.03, 2),
    "resampled": (0.06, 0.03, 1.2),
    "demosaiced": (0.08, 0.03, 6),
    "compressed": (0.06, 0.01, 1.5),
    "colour camera": (0, 0.1, 6),
}


def _noise(rng, light, kind, loudest, faintest):
    _, least, most = KINDS[kind]
    deviation = light.std() * log_uniform(rng, faintest or least, loudest or most)
    if kind in ("white", "detector") and rng.random() < 0.08:
        deviation = light.std() * log_uniform(rng, 3, 30)
    while True:
        noise = random_noise(rng, light, deviation)
        found = (
            "coherent" if noise.scatter is not None else "coloured" * (noise.response is not None)
        )
        if found == (kind if kind in ("coherent", "coloured") else ""):
            break
    if kind in ("detector", "reconstructed"):
        noise = dataclasses.replace(noise, response=_response(rng, len(light), kind))
    return noise if kind != "none" or rng.random() < 0.5 else Noise(0, 0, 0, 0, None)


def neighbours(rng, draw, count, is_still=False):
    """The same place again: as it was, moved, partly changed, or another altogether."""
    planes, kind = [draw()], rng.random() * (0.35 if is_still else 1)
    change = 0 if kind < 0.25 else 1 if kind > 0.85 else log_uniform(rng, 0.03, 0.9)
    step = rng.normal(0, log_uniform(rng, 0.1, 3), 2) * (0.15 < kind < 0.5)
    fy, fx = frequencies(len(planes[0]))
    for _ in range(count - 1):
        moved = filtered(planes[-1], np.exp(2j * np.pi * (fy * step[0] + fx * step[1])))
        other = np.roll(planes[0][::-1], rng.integers(len(moved), size=2), (0, 1))
        mean = planes[0].mean()
        planes.append(mean + (moved - mean) * np.sqrt(1 - change**2) + (other - mean) * change)
    return np.array(planes, "f4").clip(0)


def _unevenness(rng, size):
    if rng.random() < 0.25:
        return np.kron(rng.lognormal(0, 0.3, (2, 2)), np.ones((size // 2,) * 2))
    return np.exp(smooth_field(rng, size, size / rng.uniform(4, 14)) * rng.uniform(0.03, 0.45))


def photograph(rng, draw, planes=1, kind=None, loudest=None, sure=(), faintest=None):
    """`draw` gives a square specimen of an even size, which is not negative.

    `loudest` and `faintest` replace the kind's limits, and the notes in `sure` always hold.
    """
    kind = kind or rng.choice(list(KINDS), p=[share for share, *_ in KINDS.values()])
    light, notes = neighbours(rng, draw, planes, "still" in sure), []
    size, weight = light.shape[-1], 1

    def has(note, chance):
        notes.extend([note] * (drawn := rng.random() < chance or note in sure))
        return drawn

    light = light / (light.max() + 1e-9) + log_uniform(rng, 0.003, 1) * (rng.random() < 0.8)
    noise = _noise(rng, light[0], kind, loudest, faintest)
    if has("background", 0.5 if kind == "reconstructed" else 0.2):
        inside = outline(rng, size, log_uniform(rng, 0.3, 3))
        light = light * (inside + log_uniform(rng, 0.001, 0.3) * (rng.random() < 0.4))
        if has("masked", 0.45):
            weight = inside + log_uniform(rng, 0.003, 0.1) * (rng.random() < 0.4)
    if has("uneven", 0.5 if kind == "reconstructed" else 0.15):
        weight = weight * _unevenness(rng, size)
    if kind == "white" and has("mosaic", 0.01):
        light = light * np.tile(rng.uniform(0.3, 1, 3)[[[0, 1], [1, 2]]], (size // 2,) * 2)
    added = np.array([noise.draw(rng, own) for own in light])
    if planes > 1 and has("shared noise", 0.4 if kind == "reconstructed" else 0.1):
        kept = rng.uniform(0.1, 0.85)
        for plane in range(1, planes):
            added[plane] = kept * added[plane - 1] + np.sqrt(1 - kept**2) * added[plane]
    noisy, truth = light + added * weight, light
    if kind == "white" and "background" in notes and has("magnitude", 0.3):
        noisy = np.hypot(noisy, noise.draw(rng, light[0]) * weight)
        truth = np.hypot(light, np.sqrt(noise.floor) * 1.2 * weight)
    if kind in _PROCESSES:
        process = _PROCESSES[kind](rng, size)
        noisy, truth = (np.array([process(own) for own in stack]) for stack in (noisy, truth))
    if kind == "compressed":
        noisy, truth = _compressed(rng, noisy, truth)
    else:
        noisy, truth = _digitised(rng, noisy, truth, has)
    return Photograph(noisy.astype("f4"), truth.astype("f4"), str(kind), tuple(notes))


def _digitised(rng, noisy, truth, has):
    if has("saturated", 0.05):
        top = np.quantile(truth, rng.uniform(0.7, 0.999))
        noisy, truth = np.minimum(noisy, top), np.minimum(truth, top)
    deviation = np.std(noisy - truth)
    if has("rounded", 0.6):
        step = max(deviation * log_uniform(rng, 0.01, 1.5), np.ptp(truth) / 60000)
        if rng.random() < 0.35:
            step = np.ptp(noisy) / rng.uniform(100, 255)
        noisy = np.round(noisy / (step + 1e-12)) * step
    if has("hot pixels", 0.03):
        hot = (rng.random(noisy.shape[1:]) < log_uniform(rng, 1e-4, 5e-3)) * deviation
        hot = hot * rng.lognormal(3, 1, hot.shape)
        noisy, truth = noisy + hot, truth + hot
    return noisy, truth
