"""No value lies outside what an output declares, or what its kind of image allows."""

import re

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid

from skfilters_adaptive import adaptive_wiener, denoise, filter_file, io, local_variance, tiled
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._metadata import ome

from .dicom_files import instance, save, save_series
from .medical import noise, opened
from .test_dicom_frames import MR
from .test_dicom_writing import headers, rewrite, true_values
from .test_nifti import save as save_nifti

PET = {"SOPClassUID": uid.PositronEmissionTomographyImageStorage, "Modality": "PT"}


def overshooting(cval):
    """Like `denoise`, these settings give values beyond all of the image's."""
    return {"size": 3, "mode": "constant", "cval": cval, "noise_variance": 1e15}


@pytest.mark.parametrize("cval", [-9000, 60_000])
@pytest.mark.parametrize("ending", [".dcm", ".nii"])
def test_an_unsigned_image_keeps_its_range(tmp_path, cval, ending):
    stored = noise(8, 8, dtype="u2")
    source = save(tmp_path / "a", stored, BitsStored=12, RescaleSlope=1.5, RescaleIntercept=0, **MR)
    filter_file(source, output := tmp_path / f"out{ending}", adaptive_wiener, **overshooting(cval))
    free = adaptive_wiener(1.5 * stored, **overshooting(cval))
    assert free.min() < 0 or free.max() > 1.5 * 4095
    assert_allclose(opened(output)[1], free.clip(0, 1.5 * 4095), atol=0.76)
    if ending == ".dcm":
        header = pydicom.dcmread(output)
        assert (header.PixelRepresentation, header.BitsStored) == (0, 12)


def test_a_denoised_magnitude_has_no_negative_pixel(tmp_path):
    stored = np.abs(np.random.default_rng(0).normal(1000, 60, (96, 96))).astype("u2")
    stored[np.hypot(*np.indices(stored.shape) - 48) > 35] = 0
    stored[::9, ::7] = 0
    source = save(
        tmp_path / "a", stored, BitsStored=12, RescaleSlope=1.28, RescaleIntercept=0, **MR
    )
    filter_file(source, tmp_path / "out.nii", denoise)
    free = denoise(opened(source)[1])
    assert free.min() < 0
    assert_array_equal(opened(tmp_path / "out.nii")[1], free.clip(0))


def test_no_measurement_is_clipped_onto_the_padding(tmp_path):
    stored = noise(8, 8, dtype="u2")
    stored[4, 4] = 4095
    source = save(tmp_path / "a", stored, BitsStored=12, padding=4095, **MR)
    filter_file(source, tmp_path / "out.tif", adaptive_wiener, **overshooting(60_000))
    values = opened(tmp_path / "out.tif")[1]
    assert_array_equal(values == 4095, stored == 4095)
    assert values[0, 0] == 4094


def test_other_kinds_of_value_are_not_clipped(tmp_path):
    stored = noise(8, 8, dtype="u2")
    source = save(tmp_path / "a", stored, BitsStored=12, **MR)
    filter_file(source, tmp_path / "variance.nii", local_variance)
    assert_array_equal(opened(tmp_path / "variance.nii")[1], local_variance(stored))
    filter_file(source, tmp_path / "own.dcm", tiled(lambda image: image - 500.0, 0))
    assert_array_equal(opened(tmp_path / "own.dcm")[1], stored - 500.0)


def test_a_scaled_nifti_magnitude_keeps_its_type(tmp_path):
    source = save_nifti(tmp_path / "a.nii", noise(8, 8, dtype="u2"), (1.5, 0))
    filter_file(source, tmp_path / "out.nii", adaptive_wiener, **overshooting(-9000))
    result = nibabel.load(tmp_path / "out.nii")
    assert (result.get_data_dtype(), result.get_fdata().min()) == (np.uint16, 0)


@pytest.mark.parametrize("dtype", ["i2", "u2"])
def test_pet_keeps_its_intercept_and_the_slopes_that_fit(tmp_path, dtype):
    for z, slope in enumerate([0.001, 2.5, 7]):
        own = {"RescaleSlope": slope, "RescaleIntercept": 0, "ImagePositionPatient": [0, 0, z]}
        save(tmp_path / "in" / f"{z}", noise(8, 8, dtype=dtype), **PET | own)
    output = rewrite(tmp_path / "in", tmp_path / "out.dcm", lambda data: data - 900)
    new = headers(output)
    assert {(header.RescaleIntercept, header.PixelRepresentation) for header in new} == {(0, 1)}
    assert [header.RescaleSlope for header in new][1:] == [2.5, 7]
    error = np.abs(true_values(output) - (opened(tmp_path / "in")[1] - 900)).max(axis=(1, 2))
    assert (error <= [0.015, 1.26, 3.51]).all()


@pytest.mark.parametrize("factor", [1, 256, 257])
def test_a_palette_gives_colours_of_8_bits(tmp_path, factor):
    indices, entries = noise(8, 8, dtype="u1", high=256), np.arange(256)[::-1]
    kind = {"SOPClassUID": uid.UltrasoundImageStorage, "Modality": "US"}
    header = instance(indices, PhotometricInterpretation="PALETTE COLOR", **kind)
    for colour in "Red", "Green", "Blue":
        header.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
        table = (factor * entries).astype("<u2").tobytes()
        header.add_new(f"{colour}PaletteColorLookupTableData", "OW", table)
    header.save_as(tmp_path / "a", enforce_file_format=True)
    values = pydicom.dcmread(rewrite(tmp_path / "a", tmp_path / "out.dcm")).pixel_array
    assert_array_equal(values, np.dstack([255 - indices] * 3), strict=True)


def test_what_a_radiograph_cannot_hold_is_refused(tmp_path):
    kind = {"SOPClassUID": uid.DigitalXRayImageStorageForPresentation, "Modality": "DX"}
    source = save(tmp_path / "a", noise(8, 8, dtype="u2"), BitsStored=12, **kind)
    wider = pydicom.dcmread(rewrite(source, tmp_path / "wide.dcm", lambda data: data * 9))
    assert_array_equal(wider.pixel_array, 9 * noise(8, 8, dtype="u2"))
    with pytest.raises(ImageFileError, match=r"cannot hold values from -\d+ to \d+ as Digital X"):
        rewrite(source, tmp_path / "out.dcm", lambda data: data - 500.0)


def test_hounsfield_units_are_not_clipped(tmp_path):
    hounsfield = {"BitsStored": 12, "RescaleSlope": 1, "RescaleIntercept": -1024}
    source = save_series(tmp_path / "in", noise(2, 8, 8, dtype="u2"), **hounsfield)
    filter_file(source, tmp_path / "out.dcm", adaptive_wiener, **overshooting(-9000))
    expected = adaptive_wiener(opened(source)[1], axes=(1, 2), **overshooting(-9000))
    assert expected.min() < -1024
    assert_array_equal(true_values(tmp_path / "out.dcm"), expected)


def significant_bits(path):
    if path.is_dir():
        return re.findall(r'SignificantBits="(\d+)"', (path / "OME/METADATA.ome.xml").read_text())
    return re.findall(r'SignificantBits="(\d+)"', tifffile.tiffcomment(path))


@pytest.fixture(params=[".ome.tif", ".zarr"])
def camera(request, tmp_path):
    """Two images of 12 bits."""
    with tifffile.TiffWriter(source := tmp_path / "in.ome.tif") as file:
        for _ in range(2):
            file.write(noise(16, 16, dtype="u2"), metadata={"SignificantBits": 12})
    if request.param == ".zarr":
        filter_file(source, source := tmp_path / "in.zarr", adaptive_wiener, size=1)
        xml = source / "OME/METADATA.ome.xml"
        xml.write_text(xml.read_text().replace("<Pixels ", '<Pixels SignificantBits="12" '))
    return source, tmp_path / f"out{request.param}"


@pytest.mark.parametrize(("cval", "bits"), [(0, "12"), (12_000, "13")])
def test_significant_bits_follow_the_pixels(camera, cval, bits):
    filter_file(*camera, adaptive_wiener, **overshooting(cval))
    assert significant_bits(camera[1]) == [bits] * 2
    expected = adaptive_wiener(noise(16, 16, dtype="u2"), **overshooting(cval))
    assert_array_equal(io.open_image(camera[1], series=1).data, expected)


def test_significant_bits_that_are_not_checked_are_not_stated(camera, monkeypatch):
    monkeypatch.setattr(ome, "_MOST_CHECKED_BYTES", 100)
    filter_file(*camera, adaptive_wiener)
    assert significant_bits(camera[1]) == []
