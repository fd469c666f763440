"""Filters that return the mean of the window with the least variance."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Unpack

from .._core import checks
from .._core.dtypes import working_dtype
from .._core.regions import Shape
from .._framework.call import Call
from .._framework.docs import image_filter
from .._framework.operation import Operation
from .._framework.shared import Shared
from .._kernels._judging import Rules

Ties = Literal["first", "mean"]
#: For each pixel of a plane of values and one of spreads. Plain calls need no such planes.
_PLANE_BYTES = 16


class _Options(NamedTuple):
    iterations: int
    ties: Ties
    joint_channels: bool
    guide: Any
    threshold: float


_least_variance_filter = image_filter(
    ties="""\
ties : {"first", "mean"}, optional
    Which window wins among those of equal variance. "first" is the published rule, and shifts a
    perfect ramp. "mean" averages them all: ramps stay, and the filter commutes with flips.""",
    threshold="""\
threshold : float, optional
    Where there is a centred window and this is above 0, that window stays unless another's
    variance is lower by more than this. It stops false edges in smooth areas.""",
)


@_least_variance_filter
def kuwahara(
    image: Any,
    size: int | Sequence[int] = 5,
    *,
    iterations: int = 1,
    ties: Ties = "first",
    joint_channels: bool = False,
    guide: Any = None,
    threshold: float = 0,
    **shared: Unpack[Shared],
) -> Any:
    """Smooth and keep edges sharp, with the Kuwahara filter.

    The window is split into four overlapping squares that have the pixel at a corner. The pixel
    becomes the mean of the square with the least variance. With ``size = 2r + 1`` the squares are
    ``r + 1`` wide, and in D dimensions there are 2^D of them. Ties go in row-major order, top left
    first.

    Use it to flatten regions before thresholding or segmentation. It works in any number of
    dimensions.

    Parameters
    ----------
    {image}
    {size}
    {iterations}
    {ties}
    {joint_channels}
    {guide}
    {threshold}
    {shared}

    {returns}

    See Also
    --------
    gaussian_kuwahara : Rounder outlines.
    anisotropic_kuwahara : Follows fibres and membranes.
    denoise : Stays closer to the true intensities.

    Notes
    -----
    Artefacts: texture and smooth slopes turn into blocky patches, and details narrower than a
    square fade. No square is centred, so `threshold` has no effect: see `tomita_tsuji`.

    References
    ----------
    .. [1] M. Kuwahara, K. Hachimura, S. Eiho and M. Kinoshita, "Processing of
           RI-angiocardiographic images", Digital Processing of Biomedical Images, 187-202, 1976.
           :doi:`10.1007/978-1-4684-0769-3_13`

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import kuwahara
    >>> kuwahara(np.array([10, 12, 8, 10, 91, 89, 90, 93], np.uint8))
    array([11, 11, 10, 10, 90, 91, 90, 92], dtype=uint8)
    """
    call = Call(image, **shared)
    options = _Options(iterations, ties, joint_channels, guide, threshold)
    return _run_boxes(call, call.reach_of(size), "corners", options)


@_least_variance_filter
def nagao(
    image: Any,
    size: int | Sequence[int] = 5,
    *,
    iterations: int = 1,
    ties: Ties = "first",
    joint_channels: bool = False,
    guide: Any = None,
    threshold: float = 0,
    **shared: Unpack[Shared],
) -> Any:
    """Smooth and keep edges sharp, with the Kuwahara-Nagao filter.

    The pixel becomes the mean of the square with the least variance, of all squares that hold it.
    With ``size = 2r + 1`` the squares are ``r + 1`` wide, and in D dimensions there are (r + 1)^D
    of them: nine 3×3 squares for size 5. Ties go in row-major order.

    Use it like `kuwahara`, where bands as narrow as a square must stay in place. The literature
    also calls `nagao_matsuyama`, whose windows are pentagons and hexagons, "the Nagao filter".

    Parameters
    ----------
    {image}
    {size}
    {iterations}
    {ties}
    {joint_channels}
    {guide}
    {threshold}
    {shared}

    {returns}

    See Also
    --------
    kuwahara : The four corner squares alone.
    value_and_criterion : The same with a window of any shape.

    Notes
    -----
    Artefacts: neighbours share a square, so smooth areas break into flat patches with false edges.
    `threshold` prevents that, at the sizes that have a centred square: 5, 9, 13, …

    References
    ----------
    .. [1] R. van den Boomgaard, "Decomposition of the Kuwahara-Nagao operator in terms of a
           linear smoothing and a morphological sharpening", ISMM, 2002, Definition 3.

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import nagao
    >>> nagao(np.array([0, 1, 0, 50, 52, 51, 0, 1, 2], np.uint8))
    array([ 0,  0,  0, 51, 51, 51,  1,  2,  2], dtype=uint8)
    """
    call = Call(image, **shared)
    options = _Options(iterations, ties, joint_channels, guide, threshold)
    return _run_boxes(call, call.reach_of(size), "all", options)


@_least_variance_filter
def tomita_tsuji(
    image: Any,
    size: int | Sequence[int] = 5,
    *,
    iterations: int = 1,
    ties: Ties = "first",
    joint_channels: bool = False,
    guide: Any = None,
    threshold: float = 0,
    **shared: Unpack[Shared],
) -> Any:
    """Smooth and keep edges sharp, with the Tomita-Tsuji filter.

    It is `kuwahara` with one more square, centred on the pixel. The pixel becomes the mean of the
    square with the least variance. With ``size = 2r + 1`` the squares are ``r + 1`` wide. Ties go
    to the centred square, and then in row-major order.

    Use it where `kuwahara` is too blocky. The centred square keeps slopes in place, and `threshold`
    makes the filter a plain mean wherever there is no clear edge.

    Parameters
    ----------
    {image}
    size : int or sequence of int, optional
        The full width of the window, for all filtered axes or for each: 5, 9, 13, …, since only
        those have a centred square.
    {iterations}
    {ties}
    {joint_channels}
    {guide}
    {threshold}
    {shared}

    {returns}

    See Also
    --------
    kuwahara : The same without the centred square.
    nagao : All squares that hold the pixel.

    Notes
    -----
    Artefacts: as for `kuwahara`, oblique edges become stairs and texture becomes patches.

    References
    ----------
    .. [1] F. Tomita and S. Tsuji, "Extraction of multiple regions by smoothing in selected
           neighborhoods", IEEE Transactions on Systems, Man, and Cybernetics 7, 107-109, 1977.

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import tomita_tsuji
    >>> tomita_tsuji(np.arange(0, 80, 10, dtype=np.uint8))
    array([ 3,  3, 20, 30, 40, 50, 67, 67], dtype=uint8)
    """
    call = Call(image, **shared)
    reach = call.reach_of(size)
    if any(r % 2 for r in reach):
        raise ValueError(f"size must be 5, 9, 13, … to have a centred box, not {size}")
    options = _Options(iterations, ties, joint_channels, guide, threshold)
    return _run_boxes(call, reach, "centre and corners", options)


@_least_variance_filter
def nagao_matsuyama(
    image: Any,
    *,
    iterations: int = 1,
    ties: Ties = "first",
    joint_channels: bool = False,
    guide: Any = None,
    threshold: float = 0,
    **shared: Unpack[Shared],
) -> Any:
    """Smooth and keep corners sharp, with the Nagao-Matsuyama filter.

    The pixel becomes the mean of the mask with the least variance, of nine masks in a 5×5 window.
    They are the 3×3 square, and pentagons and hexagons of seven pixels that point N, NE, E, SE, S,
    SW, W and NW. Ties go in that order. Two axes are filtered.

    Use it where corners and oblique edges matter: the masks fit into wedges that no square does.

    Parameters
    ----------
    {image}
    {iterations}
    {ties}
    {joint_channels}
    {guide}
    {threshold}
    {shared}

    {returns}

    See Also
    --------
    nagao : The nine squares that also go by Nagao's name.
    texture_nagao : Changes only the pixels that are impulses.

    Notes
    -----
    As (row, column), and each with (0, 0): N is rows -2 and -1 of columns -1, 0 and 1; NW is
    (-2, -2), (-2, -1), (-1, -2), (-1, -1), (-1, 0) and (0, -1); the rest are their rotations.

    Artefacts: every mask holds the pixel, so an impulse is dimmed, not removed. Lines one pixel
    wide fade, and smooth areas become mottled unless `threshold` is set.

    References
    ----------
    .. [1] M. Nagao and T. Matsuyama, "Edge preserving smoothing", Computer Graphics and Image
           Processing 9, 394-407, 1979.
           :doi:`10.1016/0146-664X(79)90102-3`

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import nagao_matsuyama
    >>> square = np.pad(np.full((4, 4), 90, np.uint8), 4)
    >>> bool((nagao_matsuyama(square) == square).all())
    True
    """
    from .._kernels.nagao_matsuyama import least_variance_mask

    call = Call(image, **shared)
    call.require_planes("nagao_matsuyama")
    options = _Options(iterations, ties, joint_channels, guide, threshold)
    masks = Operation(kernel=least_variance_mask, reach=(2, 2), scratch_bytes=9 * _PLANE_BYTES)
    return _run(call, masks, options, centred=True)


def _run_boxes(call: Call, reach: Shape, placement: Any, options: _Options) -> Any:
    from .._kernels._moments import fits
    from .._kernels.kuwahara import least_variance_box

    boxes = Operation(
        kernel=functools.partial(least_variance_box, placement=placement),
        reach=reach,
        scratch_bytes=_PLANE_BYTES,
        reads_slabs=fits(working_dtype(call.dtype), math.prod(r + 1 for r in reach)),
        resolved={"size": [2 * r + 1 for r in reach]},
    )
    centred = placement != "corners" and all(r % 2 == 0 for r in reach)
    return _run(call, boxes, options, centred=centred)


def _run(call: Call, windows: Operation, options: _Options, *, centred: bool) -> Any:
    """Complete an operation with the options that all these filters share, and run it."""
    threshold = checks.number(options.threshold, "threshold", at_least=0)
    if threshold and not centred:
        checks.warn(
            "threshold has no effect without a centred window: "
            "use tomita_tsuji, or nagao at size 5, 9, 13, …"
        )
    rules = Rules(checks.choice(options.ties, "ties", Ties) == "mean", threshold if centred else 0)
    joint = checks.flag(options.joint_channels, "joint_channels")
    plain = rules == Rules() and not joint and options.guide is None
    kernel = functools.partial(windows.kernel, rules=rules)
    operation = dataclasses.replace(
        windows,
        kernel=kernel,
        masked_kernel=kernel,
        masked_scratch_bytes=4,
        iterations=checks.iterations(options.iterations),
        joint_channels=joint,
        beside=call.beside(options.guide, "guide"),
        scratch_bytes=0 if plain else windows.scratch_bytes,
        reads_slabs=plain and windows.reads_slabs,
    )
    return call.run(operation)
