"""Random movies, in which things drift, flow, flash, blink and dart, each with its true noise."""

import numpy as np
from scipy import fft, ndimage

from skfilters_adaptive._noise.model import POINTS, model_of

from .noises import random_noise
from .scenes import SIZE, filtered, frequencies, gaussian_response, log_uniform, scene, smooth_field
from .spectra import spectrum_of

_LENGTHS = (2, 3, 5, 8, 12, 16, 24, 32, 48, 64, 64, 100)


def _course(rng, frames):
    """How a source's light varies, between 0 and 1."""
    kind, time = rng.random(), np.arange(frames)
    if kind < 0.45:  # transients
        spikes = (rng.random(frames) < log_uniform(rng, 0.01, 0.15)) * rng.uniform(0.3, 1, frames)
        spikes[rng.integers(frames)] = 1
        course = np.convolve(spikes, np.exp(-time / log_uniform(rng, 0.3, 20)))[:frames]
    elif kind < 0.6:  # switching on and off
        course = np.cumsum(rng.random(frames) < log_uniform(rng, 0.02, 0.4)) % 2.0
    else:  # slow changes, and echoes or directions in any order
        course = ndimage.gaussian_filter1d(rng.normal(size=frames), log_uniform(rng, 0.2, 15))
    return (course - course.min()) / (np.ptp(course) + 1e-9)


def _dots(frames, places, weights, width):
    """`places` is (frame, dot, 2). Each dot's peak is about its weight."""
    pictures = np.zeros((frames, SIZE, SIZE))
    low = np.floor(places).astype(int)
    for corner in np.ndindex(2, 2):
        share = (1 - abs(low + corner - places)).prod(axis=-1) * weights
        y, x = np.moveaxis((low + corner) % SIZE, -1, 0)
        np.add.at(pictures, (np.arange(frames)[:, None], y, x), share)
    return _blurred(pictures, width) * 2 * np.pi * width**2


def _blurred(pictures, width):
    return fft.irfft2(fft.rfft2(pictures.astype("f4")) * gaussian_response(SIZE, width, width))


def _sources(rng, frames, picture):
    count = int(log_uniform(rng, 3, 150))
    places = np.broadcast_to(rng.uniform(0, SIZE, (count, 2)), (frames, count, 2))
    courses = np.stack([_course(rng, frames) for _ in range(count)], axis=1)
    if rng.random() < 0.5:  # a burst, or a wave that passes from cell to cell
        onsets = rng.uniform(0, frames) + rng.normal(0, log_uniform(rng, 1, 15), count)
        since = np.arange(frames)[:, None] - onsets.clip(1, frames - 1).round()
        courses = (since >= 0) * np.exp(-abs(since) / log_uniform(rng, 1, 20))
        courses *= rng.uniform(0.2, 1, count)
    width = log_uniform(rng, 0.8, 5)
    courses = (courses + rng.uniform(0, 1)) * (np.arange(count) < 3 + 600 / width**2)
    return _dots(frames, places, courses, width) * (picture if rng.random() < 0.3 else 0.3)


def _particles(rng, frames, _):
    count, speed = int(log_uniform(rng, 2, 150)), log_uniform(rng, 0.1, 8)
    steps = rng.normal(0, speed, (frames if rng.random() < 0.65 else 1, count, 2))
    places = rng.uniform(0, SIZE, (count, 2)) + np.cumsum(
        np.broadcast_to(steps, (frames, count, 2)), 0
    )
    return _dots(frames, places, rng.uniform(0.2, 0.5, count), log_uniform(rng, 0.7, 3))


def _contrasts(rng, frames, picture):
    """Tissues that each follow a few courses, as over echoes or diffusion directions."""
    count, width, total = int(log_uniform(rng, 2, 14)), log_uniform(rng, 0.7, 8), 0
    sharpness, picture = log_uniform(rng, 0.5, 6), picture if rng.random() < 0.5 else 0.3
    is_shuffled, decay = rng.random() < 0.6, rng.uniform(0.55, 1)
    for number in range(count):
        weight = picture * (1 + np.tanh(sharpness * smooth_field(rng, SIZE, width))) * decay**number
        course = (
            rng.random(frames) ** log_uniform(rng, 0.5, 12) if is_shuffled else _course(rng, frames)
        )
        total = total + course[:, None, None] * weight
    return total


def _churning(rng, frames, _):
    """A grain that is slowly replaced."""
    field = _blurred(rng.normal(size=(frames + 16, SIZE, SIZE)), log_uniform(rng, 0.5, 5))
    field = ndimage.gaussian_filter1d(field, log_uniform(rng, 0.4, 12), axis=0)[8:-8]
    return 0.1 * np.exp(0.4 * field / field.std())


def _cuts(rng, frames, _):
    pictures = np.stack([scene(rng, SIZE) for _ in range(3)])
    chosen = np.cumsum(rng.random(frames) < log_uniform(rng, 0.03, 1))
    return np.stack([np.roll(pictures[n % 3], (37 * n, 23 * n), (0, 1)) for n in chosen])


def _moved(rng, movie):
    """By a stage that drifts, shakes or jumps."""
    frames, kind = len(movie), rng.random()
    if kind < 0.45:
        path = np.arange(frames)[:, None] * rng.normal(size=2) * log_uniform(rng, 0.01, 4)
    elif kind < 0.75:
        path = rng.normal(size=(frames, 2)) * log_uniform(rng, 0.05, 3)
    else:
        jumps = rng.random((frames, 1)) < log_uniform(rng, 0.02, 0.2)
        path = np.cumsum(jumps * rng.normal(0, log_uniform(rng, 1, 20), (frames, 2)), axis=0)
    (fy, fx), (dy, dx) = frequencies(SIZE), path.T[..., None, None].astype("f4")
    return fft.irfft2(fft.rfft2(movie) * np.exp(np.complex64(-2j * np.pi) * (fy * dy + fx * dx)))


def _warped(rng, movie):
    """By tissue that flows or beats."""
    flow = np.stack([smooth_field(rng, SIZE, log_uniform(rng, 6, 25)) for _ in range(2)])
    time, rate = np.arange(len(movie)), log_uniform(rng, 0.01, 1)
    amounts = rate * time if rng.random() < 0.5 else log_uniform(rng, 0.3, 5) * np.sin(rate * time)
    grid = np.indices((SIZE, SIZE))
    return np.stack(
        [
            ndimage.map_coordinates(frame, grid + amount * flow, order=1, mode="grid-wrap")
            for frame, amount in zip(movie, amounts, strict=True)
        ]
    )


def random_light(rng, frames, is_volume):
    picture = scene(rng, SIZE)
    movie = np.repeat(picture[None], frames, 0) * (
        log_uniform(rng, 0.01, 1) if rng.random() < 0.4 else 1
    )
    changes = (
        (_sources, 0.32),
        (_particles, 0.25),
        (_contrasts, 0.24),
        (_churning, 0.15),
        (_cuts, 0.04),
    )
    kinds, chances = zip(*changes, strict=True)
    if is_volume and rng.random() < 0.4:
        kinds, chances = [_contrasts], [1]
    for change in rng.choice(kinds, count := rng.choice(3, p=[0.22, 0.63, 0.15]), p=chances):
        movie = movie + change(rng, frames, picture) * log_uniform(rng, 0.4, 5)
    for move, chance in ((_moved, 0.18 if count else 0.65), (_warped, 0.08 if count else 0.25)):
        if rng.random() < chance:
            movie = move(rng, movie.astype("f4"))
    movie = movie.clip(0) + movie.mean() * log_uniform(rng, 0.02, 3)
    if rng.random() < 0.4:  # bleaching
        movie = movie * np.exp(-np.arange(frames) / log_uniform(rng, 30, 1000))[:, None, None]
    if rng.random() < 0.1:  # a lamp that flickers
        movie = movie * rng.lognormal(0, log_uniform(rng, 0.01, 0.3), (frames, 1, 1))
    if rng.random() < 0.12:  # a flash, or a frame that was dropped
        at, factor = rng.integers(frames), log_uniform(rng, 0.1, 20)
        movie[at] = movie[at] * factor if rng.random() < 0.6 else movie[at] + factor * movie.mean()
    return (movie / movie.mean()).astype("f4")


def _with_depth(rng, movie):
    """Slices that show the movie shifted by degrees, and each other's light."""
    step = rng.normal(size=2) * log_uniform(rng, 0.3, 4)
    slices = [np.roll(movie, np.rint(z * step).astype(int), (1, 2)) for z in range(8)]
    return ndimage.gaussian_filter1d(np.stack(slices, 1), log_uniform(rng, 0.3, 1.5), axis=1)


def random_movie(rng):
    """Give the truth and the noisy movie as (frame, slice, y, x), and a nearly right model."""
    is_volume = rng.random() < 0.12
    light = random_light(rng, rng.choice(_LENGTHS[:-2] if is_volume else _LENGTHS), is_volume)
    light = _with_depth(rng, light) if is_volume else light[:, None]
    strength = log_uniform(rng, 0.1, 4) if rng.random() < 0.88 else log_uniform(rng, 0.015, 10)
    deviation = light.std(axis=(2, 3)).mean() * strength
    if rng.random() < 0.55:  # Noise of about the changes' size leaves the most to decide.
        changes = np.quantile(abs(light - light.mean(axis=0)).ravel()[::7], 0.995)
        deviation = max(changes * log_uniform(rng, 0.02, 1.5), 0.02 * deviation / strength)
    return _recorded(rng, light, deviation)


def _recorded(rng, light, deviation):
    is_volume = light.shape[1] > 1
    while True:
        noise = random_noise(rng, light[0, 0], deviation)
        if noise.scatter is None and (noise.response is None or rng.random() < 0.4):
            break
    noisy = light + np.array([[noise.draw(rng, plane) for plane in frame] for frame in light])
    brightness = np.linspace(0, 1, POINTS) ** 2 * light.max()
    variance = noise.floor + noise.gain * brightness + noise.speckle * brightness**2
    in_time = np.ones(8)
    if not (is_volume or noise.speckle) and rng.random() < 0.1:  # a camera's fixed pattern
        share = log_uniform(rng, 0.02, 1)
        pattern = rng.normal(0, np.sqrt(share * (noise.floor + noise.gain)), (SIZE, SIZE))
        noisy += pattern if noise.response is None else filtered(pattern, noise.response)
        in_time[0] += 8 * share
    error = rng.normal(0, 0.06) if rng.random() < 0.92 else rng.normal(0.1, 0.3)
    spectrum = spectrum_of(noise) * np.exp(rng.normal(0, 0.04, (3, 8, 8)))
    model = {
        "brightness": brightness,
        "variance": variance * np.exp(error) * in_time.mean(),
        "gain": noise.gain + 2 * noise.speckle,
        "spectrum": spectrum,
        "depth_spectrum": in_time / in_time.mean(),
    }
    crop = np.s_[..., : 48 if is_volume else 80, : 48 if is_volume else 80]
    return light[crop], noisy[crop].astype("f4"), model_of([model])


def hard_movie(rng):
    """One of the kinds in which the ways differ most, and that `random_movie` seldom gives."""
    kind = rng.choice(3, p=[0.45, 0.3, 0.25])
    is_volume = kind == 0 and rng.random() < 0.4
    frames, picture = (
        rng.choice([[16, 24, 32, 48], [32, 48, 64], [6, 8, 16, 24]][kind]),
        scene(rng, SIZE),
    )
    changes = (_contrasts, _sources, _churning)[kind](rng, frames, picture).clip(0)
    light = changes + changes.mean() * (log_uniform(rng, 0.05, 1) + rng.uniform(0, 1) * picture)
    light = (light / light.mean()).astype("f4")
    light = _with_depth(rng, light) if is_volume else light[:, None]
    typical = np.quantile(light.std(axis=0), 0.9)
    return _recorded(
        rng, light, typical * log_uniform(rng, *[(0.04, 0.6), (0.7, 5), (0.5, 3)][kind])
    )
