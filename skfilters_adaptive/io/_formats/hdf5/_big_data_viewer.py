"""BigDataViewer keeps a dataset for each time and resolution of a channel, angle or tile."""

from __future__ import annotations

import numpy as np

from ..._errors import check_choice
from ..._model import Series
from .._adapting import Axis, left_out, series_of, unsupported
from ._file import stacked
from ._tree import Tree


def views_of_setups(tree: Tree) -> tuple[dict[str, list[str]], tuple[str, ...]]:
    """The views of each setup that has any, and the notice about those that are missing."""
    setups = [own for own in tree.numbered("", r"s(\d\d+)") if "resolutions" in tree.names(own)]
    times = {t: set(tree.names(t)) for t in tree.numbered("", r"t(\d{5,})") if setups}
    views = {setup: [f"{t}/{setup}" for t in times if setup in times[t]] for setup in setups}
    missing = [f"{t}/{setup}" for setup in setups for t in times if setup not in times[t]]
    notices = left_out(missing, "as the file has no such views, so later time points move up")
    return {setup: own for setup, own in views.items() if own}, notices


def read_setup(tree: Tree, setup: str, views: list[str], level: int) -> Series:
    location, levels = tree.file.location, range(tree.stored(f"{setup}/resolutions").shape[0])
    check_choice(location, "level", level, len(levels))
    datasets = {(t,): tree.stored(f"{view}/{level}/cells") for t, view in enumerate(views)}
    shape, *lower = (
        (len(views), *tree.stored(f"{views[0]}/{at}/cells").shape) for at in levels[level:]
    )
    if any(dataset.shape != shape[1:] for dataset in datasets.values()):
        raise unsupported(location, f"the shape of the setup {setup} changes with time")
    # Java has no unsigned integers, so they are stored as signed.
    stored, meant = datasets[0,].dtype, tree.texts(setup).get("dataType")
    is_unsigned = stored.kind == "i" and (meant or "uint16") == f"u{stored.name}"
    pixels = stacked(
        tree.file, datasets, shape, np.dtype(f"u{stored.name}") if is_unsigned else None
    )
    axes = [Axis(letter, length) for letter, length in zip("tzyx", shape, strict=True)]
    return series_of(pixels, axes, pyramid=lower, name=setup)
