"""Kuwahara filters whose windows have no corners."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, Literal, Unpack

import numpy as np

from .._core import checks
from .._framework.call import Call
from .._framework.docs import image_filter
from .._framework.operation import Operation
from .._framework.shared import Shared
from .._simd.tile import displacements

Method = Literal["exact", "fast"]
#: As in `scipy.ndimage.gaussian_filter`.
_TRUNCATE = 4.0
#: The table of the fast method grows with the ellipse's area, here to about 100 MB.
_LONGEST_STORED = 64


@image_filter()
def gaussian_kuwahara(
    image: Any,
    sigma: float | Sequence[float] = 1.0,
    *,
    radius: float | Sequence[float] | None = None,
    truncate: float = _TRUNCATE,
    iterations: int = 1,
    joint_channels: bool = False,
    guide: Any = None,
    **shared: Unpack[Shared],
) -> Any:
    """Smooth and keep edges sharp, with a Kuwahara filter of round windows.

    Mean and variance are weighted with the kernel of `scipy.ndimage.gaussian_filter`. The result
    is the mean at the offset d of least variance within ``sum((d / radius)**2) <= 1``. Ties go to
    the nearest offset.

    Use it for round structures, and for volumes whose axes differ in scale: it treats edges of
    all angles alike.

    Parameters
    ----------
    {image}
    sigma : float or sequence of float, optional
        The Gaussian's standard deviation in pixels, for all filtered axes or for each.
    radius : float or sequence of float, optional
        How far to look for the least variance; by default sigma, and at least 1.
    truncate : float, optional
        The Gaussian ends at this many standard deviations.
    {iterations}
    {joint_channels}
    {guide}
    {shared}

    {returns}

    See Also
    --------
    kuwahara : Square windows; faster.
    anisotropic_kuwahara : Windows that stretch along edges.

    Notes
    -----
    Artefacts: a Gaussian reaches across an edge, so some contrast is lost beside it, and a seam
    shows where the choice changes sides. A radius of twice sigma keeps more contrast.

    References
    ----------
    .. [1] R. van den Boomgaard, "Decomposition of the Kuwahara-Nagao operator in terms of a
           linear smoothing and a morphological sharpening", ISMM, 2002, Definition 4.

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import gaussian_kuwahara
    >>> gaussian_kuwahara(np.array([0, 0, 0, 0, 90, 90, 90, 90], np.uint8), 1, radius=2)
    array([ 0,  0,  0,  0, 90, 90, 90, 90], dtype=uint8)
    """
    from .._kernels.gaussian_kuwahara import least_gaussian_variance

    call = Call(image, **shared)
    length = functools.partial(checks.number, at_least=0)
    sigmas = call.per_axis(sigma, "sigma", length)
    radii = (
        [max(s, 1.0) for s in sigmas] if radius is None else call.per_axis(radius, "radius", length)
    )
    truncate = checks.number(truncate, "truncate", above=0)
    reach = tuple(_gaussian_reach(s, truncate) + int(r) for s, r in zip(sigmas, radii, strict=True))
    checks.within_largest_window(reach, "sigma, truncate and radius")
    steps = displacements(np.ones([2 * int(r) + 1 for r in radii], bool))
    # A little slack keeps offsets such as (3, 4) on the rim of a disk of radius 5.
    steps = steps[((steps / np.maximum(radii, 1)) ** 2).sum(axis=1) <= 1 + 1e-12]
    kernel = functools.partial(
        least_gaussian_variance,
        weights=[_gaussian_weights(s, truncate) for s in sigmas],
        candidates=steps[np.argsort((steps**2).sum(axis=1), kind="stable")],
    )
    operation = Operation(
        kernel=kernel,
        reach=reach,
        iterations=checks.iterations(iterations),
        joint_channels=checks.flag(joint_channels, "joint_channels"),
        beside=call.beside(guide, "guide"),
        scratch_bytes=16 * call.ndim,
        resolved={"sigma": list(sigmas), "radius": list(radii)},
    )
    return call.run(operation)


@image_filter()
def anisotropic_kuwahara(
    image: Any,
    radius: float = 6,
    *,
    sharpness: float = 8,
    anisotropy: float = 1,
    tensor_sigma: float = 2,
    method: Method = "exact",
    **shared: Unpack[Shared],
) -> Any:
    """Smooth along edges and fibres, with the anisotropic Kuwahara filter.

    With the eigenvalues of the structure tensor, ``A = (λ₁ - λ₂) / (λ₁ + λ₂)``. The ellipse
    reaches ``radius * (1 + anisotropy * A)`` along the edge and ``radius / (1 + anisotropy * A)``
    across it. Its sectors overlap smoothly, and their means are blended with weights
    ``deviation ** -sharpness``. Two axes are filtered, and all channels share the ellipse and the
    weights. The result does not depend on the unit of intensity.

    Use it for fibres, membranes and vessels, or wherever the blocks of `kuwahara` disturb. It is
    the slowest filter here.

    Parameters
    ----------
    {image}
    radius : float, optional
        The radius in pixels where the image has no direction; at least 1.
    sharpness : float, optional
        How strongly the sector of least variance is preferred. 0 is a plain blur.
    anisotropy : float, optional
        How far the disk is stretched along edges. 0 is Papari's generalised Kuwahara filter.
    tensor_sigma : float, optional
        The scale in pixels at which directions are measured.
    method : {"exact", "fast"}, optional
        "fast" takes the nearest of about 500 stored ellipses, and sums in float32. It is about five
        times as fast, and differs from "exact" by a few percent of the noise. The ellipse may reach
        at most 64 pixels.
    {shared}

    {returns}

    See Also
    --------
    gaussian_kuwahara : Round windows; also for volumes.
    denoise : Stays closer to the true intensities.

    Notes
    -----
    The tensor is the Gaussian mean of the products of Sobel gradients, summed over channels. The
    ellipse is stretched onto the unit disk without turning it. There, at distance ρ from the
    centre, the sectors share the weight ``(1 - ρ²)²`` in the ratios ``max(0, a + ζ - η·b²)²``,
    where a and b are the position along and across a sector's axis, ``ζ = min(2 / radius, 1)`` and
    ``η = (ζ + cos γ) / sin² γ`` with ``γ = 3π / 16``. A pixel whose ellipse holds a non-finite
    value is kept; with "fast", so may one whose ellipse passes within four pixels of it.

    Artefacts: texture turns into strokes, as if painted, and spots smaller than the radius fade.

    References
    ----------
    .. [1] J. E. Kyprianidis, H. Kang and J. Döllner, "Image and video abstraction by anisotropic
           Kuwahara filtering", Computer Graphics Forum 28, 1955-1963, 2009.
           :doi:`10.1111/j.1467-8659.2009.01574.x`
    .. [2] G. Papari, N. Petkov and P. Campisi, "Artistic edge and corner enhancing smoothing",
           IEEE Transactions on Image Processing 16, 2449-2462, 2007.
           :doi:`10.1109/TIP.2007.903912`
    .. [3] J. E. Kyprianidis, A. Semmo, H. Kang and J. Döllner, "Anisotropic Kuwahara filtering
           with polynomial weighting functions", Theory and Practice of Computer Graphics, 2010.
           :doi:`10.2312/LocalChapterEvents/TPCG/TPCG10/025-030`

    Examples
    --------
    >>> from skimage import data
    >>> from skfilters_adaptive import anisotropic_kuwahara
    >>> tissue = data.immunohistochemistry()[:64, :64]
    >>> anisotropic_kuwahara(tissue, 4, channel_axis=-1).shape
    (64, 64, 3)
    """
    from .._kernels import anisotropic_kuwahara as exact
    from .._kernels import anisotropic_kuwahara_fast as fast

    call = Call(image, **shared)
    call.require_planes("anisotropic_kuwahara")
    radius = checks.number(radius, "radius", at_least=1)
    anisotropy = checks.number(anisotropy, "anisotropy", at_least=0)
    tensor_sigma = checks.number(tensor_sigma, "tensor_sigma", at_least=0)
    longest = int(min(radius * (1 + anisotropy), checks.LARGEST_WINDOW))
    blend_sectors = exact.blend_sectors
    if checks.choice(method, "method", Method) == "fast":
        if longest > _LONGEST_STORED:
            raise ValueError(
                f"radius * (1 + anisotropy) must be at most {_LONGEST_STORED} for method "
                f'"fast", not {longest}: use method "exact"'
            )
        blend_sectors = fast.blend_sectors
        longest += fast.OVERHANG
    reach = max(longest, _gaussian_reach(tensor_sigma, _TRUNCATE) + 1)
    checks.within_largest_window((reach,), "radius, anisotropy and tensor_sigma")
    kernel = functools.partial(
        blend_sectors,
        radius=radius,
        sharpness=checks.number(sharpness, "sharpness", at_least=0),
        anisotropy=anisotropy,
        tensor_weights=_gaussian_weights(tensor_sigma, _TRUNCATE),
    )
    return call.run(
        Operation(kernel=kernel, reach=(reach, reach), joint_channels=True, scratch_bytes=40)
    )


def _gaussian_reach(sigma: float, truncate: float) -> int:
    return int(min(truncate * sigma, checks.LARGEST_WINDOW) + 0.5)


def _gaussian_weights(sigma: float, truncate: float) -> np.ndarray:
    reach = _gaussian_reach(sigma, truncate)
    if not reach:
        return np.ones(1)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return weights / weights.sum()
