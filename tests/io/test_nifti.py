"""NIfTI in and out, as nibabel and SimpleITK read it."""

import dataclasses
import gzip
import pickle
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from skfilters_adaptive import filter_file, io, kuwahara
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._interface import open_dataset
from skfilters_adaptive.io._storage import byte_source

from .dicom_files import save_series
from .medical import noise, opened
from .test_dicom_writing import by_itk, geometry, rewrite

INSTALLED = Path(nibabel.__file__).parent / "tests" / "data"
REFUSED = {
    "analyze.hdr": "Analyze 7.5",
    "nifti1.hdr": ".img file is missing",
    "nifti2.hdr": ".img file is missing",
    "row_major.dconn.nii": "CIFTI",
}
OBLIQUE = np.array([[0, -0.6, 1.6, 7], [2, 0, 0, -8], [0, 0.8, 1.2, 9], [0, 0, 0, 1]])


def save(path, values, scaling=None, **fields):
    image = (nibabel.Nifti1Image if ".nii" in path.name else nibabel.Nifti1Pair)(values.T, OBLIQUE)
    if scaling:
        image.header.set_slope_inter(*scaling)
    for name, value in fields.items():
        image.header[name] = value
    nibabel.save(image, path)
    return path


def assert_same_geometry(first, second):
    for ours, theirs in zip(geometry(first), geometry(second), strict=True):
        assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize(
    "path", sorted([*INSTALLED.glob("*.nii*"), *INSTALLED.glob("*.hdr")]), ids=lambda p: p.name
)
def test_each_file_of_nibabel_is_kept_whole_or_refused_with_its_cause(tmp_path, path):
    if path.name in REFUSED:
        with pytest.raises(ImageFileError, match=REFUSED[path.name]):
            open_dataset(path)
        return
    old, new = nibabel.load(path), nibabel.load(rewrite(path, tmp_path / "out.nii.gz"))
    assert_allclose(opened(path)[1].T, old.get_fdata(), rtol=1e-6)
    assert type(new) is type(old)
    assert_array_equal(new.get_fdata(), old.get_fdata())
    assert (new.dataobj.slope, new.dataobj.inter) == (old.dataobj.slope, old.dataobj.inter)
    assert new.header.extensions == old.header.extensions
    for field in old.header:
        assert_array_equal(new.header[field], old.header[field], field)


@pytest.mark.parametrize("name", ["a.nii", "a.hdr", "a.img.gz"])
def test_a_filtered_volume_keeps_geometry_and_scaling(tmp_path, name):
    source = save(tmp_path / name, noise(5, 12, 16), (0.25, -3), qform_code=1, sform_code=4)
    filter_file(source, output := tmp_path / "out.nii.gz", kuwahara, axes="zyx", size=3)
    expected, new = kuwahara(noise(5, 12, 16).astype("f4") * 0.25 - 3, 3), nibabel.load(output)
    assert (new.get_data_dtype(), new.dataobj.slope, new.dataobj.inter) == ("i2", 0.25, -3)
    assert (new.header["qform_code"], new.header["sform_code"]) == (1, 4)
    assert_allclose(new.affine, OBLIQUE, atol=1e-6)
    assert_allclose(new.get_fdata().T, expected, atol=0.126)
    assert_array_equal(sitk.GetArrayFromImage(sitk.ReadImage(output)), new.get_fdata().T)
    assert_same_geometry(sitk.ReadImage(output), sitk.ReadImage(source))
    filter_file(output, tmp_path / "again.nii", kuwahara, dtype="float32")
    again = nibabel.load(tmp_path / "again.nii")
    assert (again.get_data_dtype(), again.dataobj.slope) == ("f4", 1)
    assert len(again.header.extensions) == 1
    assert len(open_dataset(tmp_path / "again.nii").history) == 2


@pytest.mark.parametrize("factor", [1000, 1e-4, np.nan])
def test_a_result_that_the_scaling_cannot_hold_is_stored_as_floats(tmp_path, factor):
    source = save(tmp_path / "a.nii", noise(3, 8, 8), (0.25, 0))
    output = rewrite(source, tmp_path / "out.nii", lambda data: data * factor)
    assert_array_equal(nibabel.load(output).get_fdata().T, opened(source)[1] * factor)


def test_a_dicom_series_lies_where_itk_finds_it(tmp_path):
    oblique = {"ImageOrientationPatient": [0.6, 0.8, 0, 0, 0, -1], "RescaleIntercept": -1024}
    positions = [(5 - 1.6 * n, 1.2 * n - 7, 30) for n in range(4)]
    scan = save_series(tmp_path / "scan", noise(4, 8, 12), positions, RescaleSlope=1, **oblique)
    ours, theirs = sitk.ReadImage(rewrite(scan, tmp_path / "out.nii.gz")), by_itk(scan)
    assert_same_geometry(ours, theirs)
    assert_array_equal(sitk.GetArrayFromImage(ours), sitk.GetArrayFromImage(theirs))
    header = nibabel.load(tmp_path / "out.nii.gz").header
    assert nibabel.aff2axcodes(header.get_sform()) == ("P", "I", "R")
    assert_allclose(header.get_qform(), header.get_sform(), atol=1e-5)
    assert (header["sform_code"], header.get_xyzt_units()[0]) == (1, "mm")


def test_a_tilt_is_in_the_sform_and_itk_still_opens_the_file(tmp_path):
    tilted = {"ImageOrientationPatient": [1, 0, 0, 0, 0.8, -0.6]}
    scan = save_series(tmp_path / "scan", noise(4, 8, 12), **tilted)
    summary = filter_file(scan, output := tmp_path / "out.nii", kuwahara)
    assert "The tilt of the slices is in the sform" in " ".join(summary.notices)
    assert_allclose(nibabel.load(output).affine @ (0, 0, 3, 1), (10, -20, 11, 1))
    assert_allclose(sitk.ReadImage(output).GetSpacing(), (0.25, 0.5, 1.6))


def test_a_microscope_s_stack_gets_what_its_file_states(tmp_path):
    values, sizes = noise(2, 3, 4, 8, 12, dtype="u2"), {"spacing": 2, "unit": "um", "finterval": 5}
    metadata = {"axes": "TZCYX", **sizes}
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, resolution=(4, 2), metadata=metadata)
    new = nibabel.load(rewrite(tmp_path / "a.tif", tmp_path / "out.nii"))
    assert_array_equal(new.dataobj, values.transpose(4, 3, 1, 0, 2))
    assert new.header.get_zooms()[:4] == (0.25, 0.5, 2, 5)
    assert new.header.get_xyzt_units() == ("micron", "sec")
    assert_array_equal(new.affine, np.diag([0.25, 0.5, 2, 1]))
    assert opened(tmp_path / "out.nii")[0].axes == "ctzyx"


@pytest.mark.parametrize(
    ("axes", "shape", "dtype", "written"),
    [
        ("yx", (2, 40_000), "f2", (40_000, 2)),
        ("qyx", (2, 5, 6), "?", (6, 5, 2)),
        ("tyx", (2, 5, 6), "i8", (6, 5, 1, 2)),
        ("yxs", (5, 6, 3), "u1", (6, 5)),
        ("syx", (3, 5, 6), "u2", (6, 5, 1, 1, 3)),
    ],
)
def test_arrays_of_any_axes_and_type(tmp_path, axes, shape, dtype, written):
    values = noise(*shape, dtype=dtype, low=0, high=5)
    io.write_image(values, tmp_path / "out.nii", axes=axes)
    assert nibabel.load(tmp_path / "out.nii").shape == written
    series, found, _ = opened(tmp_path / "out.nii")
    assert_array_equal(found, values)
    assert not any(series.units)


def test_a_changed_voxel_size_replaces_the_old_header(tmp_path):
    image = io.open_image(save(tmp_path / "a.nii", noise(3, 8, 8)))
    io.write_image(dataclasses.replace(image, scale=(5, 4, 3)), tmp_path / "out.nii")
    assert nibabel.load(tmp_path / "out.nii").header.get_zooms() == (3, 4, 5)


def test_a_single_sagittal_slice_is_filtered_in_its_plane(tmp_path):
    values = noise(12, 16, 1)
    filter_file(save(tmp_path / "a.nii", values), tmp_path / "out.nii", kuwahara)
    assert_array_equal(nibabel.load(tmp_path / "out.nii").dataobj, kuwahara(values[..., 0]).T[None])


def test_gzip_is_not_unpacked_again_for_each_block(tmp_path, monkeypatch):
    values = noise(96, 256, 256)
    path, lengths = save(tmp_path / "a.nii.gz", values), []
    read = byte_source.ByteSource.read

    def counted(self, spans):
        for data in read(self, spans):
            lengths.append(len(data))
            yield data

    monkeypatch.setattr(byte_source.ByteSource, "read", counted)
    sent = pickle.dumps(open_dataset(path).series[0].pixels)
    for z in reversed(range(96)):
        region = slice(z, z + 1), slice(0, 256), slice(3, 250)
        assert_array_equal(pickle.loads(sent)[region], values[region])
    assert 1 < sum(lengths) / path.stat().st_size < 3


def test_a_changed_byte_in_gzip_is_an_error(tmp_path):
    packed = bytearray(gzip.compress(save(tmp_path / "a.nii", noise(40, 256, 256)).read_bytes(), 0))
    packed[len(packed) // 2] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(packed)
    with pytest.raises(ImageFileError, match="checksum"):
        opened(tmp_path / "a.nii.gz")


@pytest.mark.parametrize(
    ("offset", "value", "cause"),
    [(40, 9, "dimensions"), (42, -5, "no pixels"), (44, 30_000, "too short"), (70, 3, "code 3")],
)
def test_a_damaged_header_is_named(tmp_path, offset, value, cause):
    data = bytearray(save(path := tmp_path / "a.nii", noise(3, 8, 8)).read_bytes())
    data[offset : offset + 2] = np.int16(value).tobytes()
    path.write_bytes(data)
    with pytest.raises(ImageFileError, match=cause):
        open_dataset(path)


def test_complex_values_are_refused(tmp_path):
    with pytest.raises(ImageFileError, match="complex64"):
        open_dataset(save(tmp_path / "a.nii", noise(3, 8, 8, dtype="c8")))


@pytest.mark.parametrize(
    ("codes", "scale"), [((1, 0), (5, 2, 3)), ((1, 1), (5, 2, 3)), ((4, 1), (1, 1, 1))]
)
def test_the_sform_gives_the_voxel_size_unless_it_leads_to_a_template(tmp_path, codes, scale):
    image = nibabel.Nifti1Image(noise(4, 4, 4), None)
    image.header.set_qform(np.eye(4), codes[1])
    image.header.set_sform(np.diag([-3, 2, 5, 1]), codes[0])
    image.to_filename(tmp_path / "a.nii")
    series, _, notices = opened(tmp_path / "a.nii")
    assert series.scale == scale
    assert "different voxel sizes" in notices


@pytest.mark.parametrize(
    ("fields", "extension"),
    [
        ({"vox_offset": 348}, b""),
        ({"scl_slope": 1, "scl_inter": np.nan}, b""),
        ({"dim": [4, 6, 5, 4, 0, 0, 0, 0]}, b""),
        ({"qform_code": 1, "quatern_b": 0.7072, "quatern_c": 0.7072}, b""),
        ({"vox_offset": 416}, bytes(64)),
        ({"vox_offset": 400}, np.array([16, 2, -1, -1], "i4").tobytes() + bytes(32)),
    ],
)
def test_headers_that_the_reference_library_takes(tmp_path, fields, extension):
    header, values = nibabel.Nifti1Header(), noise(4, 5, 6)
    header.set_data_shape((6, 5, 4))
    header.set_data_dtype("i2")
    for name, value in ({"vox_offset": 352} | fields).items():
        header[name] = value
    flag = bytes([bool(extension), 0, 0, 0])
    (tmp_path / "a.nii").write_bytes(header.binaryblock + flag + extension + values.tobytes())
    series, found, _ = opened(tmp_path / "a.nii")
    assert_array_equal(found, values)
    assert bool(series.affine) == ("qform_code" in fields)
    assert_array_equal(opened(rewrite(tmp_path / "a.nii", tmp_path / "out.nii"))[1], values)


@pytest.mark.parametrize("depths", [(0, 1, 2), (4, 2, 0), (0, 1, 4)])
def test_a_folder_of_slices_lies_where_they_do(tmp_path, depths):
    volume = nibabel.Nifti1Image(noise(6, 5, 5), OBLIQUE)
    (tmp_path / "in").mkdir()
    for number, z in enumerate(depths):
        volume.slicer[:, :, z : z + 1].to_filename(tmp_path / "in" / f"slice{number}.nii")
    summary = filter_file(tmp_path / "in", tmp_path / "out.nii", kuwahara)
    indices = np.eye(4)
    indices[2, 2:] = (depths[2] - depths[0]) / 2, depths[0]
    assert_allclose(nibabel.load(tmp_path / "out.nii").affine, OBLIQUE @ indices, atol=1e-5)
    assert opened(tmp_path / "in")[0].scale[0] == 2 * abs(indices[2, 2])
    assert ("unevenly" in " ".join(summary.notices)) == (depths == (0, 1, 4))
