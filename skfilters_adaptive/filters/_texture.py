"""The texture-guided Nagao filter."""

from __future__ import annotations

import functools
from typing import Any, Literal, Unpack

import numpy as np

from .._core import checks
from .._framework.call import Call
from .._framework.docs import image_filter
from .._framework.operation import Operation, Statistic, Survey, Tally
from .._framework.shared import Shared
from .._simd.tile import Tile

Detector = Literal["contrast", "outlier", "binary"]
_MOST_LEVELS = 256
#: Otsu's histogram has a bin for each value of integers that span fewer than this, else 256.
_MOST_INTEGER_BINS, _FLOAT_BINS = 4096, 256


@image_filter()
def texture_nagao(
    image: Any,
    *,
    detector: Detector = "contrast",
    noise_threshold: float | None = None,
    noise_mask: Any = None,
    complexity_threshold: float = 1.5,
    levels: int = 8,
    value_range: tuple[float, float] | None = None,
    **shared: Unpack[Shared],
) -> Any:
    """Remove hot pixels and other impulses, and leave all other pixels as they are.

    A detector finds the impulses, or *noise points*. Each is replaced by a mean of its neighbours,
    chosen to suit the texture around it. Two axes are filtered.

    Use it for hot pixels, cosmic rays and other sparse impulses, when all else must stay as it
    was measured. In microscopy, pass ``detector="outlier"``, which spares real spots. For dense
    impulses use `adaptive_median`.

    Parameters
    ----------
    {image}
    detector : {"contrast", "outlier", "binary"}, optional
        How noise points are found. "outlier" finds hot and dead pixels: those that stand out by
        more than the image's noise explains, and are sharper than optics could make them.
        "contrast" finds bright and dark specks that stand out by more than `noise_threshold`.
        "binary" binarises the image there, and finds pixels that differ from at least seven of
        their eight neighbours.
    noise_threshold : float, optional
        In pixel values. By default an eighth of the value range for "contrast", Otsu's threshold
        for "binary", and for "outlier" about 4.7 standard deviations of the noise, as measured at
        each brightness.
    noise_mask : array_like of bool, optional
        A map of the noise points, such as a camera's hot pixels, in place of a detector. It has
        the image's shape, less the channel axis.
    complexity_threshold : float, optional
        The complexity from which rays are used. C lies between 0.32 and 2.92.
    levels : int, optional
        The number of bins for the co-occurrence matrix, from 2 to 256.
    value_range : pair of float, optional
        The least and the greatest value; by default those of each image.
    {shared}

    {returns}

    See Also
    --------
    adaptive_median : For dense salt-and-pepper noise.
    denoise : For the noise that remains in every pixel.

    Notes
    -----
    For a noise point, the 5×5 window is quantised into `levels` equal bins over `value_range`. Its
    horizontal and vertical pairs of neighbours, both ways round and less those with the centre,
    give the shares p of a co-occurrence matrix. The complexity is ``C = 0.32·Σp² - 0.68·Σp·ln p``.
    Below `complexity_threshold`, the point becomes the mean of those of its eight neighbours that
    are not noise points. Otherwise, or if there is none, eight rays of two pixels leave the point,
    and it becomes the mean of the ray with the least variance.

    The paper [1]_ leaves the detector, the thresholds and the templates open, and drops the
    entropy's minus sign. The definitions here fill those gaps.

    For "contrast", a bright pixel's *peers* are the pixels that are not darker than it by more than
    the threshold. It is a *speck* if at most one neighbour is a peer, or if no neighbouring peer
    touches a peer on the rim of the 5×5 window. A speck with at most three neighbouring peers is
    a noise point. Impulses mostly saturate, so a pixel at the top of the value range is one also
    with up to five, if it is a speck among the pixels as bright as itself. Dark pixels are treated
    alike. So spots of a few pixels go, while lines and corners stay.

    For "outlier", a pixel's *height* is its difference from the median of its eight neighbours. As
    in [2]_, it must pass the threshold, and be sharp: over three times the difference between that
    median and the median of the rim of the 5×5 window. A pixel with two neighbours of half its
    height is part of a line or an edge, and stays, unless it lies in an isolated cluster of up to
    four. The threshold is measured on up to 62,000 pixels from all over the image, of which at
    most about 2% may be hot.

    A ray of two noise points is used only if all rays are such.

    Artefacts: the last pixel of a line one pixel wide goes. With "contrast", true spots of a few
    pixels go too; with "outlier", those narrower than a Gaussian with σ = 0.8 pixels.

    References
    ----------
    .. [1] C. Qiao, L. Sun and M. Liu, "The improved Nagao filter based on texture analysis",
           Microcomputer & Its Applications, 2010, number 5 (in Chinese).
    .. [2] P. G. van Dokkum, "Cosmic-ray rejection by Laplacian edge detection", Publications of
           the Astronomical Society of the Pacific 113, 1420-1427, 2001.
           :doi:`10.1086/323894`

    Examples
    --------
    >>> import numpy as np
    >>> from skfilters_adaptive import texture_nagao
    >>> image = np.full((7, 7), 20, np.uint8)
    >>> image[3, 3] = 255
    >>> texture_nagao(image)[3]
    array([20, 20, 20, 20, 20, 20, 20], dtype=uint8)
    """
    from .._kernels.texture_nagao import replace_noise_points
    from .._noise.outlier_limits import describe_limits, outlier_limits

    call = Call(image, **shared)
    call.require_planes("texture_nagao")
    beside = call.beside(noise_mask, "noise_mask", cval=0)
    detector = checks.choice(detector, "detector", Detector)
    known = {}
    if noise_threshold is not None:
        least = -np.inf if detector == "binary" else 0
        known["noise_threshold"] = checks.number(noise_threshold, "noise_threshold", at_least=least)
    statistics: list[Statistic | Survey] = []
    if value_range is None:
        statistics.append(_range("low", "high"))
    else:
        known["low"], known["high"] = _checked_range(value_range)
    if not beside and noise_threshold is None:
        if detector == "binary":
            statistics += _otsu(whole_numbers=call.dtype.kind != "f")
        elif detector == "outlier":
            statistics.append(outlier_limits(call))
    kernel = functools.partial(
        replace_noise_points,
        detector=detector,
        complexity_threshold=checks.number(complexity_threshold, "complexity_threshold"),
        levels=checks.integer(levels, "levels", 2, _MOST_LEVELS),
    )
    # The detector looks two pixels beyond the end of each ray.
    reach = 2 if beside else 4
    operation = Operation(
        kernel=kernel,
        reach=(reach, reach),
        beside=beside,
        statistics=tuple(statistics),
        known=known,
        describe=describe_limits,
    )
    return call.run(operation)


def _checked_range(value_range: Any) -> tuple[float, float]:
    if np.shape(value_range) != (2,):
        raise ValueError(f"value_range must be a pair of numbers, not {value_range!r}")
    low, high = (checks.number(end, "value_range") for end in value_range)
    if low >= high:
        raise ValueError(f"value_range must go from low to high, not {value_range!r}")
    return low, high


def _range(*names: str) -> Statistic:
    return Statistic(names, _measure_range, _conclude_range, (0, 0), reads_slabs=True)


def _measure_range(tile: Tile) -> list[Tally]:
    from .._kernels._tallies import finite_ranges

    return [Tally((), low, high) for low, high in finite_ranges(tile)]


def _conclude_range(tally: Tally) -> tuple[float, float]:
    return (tally.low, tally.high) if tally.low <= tally.high else (0.0, 0.0)


def _otsu(whole_numbers: bool) -> list[Statistic]:
    """The histogram spans the image's own range, whatever `value_range` says."""
    measure = functools.partial(_measure_histogram, whole_numbers)
    conclude = functools.partial(_conclude_otsu, whole_numbers)
    return [
        _range("minimum", "maximum"),
        Statistic(("noise_threshold",), measure, conclude, (0, 0)),
    ]


def _bin_edges(whole_numbers: bool, low: float, high: float) -> np.ndarray:
    if whole_numbers and high - low < _MOST_INTEGER_BINS:
        return low + np.arange(-0.5, high - low + 1)
    return 2 * np.linspace(low / 2, high / 2, _FLOAT_BINS + 1)  # Their difference may overflow.


def _measure_histogram(whole_numbers: bool, tile: Tile) -> list[Tally]:
    ranges = zip(tile.estimates["minimum"], tile.estimates["maximum"], strict=True)
    return [
        Tally((np.histogram(image, _bin_edges(whole_numbers, *ends))[0],))
        for image, ends in zip(tile.layout.view(tile.pixels)[0], ranges, strict=True)
    ]


def _conclude_otsu(whole_numbers: bool, tally: Tally) -> tuple[float]:
    from skimage.filters import threshold_otsu

    low, high = tally.earlier["minimum"], tally.earlier["maximum"]
    if low == high:
        return (low,)
    edges = _bin_edges(whole_numbers, low, high)
    index = int(threshold_otsu(hist=(tally.sums[0], np.arange(len(edges) - 1))))
    return (edges[index] / 2 + edges[index + 1] / 2,)
