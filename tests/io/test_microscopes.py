"""CZI, ND2 and LIF, beyond what the contract of all formats covers."""

import struct
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive._core.regions import split, whole
from skfilters_adaptive.io import ImageFileError, open_image
from skfilters_adaptive.io._formats._registry import open_dataset

from .microscope_files import czi_tiles, lif_image, write_czi, write_lif, write_nd2


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image"


def noise(*shape, dtype="u2"):
    return np.random.default_rng(shape).integers(1, 250, shape).astype(dtype)


def assert_holds(dataset, *expected):
    """Each image is read whole, and then in pieces by several threads."""
    assert len(dataset.series) == len(expected)
    for series, values in zip(dataset.series, expected, strict=True):
        assert series.pixels.shape == values.shape
        parts = [
            whole(values.shape),
            *split(whole(values.shape), [n // 2 + 1 for n in values.shape]),
        ]
        with ThreadPoolExecutor(3) as pool:
            for part, found in zip(parts, pool.map(series.pixels.__getitem__, parts), strict=True):
                assert_array_equal(found, values[part], strict=True)


class TestCzi:
    def test_later_tiles_lie_on_top_and_gaps_are_named(self, path):
        under, over = noise(20, 30), noise(25, 30)
        write_czi(path, [(over, {"M": 1, "Y": 5, "X": 10}), (under, {"M": 0, "Y": -5, "X": -10})])
        expected = np.zeros((35, 50), "u2")
        expected[:20, :30], expected[10:, 20:] = under, over
        assert_holds(dataset := open_dataset(path), expected)
        assert "gaps" in dataset.notices[0]
        assert not dataset.series[0].pixels[slice(0, 5), slice(40, 50)].any()

    def test_scenes_that_overlap_stay_apart(self, path):
        first, second = noise(20, 30), noise(25, 30)
        names = '<S><Scenes><Scene Index="0" Name="A1"/><Scene Index="1" Name="B2"/></Scenes></S>'
        write_czi(path, [(first, {"S": 0}), (second, {"S": 1, "X": 9})], dimensions=names)
        assert_holds(dataset := open_dataset(path), first, second)
        assert ([series.name for series in dataset.series], dataset.notices) == (["A1", "B2"], ())

    @pytest.mark.parametrize(
        ("positions", "step"),
        [
            ("<Interval><Increment>1.5</Increment></Interval>", (1.5, "second")),
            ("<List><Offsets>0 60.1 120</Offsets></List>", (60, "second")),
            ("<List><Offsets>0 1 120</Offsets></List>", (1, None)),
        ],
    )
    def test_time_and_phases(self, path, positions, step):
        values = noise(2, 3, 9, 11, dtype="f4")
        tiles = [(tile, {**at, "T": at["T"] + 4}) for tile, at in czi_tiles(values, "HT")]
        write_czi(path, tiles, dimensions=f"<T><Positions>{positions}</Positions></T>")
        assert_holds(dataset := open_dataset(path), values)
        (series,) = dataset.series
        assert (series.axes, series.scale[1], series.units[1]) == ("qtyx", *step)
        assert series.units[2:] == (None, None)

    @pytest.mark.parametrize("factor", [2, 3])
    def test_a_pyramid(self, path, factor):
        levels = [noise(72 // factor**n, 144 // factor**n, 3) for n in range(3)]
        tiles = [
            (values, {"X": 36, "M": 0, "factor": factor**n}) for n, values in enumerate(levels)
        ]
        write_czi(path, tiles, sizes={"X": 0.5, "Y": 0.5})
        assert open_dataset(path).series[0].pyramid == (levels[1].shape, levels[2].shape)
        for level, values in enumerate(levels):
            assert_holds(dataset := open_dataset(path, level=level), values)
            assert dataset.series[0].scale[0] == 0.5 * factor**level

    def test_a_pyramid_that_names_no_scene_and_starts_at_a_quarter(self, path):
        levels = [noise(64 // factor, 128 // factor) for factor in (1, 4, 8)]
        tiles = [(values, {"factor": 64 // len(values)}) for values in levels[1:]]
        write_czi(path, [(levels[0], {"S": 0}), *tiles])
        for level, values in enumerate(levels):
            assert_holds(open_dataset(path, level=level), values)

    def test_a_channel_of_another_kind_is_a_series(self, path):
        stack, bright = noise(2, 3, 9, 11), noise(9, 11, 3, dtype="u1")
        channels = [(name, "FF8000") for name in ("a", "b", "bright")]
        write_czi(path, [*czi_tiles(stack, "CZ"), (bright, {"C": 2, "Z": 1})], channels=channels)
        assert_holds(dataset := open_dataset(path), stack, bright)
        assert [series.channel_names for series in dataset.series] == [("a", "b"), ("bright",)]
        assert dataset.series[0].channel_colors == ("FF8000", "FF8000")

    def test_absent_planes_are_never_zeros(self, path):
        values = noise(3, 2, 9, 11)
        tiles = czi_tiles(values, "TZ")
        assert_holds(dataset := open_dataset(write_czi(path, tiles[:-1])), values[:2])
        assert "time point 2" in dataset.notices[0]
        with pytest.raises(ImageFileError, match="T=1 C=0 Z=0 is missing"):
            open_dataset(write_czi(path, tiles[:2] + tiles[3:]))

    def test_an_undecodable_subblock_is_named(self, path):
        values = noise(2, 40, 50)
        write_czi(path, czi_tiles(values, "Z"), zstd=True)
        packed = imagecodecs.zstd_encode(values[1].tobytes())
        path.write_bytes(path.read_bytes().replace(packed, bytes(len(packed))))
        with pytest.raises(ImageFileError, match="Z=1 cannot be read"):
            open_image(path).data.compute()

    def test_planes_of_another_stored_size_are_refused(self, path):
        with pytest.raises(ImageFileError, match="Airyscan"):
            open_dataset(write_czi(path, [(noise(9, 11), {"factor": 2})]))

    def test_a_line_scan_is_not_taken_for_its_first_line(self, path):
        data = write_czi(path, [(noise(1, 50), {"T": 0})]).read_bytes()
        one, nine = (struct.pack("<4siifi", b"T", 0, count, 0, count) for count in (1, 9))
        path.write_bytes(data.replace(one, nine))
        with pytest.raises(ImageFileError, match="line or spot scan"):
            open_dataset(path)

    def test_a_file_of_the_makers_own_library(self, path):
        czi = pytest.importorskip("pylibCZIrw.czi")
        values = noise(2, 40, 50, 3)
        with czi.create_czi(str(path), compression_options="zstd1:ExplicitLevel=1") as file:
            for z, plane in enumerate(values):
                file.write(plane[..., ::-1], plane={"Z": z})
            file.write_metadata(channel_names={0: "H&E"}, scale_x=2e-7, scale_y=3e-7)
        assert_holds(dataset := open_dataset(path), values)
        assert dataset.series[0].scale == (1, 0.3, 0.2, 1)
        assert dataset.series[0].channel_names == ("H&E",)


class TestNd2:
    @pytest.mark.parametrize("packed", [False, True])
    def test_each_position_is_a_series(self, path, packed):
        values = noise(2, 3, 4, 1, 9, 11, 1)
        dataset = open_dataset(write_nd2(path, values, "TPZ", size=0.5, packed=packed))
        assert_holds(dataset, *values.squeeze().swapaxes(0, 1))
        last = dataset.series[-1]
        assert (last.name, last.axes, last.origin) == ("well 2", "tzyx", (0, 0, -50, 200))

    @pytest.mark.parametrize(("loops", "origin"), [("Z", (-340, 1200)), ("PZ", (-50, 0))])
    def test_a_single_position_has_its_origin(self, path, loops, origin):
        values = noise(*[1] * len(loops[1:]), 3, 1, 9, 11, 1)
        assert open_image(write_nd2(path, values, loops, size=0.5)).origin[-2:] == origin

    @pytest.mark.parametrize("packed", [False, True])
    def test_colour_with_padded_rows_and_no_calibration(self, path, packed):
        values = noise(1, 9, 11, 3, dtype="u1")
        assert_holds(dataset := open_dataset(write_nd2(path, values, packed=packed)), values[0])
        (series,) = dataset.series
        assert (series.axes, series.photometric, series.units) == ("yxs", "rgb", (None,) * 3)

    @pytest.mark.parametrize(("taken", "kept"), [(8, np.s_[:2]), (7, np.s_[:2]), (2, np.s_[0, :2])])
    def test_an_experiment_that_was_stopped(self, path, taken, kept):
        values = noise(4, 3, 1, 9, 11, 1)
        dataset = open_dataset(write_nd2(path, values, "TZ", taken=taken))
        assert_holds(dataset, values.squeeze()[kept])
        assert f"after {taken} of 12 frames" in dataset.notices[0]

    @pytest.mark.parametrize("packed", [False, True])
    def test_a_lost_frame_is_never_zeros(self, path, packed):
        write_nd2(path, noise(3, 1, 9, 11, 1), "Z", lost=[1], packed=packed)
        with pytest.raises(ImageFileError, match="frame 1 is missing"):
            open_image(path).data.compute()

    def test_jpeg_2000_is_not_taken_for_an_old_nd2(self, path):
        path.write_bytes(imagecodecs.jpeg2k_encode(noise(32, 32), codecformat="jp2"))
        with pytest.raises(ImageFileError, match="JPEG 2000"):
            open_dataset(path)


class TestLif:
    def test_each_tile_is_a_series(self, path):
        values = noise(2, 3, 2, 9, 11)
        tiles = '<Tile PosX="0.001" PosY="0.002"/><Tile PosX="0.003" PosY="0.002"/>'
        extra = f'<Attachment Name="TileScanInfo">{tiles}</Attachment>'
        sizes = {"X": 1, "Y": 1, "T": 0.5}
        dataset = open_dataset(
            write_lif(path, lif_image("a", values, "MTCYX", sizes=sizes, extra=extra))
        )
        assert_holds(dataset, *values)
        last = dataset.series[-1]
        assert (last.name, last.origin, last.scale[0]) == ("a #2", (0, 0, 2000, 3000), 0.5)

    @pytest.mark.parametrize(
        ("flags", "origin"),
        [
            ('SwapXY="1"', (1000, 2000)),
            ('FlipX="1" FlipY="0" SwapXY="0"', (2000, -1000)),
            ('FlipX="0" FlipY="1" SwapXY="1"', (-1000, 2000)),
        ],
    )
    @pytest.mark.parametrize("owner", ["scan", "settings"])
    def test_the_stage_may_be_swapped_and_flipped(self, path, flags, origin, owner):
        stated = {"scan": "", "settings": "", owner: flags}
        extra = (
            f'<Attachment Name="TileScanInfo" {stated["scan"]}><Tile PosX="0.001" PosY="0.002"/>'
            '</Attachment><Attachment Name="HardwareSetting">'
            f"<ATLConfocalSettingDefinition {stated['settings']}/></Attachment>"
        )
        write_lif(path, lif_image("a", noise(9, 11), "YX", sizes={"X": 1, "Y": 1}, extra=extra))
        assert open_image(path).origin == origin

    def test_a_stack_that_runs_downwards(self, path):
        values = noise(3, 9, 11)
        name, xml, data = lif_image("a", values, "ZYX", sizes={"Z": -2})
        write_lif(path, (name, xml.replace('Origin="0"', 'Origin="20e-6"'), data))
        assert_holds(dataset := open_dataset(path), values)
        assert (dataset.series[0].origin[0], dataset.series[0].scale[0]) == (-20, 2)

    def test_colour_padded_rows_and_wavelengths(self, path):
        colour, spectrum = noise(9, 11, 3, dtype="u1"), noise(5, 9, 11, dtype="f4")
        images = (
            lif_image("a", colour, "YXS", padding=1),
            lif_image("b", spectrum, "LYX", padding=1),
        )
        assert_holds(dataset := open_dataset(write_lif(path, *images)), colour, spectrum)
        assert [series.axes for series in dataset.series] == ["yxs", "qyx"]
        assert dataset.series[1].units == (None,) * 3

    def test_a_vertical_scan_is_filtered_in_its_plane(self, path, tmp_path):
        values = noise(2, 20, 30)
        write_lif(path, lif_image("xz", values, "CZX", channels=[("a", "Red"), ("b", "Glow")]))
        assert open_image(path).channel_colors == ("FF0000", None)
        filter_file(path, tmp_path / "out.npy", kuwahara)
        assert_array_equal(np.load(tmp_path / "out.npy"), kuwahara(values, channel_axis=0))

    def test_flim_is_named(self, path):
        values, flim = (
            noise(9, 11),
            ("decay", '<Data><SingleMoleculeDetection IsImage="true"/></Data>', b"0"),
        )
        assert_holds(
            dataset := open_dataset(write_lif(path, flim, lif_image("a", values, "YX"))), values
        )
        assert "decay" in dataset.notices[0]
        with pytest.raises(ImageFileError, match="FLIM"):
            open_dataset(write_lif(path, flim))


@pytest.mark.parametrize(
    "write",
    [
        lambda path, values: write_czi(path, czi_tiles(values, "Z"), sizes={"X": 1}),
        lambda path, values: write_nd2(path, values[:, None, ..., None], "Z"),
        lambda path, values: write_lif(
            path, lif_image("a", values, "ZYX"), lif_image("b", values, "ZYX")
        ),
    ],
    ids=["czi", "nd2", "lif"],
)
def test_a_cut_anywhere_is_an_error(path, write):
    data = write(path, noise(2, 9, 11)).read_bytes()
    for length in range(len(data) - 40, 0, -(len(data) // 40)):
        path.write_bytes(data[:length])
        with pytest.raises(ImageFileError, match=path.name):
            [series.pixels[whole(series.pixels.shape)] for series in open_dataset(path).series]
