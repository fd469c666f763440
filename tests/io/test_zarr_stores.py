"""Whole stores: which images are found, what is said of them, and Zarr to Zarr."""

import contextlib
import json
import shutil

import ngff_zarr
import numpy as np
import ome_types
import pytest
import yaozarrs
import zarr
from numpy.testing import assert_array_equal

from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._formats._registry import open_dataset

from .zarr_stores import (
    HISTORY,
    annotated_image,
    array,
    attributes,
    edit,
    files,
    group,
    image,
    mutations,
    noise,
    ome,
    pixels_of,
    plate,
    read,
    series_store,
    stored,
    write,
)

VALUES = noise((2, 12, 14))


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.zarr"


def edit_multiscale(source, **changes):
    edit(source / ".zattrs", lambda document: document["multiscales"][0].update(changes))


@pytest.mark.parametrize("version", ["0.1", "0.2", "0.3", "0.4", "0.5"])
def test_every_version(tmp_path, output, version):
    values = noise((2, 3, 2, 9, 11))
    source = image(tmp_path / "in", values, version, "tczyx", chunks=(1, 1, 2, 8, 8))
    dataset = open_dataset(source)
    (series,) = dataset.series
    assert dataset.description == f"OME-Zarr {version}"
    assert (series.axes, series.axes_assumed) == ("tczyx", False)
    assert series.pyramid == ((2, 3, 2, 5, 6),)
    if version >= "0.4":
        assert series.scale == (1, 1, 0.5, 0.5, 0.5)
        assert series.units == ("second", None, *["micrometer"] * 3)
    (lower,) = open_dataset(source, level=1).series
    assert lower.scale[-1] == 2 * series.scale[-1]
    assert_array_equal(pixels_of(lower), values[..., ::2, ::2])

    assert not write(source, output)
    assert attributes(output) == attributes(source) | {"skfilters_adaptive": HISTORY}
    assert files(output).keys() == files(source).keys()
    assert_array_equal(stored(output / "s0")[...], ~values)
    assert open_dataset(output).history == tuple(HISTORY)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_channels_labels_and_tables(tmp_path, output, version):
    source = annotated_image(tmp_path / "in", VALUES, version)
    (source / "notes.txt").write_text("fixed overnight")
    dataset = open_dataset(source)
    (series,) = dataset.series
    assert series.channel_names == ("DAPI", "α-tubulin")
    assert series.channel_colors == ("0000FF", "00FF00")
    assert series.channel_windows == ((3, 99), (3, 99))
    assert dataset.native_only == ("labels", "tables")
    write(source, output)
    for folder in "labels", "tables":
        assert files(output / folder) == files(source / folder)
    assert (output / "notes.txt").read_text() == "fixed overnight"
    yaozarrs.validate_zarr_store(output)


@pytest.mark.parametrize(("old", "new"), [("0.4", "0.5"), ("0.5", "0.4")])
def test_a_plate_changes_version_with_its_labels(tmp_path, output, old, new):
    fields = plate(tmp_path / "in", old)
    assert "tables" in write(tmp_path / "in", output, ngff_version=new)
    yaozarrs.validate_zarr_store(output)
    assert open_dataset(output).description == f"OME-Zarr {new} plate"
    for path, values in fields.items():
        assert_array_equal(ngff_zarr.from_ngff_zarr(str(output / path)).images[0].data, ~values)
    labels = stored(output / "B/3/0/labels/cells/s0")
    assert labels.metadata.zarr_format == {"0.4": 2, "0.5": 3}[new]
    assert_array_equal(labels[...], fields["B/3/0"][0] // 40)
    assert files(output / "B/3/0/tables") == files(tmp_path / "in/B/3/0/tables")


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_all_fields_of_a_plate(tmp_path, output, version):
    fields = plate(tmp_path / "in", version)
    assert [series.name for series in open_dataset(tmp_path / "in").series] == list(fields)
    assert len(open_dataset(tmp_path / "in/B/10").series) == 2
    write(tmp_path / "in", output)
    assert files(output).keys() == files(tmp_path / "in").keys()
    for path, values in fields.items():
        assert_array_equal(stored(output / path / "s0")[...], ~values)
    yaozarrs.validate_zarr_store(output)


def test_one_field_becomes_an_image_with_its_labels(tmp_path, output):
    fields = plate(tmp_path / "in")
    assert_array_equal(read(tmp_path / "in", series=2), fields["B/10/0"])
    write(open_dataset(tmp_path / "in", series=0), output)
    assert files(output).keys() == files(tmp_path / "in/B/3/0").keys()
    assert_array_equal(read(output), ~fields["B/3/0"])
    for choice in {"series": 4}, {"level": 2}:
        with pytest.raises(ImageFileError, match=r"there is no (series 4|level 2)"):
            open_dataset(tmp_path / "in", **choice)


@pytest.mark.parametrize(("gone", "named"), [("B/10", "'B/10'"), ("B/3/1/s0", "B.3.1.s0")])
def test_a_missing_part_is_named(tmp_path, gone, named):
    plate(tmp_path / "in")
    shutil.rmtree(tmp_path / "in" / gone)
    with pytest.raises(ImageFileError, match=f"{named}.* missing"):
        open_dataset(tmp_path / "in")


def test_a_missing_lower_level_is_left_out(tmp_path, output):
    source = image(tmp_path / "in", VALUES, levels=3)
    shutil.rmtree(source / "s2")
    assert "Level 2" in open_dataset(source).notices[0]
    write(source, output)
    yaozarrs.validate_zarr_store(output)


@pytest.mark.parametrize("inside", ["", "data.zarr"])
def test_the_first_layout_of_bioformats2raw(tmp_path, output, inside):
    images = series_store(tmp_path / "in", ["left", "right"], "0.1")
    write(tmp_path / "in" / inside, output)
    for dataset in open_dataset(tmp_path / "in" / inside), open_dataset(output):
        assert [series.name for series in dataset.series] == ["left", "right"]
        series = dataset.series[1]
        assert (series.scale[-2:], series.units[-2:]) == ((0.25, 250), ("micrometer", "nanometer"))
        assert (series.channel_names, series.channel_colors) == (("GFP",), ("00FF00",))
    assert_array_equal(stored(output / "1/s0")[...], ~images[1])


@pytest.mark.parametrize(
    ("choice", "form"), [({"series": 1}, {}), ({"level": 1}, {}), ({}, {"ngff_version": "0.5"})]
)
def test_what_only_the_xml_said_is_not_lost(tmp_path, output, choice, form):
    series_store(tmp_path / "in", ["left", "right"], "0.1")
    dataset = open_dataset(tmp_path / "in", **choice)
    write(dataset, output, **form)
    before, after = dataset.series[-1], open_dataset(output).series[-1]
    assert before.scale[-1] == 250 * 2 ** choice.get("level", 0)
    for name in "name", "scale", "units", "channel_names", "channel_colors":
        assert getattr(after, name) == getattr(before, name)
    yaozarrs.validate_zarr_store(output)


def test_a_slides_label_is_left_out(tmp_path, output):
    series_store(tmp_path / "in", ["slide", "label image", "macro image"])
    dataset = open_dataset(tmp_path / "in", level=1)
    assert "Left out: label, macro" in dataset.notices[0]
    write(dataset, output, dtype=np.dtype("f4"))
    assert {path.name for path in output.iterdir() if path.is_dir()} == {"0", "OME"}
    assert attributes(output / "OME") == {"series": ["0"]}
    (described,) = ome_types.from_xml(output / "OME/METADATA.ome.xml").images
    pixels = described.pixels
    assert (pixels.type.value, pixels.size_x, pixels.physical_size_x) == ("float", 7, 500)


def test_series_past_a_gap_in_their_numbers(tmp_path):
    series_store(tmp_path / "in", list("abc"))
    shutil.rmtree(tmp_path / "in/OME")
    shutil.rmtree(tmp_path / "in/1")
    assert [series.name for series in open_dataset(tmp_path / "in").series] == ["0", "2"]


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_group_of_plain_arrays(tmp_path, output, zarr_format):
    root = zarr.create_group(tmp_path / "in", zarr_format=zarr_format, attributes={"lab": "B12"})
    root.create_array("volumes/raw", data=VALUES, attributes={"resolution": [40, 4, 4]})
    root.create_array("volumes/labels/ids", data=VALUES)
    root.create_array("preview", data=VALUES[0])
    root.create_array("depth", data=np.arange(2.0))
    zarr.consolidate_metadata(tmp_path / "in")
    dataset = open_dataset(tmp_path / "in")
    assert [series.name for series in dataset.series] == ["preview", "volumes/raw"]
    assert "attribute 'resolution'" in dataset.native_only
    assert "without filtering: depth" in write(dataset, output, dtype=np.dtype("i4"))

    result = zarr.open_consolidated(output, mode="r")
    assert result.attrs.asdict() == {"lab": "B12", "skfilters_adaptive": HISTORY}
    assert result["volumes/raw"].attrs["resolution"] == [40, 4, 4]
    assert_array_equal(result["volumes/raw"][...], (~VALUES).astype("i4"), strict=True)
    assert_array_equal(result["volumes/labels/ids"][...], VALUES)
    assert_array_equal(result["depth"][...], [0, 1])

    write(open_dataset(tmp_path / "in", series=1), tmp_path / "one.zarr")
    assert_array_equal(stored(tmp_path / "one.zarr")[...], ~VALUES)


def test_two_multiscales_in_one_group(tmp_path, output):
    source = image(tmp_path / "in", VALUES, "0.4", levels=1)
    array(source / "other", VALUES + 1, zarr_format=2)
    (first,) = attributes(source)["multiscales"]
    second = first | {"datasets": [first["datasets"][0] | {"path": "other"}]}
    edit(source / ".zattrs", lambda document: document["multiscales"].append(second))
    write(source, output)
    assert attributes(output)["multiscales"] == [first, second]
    assert_array_equal(stored(output / "other")[...], ~(VALUES + 1))
    write(open_dataset(source, series=1), tmp_path / "one.zarr")
    assert_array_equal(read(tmp_path / "one.zarr"), ~(VALUES + 1))
    assert not (tmp_path / "one.zarr/s0").exists()


@pytest.mark.parametrize(
    ("names", "shape", "axes", "assumed"),
    [
        (None, (5, 6, 7), "qyx", True),
        (None, (5, 6, 3), "yxs", True),
        (["X", "Y", "Z"], (5, 6, 3), "xyz", False),
        (["channel", "row", "col"], (3, 6, 7), "cyx", False),
        (["row", "column", "y", "x"], (2, 2, 6, 7), "qayx", False),
        (["time", "lat", "lon"], (5, 6, 7), "tyx", True),
        (["dim_0", "dim_1", None], (5, 6, 4), "yxs", True),
    ],
)
def test_axes_of_a_plain_array(tmp_path, names, shape, axes, assumed):
    array(tmp_path / "3", noise(shape), dimension_names=names)
    array(tmp_path / "2", noise(shape), zarr_format=2, attributes={"_ARRAY_DIMENSIONS": names})
    for source in "32":
        (series,) = open_dataset(tmp_path / source).series
        assert (series.axes, series.axes_assumed, series.alpha) == (axes, assumed, ())


def test_transformations_are_composed(tmp_path):
    source = image(tmp_path / "in", VALUES, "0.4", levels=1)
    own = [{"type": "scale", "scale": [1, 2, 3]}, {"type": "translation", "translation": [0, 5, 7]}]
    edit_multiscale(
        source,
        datasets=[{"path": "s0", "coordinateTransformations": own}],
        coordinateTransformations=[{"type": "scale", "scale": [1, 10, 10]}],
    )
    (series,) = open_dataset(source).series
    assert (series.scale, series.origin) == ((1, 20, 30), (0, 50, 70))


def test_a_store_that_bends_the_rules(tmp_path, output):
    source = image(tmp_path / "in", noise((12, 14, 2)), "0.4", "yxc")
    (source / "s0").rename(source / "0")
    scale = [{"type": "scale", "scale": [0, "2", 1]}]
    space = {"type": "space", "unit": "um"}
    edit_multiscale(
        source,
        version="0.5",
        axes=[{"name": "v"} | space, {"name": "u"} | space, {"name": "s", "type": "channel"}],
        datasets=[{"path": "./s1/"}, {"path": 0, "coordinateTransformations": scale}],
    )
    channel = {"label": 488, "color": "#00ff00", "window": {"start": "1", "end": "9"}}
    edit(source / ".zattrs", lambda document: document.update(omero={"channels": [channel]}))
    write(source, output)
    write(source, tmp_path / "valid.zarr", ngff_version="0.5")
    yaozarrs.validate_zarr_store(tmp_path / "valid.zarr")
    assert stored(output / "0").shape == (12, 14, 2)
    for store in source, output:
        (series,) = open_dataset(store).series
        assert (series.axes, series.pixels.shape) == ("yxc", (12, 14, 2))
        assert (series.scale, series.units) == ((1, 2, 1), (None, "micrometer", None))
        assert series.channel_names == ("488", None)
        assert (series.channel_colors[0], series.channel_windows[0]) == ("00FF00", (1, 9))


def test_a_scale_that_does_not_fit_is_not_believed(tmp_path):
    source = image(tmp_path / "in", VALUES, "0.4")
    edit_multiscale(source, coordinateTransformations=[{"type": "scale", "scale": [2, 2]}])
    dataset = open_dataset(source)
    assert dataset.series[0].units == (None, None, None)
    assert "pixel size and origin are ignored" in dataset.notices[0]


def test_any_wrong_attribute_is_borne_or_a_clear_error(tmp_path, output):
    source = annotated_image(tmp_path / "in", VALUES, "0.4")
    for extra in "labels", "tables":
        shutil.rmtree(source / extra)
    opened = 0
    for document in mutations(attributes(source)):
        (source / ".zattrs").write_text(json.dumps(document))
        with contextlib.suppress(ImageFileError):
            dataset = open_dataset(source)
            write(
                dataset, output, ngff_version="0.5" if opened % 2 else None, pyramid=opened % 3 > 0
            )
            assert_array_equal(read(output, series=0), ~pixels_of(dataset.series[0]))
            shutil.rmtree(output)
            opened += 1
        assert not output.exists()
    assert opened > 200


@pytest.mark.parametrize("path", ["../secret", "s0/../../secret", "..\\secret", "{root}/secret"])
def test_a_path_out_of_the_store_is_refused(tmp_path, path):
    array(tmp_path / "secret", VALUES, zarr_format=2)
    path = path.format(root=tmp_path)
    edit_multiscale(image(tmp_path / "image", VALUES, "0.4"), datasets=[{"path": path}])
    group(tmp_path / "plate", "0.4", plate={"wells": [{"path": path}]})
    group(tmp_path / "well", "0.4", well={"images": [{"path": path}]})
    group(tmp_path / "series", "0.4", **{"bioformats2raw.layout": 3})
    group(tmp_path / "series/OME", "0.4", series=[path])
    for store in "image", "plate", "well", "series":
        with pytest.raises(ImageFileError, match="leads out of its folder"):
            open_dataset(tmp_path / store)


def test_xml_entities_are_refused(tmp_path):
    series_store(tmp_path / "in", ["&name;"])
    xml = tmp_path / "in/OME/METADATA.ome.xml"
    xml.write_text('<!DOCTYPE OME [<!ENTITY name "x">]>' + xml.read_text())
    with pytest.raises(ImageFileError, match="entities"):
        open_dataset(tmp_path / "in")


def test_a_link_out_of_the_store_stays_a_link(tmp_path, output):
    source = annotated_image(tmp_path / "in", VALUES)
    (tmp_path / "private").write_text("not part of the store")
    (source / "tables/link").symlink_to("../../private")
    write(source, output)
    assert (output / "tables/link").readlink() == (tmp_path / "private").resolve()


def test_links_in_a_circle(tmp_path):
    (group(tmp_path / "in", "0.5") / "again").symlink_to(".")
    with pytest.raises(ImageFileError, match="circle"):
        open_dataset(tmp_path / "in")


def test_folders_without_an_image(tmp_path):
    with pytest.raises(ImageFileError, match="not a Zarr store"):
        open_dataset(tmp_path)
    with pytest.raises(ImageFileError, match="holds no array"):
        open_dataset(group(tmp_path / "in", "0.5"))
    with pytest.raises(ImageFileError, match="Name its folder"):
        open_dataset(tmp_path / "in/zarr.json")


def placements(path):
    return [
        (dataset["path"], *(step[step["type"]] for step in dataset["coordinateTransformations"]))
        for dataset in ome(path)["multiscales"][0]["datasets"]
    ]


def test_levels_are_added_and_taken_away(tmp_path, output):
    source = image(tmp_path / "in", VALUES, levels=3)
    write(open_dataset(source, level=1), tmp_path / "lower.zarr")
    assert placements(tmp_path / "lower.zarr") == [("s0", [1, 1, 1]), ("s1", [1, 2, 2])]
    assert_array_equal(read(tmp_path / "lower.zarr"), ~VALUES[:, ::2, ::2])
    write(source, tmp_path / "flat.zarr", pyramid=False)
    assert {path.name for path in (tmp_path / "flat.zarr").iterdir()} == {"s0", "zarr.json"}
    write(tmp_path / "flat.zarr", output, pyramid=True)
    assert placements(output) == [
        ("s0", [1, 0.5, 0.5], [0, 0, 0]),
        ("s1", [1, 1, 1], [0, 0.25, 0.25]),
    ]
    yaozarrs.validate_zarr_store(output)


def test_uneven_levels_become_halves(tmp_path, output):
    source = image(tmp_path / "in", VALUES)
    array(source / "s1", noise((2, 8, 9)), overwrite=True)
    assert "halves" in write(source, output)
    assert stored(output / "s1").shape == (2, 6, 7)
    assert placements(output)[1] == ("s1", [1, 1, 1], [0, 0.25, 0.25])


def test_every_zarr_of_the_corpus(corpus, tmp_path):
    entries = [line.split("\t") for line in (corpus / "SOURCES.tsv").read_text().splitlines()]
    stores = {entry[0]: entry[-1] for entry in entries if "array=" in entry[-1]}
    assert len(stores) >= 8
    for number, (name, facts) in enumerate(stores.items()):
        output = tmp_path / f"{number}.zarr"
        write(corpus / name, output, np.negative)
        path = facts.partition("array=")[2].split()[0]
        if name.endswith(".zip"):
            with zarr.storage.ZipStore(corpus / name, mode="r") as store:
                values = zarr.open_array(store, path=path, mode="r")[...]
        else:
            values = stored(next((corpus / name).glob("data.zarr"), corpus / name) / path)[...]
        assert_array_equal(stored(output / path)[...], -values, strict=True)
