import json
import os
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from skfilters_adaptive import (
    adaptive_wiener,
    filter_file,
    kuwahara,
    local_mean,
    nagao,
    texture_nagao,
    tiled,
    value_and_criterion,
)
from skfilters_adaptive._noise import wiener_check
from skfilters_adaptive._noise.statistics import gain_and_floor, laplacian
from skfilters_adaptive.io import ImageFileError
from skfilters_adaptive.io._formats._registry import open_dataset
from skfilters_adaptive.pipeline import _fingerprint

from .jobs import Reports, interrupt, levels, load, names, noise, save

pytestmark = pytest.mark.usefixtures("small_blocks")


def resume(source, destination, function=kuwahara, **options):
    reports = Reports()
    filter_file(source, destination, function, resume=True, progress=reports, **options)
    return reports


def state_of(output):
    return Path(f"{output}.partial/state.json")


def assert_not_resumed(source, output, message, function=kuwahara, **options):
    before = state_of(output).read_bytes()
    with pytest.raises(ImageFileError, match=message):
        resume(source, output, function, **options)
    assert state_of(output).read_bytes() == before


@pytest.mark.parametrize("stage", ["Measuring", "Filtering", "Pyramid level 1", "Finishing"])
@pytest.mark.parametrize("name", ["out.zarr", "out.ome.tif"])
def test_only_what_is_left_is_done(tmp_path, name, stage):
    image = noise(2500, 40)
    image[:1500] = 0
    source = save(tmp_path / "in.tif", image, tile=(256, 48))
    options = {"pyramid": True, "chunks": (128, 64), "function": adaptive_wiener}
    filter_file(source, calm := tmp_path / f"calm-{name}", **options)
    before = interrupt(source, tmp_path / name, stage=stage, share=0.3, **options)
    after = resume(source, tmp_path / name, **options)
    for earlier in dict(before).keys() - {"Finishing"}:
        # Estimates that are known are not measured again.
        assert (after.of(earlier) or [1])[0] == before.of(earlier)[-1]
    for found, expected in zip(levels(tmp_path / name), levels(calm), strict=True):
        assert_array_equal(found, expected)
    assert open_dataset(tmp_path / name).history == open_dataset(calm).history
    assert names(tmp_path) == [calm.name, "in.tif", name]


def test_chunks_that_are_done_are_not_written_again(tmp_path, source, output):
    interrupt(source, output, workers=1)
    (store,) = tmp_path.glob("*.partial/run-*/image")
    written = {path.relative_to(store): path.stat().st_ino for path in store.glob("c/*/*")}
    resume(source, output)
    assert len(written) >= 13
    assert sum((output / path).stat().st_ino != inode for path, inode in written.items()) == 0


@pytest.mark.parametrize(
    ("function", "options", "dtype"),
    [(adaptive_wiener, {}, "float32"), (texture_nagao, {"detector": "binary"}, "uint16")],
)
def test_measuring_is_exact_however_often_it_stops(tmp_path, output, function, options, dtype):
    stack = (noise(2, 60, 70) / 7).astype(dtype)
    source = save(tmp_path / "in.zarr", stack)

    class Impatient(Reports):
        def __call__(self, stage, done, total):
            self.append(done)
            if stage == "Measuring" and len(self) > 4:
                raise KeyboardInterrupt

    stops = 0
    while not output.exists():
        try:
            filter_file(source, output, function, resume=True, progress=Impatient(), **options)
        except KeyboardInterrupt:
            stops += 1
    assert stops >= 3
    filter_file(source, tmp_path / "calm.zarr", function, **options)
    assert open_dataset(output).history == open_dataset(tmp_path / "calm.zarr").history
    assert_array_equal(load(output), function(stack, axes=(1, 2), **options))


@pytest.mark.parametrize("first_is_small", [True, False])
def test_workers_and_memory_may_change(source, output, image, monkeypatch, first_is_small):
    for is_first in True, False:
        is_small = is_first == first_is_small
        monkeypatch.setattr(
            "skfilters_adaptive.pipeline._blocks.PIECE_PIXELS", 6000 - 5000 * is_small
        )
        options = {"workers": 3, "memory": "1GB"} if is_small else {"workers": 1}
        reports = (interrupt if is_first else resume)(source, output, **options)
    assert reports.of("Filtering")[0] >= 0.5
    assert_array_equal(load(output), kuwahara(image))


def test_an_unfinished_run_needs_a_decision(tmp_path, source, output, image):
    interrupt(source, output)
    with pytest.raises(ImageFileError, match=r"--resume.*--overwrite"):
        filter_file(source, output, kuwahara)
    with pytest.raises(ValueError, match="compression"):
        filter_file(source, output, kuwahara, overwrite=True, compression="a slip")
    assert state_of(output).exists()
    filter_file(source, output, kuwahara, size=7, overwrite=True)
    assert_array_equal(load(output), kuwahara(image, 7))
    assert names(tmp_path) == ["in.zarr", "out.zarr"]


def test_with_nothing_to_resume_the_run_starts(source, output, image):
    assert resume(source, output).of("Filtering")[0] == 0
    assert_array_equal(load(output), kuwahara(image))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": 7}, r"size was \[5, 5\], and is now \[7, 7\]"),
        ({"mode": "wrap", "overwrite": True}, "mode was reflect"),
        ({"function": nagao}, "filter was kuwahara"),
        ({"axes": "x"}, "axes was yx"),
        ({"input_axes": "xy"}, "axes of the input"),
        ({"dtype": "float32"}, "dtype"),
        ({"chunks": (16, 16)}, "chunks"),
        ({"compression": "none"}, "compression"),
        ({"pyramid": True}, "pyramid"),
    ],
)
def test_other_parameters_are_refused(source, output, image, change, message):
    interrupt(source, output)
    assert_not_resumed(source, output, message, **change)
    resume(source, output, size=5, mode="reflect", axes="yx")
    assert_array_equal(load(output), kuwahara(image))


@pytest.mark.parametrize("kind", ["numpy", "dask", "lazy store", "path"])
def test_another_guide_is_refused(tmp_path, source, output, image, kind):
    values = noise(*image.shape, seed=1)
    path = save(tmp_path / "guide.zarr", values)

    def guide():
        lazy = {"dask": da.from_array(values, 90, name=False), "lazy store": da.from_zarr(path)}
        return {"numpy": values.copy(), "path": path, **lazy}[kind]

    options = {"chunks": (50, 170)}
    interrupt(source, output, guide=guide(), share=0.3, **options)
    assert interrupt(source, output, guide=guide(), resume=True, **options)[0][1] >= 0.3
    values[77, 77] += 1
    zarr.open(path)[77, 77] += 1
    assert_not_resumed(source, output, "guide", guide=guide(), **options)


@pytest.mark.parametrize("kind", [np.asarray, da.from_array])
def test_another_footprint_is_refused(source, output, kind):
    interrupt(source, output, local_mean, footprint=kind(np.eye(3)))
    assert_not_resumed(source, output, "footprint", local_mean, footprint=kind(np.eye(3)[::-1]))


def test_another_function_of_the_same_name_is_refused(tmp_path, output):
    source = save(tmp_path / "in.zarr", noise(4, 100))
    options = {"function": value_and_criterion, "footprint": np.ones((1, 2))}
    interrupt(source, output, value=lambda window: window[0], **options)
    assert_not_resumed(source, output, "value", value=lambda window: window[1], **options)
    assert resume(source, output, value=lambda window: window[0], **options)[0][1] >= 0.5


def test_another_tiled_function_is_refused(source, output):
    def shifted(step):
        return tiled(lambda values: values + step, depth=0)

    interrupt(source, output, shifted(1))
    assert_not_resumed(source, output, "its tiled function", shifted(2))
    assert resume(source, output, shifted(1))[0][1] >= 0.5


def test_a_lazy_number_counts_too(source, output):
    interrupt(source, output, adaptive_wiener, noise_variance=da.ones(4).sum())
    options = {"noise_variance": da.ones(5).sum()}
    assert_not_resumed(source, output, "noise_variance", adaptive_wiener, **options)


@pytest.mark.parametrize("change", ["chunk", "new chunk", "lost chunk", "tiff", "twin"])
def test_a_changed_input_is_refused(tmp_path, source, output, image, change):
    if change == "tiff":
        source = save(tmp_path / "in.tif", image)
    interrupt(source, output, chunks=(32, 32))
    if change == "tiff":
        save(source, image + 1)
    elif change == "twin":
        source = shutil.copytree(source, tmp_path / "twin.zarr")
    elif change == "lost chunk":
        (source / "c/4/4").unlink()
    else:
        zarr.open(source)[(0, 0) if change == "new chunk" else (-1, -1)] = 7
    assert_not_resumed(source, output, "has changed|its input", chunks=(32, 32))


def test_looking_at_the_input_does_not_change_it(source, output):
    interrupt(source, output)
    (source / ".DS_Store").write_text("icon positions")
    (source / "c/4/4").chmod(0o444)
    assert resume(source, output).of("Filtering")[0] >= 0.5


@pytest.mark.parametrize("lost", ["run-*/image/c/0/3", "run-*"])
def test_files_that_went_missing_are_made_again(tmp_path, source, output, image, lost):
    interrupt(source, output)
    (path,) = (tmp_path / "out.zarr.partial").glob(lost)
    (shutil.rmtree if path.is_dir() else os.remove)(path)
    resume(source, output)
    assert_array_equal(load(output), kuwahara(image))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "in format 99"),
        ({"run": "../in.zarr"}, "damaged"),
        ({"built": "../../in.zarr"}, "leads out of its folder"),
        ({"stages": {"level 0": {"blocks": [[0, 32]], "done": [], "tallies": []}}}, "damaged"),
        ({"stages": {"level 0": {"blocks": [[20, 32]], "done": [], "tallies": []}}}, "damaged"),
        (
            {"stages": {"level 0": {"blocks": [[32, 32]], "done": [[0, 99]], "tallies": []}}},
            "damaged",
        ),
        ({"stages": None}, "damaged"),
        (None, "damaged"),
    ],
    ids=str,
)
def test_a_state_that_is_not_understood(source, output, image, change, message):
    interrupt(source, output)
    text = state_of(output).read_text()
    state_of(output).write_text(json.dumps(json.loads(text) | change) if change else text[:50])
    assert_not_resumed(source, output, message)
    filter_file(source, output, kuwahara, overwrite=True)
    assert_array_equal(load(output), kuwahara(image))


def test_a_stored_state_of_version_1(tmp_path, output):
    """The file stems from a run that was stopped while it measured, and must never be edited."""
    image = (np.arange(64 * 96).reshape(64, 96) ** 2 % 1009).astype(np.uint16)
    source = save(tmp_path / "in.zarr", image)
    text = Path(__file__).with_name("state-version-1.json").read_text()
    # Only what ties it to one machine is replaced.
    text = text.replace('"INPUT"', json.dumps(str(source.resolve())))
    text = text.replace("DIGEST", _fingerprint.digest_files([str(source)]))
    state_of(output).parent.mkdir()
    state_of(output).with_name("skfilters-adaptive.lock").touch()
    state_of(output).write_text(text)
    assert resume(source, output, adaptive_wiener)[0] == ("Measuring", 0.5)
    assert_array_equal(load(output), adaptive_wiener(image))


@pytest.mark.parametrize("gain", [0, "auto"])
@pytest.mark.parametrize("stage", ["Measuring", "Filtering"])
def test_a_run_begun_without_the_robust_estimate_ends_without_it(
    tmp_path, output, monkeypatch, stage, gain
):
    """As one of the first release, which had only the Laplacian's."""
    correlated = noise(48, 64).repeat(2, 0).repeat(2, 1) + 200 * np.arange(128, dtype="u2")
    source, options = save(tmp_path / "in.zarr", correlated), {"gain": gain}
    with monkeypatch.context() as patch:
        patch.setattr(wiener_check, "checked_variance", lambda call: (laplacian(call),))
        patch.setattr(wiener_check, "checked_gain_and_floor", gain_and_floor)
        expected = adaptive_wiener(correlated, **options)
        interrupt(source, output, adaptive_wiener, stage, **options)
    state = json.loads(state_of(output).read_text())
    state_of(output).write_text(json.dumps(state | {"format_version": 1}))
    first = resume(source, output, adaptive_wiener, **options)[0]
    assert (first[0], first[1] >= 0.5) == (stage, True)
    assert_array_equal(load(output), expected)
    assert (expected != adaptive_wiener(correlated, **options)).any()


def test_a_run_of_another_revision_is_done_again(source, output):
    interrupt(source, output)
    state = json.loads(state_of(output).read_text())
    assert state["method"] == {"revision": 1}
    state_of(output).write_text(json.dumps(state | {"method": {"revision": 0}}))
    summary = filter_file(source, output, kuwahara, resume=True, progress=(reports := Reports()))
    assert reports.of("Filtering")[0] == 0
    assert any("done again" in notice for notice in summary.notices)
    assert_array_equal(load(output), kuwahara(load(source)))
