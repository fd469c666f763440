"""How the tiles of a CZI are stored. Both libraries of the format serve as peers."""

import functools
import struct

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive.io import ImageFileError, open_image
from skfilters_adaptive.io._formats._registry import open_dataset

from ..fuzzing import fuzz, mutated_bytes, read_corners
from .microscope_files import czi_tiles, write_czi
from .test_microscope_corpus import read_czi
from .test_microscopes import assert_holds

MASK = bytes.fromhex("67eae3cbfc5b2b49a16aece378031448")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image.czi"


def noise(*shape, dtype="u2"):
    return np.random.default_rng(shape).integers(1, 4096, shape).astype(dtype)


def stored(values):
    return (values[..., ::-1] if values.ndim == 3 else values).tobytes()


def low_bytes_first(values):
    return b"\3\1\1" + imagecodecs.zstd_encode(stored(values)[::2] + stored(values)[1::2])


#: The code of each way to store a tile, and how that is done.
CODECS = {
    "none": (0, stored),
    "lzw": (2, lambda values: imagecodecs.lzw_encode(stored(values))),
    "jpeg xr": (4, functools.partial(imagecodecs.jpegxr_encode, level=1.0)),
    "raw, marked as jpeg xr": (4, stored),
    "zstd": (5, lambda values: imagecodecs.zstd_encode(stored(values))),
    "zstd with a header": (6, lambda values: b"\1" + imagecodecs.zstd_encode(stored(values))),
    "zstd with the low bytes first": (6, low_bytes_first),
}


def tile(values, codec, holds=None, **place):
    code, encode = CODECS[codec]
    return values, {"codec": code, "data": encode(values if holds is None else holds), **place}


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("shape", [(20, 31), (20, 31, 3)], ids=len)
def test_each_codec(path, codec, shape):
    values = noise(*shape)
    assert_holds(open_dataset(write_czi(path, [tile(values, codec)])), values)


@pytest.mark.parametrize("codec", ["none", "jpeg xr", "zstd"])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_peer_sees_the_same_colours(path, codec, dtype):
    data = write_czi(path, [tile(noise(20, 31, 3, dtype=dtype), codec)]).read_bytes()
    # Of 8 bits, Zeiss's JPEG XR has the pixel format BGR.
    path.write_bytes(data.replace(b"\x76\x8d\xc9\x0d", b"\x76\x8d\xc9\x0c"))
    assert_array_equal(open_image(path).data, read_czi(path))


@pytest.mark.parametrize("shape", [(32, 40, 1), (32, 40, 3)], ids=str)
def test_low_bytes_first_as_the_makers_library_writes_them(path, shape):
    czi, values = pytest.importorskip("pylibCZIrw.czi"), noise(*shape)
    options = "zstd1:ExplicitLevel=1;PreProcess=HiLoByteUnpack"
    with czi.create_czi(str(path), compression_options=options) as file:
        file.write(np.ascontiguousarray(values[..., ::-1]))
    assert_holds(open_dataset(path), values.squeeze())


def test_chunked_compression_is_read_or_named(path):
    values = noise(20, 31, 3)
    if not hasattr(imagecodecs, "chunked_encode"):
        with pytest.raises(ImageFileError, match="chunked compression"):
            open_dataset(write_czi(path, [(values, {"codec": 7})]))
        return
    data = imagecodecs.chunked_encode(stored(values), itemsize=2, hilo=True)
    assert_holds(open_dataset(write_czi(path, [(values, {"codec": 7, "data": data})])), values)


def test_a_stream_that_is_as_long_as_its_pixels(path):
    values = noise(20, 31) % 4
    packed = imagecodecs.zstd_encode(values.tobytes())
    spare = values.nbytes - len(packed) - 8
    packed += struct.pack("<II", 0x184D2A50, spare) + bytes(spare)  # a frame that is skipped
    assert_holds(open_dataset(write_czi(path, [(values, {"codec": 5, "data": packed})])), values)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("part", [np.s_[:-1], np.s_[:, :-1], np.s_[:10]], ids=str)
def test_a_short_tile_is_never_padded(path, codec, part):
    values = noise(20, 31)
    write_czi(path, [tile(values, codec, values[part].copy())])
    with pytest.raises(ImageFileError, match="Z=0 cannot be read"):
        open_image(path).data.compute()


@pytest.mark.parametrize("codec", ["none", "jpeg xr", "zstd"])
@pytest.mark.parametrize("shape", [(63, 64), (64, 63), (63, 63)], ids=str)
def test_a_pyramid_tile_that_was_rounded_down(path, codec, shape):
    half = noise(shape[0] // 2, shape[1] // 2)
    write_czi(path, [(noise(*shape), {}), tile(noise(32, 32), codec, half, extent=shape)])
    assert_holds(open_dataset(path, level=1), half)


def test_a_stored_size_of_0(path):
    values = noise(2, 9, 11)
    data = write_czi(path, czi_tiles(values, "Z")).read_bytes()
    for name, start, size in (b"Z", 0, 1), (b"Z", 1, 1), (b"X", 0, 11):
        stated, blank = (struct.pack("<4siifi", name, start, size, 0, n) for n in (size, 0))
        data = data.replace(stated, blank)
    path.write_bytes(data)
    assert_holds(open_dataset(path), values)


def test_only_valid_pixels_cover_those_below(path):
    under, over = noise(9, 11), noise(9, 11) + 1
    is_valid = noise(9, 11) % 2 == 0
    mask = struct.pack("<4I", 11, 9, 0, 2) + np.packbits(is_valid, axis=1).tobytes()
    attachment = struct.pack("<16si3x16si", b"another chunk", 3, MASK, len(mask)) + mask
    write_czi(path, [(under, {"M": 0}), (over, {"M": 1, "attachment": attachment})])
    assert_holds(open_dataset(path), np.where(is_valid, over, under))


@pytest.mark.parametrize(("place", "cause"), [({"codec": 104}, "104"), ({"W": 1}, "'W'")])
def test_refusals(path, place, cause):
    with pytest.raises(ImageFileError, match=f"{cause}, which cannot be read"):
        open_dataset(write_czi(path, [(noise(9, 11), place)]))


def test_at_a_url(path, web):
    values = noise(2, 9, 11)
    write_czi(path, czi_tiles(values, "Z"), zstd=True)
    assert_holds(open_dataset(f"{web.url}/{path.name}"), values)


@pytest.mark.filterwarnings("error")
def test_fuzzed_segments(path):
    mask = MASK + struct.pack("<5I", 20, 4, 4, 0, 1) + b"\xf0" * 4
    tiles = [
        tile(noise(4, 4), "zstd with the low bytes first", M=0, S=0, T=0),
        tile(noise(4, 4), "none", M=1, S=0, T=0, X=4, attachment=mask),
        tile(noise(2, 4), "zstd", T=0, factor=2),
    ]
    size = write_czi(path, tiles, sizes={"X": 1}).stat().st_size
    spans = [(32, 112), (544, 1700), (size - 640, size), (size - 480, size)]

    def mutate(data, chance):
        return mutated_bytes(data, chance, chance.choice(spans))

    assert fuzz({path: mutate}, lambda: read_corners(path), 150) == {"result", "error"}
