"""Derived DICOM images, as pydicom and SimpleITK read them."""

import dataclasses
import os

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid

from skfilters_adaptive import adaptive_wiener, filter_file, io, kuwahara
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._interface import open_dataset

from ..pipeline.jobs import interrupt, names, snapshot
from .dicom_files import PATIENT, PATIENT_ID, save, save_enhanced, save_series
from .medical import noise, opened, values_of
from .test_dicom import INSTALLED

HOUNSFIELD = {"BitsStored": 12, "RescaleSlope": 1, "RescaleIntercept": -1024}


def headers(folder):
    return sorted(map(pydicom.dcmread, folder.iterdir()), key=lambda h: h.ImagePositionPatient[2])


def true_values(folder):
    return np.array([pydicom.pixels.apply_modality_lut(h.pixel_array, h) for h in headers(folder)])


def by_itk(folder):
    return sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))


def geometry(image):
    return image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection()


def rewrite(source, output, change=lambda data: data):
    image = io.open_image(source)
    io.write_image(image.with_data(change(image.data.compute())), output)
    return output


@pytest.fixture
def scan(tmp_path):
    return save_series(tmp_path / "scan", noise(5, 24, 32, dtype="u2"), **HOUNSFIELD)


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
def test_a_series_is_derived_and_keeps_its_study_and_geometry(tmp_path, syntax):
    stored = noise(5, 24, 32, dtype="u2")
    scan = save_series(tmp_path / "scan", stored, syntax=syntax, **HOUNSFIELD)
    filter_file(scan, output := tmp_path / "out.dcm", kuwahara, axes="zyx", size=3)
    expected = kuwahara(stored.astype("i2") - 1024, 3)
    assert_array_equal(true_values(output), expected)
    assert_array_equal(sitk.GetArrayFromImage(by_itk(output)), expected)
    assert geometry(by_itk(output)) == geometry(by_itk(scan))
    before, after = headers(scan), headers(output)
    assert len({header.SOPInstanceUID for header in before + after}) == 10
    assert len({header.SeriesInstanceUID for header in before + after}) == 2
    for old, new in zip(before, after, strict=True):
        assert new.ImageType == ["DERIVED", "SECONDARY", "AXIAL"]
        assert "kuwahara(size=" in new.DerivationDescription
        assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
        assert new.file_meta.MediaStorageSOPInstanceUID == new.SOPInstanceUID
        for kept in "PatientID", "StudyInstanceUID", "FrameOfReferenceUID", *HOUNSFIELD:
            assert new[kept] == old[kept]
    filter_file(output, tmp_path / "again.dcm", adaptive_wiener)
    history = open_dataset(tmp_path / "again.dcm").history
    assert [record["filter"] for record in history] == ["kuwahara", "adaptive_wiener"]
    assert "estimates" in history[1]


def test_enhanced_frames_return_to_their_own_place_and_slope(tmp_path):
    source = save_enhanced(tmp_path / "a", noise(3, 8, 8), [4, 0, 2], slopes=[1, 0.5, 3])
    new = pydicom.dcmread(rewrite(source, tmp_path / "out.dcm"))
    assert_array_equal(new.pixel_array, noise(3, 8, 8))
    assert new.ImageType[:2] == ["DERIVED", "PRIMARY"]
    assert (
        new.SharedFunctionalGroupsSequence[0].CTImageFrameTypeSequence[0].FrameType[0] == "DERIVED"
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name",
    [
        "ExplVR_BigEnd.dcm",
        "MR_small_bigendian.dcm",
        "MR_small_RLE.dcm",
        "SC_rgb_jpeg.dcm",
        "SC_rgb_small_odd.dcm",
        "693_J2KI.dcm",
        "examples_overlay.dcm",
        "examples_palette.dcm",
        "image_dfl.dcm",
        "rtdose_rle.dcm",
    ],
)
def test_any_encoding_becomes_one_that_needs_no_codec(tmp_path, name):
    output, expected = rewrite(INSTALLED / name, tmp_path / "out.dcm"), opened(INSTALLED / name)[1]
    new = pydicom.dcmread(output)
    if "palette" in name:  # whose 8 bits are in the high byte
        expected = expected >> 8
    assert_array_equal(pydicom.pixels.apply_modality_lut(new.pixel_array, new), expected)
    if "dose" not in name:  # which ITK scales
        assert_array_equal(sitk.GetArrayFromImage(sitk.ReadImage(output))[0], expected)


def test_floats_stay_floats(tmp_path):
    values = noise(8, 8, dtype="f4") / 7
    output = rewrite(save(tmp_path / "a", values), tmp_path / "out.dcm")
    assert_array_equal(pydicom.dcmread(output).pixel_array, values, strict=True)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        (lambda data: data - 500, 0),
        (lambda data: data * 9, 0),
        (lambda data: data.astype("i4") + 100_000, 0),
        (lambda data: data * 1e3, 15),
        (lambda data: data / 1e4, 2e-6),
    ],
)
def test_a_result_that_does_not_fit_is_not_clipped_or_rounded_away(scan, tmp_path, change, error):
    output, expected = rewrite(scan, tmp_path / "out.dcm", change), change(opened(scan)[1])
    assert_allclose(true_values(output), expected, 0, error)
    assert_allclose(sitk.GetArrayFromImage(by_itk(output)), expected, 0, error)


def test_padding_is_kept_and_no_measurement_is_rounded_onto_it(tmp_path):
    stored = noise(8, 8)
    stored[0] = -2000
    source = save(tmp_path / "a", stored, padding=-2000, RescaleSlope=0.5, RescaleIntercept=0)

    def change(data):
        data[1] = -999.9
        return data

    new = pydicom.dcmread(rewrite(source, tmp_path / "out.dcm", change))
    assert new.PixelPaddingValue == -2000
    assert_array_equal(new.pixel_array == -2000, stored == -2000)


@pytest.mark.parametrize("name", ["out.ome.tif", "out.tif", "out.zarr", "out.nii"])
def test_no_other_format_hears_of_the_patient(tmp_path, name):
    scan = save_series(tmp_path / PATIENT, noise(3, 24, 32), prefix=PATIENT_ID)
    (folder := tmp_path / "results").mkdir()
    summary = filter_file(scan, folder / name, kuwahara, guide=scan)
    written = b"".join(filter(None, snapshot(folder).values()))
    assert b"kuwahara" in written
    assert not any(secret.encode() in written for secret in ("Roe", PATIENT_ID, "1.2.3."))
    assert "the DICOM header" in " ".join(summary.notices)


def test_only_a_series_of_our_own_is_overwritten(scan, tmp_path):
    output = tmp_path / "out.dcm"
    filter_file(scan, output, kuwahara)
    (output / "._IM1").write_bytes(b"\0\5\x16\7")
    filter_file(scan, output, kuwahara, size=3, overwrite=True)
    assert_array_equal(opened(output)[1], kuwahara(opened(scan)[1], 3, axes=(1, 2)))
    original = save_series(tmp_path / "original.dcm", noise(2, 8, 8))
    (output / ".notes").write_text("mine")
    for folder in original, output:
        before = snapshot(folder)
        with pytest.raises(ImageFileError, match="never replaced"):
            filter_file(scan, folder, kuwahara, overwrite=True)
        assert snapshot(folder) == before


def test_a_series_that_was_half_put_together_does_not_open_and_is_resumed(scan, tmp_path):
    output = tmp_path / "out.dcm"
    interrupt(scan, output, stage="Finishing", share=0.7)
    folders = [path for path in tmp_path.glob("out.dcm.partial/**") if path.is_dir()]
    assert any("IM" in name for folder in folders for name in os.listdir(folder))
    for folder in folders:
        with pytest.raises(ImageFileError):
            open_dataset(folder)
    filter_file(scan, output, kuwahara, resume=True)
    assert names(output) == names(scan)
    assert len({header.SeriesInstanceUID for header in headers(output)}) == 1


def test_one_series_of_a_study_can_be_picked(tmp_path):
    save_series(tmp_path / "study", noise(2, 8, 8))
    save_series(
        tmp_path / "study", noise(3, 9, 9), prefix="B", SeriesInstanceUID="1.9", SeriesNumber=7
    )
    filter_file(tmp_path / "study", tmp_path / "out.dcm", kuwahara, series=1)
    (series,) = open_dataset(tmp_path / "out.dcm").series
    assert_array_equal(values_of(series), kuwahara(noise(3, 9, 9), axes=(1, 2)))


def test_what_is_no_longer_its_input_is_refused(scan, tmp_path):
    with pytest.raises(ImageFileError, match="only from DICOM"):
        io.write_image(noise(8, 8), tmp_path / "out.dcm")
    image = io.open_image(scan)
    for change in {"data": image.data[:, :8]}, {"scale": (2, 1, 1)}, {"scale": (9, 0.5, 0.25)}:
        with pytest.raises(ImageFileError, match="another shape, pixel size"):
            io.write_image(dataclasses.replace(image, **change), tmp_path / "out.dcm")
    with pytest.raises(ImageFileError, match="NaN"):
        rewrite(scan, tmp_path / "out.dcm", lambda data: data * np.nan)
    assert names(tmp_path) == ["scan"]
