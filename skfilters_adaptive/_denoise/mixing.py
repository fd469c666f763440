"""Turn noise models into the kernels' recipe, and find how to mix channels that go together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core.regions import Shape
from .._noise.bases import LEVELS
from .._noise.evidence import Evidence
from .._noise.measuring import has_spectrum, planes_of, standardised
from .._noise.model import FIELDS, POINTS, mapped_axes, variance_at
from .._noise.spectrum import FEWEST_WINDOWS
from .._noise.strength import measure_strength
from .._noise.windows import Patches
from .recipe import Recipe

Array = np.ndarray
Channels = Sequence[Mapping[str, Array]]


_CURVE = ("brightness", "variance")
_OF_BOTH = [name for name in FIELDS if name in Recipe._fields]


def separate_recipe(channels: Channels) -> Recipe:
    """Each channel is a component of its own."""
    fields = {n: np.array([own[n] for own in channels]) for n in _OF_BOTH if n not in _CURVE}
    curves = np.swapaxes([_padded(own["brightness"], own["variance"]) for own in channels], 0, 1)
    unmixed = np.eye(len(channels))
    return Recipe(
        **dict(zip(_CURVE, curves, strict=True)), **fields, mixing=unmixed, unmixing=unmixed
    )


def channel_in(recipe: Recipe, index: Any, shape: Shape) -> dict[str, Array]:
    """The reverse of `separate_recipe`. Of a joint recipe, it gives a component's spectrum.

    `shape` is the image's depth, height and width.
    """
    own = {name: getattr(recipe, name)[index] for name in _OF_BOTH}
    return own | {"shape": np.multiply(shape, mapped_axes(own))}


def _padded(points: Array, variances: Array) -> tuple[Array, Array]:
    """Add points along the last slope."""
    steps = np.arange(1, POINTS - len(points) + 1) / POINTS
    added = [values[-1] - np.diff(values)[-1] * steps[::-1] for values in (points, variances)]
    return np.insert(points, -1, added[0]), np.insert(variances, -1, added[1])


def joint_recipe(
    channels: Channels, patches: Array, *, measure: bool = False, correlated: bool | None = None
) -> Recipe:
    """Mix the channels into principal components, with each channel's noise as its unit.

    `patches` is (channel, patch, depth, y, x). With `measure`, the components' spectra are measured
    too, since compression and demosaicing give the channels noise in common.
    """
    recipe = separate_recipe(channels)
    values, centres, scales, roundings = map(
        np.array, zip(*map(standardised, patches), strict=True)
    )
    planes = np.stack([planes_of(own) for own in values])
    curves = [
        ((own["brightness"] - centre) / scale, own["variance"] / scale / scale)
        for own, centre, scale in zip(channels, centres, scales, strict=True)
    ]
    some = planes.reshape(len(planes), -1)[:, :: planes[0].size // 4096 | 1].astype(np.float64)
    typical = [
        variance_at(np.nan_to_num(own), *curve).mean()
        for own, curve in zip(some, curves, strict=True)
    ]
    deviations = np.sqrt(typical)
    weights = np.divide(1, deviations, out=np.zeros(len(planes)), where=deviations > 0)
    rotation = _principal_axes(planes * weights[:, None, None, None].astype(np.float32))
    mixing = rotation * weights
    shares = rotation**2
    spectra = np.tensordot(shares, recipe.spectrum, 1)
    if measure and has_spectrum(planes[0]) and weights.any() and correlated is not False:
        _measure_spectra(planes, curves, mixing, mixing**2 @ roundings, spectra, correlated)
    # Components keep about the size of the pixels.
    size = (deviations * scales).max() or 1
    return recipe._replace(
        mixing=mixing / scales * size,
        unmixing=rotation.T * (deviations * scales / size)[:, None],
        spectrum=spectra,
        depth_spectrum=shares @ recipe.depth_spectrum,
    )


def _principal_axes(planes: Array) -> Array:
    """Give the mixtures in which detail is strongest, in that order, as rows."""
    steps = []
    for axis in (2, 3):
        along = np.moveaxis(planes, axis, -1)
        apart = min(3, along.shape[-1] - 1)
        steps.append(
            (along[..., apart:] - along[..., : along.shape[-1] - apart])[..., ::2].reshape(
                len(planes), -1
            )
        )
    detail = np.nan_to_num(np.concatenate(steps, axis=1)).astype(np.float64)
    # The few strongest edges would decide alone, though noise matters least there.
    detail /= np.sqrt(1 + (detail**2).mean(axis=0) / 50)
    return np.linalg.eigh(np.einsum("ap,bp->ab", detail, detail))[1].T[::-1]


def _measure_spectra(
    planes: Array,
    curves: Sequence[tuple[Array, Array]],
    mixing: Array,
    roundings: Array,
    spectra: Array,
    correlated: bool | None,
) -> None:
    noisy = mixing.any(axis=0)
    components = np.einsum("kc,cpyx->kpyx", mixing[:, noisy].astype(np.float32), planes[noisy])
    patches = Patches(components[0])
    variances = [
        np.array(
            [
                variance_at(patches.windows(level, own).brightness, *curve)
                for own, curve in zip(planes, curves, strict=True)
            ]
        )
        for level in range(LEVELS)
    ]
    if variances[0].shape[1] < FEWEST_WINDOWS:
        return
    for component, weights, rounding, spectrum in zip(
        components, mixing, roundings, spectra, strict=True
    ):
        windows = [patches.windows(level, component) for level in range(LEVELS)]
        expected = [weights**2 @ own + 1e-9 for own in variances]
        if windows[0].power.any():
            own = measure_strength(patches, windows[0], np.ones(spectrum.shape[1:]), None)
            factor = np.exp(np.log(own.curve.at(windows[0].brightness) / expected[0]).mean())
            scaled = [factor * level for level in expected]
            found = Evidence.gather(patches, windows, scaled, rounding).verdict(correlated)
            # A mixture has the most noise if its channels share all of theirs.
            np.minimum(factor * found.spectrum, len(planes) * spectrum, out=spectrum)
