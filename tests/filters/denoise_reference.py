"""`denoise` as docs/denoise.md tells it, in float64 on a padded image that is taken as periodic."""

import json

import numpy as np
from scipy import fft, ndimage

from skfilters_adaptive._denoise.weights import fitted

TAPS = np.array([-3, -9, 29, 111, 111, 29, -9, -3]) / 256
#: The level of each stage, and where its cells start.
STAGES = [(2, (0, 0)), (1, (0, 0)), (0, (0, 0)), (0, (-1, 1))]
PAD = 128
_HOW = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge"}


def _halved(plane):
    return ndimage.correlate(plane, np.outer(TAPS, TAPS), mode="wrap", origin=-1)[::2, ::2]


def _doubled(plane):
    spaced = np.kron(plane, [[4, 0], [0, 0]])
    return ndimage.convolve(spaced, np.outer(TAPS, TAPS), mode="wrap", origin=-1)


def _pyramid(plane):
    return [plane, _halved(plane), _halved(_halved(plane))]


def _rows(level):
    """What each frequency of a window at that level takes from the finest pixels."""
    rows = fft.dct(np.eye(8), axis=0, norm="ortho")
    for _ in range(level):
        rows = np.array([np.convolve(np.kron(row, [1, 0])[:-1], TAPS) for row in rows])
    return rows


def _sources(start, count, length, mode):
    positions = np.arange(start, start + count)
    if mode == "constant":
        return positions
    return np.pad(np.arange(length), 200, _HOW.get(mode, mode))[positions + 200]


def _repeated(rows, sources):
    """The variance of each row's product with noise, over that for pixels that all differ."""
    return ((rows @ (sources[:, None] == np.unique(sources))) ** 2).sum(1) / (rows**2).sum(1)


def _short_axis(length, level, mode):
    if length >= 8 << level:
        return np.ones(8)
    rows = _rows(level)
    starts = np.linspace(-rows.shape[1], length, 9)[1:-1].astype(int)
    mode = "nearest" if length == 1 else mode
    factors = [_repeated(rows, _sources(s, rows.shape[1], length, mode)) for s in starts]
    return np.maximum(np.mean(factors, 0), 1e-4)


def _windows(plane, y, x, size=8):
    shifted = np.pad(np.roll(plane, (-y, -x), (0, 1)), (0, size - 4), "wrap")
    return np.lib.stride_tricks.sliding_window_view(shifted, (size, size))[::4, ::4]


def _stage(number, plane, deviation, gain, spectra, earlier, lead):
    weights = {
        k[2:]: v.astype(float) for k, v in fitted("shrinkage").items() if k[0] == str(number)
    }
    level, (y, x) = STAGES[number]
    spectrum, white = spectra[level], (_rows(level) ** 2).sum(1)
    told = 0.3 * np.arcsinh(4 * np.log(spectrum.ravel() / spectrum.mean() + 0.003))
    told[0] = 0.5 * np.arcsinh(2 * np.log(spectrum.mean() / spectra[0].mean()).clip(-3, 4))
    scale = 3 * deviation[..., None] * np.sqrt(spectrum * np.outer(white, white)).ravel()
    values = [
        fft.dctn(_windows(plane, y + d, x + d), axes=(2, 3), norm="ortho").reshape(scale.shape)
        for d in (0, 2)
    ]
    likeness = [scale / (scale + abs(own)) for own in values]
    inputs = np.dstack([gain / (gain + deviation), sum(likeness)[..., 1:]])
    for layer in range(2):
        biases = weights[f"biases {layer}"] + weights[f"spectrum {layer}"] @ told
        inputs = np.maximum(inputs @ weights[f"weights {layer}"].T + biases, 0)
        if not layer:
            around = ndimage.uniform_filter(inputs, (3, 3, 1), mode="wrap") * 9
            blank = np.zeros((*deviation.shape, 16))
            told_before = [blank if part is None else part for part in (earlier, lead)]
            inputs = np.dstack([inputs, around, *told_before])
    outputs = inputs @ weights["weights 2"].T + weights["biases 2"]
    for d, own, q in zip((0, 2), values, likeness, strict=True):
        signal = outputs[..., :64] + weights["slopes"] * q
        noise = (own * q**2 / (q**2 + signal**2)).clip(-2 * scale, 2 * scale)
        noise[..., 0] = 0
        noise = fft.idctn(noise.reshape(*deviation.shape, 8, 8), axes=(2, 3), norm="ortho")
        noise *= np.outer(weights["taper"], weights["taper"]) / 2
        for down, across in np.ndindex(2, 2):
            part = noise[..., 4 * down :, 4 * across :][..., :4, :4].swapaxes(1, 2)
            shift = y + d + 4 * down, x + d + 4 * across
            plane = plane - np.roll(part.reshape(plane.shape), shift, (0, 1))
    return plane, outputs[..., 64:]


def _noise_in(plane, light, model, factor, gain, spectra, leads):
    """Give the noise of one plane, and its messages."""
    levels, lights, messages = _pyramid(plane), _pyramid(light), [None]
    current = levels[-1]
    for number, (level, (y, x)) in enumerate(STAGES):
        earlier = messages[-1]
        if current.shape != levels[level].shape:
            current = levels[level] - _doubled(levels[level + 1] - current)
            earlier = np.roll(earlier.repeat(2, 0).repeat(2, 1), (2, 2), (0, 1))
        variance = model.variance(_windows(lights[level], y, x, 10).mean((2, 3))) * factor
        deviation = np.sqrt(np.maximum(variance, 1e-20))
        current, message = _stage(number, current, deviation, gain, spectra, earlier, leads[number])
        messages.append(message)
    return plane - current, messages[1:]


def denoise(image, *, noise, mode="reflect", cval=0):
    """For one channel of one to three axes, whose first is the depth of a volume."""
    (fields,) = json.loads(noise.to_json())["channels"]
    volume = image.astype(float).reshape((1,) * (3 - image.ndim) + image.shape)
    depth, height, width = volume.shape
    padded = volume
    for axis, length in enumerate(volume.shape):
        widths = [(0, 0)] * 3
        widths[axis] = (PAD, PAD + -length % 16) if axis else (8, 8)
        how = "edge" if length == 1 else _HOW.get(mode, mode)
        padded = np.pad(
            padded, widths, how, **({"constant_values": cval} if how == "constant" else {})
        )
    short = [np.outer(_short_axis(height, n, mode), _short_axis(width, n, mode)) for n in range(3)]
    spectra, gain, alone = (
        np.fmax(np.multiply(fields["spectrum"], short), 1e-12),
        fields["gain"],
        [None] * 4,
    )
    removed = np.zeros_like(padded)
    if depth == 1:
        removed[8] = _noise_in(padded[8], padded[8], noise, 1, gain, spectra, alone)[0]
    for start in range(-4, depth, 4) if depth > 1 else []:
        window, found, leads = padded[start + 8 : start + 16], [], alone
        factors = _repeated(_rows(0), _sources(start, 8, depth, mode)) * fields["depth_spectrum"]
        for plane, factor in zip(fft.dct(window, axis=0, norm="ortho"), factors, strict=True):
            if factor < 1e-9:
                found.append(0 * plane)
                continue
            own_gain = gain * np.sqrt(factor / 8)
            own, messages = _noise_in(
                plane, window.mean(0), noise, factor, own_gain, spectra, leads
            )
            found, leads = [*found, own], messages if leads is alone else leads
        taper = fitted("shrinkage")["0 taper"][:, None, None]
        removed[start + 8 : start + 16] += fft.idct(found, axis=0, norm="ortho") * taper
    return image - removed[8:, PAD:, PAD:][:depth, :height, :width].reshape(image.shape)
