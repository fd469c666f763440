"""`denoise` gives the pixels that its releases gave, and finishes the runs that they began."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from skfilters_adaptive import NoiseModel, denoise, estimate_noise, filter_file, io
from skfilters_adaptive._denoise import rounds
from skfilters_adaptive.io._interface import open_dataset
from skfilters_adaptive.pipeline._fingerprint import digest_files

from ..pipeline.jobs import Reports
from .make_archive import edit_state
from .make_denoise_archive import CALLS, CHUNKS, STOPPED, denoised

#: The noise is about 13. Logarithms and eigenvectors differ in their last digits by processor.
LAST_DIGITS = 1e-3


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("denoise-1.zip"), tmp_path)
    return tmp_path


def difference(folder, name, kind="told"):
    with np.load(folder / f"{name}.npz") as stored:
        noise = NoiseModel.load(folder / f"{name}.json")
        return abs(denoised(name, stored["image"], noise=noise) - stored[kind]).max()


@pytest.mark.parametrize("name", CALLS)
def test_the_pixels(folder, name):
    assert difference(folder, name) < LAST_DIGITS


@pytest.mark.parametrize("name", ["plane", "volume", "holes"])
def test_the_model_that_a_release_measured_gives_its_blind_pixels(folder, name):
    assert difference(folder, name, "blind") < LAST_DIGITS


def test_so_does_the_model_in_an_outputs_history(folder):
    (found,) = open_dataset(folder / "done.ome.tif").history[-1]["estimates"]
    model = NoiseModel.from_json(json.dumps(found["noise"]))
    image, released = (io.open_image(folder / name).data for name in ("in.ome.tif", "done.ome.tif"))
    np.testing.assert_allclose(denoise(image, noise=model), released, atol=1)


def test_the_estimate_agrees_with_the_releases_on_a_plain_image(folder):
    model, levels = estimate_noise(np.load(folder / "plane.npz")["image"]), [130, 180, 230]
    stored = NoiseModel.load(folder / "plane.json")
    np.testing.assert_allclose(model.variance(levels), stored.variance(levels), rtol=0.15)


def test_shuffled_weights_would_be_noticed(folder, monkeypatch):
    packed, rng = rounds._packed, np.random.default_rng(0)
    monkeypatch.setattr(rounds, "_tuned_to", rounds._tuned_to.__wrapped__)
    monkeypatch.setattr(rounds, "_packed", lambda *which: rng.permutation(packed(*which)))
    assert difference(folder, "plane", "told") > 1000 * LAST_DIGITS


@pytest.mark.parametrize("name", STOPPED)
def test_an_unfinished_run(folder, name):
    source, output, reports = folder / "in.ome.tif", folder / name, Reports()
    noise = {"noise": NoiseModel.load(folder / "in.json")} if STOPPED[name] else {}
    edit_state(output, str(source.resolve()), digest_files([str(source)]))
    options = {"resume": True, "progress": reports, "chunks": CHUNKS, **noise}
    notices = " ".join(filter_file(source, output, denoise, **options).notices)
    # Only the blind estimate has changed.
    assert (reports.of("Filtering")[0] >= 0.5) == ("done again" not in notices) == STOPPED[name]
    released, blind = (io.open_image(folder / n).data for n in ("done.ome.tif", "in.ome.tif"))
    expected = released if STOPPED[name] else denoise(blind)
    np.testing.assert_array_equal(io.open_image(output).data, expected)
