"""Reading DICOM."""

import functools
import gzip
import shutil
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import encaps, uid

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._interface import open_dataset

from .dicom_files import instance, item, save, save_enhanced, save_series
from .medical import noise, opened, values_of

INSTALLED = Path(pydicom.__file__).parent / "data" / "test_files"
#: Those with pixel data that are refused.
REFUSED = {
    "MR_truncated.dcm": "cut short",
    "badVR.dcm": "Number of Frames",
    "meta_missing_tsyntax.dcm": "Rows is missing",
    "nested_priv_SQ.dcm": "Rows is missing",
    "JPEG2000-embedded-sequence-delimiter.dcm": "cannot be decoded",
}


def by_a_peer(path, header):
    # Peers refuse a flaw in its scan header. The other file is the same, with that mended.
    path = path.with_name(path.name.replace("JPEG-lossy", "JPGExtended"))
    try:
        values = header.pixel_array
    except RuntimeError:  # pydicom has no decoder for it here
        return sitk.GetArrayFromImage(sitk.ReadImage(path))[0]
    if header.PhotometricInterpretation == "PALETTE COLOR":
        return pydicom.pixels.apply_color_lut(values, header)
    return pydicom.pixels.apply_modality_lut(values, header)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", sorted(INSTALLED.glob("*.dcm")), ids=lambda path: path.name)
def test_each_file_of_pydicom_is_read_right_or_refused_with_its_cause(path):
    header = pydicom.dcmread(path, force=True)
    if path.name in REFUSED or "PixelData" not in header:
        cause = REFUSED.get(path.name, "holds no image|no pixel data|not an image of a known")
        with pytest.raises(ImageFileError, match=cause):
            opened(path)
        return
    with warnings.catch_warnings(action="error"):
        _, values, _ = opened(path)
    # Decoders of lossy JPEG round, and turn YBR into RGB, each in its own way.
    is_lossy = header.file_meta.TransferSyntaxUID in (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
    assert_allclose(values.astype(float), by_a_peer(path, header), atol=2 * is_lossy)


@pytest.mark.parametrize(
    ("stored", "bits", "slope", "intercept", "dtype"),
    [
        ("u2", 12, 1, -1024, "i2"),
        ("u2", 16, 1, 0, "u2"),
        ("i2", 16, 1, -1024, "i4"),
        ("u1", 8, -2, 0, "i2"),
        ("u2", 12, 0.37, -5.5, "f4"),
        ("u2", 16, 0.001, 1e6, "f8"),
    ],
)
def test_values_are_the_true_ones_and_integers_where_exact(
    tmp_path, stored, bits, slope, intercept, dtype
):
    low = -(2 ** (bits - 1)) * stored.startswith("i")
    values = np.array([[low, low + 1], [7, low + 2**bits - 1]], stored)
    scaling = {"RescaleSlope": slope, "RescaleIntercept": intercept}
    series, found, _ = opened(save(tmp_path / "a", values, BitsStored=bits, padding=7, **scaling))
    assert_array_equal(found, (values * float(slope) + intercept).astype(dtype), strict=True)
    assert series.nodata == found[1, 0]


def test_a_table_in_place_of_the_scaling_is_applied(tmp_path):
    table = item(LUTDescriptor=[3, 10, 16])
    table.add_new("LUTData", "US", [5, 500, 50000])
    path = save(tmp_path / "a", np.array([[9, 10, 11, 200]], "u1"), ModalityLUTSequence=[table])
    assert opened(path)[1].tolist() == [[5, 5, 500, 50000]]


def test_a_padding_value_of_the_wrong_sign_is_understood(tmp_path):
    assert opened(save(tmp_path / "a", noise(4, 4), padding=2**16 - 2000))[0].nodata == -2000


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLosslessSV1, functools.partial(imagecodecs.ljpeg_encode, bitspersample=12)),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEG2000Lossless, functools.partial(imagecodecs.jpeg2k_encode, codecformat="j2k")),
        (uid.HTJ2KLossless, functools.partial(imagecodecs.htj2k_encode, reversible=True)),
    ],
)
def test_signed_values_survive_a_codec_that_has_no_sign(tmp_path, syntax, encode):
    values = noise(3, 40, 50, low=-2048, high=2048)
    options = {"syntax": syntax, "encode": lambda frame: encode(frame.view("u2") & 0xFFF)}
    assert_array_equal(opened(save(tmp_path / "a", values, BitsStored=12, **options))[1], values)


@pytest.mark.parametrize("has_table", [True, False])
def test_frames_in_several_fragments(tmp_path, has_table):
    values = noise(3, 40, 50, dtype="u2")
    dataset = instance(values, syntax=uid.JPEGLSLossless, encode=imagecodecs.jpegls_encode)
    frames = [bytes(imagecodecs.jpegls_encode(frame)) for frame in values]
    dataset.PixelData = encaps.encapsulate(frames, 3, has_table)
    dataset.save_as(path := tmp_path / "a", enforce_file_format=True)
    assert_array_equal(opened(path)[1], values)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ImageFileError, match="cut short"):
        opened(path)


def test_a_jpeg_that_ends_early_is_not_filled_with_grey(tmp_path):
    options = {
        "syntax": uid.JPEGBaseline8Bit,
        "encode": lambda a: imagecodecs.jpeg_encode(a)[:-200],
    }
    with pytest.raises(ImageFileError, match=r"frame 1 .* cut short"):
        opened(save(tmp_path / "a", noise(64, 64, dtype="u1"), **options))


def test_binary_frames_that_start_within_a_byte(tmp_path):
    values = noise(19, 3, 5, dtype="u1", low=0, high=2)
    dataset = instance(values, BitsAllocated=1, BitsStored=1)
    dataset.PixelData = pydicom.pixels.pack_bits(values)
    dataset.save_as(tmp_path / "a", enforce_file_format=True)
    assert_array_equal(opened(tmp_path / "a")[1], values)


def test_an_old_file_without_preamble_or_syntax(tmp_path):
    dataset = instance(values := noise(8, 8))
    del dataset.file_meta
    dataset.save_as(tmp_path / "a", implicit_vr=True, little_endian=True)
    assert_array_equal(opened(tmp_path / "a")[1], values)


def test_monochrome1_keeps_its_values_and_says_so(tmp_path):
    path = save(tmp_path / "a", noise(4, 4), PhotometricInterpretation="MONOCHROME1")
    series, values, _ = opened(path)
    assert series.photometric == "miniswhite"
    assert_array_equal(values, noise(4, 4))


def test_slices_are_sorted_along_their_normal(tmp_path):
    volume = noise(5, 8, 8)
    sagittal = {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}
    save_series(tmp_path, volume, [(3 - 1.5 * n, 0, 9) for n in range(5)], **sagittal)
    series, values, notices = opened(tmp_path)
    assert_array_equal(values, volume)
    assert (series.scale, notices) == ((1.5, 0.5, 0.25), "")
    assert_allclose(np.array(series.affine) @ (4, 2, 1, 1), (-1.5, -1, 8, 1))


def test_a_missing_slice_and_a_tilt_get_a_notice(tmp_path):
    positions = [(0, 0, z) for z in (0, 2, 6, 8)]
    tilted = {"ImageOrientationPatient": [1, 0, 0, 0, 0.939693, -0.34202]}
    notices = opened(save_series(tmp_path, noise(4, 8, 8), positions, **tilted))[2]
    assert "uneven, from 1.88 to 3.76 mm" in notices
    assert "tilt of 20.0°" in notices


def test_repeated_positions_are_time_points(tmp_path):
    values = noise(3, 4, 8, 8)
    for t, volume in enumerate(values):
        save_series(tmp_path, volume, prefix=f"{9 - t}", AcquisitionNumber=t)
    series, found, _ = opened(tmp_path)
    assert series.axes == "tzyx"
    assert_array_equal(found, values)
    (tmp_path / "8IM2").unlink()
    series, _, notices = opened(tmp_path)
    assert series.axes == "qyx"
    assert "may be missing" in notices


def test_a_volume_stays_whole_if_its_labels_change_midway(tmp_path):
    for z, plane in enumerate(noise(4, 8, 8)):
        labels = {"ImageType": ["ORIGINAL", "PRIMARY", "AXIAL", *["ADD"] * (z < 2)]}
        save(
            tmp_path / f"{z}", plane, ImagePositionPatient=[0, 0, z], AcquisitionNumber=z, **labels
        )
    assert_array_equal(opened(tmp_path)[1], noise(4, 8, 8))


def test_a_file_in_gzip(tmp_path):
    path = save(tmp_path / "a", noise(2, 8, 8))
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(opened(path)[1], noise(2, 8, 8))


def test_a_tomogram_of_nuclear_medicine_is_a_volume(tmp_path):
    detector = item(ImagePositionPatient=[0, 0, 9], ImageOrientationPatient=[1, 0, 0, 0, 1, 0])
    slices = {"SliceVector": [1, 2, 3], "SpacingBetweenSlices": -4, "Modality": "NM"}
    path = save(tmp_path / "a", noise(3, 8, 8), DetectorInformationSequence=[detector], **slices)
    series, values, _ = opened(path)
    assert (series.axes, series.scale[0], series.origin[0]) == ("zyx", 4, -9)
    assert_allclose(np.array(series.affine) @ (0, 0, 2, 1), (0, 0, 1, 1))
    assert_array_equal(values, noise(3, 8, 8))


def test_slices_without_a_position_follow_their_numbers_and_get_no_step(tmp_path):
    for number, plane in enumerate(noise(3, 8, 8)):
        save(tmp_path / f"{9 - number}", plane, InstanceNumber=number)
    series, values, notices = opened(tmp_path)
    assert (series.axes, series.units[0], series.affine) == ("zyx", None, None)
    assert "state no position" in notices
    assert_array_equal(values, noise(3, 8, 8))


def test_scans_that_overlap_are_images_of_their_own(tmp_path):
    for number, depths in enumerate([(0, 1, 2), (2, 3)]):
        positions = [(0, 0, z) for z in depths]
        save_series(
            tmp_path, noise(len(depths), 8, 8), positions, f"{number}", AcquisitionNumber=number
        )
    assert sorted(series.pixels.shape[0] for series in open_dataset(tmp_path).series) == [2, 3]


def test_enhanced_frames_have_their_own_place_time_and_slope(tmp_path):
    values = noise(4, 8, 8)
    path = save_enhanced(tmp_path / "a", values, [7, 7, 4, 4], [2, 1, 1, 2], [1, 2, 3, 0.5])
    series, found, _ = opened(path)
    assert (series.axes, series.scale[1:]) == ("tzyx", (3, 0.5, 0.25))
    assert_array_equal(found, [[values[1] * 2, values[2] * 3], [values[0], values[3] / 2]])


def test_echoes_scouts_and_views_are_images_of_their_own(tmp_path):
    volume = noise(3, 8, 8)
    save_series(tmp_path, volume, EchoNumbers=1)
    save_series(tmp_path, volume + 1, prefix="e", EchoNumbers=2)
    save_series(
        tmp_path, volume[:1], prefix="s", EchoNumbers=1, ImageOrientationPatient=[1, 0, 0, 0, 0, -1]
    )
    for name in "ab":
        save(
            tmp_path / "x" / name, volume[0], Modality="DX", SeriesInstanceUID="1.7", SeriesNumber=9
        )
    assert sorted(s.axes for s in open_dataset(tmp_path).series) == ["yx"] * 3 + ["zyx"] * 2


def test_stray_files_and_copies_are_named_and_left_out(tmp_path):
    volume = noise(3, 8, 8)
    save_series(tmp_path, volume)
    shutil.copy(tmp_path / "IM1", tmp_path / "IM1 copy")
    shutil.copy(INSTALLED / "rtplan.dcm", tmp_path)
    for name in "Thumbs.db", "._IM1", "README":
        (tmp_path / name).write_text("no image")
    _, values, notices = opened(tmp_path)
    assert_array_equal(values, volume)
    assert "README, rtplan.dcm." in notices
    assert "IM1 copy" in notices


@pytest.mark.parametrize("length", [0, 100, 140, 500, -10])
def test_a_truncated_slice_is_never_taken_for_a_stray_file(tmp_path, length):
    path = save_series(tmp_path, noise(3, 8, 8)) / "IM1"
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(ImageFileError, match=r"IM1: .* damaged"):
        open_dataset(tmp_path)


def test_an_exported_disc_gives_all_its_series():
    images = open_dataset(INSTALLED / "dicomdirtests" / "98892001").series
    assert sum(values_of(series).size for series in images) == 7 * 16 * 16


def test_the_tiles_of_a_slide_are_not_taken_for_frames(tmp_path):
    path = save(tmp_path / "a", noise(4, 8, 8), TotalPixelMatrixRows=16, TotalPixelMatrixColumns=16)
    with pytest.raises(ImageFileError, match="whole slide"):
        open_dataset(path)


def test_unused_bits_are_no_part_of_a_value(tmp_path):
    values = noise(8, 8, dtype="u2")
    flagged = values | np.eye(8, dtype="u2") << 15
    lossless = {"syntax": uid.JPEGLSLossless, "encode": imagecodecs.jpegls_encode}
    for options in {}, lossless:
        assert_array_equal(
            opened(save(tmp_path / "a", flagged, BitsStored=12, **options))[1], values
        )
    # The second states its High Bit wrongly.
    for stored in values << 4 | 1, values:
        header = instance(stored, BitsStored=12)
        header.HighBit = 15
        header.save_as(tmp_path / "b", enforce_file_format=True)
        assert_array_equal(opened(tmp_path / "b")[1], values)


def test_more_pixels_than_the_header_says_do_not_pass_in_silence(tmp_path):
    assert "more bytes" in opened(save(tmp_path / "a", noise(16, 16), Columns=15))[2]
    with pytest.raises(ImageFileError, match="512 bytes more than its header says"):
        opened(save(tmp_path / "b", noise(2, 16, 16), NumberOfFrames=None))
    header = instance(noise(16, 16))
    header.compress(uid.RLELossless)
    header.Columns = 9
    header.save_as(tmp_path / "c", enforce_file_format=True)
    with pytest.raises(ImageFileError, match="256 pixels, and the header says 144"):
        opened(tmp_path / "c")


def test_compressed_frames_with_a_stated_length_and_padding(tmp_path):
    values = noise(16, 16, dtype="u2")

    def encode(frame):
        return bytes(imagecodecs.ljpeg_encode(frame)) + b"\xff" * 64

    data = save(tmp_path / "a", values, syntax=uid.JPEGLosslessSV1, encode=encode).read_bytes()
    head, mark, items = data.partition(b"\xe0\x7f\x10\0OB\0\0")
    items = items[4:-8]
    (tmp_path / "a").write_bytes(head + mark + len(items).to_bytes(4, "little") + items)
    assert_array_equal(opened(tmp_path / "a")[1], values)


def test_a_video_bars_neither_its_study_nor_passes_for_a_slice(tmp_path):
    volume = noise(3, 8, 8)
    video = {"syntax": uid.MPEG4HP41, "encode": lambda _: bytes(64)}
    save(save_series(tmp_path, volume) / "clip", volume, SeriesInstanceUID="1.9", **video)
    _, values, notices = opened(tmp_path)
    assert_array_equal(values, volume)
    assert "clip (the compression MPEG-4" in notices
    for path in tmp_path / "clip", save(tmp_path / "IM3", volume[0], **video).parent:
        with pytest.raises(ImageFileError, match="this kind of DICOM cannot be read"):
            open_dataset(path)


def test_a_dicomdir_opens_the_files_that_it_lists(tmp_path):
    disc = INSTALLED / "dicomdirtests"
    for path in disc.glob("[79]*/*/*"):
        copy = tmp_path / path.relative_to(disc).as_posix().lower()
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)
    expected = [values_of(series).tolist() for series in open_dataset(tmp_path).series]
    save(tmp_path / "other.dcm", noise(8, 8))
    dataset = open_dataset(shutil.copy(disc / "DICOMDIR", tmp_path / "dicomdir"))
    assert [values_of(series).tolist() for series in dataset.series] == expected
    filter_file(tmp_path / "dicomdir", tmp_path / "out.dcm", kuwahara, size=1)
    assert len(open_dataset(tmp_path / "out.dcm").series) == len(expected)
    with pytest.raises(ImageFileError, match="is inside the input"):
        filter_file(tmp_path / "dicomdir", tmp_path / "77654033" / "out.dcm", kuwahara)
    (tmp_path / "77654033/cr1/6154").unlink()
    assert "missing: 77654033/CR1/6154" in " ".join(open_dataset(tmp_path / "dicomdir").notices)
