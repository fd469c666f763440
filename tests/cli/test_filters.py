import inspect
import re

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from skimage.morphology import ball, disk

import skfilters_adaptive as sfa
from skfilters_adaptive._framework.catalogue import all_filters
from skfilters_adaptive._settings import as_text, dashed, settings_of

FILTERS = all_filters()


@pytest.mark.parametrize("name", FILTERS)
def test_each_filter_has_a_command_with_its_defaults(run, save, name):
    image = save((30, 40))
    needs_footprint = name == "value_and_criterion"
    result = run(f"{dashed(name)} in.ome.tif out.tif" + " --footprint 3x3" * needs_footprint)
    expected = FILTERS[name](image, *[np.ones((3, 3))] * needs_footprint)
    assert_array_equal(tifffile.imread("out.tif"), expected, strict=True)
    assert result.stdout == ""
    assert "Wrote out.tif: 1,200 px" in result.stderr


@pytest.mark.parametrize("name", FILTERS)
def test_each_argument_has_an_option_with_help(run, name):
    text = run(f"{dashed(name)} --help").stdout
    assert f"\n  {dashed(name)} " in run("--help").stdout
    arguments = set(inspect.signature(FILTERS[name]).parameters)
    for argument in arguments - {"image", "channel_axis", "time_axis", "output"}:
        assert f"  --{dashed(argument)} " in text
    for setting in settings_of(FILTERS[name]):
        assert setting.help
        assert setting.form or setting.kind == "flag"
        if setting.kind == "value" and setting.default is not None:
            assert setting.parse(as_text(setting.default)) == setting.default


@pytest.mark.parametrize(
    ("line", "arguments"),
    [
        ("kuwahara --size 3,7 --ties mean", {"size": (3, 7), "ties": "mean"}),
        ("nagao --iterations 2 --threshold 1e5", {"iterations": 2, "threshold": 1e5}),
        ("kuwahara --mode constant --cval 99", {"mode": "constant", "cval": 99}),
        ("kuwahara --dtype float64", {"output": float}),
        ("local-mean --footprint disk:2", {"footprint": disk(2)}),
        ("local-mean --footprint 1x4", {"footprint": np.ones((1, 4))}),
        ("adaptive-wiener --noise-variance mean", {"noise_variance": "mean"}),
        ("adaptive-wiener --gain auto", {"gain": "auto"}),
        ("adaptive-wiener --gain 2.5 --noise-variance -9", {"gain": 2.5, "noise_variance": -9}),
        ("texture-nagao --value-range 0,999.5", {"value_range": (0, 999.5)}),
        ("gaussian-kuwahara --sigma 1,1.5", {"sigma": (1, 1.5)}),
    ],
)
def test_typed_values_reach_the_filter(run, save, line, arguments):
    image = save((30, 40))
    run(f"{line} in.ome.tif out.tif")
    function = FILTERS[line.split()[0].replace("-", "_")]
    assert_array_equal(tifffile.imread("out.tif"), function(image, **arguments), strict=True)


def test_a_ball_and_a_large_whole_number_are_read_exactly():
    settings = {setting.name: setting for setting in settings_of(sfa.local_mean)}
    assert_array_equal(settings["footprint"].parse("ball:3"), ball(3))
    assert settings["cval"].parse(str(2**63 - 1)) == 2**63 - 1


def test_a_volume_with_channels_and_a_guide(run, save):
    image = save((2, 6, 20, 24), "CZYX")
    guide = save(image[0, ::-1].copy(), "ZYX", "guide.ome.tif")
    run("kuwahara in.ome.tif out.ome.tif --axes zyx --size 3,5,5 --guide guide.ome.tif")
    expected = sfa.kuwahara(image, (3, 5, 5), guide=guide, channel_axis=0)
    assert_array_equal(tifffile.imread("out.ome.tif"), expected)


def test_z_is_the_one_axis_that_a_stack_does_not_name(run):
    stacks = np.random.default_rng(0).integers(0, 4096, (2, 6, 20, 24), np.uint16)
    tifffile.imwrite("one.tif", stacks[0])
    run("kuwahara one.tif out.tif --axes zyx --size 3,5,5")
    assert_array_equal(tifffile.imread("out.tif"), sfa.kuwahara(stacks[0], (3, 5, 5)))
    tifffile.imwrite("two.tif", stacks)
    assert "name them with --input-axes" in run("kuwahara two.tif no.tif --axes zyx", 2).stderr


def test_file_options_reach_the_job(run):
    image = np.random.default_rng(0).integers(0, 4096, (2, 64, 96), np.uint16)
    np.save("in.npy", image)
    form = "--chunks 16 --shards 32,32 --compression gzip:1 --no-pyramid --ngff-version 0.5"
    job = "--workers 1 --memory 1GB --series 0 --level 0 --resume --overwrite"
    run(f"nagao in.npy out.zarr --input-axes cyx --joint-channels {form} {job}")
    array = zarr.open_array("out.zarr/0")
    assert_array_equal(array, sfa.nagao(image, channel_axis=0, joint_channels=True))
    assert (array.chunks, array.shards) == ((1, 16, 16), (1, 32, 32))
    assert "gzip" in str(array.compressors).lower()


def test_notices_and_warnings_are_shown_once_unless_quiet(run):
    np.save("in.npy", np.zeros((2, 8, 8), np.uint16))
    lines = run("kuwahara in.npy out.tif --size 4").stderr.splitlines()
    assert lines.count("Note: size must be odd, so 4 is raised to 5") == 1
    assert sum("axes are not named" in line for line in lines) == 1
    assert run("kuwahara in.npy quiet.tif --size 4 --quiet").output == ""


def test_the_help_leads_with_the_main_filters_and_speaks_of_options(run):
    listed = re.findall(r"^  ([a-z][\w-]+)  ", run("--help").stdout, re.M)
    assert listed.index("kuwahara") < listed.index("info") < listed.index("directional-median")
    assert len(listed) == len(set(listed))
    text = " ".join(run("texture-nagao --help").stdout.split())
    assert not re.search(r'\w="|noise_threshold|x>=', text)
