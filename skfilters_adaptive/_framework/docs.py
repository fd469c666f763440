"""The text of the arguments that filters share, written once."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_PARTS = {
    "image": """\
image : array_like, dask.array.Array, zarr.Array or xarray.DataArray
    The image, of any real dtype. A lazy image gives a lazy result with the same chunks.""",
    "size": """\
size : int or sequence of int, optional
    The full width of the window, for all filtered axes or for each. An even size is raised to
    the next odd one, with a warning.""",
    "iterations": """\
iterations : int, optional
    How many times the filter is applied.""",
    "joint_channels": """\
joint_channels : bool, optional
    Pick one window for all channels, by the sum of their variances. No false colours arise.""",
    "guide": """\
guide : array_like, optional
    An image of the same shape, less the channel axis, whose variance picks the window.""",
    "border": """\
mode : {"reflect", "mirror", "nearest", "wrap", "constant"}, optional
    How the image is extended beyond its border, as in `scipy.ndimage`.
cval : number, optional
    The value beyond the border in constant mode. The image's dtype must be able to hold it.""",
    "axes": """\
axes : int or sequence of int, optional
    The axes that are filtered together; by default all but `channel_axis`. Each index of any
    other axis is an image of its own. An xarray image also takes names.
channel_axis : int, optional
    The axis that holds the channels, if there is one.""",
    "output": """\
output : ndarray or dtype, optional
    The array to write to, which may be the image itself, or the dtype of the result. Integer
    results are rounded to nearest, halves to even, and clipped. Nothing is rescaled.""",
    "workers": """\
workers : int, optional
    Threads for an image in memory; by default all CPUs, and one for a small image.""",
    "returns": """\
Returns
-------
filtered : ndarray, dask.array.Array or xarray.DataArray
    The result, with the image's shape and, unless `output` says otherwise, its dtype.""",
}
_PARTS["shared"] = "\n".join(_PARTS[name] for name in ("border", "axes", "output", "workers"))


def documented(**parts: str) -> Callable[[F], F]:
    """Replace each docstring line such as ``{shared}`` by that part, from here or from `parts`."""

    def replace(line: re.Match[str]) -> str:
        return textwrap.indent({**_PARTS, **parts}[line[2]], line[1])

    def decorate(function: F) -> F:
        if function.__doc__:
            function.__doc__ = re.sub(r"^( *)\{(\w+)\}$", replace, function.__doc__, flags=re.M)
        return function

    return decorate


def image_filter(**parts: str) -> Callable[[F], F]:
    """Document a filter that keeps the image's shape, and give it to files and the command line."""

    def decorate(function: F) -> F:
        function._is_filter = True  # type: ignore[attr-defined]
        return documented(**parts)(function)

    return decorate
