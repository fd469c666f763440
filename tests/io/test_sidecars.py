"""The .json, .bval and .bvec of a NIfTI file, and what they and its name say."""

import dataclasses
import json

import pytest
from numpy.testing import assert_array_equal

from skfilters_adaptive import filter_file, io, kuwahara
from skfilters_adaptive.io import ImageFileError, _sidecars

from ..pipeline.jobs import interrupt, names, snapshot
from .medical import noise, opened
from .test_nifti import save

SIDECARS = {".json": b'{"EchoTime": 0.09}\r\n', ".bval": b"0 1000\n", ".bvec": b"0 1\n0 0\n0 0\n"}


@pytest.fixture
def scan(tmp_path):
    (tmp_path / "out").mkdir()
    for ending, data in SIDECARS.items():
        (tmp_path / f"dwi.1.5T{ending}").write_bytes(data)
    return save(tmp_path / "dwi.1.5T.nii.gz", noise(2, 2, 8, 8))


def sidecars_in(folder, stem="clean"):
    return {e: path.read_bytes() for e in SIDECARS if (path := folder / f"{stem}{e}").exists()}


@pytest.mark.parametrize("name", ["clean.nii.gz", "clean.nii", "clean.ome.tif", "clean.zarr"])
def test_they_arrive_under_the_name_of_the_output(scan, tmp_path, name):
    filter_file(scan, tmp_path / "out" / name, kuwahara)
    assert sidecars_in(tmp_path / "out") == SIDECARS
    assert len(names(tmp_path / "out")) == 4


def test_the_input_s_own_are_not_touched(scan, tmp_path):
    before = (tmp_path / "dwi.1.5T.bval").stat()
    filter_file(scan, tmp_path / "dwi.1.5T.nii", kuwahara)
    assert (tmp_path / "dwi.1.5T.bval").stat().st_mtime_ns == before.st_mtime_ns


def test_another_file_is_replaced_only_on_request_and_when_the_image_is_whole(scan, tmp_path):
    output = tmp_path / "out" / "clean.nii"
    output.with_suffix(".bvec").write_text("mine")
    before = snapshot(output.parent)
    with pytest.raises(ImageFileError, match=r"clean\.bvec: it already exists"):
        filter_file(scan, output, kuwahara, progress=lambda *_: pytest.fail("work was done"))
    assert snapshot(output.parent) == before
    interrupt(scan, output, stage="Finishing", overwrite=True)
    assert sidecars_in(output.parent) == {".bvec": b"mine"}
    filter_file(scan, output, kuwahara, resume=True, overwrite=True)
    assert sidecars_in(output.parent) == SIDECARS


def test_the_image_never_arrives_without_them(scan, tmp_path, monkeypatch):
    output, rename = tmp_path / "out" / "clean.nii", _sidecars.rename

    def fail_at_the_last(old, new):
        if new.endswith(".bvec"):
            raise OSError(28, "No space left on device")
        rename(old, new)

    with monkeypatch.context() as patch:
        patch.setattr(_sidecars, "rename", fail_at_the_last)
        with pytest.raises(ImageFileError, match=r"clean\.bvec: cannot be written"):
            filter_file(scan, output, kuwahara)
    assert not output.exists()
    filter_file(scan, output, kuwahara, resume=True)
    assert names(output.parent) == ["clean.bval", "clean.bvec", "clean.json", "clean.nii"]


def test_one_that_is_left_from_another_image_is_named(scan, tmp_path):
    filter_file(scan, output := tmp_path / "out" / "clean.nii", kuwahara)
    summary = filter_file(save(tmp_path / "t1.nii", noise(8, 8)), output, kuwahara, overwrite=True)
    assert "not from this input: clean.json, clean.bval, clean.bvec" in " ".join(summary.notices)


def test_they_do_not_follow_an_image_of_another_shape(scan, tmp_path, caplog):
    image = io.open_image(scan)
    io.write_image(image, tmp_path / "out" / "clean.nii")
    io.write_image(dataclasses.replace(image, data=image.data[:1]), tmp_path / "out" / "b0.nii")
    assert (sidecars_in(tmp_path / "out"), sidecars_in(tmp_path / "out", "b0")) == (SIDECARS, {})
    assert "the .bval file" in caplog.text


@pytest.mark.parametrize(
    ("stem", "facts", "is_phase"),
    [
        ("sub-01_echo-1_part-phase_MEGRE", None, True),
        ("sub-01_phasediff", None, True),
        ("gre_e2_ph", None, True),
        ("gre", {"ImageType": ["ORIGINAL", "PRIMARY", "P", "ND"]}, True),
        ("gre", {"Units": "rad"}, True),
        ("sub-01_part-mag_MEGRE", {"PhaseEncodingDirection": "j", "ImageType": ["M"]}, False),
        ("liver_portal_phase", ["no", "object"], False),
    ],
)
def test_phase_is_known_by_the_name_or_the_sidecar(tmp_path, stem, facts, is_phase):
    source = save(tmp_path / f"{stem}.nii.gz", values := noise(8, 8))
    if facts:
        (tmp_path / f"{stem}.json").write_text(json.dumps(facts))
    summary = filter_file(source, tmp_path / "out.nii", kuwahara)
    assert_array_equal(opened(tmp_path / "out.nii")[1], values if is_phase else kuwahara(values))
    assert ("this is phase" in " ".join(summary.notices)) == is_phase
