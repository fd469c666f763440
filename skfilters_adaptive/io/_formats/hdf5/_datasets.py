"""Any HDF5 file: each dataset that looks like an image is one."""

from __future__ import annotations

import math
import posixpath
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...._core.dtypes import holds
from ...._core.regions import Shape
from ..._errors import ImageFileError
from ..._metadata.axes import guess_axes
from ..._metadata.history import from_json
from ..._metadata.limits import check_dtype
from ..._metadata.names import natural_order
from ..._metadata.units import unit_name
from ..._model import Series
from ..._storage.reopened import Reopened
from .._adapting import Axis, Channel, left_out, series_of, unsupported
from ._file import OPEN_THOSE, File, is_elsewhere, stacked, text

#: No image has fewer than two axes longer than this, while tables and matrices do.
_MOST_SAMPLES = 4
_LETTERS = {"time": "t", "channel": "c", "channels": "c"} | {name: name for name in "tczyxs"}
_READ = {
    "axistags", "axis_units", "element_size_um", "channel_names",
    "_FillValue", "missing_value", "_Unsigned",
    "DIMENSION_LABELS", "DIMENSION_LIST", "CLASS", "INTERLACE_MODE",
}  # fmt: skip


def find_images(file: File, root: Any) -> tuple[list[Any], tuple[str, ...]]:
    """The datasets in the natural order of their names, and the notices about the rest."""
    arrays, elsewhere = [], []

    def visit(name: str, link: Any) -> None:
        if isinstance(link, file.h5py.ExternalLink):
            elsewhere.append(name)
        elif isinstance(link, file.h5py.HardLink):
            item = root[name]
            if isinstance(item, file.h5py.Dataset) and item.ndim > 1 and item.size:
                if is_elsewhere(item):
                    elsewhere.append(name)
                else:
                    arrays.append(item)

    root.visititems_links(visit)
    # Equal datasets are one under several names.
    arrays = sorted(dict.fromkeys(arrays), key=lambda array: natural_order(array.name))
    real = [array for array in arrays if _kind(array) in "biuf"]
    by_path = {array.name: array for array in real}
    coordinates = {name for array in real for name in _coordinates(array, by_path)}
    real = [array for array in real if array.name not in coordinates] or real
    images = [array for array in real if sorted(array.shape)[-2] > _MOST_SAMPLES]
    if elsewhere and not images:
        raise unsupported(
            file.location, f"the pixels of {elsewhere[0]} are in other files", OPEN_THOSE
        )
    if not (images := images or real):
        if arrays:
            check_dtype(file.location, arrays[0].dtype)
        raise ImageFileError(
            f"{file.location}: it has no dataset of two or more axes, so no image."
        )
    chosen = set(images)
    others = [array.name for array in arrays if array not in chosen]
    return images, left_out(others, "as no images") + left_out(
        elsewhere, "as they are in other files"
    )


def describe(file: Reopened[File], dataset: Any) -> Series:
    attributes, shape = dataset.attrs, dataset.shape
    tags = _ilastik_tags(attributes, len(shape))
    sizes = np.ravel(attributes.get("element_size_um", ())).tolist()
    letters = _named([tag.get("key") for tag in tags]) or _named(map(_label, dataset.dims))
    if text(attributes.get("CLASS")) == "IMAGE" and len(shape) == 3 and not letters:
        letters = (
            [*"syx"] if text(attributes.get("INTERLACE_MODE")) == "INTERLACE_PLANE" else [*"yxs"]
        )
    is_assumed = not letters and not len(sizes) == len(shape) == 3
    letters = letters or _guessed(shape, has_depth=len(sizes) == 3)
    # Fiji gives z, y and x, whatever the order of the axes.
    by_axis = letters if len(sizes) > 3 else "zyx"[3 - len(sizes) :]
    steps: dict[str, tuple[Any, str | None]] = {
        letter: (size, "micrometer")
        for letter, size in zip(by_axis, sizes, strict=False)
        if letter in [*"zyx"]
    }
    units = from_json(text(attributes.get("axis_units")))
    for letter, tag in zip(letters, tags, strict=False):
        unit = unit_name(text(units.get(letter))) if isinstance(units, dict) else None
        if tag.get("resolution") and letter != "c" and (unit or letter not in steps):
            steps[letter] = tag["resolution"], unit
    dtype = _meant_dtype(dataset)
    return series_of(
        stacked(file, {(): file.value.stored(dataset, file.location)}, shape, dtype),
        [Axis(letter, n, *steps.get(letter, ())) for letter, n in zip(letters, shape, strict=True)],
        [Channel(text(name)) for name in np.ravel(attributes.get("channel_names", ()))],
        squeeze=False,
        axes_assumed=is_assumed,
        name=dataset.name.lstrip("/"),
        nodata=_nodata(dataset, dtype),
    )


def notices_of_scaling(datasets: Iterable[Any]) -> tuple[str, ...]:
    if any({"scale_factor", "add_offset"} & dataset.attrs.keys() for dataset in datasets):
        return ("The values are filtered as they are stored, without scale_factor and add_offset.",)
    return ()


def has_other_attributes(dataset: Any) -> bool:
    return bool(dataset.attrs.keys() - _READ or dataset.file.attrs.keys())


def has_conventions_of_netcdf(dataset: Any) -> bool:
    """Of those that the first releases passed over."""
    return bool({"_Unsigned", "missing_value", "coordinates"} & dataset.attrs.keys())


def _kind(dataset: Any) -> str:
    try:
        return dataset.dtype.kind
    except (TypeError, ValueError):  # HDF5 has types that NumPy lacks
        return "V"


def _coordinates(dataset: Any, by_path: Mapping[str, Any]) -> Iterator[str]:
    """The paths of the datasets that, in netCDF, only tell where its pixels lie."""
    folder = posixpath.dirname(dataset.name)
    for name in text(dataset.attrs.get("coordinates")).split():
        yield (path := posixpath.normpath(posixpath.join(folder, name)))
        if path in by_path:
            yield posixpath.join(folder, text(by_path[path].attrs.get("bounds")))


def _meant_dtype(dataset: Any) -> np.dtype:
    """netCDF 3 has no unsigned integers, so an attribute says which are meant to be."""
    dtype = dataset.dtype.newbyteorder("=")
    kind = {"true": "u", "false": "i"}.get(text(dataset.attrs.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def _nodata(dataset: Any, dtype: np.dtype) -> int | float | None:
    """It is stated with the sign of the stored values. NaN says the least."""
    stated = (np.asarray(dataset.attrs.get(name, ())) for name in ("_FillValue", "missing_value"))
    values = [own.item() for own in stated if own.size == 1 and own.dtype.kind in "iuf"]
    value = min(values, key=math.isnan, default=None)
    is_flipped = dtype.kind != dataset.dtype.kind and holds(dataset.dtype, value)
    return np.array(value, dataset.dtype).astype(dtype).item() if is_flipped else value


def _ilastik_tags(attributes: Any, ndim: int) -> list[dict[str, Any]]:
    document = from_json(text(attributes.get("axistags")))
    tags = document.get("axes") if isinstance(document, dict) else None
    if not isinstance(tags, list) or len(tags) != ndim:
        return []
    return tags if all(isinstance(tag, dict) for tag in tags) else []


def _label(dimension: Any) -> str:
    """HDF5's own, or the name of the coordinates, as netCDF has them."""
    return dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else "")


def _named(names: Iterable[Any]) -> list[str]:
    """Empty unless the names tell the plane."""
    letters = [_LETTERS.get(str(name).lower(), "") for name in names]
    known = [letter for letter in letters if letter]
    return letters if len(set(known)) == len(known) and len({*known} & {*"zyx"}) > 1 else []


def _guessed(shape: Shape, *, has_depth: bool) -> list[str]:
    """ilastik and Fiji put channels last, even if there is only one."""
    if len(shape) == 3 and has_depth:
        return [*"zyx"]
    has_channels = 3 <= len(shape) <= 5 and shape[-1] <= _MOST_SAMPLES < shape[-3]
    if has_channels and (len(shape) == 5 or shape[-1] < 3):
        return [*"tzyxc"[-len(shape) :]]
    letters = [letter if letter in "yxs" else "" for letter in guess_axes(shape)]
    if has_depth and letters.index("y"):
        letters[letters.index("y") - 1] = "z"
    return letters
