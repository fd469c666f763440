"""The adaptive Wiener filter, and the estimate of noise that it needs."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, Literal, Unpack

import numpy as np

from .._core import checks
from .._core.dtypes import working_dtype
from .._framework.arrays import is_lazy
from .._framework.call import Call
from .._framework.docs import documented, image_filter
from .._framework.footprints import FOOTPRINT_DOC, reach_of, resolved_size, window_of
from .._framework.operation import Operation, Statistic, Survey
from .._framework.shared import Shared, SharedByEstimates

Method = Literal["laplacian", "mean", "flat"]
_SIZE = 5


@image_filter(footprint=FOOTPRINT_DOC)
def adaptive_wiener(
    image: Any,
    size: int | Sequence[int] = _SIZE,
    *,
    noise_variance: float | Sequence[float] | Literal["mean"] | None = None,
    footprint: Any = None,
    gain: float | Literal["auto"] = 0,
    speckle: float = 0,
    **shared: Unpack[Shared],
) -> Any:
    """Reduce noise with the local Wiener (Lee) filter.

    It smooths where the local variance is mostly noise, and leaves the rest. With the local mean μ,
    the local variance v and the noise variance n, a pixel g becomes
    ``g - min(1, n / v) * (g - μ)``, and stays g where n or v is 0. The noise variance at a pixel is
    ``noise_variance + gain * μ + speckle * μ²``.

    Use it for Gaussian noise, photon noise and speckle, where speed or a simple formula matters
    more than the best picture. It does not remove impulses.

    Parameters
    ----------
    {image}
    {size}
    noise_variance : float, sequence of float or "mean", optional
        One number, one for each channel, or an array over all axes that are not filtered. By
        default it is estimated for each image (see Notes), or is 0 if `gain` or `speckle` is set.
        "mean" is the mean local variance, as in SciPy and MATLAB, which counts edges as noise.
    {footprint}
    gain : float or "auto", optional
        For photon noise: the pixel value of one photon. "auto" fits it and `noise_variance` to
        each image. A camera's baseline b is a `noise_variance` lower by ``gain * b``, which may be
        negative.
    speckle : float, optional
        For ultrasound and radar: the variance of the noise over the square of the brightness.
    {shared}

    {returns}

    See Also
    --------
    denoise : Removes more noise, also beside edges.
    estimate_noise_variance : The estimate that it starts from.
    adaptive_median : Removes impulses.

    Notes
    -----
    The default estimate is that of `estimate_noise_variance`. It and the fit of ``gain="auto"`` are
    checked against a few patches. If those show padding, saturation, stuck pixels or correlated
    noise, they are measured as for `denoise`. An estimate that is off from that by more than a
    factor of two in variance is replaced.

    Artefacts: noise stays in a band along each strong edge, half a window wide.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, "Digital Image Processing", section 5.3, "Adaptive
           filters".
    .. [2] J.-S. Lee, "Digital image enhancement and noise filtering by use of local statistics",
           IEEE Transactions on Pattern Analysis and Machine Intelligence 2, 165-168, 1980.
           :doi:`10.1109/TPAMI.1980.4766994`

    Examples
    --------
    >>> from skfilters_adaptive import adaptive_wiener
    >>> adaptive_wiener([10, 13, 10, 7, 10, 90, 93, 90], 3, noise_variance=9)
    array([11, 11, 10,  9, 10, 90, 91, 91])
    """
    from .._kernels import _valid_moments
    from .._kernels.wiener import reads_slabs, shrink_to_mean
    from .._noise import statistics
    from .._noise.wiener_check import checked_gain_and_floor, checked_variance, describe_check

    call = Call(image, **shared)
    window = window_of(call, size, footprint)
    speckle = checks.number(speckle, "speckle", at_least=0)
    needed: tuple[Statistic | Survey, ...] = ()
    known: dict[str, Any] = {"speckle": speckle}
    if isinstance(gain, str):
        checks.choice(gain, "gain", Literal["auto"])
        if noise_variance is not None or speckle:
            raise ValueError(
                'gain="auto" fits all of the noise: leave out noise_variance and speckle'
            )
        needed = checked_gain_and_floor(call)
    else:
        known["gain"] = checks.number(gain, "gain", at_least=0)
        if isinstance(noise_variance, str):
            checks.choice(noise_variance, "noise_variance", Literal["mean"])
            needed = (statistics.mean_local_variance(call, window),)
        elif noise_variance is None and not (gain or speckle):
            needed = checked_variance(call)
        else:
            given = 0 if noise_variance is None else noise_variance
            known["noise_variance"] = _given_variances(call, given, may_be_negative=gain > 0)
    operation = Operation(
        kernel=functools.partial(shrink_to_mean, footprint=window),
        masked_kernel=functools.partial(_valid_moments.shrink_to_mean, footprint=window),
        reach=reach_of(window),
        statistics=needed,
        known=known,
        describe=describe_check,
        scratch_bytes=0 if footprint is None else 16,
        reads_slabs=reads_slabs(window, working_dtype(call.dtype)),
        resolved=resolved_size(window, footprint),
    )
    return call.run(operation)


def _given_variances(call: Call, given: Any, *, may_be_negative: bool) -> Any:
    variances = call.per_image(given, "noise_variance")
    if not is_lazy(variances):
        least = -np.inf if may_be_negative else 0
        for variance in (variances.min(initial=0), variances.max(initial=0)):
            checks.number(float(variance), "noise_variance", at_least=least)
    return variances


@documented()
def estimate_noise_variance(
    image: Any,
    *,
    method: Method = "laplacian",
    **shared: Unpack[SharedByEstimates],
) -> Any:
    """Estimate the variance of an image's noise, as one number.

    Use it to measure white noise, or a flat patch. Windows that hold a non-finite value are
    skipped, and an image with none left gives 0. The result does not depend on how the image is
    chunked.

    Parameters
    ----------
    {image}
    method : {"laplacian", "mean", "flat"}, optional
        "laplacian" is ``(π / 2) * mean(|L * f|)² / 6^D`` over the interior, where L is the outer
        product of [1, -2, 1] along each of the D axes of three or more pixels. "mean" is the mean
        variance of windows 5 pixels wide. "flat" is the plain variance, for a patch that is known
        to be flat.
    {shared}

    Returns
    -------
    variance : float, ndarray, dask.array.Array or xarray.DataArray
        One value for each index of the axes that are not filtered; lazy if the image is.

    See Also
    --------
    estimate_noise : The noise at each brightness and frequency.
    adaptive_wiener : Takes the result as `noise_variance`.

    Notes
    -----
    Artefacts: "laplacian" takes the finest texture for noise, and misses noise that neighbours
    share, as after interpolation or JPEG compression. "mean" takes every edge for noise.

    References
    ----------
    .. [1] J. Immerkær, "Fast noise variance estimation", Computer Vision and Image Understanding
           64, 300-302, 1996.
           :doi:`10.1006/cviu.1996.0060`

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import estimate_noise_variance
    >>> noisy = np.arange(256) + np.random.default_rng(0).normal(0, 3, (256, 256))
    >>> round(estimate_noise_variance(noisy))
    9
    """
    from .._noise import statistics

    call = Call(image, **shared)
    needed = {
        "laplacian": (statistics.laplacian(call),),
        "mean": (statistics.mean_local_variance(call, window_of(call, _SIZE, None)),),
        "flat": statistics.plain_variance(call),
    }
    return call.estimate(needed[checks.choice(method, "method", Method)], "noise_variance")
