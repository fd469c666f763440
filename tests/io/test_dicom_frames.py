"""The order and the meaning of frames that share a position, and the slices of mosaics."""

import gzip
import itertools
import json
import shutil
import subprocess
import warnings
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._interface import open_dataset

from ..pipeline.jobs import interrupt
from .dicom_files import instance, item, save
from .medical import noise, opened, values_of

NIBABEL = Path(nibabel.__file__).parent / "nicom" / "tests" / "data"
MR = {"SOPClassUID": uid.MRImageStorage, "Modality": "MR"}
#: Three volumes of two slices.
VOLUMES = noise(3, 2, 8, 8, dtype="u2")


def save_mr(path, values, private=(), **attributes):
    header = instance(values, **MR | attributes)
    for group, creator, *element in private:
        header.private_block(group, creator, create=True).add_new(*element)
    path.parent.mkdir(exist_ok=True)
    header.save_as(path, enforce_file_format=True)
    return path


def save_volumes(folder, stated, numbers=(5, 0, 1, 4, 3, 2)):
    """`stated` gives the attributes of a volume. By default, instance numbers have no order."""
    for number, (t, z) in zip(numbers, np.ndindex(3, 2), strict=True):
        own = {"InstanceNumber": number, "ImagePositionPatient": [0, 0, 2 * z]}
        save_mr(folder / f"{number}.dcm", VOLUMES[t, z], **own | stated(t))
    return folder


def save_frames(path, groups, indices=None, pointer=None):
    """An enhanced file with its frames in no order. `groups` gives those of a volume."""
    places = np.random.default_rng(3).permutation(list(np.ndindex(3, 2))).tolist()
    own = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, 2 * z])],
            **{"FrameContentSequence": indices and [item(DimensionIndexValues=[z + 1, indices[t]])]}
            | groups(t),
        )
        for t, z in places
    ]
    pointers = pointer and [item(DimensionIndexPointer=tag) for tag in (0x00209057, pointer)]
    frames = np.array([VOLUMES[t, z] for t, z in places])
    return save_mr(
        path, frames, PerFrameFunctionalGroupsSequence=own, DimensionIndexSequence=pointers
    )


def in_z_order(series):
    values = values_of(series)
    return values if series.affine[2][2] > 0 else np.flip(values, -3)


@pytest.mark.parametrize(
    ("stated", "step"),
    [
        (lambda t: {"TriggerTime": 40 * t, "AcquisitionTime": "120000", "RepetitionTime": 3}, 40),
        (lambda t: {"AcquisitionTime": f"1200{t}5", "TriggerTime": 300 - t}, 10_000),
        (lambda t: {"AcquisitionTime": f"12000{t}.0{t}", "RepetitionTime": 1000}, 1000),
        (lambda t: {"AcquisitionTime": ["235950", "000000", "000010"][t]}, 10_000),
        (lambda t: {"AcquisitionDate": f"2020010{t + 1}", "AcquisitionTime": f"1{5 - t}"}, 828e5),
        (lambda t: {"AcquisitionDateTime": f"2020010112000{t}+0100"}, 1000),
        (lambda t: {"AcquisitionTime": f"12000{t}", "AcquisitionNumber": 9 - t}, 1000),
        (lambda t: {"FrameReferenceTime": [5e3, 2e4, 3e5][t], "Modality": "PT"}, None),
        (lambda t: {"TemporalPositionIdentifier": t + 1, "RepetitionTime": 2000}, 2000),
        (lambda t: {"TemporalPositionIdentifier": t + 1, "RepetitionTime": 4}, None),
        (lambda t: {"NominalPercentageOfCardiacPhase": 10 * t, "Modality": "CT"}, None),
    ],
)
def test_stated_times_win_over_instance_numbers(tmp_path, stated, step):
    series, values, notices = opened(save_volumes(tmp_path, stated))
    assert_array_equal(values, VOLUMES)
    assert (series.scale[0], series.units[0]) == ((step, "millisecond") if step else (1, None))
    assert not notices


def test_an_order_that_the_headers_do_not_state_is_called_a_guess(tmp_path):
    _, values, notices = opened(save_volumes(tmp_path / "a", lambda t: {}, range(6)))
    assert_array_equal(values, VOLUMES)
    assert "taken for time points, in the order of their instance" in notices
    _, values, notices = opened(save_volumes(tmp_path / "b", lambda t: {"ContentTime": f"1{t}"}))
    assert_array_equal(values, VOLUMES)
    assert "content times" in notices


def test_no_volume_mixes_b_values(tmp_path):
    _, values, notices = opened(
        save_volumes(tmp_path / "a", lambda t: {"DiffusionBValue": 5.0 * t})
    )
    assert_array_equal(values, VOLUMES)
    assert "differ in b-value" in notices
    in_turn = save_volumes(tmp_path / "b", lambda t: {"DiffusionBValue": [9.0, 0, 9][t]}, range(6))
    assert_array_equal(opened(in_turn)[1], VOLUMES)


def test_enhanced_frames_follow_their_indices_or_their_times(tmp_path):
    series, _, notices = opened(save_frames(tmp_path / "a", lambda t: {}, [1, 2, 10], 0x00189090))
    assert_array_equal(in_z_order(series), VOLUMES)
    assert "differ in Velocity Encoding Direction" in notices

    def timed(t):
        return {"FrameContentSequence": [item(FrameAcquisitionDateTime=f"2020010112000{2 * t}")]}

    series, _, notices = opened(save_frames(tmp_path / "b", timed))
    assert_array_equal(in_z_order(series), VOLUMES)
    assert (series.scale[0], notices) == (2000, "")


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
@pytest.mark.parametrize(
    "stated",
    [
        lambda t: {"EchoTime": 5 + t},
        lambda t: {"ImageType": ["DERIVED", "PRIMARY", "M", "DIXON", ["W", "F", "IP"][t]]},
        lambda t: {"private": [(0x43, "GEMS_PARM_01", 0x2F, "SS", t)]},
        lambda t: {"private": [(0x51, "SIEMENS MR HEADER", 0x0F, "LO", f"H{t}")]},
        lambda t: {"Modality": "CT", "KVP": 80 + 30 * t},
        lambda t: {"ImagePositionPatient": None, "EchoTime": 5 + t},
    ],
)
def test_contrasts_are_images_of_their_own(tmp_path, stated, syntax):
    folder = save_volumes(tmp_path, lambda t: stated(t) | {"syntax": syntax}, range(6))
    dataset = open_dataset(folder)
    assert_array_equal([values_of(series) for series in dataset.series], VOLUMES)
    assert len({series.details for series in dataset.series}) == 3


@pytest.mark.parametrize(
    "corners",
    [
        [(0, 0, 0), (0, 300, 0)],
        [(-90, 0, 0), (90, 0, 0)],
        [(-90, 0, 0), (90, 5, 1)],
        [(0, 0, 0), (1, 0, 0)],
    ],
)
def test_stations_and_knees_are_images_of_their_own(tmp_path, corners):
    for (at, corner), z in itertools.product(enumerate(corners), range(2)):
        position = np.add(corner, (0, 0, 2 * z)).tolist()
        own = {"InstanceNumber": 2 * z + at, "ImagePositionPatient": position}
        save(tmp_path / f"{at}{z}", VOLUMES[at, z], **own)
    images = open_dataset(tmp_path).series
    assert_array_equal([values_of(series) for series in images], VOLUMES[:2])
    assert [series.origin[::-1] for series in images] == corners


def test_time_points_that_drift_a_little_stay_one_image_with_a_notice(tmp_path):
    for t, plane in enumerate(noise(3, 64, 64)):
        save(tmp_path / f"{t}", plane, AcquisitionNumber=t, ImagePositionPatient=[t / 4, 0, 0])
    series, _, notices = opened(tmp_path)
    assert series.axes == "tyx"
    assert "up to 2 pixels apart" in notices


@pytest.mark.parametrize("is_enhanced", [False, True])
def test_phase_is_copied_and_its_magnitude_is_filtered(tmp_path, is_enhanced):
    def frame_type(t):
        component = ["MAGNITUDE", "PHASE", "REAL"][t]
        return {"MRImageFrameTypeSequence": [item(ComplexImageComponent=component)]}

    source = tmp_path / "in"
    if is_enhanced:
        save_frames(source, frame_type)
    else:
        save_volumes(source, lambda t: {"ImageType": ["ORIGINAL", "PRIMARY", "MPR"[t], "ND"]})
    summary = filter_file(source, tmp_path / "out.dcm", kuwahara)
    found = {
        dict(series.details)["component"]: in_z_order(series)
        for series in open_dataset(tmp_path / "out.dcm").series
    }
    assert_array_equal(found["magnitude"], kuwahara(VOLUMES[0], axes=(1, 2)))
    assert_array_equal(found["phase"], VOLUMES[1])
    assert_array_equal(found["real"], kuwahara(VOLUMES[2], axes=(1, 2)))
    assert sum("this is phase" in notice for notice in summary.notices) == 1


def test_nifti_gets_the_repetition_time_in_seconds_and_names_what_it_lacks(tmp_path):
    def stated(t):
        scan = {"RepetitionTime": 2500, "EchoTime": 90, "DiffusionBValue": 500.0 * t}
        return scan | {"AcquisitionNumber": t}

    source = save_volumes(tmp_path / "in", stated)
    notices = " ".join(filter_file(source, tmp_path / "out.nii", kuwahara).notices)
    assert "b-values and gradient directions, the echo time" in notices
    filter_file(source / "0.dcm", tmp_path / "one.nii", kuwahara)
    for name in "out.nii", "one.nii":
        header = nibabel.load(tmp_path / name).header
        assert (header["pixdim"][4], header.get_xyzt_units()) == (2.5, ("mm", "sec"))
    assert "Not carried" not in " ".join(
        filter_file(source, tmp_path / "out.dcm", kuwahara).notices
    )


def grid_of(volume, down, across):
    padded = np.zeros((down * across, *volume.shape[1:]), volume.dtype)
    padded[: len(volume)] = volume
    return np.block([list(row) for row in padded.reshape(down, across, *volume.shape[1:])])


@pytest.fixture(params=[1, -1])
def siemens(request, tmp_path):
    """Two real headers, with small slices that run along their normal or against it."""
    volumes = noise(2, 48, 6, 8, dtype="u2")
    (tmp_path / "in").mkdir()
    for name, volume in zip(("0", "1000"), volumes, strict=True):
        with gzip.open(NIBABEL / f"siemens_dwi_{name}.dcm.gz") as file:
            header = pydicom.dcmread(file)
        header.Rows, header.Columns, header.PixelData = 42, 56, grid_of(volume, 7, 7).tobytes()
        if request.param < 0:  # this turns the plane's normal, and leaves Siemens's own
            header.ImageOrientationPatient[0] *= -1
        header.save_as(tmp_path / "in" / f"{name}.dcm")
    return tmp_path / "in", volumes[:, :: request.param]


def test_a_siemens_mosaic_is_a_volume_and_is_packed_again(siemens, tmp_path):
    source, volumes = siemens
    series, values, notices = opened(source)
    assert_array_equal(values, volumes)
    assert_allclose(series.scale[:2], (6600, 3), rtol=1e-5)
    assert "mirrored" not in notices
    filter_file(source, tmp_path / "out.dcm", kuwahara, axes="zyx", size=3)
    assert_array_equal(opened(tmp_path / "out.dcm")[1], kuwahara(volumes, 3, axes=(1, 2, 3)))
    assert pydicom.dcmread(tmp_path / "out.dcm" / "0.dcm").pixel_array.shape == (42, 56)


@pytest.mark.skipif(not shutil.which("dcm2niix"), reason="dcm2niix is not installed")
def test_a_siemens_mosaic_lies_where_dcm2niix_puts_it(siemens, tmp_path):
    subprocess.run(
        ["dcm2niix", "-o", tmp_path, "-f", "peer", siemens[0]], check=True, capture_output=True
    )
    filter_file(siemens[0], tmp_path / "out.nii", kuwahara, size=1)
    with warnings.catch_warnings(action="ignore"):
        ours, peer = (
            nibabel.as_closest_canonical(nibabel.load(tmp_path / name))
            for name in ("out.nii", "peer.nii")
        )
    assert_array_equal(ours.get_fdata(), peer.get_fdata())
    assert_allclose(ours.affine, peer.affine, atol=0.01)
    assert_allclose(ours.header.get_zooms(), peer.header.get_zooms(), rtol=1e-5)


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
def test_a_uih_grid_has_only_the_rows_that_it_needs(tmp_path, syntax):
    volume, creator = noise(5, 6, 8), "Image Private Header"
    slices = [item(ImagePositionPatient=[1, 2, 9 - 3 * z]) for z in range(5)]
    private = [(0x65, creator, 0x50, "DS", 5), (0x65, creator, 0x51, "SQ", slices)]
    marks = {"ImageType": ["ORIGINAL", "PRIMARY", "M", "VFRAME"], "syntax": syntax}
    series, values, _ = opened(save_mr(tmp_path / "a", grid_of(volume, 2, 3), private, **marks))
    assert_array_equal(values, volume[::-1])
    assert (series.scale[0], series.origin) == (3, (-3, 2, 1))


def test_a_mosaic_that_says_too_little_is_doubted_or_refused(tmp_path):
    mosaic = {
        "ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"],
        "ImagePositionPatient": [0, 0, 0],
    }
    count = [(0x19, "SIEMENS MR HEADER", 0x0A, "US", 4)]
    assert "mirrored" in opened(save_mr(tmp_path / "a", noise(8, 8), count, **mosaic))[2]
    with pytest.raises(ImageFileError, match="mosaic that does not state"):
        open_dataset(save_mr(tmp_path / "b", noise(8, 8), **mosaic))
    with pytest.raises(ImageFileError, match="mosaic of 4 slices in 9 x 8"):
        open_dataset(save_mr(tmp_path / "c", noise(9, 8), count, **mosaic))


def test_only_what_an_earlier_release_read_otherwise_has_a_new_revision(tmp_path, siemens):
    volumes = save_volumes(tmp_path / "a", lambda t: {"TriggerTime": t})
    echoes = save_volumes(tmp_path / "b", lambda t: {"EchoTime": 1 + t})
    revisions = [
        open_dataset(path).revision for path in (volumes / "0.dcm", volumes, echoes, siemens[0])
    ]
    assert revisions == [1, 2, 2, 2]


@pytest.mark.parametrize("stated", [lambda t: {"TriggerTime": t}, lambda t: {"BitsStored": 12}])
def test_a_run_of_an_earlier_release_is_done_again_if_it_gave_other_pixels(tmp_path, stated):
    source, output = save_volumes(tmp_path / "in", stated), tmp_path / "out.dcm"
    source = source if "TriggerTime" in stated(0) else source / "0.dcm"
    interrupt(source, output, stage="Finishing")
    path = tmp_path / "out.dcm.partial" / "state.json"
    state = json.loads(path.read_text())
    del state["method"], state["checksum"]
    path.write_text(json.dumps(state | {"format_version": 2}))
    assert "done again" in " ".join(filter_file(source, output, kuwahara, resume=True).notices)
    assert_array_equal(opened(output)[1], kuwahara(opened(source)[1], axes=(-2, -1)))
