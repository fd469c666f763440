"""Fit how much `denoise` shrinks each frequency.

python -m fitting.fit_shrinkage [--steps N] [--scenes N] [--seed N] [--folder FOLDER]
"""

import argparse
import time

import numpy as np
import torch

from skfilters_adaptive._denoise.rounds import describe_spectrum
from skfilters_adaptive._denoise.weights import FOLDER

from .network import Network, tensor
from .noises import random_noise
from .scenes import COUNT, SIZE, filtered, log_uniform, scene, smooth_field
from .spectra import spectrum_of
from .weights import save

STEPS, SCENES_IN_A_STEP, RATE = 12000, 4, 0.012
#: Added to the share of the noise that is left, so that easy, empty scenes do not rule the fit.
_EASE = 0.06
#: The sum of the light should be kept, which the squared error alone hardly asks.
_WEIGHT_OF_THE_MEAN = 30
#: The scores come from scenes and noise of this seed, which a fit may not use.
_HELD_OUT_SEED, _HELD_OUT = 1_000_003, 300


def _picture(rng, pictures):
    picture = np.roll(pictures[rng.integers(len(pictures))], rng.integers(16, size=2), (0, 1))
    return picture.T if rng.random() < 0.5 else picture


def _follower(rng, pictures, light):
    """What a further channel, or a frequency along z, holds of the same scene."""

    def factor():
        return rng.normal() + rng.uniform(0, 1.5) * smooth_field(rng, SIZE, log_uniform(rng, 4, 30))

    if rng.random() < 0.5:
        plane = (light - light.mean()) * factor() * log_uniform(rng, 0.01, 0.5)
    else:
        slopes = (np.roll(light, 1, axis) - np.roll(light, -1, axis) for axis in (0, 1))
        plane = sum(slope * factor() for slope in slopes) * log_uniform(rng, 0.01, 0.5)
    other = _picture(rng, pictures)
    share = log_uniform(rng, 0.01, 1) * (rng.random() < 0.5)
    return plane + other / other.std() * light.std() * share


def examples(rng, pictures, with_follower):
    """Give the truth, the noisy plane and what the network is told, once or twice."""
    light = _picture(rng, pictures) + log_uniform(rng, 0.003, 0.5) * (rng.random() < 0.8)
    strength = log_uniform(rng, 0.07, 2.5) if rng.random() < 0.92 else log_uniform(rng, 0.02, 12)
    noise = random_noise(rng, light, light.std() * strength)
    # A measured model is never quite right, nor is real noise the same all over.
    errors = rng.normal(0, 0.08) + rng.normal(0, 0.05, (3, 8, 8))
    errors += rng.normal(0, 0.08 if noise.response is None else 0.25, (3, 1, 1))
    spectrum = spectrum_of(noise) * np.exp(errors)
    uneven = np.exp(smooth_field(rng, SIZE, 10) * rng.uniform(0, 0.2)) if rng.random() < 0.3 else 1
    noisy = light + noise.draw(rng, light) * uneven
    if noise.response is not None and noise.response[0, 0] > 1.8 and rng.random() < 0.4:
        # What correlated the noise has blurred the scene too.
        blurred = filtered(light, np.minimum(noise.response / noise.response[1, 1], 1))
        light, noisy = blurred.clip(0), noisy - light + blurred.clip(0)
    if noise.response is None and not with_follower and rng.random() < 0.05:  # a line
        light, noisy = (np.broadcast_to(plane[0], plane.shape) for plane in (light, noisy))
        spectrum[:, 0] *= 8 * 2 ** np.arange(3)[:, None]
        spectrum[:, 1:] = 1e-4
    gain = (noise.gain + 2 * noise.speckle * light.mean()) * rng.lognormal(0, 0.2)
    law = noise.floor, noise.gain, noise.speckle
    told = noisy, law, gain, spectrum, describe_spectrum(spectrum)
    yield light, noisy, *told
    if with_follower:
        plane = _follower(rng, pictures, light)
        yield plane, plane + noise.draw(rng, light) * uneven, *told


def _pictures(seed, count):
    rng = np.random.default_rng(seed)
    return np.stack([scene(rng, SIZE) for _ in range(count)])


def fit(steps, scenes, seed):
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    rng, pictures, network = np.random.default_rng(seed), _pictures(seed, scenes), Network()
    layers = [(s.first, s.second, s.from_lead, s.message) for s in network.rounds]
    matrices = [layer.weight for round_ in layers for layer in round_]
    others = [p for p in network.parameters() if not any(p is matrix for matrix in matrices)]
    adam = torch.optim.Adam(others, betas=(0.9, 0.98), foreach=True)
    momenta, recent = [torch.zeros_like(matrix) for matrix in matrices], []
    for step in range(steps):
        rate = RATE * min((step + 1) / 20, 1, 1.3 * (1 - step / steps))
        lead, follower = examples(rng, pictures, True)
        single = [next(examples(rng, pictures, False)) for _ in range(SCENES_IN_A_STEP - 1)]
        truth, noisy, *told = map(tensor, zip(lead, *single, follower, strict=True))
        result = network(noisy, *told, followers=1)
        error = ((result - truth) ** 2).mean((1, 2))
        error = error + _WEIGHT_OF_THE_MEAN * (result - noisy).mean((1, 2)) ** 2
        loss = (error / ((noisy - truth) ** 2).mean((1, 2)) + _EASE).log().mean()
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1, error_if_nonfinite=True)
        adam.param_groups[0]["lr"] = rate / 4
        adam.step()
        for matrix, momentum in zip(matrices, momenta, strict=True):
            _muon_step(matrix, momentum, rate)
        recent.append(loss.item())
        if not step:  # It also compiles the operators.
            began = time.monotonic()
        elif step == 50 or (step + 1) % 500 == 0:
            left = (time.monotonic() - began) / step * (steps - step - 1) / 60
            decibels, recent = 10 / np.log(10) * np.mean(recent), []
            print(f"step {step + 1}: {decibels:.3f} dB, {left:.0f} minutes left", flush=True)
    return network


@torch.no_grad()
def scores_of(network, count=_HELD_OUT):
    """Denoise scenes that no fit has seen, each with a plane that follows it."""
    rng, gains, lights = np.random.default_rng(_HELD_OUT_SEED), [], []
    pictures = _pictures(_HELD_OUT_SEED + 1, count)
    for _ in range(count):
        truth, noisy, *told = map(tensor, zip(*examples(rng, pictures, True), strict=True))
        result = network(noisy, *told, followers=1)
        before, after = (((planes - truth) ** 2).mean((1, 2)) for planes in (noisy, result))
        gains.append(10 * (before / after).log10().numpy())
        lights.append(float(result[0].sum() / noisy[0].sum()))
    leading, following = np.transpose(gains)
    scores = {
        "mean gain in dB": leading.mean(),
        "least gain in dB": leading.min(),
        "mean gain of a following plane in dB": following.mean(),
        "median ratio of the light": np.median(lights),
    }
    return {"held-out scenes": count} | {name: round(float(v), 4) for name, v in scores.items()}


def settings_of(steps=STEPS, scenes=COUNT, seed=0):
    return {
        "seed": seed,
        "steps": steps,
        "scenes": scenes,
        "scene size": SIZE,
        "scenes in a step": SCENES_IN_A_STEP,
        "rate": RATE,
        "ease": _EASE,
        "weight of the mean": _WEIGHT_OF_THE_MEAN,
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--scenes", type=int, default=COUNT)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", default=FOLDER, help="by default, the package's own weights")
    given = parser.parse_args(arguments)
    if min(given.steps, given.scenes) < 1 or not 0 <= given.seed < _HELD_OUT_SEED:
        parser.error(f"steps and scenes start at 1, and seeds go from 0 to {_HELD_OUT_SEED - 1}")
    network = fit(given.steps, given.scenes, given.seed)
    scores = scores_of(network, min(given.scenes, _HELD_OUT))
    print(scores)
    settings = settings_of(given.steps, given.scenes, given.seed)
    save("shrinkage", network.exported(), settings=settings, scores=scores, folder=given.folder)


@torch.no_grad()
def _muon_step(matrix, momentum, rate):
    """PyTorch's own Muon works in bfloat16, which most processors only emulate.

    The polynomial is its Newton-Schulz iteration, which brings all singular values near 1.
    """
    momentum.mul_(0.9).add_(matrix.grad)
    step = matrix.grad + 0.9 * momentum
    step /= step.norm() + 1e-12
    for _ in range(5):
        square = step @ step.T
        step = 3.4445 * step + (2.0315 * square @ square - 4.775 * square) @ step
    matrix -= rate * step


if __name__ == "__main__":
    main()
