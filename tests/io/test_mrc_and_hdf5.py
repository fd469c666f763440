"""MRC and HDF5, beyond what the contract of all formats covers."""

import struct

import h5py
import hdf5plugin
import mrcfile
import numpy as np
import pytest

from skfilters_adaptive.io import ImageFileError, open_image
from skfilters_adaptive.io._formats._registry import open_dataset

from .microscope_files import ilastik_attributes, write_hdf5, write_imaris
from .test_microscopes import assert_holds, noise


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image"


def write_mrc(path, values, compression=None, **header):
    with mrcfile.new(path, values, compression=compression) as file:
        for name, value in header.items():
            file.header[name] = value
    return path


def patch(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)
    return path


class TestMrc:
    def test_permuted_axes_keep_their_own_sizes_and_starts(self, path):
        values = noise(4, 5, 6, dtype=">f4")
        grid = {"mx": 10, "my": 20, "mz": 30, "cella": (10, 40, 90), "cellb": (90, 94.5, 90)}
        write_mrc(path, values, maps=2, mapr=1, mapc=3, nxstart=-7, **grid)
        assert_holds(dataset := open_dataset(path), values.astype("f4"))
        (series,) = dataset.series
        assert (series.axes, series.scale, series.origin) == ("yxz", (2, 1, 3), (0, 0, -21))
        assert "94.5°" in dataset.native_only[0]

    @pytest.mark.parametrize(
        ("shape", "header", "axes"),
        [
            ((9, 11), {}, "yx"),
            ((3, 9, 11), {"ispg": 0, "mz": 1}, "qyx"),
            ((3, 9, 11), {"ispg": 0}, "zyx"),
            ((2, 3, 9, 11), {}, "qzyx"),
        ],
    )
    def test_images_stacks_and_volumes(self, path, shape, header, axes):
        values = noise(*shape, dtype="f2")
        assert_holds(dataset := open_dataset(write_mrc(path, values, **header)), values)
        assert (dataset.series[0].axes, dataset.series[0].units) == (axes, (None,) * len(axes))

    def test_an_old_file_with_an_extended_header(self, path):
        values = noise(3, 9, 11, dtype="i2")
        with mrcfile.new(path, values) as file:
            file.set_extended_header(np.ones(160, "u1"))
        assert_holds(open_dataset(patch(path, 208, bytes(8))), values)

    @pytest.mark.parametrize(("flags", "dtype"), [(None, "i1"), (0, "u1"), (1, "i1")])
    def test_imod_says_whether_bytes_are_signed(self, path, flags, dtype):
        values = noise(9, 11, dtype="i1")
        write_mrc(path, values)
        if flags is not None:
            patch(path, 152, b"IMOD" + struct.pack("<i", flags))
        assert_holds(open_dataset(path), values.view(dtype))

    @pytest.mark.parametrize(
        ("flags", "version", "sign"), [(None, 0, 1), (1, 0, -1), (5, 0, 1), (1, 20140, 1)]
    )
    def test_the_sign_of_imods_origin(self, path, flags, version, sign):
        write_mrc(path, noise(3, 9, 11), cella=(11, 9, 3), origin=(2, -4, 6), nversion=version)
        if flags is not None:
            patch(path, 152, b"IMOD" + struct.pack("<i", flags))
        assert open_image(path).origin == (6 * sign, -4 * sign, 2 * sign)

    @pytest.mark.parametrize(
        ("offset", "data"), [(152, b"IMOD\x10\0\0\0"), (224, b"SerialEMCCD: 4 bits packed")]
    )
    def test_two_pixels_in_a_byte_are_not_taken_for_one(self, path, offset, data):
        with pytest.raises(ImageFileError, match="4-bit"):
            open_dataset(patch(write_mrc(path, noise(9, 11, dtype="i1")), offset, data))

    @pytest.mark.parametrize("compression", ["gzip", "bzip2"])
    def test_packed(self, path, compression):
        values = noise(9, 40, 50)
        assert_holds(open_dataset(write_mrc(path, values, compression)), values)
        path.write_bytes(path.read_bytes()[:-500])
        with pytest.raises(ImageFileError, match="damaged or incomplete"):
            open_image(path).data.compute()

    @pytest.mark.parametrize(
        ("offset", "data", "cause"),
        [(12, b"\4", "complex"), (12, b"e", "4-bit"), (96, b"\xa0\xc0", "DeltaVision")],
    )
    def test_refusals(self, path, offset, data, cause):
        with pytest.raises(ImageFileError, match=cause):
            open_dataset(patch(write_mrc(path, noise(9, 11)), offset, data))


class TestHdf5:
    @pytest.mark.parametrize(
        ("shape", "attributes", "axes", "scale"),
        [
            ((1, 1, 9, 11, 1), {}, "tzyxc", None),
            ((6, 9, 11), {}, "qyx", None),
            ((9, 11, 3), {}, "yxs", None),
            ((9, 11), {"element_size_um": [3, 2, 0.5]}, "yx", (2, 0.5)),
            ((6, 9, 11), {"element_size_um": [3, 2, 0.5]}, "zyx", (3, 2, 0.5)),
            ((2, 6, 9, 11), {"element_size_um": [3, 2, 0.5]}, "qzyx", (1, 3, 2, 0.5)),
            ((6, 9, 11, 2), {"element_size_um": [3, 2, 0.5]}, "zyxc", (3, 2, 0.5, 1)),
            (
                (6, 9, 2),
                ilastik_attributes("xyc") | {"element_size_um": [3, 2, 4]},
                "xyc",
                (4, 2, 1),
            ),
            ((6, 9, 11), {"axistags": "{", "DIMENSION_LABELS": ["time", "Y", "X"]}, "tyx", None),
            ((3, 9, 11), {"CLASS": "IMAGE", "INTERLACE_MODE": "INTERLACE_PLANE"}, "syx", None),
        ],
    )
    def test_axes_and_sizes(self, path, shape, attributes, axes, scale):
        values = noise(*shape, dtype=">u2")
        assert_holds(
            dataset := open_dataset(write_hdf5(path, values, attributes)), values.astype("u2")
        )
        (series,) = dataset.series
        assert (series.axes, series.scale) == (axes, scale or (1,) * len(shape))
        assert series.units[axes.index("x")] == (scale and "micrometer")

    def test_only_images_are_series_and_the_rest_is_named(self, path):
        first, second = noise(9, 11), noise(9, 12, dtype="f4")
        with h5py.File(path, "w") as file:
            file.update(
                {"t10/a": second, "t2/a": first, "matrix": np.eye(4), "times": np.arange(9)}
            )
            file.update({"same": h5py.SoftLink("/t2"), "u": file["t2/a"]})
            file["far"] = h5py.ExternalLink("../other.h5", "/")
        assert_holds(dataset := open_dataset(path), first, second)
        assert ["matrix" in dataset.notices[0], "far" in dataset.notices[1]] == [True, True]

    def test_pixels_in_other_files_are_never_zeros(self, path):
        layout = h5py.VirtualLayout((9, 11), "u2")
        layout[:] = h5py.VirtualSource("absent.h5", "data", (9, 11))
        with h5py.File(path, "w") as file:
            file.create_virtual_dataset("data", layout)
        with pytest.raises(ImageFileError, match="in other files"):
            open_dataset(path)

    @pytest.mark.parametrize(
        ("values", "cause"), [(np.arange(9), "no image"), (np.eye(9) * 1j, "complex")]
    )
    def test_refusals(self, path, values, cause):
        with pytest.raises(ImageFileError, match=cause):
            open_dataset(write_hdf5(path, values))

    def test_large_chunks_of_a_plugin_and_a_file_that_stays_unlocked(self, path):
        values = noise(600, 700)
        write_hdf5(path, values, chunks=(400, 400), **hdf5plugin.Bitshuffle())
        assert_holds(dataset := open_dataset(path), values)
        h5py.File(path, "w").close()
        with pytest.raises(ImageFileError, match="/data cannot be read"):
            assert_holds(dataset, values)

    def test_the_conventions_of_netcdf(self, path):
        with h5py.File(
            write_hdf5(path, noise(5, 9, 11), {"_FillValue": [7], "scale_factor": 2}), "r+"
        ) as file:
            for name, dimension, length in zip(
                ("time", "y", "x"), file["data"].dims, (5, 9, 11), strict=True
            ):
                file.create_dataset(name, data=np.arange(length)).make_scale()
                dimension.attach_scale(file[name])
        dataset = open_dataset(path)
        assert (dataset.series[0].axes, dataset.series[0].nodata) == ("tyx", 7)
        assert "scale_factor" in dataset.notices[0]

    @pytest.mark.parametrize(
        ("stored", "meant", "attributes", "nodata"),
        [
            (">i2", "u2", {"_Unsigned": "true", "_FillValue": np.int16(-1)}, 65535),
            ("u1", "i1", {"_Unsigned": np.bytes_("False"), "missing_value": np.uint8(255)}, -1),
            ("f4", "f4", {"_Unsigned": "true", "_FillValue": np.nan, "missing_value": -9}, -9),
        ],
    )
    def test_the_sign_and_the_holes_of_netcdf(self, path, stored, meant, attributes, nodata):
        values = (noise(9, 11, dtype="i4") * 257).astype(stored)
        dataset = open_dataset(write_hdf5(path, values, attributes))
        assert_holds(dataset, values.astype(meant))
        assert (dataset.series[0].nodata, dataset.revision) == (nodata, 2)

    def test_coordinates_and_odd_types_are_no_images(self, path):
        values = noise(9, 11)
        with h5py.File(write_hdf5(path, values, {"coordinates": "lat /lon"}), "r+") as file:
            file.update({name: noise(9, 11, dtype="f8") for name in ("lat", "lon", "edges")})
            file["lat"].attrs["bounds"] = "edges"
            h5py.h5d.create(file.id, b"times", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((9, 9)))
        assert_holds(dataset := open_dataset(path), values)
        assert "/edges, /lat, /lon, /times" in dataset.notices[0]

    def test_minc_is_not_taken_for_plain_values(self, path):
        with h5py.File(path, "w") as file:
            file["minc-2.0/image/0/image"] = noise(5, 9, 11)
        with pytest.raises(ImageFileError, match="MINC"):
            open_dataset(path)

    def test_imaris(self, path):
        levels = [noise(2, 2, 3, 20, 30), noise(2, 2, 3, 10, 15)]
        times = {"TimePoint1": "2020-01-01 10:00:00.000", "TimePoint2": "2020-01-01 10:00:01.500"}
        settings = {"Image": {"ExtMin0": 0, "ExtMax0": 60, "Unit": "nm"}, "TimeInfo": times}
        write_imaris(path, levels, settings | {"Channel 1": {"Color": "1.000 0.502 0.000"}})
        assert open_dataset(path).series[0].pyramid == (levels[1].shape,)
        assert_holds(dataset := open_dataset(path, level=1), levels[1])
        (series,) = dataset.series
        assert (series.scale, series.channel_colors) == ((1.5, 1, 1, 1, 4), (None, "FF8000"))
        with h5py.File(path, "r+") as file:
            del file["DataSet/ResolutionLevel 0/TimePoint 1/Channel 1"]
        with pytest.raises(ImageFileError, match="TimePoint 1/Channel 1/Data is missing"):
            open_dataset(path)

    def test_big_data_viewer(self, path):
        values = noise(2, 3, 4, 10, 12) * np.uint16(250)
        with h5py.File(path, "w") as file:
            for setup, time, level in np.ndindex(2, 3, 2):
                cells = values[setup, time, :, :: level + 1, :: level + 1]
                file[f"t{time:05}/s{setup:02}/{level}/cells"] = cells.astype("i2")
            file["s00/resolutions"] = file["s01/resolutions"] = [[1, 1, 1], [2, 2, 1]]
        assert_holds(open_dataset(path), *values)
        assert_holds(open_dataset(path, level=1), *values[..., ::2, ::2])
