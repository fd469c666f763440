"""The general operator behind the least-variance filters, and its parts."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, Unpack

import numpy as np

from .._core import checks
from .._framework.call import Call
from .._framework.docs import documented, image_filter
from .._framework.footprints import FOOTPRINT_DOC, reach_of, resolved_size, window_of
from .._framework.operation import Operation
from .._framework.shared import Shared
from .._simd.tile import displacements

Value = Literal["mean", "median", "min", "max"]
Criterion = Literal["variance", "cv", "range", "min", "max"]
Selection = Literal["min", "max"]

_moment_filter = image_filter(
    footprint=FOOTPRINT_DOC,
    returns="""\
Returns
-------
moment : ndarray, dask.array.Array or xarray.DataArray
    Unless `output` says otherwise, float32 for float16 and float32 images, and else float64. It
    is NaN just where the window holds a non-finite value.""",
)


@_moment_filter
def local_mean(
    image: Any,
    size: int | Sequence[int] = 3,
    *,
    footprint: Any = None,
    **shared: Unpack[Shared],
) -> Any:
    """Compute the mean of the window around each pixel (box filter).

    Use it to build filters of your own, or as a plain blur to compare them with. It equals
    `scipy.ndimage.uniform_filter` in floats, but a NaN affects only the windows that hold it.

    Parameters
    ----------
    {image}
    {size}
    {footprint}
    {shared}

    {returns}

    See Also
    --------
    local_variance : The variance of the same window.

    Notes
    -----
    Artefacts: it blurs edges over the window's width.

    References
    ----------
    .. [1] R. van den Boomgaard, "Decomposition of the Kuwahara-Nagao operator in terms of a
           linear smoothing and a morphological sharpening", ISMM, 2002, Definition 2.

    Examples
    --------
    >>> from skfilters_adaptive import local_mean
    >>> local_mean([0, 0, 9, 0, 0])
    array([0., 3., 3., 3., 0.])
    """
    call = Call(image, **shared)
    return _run_moment(call, size, footprint, variance=False)


@_moment_filter
def local_variance(
    image: Any,
    size: int | Sequence[int] = 3,
    *,
    footprint: Any = None,
    **shared: Unpack[Shared],
) -> Any:
    """Compute the variance of the window around each pixel.

    The sum of squared deviations is divided by the number of pixels, and a large offset costs no
    precision. Use it as a map of edges and texture, or to choose a `threshold` for another filter.

    Parameters
    ----------
    {image}
    {size}
    {footprint}
    {shared}

    {returns}

    See Also
    --------
    local_mean : The mean of the same window.
    estimate_noise_variance : One variance for the noise of a whole image.

    Notes
    -----
    Artefacts: one outlier shows as a copy of the window's shape.

    References
    ----------
    .. [1] R. van den Boomgaard, "Decomposition of the Kuwahara-Nagao operator in terms of a
           linear smoothing and a morphological sharpening", ISMM, 2002, Definition 2.

    Examples
    --------
    >>> from skfilters_adaptive import local_variance
    >>> local_variance([0, 0, 9, 0, 0])
    array([ 0., 18., 18., 18.,  0.])
    """
    call = Call(image, **shared)
    return _run_moment(call, size, footprint, variance=True)


def _run_moment(call: Call, size: Any, footprint: Any, *, variance: bool) -> Any:
    from .._kernels import _valid_moments
    from .._kernels.local import local_moment

    window = window_of(call, size, footprint)
    narrow = call.dtype.kind == "f" and call.dtype.itemsize < 8
    operation = Operation(
        kernel=functools.partial(local_moment, footprint=window, variance=variance),
        masked_kernel=functools.partial(
            _valid_moments.local_moment, footprint=window, variance=variance
        ),
        reach=reach_of(window),
        default_dtype=np.dtype(np.float32 if narrow else np.float64),
        scratch_bytes=24,
        resolved=resolved_size(window, footprint),
    )
    return call.run(operation)


@documented(
    output="""\
output : ndarray or dtype, optional
    The array to write to, or the dtype of the result: signed, and int16 by default."""
)
def erosion_flow(
    image: Any,
    footprint: Any,
    **shared: Unpack[Shared],
) -> Any:
    """Compute the offset from each pixel to the minimum of its neighbourhood.

    Ties go to the first in row-major order. Non-finite and invalid pixels are passed over, and
    have the offset 0. Near the border, an offset may point into the extended image.

    Use it to build a filter of your own: `nagao` is `local_mean`, looked up along the flow of
    `local_variance`.

    Parameters
    ----------
    {image}
    footprint : array_like of bool
        The neighbourhood. Its centre is at half its shape, rounded down.
    {shared}

    Returns
    -------
    flow : ndarray, dask.array.Array or xarray.DataArray
        Of shape ``(D, *image.shape)``, with an offset for each of the D filtered axes, in the
        order of `axes`. In xarray the new dimension is "offset".

    See Also
    --------
    value_and_criterion : Looks a value up along such a flow, in one call.

    Notes
    -----
    Artefacts: on a plateau, the flow points to the footprint's first pixel, not to the centre.

    References
    ----------
    .. [1] R. van den Boomgaard, "Decomposition of the Kuwahara-Nagao operator in terms of a
           linear smoothing and a morphological sharpening", ISMM, 2002, Definition 1.

    Examples
    --------
    >>> from skfilters_adaptive import erosion_flow
    >>> erosion_flow([5, 3, 4, 8, 1], [1, 1, 1])
    array([[ 1,  0, -1,  1,  0]], dtype=int16)
    """
    from .._kernels._holes import on_nan
    from .._kernels.local import index_of_least

    output = shared.pop("output", None)
    call = Call(image, **shared)
    window = call.footprint(footprint)
    target = call.checked_output(np.int16 if output is None else output, (call.ndim, *call.shape))
    # The last row is for the index -1, which stays in place.
    steps = np.vstack([displacements(window), np.zeros(call.ndim, int)])
    steps = steps[:, [call.axes.index(axis) for axis in call.given_axes]].T
    table = steps.astype(getattr(target, "dtype", target))
    if (table != steps).any():
        raise ValueError(f"output has dtype {table.dtype}, which cannot hold the offsets")
    kernel = functools.partial(index_of_least, footprint=window)
    operation = Operation(
        kernel=kernel,
        masked_kernel=functools.partial(on_nan, kernel),
        gives_indices=True,
        reach=reach_of(window),
        default_dtype=np.dtype(np.float64),
    )
    return call.run_and_look_up(operation, table, target, "offset")


@image_filter()
def value_and_criterion(
    image: Any,
    footprint: Any,
    *,
    value: Value | Callable[[np.ndarray], float] = "mean",
    criterion: Criterion | Callable[[np.ndarray], float] = "variance",
    select: Selection = "min",
    **shared: Unpack[Shared],
) -> Any:
    """Smooth as Kuwahara does, with any window shape and any statistic.

    The footprint is placed in every position that covers the pixel. The position with the least, or
    greatest, `criterion` wins, and the pixel becomes its `value`. Ties go to the first in row-major
    order. With the defaults, a 3×3 footprint gives `nagao`. Value "min", criterion "min" and select
    "max" give a grey opening.

    Use it for a window of another shape, such as a disk, for the median in place of the mean, or
    with the criterion "cv" for speckle.

    Parameters
    ----------
    {image}
    footprint : array_like of bool
        The shape of the window that is placed.
    value : {"mean", "median", "min", "max"} or callable, optional
        What the chosen placement gives. A callable gets the window's pixels as a flat float64
        array, as in `scipy.ndimage.generic_filter`, and is not compiled.
    criterion : {"variance", "cv", "range", "min", "max"} or callable, optional
        What placements are judged by. "cv" is the deviation over the magnitude of the mean, and 0
        for a flat window.
    select : {"min", "max"}, optional
        Whether the least or the greatest criterion wins.
    {shared}

    {returns}

    See Also
    --------
    nagao : A faster special case, with squares.
    erosion_flow : The offset to the position that wins.

    Notes
    -----
    Artefacts: flat patches in the footprint's shape. Details that it does not fit into are lost.

    References
    ----------
    .. [1] M. A. Schulze and J. A. Pearce, "A morphology-based filter structure for edge-enhancing
           smoothing", ICIP, 530-534, 1994.

    Examples
    --------
    >>> from skfilters_adaptive import value_and_criterion
    >>> value_and_criterion([1, 2, 9, 2, 1, 7, 8, 7], [1, 1, 1], value="median", criterion="range")
    array([1, 1, 2, 2, 2, 7, 7, 7])
    """
    from .._kernels._holes import barring
    from .._kernels.local import value_at_criterion

    call = Call(image, **shared)
    window = call.footprint(footprint)
    kernel = functools.partial(
        value_at_criterion,
        footprint=window,
        value=value if callable(value) else checks.choice(value, "value", Value),
        criterion=criterion
        if callable(criterion)
        else checks.choice(criterion, "criterion", Criterion),
        greatest=checks.choice(select, "select", Selection) == "max",
    )
    operation = Operation(
        kernel=kernel,
        masked_kernel=functools.partial(barring, kernel),
        reach=tuple(width - 1 for width in window.shape),
        may_leave_range=callable(value),
        scratch_bytes=64,
    )
    return call.run(operation)
