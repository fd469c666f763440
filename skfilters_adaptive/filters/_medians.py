"""Median filters that keep more detail than the plain one."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from .._core.regions import Shape
from .._framework.call import Call
from .._framework.docs import image_filter
from .._framework.operation import Operation
from .._framework.shared import Shared
from .._simd.tile import displacements


@image_filter()
def adaptive_median(
    image: Any,
    max_size: int | Sequence[int] = 7,
    **shared: Unpack[Shared],
) -> Any:
    """Remove salt-and-pepper noise, with the adaptive median filter.

    Of the windows of size 3, 5, … `max_size`, the first with ``min < median < max`` is used. The
    pixel stays if ``min < pixel < max``, and else becomes that median. If no window qualifies, it
    becomes the median of the largest one that holds only finite values.

    Use it for salt-and-pepper noise and dead pixels, even where they are half of the image.

    Parameters
    ----------
    {image}
    max_size : int or sequence of int, optional
        The full width of the largest window, for all filtered axes or for each. An even size is
        raised to the next odd one, with a warning.
    {shared}

    {returns}

    See Also
    --------
    texture_nagao : For sparse hot pixels; it leaves true peaks with ``detector="outlier"``.

    Notes
    -----
    Artefacts: every local extreme counts as an impulse, so true peaks are clipped. On a flat or
    saturated background no window qualifies, and it acts as the plain median of the largest size.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, "Digital Image Processing", section 5.3, "Adaptive
           filters".

    Examples
    --------
    >>> from skfilters_adaptive import adaptive_median
    >>> adaptive_median([3, 4, 5, 255, 7, 8, 0, 10, 11, 12, 12], 5)
    array([ 4,  4,  5,  7,  8,  7,  8, 10, 11, 12, 12])
    """
    from .._kernels.medians import adaptive_median as kernel

    call = Call(image, **shared)
    reach = call.reach_of(max_size, "max_size")
    if not any(reach):
        raise ValueError(f"max_size must be at least 3, not {max_size}")
    resolved = {"max_size": [2 * r + 1 for r in reach]}
    return call.run(
        Operation(
            kernel=kernel,
            masked_kernel=kernel,
            masked_scratch_bytes=4,
            reach=reach,
            resolved=resolved,
        )
    )


@image_filter()
def directional_median(
    image: Any,
    size: int | Sequence[int] = 5,
    **shared: Unpack[Shared],
) -> Any:
    """Reduce speckle and keep thin bright lines, with medians along lines.

    The pixel becomes the greatest of the medians along straight lines through it. There are
    ``2 * size - 2`` lines of `size` pixels, one for each pair of opposite pixels on the window's
    rim. Two axes are filtered.

    Use it for ultrasound, where thin bright boundaries must survive the removal of speckle. For
    dark lines, invert the image.

    Parameters
    ----------
    {image}
    {size}
    {shared}

    {returns}

    See Also
    --------
    denoise : Removes speckle without brightening the image.
    adaptive_wiener : With `speckle`, the Lee filter.

    Notes
    -----
    A line is sampled at even steps, as many as the longer side of the window has pixels, and each
    position is rounded to nearest, halves to even.

    Artefacts: the image brightens, bright lines widen, and thin dark lines vanish.

    References
    ----------
    .. [1] R. N. Czerwinski, D. L. Jones and W. D. O'Brien, "Ultrasound speckle reduction by
           directional median filtering", ICIP, 358-361, 1995.

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import directional_median
    >>> line = np.eye(9, dtype=np.uint8) * 90
    >>> directional_median(line, 3).diagonal()
    array([90, 90, 90, 90, 90, 90, 90, 90, 90], dtype=uint8)
    """
    from .._kernels.medians import greatest_line_median

    call = Call(image, **shared)
    call.require_planes("directional_median")
    reach = call.reach_of(size)
    operation = Operation(
        kernel=functools.partial(greatest_line_median, lines=_digital_lines(reach)),
        reach=reach,
        resolved={"size": [2 * r + 1 for r in reach]},
    )
    return call.run(operation)


def _digital_lines(reach: Shape) -> np.ndarray:
    """Give the displacements of each line's pixels, as (lines, pixels, 2)."""
    window = displacements(np.ones([2 * r + 1 for r in reach], bool))
    half, longest = window[: len(window) // 2 + 1], max(reach)
    ends = half[(np.abs(half) == np.maximum(reach, 1)).any(axis=1)] if longest else half
    steps = np.arange(-longest, longest + 1)[:, np.newaxis]
    return np.rint(ends[:, np.newaxis] * steps / max(longest, 1)).astype(int)
