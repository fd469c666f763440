"""Filters that return the mean of the window with the least variance."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, Literal

from .._framework import checks
from .._framework.borders import Mode
from .._framework.call import Axes, Axis, Call
from .._framework.docs import image_filter
from .._framework.operation import Operation
from .._kernels._judging import Rules
from .._regions import Shape

Ties = Literal["first", "mean"]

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
    mode: Mode = "reflect",
    cval: float = 0,
    axes: Axes = None,
    channel_axis: Axis | None = None,
    output: Any = None,
    workers: int | None = None,
) -> Any:
    """Smooth with the calmest of the boxes that have the pixel at a corner.

    With ``size = 2r + 1``, there are 2^D boxes of width ``r + 1``. The result is the mean of the
    one with the least variance. Ties go in row-major order, top left first.

    Use it to flatten regions and keep their edges steep, such as before thresholding. It is the
    fastest filter here, and works in any number of dimensions.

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

    Notes
    -----
    Artefacts: texture and smooth slopes turn into blocky patches, and details narrower than a box
    fade. No box is centred, so `threshold` has no effect: see `tomita_tsuji`.

    References
    ----------
    .. [1] M. Kuwahara, K. Hachimura, S. Eiho and M. Kinoshita, "Processing of
           RI-angiocardiographic images", Digital Processing of Biomedical Images, 187-202, 1976.

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import kuwahara
    >>> kuwahara(np.array([10, 12, 8, 10, 91, 89, 90, 93], np.uint8))
    array([11, 11, 10, 10, 90, 90, 92, 92], dtype=uint8)
    """
    call = Call(image, mode, cval, axes, channel_axis, output, workers)
    options = (iterations, ties, joint_channels, guide, threshold)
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
    mode: Mode = "reflect",
    cval: float = 0,
    axes: Axes = None,
    channel_axis: Axis | None = None,
    output: Any = None,
    workers: int | None = None,
) -> Any:
    """Smooth with the calmest of all boxes that fit in the window.

    With ``size = 2r + 1``, there are (r + 1)^D boxes of width ``r + 1``: nine 3×3 boxes for size
    5. The result is the mean of the one with the least variance. Ties go in row-major order.

    Use it as `kuwahara`, where bands as narrow as a box must stay in place. The literature also
    calls `nagao_matsuyama`, whose windows are pentagons and hexagons, "the Nagao filter".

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

    Notes
    -----
    Artefacts: neighbours share a box, so smooth areas break into flat patches with false edges.
    `threshold` prevents that, at the sizes that have a centred box: 5, 9, 13, …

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
    call = Call(image, mode, cval, axes, channel_axis, output, workers)
    options = (iterations, ties, joint_channels, guide, threshold)
    return _run_boxes(call, call.reach_of(size), "all", options)


def _run_boxes(call: Call, reach: Shape, placement: Any, options: tuple[Any, ...]) -> Any:
    from .._kernels.box_choice import least_variance_box

    kernel = functools.partial(least_variance_box, placement=placement)
    centred = placement != "corners" and all(r % 2 == 0 for r in reach)
    resolved = {"size": [2 * r + 1 for r in reach]}
    return _run(call, kernel, reach, centred, 16, resolved, *options)


def _run(
    call: Call,
    kernel: Any,
    reach: Shape,
    centred: bool,
    plane_bytes: int,
    resolved: dict[str, Any],
    iterations: int,
    ties: Ties,
    joint_channels: bool,
    guide: Any,
    threshold: float,
) -> Any:
    threshold = checks.number(threshold, "threshold", at_least=0)
    if threshold and not centred:
        checks.warn(
            "threshold has no effect without a centred window: "
            "use tomita_tsuji, or nagao at size 5, 9, 13, …"
        )
    rules = Rules(checks.choice(ties, "ties", Ties) == "mean", threshold if centred else 0)
    joint = checks.flag(joint_channels, "joint_channels")
    plain = rules == Rules() and not joint and guide is None
    operation = Operation(
        kernel=functools.partial(kernel, rules=rules),
        reach=reach,
        iterations=checks.iterations(iterations),
        joint_channels=joint,
        companion=call.companion(guide, "guide"),
        scratch_bytes=0 if plain else plane_bytes,
        resolved=resolved,
    )
    return call.run(operation)
