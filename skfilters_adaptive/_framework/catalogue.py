"""All filters that keep an image's shape, for the command line and the viewer."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any


def all_filters() -> dict[str, Callable[..., Any]]:
    """Give the public functions marked by `image_filter`, by name. `denoise` is the first."""
    package = importlib.import_module(__package__.rpartition(".")[0])
    # The other public names would load Dask and the file formats.
    names = [name for name in package.__all__ if name not in ("filter_file", "io")]
    names.sort(key=lambda name: (name != "denoise", name))
    found = {name: getattr(package, name) for name in names}
    return {name: value for name, value in found.items() if hasattr(value, "_is_filter")}
