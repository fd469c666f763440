"""Fit how `denoise` blends its five results for a movie.

python -m fitting.fit_blend [--steps N] [--movies N] [--seed N] [--folder FOLDER]
"""

import argparse
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage

from skfilters_adaptive._core.regions import whole
from skfilters_adaptive._denoise.mixing import separate_recipe
from skfilters_adaptive._denoise.movies.blending import TOO_FAR
from skfilters_adaptive._denoise.movies.courses import LONGEST
from skfilters_adaptive._denoise.movies.evidence import CELL, WAYS
from skfilters_adaptive._denoise.movies.frames import judged_trials
from skfilters_adaptive._denoise.movies.layout import SHORT_WINDOW
from skfilters_adaptive._denoise.movies.movie import Movie
from skfilters_adaptive._denoise.planes import Arena
from skfilters_adaptive._denoise.weights import FOLDER
from skfilters_adaptive._framework.borders import Border
from skfilters_adaptive._framework.streams import Excerpt
from skfilters_adaptive._noise.model import channels_of
from skfilters_adaptive._simd.tile import Scratch

from .movies import hard_movie, random_movie
from .weights import save

STEPS, MOVIES, RATE, WIDTHS = 25000, 2400, 0.006, (64, 32)
CELLS_OF_A_MOVIE, CELLS_IN_A_STEP = 1000, 2048
#: Added to the share of the noise that is left, so that empty scenes do not rule the fit.
_EASE = 0.003
_BARRIER = 0.004
#: Whitening magnifies no mixture of features as if it varied by less than this.
_LEAST_VARIANCE = 0.01
#: Losing a share of the sudden changes costs as much as so many times that share more error.
#: Changes whose energy is below so many variances of the noise count for less.
_WEIGHT_OF_EVENTS, _FAINT_EVENTS = 3.5, 500
#: A change is measured from the frames before it, with these weights: none may show it early.
_BEFORE = [0.4, *[0.1] * 6]
#: Doing worse than planes or depth breaks a promise. So a movie is drawn more often for each share
#: by which it does, up to so many times. That is judged anew so many times in a fit.
_ATTENTION, _MOST_ATTENTION, _REVIEWS = 40, 20, 20
#: The scores come from movies of this seed, which a fit may not use.
_HELD_OUT_SEED, _HELD_OUT = 1_000_003, 100


class Examples(NamedTuple):
    """Each has the axes (movie, cell, ...)."""

    features: np.ndarray
    distances: np.ndarray
    #: The products of each two ways' errors, as shares of the movie's noise.
    errors: np.ndarray
    #: The share of the movie's sudden changes that each way loses.
    losses: np.ndarray


def _tents(length):
    """The weight of each cell at each pixel, as `blended` interpolates."""
    cells = -(-length // CELL) + 1
    return (
        (1 - abs((np.arange(length) + 0.5) / CELL - np.arange(cells)[:, None])).clip(0).astype("f4")
    )


def _events(light, noise, down, across):
    """Give what an error must be multiplied by, to tell how much it lowers the sudden changes."""
    steps, deviation = np.diff(light, axis=0), (down @ noise @ across.T).std()
    sizes = abs(down @ steps @ across.T)
    sudden = (sizes / (4 * np.median(sizes, axis=0) + 2 * deviation) - 1).clip(0, 1)
    events = steps * (down.T @ sudden @ across)
    padded = np.pad(events, [(1, 1), (0, 0), (0, 0), (0, 0)])
    before = ndimage.correlate1d(
        padded[1:], _BEFORE, 0, mode="constant", origin=-(len(_BEFORE) // 2)
    )
    return (before - padded[:-1]) / ((events * steps).sum() + _FAINT_EVENTS * noise.var())


def examples_of(seed, number, make):
    """Give cells of one movie: some at random, some for their errors, and some at events."""
    rng = np.random.default_rng([seed, number])
    light, noisy, model = make(rng)
    pixels, vector = noisy[:, None], separate_recipe(channels_of(model)).vector()
    border = Border(pixels.shape, "reflect")
    excerpt = Excerpt(pixels, None, {}, whole(pixels.shape), border, 0, None, {"noise": vector})
    movie, window = Movie(excerpt, 1), LONGEST if rng.random() < 0.9 else SHORT_WINDOW
    trials = judged_trials(
        movie, slice(0, len(noisy)), whole(movie.shape), window, Arena(Scratch())
    )
    noise, (height, width) = (noisy - light) / np.float32(movie.unit), noisy.shape[2:]
    down, across = map(_tents, (height, width))
    events, columns = _events(light / np.float32(movie.unit), noise, down, across), []
    for own, event, (removed, *evidence) in zip(noise, events, trials, strict=True):
        left = own - removed[:, 0, :, :height, :width]
        sums = [down @ values @ across.T for values in (left * left[:, None], left * event)]
        columns.append([a.reshape(-1, sums[1][0].size).T for a in (*evidence, *sums)])
    features, distances, errors, losses = map(np.concatenate, zip(*columns, strict=True))
    errors /= np.square(noise).sum()
    sizes = (
        1 + 0 * errors[:, 0],
        errors[:, :: WAYS + 1].min(axis=1),
        abs(losses).sum(axis=1) + 1e-20,
    )
    chances = np.average([own / own.sum(dtype=float) for own in sizes], 0, [2, 2, 1]).astype(float)
    chosen = rng.choice(len(chances), CELLS_OF_A_MOVIE, p=chances / chances.sum())
    errors, losses = (
        (own[chosen] / chances[chosen, None]).astype("f4") for own in (errors, losses)
    )
    return features[chosen], distances[chosen], errors.reshape(-1, WAYS, WAYS), losses


def examples(seed, count, hard=0):
    makers = [random_movie] * count + [hard_movie] * hard
    each = (examples_of(seed, number, make) for number, make in enumerate(makers))
    return Examples(*map(np.stack, zip(*each, strict=True)))


class Blend(torch.nn.Module):
    """`shares_of`, with gradients."""

    def __init__(self, sample):
        """The fit is quicker on features that are whitened. The first layer takes that in later."""
        super().__init__()
        sizes = (sample.shape[1], *WIDTHS, WAYS)
        spreads, axes = torch.linalg.eigh(sample.T.cov())
        self.mean, self.whitening = sample.mean(0), axes / (spreads + _LEAST_VARIANCE).sqrt() / 2
        self.layers = torch.nn.ModuleList(map(torch.nn.Linear, sizes, sizes[1:]))

    def forward(self, features, distances):
        weights = self.exported()
        for number in range(len(self.layers)):
            own = weights[f"weights {number}"], weights[f"biases {number}"]
            features = torch.nn.functional.linear(features.relu() if number else features, *own)
        doubts = torch.nn.functional.pad(torch.log1p((distances / TOO_FAR) ** 4), (1, 0))
        return torch.softmax(2 * torch.asinh(features) - doubts, -1)

    def faults(self, features, distances, errors, losses):
        shares = self(features, distances)
        error = (shares[..., None] * errors * shares[..., None, :]).sum((-1, -2))
        return error, (shares * losses).sum(-1), shares

    def exported(self):
        first = self.layers[0].weight @ self.whitening.T
        weights = {
            f"{name} {number}": values
            for number, layer in enumerate(self.layers)
            for name, values in (("weights", layer.weight), ("biases", layer.bias))
        }
        return weights | {"weights 0": first, "biases 0": weights["biases 0"] - first @ self.mean}


def _of_each_way(errors):
    return np.einsum("mcww->mw", errors) / errors.shape[1]


@torch.no_grad()
def _errors_of(blend, given):
    movies = (map(torch.from_numpy, own) for own in zip(*given, strict=True))
    return np.array([float(blend.faults(*own)[0].mean()) for own in movies])


def fit(given, steps, seed):
    """Each movie's error counts as a multiple of that of its best single way."""
    torch.manual_seed(seed)
    ways = _of_each_way(given.errors)
    relative = given._replace(errors=given.errors / (ways.min(axis=1) + _EASE).reshape(-1, 1, 1, 1))
    cells = [torch.from_numpy(own).flatten(0, 1) for own in relative]
    blend, attention = Blend(cells[0][::37]), np.ones(len(ways))
    adam = torch.optim.AdamW(blend.parameters(), weight_decay=0.02)
    for step in range(steps):
        adam.param_groups[0]["lr"] = RATE * min((step + 1) / 50, 1 - step / steps)
        if step > steps // 10 and step % max(steps // _REVIEWS, 1) == 0:
            excess = np.sqrt(_errors_of(blend, given) / ways[:, :2].min(axis=1)) - 1
            attention = (attention * np.exp(_ATTENTION * excess.clip(-0.005, 0.02))).clip(
                1, _MOST_ATTENTION
            )
        movies = torch.multinomial(torch.from_numpy(attention), CELLS_IN_A_STEP, replacement=True)
        chosen = movies * CELLS_OF_A_MOVIE + torch.randint(CELLS_OF_A_MOVIE, movies.shape)
        adam.zero_grad()
        error, loss, shares = blend.faults(*(own[chosen] for own in cells))
        # A way whose share has once fallen to 0 would never be tried again.
        barrier = _BARRIER * max(1 - 1.5 * step / steps, 0) * (shares + 1e-6).log().sum(-1)
        (error + _WEIGHT_OF_EVENTS * loss - barrier).mean().backward()
        torch.nn.utils.clip_grad_norm_(blend.parameters(), 0.3, error_if_nonfinite=True)
        adam.step()
    return blend


def scores_of(blend, given):
    """Ratios of RMS errors, taken in the cells. Interpolating the shares lowers them further."""
    error, ways = _errors_of(blend, given), _of_each_way(given.errors)
    plain, best = (np.sqrt(error / own.min(axis=1)) for own in (ways[:, :2], ways))
    scores = {
        "median ratio to the better of planes and depth": np.median(plain),
        "greatest ratio to the better of planes and depth": plain.max(),
        "median ratio to the best way": np.median(best),
        "greatest ratio to the best way": best.max(),
    }
    return {"held-out movies": len(error)} | {
        name: round(float(v), 4) for name, v in scores.items()
    }


def settings_of(steps=STEPS, movies=MOVIES, seed=0):
    return {"seed": seed, "steps": steps, "movies": movies, "rate": RATE, "ease": _EASE}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--movies", type=int, default=MOVIES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", default=FOLDER, help="by default, the package's own weights")
    given = parser.parse_args(arguments)
    if min(given.steps, given.movies) < 1 or not 0 <= given.seed < _HELD_OUT_SEED:
        parser.error(f"steps and movies start at 1, and seeds go from 0 to {_HELD_OUT_SEED - 1}")
    blend = fit(examples(given.seed, given.movies, given.movies // 4), given.steps, given.seed)
    scores = scores_of(blend, examples(_HELD_OUT_SEED, min(given.movies, _HELD_OUT)))
    print(scores)
    settings = settings_of(given.steps, given.movies, given.seed)
    save("blend", blend.exported(), settings=settings, scores=scores, folder=given.folder)


if __name__ == "__main__":
    main()
