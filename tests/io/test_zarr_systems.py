"""OME-Zarr 0.6: coordinate systems, and the transformations between them."""

import ngff_zarr
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._formats._registry import open_dataset

from .zarr_stores import array, files, noise, ome, stored, write

VALUES = noise((20, 24))
SCALE = {"type": "scale", "scale": [0.5, 0.25]}
SHIFTED = {
    "type": "sequence",
    "transformations": [SCALE, {"type": "translation", "translation": [7, 9]}],
}
FURTHER = {
    "scale": {"type": "scale", "scale": [2, 4]},
    "sequence": SHIFTED,
    "affine": {"type": "affine", "affine": [[0, 1, 3], [1, 0, 4]]},
    "mapAxis": {"type": "mapAxis", "mapAxis": [1, 0]},
}


def system(name, unit="micrometer", axes="yx", before=()):
    spatial = [{"name": axis, "type": "space", "unit": unit} for axis in axes]
    return {"name": name, "axes": [*before, *spatial]}


def node(path, **ome):
    zarr.create_group(path, attributes={"ome": {"version": "0.6", **ome}} if ome else {})
    return path


def image(path, levels=(VALUES,), step=SHIFTED, systems=None, output=None, **more):
    datasets = []
    for level, values in enumerate(levels):
        array(path / f"s{level}", values)
        ends = {"input": {"path": f"s{level}"}, "output": output or {"name": "own"}}
        datasets.append({"path": f"s{level}", "coordinateTransformations": [step | ends]})
    entry = {"coordinateSystems": systems or [system("own")], "datasets": datasets, **more}
    return node(path, multiscales=[entry])


def field(path, kind="displacement"):
    vectors = system("own", before=[{"name": "c", "type": kind, "discrete": True}])
    return image(path, [noise((2, 20, 24), "f4")], {"type": "identity"}, [vectors])


@pytest.mark.parametrize("kind", FURTHER)
@pytest.mark.parametrize("ends", [("own", "world"), ("world", "own")], ids="-".join)
@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("named", [str, lambda name: {"name": name}], ids=["draft", "final"])
def test_the_geometry_is_that_of_the_intrinsic_system(tmp_path, kind, ends, place, named):
    systems = [system("world", "millimeter", "xy")]
    systems.insert(place, system("own"))
    step = FURTHER[kind] | {"input": named(ends[0]), "output": named(ends[1])}
    source = image(
        tmp_path / "a", systems=systems, output=named("own"), coordinateTransformations=[step]
    )
    dataset = open_dataset(source)
    (series,) = dataset.series
    assert (series.axes, series.scale, series.origin) == ("yx", (0.5, 0.25), (7, 9))
    assert (series.units, dataset.notices) == (("micrometer",) * 2, ())
    assert "the further coordinate systems and their transformations" in dataset.native_only


def test_transformations_stay_in_a_zarr_output(tmp_path):
    step = {"type": "displacements", "path": "warp", "input": {"name": "own"}}
    systems = [system("own"), system("world")]
    further = [step | {"output": {"name": "world"}}]
    source = image(tmp_path / "a", systems=systems, coordinateTransformations=further)
    field(source / "warp")
    write(source, tmp_path / "out.zarr")
    assert ome(tmp_path / "out.zarr") == ome(source)
    assert files(tmp_path / "out.zarr/warp") == files(source / "warp")


def test_parts_for_some_axes_are_not_taken_for_a_sequence(tmp_path):
    swapped = {"type": "byDimension", "transformations": [SCALE | {"output_axes": [1, 0]}]}
    dataset = open_dataset(image(tmp_path / "a", step=swapped))
    assert dataset.series[0].units == (None, None)
    assert "byDimension" in dataset.notices[0]


@pytest.mark.parametrize("is_listed", [True, False])
def test_the_parameters_of_a_scene_are_copied_and_never_filtered(tmp_path, web, is_listed):
    source = tmp_path / "a"
    matrix = {"type": "affine", "path": "./matrix" if is_listed else "matrix"}
    warp = {"type": "bijection", "forward": {"type": "displacements", "path": "fields/there"}}
    ends = {"input": {"name": "own", "path": "moving"}, "output": {"name": "own", "path": "fixed"}}
    step = {"type": "sequence", "transformations": [matrix, warp], **ends}
    node(source, scene={"coordinateTransformations": [step]})
    for name in "fixed", "moving":
        image(source / name)
    array(source / "matrix", np.eye(3)[:2])
    array(node(source / "fields") / "there", noise((20, 24, 2), "f4"))
    kept = ["matrix", "fields/there"]
    if is_listed:
        array(node(source / "coordinateTransformations") / "spare", np.eye(3))
        field(source / "lookup", "coordinate")
        kept += ["coordinateTransformations/spare", "lookup/s0"]
    dataset = open_dataset(source if is_listed else f"{web.url}/a")
    assert ([series.name for series in dataset.series], dataset.revision) == (
        ["fixed", "moving"],
        2,
    )
    assert "Copied without filtering" in write(dataset, tmp_path / "out.zarr")
    assert_array_equal(stored(tmp_path / "out.zarr/moving/s0")[...], ~VALUES)
    for name in kept:
        assert_array_equal(stored(tmp_path / "out.zarr" / name)[...], stored(source / name)[...])


def test_a_field_by_itself_is_no_image(tmp_path):
    with pytest.raises(ImageFileError, match="parameters of a coordinate transformation"):
        open_dataset(field(tmp_path / "a"))
    assert open_dataset(tmp_path / "a/s0").series[0].pixels.shape == (2, 20, 24)


def test_new_levels_lead_to_the_intrinsic_system(tmp_path):
    source = image(tmp_path / "a", [VALUES, noise((13, 17))])
    assert open_dataset(source).revision == 1
    assert "halves" in write(source, tmp_path / "out.zarr")
    ngff_zarr.validate({"ome": ome(tmp_path / "out.zarr")}, version="0.6")
    lower = open_dataset(tmp_path / "out.zarr", level=1).series[0]
    assert (lower.scale, lower.origin) == ((1, 0.5), (7.25, 9.125))
