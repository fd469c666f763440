"""Give any neighbourhood function the borders, chunks and axes of our filters."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._core import checks
from .._core.dtypes import check_real, converted, native
from .._core.regions import Shape
from .._framework.call import Call
from .._framework.docs import image_filter, parameter_for
from .._framework.nearest_valid import filled
from .._framework.operation import Operation
from .._framework.shared import DEFAULTS
from .._simd.tile import Tile

#: Enough pixels an axis, beyond the depth, for functions that refuse tiny images.
_TRIAL_WIDTH = 4
_MAY_BE_OWN = {"mask", "nodata"}


def tiled(function: Callable[..., Any], depth: int | Sequence[int]) -> Callable[..., Any]:
    """Make a neighbourhood function work on Dask arrays and files, without seams.

    The new function takes the old one's arguments, and `mode`, `cval`, `axes`, `channel_axis`,
    `mask`, `nodata`, `output` and `workers` as every filter here does. It also works with
    `filter_file`.

    Parameters
    ----------
    function : callable
        Takes an array first, and returns one of the same shape, as in `scipy.ndimage`. It is
        called with the filtered axes alone, in parts, from several threads, and once on a small
        trial image to learn its dtype. Each result may depend only on pixels within `depth`.
    depth : int or sequence of int
        How far the function looks, for all filtered axes or for each. With too small a depth,
        there are seams.

    Returns
    -------
    tiled_function : callable

    See Also
    --------
    filter_file : Run the new function on a file of any size.

    Notes
    -----
    A function with a `mode` argument keeps its own modes and default, and extends the border
    itself, so the result is the one that it gives on the whole image. Any other function is handed
    an image that was extended for it, by default in "reflect" mode. Functions that keep running
    sums of floats, such as `scipy.ndimage.uniform_filter`, round a little differently in each part.

    The function sees each invalid pixel filled with the nearest valid one, and the result gets the
    invalid pixel back. A function with a `mask` or `nodata` argument of its own is handed that.

    Examples
    --------
    >>> import dask.array as da
    >>> from scipy import ndimage
    >>> from skfilters_adaptive import tiled
    >>> image = da.random.default_rng(0).random((60, 60), chunks=16)
    >>> lazy = tiled(ndimage.median_filter, depth=2)(image, size=5)
    >>> bool((lazy.compute() == ndimage.median_filter(image.compute(), size=5)).all())
    True
    """
    if not callable(function):
        raise TypeError(f"function must be callable, not {function!r}")
    for value in depth if isinstance(depth, Sequence) else [depth]:
        _checked_depth(value, "depth")
    own = _defaults(function)
    # A function's own mask may be anything, such as its footprint.
    taken = [name for name in DEFAULTS if name not in ("mode", "cval", *own.keys() & _MAY_BE_OWN)]

    @image_filter()
    def tiled_function(
        image: Any,
        *arguments: Any,
        mode: str | None = None,
        cval: float | None = None,
        **options: Any,
    ) -> Any:
        extends_itself = "mode" in own
        border: Any = mode or own.get("mode", "reflect")
        if extends_itself:
            # Only wrapping needs pixels that the function is not given anyway.
            border = "wrap" if border in ("wrap", "grid-wrap") else "nearest"
        fill = 0 if extends_itself or cval is None else cval
        shared: Any = {name: options.pop(name) for name in taken if name in options}
        call = Call(image, mode=border, cval=fill, **shared)
        reach = call.per_axis(depth, "depth", _checked_depth)
        # The function needs the output's dtype too: a gradient of uint8 would wrap around.
        handed = {"mode": mode, "cval": cval, "output": call.output_dtype}
        if extends_itself and cval is not None:
            options["cval"] = cval
        options |= {k: v for k, v in handed.items() if k in own and v is not None}
        order = tuple(call.axes.index(axis) for axis in call.given_axes)
        apply = functools.partial(_apply, function, arguments, options, order)
        trial = np.ones([2 * r + _TRIAL_WIDTH for r in reach], native(call.dtype))
        with np.errstate(all="ignore"):
            dtype = apply(trial).dtype
        check_real(dtype, "the function's result")
        own_border = extends_itself and border != "wrap"
        kernel = functools.partial(_apply_to_block, apply, own_border, reach)
        operation = Operation(
            kernel=kernel,
            masked_kernel=kernel,
            # A hole within reach is filled from a pixel within reach of it.
            reach=tuple(2 * r for r in reach) if call.may_have_holes else reach,
            default_dtype=dtype,
            own_dtypes=True,
            resolved={"depth": list(reach)},
        )
        return call.run(operation)

    name = getattr(function, "__name__", type(function).__name__)
    tiled_function.__signature__ = _with_shared(tiled_function, taken)  # type: ignore[attr-defined]
    tiled_function._tiled = function  # type: ignore[attr-defined]
    tiled_function.__name__ = f"tiled({name})"
    tiled_function.__doc__ = f"`{name}`, applied in parts with a halo of {depth}: see `tiled`."
    return tiled_function


def _with_shared(function: Callable[..., Any], names: Sequence[str]) -> inspect.Signature:
    *named, options = inspect.signature(function).parameters.values()
    return inspect.Signature([*named, *map(parameter_for, names), options])


def _checked_depth(value: Any, name: str) -> int:
    return checks.integer(value, name, 0, checks.LARGEST_WINDOW // 2)


def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    try:
        return {name: p.default for name, p in inspect.signature(function).parameters.items()}
    except ValueError:  # Some compiled functions have no signature.
        return {}


def _apply(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    options: Mapping[str, Any],
    order: tuple[int, ...],
    image: np.ndarray,
) -> np.ndarray:
    """Call the function with the axes in the order that the user named them."""
    image = np.ascontiguousarray(image.transpose(order))
    result = np.asarray(function(image, *arguments, **options))
    if result.shape != image.shape:
        raise ValueError(f"function must keep the shape, but made {result.shape} of {image.shape}")
    return result.transpose(np.argsort(order))


def _apply_to_block(
    apply: Callable[[np.ndarray], np.ndarray],
    extends_itself: bool,
    depth: Shape,
    tile: Tile,
    out: np.ndarray,
) -> None:
    layout, given, wanted = tile.layout, [], []
    for length, reach, outside in zip(layout.shape, layout.reach, tile.outside, strict=True):
        before, after = outside if extends_itself else (0, 0)
        given.append(slice(before, length + 2 * reach - after))
        wanted.append(slice(reach - before, reach - before + length))
    rows = len(out) // layout.images
    for index, padded in enumerate(layout.view(tile.pixels)[0]):
        image, target = padded[*given], out[index * rows : (index + 1) * rows]
        if tile.holes is None:
            target[...] = apply(image)[*wanted].reshape(rows, -1)
            continue
        holes = layout.view(tile.holes.view(bool))[0, index][*given]
        kept = converted(image[*wanted], out.dtype)
        result = apply(filled(image, holes, depth))[*wanted]
        target[...] = np.where(holes[*wanted], kept, result).reshape(rows, -1)
