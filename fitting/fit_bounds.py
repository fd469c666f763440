"""Fit the network that bounds the noise in a band of brightness, or in a part of the image.

python -m fitting.fit_bounds
"""

import torch

from skfilters_adaptive._noise.bins import QUANTILES

from . import layers
from .examples import bounds_example

DEFAULTS = {"seed": 1, "photographs": 16000, "steps": 20000}
WIDTH, BATCH = 48, 512


def fit(examples, steps):
    """The first twentieth of the examples is held out. Give the weights, and their scores on it."""
    features, shares = examples["features"], examples["shares"]
    held_out, quantiles = len(shares) // 20 + 1, torch.tensor(QUANTILES)
    network = layers.new_network(features.shape[1], WIDTH, WIDTH, len(QUANTILES))

    def loss_at(_):
        rows = torch.randint(held_out, len(shares), (BATCH,))
        misses = shares[rows, None] - network(
            features[rows] + 0.02 * torch.randn(features[rows].shape)
        )
        return torch.maximum(quantiles * misses, (quantiles - 1) * misses).mean()

    layers.descend(network, loss_at, steps, rate=5e-3, decay=0.02)
    misses = shares[:held_out, None] - network(features[:held_out]).detach()
    scores = {
        "median error of the logarithm": misses[:, 1].abs().median(),
        "share below the lower bound": (misses[:, 0] < 0).float().mean(),
        "share above the upper bound": (misses[:, -1] > 0).float().mean(),
    }
    return layers.exported(network), {name: round(float(own), 4) for name, own in scores.items()}


def main(arguments=None):
    layers.run("bounds", bounds_example, fit, DEFAULTS, arguments)


if __name__ == "__main__":
    main()
