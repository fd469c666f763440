"""`denoise` for a movie of planes as docs/method.md tells it: in float64, patch by patch.

The plane filter is the package's own, which has a reference of its own. The noise is white, with
the variance ``floor + gain * brightness``.
"""

import itertools

import numpy as np
from scipy import fft, ndimage

from skfilters_adaptive._denoise.groups import REACH, GroupFilter
from skfilters_adaptive._denoise.mixing import separate_recipe
from skfilters_adaptive._denoise.movies.courses import _starts
from skfilters_adaptive._denoise.planes import Arena
from skfilters_adaptive._denoise.weights import fitted
from skfilters_adaptive._noise.model import channels_of
from skfilters_adaptive._simd.tile import Scratch

HAAR = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]) / 2


def cleaned(pictures, model, frames, share=1):
    """The first is the mean of so many frames, and the others have that share of its noise."""
    height, width = pictures[0].shape
    filter_ = GroupFilter(np.s_[0:height, 0:width], np.dtype(float), Arena(Scratch()))
    recipe = separate_recipe(channels_of(model))
    recipe = recipe._replace(gain=recipe.gain / np.sqrt(frames))
    noise = np.empty((len(pictures), 1, 1, height, width))
    for number, picture in enumerate(pictures):
        padded = np.pad(picture, REACH, "symmetric")[None, None]
        filter_.find_noise(
            padded,
            1,
            recipe,
            np.array([(share if number else 1) / frames]),
            noise[number],
            follows=number > 0,
        )
    return pictures - noise[:, 0, 0]


def by_cosines(movie, model):
    result = np.zeros_like(movie)
    for start in range(-4, len(movie), 4):
        frames = np.arange(max(start, 0), min(start + 8, len(movie)))
        pictures = fft.dct(movie[frames], axis=0, norm="ortho") / np.sqrt(len(frames))
        clean = fft.idct(cleaned(pictures, model, len(frames)), axis=0, norm="ortho")
        taper = fitted("shrinkage")["0 taper"][frames - start, None, None]
        result[frames] += taper * clean * np.sqrt(len(frames))
    return result


def binned(values, side=2):
    *lead, height, width = values.shape
    return values.reshape(*lead, height // side, side, width // side, side).sum((-3, -1))


def bump(length):
    place = (np.arange(length) + 0.5) / length
    return 4 * place * (1 - place)


def smoothed(course, variance, level=0):
    if level == 4:
        return course
    later = np.roll(course, -(2**level))
    mean, detail = smoothed((course + later) / 2, variance, level + 1), (course - later) / 2
    detail *= detail**4 / (detail**4 + (5 * variance / 2 ** (level + 1)) ** 2 + 1e-30)
    return (mean + detail + np.roll(mean - detail, 2**level)) / 2


def apart_from(course, others):
    course = course - course.mean()
    for other in others:
        course = course - other * (other @ course)
    return course


def courses_of(patch, inside, model, most):
    """Give a patch's courses, their trust, and each frame's noise. It is 0 outside the image."""
    frames, mean = len(patch), patch.mean(0)
    wide = model.variance(binned(mean, 4) / np.maximum(binned(inside, 4), 1e-6))
    variances = np.kron(wide, np.ones((2, 2))) * binned(inside)
    weights = 1 / (variances + 0.2 * variances.mean())
    bins, variances = binned(patch - mean) * np.sqrt(weights), binned(variances * weights) / 4
    fine, coarse = bins.reshape(frames, -1), binned(bins).reshape(frames, -1) / 2
    energy = 6 * variances.sum()
    typical = 12 * (variances**2).sum() / energy
    edge = 2 * np.sqrt(frames * typical / energy) + frames * typical / energy
    by_frame = model.variance(patch.sum((1, 2)) / inside.sum())
    by_frame /= by_frame.mean()
    centring = np.eye(frames) - 1 / frames
    matrix = fine @ fine.T + 2 * coarse @ coarse.T
    matrix -= centring @ np.diag(energy * (by_frame - 1)) @ centring
    raw, courses, trust = [], [], []
    for start in _starts()[:most, :frames]:
        course = apart_from(start.astype(float), raw)
        for _ in range(24):
            course = apart_from(matrix @ course / np.linalg.norm(course), raw)
        value = np.linalg.norm(course)
        raw.append(course / value)
        excess = (value / energy - 1) / (edge * max(1, by_frame @ raw[-1] ** 2))
        if excess <= 1:
            break
        value = energy * (1 + excess * edge)
        doubt = typical * value / (value - energy / 2) ** 2
        course = apart_from(smoothed(np.append(raw[-1], raw[-1][::-1]), doubt)[:frames], courses)
        courses.append(course / np.linalg.norm(course))
        trust.append(min((excess - 1) / 0.4, 1))
    return np.reshape(courses, (-1, frames)), np.array(trust), by_frame


def on_a_grid(window, model, side, corner, most):
    frames, height, width = window.shape
    before = [-at % side for at in corner]
    pads = [
        (own, -(own + length) % side) for own, length in zip(before, (height, width), strict=True)
    ]
    padded, inside = np.pad(window, [(0, 0), *pads]), np.pad(np.ones((height, width)), pads)
    image = np.s_[..., before[0] : before[0] + height, before[1] : before[1] + width]
    counts = [length // side for length in inside.shape]
    mosaics, courses = np.zeros((most, *inside.shape)), np.zeros((most, frames, *counts))
    missed = np.zeros((frames, *counts))
    for row, column in np.ndindex(*counts):
        place = np.s_[..., row * side : (row + 1) * side, column * side : (column + 1) * side]
        own, trust, by_frame = courses_of(padded[place], inside[place], model, most)
        changes, scales = padded[place] - padded[place].mean(0), np.sqrt(own**2 @ by_frame * frames)
        mosaics[: len(own)][place] = np.tensordot(own / scales[:, None], changes, 1)
        courses[: len(own), :, row, column] = own * (trust * scales)[:, None]
        light = changes.sum((1, 2))
        missed[:, row, column] = light - (trust * (own @ light)) @ own
    valid = binned(inside, side)[None]
    for _ in range(64 // side):
        missed, valid = (
            ndimage.uniform_filter(a, (1, 3, 3), mode="nearest") for a in (missed, valid)
        )
    mean, *pictures = cleaned(
        [window.mean(0), *mosaics[image]], model, frames, 0.5 if side == 16 else 1
    )
    light, *spread = (np.kron(a, np.ones((side, side)))[image] for a in (missed / valid, *courses))
    rebuilt = mean + light + sum(map(np.multiply, spread, pictures))
    parts = (courses**2).sum(0) / frames
    loads = np.sqrt(np.broadcast_arrays(parts, parts.mean(0), parts.sum(0) / most))
    down, across = (
        np.arange(0, n + 8, 8).clip(0, n - 1) + at
        for n, at in zip((height, width), before, strict=True)
    )
    weights = np.tile(np.outer(bump(side), bump(side)), counts)[image] ** (2 if side == 16 else 1)
    return rebuilt, weights, loads[..., down[:, None] // side, across // side]


def refit(rebuilt, window, model, offset):
    frames, height, width = window.shape
    for y, x in itertools.product(range(offset, height - 1, 2), range(offset, width - 1, 2)):
        block = np.s_[:, y : y + 2, x : x + 2]
        own, given = (stack[block].reshape(frames, 4) @ HAAR for stack in (rebuilt, window))
        detail, variance = own[:, 1:], model.variance(rebuilt[block].mean())
        share = np.clip((frames * detail.var(0).sum() / variance - 8) / 24, 0, 1)
        fit = np.linalg.solve(detail.T @ detail + 8 * variance * np.eye(3), detail.T @ given[:, 1:])
        detail += share * (detail @ fit - detail)
        rebuilt[block] = (own @ HAAR).reshape(frames, 2, 2)
    return rebuilt


def by_courses(movie, model, length, side, corners, frames_a_course, offset):
    length = min(length, len(movie))
    total, weights, taper = np.zeros_like(movie), np.zeros(len(movie)), bump(length) ** 2
    last, most = len(movie) - length, max(length // frames_a_course, 1)
    loads = np.zeros((3, len(movie), *(length // 8 + 1 for length in movie.shape[1:])))
    for start in [*range(0, last, length - length // 4), last]:
        frames = slice(start, start + length)
        grids = [on_a_grid(movie[frames], model, side, corner, most) for corner in corners]
        rebuilt = sum(own * weight for own, weight, _ in grids) / sum(
            weight for _, weight, _ in grids
        )
        loads[:, frames] += taper[:, None, None] * (grids[0][2] + grids[1][2]) / 2
        total[frames] += taper[:, None, None] * refit(rebuilt, movie[frames], model, offset)
        weights[frames] += taper
    return total / weights[:, None, None], loads / weights[:, None, None]


def in_cells(squares):
    padded = np.pad(squares, [(0, 0)] * (squares.ndim - 2) + [(2, 2)] * 2)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (4, 4), (-2, -1))[
        ..., ::2, ::2, :, :
    ]
    return (windows * np.outer([1, 3, 3, 1], [1, 3, 3, 1]) / 16).sum((-2, -1))


def shares(movie, results, loads, model, gain):
    """The sides of the frames are multiples of 8."""
    removed = [movie - own for own in results]
    signals = np.array(removed + [a - b for a, b in itertools.combinations(removed, 2)])
    energies = in_cells(np.stack([binned(signals**2, 4), binned(signals, 4) ** 2]))
    noise = in_cells(16 * model.variance(binned(movie, 4) / 16))
    valid, features = in_cells(binned(np.ones_like(movie), 4)), []

    def summed(values, box):
        return ndimage.convolve(values, np.ones((1,) * (values.ndim - 3) + box), mode="constant")

    boxes = (1, 1, 1), (1, 3, 3), (5, 1, 1)
    looks = [own for box in boxes for own in summed(energies, box) / summed(noise, box)]
    near = [(np.arange(len(movie)) + step).clip(0, len(movie) - 1) for step in (-1, 0, 1)]
    looks += [(in_cells(binned(signals, 4)) ** 2 / (noise * (5 / 8) ** 2))[:, at] for at in near]
    for own in looks:
        features += [own[0] - 1, *(own[1:5] - own[0]), *own[5:]]
    distances, features = np.array(features[5:9]), np.array(features)
    features = (features / (abs(features) + 0.01) ** 0.75).clip(-3, 3)
    deviation = np.sqrt(summed(noise, (5, 1, 1)) / summed(valid, (5, 1, 1)))
    facts = gain / (gain + deviation), 2 / np.sqrt(valid + 1), 0, 2 / min(len(movie), 64) ** 0.5, 0
    facts += (*loads[0], *loads[1], *(own[0][at] for at in near[::2] for own in loads))
    values, weights = np.stack(np.broadcast_arrays(*features, *facts), -1), fitted("blend")
    for layer in range(3):
        values = values.clip(0) if layer else values
        values = values @ weights[f"weights {layer}"].T + weights[f"biases {layer}"]
    odds = np.exp(2 * np.arcsinh(np.moveaxis(values, -1, 0)))
    odds[1:] /= 1 + (distances / 1.5) ** 4
    places = (np.indices(movie.shape[1:]) + 0.5) / 8
    return [
        [ndimage.map_coordinates(s, places, order=1) for s in own] for own in odds / odds.sum(0)
    ]


def denoise(movie, model, length=64):
    movie, blurred = movie.astype(float), ndimage.convolve1d
    small, of_small = by_courses(movie, model, length, 16, [(0, 0), (8, 8)], 6, 1)
    large, of_large = by_courses(movie, model, length, 48, [(4, 28), (28, 4)], 4, 0)
    results = [
        np.concatenate([cleaned(frame[None], model, 1) for frame in movie]),
        by_cosines(movie, model),
        small,
        large,
        np.divide(
            *(blurred(own, [1, 2, 3, 2, 1], 0, mode="constant") for own in (movie, 1 + 0 * movie))
        ),
    ]
    gain = float(channels_of(model)[0]["gain"])
    return (np.array(shares(movie, results, [of_small, of_large], model, gain)) * results).sum(0)
