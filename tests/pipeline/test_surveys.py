"""Surveys in a file job: what they read, what is kept of them, and what is said."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file
from skfilters_adaptive._framework import plan
from skfilters_adaptive._framework.call import Call
from skfilters_adaptive._framework.docs import image_filter
from skfilters_adaptive._framework.operation import Findings, Operation, Survey
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._interface import open_dataset
from skfilters_adaptive.pipeline import _fingerprint

from .jobs import Reports, interrupt, load, noise, save

pytestmark = pytest.mark.usefixtures("small_blocks")


def first_pixels(samples):
    return np.concatenate([sample.ravel() for sample in samples])


def write_last(tile, out):
    out.reshape(tile.layout.images, -1)[...] = tile.estimates["corners"][:, -1:]


def describe(estimates):
    last = estimates["corners"][..., -1]
    return Findings({"last": last}, (f"The greatest is {last.max():.0f}.",))


@image_filter()
def last_pixel(image, **options):
    call = Call(image, **options)
    height, width = call.shape[-2:]
    corners = (np.s_[0:10, 0:10], np.s_[height - 10 : height, width - 10 : width])
    survey = Survey("corners", 200, corners, first_pixels)
    return call.run(
        Operation(kernel=write_last, reach=(0, 0), statistics=(survey,), describe=describe)
    )


def test_the_vectors_outlast_an_interruption_beside_a_small_state(tmp_path, output):
    stack = noise(60, 20, 20)
    source = save(tmp_path / "in.zarr", stack)
    assert interrupt(source, output, last_pixel).of("Sampling")[-1] == 1
    state = output.with_name("out.zarr.partial") / "state.json"
    assert state.stat().st_size < 2000
    assert json.loads(state.read_text())["format_version"] == 3
    summary = filter_file(source, output, last_pixel, resume=True, progress=(reports := Reports()))
    assert not reports.of("Sampling")
    assert_array_equal(load(output), np.broadcast_to(stack[:, -1:, -1:], stack.shape))
    assert f"The greatest is {stack[:, -1, -1].max()}." in summary.notices
    assert open_dataset(output).history[-1]["estimates"] == [{"last": stack[:, -1, -1].tolist()}]


def test_a_stored_state_of_version_2(tmp_path, output):
    """The files stem from a run that had done its survey, and must never be edited."""
    source = save(tmp_path / "in.zarr", np.zeros((2, 20, 20), np.uint16))
    shutil.copytree(Path(__file__).with_name("state-version-2"), f"{output}.partial")
    state = Path(f"{output}.partial/state.json")
    # Only what ties it to one machine is replaced.
    text = state.read_text().replace('"INPUT"', json.dumps(str(source.resolve())))
    state.write_text(text.replace("DIGEST", _fingerprint.digest_files([str(source)])))
    state.with_name("skfilters-adaptive.lock").touch()
    filter_file(source, output, last_pixel, resume=True)
    # The survey was of an image that counted its pixels.
    assert_array_equal(load(output), np.full((2, 20, 20), [[[399]], [[799]]]))


def test_damaged_vectors_are_not_used(source, output):
    interrupt(source, output, last_pixel)
    (kept,) = output.with_name("out.zarr.partial").glob("survey-*")
    kept.write_bytes(bytes(kept.stat().st_size))
    with pytest.raises(ImageFileError, match=r"survey-.* has changed"):
        filter_file(source, output, last_pixel, resume=True)


def test_a_terapixel_starts_at_once(tmp_path, output):
    source = tmp_path / "in.zarr"
    zarr.create_array(source, shape=(10**6, 10**6), chunks=(512, 512), dtype="u2", fill_value=40)
    reports = interrupt(source, output, last_pixel, share=0)
    assert reports == [("Sampling", 0), ("Sampling", 1), ("Filtering", 0)]


def test_a_long_series_is_written_before_its_end_is_sampled(tmp_path, output, monkeypatch):
    stack, surveyed, survey_images = noise(300, 20, 20), [], plan.survey_images
    source = save(tmp_path / "in.zarr", stack)

    def counted(*arguments):
        surveyed.extend(found := survey_images(*arguments))
        return found

    monkeypatch.setattr(plan, "survey_images", counted)
    interrupt(source, output, last_pixel, share=0.1)
    assert len(surveyed) == 64
    interrupt(source, output, last_pixel, share=0.5, resume=True)
    filter_file(source, output, last_pixel, resume=True)
    assert sorted(surveyed) == [(at,) for at in range(300)]
    assert_array_equal(load(output), np.broadcast_to(stack[:, -1:, -1:], stack.shape))
    assert open_dataset(output).history[-1]["estimates"] == [{"last": stack[:, -1, -1].tolist()}]
