"""Real files of microscopes are filtered as their own libraries read them."""

import sys

import h5py
import liffile
import mrcfile
import nd2
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive._core.regions import whole
from skfilters_adaptive.io._formats._registry import open_dataset
from skfilters_adaptive.io._metadata.units import convert_length

from ..conftest import skip_under_wine


def read_czi(path):
    if sys.version_info >= (3, 12):
        import czifile

        return czifile.imread(path)
    skip_under_wine("the peer's reader crashes")
    from pylibCZIrw import czi

    with czi.open_czi(str(path)) as file:
        counts = [file.total_bounding_box[name][1] for name in "TCZ"]
        planes = [file.read(plane=dict(zip("TCZ", at, strict=True))) for at in np.ndindex(*counts)]
    return np.reshape(planes, (*counts, *planes[0].shape))[..., ::-1].squeeze()


def read_hdf5(path):
    with h5py.File(path) as file:
        return file["data"][...]


READERS = {".czi": read_czi, ".nd2": nd2.imread, ".map": mrcfile.read, ".h5": read_hdf5}


@pytest.mark.parametrize(
    ("name", "series", "axes", "micrometres", "channels"),
    [
        ("CD_s_1_t_3_c_2_z_5.czi", 0, "tczyx", {"z": 0.32, "x": 0.090577}, ("LED555", "LED470")),
        ("mosaic_test.czi", 0, "yx", {"y": 1.08333}, ("EGFP",)),
        (
            "example-multichannel.nd2",
            0,
            "cyx",
            {"x": 0.3234},
            ("Mono", "DAPI", "FITC BP", "TRITC BP"),
        ),
        ("example-zstack.nd2", 0, "zyx", {"z": 6, "y": 0.3234}, ("FITC BP",)),
        ("xz-example.lif", 0, "tczx", {"z": 0.14028}, ("FITC", "TRITC")),
        ("xz-example.lif", 1, "yczx", {"y": 0.22906, "x": 0.14028}, ("FITC", "TRITC")),
        ("xz-example.lif", 2, "czx", {"x": 0.1027}, ("FITC", "TRITC")),
        ("EMD-3001.map", 0, "yxz", {"x": 0.44825e-4, "y": 0.3925e-4, "z": 0.45875e-4}, ()),
        ("EMD-3197.map", 0, "zyx", {"x": 11.4e-4}, ()),
        ("2d_cells_apoptotic_1channel.h5", 0, "tzyxc", {"x": None}, ()),
    ],
)
def test_to_ome_tiff(corpus, tmp_path, name, series, axes, micrometres, channels):
    (path,) = corpus.with_name("instruments").glob(f"*/{name}")
    values = READERS.get(path.suffix, lambda path: liffile.imread(path, series))(path)
    assert open_dataset(path).series[series].axes == axes
    filter_file(path, tmp_path / "out.ome.tif", kuwahara, series=series)
    (result,) = open_dataset(tmp_path / "out.ome.tif").series
    plane = tuple(map(axes.index, "yx" if "y" in axes else "zx"))
    expected = kuwahara(values, axes=plane, channel_axis=axes.index("c") if "c" in axes else None)
    order = sorted(range(len(axes)), key=lambda axis: result.axes.find(axes[axis]))
    found = result.pixels[whole(result.pixels.shape)]
    assert_array_equal(found.squeeze(), expected.transpose(order).squeeze(), strict=True)
    assert result.channel_names == channels
    for letter, size in micrometres.items():
        axis = result.axes.index(letter)
        step = convert_length(result.scale[axis], result.units[axis], "micrometer")
        assert step == (size and pytest.approx(size, rel=1e-3))
