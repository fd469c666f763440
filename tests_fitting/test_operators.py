"""Each compiled operator and its gradient, against PyTorch's own of the same formula."""

import pytest
import torch
from torch.nn import functional

from fitting import operators

SQUARES = 3
SIDE = 4 * SQUARES + operators.MARGIN
WINDOWS = (2, SQUARES**2, 2, 64)


def _cut(planes):
    parts = (planes[:, None, :-2, :-2], planes[:, None, 2:, 2:])
    return torch.stack([functional.unfold(part, 8, stride=4).mT for part in parts], 2)


def _add_up(windows):
    first, second = (functional.fold(own.mT, SIDE - 2, 8, stride=4) for own in windows.unbind(2))
    return (functional.pad(first, (0, 2, 0, 2)) + functional.pad(second, (2, 0, 2, 0)))[:, 0]


def _likeness(values, deviations, scales):
    scale = deviations[:, :, None, None] * scales[:, None, None]
    return scale / (scale + values.abs())


def _noise(values, likeness, signal):
    return values * likeness**2 / (likeness**2 + signal**2)


def _signed(*shape):
    return torch.randn(shape, requires_grad=True)


def _positive(*shape):
    return torch.rand(shape) + 0.1


CASES = {
    "cut": (_cut, lambda: [_signed(2, SIDE, SIDE)]),
    "add_up": (_add_up, lambda: [_signed(*WINDOWS)]),
    "likeness_to_noise": (
        _likeness,
        lambda: [_signed(*WINDOWS), _positive(*WINDOWS[:2]), _positive(2, 64)],
    ),
    "noise_in": (
        _noise,
        lambda: [_signed(*WINDOWS), _positive(*WINDOWS).requires_grad_(), _signed(*WINDOWS)],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_gradients(name):
    torch.manual_seed(0)
    formula, arguments = CASES[name][0], CASES[name][1]()
    found, expected = getattr(operators, name)(*arguments), formula(*arguments)
    torch.testing.assert_close(found, expected)
    varied, weights = [a for a in arguments if a.requires_grad], torch.randn(expected.shape)
    gradients = (torch.autograd.grad(result, varied, weights) for result in (found, expected))
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-5)
