"""Tell which program's layout an HDF5 file has, and read it so."""

from __future__ import annotations

from typing import TypeVar

from ..._errors import check_choice
from ..._model import Dataset
from ..._storage.byte_source import ByteSource
from ..._storage.reopened import Reopened
from .._adapting import SETTINGS, unsupported
from . import _datasets
from ._big_data_viewer import read_setup, views_of_setups
from ._file import File
from ._imaris import imaris_images, read_imaris, states_extent
from ._tree import Tree
from ._velox import is_velox, read_velox, velox_images

T = TypeVar("T")

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read(location: str, series: int | None, level: int) -> Dataset:
    file = Reopened(File, location)

    def chosen(items: list[T]) -> list[T]:
        check_choice(location, "series", series, len(items))
        return items if series is None else [items[series]]

    with file.value.opened() as root:
        tree = Tree(file, root)
        if "minc-2.0" in tree.names(""):
            # Each slice has a scaling of its own.
            raise unsupported(location, "it is a MINC 2 volume", "Convert it with mnc2nii.")
        views, notices = views_of_setups(tree)
        if groups := imaris_images(tree):
            are_several = len(groups) > 1
            is_revised = are_several or not states_extent(tree, groups[0])
            images = [read_imaris(tree, own, level, is_named=are_several) for own in chosen(groups)]
            description, others = "Imaris", ["Imaris's settings and objects"]
        elif views:
            types = {tree.texts(setup).get("dataType") for setup in views}
            is_revised = bool(notices or types & {"uint8", "uint32", "uint64"})
            images = [read_setup(tree, own, views[own], level) for own in chosen(list(views))]
            description, others = "BigDataViewer", ["the voxel size and all else in its XML file"]
        elif is_revised := is_velox(tree):
            check_choice(location, "level", level, 1)
            groups, notices = velox_images(tree)
            images = [read_velox(tree, group) for group in chosen(groups)]
            description, others = "Velox EMD", [SETTINGS]
        else:
            check_choice(location, "level", level, 1)
            datasets, notices = _datasets.find_images(file.value, root)
            is_revised = any(map(_datasets.has_conventions_of_netcdf, datasets))
            images = [_datasets.describe(file, dataset) for dataset in chosen(datasets)]
            notices += _datasets.notices_of_scaling(chosen(datasets))
            has_others = any(map(_datasets.has_other_attributes, chosen(datasets)))
            description, others = "HDF5", ["HDF5 attributes"] * has_others
    companions = tuple(other for other in tree.companions if other != location)
    return Dataset(
        location=location,
        format="hdf5",
        description=description,
        series=tuple(images),
        companions=companions,
        notices=notices,
        native_only=tuple(others),
        revision=2 if is_revised or companions else 1,
    )


def sniff(location: str, head: bytes) -> bool:
    """Find a file that starts with a block of the user's own, as MATLAB's do."""
    source = ByteSource(location)
    spans = [(2**power, len(_SIGNATURE)) for power in range(9, source.size.bit_length())]
    return _SIGNATURE in list(source.read(spans))
