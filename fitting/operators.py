"""The steps of a round with their gradients, compiled: PyTorch's own take three times as long.

Windows are (image, square, window of the square, pixel or frequency).
"""

import numba
import numpy as np
import torch

from skfilters_adaptive._denoise.shrinking import SQUARE

compiled = numba.njit(fastmath=True, error_model="numpy", cache=True)
f4 = np.float32
#: How far the last square's windows reach past its end.
MARGIN = 6


@compiled
def _cut(planes):
    squares = (planes.shape[1] - MARGIN) // SQUARE
    windows = np.empty((len(planes), squares * squares, 2, 64), f4)
    for image, square, window in np.ndindex(windows.shape[:3]):
        y, x = SQUARE * (square // squares) + 2 * window, SQUARE * (square % squares) + 2 * window
        own = windows[image, square, window]
        for down in range(8):
            row = planes[image, y + down, x:]
            for across in range(8):
                own[8 * down + across] = row[across]
    return windows


@compiled
def _add_up(windows):
    squares = round(windows.shape[1] ** 0.5)
    planes = np.zeros((len(windows), SQUARE * squares + MARGIN, SQUARE * squares + MARGIN), f4)
    for image, square, window in np.ndindex(windows.shape[:3]):
        y, x = SQUARE * (square // squares) + 2 * window, SQUARE * (square % squares) + 2 * window
        own = windows[image, square, window]
        for down in range(8):
            row = planes[image, y + down, x:]
            for across in range(8):
                row[across] += own[8 * down + across]
    return planes


@compiled
def _likeness(values, deviations, scales):
    likeness = np.empty_like(values)
    for image, square, window in np.ndindex(values.shape[:3]):
        c, q = values[image, square, window], likeness[image, square, window]
        deviation, own = deviations[image, square], scales[image]
        for k in range(64):
            q[k] = deviation * own[k] / (deviation * own[k] + abs(c[k]))
    return likeness


@compiled
def _likeness_gradient(values, likeness, gradient):
    c, q, g = values.ravel(), likeness.ravel(), gradient.ravel()
    return (g * q * (q - f4(1)) * c / (c * c + f4(1e-20))).reshape(values.shape)


@compiled
def _noise(values, likeness, signal):
    c, q, u = values.ravel(), likeness.ravel(), signal.ravel()
    return (c * q * q / (q * q + u * u + f4(1e-12))).reshape(values.shape)


@compiled
def _noise_gradients(values, likeness, signal, gradient):
    c, q, u, g = values.ravel(), likeness.ravel(), signal.ravel(), gradient.ravel()
    share = f4(1) / (q * q + u * u + f4(1e-12))
    common = f4(2) * g * c * q * u * share * share
    shape = values.shape
    return (
        (g * q * q * share).reshape(shape),
        (common * u).reshape(shape),
        (-common * q).reshape(shape),
    )


def _arrays(*tensors):
    return [tensor.detach().contiguous().numpy() for tensor in tensors]


def _differentiable(function, gradients):
    """`gradients` takes the arguments, the result and its gradient, as arrays."""

    class Operator(torch.autograd.Function):
        @staticmethod
        def forward(context, *arguments):
            context.arrays = _arrays(*arguments)
            context.arrays.append(function(*context.arrays))
            return torch.from_numpy(context.arrays[-1])

        @staticmethod
        def backward(context, gradient):
            found = gradients(*context.arrays, *_arrays(gradient))
            return tuple(None if part is None else torch.from_numpy(part) for part in found)

    return Operator.apply


cut = _differentiable(_cut, lambda _, __, gradient: [_add_up(gradient)])
add_up = _differentiable(_add_up, lambda _, __, gradient: [_cut(gradient)])
likeness_to_noise = _differentiable(
    _likeness, lambda c, _, __, q, gradient: [_likeness_gradient(c, q, gradient), None, None]
)
noise_in = _differentiable(_noise, lambda c, q, u, _, g: _noise_gradients(c, q, u, g))
