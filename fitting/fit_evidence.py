"""Fit the network that weighs the evidence on the noise. docs/method.md has its loss.

python -m fitting.fit_evidence

It sees the image through the network of `fit_bounds`, so fit that first.
"""

import numpy as np
import torch
from torch.nn import functional

from skfilters_adaptive._noise import evidence, spectrum
from skfilters_adaptive._noise.bases import LEVELS

from . import layers
from .examples import evidence_example

DEFAULTS = {
    "seed": 2,
    "photographs": 45000,
    "hard": 12000,
    "grainy": 6000,
    "special": 6000,
    "stacks": 5000,
    "steps": 14000,
}
WIDTH, BATCH, SHAKE, DROPOUT = 128, 128, 0.1, 0.1
#: Making an image worse than it was costs so many times more than missing the same gain.
HARM = 4
#: And any harm costs this much at once.
ANY_HARM = 0.5
#: An estimate is in doubt if it may well lose so many dB against the true noise.
DOUBTFUL_DB = 1.5
#: No error counts below this share of the noise, or of the specimen's variance.
_EASE, _INVISIBLE = 0.03, 0.002**2
#: The filter takes about so many times the noise's power from each frequency.
_EAGERNESS = 1.3
_DB = 10 / np.log(10)
_HIGHEST = np.maximum(spectrum.ROWS, spectrum.COLUMNS)
#: The share of all frequencies that each coefficient answers for. The levels overlap.
_AREAS = torch.tensor(
    np.array(
        [
            np.where(_HIGHEST > 2, 1, 0.5),
            np.select([_HIGHEST > 5, _HIGHEST > 2], [0, 0.5], 0.25) / 4,
            np.where(_HIGHEST > 5, 0, 0.5) / 16,
        ]
    )
    / 64,
    dtype=torch.float32,
)
_AXES = torch.tensor(np.array([spectrum.COLUMNS == 0, spectrum.ROWS == 0]), dtype=torch.float32)
_WIDEST_FACTORS, _STRIPES_BY_LEVEL, _RINGS = (
    torch.tensor(own, dtype=torch.float32)
    for own in (evidence.WIDEST_FACTORS, spectrum.STRIPES_BY_LEVEL, evidence.RINGS[1])
)
#: For each value of `correlated`: how much a ceiling is drawn towards the true one, and how many
#: times more from above. The picture's error has no slope far from it, and only the first has that.
_PULLS, _FROM_ABOVE = torch.tensor([[0.06, 0.1, 0.1], [1.5, 3, 1]])[..., None]


def ceilings_of(outputs, batch):
    """Give the logarithms of the ceilings, and the factors, as (example, statement, level)."""
    outputs = outputs[:, :-1].view(len(outputs), len(evidence.STATEMENTS), LEVELS, -1)
    heights = (outputs[..., :-2].softmax(-1) * batch["heights"][:, None, None]).sum(-1)
    return heights + outputs[..., -2], (_WIDEST_FACTORS * outputs[..., -1].tanh()).exp()


def spectra_of(outputs, batch, statement):
    """As `Evidence.verdict`, but for the frequency 0."""
    ceilings, factors = (own[:, statement, :, None] for own in ceilings_of(outputs, batch))
    ceilings = ceilings.exp()
    if evidence.STATEMENTS[statement] is False:
        return ceilings[:, :1].expand(-1, LEVELS, 64)
    stripes = torch.minimum(batch["stripes"], spectrum.MOST_STRIPED * ceilings[:, 0].detach())
    highest = ceilings + _STRIPES_BY_LEVEL[:, None] * (stripes @ _AXES)[:, None]
    return torch.minimum(highest, batch["flat"] * factors)


def error_of(assumed, batch):
    """The squared error of a filter that takes so much power from each frequency of each window."""
    noise, total = batch["noise"], 0
    # The signal of one frequency is weak in most windows of a group, and strong in a few.
    for share, factor in ((0.75, 0.35), (0.25, 2.95)):
        signal = factor * batch["signal"]
        kept = functional.softplus(
            1 - _EAGERNESS * assumed[:, :, None] / (signal + noise + 1e-9), 8
        )
        total = total + share * ((1 - kept) ** 2 * signal + kept**2 * noise)
    return _summed(total, batch)


def _summed(power, batch):
    return ((power * _AREAS[:, None]).sum(-1) * batch["weights"]).sum((1, 2))


def with_baselines(batch):
    weights = batch["weights"][..., None] + 1e-30
    truth = (batch["noise"] * weights).sum(2) / weights.sum(2)
    least = batch["heights"].amin(1, keepdim=True) - 4
    return batch | {
        "ceilings": torch.maximum(((truth @ _RINGS.T).amax(-1) + 1e-30).log(), least),
        "level": truth[:, 0].mean(1),
        "told": error_of(truth, batch),
        "untouched": _summed(batch["noise"], batch),
    }


def losses(outputs, batch, statement):
    """Give the logarithms of the error over that with the true noise and over the input's, and of
    the variance over the true one."""
    spectra = spectra_of(outputs, batch, statement)
    misfit = (spectra[:, 0, 1:].mean(1) / (batch["level"] * 64 / 63 + 1e-12) + 1e-12).log()
    error, invisible = (
        error_of(spectra, batch),
        _INVISIBLE * batch["contrast"],
    )
    ease = _EASE * batch["untouched"] + invisible + 1e-20
    regret = ((error + ease) / (batch["told"] + ease)).log()
    return (
        regret,
        ((error + invisible + 1e-20) / (batch["untouched"] + invisible + 1e-20)).log(),
        misfit,
    )


def _cost(regret, harm, misfit):
    """The picture hardly shows a variance that is a little off, but users read it."""
    return (
        regret
        + HARM * harm.relu()
        + ANY_HARM * (harm.relu() / 0.15).tanh()
        + 0.15 * (misfit.abs() / 0.3).tanh()
    ).mean()


def fit(examples, steps):
    """The first twentieth of the examples is held out. Give the weights, and their scores on it."""
    examples = with_baselines(examples)
    (count, inputs), heights = examples["features"].shape, examples["heights"].shape[1]
    held_out, outputs = count // 20 + 1, len(evidence.STATEMENTS) * LEVELS * (heights + 2) + 1
    network = layers.new_network(inputs, WIDTH, WIDTH, outputs)

    examples["features"] = torch.tensor(
        evidence.heeding_marks(examples["features"].numpy())
    ).float()

    def loss_at(_):
        batch = layers.rows_of(examples, torch.randint(held_out, count, (BATCH,)))
        # Real images stray from synthetic ones, so no verdict may hang on one feature.
        values = batch["features"] + SHAKE * torch.randn(batch["features"].shape)
        for layer in network:
            values = layer(values)
            values = functional.dropout(values, DROPOUT * isinstance(layer, torch.nn.ReLU))
        regret, *others = losses(values, batch, 0)
        is_off = (regret.detach() * _DB > DOUBTFUL_DB).float()
        doubt = functional.binary_cross_entropy_with_logits(values[:, -1], is_off)
        misses = ceilings_of(values, batch)[0] - batch["ceilings"][:, None]
        misses = torch.maximum(misses * _FROM_ABOVE, -misses) * _PULLS * batch["stated"][..., None]
        return _cost(regret, *others) + 0.15 * doubt + misses.mean(0).sum()

    layers.descend(network, loss_at, steps, rate=4e-3, decay=0.1)
    return layers.exported(network), _scores(network, layers.rows_of(examples, slice(held_out)))


@torch.no_grad()
def _scores(network, batch):
    outputs = network(batch["features"])
    regret, harm, _ = (_DB * own for own in losses(outputs, batch, 0))
    scores = {
        "mean loss against the true noise, dB": regret.mean(),
        "share harmed by more than 0.3 dB": (harm > 0.3).float().mean(),
        "share in doubt": (outputs[:, -1] > 0).float().mean(),
    }
    return {name: round(float(score), 4) for name, score in scores.items()}


def main(arguments=None):
    layers.run("evidence", evidence_example, fit, DEFAULTS, arguments)


if __name__ == "__main__":
    main()
