"""`denoise` in PyTorch, for square, periodic planes. docs/method.md has the equations.

The kernels compute the same, but also cap what a coefficient can lose.
"""

import functools

import numpy as np
import torch
from torch.nn import Linear, Module, ModuleList, Parameter, functional

from skfilters_adaptive._denoise.rounds import FOOTPRINT, ROUNDS
from skfilters_adaptive._denoise.shrinking import MESSAGE, SCALE, SQUARE
from skfilters_adaptive._noise import bases

from .operators import MARGIN, add_up, cut, likeness_to_noise, noise_in

#: The units of the two hidden layers, by level. Coarse levels are small, and can afford more.
_UNITS = ((24, 32), (32, 48), (32, 48))
#: The inputs are centred and scaled while fitting. `exported` folds that into the weights.
_TYPICAL, _STRETCH = 0.8, 2


def tensor(values):
    return torch.tensor(np.array(values), dtype=torch.float32)


_DCT = tensor(np.kron(bases.basis(0), bases.basis(0)))
_NO_MEAN = (torch.arange(64) > 0)[:, None]
_WHITE = tensor(bases.white_spectrum().reshape(bases.LEVELS, -1))


@functools.cache
def _halving(size):
    taps = np.pad(bases.HALVING, (0, size - len(bases.HALVING)))
    return tensor([np.roll(taps, 2 * row - 3) for row in range(size // 2)])


def _pyramid(planes):
    levels = [planes]
    for _ in range(bases.LEVELS - 1):
        halving = _halving(levels[-1].shape[1])
        levels.append(halving @ levels[-1] @ halving.T)
    return levels


def _wrapped(planes):
    return functional.pad(planes[:, None], (0, MARGIN, 0, MARGIN), "circular")[:, 0]


class Round(Module):
    def __init__(self, hidden, wide):
        super().__init__()
        self.first, self.second = Linear(64, hidden), Linear(2 * hidden + MESSAGE, wide)
        self.from_lead, self.third = Linear(MESSAGE, wide, bias=False), Linear(wide, 64)
        self.message = Linear(wide, MESSAGE)
        self.spectra = ModuleList(Linear(64, size, bias=False) for size in (hidden, wide))
        self.slopes = Parameter(torch.full((64,), -0.7))
        self.half_taper = Parameter(torch.tensor([-0.3, -0.1, 0, 0.03]))
        with torch.no_grad():
            for layer in (self.third, *self.spectra):
                layer.weight *= 0.1
            self.first.weight *= 2
            self.third.bias[:] = 0.5

    @property
    def taper(self):
        """Two windows that are four pixels apart add up to 1."""
        weights = torch.cat([self.half_taper, self.half_taper.flip(0)]).mul(3).exp()
        return weights / weights.view(2, 4).sum(0).repeat(2)

    def forward(self, planes, deviations, grains, scales, told, earlier, followers):
        count, size = planes.shape[:2]
        values = cut(_wrapped(planes)) @ _DCT.T
        likeness = likeness_to_noise(values, deviations.flatten(1), scales)
        summed = (likeness[:, :, 0] + likeness[:, :, 1]).view(count, size // SQUARE, -1, 64)
        inputs = torch.cat([grains[..., None], _STRETCH * (summed[..., 1:] - 2 * _TYPICAL)], -1)
        hidden = (self.first(inputs) + self.spectra[0](told)[:, None, None]).relu()
        pooled = hidden + hidden.roll(1, 1) + hidden.roll(-1, 1)
        pooled = (pooled + pooled.roll(1, 2) + pooled.roll(-1, 2)) / 9
        wide = self.second(torch.cat([hidden, pooled, earlier], -1))
        wide = wide + self.spectra[1](told)[:, None, None]
        # The last planes follow the first ones, as a colour's or a volume's planes follow one.
        leads = self.from_lead(self.message(wide[:followers].relu()))
        wide = torch.cat([wide[: count - followers], wide[count - followers :] + leads]).relu()
        signal = (self.third(wide) - _TYPICAL * self.slopes).view(count, -1, 1, 64)
        noise = noise_in(values, likeness, torch.addcmul(signal, self.slopes, likeness))
        noise = add_up(
            noise @ (_DCT * _NO_MEAN * torch.outer(self.taper, self.taper).flatten() / 2)
        )
        for _ in range(2):
            noise = torch.cat([noise[:, :MARGIN] + noise[:, size:], noise[:, MARGIN:size]], 1).mT
        return planes - noise, self.message(wide)

    def exported(self):
        first = self.first.weight * torch.where(_NO_MEAN[:, 0], _STRETCH, 1)
        second = self.second.weight.clone()
        second[:, len(first) : 2 * len(first)] /= 9
        return {
            "weights 0": first,
            "biases 0": self.first.bias - 2 * _TYPICAL * first[:, 1:].sum(1),
            "weights 1": torch.cat([second, self.from_lead.weight], 1),
            "biases 1": self.second.bias,
            "weights 2": torch.cat([self.third.weight, self.message.weight]),
            "biases 2": torch.cat([self.third.bias - _TYPICAL * self.slopes, self.message.bias]),
            "spectrum 0": self.spectra[0].weight,
            "spectrum 1": self.spectra[1].weight,
            "slopes": self.slopes,
            "taper": self.taper,
        }

    @torch.no_grad()
    def take(self, weights):
        """The reverse of `exported`."""
        first, hidden = weights["weights 0"], len(weights["biases 0"])
        self.first.weight[:] = first / torch.where(_NO_MEAN[:, 0], _STRETCH, 1)
        self.first.bias[:] = weights["biases 0"] + 2 * _TYPICAL * first[:, 1:].sum(1)
        self.second.weight[:] = weights["weights 1"][:, :-MESSAGE]
        self.second.weight[:, hidden : 2 * hidden] *= 9
        self.from_lead.weight[:] = weights["weights 1"][:, -MESSAGE:]
        self.second.bias[:], self.slopes[:] = weights["biases 1"], weights["slopes"]
        self.third.weight[:], self.message.weight[:] = weights["weights 2"].split(64)
        self.third.bias[:], self.message.bias[:] = weights["biases 2"].split(64)
        self.third.bias += _TYPICAL * self.slopes
        for number, layer in enumerate(self.spectra):
            layer.weight[:] = weights[f"spectrum {number}"]
        self.half_taper[:] = weights["taper"][:4].log() / 3


class Network(Module):
    def __init__(self):
        super().__init__()
        self.rounds = ModuleList(Round(*_UNITS[round_.level]) for round_ in ROUNDS)

    def forward(self, planes, brightness, laws, gains, spectra, told, followers):
        levels, means = _pyramid(planes), _pyramid(brightness)
        floor, gain, speckle = laws.T[:, :, None, None]
        gains, current = gains[:, None, None], levels[-1]
        messages = torch.zeros(len(planes), *[current.shape[1] // SQUARE] * 2, MESSAGE)
        for round_, (level, (down, across)) in zip(self.rounds, ROUNDS, strict=True):
            if current.shape != levels[level].shape:
                doubling = 2 * _halving(levels[level].shape[1]).T
                current = levels[level] - doubling @ (levels[level + 1] - current) @ doubling.T
                messages = messages.repeat_interleave(2, 1).repeat_interleave(2, 2)
                messages = messages.roll((2, 2), (1, 2))
            light = _wrapped(means[level].roll((-down, -across), (1, 2)))
            light = functional.avg_pool2d(light, FOOTPRINT, SQUARE).clamp(min=0)
            deviations = (floor + gain * light + speckle * light**2 + 1e-12).sqrt()
            current, messages = round_(
                current.roll((-down, -across), (1, 2)),
                deviations,
                gains / (gains + deviations),
                SCALE * (spectra[:, level].flatten(1) * _WHITE[level]).sqrt(),
                told[:, level],
                messages,
                followers,
            )
            current = current.roll((down, across), (1, 2))
        return current

    def exported(self):
        rounds = enumerate(round_.exported() for round_ in self.rounds)
        return {f"{n} {name}": values for n, round_ in rounds for name, values in round_.items()}

    @classmethod
    def of(cls, weights):
        """Give the network that exported these arrays."""
        network = cls()
        for number, round_ in enumerate(network.rounds):
            own = (name for name in weights if name.startswith(f"{number} "))
            round_.take({name.partition(" ")[2]: tensor(weights[name]) for name in own})
        return network
