"""Filters that steepen edges: the Kuwahara-Nagao equation and Kramer's operator."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, Literal, Unpack

from .._core import checks
from .._framework.call import Call
from .._framework.docs import image_filter
from .._framework.operation import Operation
from .._framework.shared import Shared

Equation = Literal["shock", "full"]
_LONGEST_DEFAULT_STEP = 0.1


@image_filter()
def kuwahara_pde(
    image: Any,
    iterations: int = 10,
    *,
    sharpening: float = 3.0,
    dt: float | None = None,
    equation: Equation = "shock",
    **shared: Unpack[Shared],
) -> Any:
    """Smooth and sharpen edges at once, by diffusion with a shock filter.

    It is the limit of the Kuwahara filter for tiny windows. Each step is
    ``F += dt * (∇²F - sharpening * c * G)``, where G is the upwind length of the gradient and c
    tells which side of an edge the pixel is on. All steps are in float64, and the result is rounded
    once. No step creates a new extremum.

    Use it for a gradual amount of smoothing, and to steepen blurred edges. It keeps small details
    better than the filters with windows.

    Parameters
    ----------
    {image}
    iterations : int, optional
        The number of steps. Each reaches one pixel.
    sharpening : float, optional
        The weight of sharpening against diffusion. 0 is plain diffusion.
    dt : float, optional
        The time step, at most ``1 / (2 * D + sharpening * sqrt(D))`` for D filtered axes; by
        default that or 0.1, whichever is less.
    equation : {"shock", "full"}, optional
        With the gradient g and the Hessian H, "shock" has ``c = sign(gᵀHg)``, and "full" has
        ``c = gᵀHg / (‖g‖·‖Hg‖)``.
    {shared}

    {returns}

    See Also
    --------
    kuwahara : The filter with windows.
    kramer_sharpen : Sharpening without smoothing.

    Notes
    -----
    ``∇²F`` is the (2D + 1)-point Laplacian, and g and H are central differences. For c < 0, G is
    the root of the sum over axes of ``max(0, either neighbour - F)²``; for c > 0, the same with
    ``F - either neighbour``.

    Artefacts: smooth slopes break into terraces, and strong noise sharpens into blobs.

    References
    ----------
    .. [1] R. van den Boomgaard, "Decomposition of the Kuwahara-Nagao operator in terms of a
           linear smoothing and a morphological sharpening", ISMM, 2002, Equations 3 and 4.

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import kuwahara_pde
    >>> kuwahara_pde(np.array([0, 0, 0, 10, 30, 60, 80, 90, 90, 90], np.uint8))
    array([ 0,  0,  1,  5, 18, 72, 85, 89, 90, 90], dtype=uint8)
    """
    from .._kernels.sharpening import pde_step

    call = Call(image, **shared)
    sharpening = checks.number(sharpening, "sharpening", at_least=0)
    longest = 1 / (2 * call.ndim + sharpening * math.sqrt(call.ndim))
    dt = min(longest, _LONGEST_DEFAULT_STEP) if dt is None else checks.number(dt, "dt", above=0)
    if dt > longest and not math.isclose(dt, longest, rel_tol=1e-12):
        raise ValueError(f"dt must be at most {longest!r} for this sharpening, not {dt}")
    full = checks.choice(equation, "equation", Equation) == "full"
    operation = Operation(
        kernel=functools.partial(pde_step, sharpening=sharpening, dt=dt, full=full),
        reach=(1,) * call.ndim,
        iterations=checks.iterations(iterations),
        float_passes=True,
        scratch_bytes=16,
        resolved={"dt": dt},
    )
    return call.run(operation)


@image_filter()
def kramer_sharpen(
    image: Any,
    size: int | Sequence[int] = 3,
    *,
    iterations: int = 1,
    **shared: Unpack[Shared],
) -> Any:
    """Sharpen blurred edges into steps, with the Kramer-Bruckner filter.

    Each pixel becomes the local minimum or maximum, whichever is nearer. A pixel that is equally
    near to both stays. No new value is created.

    Use it on text or before thresholding, in an image with little noise.

    Parameters
    ----------
    {image}
    {size}
    {iterations}
    {shared}

    {returns}

    See Also
    --------
    kuwahara_pde : Sharpens and smooths at once.

    Notes
    -----
    Artefacts: noise is sharpened too, and slopes become terraces.

    References
    ----------
    .. [1] H. P. Kramer and J. B. Bruckner, "Iterations of a non-linear transformation for
           enhancement of digital images", Pattern Recognition 7, 53-58, 1975.

    Examples
    --------
    >>> from skfilters_adaptive import kramer_sharpen
    >>> kramer_sharpen([0, 0, 2, 7, 9, 9])
    array([0, 0, 0, 9, 9, 9])
    """
    from .._kernels._holes import unless_near
    from .._kernels.sharpening import nearer_extreme

    call = Call(image, **shared)
    reach = call.reach_of(size)
    operation = Operation(
        kernel=nearer_extreme,
        masked_kernel=functools.partial(unless_near, nearer_extreme),
        reach=reach,
        iterations=checks.iterations(iterations),
        scratch_bytes=2 * call.dtype.itemsize,
        resolved={"size": [2 * r + 1 for r in reach]},
    )
    return call.run(operation)
