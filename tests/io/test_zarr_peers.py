"""What xarray declares is honoured and carried, and TensorStore opens what we write."""

import dataclasses
import json
import shutil

import numcodecs
import numpy as np
import pytest
import tensorstore
import xarray as xr
import yaozarrs
import zarr
from numpy.testing import assert_array_equal, assert_equal

from skfilters_adaptive import filter_file, io, kuwahara
from skfilters_adaptive.io._formats._registry import open_dataset, open_writer
from skfilters_adaptive.io._image import as_dataset
from skfilters_adaptive.io._model import Form

from .zarr_stores import annotated_image, array, edit, files, image, noise, read, stored, write

VALUES = noise((20, 24)) + 1.0
VALUES[:5, :7] = np.nan
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def save(path, zarr_format, **encoding):
    coordinates = {"y": np.arange(20) / 2, "x": np.arange(24)}
    dataset = xr.Dataset({"t": (("y", "x"), VALUES)}, coordinates)
    dataset.to_zarr(path, zarr_format=zarr_format, encoding={"t": encoding})
    return path


def nodata_of(path, **options):
    return open_dataset(path, **options).series[0].nodata


def with_nodata(dataset, nodata):
    series = tuple(dataclasses.replace(each, nodata=nodata) for each in dataset.series)
    return dataclasses.replace(dataset, series=series)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    ("encoding", "nodata"),
    [
        ({"dtype": "int16", "scale_factor": 0.5, "_FillValue": -9999}, -9999),
        ({"dtype": "uint8", "_FillValue": 0}, 0),
        ({"dtype": "float32", "_FillValue": -1e30}, float(np.float32(-1e30))),
        ({"dtype": "int16", "missing_value": -1}, -1),
        ({"dtype": "int8", "_Unsigned": "true", "_FillValue": -1}, 255),
        ({}, np.nan),
    ],
    ids=lambda value: "" if isinstance(value, dict) else None,
)
def test_the_declared_value_is_read_and_carried(tmp_path, zarr_format, encoding, nodata):
    source = save(tmp_path / "in.zarr", zarr_format, **encoding)
    assert_equal([nodata_of(source), nodata_of(source / "t")], [nodata] * 2)
    forms = [{}, {"dtype": np.dtype("f8")}, {"shards": (32, 32)}]
    for number, form in enumerate(forms):
        write(source, output := tmp_path / f"{number}.zarr", np.copy, **form)
        assert_equal(nodata_of(output), nodata)
        xr.testing.assert_equal(
            xr.open_zarr(output, chunks=None), xr.open_zarr(source, chunks=None)
        )
    write(source / "t", tmp_path / "alone.zarr", np.copy)
    assert_equal(nodata_of(tmp_path / "alone.zarr"), nodata)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("nodata", [None, 7])
def test_another_value_replaces_the_declared_one(tmp_path, zarr_format, nodata):
    source = save(tmp_path / "in.zarr", zarr_format, dtype="i2", _FillValue=-1, missing_value=-1)
    write(with_nodata(open_dataset(source), nodata), tmp_path / "out.zarr", np.copy)
    assert nodata_of(tmp_path / "out.zarr") == nodata
    masked = xr.open_zarr(tmp_path / "out.zarr", chunks=None).t.isnull()
    assert_array_equal(masked, read(source) == nodata)


def test_a_fill_value_alone_declares_nothing(tmp_path):
    values = noise((2, 8, 8))
    io.write_image(values, tmp_path / "ome.zarr", axes="cyx", ngff_version="0.4")
    array(
        zarr.create_group(tmp_path / "plain", zarr_format=2).store.root / "a", values, zarr_format=2
    )
    names = {"_ARRAY_DIMENSIONS": list("zyx")}
    array(tmp_path / "lone", values, zarr_format=2, attributes=names)
    array(tmp_path / "three", values, dimension_names=list("zyx"))
    write(open_dataset(tmp_path / "plain", input_axes="zyx"), tmp_path / "named.zarr")
    for name in "ome.zarr", "ome.zarr/0", "plain", "lone", "three", "named.zarr":
        assert nodata_of(tmp_path / name) is None


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize(("dtype", "nodata"), [("u8", 2**64 - 1), ("f4", np.nan), ("f8", -9999.5)])
def test_a_value_from_elsewhere_goes_into_ome_zarr(tmp_path, version, dtype, nodata):
    values = noise((2, 8, 8), dtype)
    sources = as_dataset(values, "cyx"), open_dataset(image(tmp_path / "in", values, version))
    for number, source in enumerate(sources):
        output = tmp_path / f"{number}.zarr"
        write(with_nodata(source, nodata), output, np.copy, ngff_version=version, pyramid=True)
        yaozarrs.validate_zarr_store(output)
        assert_equal([nodata_of(output), nodata_of(output, level=1)], [nodata] * 2)
        for path in (*output.rglob("zarr.json"), *output.rglob(".z*")):
            json.loads(path.read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize(("name", "dtype"), [("out.zarr", "u2"), ("out.npy", None)])
def test_a_value_that_cannot_be_carried_gets_a_notice(tmp_path, caplog, name, dtype):
    source = save(tmp_path / "in.zarr", 3, dtype="int16", _FillValue=-9999)
    io.write_image(io.open_image(source), tmp_path / name, dtype=dtype)
    assert "Not carried into the output: that -9999 marks" in caplog.text
    assert nodata_of(tmp_path / name) is None


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(("meant", "kept", "word"), [("u2", "i2", "true"), ("i2", "u2", "false")])
def test_integers_of_the_other_sign(tmp_path, zarr_format, meant, kept, word):
    values = (noise((20, 24), "i4") - 60 + (2**15 if meant == "u2" else 0)).astype(meant)
    variable = (("y", "x"), values.view(kept), {"_Unsigned": word})
    xr.Dataset({"t": variable}).to_zarr(tmp_path / "in.zarr", zarr_format=zarr_format)
    assert_array_equal(read(tmp_path / "in.zarr"), values, strict=True)
    for dtype in None, "i4":
        filter_file(
            tmp_path / "in.zarr", output := tmp_path / f"{dtype}.zarr", kuwahara, dtype=dtype
        )
        assert_array_equal(xr.open_zarr(output, chunks=None).t, kuwahara(values))
        assert stored(output / "t").dtype == (dtype or kept)


def by_tensorstore(path):
    driver = "zarr3" if (path / "zarr.json").exists() else "zarr"
    store = {"driver": "file", "path": f"{path.as_posix()}/"}
    return tensorstore.open({"driver": driver, "kvstore": store}).result().read().result()


@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "i8", "f2", "f4"])
@pytest.mark.parametrize("form", [{"ngff_version": "0.4"}, {}, {"shards": (16, 16)}], ids=str)
def test_tensorstore_opens_what_we_write(tmp_path, dtype, form):
    values = (noise((2, 20, 24)) % 3).astype(dtype)
    for name in "blosc-zstd", "blosc-lz4", "zstd", "gzip", "none":
        output = tmp_path / f"{name}.zarr"
        write(as_dataset(values, "cyx"), output, np.copy, chunks=(8, 8), compression=name, **form)
        assert_array_equal(by_tensorstore(output / "0"), values, strict=True)


@pytest.mark.parametrize(
    ("version", "codecs"),
    [
        *(("0.4", {"compressors": {"id": name}}) for name in ("lz4", "bz2", "lzma", "zstd")),
        ("0.4", {"compressors": numcodecs.Zlib(-1)}),
        ("0.4", {"compressors": numcodecs.Blosc(shuffle=-1), "order": "F"}),
        (
            "0.4",
            {"filters": [numcodecs.Delta("u2"), numcodecs.Zlib()], "compressors": {"id": "crc32"}},
        ),
        ("0.5", {"compressors": [zarr.codecs.ZstdCodec(checksum=True), zarr.codecs.Crc32cCodec()]}),
    ],
)
def test_a_converted_store_has_standard_codecs(tmp_path, version, codecs):
    values, output = noise((2, 20, 24)), tmp_path / "out.zarr"
    source = annotated_image(tmp_path / "in", values, version, **codecs)
    shutil.rmtree(source / "labels/cells")
    image(source / "labels/cells", values, version, **codecs)
    write(source, output, ngff_version="0.5" if version == "0.4" else "0.4")
    assert_array_equal(by_tensorstore(output / "s0"), ~values)
    assert_array_equal(by_tensorstore(output / "labels/cells/s0"), values)


def test_a_conversion_that_version_1_began_keeps_its_codec(tmp_path):
    values, run = noise((2, 20, 24)), tmp_path / "run"
    source = image(
        tmp_path / "in", values, "0.4", "cyx", 1, chunks=values.shape, compressors=numcodecs.Zlib()
    )
    (run / "image/s0/c/0/0").mkdir(parents=True)
    (run / "image/s0/c/0/0/0").write_bytes(numcodecs.Zlib().encode(~values))
    writer = open_writer(open_dataset(source), "out.zarr", str(run), Form(ngff_version="0.5"))
    assert_array_equal(read(writer.finish([], float)), ~values)


@pytest.mark.parametrize(("version", "other"), [("0.4", "0.5"), ("0.5", "0.4")])
def test_only_the_stored_chunks_of_vast_labels_are_converted(tmp_path, version, other):
    source = annotated_image(tmp_path / "in", noise((2, 20, 24)), version)
    document = "zarr.json" if version == "0.5" else ".zarray"
    edit(source / "labels/cells/s0" / document, lambda d: d.update(shape=[20, 10**7]))
    labels = zarr.open_array(source / "labels/cells/s0")
    labels[3, -1] = 9
    write(source, tmp_path / "out.zarr", ngff_version=other)
    assert len(files(tmp_path / "out.zarr/labels/cells/s0")) <= 4
    converted = stored(tmp_path / "out.zarr/labels/cells/s0")
    for part in np.s_[:, :50], np.s_[:, -50:]:
        assert_array_equal(converted[part], labels[part])
