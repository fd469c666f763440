"""What the two networks of the noise estimate share: their form, their descent and their script."""

import argparse
import itertools

import numpy as np
import torch

from skfilters_adaptive._denoise.weights import FOLDER

from .examples import DRAWS
from .specimens import specimen
from .weights import save


def new_network(*sizes):
    layers = [torch.nn.Linear(*pair) for pair in itertools.pairwise(sizes)]
    with torch.no_grad():
        layers[-1].weight *= 0.1
    return torch.nn.Sequential(*[part for own in layers for part in (own, torch.nn.ReLU())][:-1])


def exported(network):
    return {
        f"{name} {number}": values
        for number, layer in enumerate(network[::2])
        for name, values in (("weights", layer.weight), ("biases", layer.bias))
    }


def descend(network, loss_at, steps, *, rate, decay):
    torch.set_flush_denormal(True)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps + 20, pct_start=0.15)
    for step in range(steps):
        optimiser.zero_grad()
        loss_at(step).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1, error_if_nonfinite=True)
        optimiser.step()
        schedule.step()


def rows_of(examples, rows):
    return {name: values[rows] for name, values in examples.items()}


def run(name, example, fit, defaults, arguments):
    """`example` gives arrays with a row for each example, or None. `fit` gives weights, scores."""
    parser = argparse.ArgumentParser(description=f"Fit {name}.npz.")
    for setting, default in {"specimens": 2500, **defaults}.items():
        parser.add_argument(f"--{setting}", type=int, default=default)
    parser.add_argument("--folder", default=FOLDER, help="by default, the package's own weights")
    settings = vars(parser.parse_args(arguments))
    folder, rng = settings.pop("folder"), np.random.default_rng(0)
    bank = [specimen(rng) for _ in range(settings["specimens"])]
    draws = [draw for draw in DRAWS for _ in range(settings.get(draw, 0))]
    rngs = (np.random.default_rng([settings["seed"], n]) for n in range(len(draws)))
    found = list(filter(None, map(example, rngs, itertools.repeat(bank), draws)))
    examples = {key: torch.tensor(np.concatenate([own[key] for own in found])) for key in found[0]}
    torch.manual_seed(settings["seed"])
    weights, scores = fit(examples, settings["steps"])
    print(scores)
    save(name, weights, settings=settings, scores=scores, folder=folder)
