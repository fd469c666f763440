import collections
import threading
import tracemalloc
import weakref

import dask
import dask.array as da
import dask.order
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file, kuwahara
from skfilters_adaptive.io import ImageFileError, open_image, write_image
from skfilters_adaptive.io._formats._registry import open_dataset
from skfilters_adaptive.io._pyramid import block_means

from .jobs import interrupt, levels, load, names, noise, save


@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.ome.tif"])
@pytest.mark.parametrize("lazy", [False, True])
def test_an_array_with_its_pyramid(tmp_path, name, lazy):
    values = noise(2, 1100, 90).astype(">u2")
    given = da.from_array(values, ((1, 1), (700, 1, 399), (33, 57))) if lazy else values
    write_image(given, tmp_path / name, axes="cyx", pyramid=True)
    full, half, *_ = levels(tmp_path / name)
    assert_array_equal(full, values)
    assert_array_equal(half, block_means(full, (1, 2, 2)))
    assert names(tmp_path) == [name]


@pytest.mark.parametrize(
    "form", [{"chunks": (16, 16)}, {"chunks": (70, 9)}, {"chunks": (8, 8), "shards": (48, 80)}]
)
def test_each_dask_chunk_is_computed_once(output, image, form):
    computed = []

    def noted(block, block_id=None):
        computed.append(block_id)
        return block

    lazy = da.from_array(image, (40, 50)).map_blocks(noted, meta=image[:0, :0])
    write_image(lazy, output, pyramid=True, **form)
    assert_array_equal(load(output), image)
    assert collections.Counter(computed) == dict.fromkeys(np.ndindex(lazy.numblocks), 1)


def test_few_chunks_are_held_at_once(output):
    alive, most, lock = weakref.WeakValueDictionary(), [0], threading.Lock()

    def made(block_id=None):
        with lock:
            alive[block_id] = block = np.full((20, 20), block_id[0], np.uint16)
            most[0] = max(most[0], len(alive))
        return block

    lazy = da.map_blocks(made, chunks=((20,) * 150, (20, 20)), meta=np.empty((0, 0), np.uint16))
    with dask.config.set(num_workers=2):
        write_image(lazy, output, chunks=(32, 32))
    assert_array_equal(load(output)[::20, 0], range(150))
    assert most[0] < 30


def test_ordering_the_chunks_takes_memory_in_proportion_to_their_number(output):
    peaks = []

    def only_order(graph, keys):
        tracemalloc.start()
        dask.order.order(graph)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()

    for frames in 400, 1600:
        with dask.config.set(scheduler=only_order):
            movie = da.zeros((frames, 6, 6), chunks=(1, 6, 6), dtype="u2")
            write_image(movie, output, axes="tyx", overwrite=True)
    assert peaks[1] < 8 * peaks[0]


def test_an_image_keeps_its_metadata_and_history(tmp_path, output):
    metadata = {"axes": "YX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}
    source = save(tmp_path / "in.ome.tif", noise(40, 50), metadata=metadata)
    filter_file(source, tmp_path / "once.ome.tif", kuwahara)
    opened = open_image(tmp_path / "once.ome.tif")
    write_image(opened.with_data(kuwahara(opened.data)), output)
    assert_array_equal(load(output), kuwahara(noise(40, 50), iterations=2))
    assert open_image(output).scale == (0.5, 0.25)
    assert [record["filter"] for record in open_dataset(output).history] == ["kuwahara"]


def test_another_dtype_is_rounded_and_clipped(tmp_path):
    write_image(np.array([[-3, 0.5, 1.5, 254.6, 300]]), tmp_path / "out.tif", dtype="uint8")
    assert_array_equal(load(tmp_path / "out.tif"), np.uint8([[0, 0, 2, 255, 255]]), strict=True)


def test_the_file_that_an_image_came_from_is_refused(source):
    opened = open_image(source)
    with pytest.raises(ImageFileError, match="the output is the input"):
        write_image(opened.with_data(opened.data + 1), source, overwrite=True)


def test_a_failing_chunk_leaves_the_old_output(tmp_path, output, image):
    write_image(image, output)
    with pytest.raises(ImageFileError, match="already exists"):
        write_image(image + 1, output)
    failing = da.from_array(image, 50).map_blocks(lambda block: 1 // 0, meta=image[:0, :0])
    with pytest.raises(ZeroDivisionError):
        write_image(failing, output, overwrite=True)
    assert_array_equal(load(output), image)
    assert names(tmp_path) == ["out.zarr"]


def test_an_unfinished_run_is_dropped_only_on_request(source, output, image, small_blocks):
    interrupt(source, output)
    with pytest.raises(ImageFileError, match="an unfinished run"):
        write_image(image, output)
    write_image(image, output, overwrite=True)
    assert_array_equal(load(output), image)
