"""Surveys, and the place of a tile in its image."""

import dask.array as da
import numpy as np
import pytest

from skfilters_adaptive._framework.call import Call
from skfilters_adaptive._framework.operation import Operation, Statistic, Survey, Tally
from skfilters_adaptive._framework.plan import Outline
from skfilters_adaptive._preview.filtered import Filtered

REGIONS = (np.s_[0:4, 0:4], np.s_[2:9, 3:12], np.s_[30:34, 36:40])
IMAGE = np.random.default_rng(0).integers(0, 200, (3, 40, 40, 2)).astype(np.uint8)


def sums(samples):
    return [np.nansum(sample, dtype=float) for sample in samples]


SURVEY = Survey("sums", len(REGIONS), REGIONS, sums)


def write_second_sum(tile, out):
    by_image = out.reshape(tile.channels, tile.layout.images, -1)
    by_image[...] = tile.estimates["sums"][:, 1, None]


def operation(**more):
    more = {"kernel": write_second_sum, "statistics": (SURVEY,), **more}
    return Operation(reach=(1, 1), default_dtype=np.dtype(float), **more)


def call(image, **more):
    return Call(image, axes=(1, 2), channel_axis=3, **more)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("chunks", [None, -1, (2, 7, 5, 1)])
def test_a_kernel_gets_the_vector_of_each_image(chunks, joint):
    image = IMAGE if chunks is None else da.from_array(IMAGE, chunks)
    result = call(image, workers=2).run(operation(joint_channels=joint))
    expected = IMAGE[:, *REGIONS[1]].sum((1, 2, 3) if joint else (1, 2), keepdims=True)
    assert (np.asarray(result) == expected).all()


@pytest.mark.parametrize("chunks", [None, (2, 7, 5, 1)])
def test_a_survey_gets_nan_for_holes(chunks):
    image = IMAGE if chunks is None else da.from_array(IMAGE, chunks)
    valid = np.arange(40) % 3 > 0
    found = call(image, mask=valid, nodata=7).estimate((SURVEY,), "sums")
    counted = np.where(valid[:, None] & (IMAGE != 7), IMAGE, 0)
    assert (np.asarray(found)[..., 1] == counted[:, *REGIONS[1]].sum((1, 2))).all()


def test_only_the_chunks_that_hold_the_regions_are_computed():
    seen = []

    def note(chunk, block_id=None):
        seen.append(block_id[1:3])
        return chunk

    image = da.from_array(IMAGE, (3, 10, 10, 2)).map_blocks(note, meta=IMAGE[:0, :0, :0, :0])
    vectors = call(image).estimate((SURVEY,), "sums").compute()
    assert sorted(seen) == [(0, 0), (0, 1), (3, 3)]
    assert vectors[2, 1].tolist() == sums([IMAGE[2, *region, 1] for region in REGIONS])


def test_known_vectors_stand_in_for_the_survey():
    given = call(IMAGE)
    known = {"sums": given.per_channel(np.array([[0, 5, 0], [0, 7, 0]]))}
    assert (given.run(operation(known=known)) == [5, 7]).all()


def test_a_statistic_sees_the_survey_before_it_which_is_dropped_once_the_statistic_is_known():
    last = Statistic(
        ("last",),
        lambda tile: [Tally()] * tile.layout.images,
        lambda tally: [tally.earlier["sums"][2]],
        (0, 0),
    )
    found = call(IMAGE).estimate((SURVEY, last), "last")
    assert (found == IMAGE[:, *REGIONS[2]].sum((1, 2))).all()
    plan = call(IMAGE).plan(operation(statistics=(SURVEY, last)))
    assert plan.pending == [SURVEY, last]
    assert not plan.with_estimates({"last": 1}).pending


def test_a_preview_of_a_huge_image_is_exact():
    image = np.broadcast_to(np.uint8(2), (10**6, 10**6))
    plan = Call(Outline(image.shape, image.dtype)).run(operation())
    preview = Filtered(plan, image, (256, 256))
    assert preview.is_exact
    assert (preview[500:504, 900:904] == 2 * 7 * 9).all()


@pytest.mark.parametrize("chunks", [None, (2, 7, 5, 1)])
def test_samples_are_pooled_over_the_planes_of_each_channel(chunks):
    image = IMAGE if chunks is None else da.from_array(IMAGE, chunks)
    samples, regions = call(image).pooled_samples(REGIONS, 9)
    expected = [np.moveaxis(plane[None, *region], -1, 0) for plane in IMAGE for region in REGIONS]
    assert [s.tolist() for s in samples] == [e.tolist() for e in expected]
    assert regions == list(REGIONS) * 3
    few = [sample[1] for sample in call(image).pooled_samples(REGIONS, 3)[0]]
    planes = [
        at
        for sample in few
        for at, plane in enumerate(IMAGE)
        if any(np.array_equal(sample[0], plane[*region, 1]) for region in REGIONS)
    ]
    assert planes == [0, 1, 2]


def write_position(tile, out):
    rows, columns = np.indices(tile.layout.shape) + np.reshape(tile.origin, (2, 1, 1))
    out.reshape(-1, *tile.layout.shape)[...] = rows * tile.image_shape[1] + columns


@pytest.mark.parametrize("mode", ["reflect", "mirror", "nearest", "wrap", "constant"])
@pytest.mark.parametrize("reach", [2, 100])
def test_a_block_knows_its_origin(mode, reach):
    positions = Operation(kernel=write_position, reach=(reach,) * 2, default_dtype=np.dtype(float))
    image = da.zeros((23, 31), chunks=(7, 9))
    assert (Call(image, mode=mode).run(positions).compute().ravel() == np.arange(23 * 31)).all()
