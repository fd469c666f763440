"""Examples for the noise estimate: what it sees of a photograph, and what a verdict would cost."""

import numpy as np
from scipy import ndimage

from skfilters_adaptive._denoise import survey
from skfilters_adaptive._noise import bins, curve, measuring, places, spectrum, windows
from skfilters_adaptive._noise.bases import LEVELS, WINDOW
from skfilters_adaptive._noise.model import MAP

from .photographs import Photograph, neighbours, photograph
from .scenes import log_uniform, smooth_field, spots
from .specimens import folds, grain, organs, outline, packed, tissue

#: Windows are sorted from flat to rough, and each group ends at this share of them.
_GROUP_ENDS = (0.3, 0.6, 0.85, 1)
_PATCH = 64
#: The logarithm of the least share of noise that is told from none.
_LEAST_SHARE = -5


def view_of(rng, specimens, size):
    """A crop of a specimen, or of a few that lie side by side."""

    def crop():
        picture = specimens[rng.integers(len(specimens))]
        if rng.random() < (0.4 if size > len(picture) else 0.08):
            picture = ndimage.gaussian_filter(
                np.kron(picture, np.ones((2, 2), "f4")), 0.9, mode="wrap"
            )
        rows, columns = (np.arange(size) + rng.integers(len(picture), size=(2, 1))) % len(picture)
        picture = picture[rows[:, None], columns]
        return picture.T if rng.random() < 0.5 else picture

    picture = crop()
    if rng.random() < (0.3 if size > 100 else 0.1):
        share = 1 / (1 + np.exp(log_uniform(rng, 2, 12) * smooth_field(rng, size, size / 9)))
        picture = picture * share + crop() * (1 - share) * log_uniform(rng, 0.02, 1)
    return picture + np.float32(1e-4) * np.arange(size, dtype="f4") / size


def random_photograph(rng, specimens):
    ranges = [(24, 64), (64, 128), (128, 256), (256, 512)]
    size = 2 * int(rng.uniform(*ranges[rng.choice(4, p=[0.1, 0.33, 0.45, 0.12])]) / 2)
    planes = rng.choice([1, 2, 4], p=[0.62, 0.22, 0.16]) if size < 200 else 1 + (rng.random() < 0.2)
    return photograph(rng, lambda: view_of(rng, specimens, size), planes)


def hard_photograph(rng, specimens):
    """One of the kinds that are too rare among the others to be learnt."""
    size, kind = 2 * int(rng.uniform(32, 110)), rng.random()
    if kind < 0.25:
        return photograph(rng, lambda: view_of(rng, specimens, size), kind="colour camera")
    # Sharp detail all over, which one plane alone hardly tells from noise.
    draw = rng.choice([folds, folds, packed, tissue, grain, spots])
    picture = ndimage.gaussian_filter(draw(rng, size), log_uniform(rng, 0.45, 1.1), mode="wrap")
    picture = (picture - picture.min()).astype("f4")
    planes = rng.choice([1, 1, 2, 4]) if size < 140 else 1
    return photograph(rng, lambda: picture, planes, "white" if kind < 0.85 else "detector")


def grainy_photograph(rng, specimens):
    """Beside its objects, the specimen has a faint grain everywhere. White noise lies over that."""
    size = 2 * int(rng.uniform(32, 140))
    picture = view_of(rng, specimens, size)
    if rng.random() < 0.4:
        picture = ndimage.gaussian_filter(
            spots(rng, size) ** rng.uniform(1, 2.5), rng.uniform(0.7, 2.5)
        )
    picture = photograph(rng, lambda: picture).noisy[0]
    picture = ndimage.gaussian_filter(picture - picture.min(), rng.uniform(0.55, 1.1))
    picture = picture / (picture.max() + 1e-9) + np.linspace(0, 1e-3, size, dtype="f4")
    return photograph(rng, lambda: picture, kind="white", loudest=0.5)


def medical_or_colour_photograph(rng, specimens):
    """A colour camera whose processing leaves a floor, an emission scan, or a head in quiet air."""
    size, kind = 2 * int(rng.uniform(36, 120)), rng.random()
    if kind < 0.45:
        camera = rng.choice(["demosaiced", "colour camera"])
        shot = photograph(rng, lambda: view_of(rng, specimens, size), kind=camera, loudest=8)
        floor = np.std(shot.noisy - shot.truth) * log_uniform(rng, 0.08, 0.45)
        return shot._replace(noisy=shot.noisy + rng.normal(0, floor, shot.noisy.shape).astype("f4"))
    size, planes = min(size, 128), rng.choice([1, 2, 4, 4])
    if kind < 0.8:
        body = outline(rng, size, rng.uniform(0.6, 2))
        uptake = ndimage.gaussian_filter(organs(rng, size), rng.uniform(0.7, 2))
        picture = body * (1 + log_uniform(rng, 0.05, 3) * uptake.clip(0))
        light = neighbours(rng, lambda: picture, planes) * (body > 1e-3)
        widths = (rng.uniform(0, 0.7), *[log_uniform(rng, 0.6, 1.5)] * 2)
        noise = rng.normal(size=light.shape)
        noise = ndimage.gaussian_filter(noise, widths) * np.sqrt(light * light.mean())
        noise *= log_uniform(rng, 0.03, 0.35) * light.mean() / noise.std()
        return Photograph((light + noise).clip(0).astype("f4"), light, "reconstructed", ())
    picture = ndimage.gaussian_filter(folds(rng, size), rng.uniform(0.45, 0.9))
    return photograph(rng, lambda: picture, planes, "white", 0.6, sure=["background", "masked"])


def stack_photograph(rng, specimens):
    """Planes of a dense specimen that changes little, whose noise only their difference shows."""
    size, planes = 2 * int(rng.uniform(32, 100)), rng.choice([2, 2, 4])
    picture = rng.choice([grain, grain, tissue, folds, packed])(rng, size)
    picture = ndimage.gaussian_filter(picture - picture.min(), rng.uniform(0.3, 1), mode="wrap")
    kind = rng.choice(["detector", "detector", "detector", "white", "resampled", "reconstructed"])
    return photograph(rng, lambda: picture.astype("f4"), planes, kind, 1.5, ["still"], 0.15)


#: A fit says how many photographs it takes of each.
DRAWS = {
    "photographs": random_photograph,
    "hard": hard_photograph,
    "grainy": grainy_photograph,
    "special": medical_or_colour_photograph,
    "stacks": stack_photograph,
}


def _sampled(rng, specimens, draw):
    """Give a photograph's kind, its patches, their signal and noise, and their places."""
    shot = DRAWS[draw](rng, specimens)
    regions = survey.regions_of(shape := shot.noisy.shape[1:])
    noisy, truth = (np.stack([own[:, *part] for part in regions]) for own in shot[:2])
    given = measuring.standardised(noisy)
    signal, noise = (truth - given.centre) / given.scale, (noisy - truth) / given.scale
    return shot.kind, given, signal, noise, survey.placement_of(shape, regions)


def bounds_example(rng, specimens, draw="photographs"):
    """Give a row for each band and for some parts of a photograph, with its noise's true share."""
    _, given, _, noise, placement = _sampled(rng, specimens, draw)
    patches = windows.Patches(measuring.planes_of(given.patches), slices=noise.shape[1])
    finest, of_noise = (patches.windows(0, own) for own in (None, measuring.planes_of(noise)))
    if len(finest.numbers) < spectrum.FEWEST_WINDOWS:
        return None
    table = np.ones((WINDOW, WINDOW))
    if rng.random() < 0.3 and of_noise.power.any():  # As after the verdict.
        table = of_noise.power.mean(axis=0).reshape(WINDOW, WINDOW) + 1e-3 * of_noise.power.mean()
    power, true = (bins.split_power(own, table) for own in (finest, of_noise))
    rows, bands = [], curve.Bands(finest.brightness)
    for own in (bands, places.Grid(placement.of(patches, 0, finest.numbers)[1:], MAP)):
        flattest = bins.Flattest.of(own, power)
        (found,) = own.means(flattest.weights, true[1])
        # What these windows happen to hold strays from the variance that they were drawn with.
        chance = rng.normal(0, 0.33 / np.sqrt(flattest.counts + 0.5))
        shares = (np.log(found / flattest.high) + chance).clip(_LEAST_SHARE, 2)
        kept = rng.permutation(np.flatnonzero(flattest.counts > 0.01))[: curve.BANDS]
        rows.append((flattest.features[kept], shares[kept]))
        level = bands.spread(flattest.high * np.exp(shares)) if own is bands else 1
        power, true = power / level, true / level
    features, shares = (np.concatenate(own).astype("f4") for own in zip(*rows, strict=True))
    return {"features": features, "shares": shares}


def evidence_example(rng, specimens, draw="photographs"):
    """Give one row, or None for a photograph that has no window with noise."""
    kind, given, signal, noise, placement = _sampled(rng, specimens, draw)
    examined = measuring.Examined.of(given, placement)
    if examined is None:
        return None
    evidence = examined.evidence
    tables = [_by_group(examined, level, signal, noise) for level in range(LEVELS)]
    found = dict(
        zip(("signal", "noise", "weights"), map(np.array, zip(*tables, strict=True)), strict=True)
    )
    is_white = kind in ("white", "none")
    finest = np.average(found["noise"][0], 0, found["weights"][0] + 1e-30).reshape(WINDOW, WINDOW)
    flat = evidence.levels[0].flat.reshape(WINDOW, WINDOW)
    found |= {
        "features": evidence.features,
        "heights": evidence.heights,
        "flat": [
            np.full(WINDOW**2, 1e12) if own is None else own.generous for own in evidence.levels
        ],
        "stripes": spectrum.stripes_of(evidence.levels[0]),
        "contrast": signal.var(),
        # Which statements of `correlated` would be true.
        "stated": [
            1,
            is_white,
            not is_white and flat[1:4, 1:4].mean() < 2 * finest[1:4, 1:4].mean(),
        ],
    }
    return {name: np.array([values], "f4") for name, values in found.items()}


def _by_group(examined, level, signal, noise):
    """Give the power of signal and noise over the measured variance, and that variance's share."""
    patches, strength = examined.patches, examined.strength
    pictures = [measuring.planes_of(own).astype("f4") for own in (signal, noise)]
    if not patches.count(level):
        extra = [(0, 0), *[(0, _PATCH - pictures[0].shape[1])] * 2]
        pictures = [np.pad(own, extra, "symmetric") for own in pictures]
        patches, strength = windows.Patches(pictures[0]), strength._replace(maps={})
    of_signal, of_noise = (patches.transformed(level, own) for own in pictures)
    brightness = patches.means_in(of_signal + of_noise, level)
    every = windows.Windows(brightness, None, None, np.arange(len(brightness)))
    variance = strength.at(patches, level, every)
    powers = np.square([of_signal, of_noise])
    powers[:, :, 0] = 0
    order = np.argsort(np.sqrt(powers[0]).sum(axis=1) / np.sqrt(variance))
    groups = np.zeros((len(_GROUP_ENDS), len(order)), "f4")
    groups[np.searchsorted(_GROUP_ENDS, (np.arange(len(order)) + 0.5) / len(order)), order] = 1
    totals = groups @ variance + 1e-30
    of_signal, of_noise = groups @ powers / totals[:, None]
    # A few windows give each frequency's noise roughly, so all groups share their spectrum.
    shape = totals @ of_noise + 1e-30
    return of_signal, np.outer(of_noise.sum(axis=1), shape / shape.sum()), totals / len(order)
