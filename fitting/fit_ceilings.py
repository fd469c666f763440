"""Fit the network that tells noise from signal at low frequencies.

python -m fitting.fit_ceilings
"""

import dataclasses

import imagecodecs
import numpy as np
import torch
from scipy import ndimage

from skfilters_adaptive._noise import measuring, spectrum, windows
from skfilters_adaptive._noise.bases import LEVELS

from .noises import Noise, random_noise
from .scenes import SIZE, drawing, log_uniform, scenes, texture
from .spectra import spectrum_of
from .weights import save

EXAMPLES, STEPS, WIDTH = 16000, 16000, 64
DRAWINGS = 0.12
_PATCH = 64


def _enlargement(rng):
    factor, order = log_uniform(rng, 1.2, 4.5), rng.choice([0, 1, 1, 3, 3])
    factor = round(factor + 0.3) if order == 0 or rng.random() < 0.5 else factor
    places = np.meshgrid(8.2 + np.arange(_PATCH) / factor, np.arange(SIZE), indexing="ij")
    matrix = ndimage.map_coordinates(np.eye(SIZE), places, order=order, mode="nearest")
    return lambda picture: matrix @ picture @ matrix.T


def _compression(rng):
    quality, offset = int(rng.integers(60, 97)), rng.uniform(0, 30)

    def compress(picture):
        levels = (picture[:_PATCH, :_PATCH] * 180 + offset).round().clip(0, 255).astype("u1")
        return (imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(levels, quality)) - offset) / 180

    return compress


def example(rng, pictures):
    """Give what is measured of one random image, and the logarithms of its true ceilings."""
    chosen = pictures[rng.integers(len(pictures), size=rng.choice([1, 1, 2, 4]))]
    if rng.random() < 0.12:
        chosen = texture(rng, SIZE).clip(-4, 4)[None] / 8 + 0.5
    if is_drawn := rng.random() < DRAWINGS:
        chosen = np.stack([drawing(rng, SIZE) for _ in chosen])
    chosen = chosen * rng.uniform(0.3, 1, (len(chosen), 1, 1)) + log_uniform(rng, 0.003, 0.5)
    contrast, kind = chosen.std(axis=(1, 2)).mean(), rng.random()
    strength = log_uniform(rng, 0.05, 3) if rng.random() < 0.8 else log_uniform(rng, 0.002, 20)
    noise = random_noise(rng, chosen, contrast * strength)
    process = _enlargement(rng) if kind < 0.14 else _compression(rng) if kind < 0.24 else None
    if rng.random() < (0.65 if is_drawn else 0.02):
        noise, process = Noise(0, 0, 0, 0, None), None
    if process:
        noise = dataclasses.replace(noise, response=None, scatter=None)
    unevenness, patches, truths = rng.uniform(0, 0.3) * (rng.random() < 0.3), [], []
    for _ in range(int(log_uniform(rng, 2, 36))):
        light = np.roll(chosen[rng.integers(len(chosen))], rng.integers(SIZE, size=2), (0, 1))
        noisy = light + noise.draw(rng, light) * rng.lognormal(0, unevenness)
        patches.append(process(noisy) if process else noisy[:_PATCH, :_PATCH])
        truths.append(process(light) if process else None)
    values, centre, scale = measuring.standardised(np.stack(patches))
    sample = windows.Patches(values)
    if (found := measuring.measure_levels(sample)) is None:
        return None
    curve, levels = found
    if process:
        highest = _ceilings_of(sample, np.subtract(patches, truths, dtype="f4") / scale, curve)
    else:
        light = np.maximum(sample.brightness(0) * scale + centre, 0)
        variance = (noise.floor + noise.gain * light + noise.speckle * light**2) / scale**2
        misfit = np.median(variance / curve.at(sample.brightness(0)))
        highest = spectrum_of(noise)[:, 1:5, 1:5].max(axis=(1, 2)) * misfit
    return *spectrum.evidence(levels), np.log(highest + 1e-6)


def _ceilings_of(sample, noise, curve):
    highest = []
    for level in range(LEVELS):
        brightness, power = sample.windows(level, noise)
        lowest = power[:, 1 : 2 + level, 1 : 3 + level].mean(axis=(1, 2)) / curve.at(brightness)
        # The mean of the logarithms is steadier than the mean, and lower by about this much.
        highest.append(
            np.exp(np.log(lowest + 1e-6).mean() + 0.6 / 3**level) if len(lowest) else highest[-1]
        )
    return np.array(highest)


def fit(heights, inputs, wanted):
    layers = [
        torch.nn.Linear(*sizes)
        for sizes in (
            (inputs.shape[1], WIDTH),
            (WIDTH, WIDTH),
            (WIDTH, LEVELS * (heights.shape[1] + 1)),
        )
    ]
    network = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])

    def errors(rows, shake=0):
        values = inputs[rows] + shake * torch.randn(inputs[rows].shape)
        scores = network(values).view(len(rows), LEVELS, -1)
        found = (scores[..., :-1].softmax(-1) * heights[rows, None]).sum(-1) + scores[..., -1]
        return found - wanted[rows]

    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.3)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=STEPS)
    held_out = len(inputs) // 20
    for _ in range(STEPS):
        optimiser.zero_grad()
        rows = torch.randint(held_out, len(inputs), (128,))
        error = errors(rows, 0.1)
        # A little too much noise costs less than a little too little. Far too much destroys detail.
        leaning = 0.25 * error.clamp(-0.3, 0.3) - 0.5 * (error - 0.3).clamp(0, 2)
        ((error**2 + 0.03**2).sqrt().log1p() - leaning).mean().backward()
        optimiser.step()
        schedule.step()
    misses = np.quantile(errors(torch.arange(held_out)).detach().abs(), [0.5, 0.9, 0.98], axis=0)
    print("Error of the logarithm on held-out images; median, 90%, 98%:", misses.T.round(2))
    return {
        f"{name} {number}": values
        for number, layer in enumerate(layers)
        for name, values in (("weights", layer.weight), ("biases", layer.bias))
    }


def main():
    torch.manual_seed(0)
    rng, pictures = np.random.default_rng(0), scenes()
    found = filter(None, (example(rng, pictures) for _ in range(EXAMPLES)))
    columns = (torch.tensor(np.array(c), dtype=torch.float32) for c in zip(*found, strict=True))
    settings = {"seed": 0, "examples": EXAMPLES, "steps": STEPS, "width": WIDTH}
    save("ceilings", fit(*columns), settings=settings, scores={})


if __name__ == "__main__":
    main()
