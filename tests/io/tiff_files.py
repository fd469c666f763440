"""Make TIFF files, sound and damaged, and read them through the library."""

import dataclasses
import json
import struct
import tempfile
from pathlib import Path

import numpy as np
import tifffile

from skfilters_adaptive._core.regions import split, whole
from skfilters_adaptive.io._formats._registry import open_dataset, open_writer
from skfilters_adaptive.io._metadata.axes import plain_series
from skfilters_adaptive.io._model import Dataset, Form

RECORD = {"format_version": 1, "filter": "none", "parameters": {"note": "a=<b> & µ"}}
OME = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def noise(shape, dtype="uint16", seed=0):
    values = np.random.default_rng(seed).random(shape)
    if np.dtype(dtype).kind == "b":
        return values > 0.5
    if np.dtype(dtype).kind == "f":
        return values.astype(dtype)
    limits = np.iinfo(dtype)
    return (limits.min + values * (limits.max - limits.min)).astype(dtype)


def save(path, values, **options):
    tifffile.imwrite(path, values, **{"metadata": None, **options})
    return path


def in_memory(values, axes=None, **facts):
    series = dataclasses.replace(plain_series(values, axes), **facts)
    return Dataset(location="", format="array", description="array", series=(series,))


def only_series(path, **options):
    (series,) = open_dataset(path, **options).series
    return series


def pixels_of(series):
    return series.pixels[whole(series.pixels.shape)]


def load(path, **options):
    return pixels_of(only_series(path, **options))


def set_tags(path, page=0, **values):
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name, value in values.items():
            tiff.pages[page].tags[name].overwrite(value)
    return path


def cut_off(path, size):
    path.write_bytes(path.read_bytes()[:size])
    return path


def handmade(path, data, byteorder="<", **tags):
    """A TIFF of one strip, for what tifffile does not write. Tags hold 16-bit numbers."""
    tags = {"StripOffsets": 8, "StripByteCounts": len(data), "PhotometricInterpretation": 1, **tags}
    body, entries = data + bytes(len(data) % 2), []
    for code, value in sorted((tifffile.TIFF.TAGS[name], value) for name, value in tags.items()):
        packed = np.array(value, f"{byteorder}u2").tobytes()
        count = len(packed) // 2
        if count > 2:
            body, packed = body + packed, struct.pack(f"{byteorder}I", 8 + len(body))
        entries.append(struct.pack(f"{byteorder}HHI4s", code, 3, count, packed))
    head = (b"II" if byteorder == "<" else b"MM") + struct.pack(f"{byteorder}HI", 42, 8 + len(body))
    directory = struct.pack(f"{byteorder}H", len(entries)) + b"".join(entries) + bytes(4)
    path.write_bytes(head + body + directory)
    return path


def write(dataset, destination, **form):
    """Copy `dataset` cell by cell, taking every other pixel for a pyramid. Returns the notices."""
    with tempfile.TemporaryDirectory(dir=destination.parent) as workspace:
        writer = open_writer(dataset, str(destination), workspace, Form(**form))
        for series, levels in zip(dataset.series, writer.targets, strict=True):
            values = pixels_of(series)
            for target in levels:
                values = values[tuple(slice(None, None, factor) for factor in target.factors)]
                for cell in split(whole(target.shape), target.grid):
                    target[cell] = values[cell]
                values = target[whole(target.shape)]
        Path(writer.finish([*dataset.history, RECORD], lambda done: None)).replace(destination)
    return " ".join(writer.notices)


def ome_document(planes, sizes='SizeZ="3" SizeC="1" SizeT="1"', identity="", after=""):
    return (
        f'<?xml version="1.0"?><OME xmlns="{OME}" {identity}><Image ID="Image:0">'
        f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="9" SizeY="8" {sizes}>'
        f'{planes}</Pixels><AnnotationRef ID="Annotation:0"/></Image>{after}</OME>'
    )


def save_set(folder, kind):
    """Three planes in three files. The XML is in each, in the first, or in a companion."""
    stack = noise((3, 8, 9))
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0"><UUID FileName="z{z} é.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in (2, 0, 1)
    )
    home = "set.companion.ome" if kind == "companion" else "z0 é.tif"
    (folder / "set.companion.ome").write_text(ome_document(planes), "utf-8")
    for z, plane in enumerate(stack):
        identity = f'UUID="urn:uuid:{z}"'
        text = f'<OME xmlns="{OME}" {identity}><BinaryOnly MetadataFile="{home}"/></OME>'
        if kind == "each" or (kind, z) == ("first", 0):
            text = ome_document(planes, identity=identity)
        save(folder / f"z{z} é.tif", plane, description=text.encode())
    return stack


def record_ndtiff(folder, places, planes_in_a_file=99):
    """Each plane is filled with its number. Gives the first file."""
    summary = json.dumps({"PixelSize_um": 0.5, "Interval_ms": 20}).encode()
    index = b""
    for start in range(0, len(places), planes_in_a_file):
        path, own = folder / f"stack_{start}.tif", places[start : start + planes_in_a_file]
        with tifffile.TiffWriter(path) as tiff:
            tiff.filehandle.write(struct.pack("<5I", 483729, 3, 2, 2355492, len(summary)) + summary)
            for number, place in enumerate(own, start):
                depth = json.dumps({"Axes": place, "ZPosition_um_Intended": place.get("z", 0) * 3})
                options = {"extratags": [(51123, "s", 0, depth)], "returnoffset": True}
                offset, _ = tiff.write(np.full((8, 9), number, "u2"), metadata=None, **options)
                for text in json.dumps(place), path.name:
                    index += struct.pack("<I", len(text)) + text.encode()
                index += struct.pack("<8I", offset, 9, 8, 1, 0, 0, 0, 0)
    (folder / "NDTiff.index").write_bytes(index + bytes(100))
    return folder / "stack_0.tif"
