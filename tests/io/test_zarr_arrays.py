"""The pixels of one array, in every encoding, against zarr itself; and damaged arrays."""

import json
import os
import pickle
import re
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numcodecs
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from zarr.codecs import (
    BloscCodec,
    BytesCodec,
    Crc32cCodec,
    GzipCodec,
    ShardingCodec,
    TransposeCodec,
    ZstdCodec,
)

from skfilters_adaptive._core.regions import split, whole
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._formats._registry import open_dataset
from skfilters_adaptive.io._formats.zarr import _codecs

from .zarr_stores import array, edit, files, group, mutations, noise, read, stored, write

pytestmark = pytest.mark.filterwarnings("ignore:.*(Numcodecs codecs|sharding_indexed)")

SHAPE, CHUNKS, SHARDS = (3, 21, 26), (2, 8, 10), (2, 16, 20)


def two(compressor, **options):
    return {"zarr_format": 2, "compressors": compressor, **options}


def sharded(**options):
    codec = ShardingCodec(chunk_shape=CHUNKS, **options)
    return {"chunks": SHARDS, "serializer": codec, "compressors": None}


KEPT = {
    "3 zstd": {},
    "3 raw": {"compressors": None},
    "3 blosc bitshuffle": {"compressors": BloscCodec(cname="lz4", shuffle="bitshuffle")},
    "3 gzip, checksum": {"compressors": [GzipCodec(level=2), Crc32cCodec()]},
    "3 zstd with checksum": {"compressors": ZstdCodec(level=2, checksum=True)},
    "3 big-endian": {"serializer": BytesCodec(endian="big")},
    "3 transposed": {"filters": TransposeCodec(order=(1, 2, 0))},
    "3 dotted keys": {"chunk_key_encoding": {"name": "default", "separator": "."}},
    "3 old keys": {"chunk_key_encoding": {"name": "v2", "separator": "."}},
    "3 numcodecs": {"compressors": {"name": "numcodecs.bz2", "configuration": {"level": 1}}},
    "3 sharded": {"shards": SHARDS, "fill_value": 7},
    "2 blosc": two(numcodecs.Blosc("zstd", 1, numcodecs.Blosc.AUTOSHUFFLE)),
    "2 raw, Fortran": two(None, order="F"),
    "2 zlib, nested": two(numcodecs.Zlib(), chunk_key_encoding={"name": "v2", "separator": "/"}),
    "2 lz4, delta": two(numcodecs.LZ4(), filters=[numcodecs.Delta("<u2")]),
    "2 delta alone": two(None, filters=[numcodecs.Delta("<u2")]),
    "2 gzip, no fill": two(numcodecs.GZip(), fill_value=None),
}
OTHERS = {
    "index at start": sharded(index_location="start"),
    "index unchecked": sharded(index_codecs=[BytesCodec()]),
    "nested shards": sharded(codecs=[ShardingCodec(chunk_shape=(1, 4, 5))]),
    "transposed shards": sharded() | {"filters": TransposeCodec(order=(0, 1, 2))},
    "3 delta": {"filters": {"name": "numcodecs.delta", "configuration": {"dtype": "uint16"}}},
}


def random_regions(shape, count):
    random = np.random.default_rng(1)
    for _ in range(count):
        yield tuple(slice(*sorted(random.choice(n + 1, 2, replace=False).tolist())) for n in shape)


@pytest.mark.parametrize("name", KEPT | OTHERS)
def test_encoding_is_read_and_kept(tmp_path, name):
    values = noise(SHAPE)
    options = {"chunks": CHUNKS} | (KEPT | OTHERS)[name]
    values[:2, :16] = options.get("fill_value") or 0  # zarr stores nothing here
    values[2, :8, :10] = options.get("fill_value") or 0
    source = array(tmp_path / "in", values, **options)
    for region in random_regions(SHAPE, 6):
        assert_array_equal(
            open_dataset(source).series[0].pixels[region], values[region], strict=True
        )

    notices = write(source, tmp_path / "out.zarr")
    output = stored(tmp_path / "out.zarr")
    assert_array_equal(output[...], ~values)
    if name in KEPT:
        before, after = stored(source).metadata.to_dict(), output.metadata.to_dict()
        assert after | {"attributes": {}} == before
        assert not notices


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("dtype", ["?", "i1", ">u2", "i4", "u8", "f2", ">f4", "f8"])
def test_dtypes(tmp_path, dtype, zarr_format):
    values = noise((9, 11), dtype)
    source = array(tmp_path / "in", values, chunks=(4, 4), zarr_format=zarr_format)
    assert_array_equal(read(source), values.astype(values.dtype.newbyteorder("=")), strict=True)
    write(source, tmp_path / "out.zarr", np.flipud)
    assert_array_equal(stored(tmp_path / "out.zarr")[...], values[::-1])


@pytest.mark.parametrize(
    ("dtype", "written", "meant"),
    [
        ("f4", "NaN", np.nan),
        ("f4", "-Infinity", -np.inf),
        ("f4", "0x3fc00000", 1.5),
        ("i1", "5", 5),
        ("u8", 2**64 - 1, 2**64 - 1),
        ("?", True, True),
    ],
)
def test_fill_values(tmp_path, dtype, written, meant):
    zarr.create_array(tmp_path / "in", shape=(2, 2), dtype=dtype)
    edit(tmp_path / "in/zarr.json", lambda document: document.update(fill_value=written))
    assert_array_equal(read(tmp_path / "in"), np.full((2, 2), meant, dtype), strict=True)
    write(tmp_path / "in", tmp_path / "out.zarr", np.copy)
    assert_array_equal(stored(tmp_path / "out.zarr").fill_value, np.array(meant, dtype))


def test_nested_chunks_that_are_not_declared(tmp_path):
    values = noise(SHAPE)
    source = array(tmp_path / "in", values, chunks=CHUNKS, **KEPT["2 zlib, nested"])
    edit(source / ".zarray", lambda document: document.pop("dimension_separator"))
    assert_array_equal(read(source), values)


def test_a_codec_of_imagecodecs(tmp_path):
    import imagecodecs

    values = noise((8, 10), "u1")
    source = array(tmp_path / "in", values, **two(None))
    (source / "0.0").write_bytes(imagecodecs.png_encode(values))
    edit(source / ".zarray", lambda document: document.update(compressor={"id": "imagecodecs_png"}))
    assert_array_equal(read(source), values)
    assert "imagecodecs_png" in write(source, tmp_path / "out.zarr")
    assert_array_equal(stored(tmp_path / "out.zarr")[...], ~values)


@pytest.mark.parametrize(
    "lossy",
    [
        numcodecs.Quantize(0, "<f4"),
        numcodecs.BitRound(4),
        numcodecs.Delta("<f4"),
        numcodecs.FixedScaleOffset(0, 1, "<f4", "u1"),
    ],
    ids=lambda codec: codec.codec_id,
)
def test_a_lossy_filter_is_not_kept(tmp_path, lossy):
    source = array(tmp_path / "in", noise((9, 9), "f4"), **two(numcodecs.Zlib(), filters=[lossy]))
    assert_array_equal(read(source), stored(source)[...])
    assert lossy.codec_id in write(source, tmp_path / "out.zarr", np.sqrt)
    assert_array_equal(stored(tmp_path / "out.zarr")[...], np.sqrt(read(source)))
    assert stored(tmp_path / "out.zarr").compressors == (numcodecs.Zlib(),)


@pytest.mark.parametrize("name", ["2 lz4, delta", "3 blosc bitshuffle", "3 sharded"])
def test_another_dtype(tmp_path, name):
    values = noise(SHAPE)
    source = array(tmp_path / "in", values, chunks=CHUNKS, **KEPT[name])
    write(source, tmp_path / "out.zarr", np.sqrt, dtype=np.dtype("f4"))
    assert_array_equal(stored(tmp_path / "out.zarr")[...], np.sqrt(values), strict=True)


@pytest.mark.parametrize("shuffle", ["noshuffle", "shuffle", "bitshuffle"])
@pytest.mark.parametrize(("cname", "clevel"), [("zstd", 1), ("lz4", 1), ("zlib", 1), ("lz4", 0)])
def test_any_part_of_a_blosc_chunk(tmp_path, cname, clevel, shuffle):
    values = noise((5, 301, 253))  # many blocks, and a short last one
    codec = BloscCodec(cname=cname, clevel=clevel, shuffle=shuffle)
    source = array(tmp_path / "in", values, chunks=values.shape, compressors=codec)
    corners = [np.s_[0:1, 0:1, 0:1], np.s_[4:5, 300:301, 252:253], np.s_[4:5, 299:301, 0:253]]
    for region in *corners, *random_regions(values.shape, 12):
        assert_array_equal(open_dataset(source).series[0].pixels[region], values[region])


def test_a_halo_costs_little_decoding(tmp_path, monkeypatch):
    values = noise((1536, 3072))
    codec = BloscCodec(cname="zstd", clevel=1)
    source = array(tmp_path / "in", values, chunks=(512, 512), compressors=codec)
    decoded, decode = [], _codecs._decode_blosc
    monkeypatch.setattr(_codecs, "_decode_blosc", lambda d, n: decoded.append(n) or decode(d, n))
    pixels = open_dataset(source).series[0].pixels
    for block in split(whole(values.shape), (512, 1024)):
        halo = tuple(
            slice(max(cut.start - 2, 0), min(cut.stop + 2, length))
            for cut, length in zip(block, values.shape, strict=True)
        )
        assert_array_equal(pixels[halo], values[halo])
    assert values.nbytes <= sum(decoded) < 1.2 * values.nbytes


def zipped(folder, path, prefix="", method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("__MACOSX/._zarr.json", "junk")
        for name, data in files(folder).items():
            archive.writestr(prefix + name, data)
    return path


@pytest.mark.parametrize("kind", ["folder", "zip", "deflated zip of a folder"])
def test_pickled_pixels_in_many_threads(tmp_path, kind):
    values = noise(SHAPE)
    source = array(tmp_path / "ünï code", values, chunks=(1, 4, 5), shards=SHARDS)
    if kind == "zip":
        source = zipped(source, tmp_path / "no ending")
    elif kind != "folder":
        source = zipped(source, tmp_path / "a.ZIP", "a/b.zarr/", zipfile.ZIP_DEFLATED)
    pixels = open_dataset(f"{source}/").series[0].pixels
    pixels[whole((1, 9, 9))]
    assert len(pickle.dumps(pixels)) < 2000
    regions = list(random_regions(SHAPE, 40))
    with ThreadPoolExecutor(6) as pool:
        results = pool.map(pickle.loads(pickle.dumps(pixels)).__getitem__, regions)
    for region, result in zip(regions, results, strict=True):
        assert_array_equal(result, values[region])


def test_a_store_that_was_replaced_is_read_anew(tmp_path):
    for seed in 0, 1:
        values = noise((8, 8), seed=seed)
        source = array(tmp_path / "in", values, overwrite=True)
        assert_array_equal(open_dataset(source).series[0].pixels[whole((7, 7))], values[:7, :7])
        assert_array_equal(read(zipped(source, tmp_path / "in.zip")), values)


DAMAGE = {
    "empty": lambda data: b"",
    "halved": lambda data: data[: len(data) // 2],
    "a byte short": lambda data: data[:-1],
    "garbage": lambda data: b"\xa5" * len(data),
}


@pytest.mark.parametrize(
    "name", ["3 zstd", "3 raw", "3 gzip, checksum", "3 sharded", "2 blosc", "2 gzip, no fill"]
)
def test_a_damaged_chunk_is_named(tmp_path, name):
    source = array(tmp_path / "in", noise(SHAPE), chunks=CHUNKS, **KEPT[name])
    chunk = source / ("0.1.1" if name[0] == "2" else "c/0/1/1")
    data = chunk.read_bytes()
    for kind, damage in DAMAGE.items():
        if (name, kind) != ("3 raw", "garbage"):  # which nothing could tell from pixels
            chunk.write_bytes(damage(data))
            with pytest.raises(ImageFileError, match=f"{re.escape(str(chunk))}: .*Restore"):
                read(source)


@pytest.mark.parametrize("codec", [numcodecs.Blosc(), numcodecs.Zstd(), numcodecs.Zlib()], ids=str)
@pytest.mark.parametrize("size", [64, 10**7])
def test_a_chunk_of_the_wrong_size(tmp_path, codec, size):
    source = array(tmp_path / "in", noise((8, 8)), **two(codec))
    (source / "0.0").write_bytes(codec.encode(bytes(size)))
    with pytest.raises(ImageFileError, match=r"0\.0: the chunk with the pixels \[0:8, 0:8\]"):
        read(source)


def test_a_shard_cut_off_after_its_index(tmp_path):
    source = array(tmp_path / "in", noise(SHAPE), **OTHERS["index at start"])
    os.truncate(source / "c/0/0/0", 200)
    with pytest.raises(ImageFileError, match=r"c.0.0.0: the shard is shorter"):
        read(source)


def test_damaged_zip_files(tmp_path):
    source = array(tmp_path / "in", np.full((8, 8), 0x41, "u1"), compressors=None)
    data = zipped(source, tmp_path / "a.zip").read_bytes()
    (tmp_path / "a.zip").write_bytes(data.replace(b"A" * 64, b"B" * 64))
    with pytest.raises(ImageFileError, match=r"c.0.0: it cannot be unzipped"):
        read(tmp_path / "a.zip")
    (tmp_path / "a.zip").write_bytes(data[:-40])
    with pytest.raises(ImageFileError, match="cut short"):
        read(tmp_path / "a.zip")


@pytest.mark.parametrize("key", ["c/0/0", "c"])
def test_a_broken_link_is_not_a_blank_chunk(tmp_path, key):
    source = array(tmp_path / "in", noise((8, 8)))
    shutil.move(source / key, tmp_path / "elsewhere")
    (source / key).symlink_to(tmp_path / "elsewhere")
    assert_array_equal(read(source), noise((8, 8)))
    shutil.move(tmp_path / "elsewhere", tmp_path / "unmounted")
    with pytest.raises(ImageFileError, match=f"{key}: it is a link to something missing"):
        read(source)


def test_a_store_that_vanished_is_not_blank(tmp_path):
    pixels = open_dataset(array(tmp_path / "in", noise((8, 8)))).series[0].pixels
    shutil.rmtree(tmp_path / "in")
    with pytest.raises(ImageFileError, match="no longer there"):
        pixels[whole((8, 8))]


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        (".zarray", {"filters": [{"id": "pickle"}]}),
        (".zarray", {"compressor": {"id": "pickle"}, "dtype": "|O"}),
        ("zarr.json", {"codecs": [{"name": "bytes"}, {"name": "numcodecs.pickle"}]}),
    ],
)
def test_pickle_is_refused(tmp_path, name, change):
    zarr_format, key = (2, "0.0") if name == ".zarray" else (3, "c/0/0")
    source = array(tmp_path / "in", noise((2, 2)), zarr_format=zarr_format, compressors=None)
    (source / key).write_bytes(pickle.dumps(Trap(tmp_path / "ran")))
    edit(source / name, lambda document: document.update(change))
    with pytest.raises(ImageFileError, match="pickle, which can run any code"):
        read(source)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shape": [10**8, 10**8]}, "petapixel"),
        ({"shape": [1] * 33, "chunks": [1] * 33}, "33 axes"),
        ({"chunks": [10**7, 10**7]}, "larger than this machine"),
        ({"chunks": [0, 2]}, "empty chunk"),
        ({"shape": [0, 2]}, "no pixels"),
        ({"shape": [], "chunks": []}, "no pixels"),
        ({"shape": [2.5, 2]}, "not whole numbers"),
        ({"chunks": [2]}, "number of axes"),
        ({"dtype": "<c8"}, "only real numbers"),
        ({"dtype": [["a", "<u2"]]}, "not supported"),
        ({"fill_value": "many"}, "damaged"),
        ({"dimension_separator": "/../"}, "separator"),
        ({"compressor": {"id": "unheard-of"}}, "codec is not available.*unheard-of"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_header_is_refused_at_once(tmp_path, change, message):
    source = array(tmp_path / "in", noise((2, 2)), zarr_format=2)
    edit(source / ".zarray", lambda document: document.update(change))
    with pytest.raises(ImageFileError, match=message):
        open_dataset(source)


@pytest.mark.parametrize("text", ["", "{", "[]", "[" * 100_000], ids=len)
def test_damaged_json(tmp_path, text):
    (group(tmp_path / "in", "0.5") / "zarr.json").write_text(text)
    with pytest.raises(ImageFileError, match=r"zarr\.json: this metadata is not valid JSON"):
        open_dataset(tmp_path / "in")


@pytest.mark.parametrize(
    "change",
    [
        {"storage_transformers": [{"name": "x"}]},
        {"chunk_grid": {"name": "rectilinear"}},
        {"offset": {"by": 5}},
    ],
    ids=str,
)
def test_an_unknown_extension_is_not_overlooked(tmp_path, change):
    edit(array(tmp_path / "in", noise((2, 2))) / "zarr.json", lambda it: it.update(change))
    with pytest.raises(ImageFileError, match="not supported"):
        open_dataset(tmp_path / "in")


def test_any_wrong_value_in_a_header_is_a_clear_error(tmp_path):
    source = array(tmp_path / "in", values := noise((4, 4)), chunks=(2, 2), shards=(4, 4))
    good = json.loads((source / "zarr.json").read_text())
    borne, refused = [], []
    for document in mutations(good):
        (source / "zarr.json").write_text(json.dumps(document))
        try:
            found = read(source)
        except ImageFileError as error:
            refused.append(str(error))
        else:
            assert_array_equal(found, values, json.dumps(document), strict=True)
            borne.append(document)
    # Only what has a default, or says nothing of the pixels, can be borne.
    assert len(refused) > 2 * len(borne) > 20
    assert [message for message in refused if str(source) not in message] == []
