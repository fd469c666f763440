"""The pixels of an HDF5 file's datasets."""

from __future__ import annotations

import functools
import gc
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...._core.regions import Region, Shape, locate_cell, relative_to, shape_of, split
from ..._errors import ImageFileError, damaged
from ..._metadata.limits import check_cell
from ..._metadata.xml import decode_xml
from ..._storage.byte_source import ByteSource
from ..._storage.cache import TileCache
from ..._storage.location import is_url
from ..._storage.pins import pinned
from ..._storage.reopened import Reopened
from .._adapting import Frames, decoding, unsupported

#: Smaller chunks are decoded again for a halo, which costs less than fetching them one by one.
_LEAST_CACHED_BYTES = 2**18
_REMOTE_FILES_KEPT = 8
OPEN_THOSE = "Name those as the input."


class Stored(NamedTuple):
    """What is known of a dataset once its file is closed."""

    location: str
    name: str
    shape: Shape
    dtype: np.dtype
    chunks: Shape | None


@contextmanager
def _no_collecting(is_remote: bool) -> Iterator[None]:
    """h5py holds its lock while other threads fetch its bytes.

    If one of those collected an h5py object as garbage, each would wait for the other.
    """
    if pauses := is_remote and gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if pauses:
            gc.enable()


class File:
    """With the files that its links lead to.

    Holds nothing open between reads, since an open HDF5 file is locked against its owner.
    """

    def __init__(self, location: str) -> None:
        import h5py

        self.location, self.h5py = location, h5py
        self._remote = functools.lru_cache(_REMOTE_FILES_KEPT)(pinned(ByteSource))
        self._cache = TileCache()

    @contextmanager
    def opened(self, part: str = "it", location: str | None = None) -> Iterator[Any]:
        location = location or self.location
        with decoding(location, part), _no_collecting(is_url(location)):
            try:
                source = self._remote(location).stream() if is_url(location) else location
                file = self.h5py.File(source, "r")
            except BlockingIOError:
                raise ImageFileError(
                    f"{location}: another program has it open for writing. Close it there."
                ) from None
            with file:
                yield file

    def stored(self, dataset: Any, location: str) -> Stored:
        if is_elsewhere(dataset):
            what = f"the pixels of {dataset.name} are in other files"
            raise unsupported(location, what, OPEN_THOSE)
        self.load_filters(dataset)
        return Stored(location, dataset.name, dataset.shape, dataset.dtype, dataset.chunks)

    def read(self, location: str, name: str, region: Region) -> np.ndarray:
        with self.opened(f"the dataset {name}", location) as file:
            dataset = file[name]
            chunks = dataset.chunks
            is_packed = self.load_filters(dataset)
            if not is_packed or math.prod(chunks) * dataset.dtype.itemsize < _LEAST_CACHED_BYTES:
                return dataset[region]
            result = np.empty(shape_of(region), dataset.dtype)
            for part in split(region, chunks):
                number, place = locate_cell(part, chunks, dataset.shape)
                decode = functools.partial(dataset.__getitem__, place)
                values = self._cache.read((location, name, number), place, region, decode)
                result[relative_to(part, region)] = values
            return result

    def load_filters(self, dataset: Any) -> bool:
        """See that its chunks can be decoded, and tell whether they need to be."""
        properties, is_known = dataset.id.get_create_plist(), self.h5py.h5z.filter_avail
        codes = [properties.get_filter(at)[0] for at in range(properties.get_nfilters())]
        if not all(map(is_known, codes)):
            import hdf5plugin  # noqa: F401 (it registers its filters)
        for code in codes:
            if not is_known(code):
                what = f"the dataset {dataset.name} is packed with the HDF5 filter {code}"
                raise unsupported(self.location, what, "Set HDF5_PLUGIN_PATH to its plugin.")
        return bool(codes)


def stacked(
    file: Reopened[File],
    datasets: Mapping[Any, Stored],
    shape: Shape,
    dtype: np.dtype | None = None,
) -> Frames:
    """Datasets by their index along the leading axes of `shape`. They may be padded at the end."""
    index, first = next(iter(datasets.items()))
    extent, stored = shape[len(index) :], first.dtype.newbyteorder("=")
    for dataset in datasets.values():
        is_large_enough = len(dataset.shape) == len(extent) and all(
            map(int.__ge__, dataset.shape, extent)
        )
        if not is_large_enough or dataset.dtype != first.dtype:
            raise damaged(dataset.location, f"the dataset {dataset.name} does not fit its image")
    chunks = first.chunks or (1,) * len(extent)
    check_cell(file.location, chunks, stored, "chunk")
    places = {index: (dataset.location, dataset.name) for index, dataset in datasets.items()}
    return Frames(
        shape=shape,
        dtype=dtype or stored,
        grid=(*[1] * len(index), *map(min, chunks, extent)),
        counted=len(index),
        read=functools.partial(_read, file, places),
    )


def _read(
    file: Reopened[File], places: Mapping[Shape, tuple[str, str]], index: Shape, region: Region
) -> np.ndarray:
    return file.value.read(*places[index], region)


def is_elsewhere(dataset: Any) -> bool:
    """HDF5 would follow any path, and give the fill value for a file that is missing."""
    return bool(dataset.is_virtual or dataset.external)


def text(value: Any) -> str:
    """Of an attribute. Imaris stores one as an array of single letters."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "SO":
        parts = value.ravel().tolist()
        value = b"".join(parts) if value.dtype.kind == "S" else "".join(map(text, parts))
    if isinstance(value, bytes):
        return decode_xml(value)
    return "" if value is None else str(value)
