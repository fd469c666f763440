from pathlib import Path

import pytest

from skfilters_adaptive import pipeline


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("kuwahara missing.tif out.tif", 1, "missing.tif: no such file"),
        ("kuwahara notes.tif out.tif", 1, "notes.tif: it is not an image"),
        ("kuwahara in.ome.tif out.docx", 1, "out.docx: the name does not tell"),
        ("kuwahara in.ome.tif notes.tif", 1, "--overwrite"),
        ("kuwahara in.ome.tif in.ome.tif --overwrite", 1, "input"),
        ("kuwahara in.ome.tif out.tif --series 3", 1, "no series 3"),
        ("kuwahara in.ome.tif out.tif --guide missing.tif", 1, "missing.tif: no such file"),
        ("info notes.tif", 1, "notes.tif: it is not an image"),
        ("kuwhara in.ome.tif out.tif", 2, "Did you mean 'kuwahara'?"),
        ("kuwahara in.ome.tif", 2, "Missing argument 'OUTPUT'"),
        ("kuwahara in.ome.tif out.tif --size 2.5", 2, "'2.5' is not a whole number"),
        ("kuwahara in.ome.tif out.tif --size -1", 2, "--size must be from 1"),
        ("kuwahara in.ome.tif out.tif --size 3,3,3", 2, "--size has 3 values"),
        ("kuwahara in.ome.tif out.tif --mode edge", 2, "one of 'reflect', 'mirror'"),
        ("kuwahara in.ome.tif out.tif --axes tyx", 2, "--axes must name axes of the image"),
        ("kuwahara in.ome.tif out.tif --input-axes yx", 2, "--input-axes must be 3"),
        ("kuwahara in.ome.tif out.tif --dtype complex64", 2, "not a pixel type"),
        ("kuwahara in.ome.tif out.tif --chunks 0,5", 2, "not lengths above 0"),
        ("kuwahara in.ome.tif out.tif --memory lots", 2, "--memory"),
        ("kuwahara in.ome.tif out.tif --workers 0", 2, "--workers"),
        ("adaptive-median in.ome.tif out.tif --max-size 2001", 2, "--max-size must be"),
        ("nagao-matsuyama in.ome.tif out.tif --axes zyx", 2, "leave out --axes"),
        ("texture-nagao in.ome.tif out.tif --value-range 5", 2, "is not 2 numbers"),
        ("value-and-criterion in.ome.tif out.tif", 2, "Missing option '--footprint'"),
        ("local-mean in.ome.tif out.tif --footprint star", 2, "not a box such as 3x3"),
        ("local-mean in.ome.tif out.tif --footprint ball:9999", 2, "must cover from 1 to"),
    ],
)
def test_a_failure_is_one_message_and_changes_nothing(run, save, line, status, cause):
    save((5, 12, 12), "ZYX")
    Path("notes.tif").write_text("Buy milk")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(line, status)
    assert result.stdout == ""
    assert result.stderr.count("Error") == 1
    assert cause in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_debug_shows_the_traceback(run):
    result = run("kuwahara missing.tif out.tif --debug", 1)
    assert "Traceback (most recent call last)" in result.stderr


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (ValueError("a\nb"), 1, "Error: ValueError: a b (--debug shows the traceback)\n"),
        (MemoryError(), 1, "Error: out of memory. Lower --memory or --workers, or free some.\n"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
    ],
)
def test_other_endings(run, monkeypatch, error, status, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(pipeline, "filter_file", fail)
    assert run("kuwahara in.tif out.tif", status).stderr == message
