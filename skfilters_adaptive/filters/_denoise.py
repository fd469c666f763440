"""The filter that needs no settings, and the estimate of noise that it rests on."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from .._core import checks
from .._core.dtypes import working_dtype
from .._core.regions import Shape
from .._framework.call import Call
from .._framework.docs import documented, image_filter
from .._framework.operation import Operation
from .._framework.roles import by_role, lengths_of, roles_of
from .._framework.second_images import SecondImage
from .._framework.shared import Axis, Shared, SharedByEstimates
from .._noise.model import NoiseModel, as_json, channels_of, mapped_axes

#: Tiles are no smaller than this along the depth, and in a plane or in a volume's slice.
_TILE_DEPTH, _TILE, _TILE_OF_A_SLICE = 16, 640, 320


_CORRELATED = """\
correlated : bool, optional
    False states that the noise is independent from pixel to pixel, as from a raw camera or a
    photon counter. True states that it is not, as in CT, and that the flattest places hold only
    noise. By default the evidence decides."""
_TIME_AXIS = """\
time_axis : int, optional
    The axis along which the same place is seen again: time, repeats, echoes or diffusion
    directions. The frames then help each other. `axes` names the one to three axes of space, by
    default all that remain. An xarray image also takes a name."""


@image_filter(correlated=_CORRELATED, time_axis=_TIME_AXIS)
def denoise(
    image: Any,
    *,
    strength: float = 1.0,
    noise: NoiseModel | None = None,
    joint_channels: bool = False,
    correlated: bool | None = None,
    noise_map: Any = None,
    time_axis: Axis | None = None,
    hot_pixels: bool = False,
    rician: bool = False,
    **shared: Unpack[Shared],
) -> Any:
    """Remove noise and keep the detail, with no settings. Start here.

    It measures the noise at each brightness, frequency and place, and then takes from each
    frequency of each small window the part that is likely noise. It filters one to three axes.

    Use it for photon noise, camera noise and speckle, and also for noise that reconstruction,
    registration or compression has correlated. It does not remove stripes.

    Parameters
    ----------
    {image}
    strength : float, optional
        Scales the standard deviation of the noise. 0 returns the image, and above 1 smooths more.
    noise : NoiseModel, optional
        The noise, if it is known. By default it is measured for each channel and each plane or
        volume, with neighbouring planes that are alike. Give one model to treat a study alike.
    joint_channels : bool, optional
        Filter the channels together, which keeps the detail that they share. Use it for colour.
    {correlated}
    noise_map : array_like, optional
        The noise's standard deviation at each place, such as a scaled g-factor map. It broadcasts
        to the image as `mask` does. `noise` then gives only the spectrum. NaN counts as 0.
    {time_axis}
    hot_pixels : bool, optional
        Also remove hot and dead pixels, from each plane and before the noise is measured.
    rician : bool, optional
        Also remove the noise floor of magnitude MRI, which makes dark tissue too bright. A stated
        noise is that of the real and the imaginary part.
    {shared}

    {returns}

    Warns
    -----
    NoiseWarning
        If the noise could not be told from the specimen.

    See Also
    --------
    estimate_noise : Measure the noise once, for many images.
    adaptive_wiener : A simpler and faster filter for noise.
    texture_nagao : Remove hot pixels, and nothing else.

    Notes
    -----
    The sum of the light is kept. For sparse counts pass ``output=np.float32``, or the result is
    rounded back to whole counts. A pixel that is not finite stays, and has no part in the others.
    Unless `noise` is given, the grey parts of a colour image stay grey.

    Artefacts: texture that is fainter than the noise goes with it, and so does a grain that is as
    fine and even as noise. What is left of the noise is smooth, so neighbouring pixels of the
    result are not independent measurements.

    References
    ----------
    .. [1] G. Yu and G. Sapiro, "DCT image denoising: a simple and effective image denoising
           algorithm", Image Processing On Line 1, 292-296, 2011.
           :doi:`10.5201/ipol.2011.ys-dct`
    .. [2] M. Lebrun, M. Colom and J.-M. Morel, "Multiscale image blind denoising", IEEE
           Transactions on Image Processing 24, 3149-3161, 2015.

    Examples
    --------
    >>> import numpy as np
    >>> from skimage import data
    >>> from skfilters_adaptive import denoise
    >>> light = data.cell()[280:440, 340:500] / 4
    >>> photons = np.random.default_rng(0).poisson(light).astype(np.uint16)
    >>> clean = denoise(photons)
    >>> bool(np.std(clean - light) < np.std(photons - light) / 4)
    True
    """
    from .._denoise import findings, options, survey, tiles, weights
    from .._denoise.memory import bytes_for_a_tile
    from .._denoise.mixing import separate_recipe
    from .._denoise.movies.layout import Layout
    from .._denoise.movies.operation import for_movie
    from .._denoise.repeats import sources_of

    call = Call(image, time_axis, **shared)
    shape, movie = survey.filtered_shape(call, "denoise"), Layout.of(call)
    roles, lengths = (movie.axes, movie.lengths) if movie else (roles_of(shape), lengths_of(shape))
    strength = checks.number(strength, "strength", at_least=0)
    joint = checks.flag(joint_channels, "joint_channels") and call.channel_axis is not None
    channels = survey.channel_count(call)
    given = _given_channels(noise, channels, lengths)
    correlated = _checked_correlated(correlated, noise)
    beside = {} if noise_map is None else {tiles.NOISE_MAP: _checked_map(call, noise_map)}
    together = channels if joint else 1
    known = {}
    if given and together == 1:
        vectors = np.array([separate_recipe([own]).vector() for own in given])
        known["noise"] = vectors[0] if joint else call.per_channel(vectors)
    measuring = (
        survey.mixing_survey(shape, given[:together])
        if given
        else survey.noise_survey(call, shape, joint, correlated, has_map=bool(beside))
    )
    is_volume = roles_of(shape)[0] is not None
    operation = Operation(
        kernel=functools.partial(
            tiles.denoise_tile, strength=strength, sources=functools.partial(sources_of, call.mode)
        ),
        reach=tiles.reach_of(shape),
        weights={"shrinkage": weights.digest("shrinkage")},
        joint_channels=joint,
        beside=beside,
        statistics=(measuring,),
        known=known,
        describe=findings.describe_nothing
        if given or beside
        else functools.partial(findings.describe, lengths, together),
        may_leave_range=call.dtype.kind == "b",
        scratch_bytes=64,
        working_bytes=functools.partial(
            bytes_for_a_tile, shape, max(working_dtype(call.dtype).itemsize, 4), bool(beside)
        ),
        least_tile=by_role(shape, _TILE_DEPTH, _TILE_OF_A_SLICE if is_volume else _TILE, 1),
        resolved={} if noise is None else {"noise": as_json(noise)},
    )
    if movie:
        stated = given[:together] if given else None
        operation = for_movie(operation, movie, call.dtype, strength, stated, correlated)
    operation = options.extended(
        operation, call, roles, hot_pixels=hot_pixels, rician=rician, grey=noise is None
    )
    return call.run(operation)


@documented(correlated=_CORRELATED, time_axis=_TIME_AXIS)
def estimate_noise(
    image: Any,
    *,
    correlated: bool | None = None,
    time_axis: Axis | None = None,
    **shared: Unpack[SharedByEstimates],
) -> NoiseModel:
    """Measure an image's noise: its variance at each brightness, and its spread over frequencies.

    Use it to see what `denoise` assumes, or to give many images one model. It reads a sample of at
    most two million pixels a channel, spread over the image and over all its planes.
    A lazy image is read at once. The result does not depend on how the image is chunked.

    Parameters
    ----------
    {image}
    {correlated}
    {time_axis}
    {shared}

    Returns
    -------
    model : NoiseModel
        It has a model for each channel. Pass it to `denoise` as `noise`.

    See Also
    --------
    denoise : Remove the noise.
    estimate_noise_variance : One number for the noise, from every pixel.

    Notes
    -----
    Artefacts: a grain that covers the whole image, and is as fine as noise, is taken for noise.

    References
    ----------
    .. [1] M. Colom, M. Lebrun, A. Buades and J.-M. Morel, "Nonparametric multiscale blind
           estimation of intensity-frequency-dependent noise", IEEE Transactions on Image
           Processing 24, 3162-3175, 2015.

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import estimate_noise
    >>> light = np.broadcast_to(np.linspace(5, 200, 512), (512, 512))
    >>> model = estimate_noise(100 + 2 * np.random.default_rng(0).poisson(light))
    >>> round(float(model.variance(300)), -2)
    400.0
    """
    from .._denoise import findings
    from .._denoise.movies.survey import pooled_model

    model = pooled_model([Call(image, time_axis, **shared)], _checked_correlated(correlated))
    findings.warn_of(np.array([own["doubt"] for own in channels_of(model)]))
    return model


def _checked_correlated(correlated: Any, noise: Any = None) -> bool | None:
    if correlated is None:
        return None
    if noise is not None:
        raise ValueError("correlated guides the estimate, so leave it out if noise is given")
    return checks.flag(correlated, "correlated")


def _checked_map(call: Call, noise_map: Any) -> SecondImage:
    """The values of a lazy one are checked as they are read."""
    from .._denoise.groups import NEGATIVE_MAP

    image = call.like_mask(noise_map, "noise_map")
    if isinstance(image.array, np.ndarray) and (image.array < 0).any():
        raise ValueError(NEGATIVE_MAP)
    return image


def _given_channels(
    noise: Any, channels: int, lengths: Shape
) -> Sequence[Mapping[str, np.ndarray]] | None:
    if noise is None:
        return None
    if not isinstance(noise, NoiseModel):
        is_path = isinstance(noise, str | os.PathLike)
        remedy = "NoiseModel.load(path)" if is_path else "NoiseModel.gaussian(sigma)"
        raise TypeError(f"noise must be a NoiseModel, such as {remedy}, not {noise!r}")
    if len(noise) not in (1, channels):
        raise ValueError(
            f"noise has models for {len(noise)} channels, but the image has {channels}: "
            "pass channel_axis, or the model of one channel, such as noise[0]"
        )
    for own in channels_of(noise):
        if (own["shape"] != lengths)[mapped := mapped_axes(own)].any():
            theirs, ours = (
                tuple(np.array(s, int)[mapped].tolist()) for s in (own["shape"], lengths)
            )
            raise ValueError(
                f"noise has a map for images of the shape {theirs}, but this one has {ours}: "
                "measure the model on an image of this shape, or delete the map from its file"
            )
    return channels_of(noise) * (channels // len(noise))
