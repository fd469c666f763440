"""Real DICOM files and folders of slices are filtered as other programs read them."""

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive.io._metadata.units import convert_length

from .medical import opened
from .test_dicom_writing import by_itk


def read_by_a_peer(path):
    if path.is_dir():
        if tiffs := sorted(path.glob("*.tif")):
            return np.stack([tifffile.imread(tiff) for tiff in tiffs])
        return sitk.GetArrayFromImage(by_itk(path))
    header = pydicom.dcmread(path)
    if header.PhotometricInterpretation == "PALETTE COLOR":
        return pydicom.pixels.apply_color_lut(header.pixel_array, header)
    return sitk.GetArrayFromImage(sitk.ReadImage(path)).squeeze()


@pytest.mark.parametrize(
    ("name", "axes", "micrometres", "nodata"),
    [
        ("dcm_qa_ct/GE", "zyx", 488.28, -1500),
        ("pydicom-data/693_J2KR.dcm", "yx", 478.516, -3024),
        ("pydicom-data/eCT_Supplemental.dcm", "zyx", 388.672, None),
        ("pydicom-data/JPGLosslessP14SV1_1s_1f_8b.dcm", "yx", 254.8, None),
        ("pydicom-data/OBXXXX1A_rle_2frame.dcm", "tyxs", 262.3, None),
        ("matimage/ratBrainMriSlices", "zyx", None, None),
        ("scifio/leica_stack", "zyx", None, None),
    ],
)
def test_it_is_filtered_with_its_axes_and_pixel_size(
    corpus, tmp_path, name, axes, micrometres, nodata
):
    path = corpus.with_name("instruments") / name
    plane, channel = tuple(map(axes.index, "yx")), -1 if "s" in axes else None
    expected = kuwahara(read_by_a_peer(path), axes=plane, channel_axis=channel, nodata=nodata)
    filter_file(path, output := tmp_path / ("out.dcm" if micrometres else "out.ome.tif"), kuwahara)
    series, values, _ = opened(output)
    assert (series.axes, series.nodata) == (axes, nodata)
    if "OBXXXX1A" in name:  # its palette has 8 bits, in the high byte
        expected = np.rint(expected / 256)
    assert_array_equal(values, expected)
    if micrometres and not channel:
        assert_array_equal(read_by_a_peer(output), expected)
    step = convert_length(series.scale[plane[1]], series.units[plane[1]], "micrometer")
    assert step == (micrometres and pytest.approx(micrometres, rel=1e-3))
