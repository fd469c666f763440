"""dciodvfy, of Debian's dicom3tools, finds no error in an output that it does not in the input."""

import contextlib
import gzip
import re
import shutil
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import uid

from skfilters_adaptive import filter_file, io, kuwahara
from skfilters_adaptive.io import ImageFileError

from .dicom_files import item, save
from .medical import noise
from .test_dicom import INSTALLED
from .test_dicom_writing import rewrite

pytestmark = [
    pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

NIBABEL = Path(nibabel.__file__).parent / "nicom" / "tests" / "data"
IDENTITY = {"RescaleSlope": 1, "RescaleIntercept": 0, "RescaleType": "US"}
PRIMARY = ["ORIGINAL", "PRIMARY"]
#: The SOP class, the modality, the pixels' type and bits, and what else the class needs.
KINDS = {
    "ct": (uid.CTImageStorage, "CT", "u2", 12, {"RescaleSlope": 1, "RescaleIntercept": -1024}),
    "mr": (uid.MRImageStorage, "MR", "u2", 12, {"ImageType": [*PRIMARY, "M"]}),
    "pet": (
        uid.PositronEmissionTomographyImageStorage,
        "PT",
        "i2",
        16,
        {"RescaleSlope": 0.3, "RescaleIntercept": 0, "ImageType": PRIMARY},
    ),
    "nm": (
        uid.NuclearMedicineImageStorage,
        "NM",
        "u2",
        16,
        {"ImageType": [*PRIMARY, "STATIC", "EMISSION"]},
    ),
    "cr": (uid.ComputedRadiographyImageStorage, "CR", "u2", 10, {}),
    "dx": (
        uid.DigitalXRayImageStorageForPresentation,
        "DX",
        "u2",
        14,
        IDENTITY | {"ImageType": [*PRIMARY, ""]},
    ),
    "mg": (
        uid.DigitalMammographyXRayImageStorageForProcessing,
        "MG",
        "u2",
        14,
        IDENTITY | {"ImageType": [*PRIMARY, ""]},
    ),
    "io": (uid.DigitalIntraOralXRayImageStorageForPresentation, "IO", "u2", 12, IDENTITY),
    "xa": (
        uid.XRayAngiographicImageStorage,
        "XA",
        "u2",
        10,
        {"ImageType": [*PRIMARY, "SINGLE PLANE"]},
    ),
    "rf": (
        uid.XRayRadiofluoroscopicImageStorage,
        "RF",
        "u1",
        8,
        {"ImageType": [*PRIMARY, "SINGLE PLANE"]},
    ),
    "us": (uid.UltrasoundImageStorage, "US", "u1", 8, {"ImageType": PRIMARY}),
    "rt": (uid.RTImageStorage, "RTIMAGE", "u2", 16, {"ImageType": [*PRIMARY, "PORTAL"]}),
    "vl": (uid.VLEndoscopicImageStorage, "ES", "u1", 8, {"ImageType": PRIMARY}),
    "op": (uid.OphthalmicPhotography8BitImageStorage, "OP", "u1", 8, {"ImageType": PRIMARY}),
    "oct": (uid.OphthalmicTomographyImageStorage, "OPT", "u2", 16, {"ImageType": PRIMARY}),
    "sc": (uid.SecondaryCaptureImageStorage, "OT", "u1", 8, {}),
    "sc-word": (uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage, "OT", "u2", 12, IDENTITY),
}
ENHANCED = {
    "ct": (uid.EnhancedCTImageStorage, "CT", "CTImageFrameTypeSequence"),
    "mr": (uid.EnhancedMRImageStorage, "MR", "MRImageFrameTypeSequence"),
    "legacy-mr": (uid.LegacyConvertedEnhancedMRImageStorage, "MR", "MRImageFrameTypeSequence"),
    "pet": (uid.EnhancedPETImageStorage, "PT", "PETFrameTypeSequence"),
    "xa": (uid.EnhancedXAImageStorage, "XA", "FramePixelDataPropertiesSequence"),
    "us": (uid.EnhancedUSVolumeStorage, "US", "USImageDescriptionSequence"),
    "tomosynthesis": (uid.BreastTomosynthesisImageStorage, "MG", "XRay3DFrameTypeSequence"),
    "map": (uid.ParametricMapStorage, "MR", "ParametricMapFrameTypeSequence"),
}
REAL = [
    *(INSTALLED / name for name in ("CT_small.dcm", "MR_small.dcm", "MR_small_implicit.dcm")),
    *(INSTALLED / f"examples_{name}.dcm" for name in ("palette", "rgb_color", "jpeg2k", "overlay")),
    *(INSTALLED / name for name in ("JPGExtended.dcm", "rtdose.dcm", "SC_rgb_jpeg_dcmtk.dcm")),
    INSTALLED / "JPEGLSNearLossless_16.dcm",
    INSTALLED / "693_J2KI.dcm",
]
CHANGES = {
    "far out of range": lambda data: (data - data.max() / 2) * 99.5,
    "between two steps": lambda data: data / 1e4,
}


def errors(path):
    done = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace")
    lines = (done.stdout + done.stderr).splitlines()
    assert lines, "dciodvfy names at least the IOD"
    return {re.sub(r"\s+", " ", line) for line in lines if "Error" in line}


def assert_no_new_error(source, tmp_path, changes=CHANGES):
    known = errors(source)
    filter_file(source, tmp_path / "out.dcm", kuwahara, size=3)
    assert errors(tmp_path / "out.dcm") - known == set()
    for name, change in changes.items():
        with contextlib.suppress(ImageFileError):  # what its kind cannot hold is refused
            output = rewrite(source, tmp_path / f"{name}.dcm", change)
            assert errors(output) - known == set(), name


@pytest.mark.parametrize("name", KINDS)
def test_each_modality(tmp_path, name):
    sop_class, modality, dtype, bits, own = KINDS[name]
    values = noise(16, 16, dtype=dtype, low=0, high=2 ** min(bits, 15))
    common = {"ImagePositionPatient": [0, 0, 0], "BitsStored": bits, "Modality": modality}
    source = save(tmp_path / "in.dcm", values, SOPClassUID=sop_class, **common | own)
    assert_no_new_error(source, tmp_path)


@pytest.mark.parametrize(
    ("name", "is_scaled"), [*((name, True) for name in ENHANCED), ("mr", False)]
)
def test_each_enhanced_modality(tmp_path, name, is_scaled):
    sop_class, modality, frame_type = ENHANCED[name]
    image_type = [*PRIMARY, "VOLUME", "NONE"]
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelValueTransformationSequence=[item(**IDENTITY)] if is_scaled else None,
        **{frame_type: [item(FrameType=image_type)]},
    )
    own = [item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, z])]) for z in range(2)]
    source = save(
        tmp_path / "in.dcm",
        noise(2, 16, 16, dtype="u2"),
        SOPClassUID=sop_class,
        Modality=modality,
        ImageType=image_type,
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=own,
    )
    assert_no_new_error(source, tmp_path)


@pytest.mark.parametrize("source", REAL, ids=lambda path: path.name)
def test_files_from_scanners(tmp_path, source):
    assert_no_new_error(source, tmp_path)


def test_enhanced_mr_from_a_scanner(tmp_path):
    with gzip.open(NIBABEL / "philips_mprage.dcm.gz") as file:
        header = pydicom.dcmread(file)
    header.PerFrameFunctionalGroupsSequence = header.PerFrameFunctionalGroupsSequence[:3]
    header.NumberOfFrames, header.Rows, header.Columns = 3, 16, 16
    header.PixelData = noise(3, 16, 16, dtype="u2").tobytes()
    header.save_as(tmp_path / "in.dcm")
    assert_no_new_error(tmp_path / "in.dcm", tmp_path)


@pytest.mark.parametrize("name", ["eCT_Supplemental.dcm", "OBXXXX1A_rle_2frame.dcm"])
def test_enhanced_ct_and_an_ultrasound_loop(corpus, tmp_path, name):
    assert_no_new_error(corpus.with_name("instruments") / "pydicom-data" / name, tmp_path, {})


def test_a_mosaic_from_a_scanner(tmp_path):
    packed = (NIBABEL / "siemens_dwi_1000.dcm.gz").read_bytes()
    (tmp_path / "in.dcm").write_bytes(gzip.decompress(packed))
    assert_no_new_error(tmp_path / "in.dcm", tmp_path, {})


def test_the_check_sees_an_invalid_output(tmp_path):
    source = INSTALLED / "examples_rgb_color.dcm"
    header = pydicom.dcmread(source)
    header.set_pixel_data(np.asarray(io.open_image(source).data, "u2"), "RGB", 16)
    header.save_as(tmp_path / "wide.dcm")
    assert any("Bits Allocated" in line for line in errors(tmp_path / "wide.dcm") - errors(source))
