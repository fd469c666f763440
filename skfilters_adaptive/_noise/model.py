"""How strong an image's noise is at each brightness and each frequency."""

from __future__ import annotations

import json
import math
import operator
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core import checks
from .bases import LEVELS, WINDOW

FORMAT_VERSION = 2
#: The most points that a curve of variance by brightness has.
POINTS = 16
#: The factors by place: across a plane, and along a volume's depth.
MAP, DEPTH_MAP = 12, 32
#: What a measured model may rest on, and what may be wrong with it.
EVIDENCE = ("white floor", "other planes", "marks of processing", "flat windows")
DOUBTS = ("texture", "mosaic")
_WORDS = {"evidence": EVIDENCE, "doubt": DOUBTS}
#: The fields of format 2, each with the value that says nothing. Words are held as flags.
_ADDED = {
    "map": np.ones((MAP, MAP)),
    "depth_map": np.ones(DEPTH_MAP),
    "shape": np.zeros(3),
    **{name: np.zeros(len(words)) for name, words in _WORDS.items()},
}
_OPTIONAL = {
    "gain": np.zeros(()),
    "spectrum": np.ones((LEVELS, WINDOW, WINDOW)),
    "depth_spectrum": np.ones(WINDOW),
    **_ADDED,
}
FIELDS = ("brightness", "variance", *_OPTIONAL)
_LARGEST_FILE = 1 << 26
#: Noise that is correlated over less than this many pixels is called white.
_CORRELATED = 1.25


class NoiseWarning(UserWarning):
    """The noise could not be told from the specimen, so look at what `denoise` removed.

    Its message names the remedy. For a lazy image it comes when the result is computed.

    See Also
    --------
    denoise : Its arguments `noise`, `noise_map` and `correlated` settle the doubt.
    """


class NoiseModel:
    """The noise of an image: its variance at each brightness, and its spread over frequencies.

    Get one from `estimate_noise`, state one with `gaussian` or `camera`, or read one with `load`.
    Pass it to `denoise` to treat many images alike. A model never changes.

    It holds the noise of one channel, which then serves for all, or of each channel in turn.
    ``len(model)`` counts them, and ``model[i]`` is the model of one. If the noise was found to vary
    with place, the model has a map of that, and fits only images of the same shape.

    See Also
    --------
    estimate_noise : Measure a model.
    denoise : Remove the noise that a model describes.

    Examples
    --------
    >>> from skfilters_adaptive import NoiseModel
    >>> model = NoiseModel.camera(gain=2, offset=100, read_noise=3)
    >>> model
    <NoiseModel: photon noise, 2 levels a photon>
    >>> float(model.variance(150))
    109.0
    """

    _channels: tuple[Mapping[str, np.ndarray], ...]

    def __init__(self) -> None:
        raise TypeError("make a NoiseModel with estimate_noise, or its gaussian, camera or load")

    @classmethod
    def gaussian(cls, sigma: float) -> NoiseModel:
        """State white noise whose standard deviation, `sigma`, is the same at every brightness."""
        sigma = checks.number(sigma, "sigma", at_least=0)
        return model_of([{"brightness": [0, sigma or 1], "variance": [sigma * sigma] * 2}])

    @classmethod
    def camera(cls, gain: float, offset: float = 0, read_noise: float = 0) -> NoiseModel:
        """State a camera's noise: ``variance = gain * (brightness - offset) + read_noise**2``.

        Parameters
        ----------
        gain : float
            The rise in pixel value for one photon.
        offset : float, optional
            The pixel value without light.
        read_noise : float, optional
            The standard deviation of the pixel values without light.
        """
        gain = checks.number(gain, "gain", at_least=0)
        offset = checks.number(offset, "offset")
        read_noise = checks.number(read_noise, "read_noise", at_least=0)
        light = np.array([-1, 0, 1]) * (max(100 * gain, read_noise, 1e-6 * abs(offset)) or 1)
        variance = gain * np.maximum(light, 0) + read_noise * read_noise
        return model_of([{"brightness": offset + light, "variance": variance, "gain": gain}])

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> NoiseModel:
        """Read a file that `save` wrote. A `ValueError` names the field that is wrong."""
        with open(path, "rb") as file:
            text = file.read(_LARGEST_FILE)
        try:
            return cls.from_json(text)
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None

    @classmethod
    def from_json(cls, text: str | bytes) -> NoiseModel:
        """Read the text that `to_json` gave."""
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"a noise model is JSON, and this is not: {error}") from None
        version = content.get("format_version") if isinstance(content, dict) else None
        if version not in (1, FORMAT_VERSION) or isinstance(version, bool):
            raise ValueError(
                f"format_version of a noise model must be 1 or {FORMAT_VERSION}, not {version!r}"
                + (": a later release may read it" if isinstance(version, int) else "")
            )
        channels = content.get("channels")
        if not (channels and isinstance(channels, list) and all(type(c) is dict for c in channels)):
            raise ValueError("channels must be a list with an object for each channel")
        return model_of(channels)

    def to_json(self) -> str:
        """Give the model as JSON text, from which `from_json` gives exactly the same."""
        content = as_json(self)
        channels = (
            ",\n".join(f"      {json.dumps(name)}: {json.dumps(own[name])}" for name in own)
            for own in content["channels"]
        )
        listed = ",\n".join(f"    {{\n{fields}\n    }}" for fields in channels)
        version = content["format_version"]
        return f'{{\n  "format_version": {version},\n  "channels": [\n{listed}\n  ]\n}}\n'

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a JSON file."""
        Path(path).write_text(self.to_json(), "utf-8")

    def variance(self, brightness: Any) -> Any:
        """Give the variance of the noise in pixels of this true value.

        For several channels, the result has a further, first axis. A map's factors come on top.
        """
        levels = np.asarray(brightness, np.float64)
        found = [variance_at(levels, own["brightness"], own["variance"]) for own in self._channels]
        return np.stack(found) if len(found) > 1 else found[0]

    def __len__(self) -> int:
        return len(self._channels)

    def __getitem__(self, channel: int) -> NoiseModel:
        return model_of([self._channels[operator.index(channel)]])

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A model that an earlier release pickled lacks the later fields.
        self._channels = model_of(state["_channels"])._channels

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoiseModel) and as_json(self) == as_json(other)

    def __hash__(self) -> int:
        return hash(len(self))

    def __str__(self) -> str:
        words = [_in_words(own) for own in self._channels]
        numbered = (f"channel {number}: {own}" for number, own in enumerate(words))
        return "; ".join(numbered) if len(words) > 1 else words[0]

    def __repr__(self) -> str:
        return f"<NoiseModel: {self}>"


def as_json(model: NoiseModel) -> dict[str, Any]:
    """A model that needs nothing of format 2 stays in format 1, which every release reads."""
    channels = [
        {
            name: named(name, own[name]) if name in _WORDS else own[name].tolist()
            for name in FIELDS
            if name not in _ADDED or (own[name] != _ADDED[name]).any()
        }
        for own in channels_of(model)
    ]
    is_plain = not any(own.keys() & _ADDED for own in channels)
    return {"format_version": 1 if is_plain else FORMAT_VERSION, "channels": channels}


def named(field: str, flags: np.ndarray) -> list[str]:
    return [word for word, flag in zip(_WORDS[field], flags, strict=True) if flag]


def channels_of(model: NoiseModel) -> tuple[Mapping[str, np.ndarray], ...]:
    return model._channels


def model_of(channels: Any) -> NoiseModel:
    """Check the fields of each channel. Without a spectrum, the noise is white."""
    model = object.__new__(NoiseModel)
    model._channels = tuple(_checked(own, f"channels[{n}]") for n, own in enumerate(channels))
    return model


def _checked(given: Mapping[str, Any], place: str) -> dict[str, np.ndarray]:
    for name in given.keys() - FIELDS:
        raise ValueError(f"{place}.{name} is no field of a noise model: {', '.join(FIELDS)} are")
    given = {**_OPTIONAL, **given}
    for name, words in _WORDS.items():
        if not isinstance(listed := given[name], np.ndarray):
            if not (isinstance(listed, list) and all(word in words for word in listed)):
                raise ValueError(f"{place}.{name} must be a list of some of {words}")
            given[name] = [int(word in listed) for word in words]
    own = {name: _numbers(given.get(name), f"{place}.{name}") for name in FIELDS}
    points = own["brightness"]
    if points.ndim != 1 or not 2 <= len(points) <= POINTS or (points[1:] <= points[:-1]).any():
        raise ValueError(f"{place}.brightness must be 2 to {POINTS} numbers that rise")
    for name, like in {"variance": points, **_OPTIONAL}.items():
        if (shape := own[name].shape) != like.shape:
            raise ValueError(f"{place}.{name} must have the shape {like.shape}, not {shape}")
        if (own[name] < 0).any():
            raise ValueError(f"{place}.{name} must not be negative")
    if not own["shape"][mapped_axes(own)].all():
        raise ValueError(f"{place}.shape must give the depth, height and width that its map is for")
    return own


def mapped_axes(own: Mapping[str, np.ndarray]) -> np.ndarray:
    """Tell for depth, y and x whether a channel's noise varies along it."""
    in_plane = (own["map"] != 1).any()
    return np.array([(own["depth_map"] != 1).any(), in_plane, in_plane])


def factors_at(factors: np.ndarray, places: np.ndarray, length: int, axis: int) -> np.ndarray:
    """Interpolate a map along one axis. Its factors stand for equal parts of `length` pixels.

    Each result comes from its own place alone, so regions meet without a seam.
    """
    count = factors.shape[axis]
    place = ((places + 0.5) * (count / length) - 0.5).clip(0, count - 1)
    lower = np.minimum(place.astype(np.intp), count - 2)
    share = (place - lower).reshape(-1, *[1] * (factors.ndim - 1 - axis % factors.ndim))
    below = factors.take(lower, axis)
    return below + share * (factors.take(lower + 1, axis) - below)


def _numbers(value: Any, name: str) -> np.ndarray:
    if value is None:
        raise ValueError(f"{name} is missing")
    try:
        array = np.array(value)
    except ValueError:
        raise ValueError(f"{name} has lists of unequal length") from None
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers")
    return array.astype(np.float64)


def variance_at(brightness: np.ndarray, points: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Follow a curve, and beyond its ends their last slope, down to 0."""
    with np.errstate(all="ignore"):
        slopes = np.diff(variances)[[0, -1]] / np.diff(points)[[0, -1]]
        variance = np.interp(brightness, points, variances)
        variance += slopes[0] * np.minimum(brightness - points[0], 0)
        variance += slopes[1] * np.maximum(brightness - points[-1], 0)
    return np.maximum(variance, 0)


def measured_range(points: np.ndarray) -> slice:
    """A measured curve has a point beyond the image's range at each end."""
    return slice(1, -1) if len(points) == POINTS else slice(None)


def _looks_like_photons(own: Mapping[str, np.ndarray], points: Any, variances: Any) -> bool:
    """The noise of MRI and ultrasound rises with brightness too, but is not white and on a line."""
    line = np.median(variances - own["gain"] * points) + own["gain"] * points
    is_straight = np.quantile(abs(line - variances) - 0.15 * variances, 0.85) < 0
    has_floor = "white floor" in named("evidence", own["evidence"]) or not own["evidence"].any()
    return bool(is_straight and has_floor and variances.max() > 2 * variances.min())


def _in_words(own: Mapping[str, np.ndarray]) -> str:
    points, variances, gain = own["brightness"], own["variance"], float(own["gain"])
    if not variances.any():
        return "no noise"
    measured = measured_range(points)
    points, variances = points[measured], variances[measured]
    low, high = np.sqrt(np.quantile(variances, [0.1, 0.9]))
    if gain and (len(points) == 3 or _looks_like_photons(own, points, variances)):
        words = f"photon noise, {gain:.3g} levels a photon".replace(" 1 levels", " 1 level")
    elif high > 1.25 * low:
        words = f"noise of standard deviation {low:.3g} to {high:.3g}, by brightness"
    else:
        words = f"noise of standard deviation {math.sqrt(np.median(variances)):.3g}"
    for name, where in (("map", "place"), ("depth_map", "depth")):
        if (own[name] != 1).any():
            ratio = math.sqrt(own[name].max() / (own[name].min() or math.nan))
            words += f", varying {ratio:.1f}-fold with {where}"
    finest = own["spectrum"][0]
    width = math.sqrt(own["spectrum"][:2, 1:4, 1:4].max() / (finest.mean() or 1))
    if width > _CORRELATED:
        words += f", correlated over about {round(2 * width) / 2:g} pixels"
    for table, lines in ((finest, "rows"), (finest.T, "columns")):
        if table[4:, 0].mean() > max(2 * table[4:, 1:3].mean(), 0.6 * table[1:4, 0].mean()):
            words += f", with stripes along {lines}"
    return words
