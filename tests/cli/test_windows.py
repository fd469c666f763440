"""The command line as Windows hands it over."""

import io
import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import pytest
import tifffile
from numpy.testing import assert_array_equal

from skfilters_adaptive import kuwahara
from skfilters_adaptive._core import quoting
from skfilters_adaptive.cli import main


class _Windows(SimpleNamespace):
    def __getattr__(self, name):
        return getattr(os, name)


@pytest.fixture
def program(monkeypatch):
    """Run as the installed command does, where Click believes itself on Windows."""
    monkeypatch.setattr(click.core, "os", _Windows(name="nt"))
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["skfilters-adaptive", *words])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code

    return run


def test_brackets_in_a_name_are_no_pattern(program, save):
    pixels = save((20, 30), name="well[1].tif")
    for name in "well1.tif", "clean1.tif":
        Path(name).write_text("another")
    assert program("kuwahara", "well[1].tif", "clean[1].tif", "--overwrite") == 0
    assert_array_equal(tifffile.imread("clean[1].tif"), kuwahara(pixels))
    assert Path("clean1.tif").read_text() == "another"


def test_a_pattern_never_becomes_an_input_and_an_output(program, save):
    save((20, 30), name="a.tif")
    second = save((10, 10), name="b.tif")
    assert program("kuwahara", "*.tif", "--overwrite") == 2
    assert_array_equal(tifffile.imread("b.tif"), second)
    assert program("kuwahara", "*.tif", "--out-dir", "clean") == 0
    assert sorted(os.listdir("clean")) == ["a.tif", "b.tif"]


def test_a_pattern_without_a_match(program, capsys):
    assert program("kuwahara", "*.tif", "--out-dir", "clean") == 1
    assert "*.tif: no such file" in capsys.readouterr().err


def test_all_help_can_be_redirected_in_a_western_code_page(program, monkeypatch):
    for name in main.list_commands(click.Context(main)):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(file := io.BytesIO(), "cp1252"))
        assert program(name, "--help") == 0
        assert file.getvalue().rstrip().endswith(b"Show this message and exit.")


def test_compare_prints_what_cmd_and_powershell_understand(run, save, monkeypatch):
    monkeypatch.setattr(quoting, "_IS_WINDOWS", True)
    save((40, 40), name="a&b (1).tif")
    said = run("compare 'a&b (1).tif' sheet.png --filters 'kuwahara --size 3,5'").stdout
    assert said.startswith('skfilters-adaptive kuwahara "a&b (1).tif" "a&b (1)-kuwahara')
    assert said.endswith(' --size "3,5"\n')


def test_backslashes_belong_to_paths(monkeypatch):
    monkeypatch.setattr(quoting, "_IS_WINDOWS", True)
    assert quoting.command_line([r"C:\a\b.tif", "C:\\a b\\"]) == r'C:\a\b.tif "C:\a b\\"'
    words = quoting.words_of(r"kuwahara --guide C:\a\#1.tif --mask 'C:\a b\m.tif'")
    assert words == ["kuwahara", "--guide", r"C:\a\#1.tif", "--mask", r"C:\a b\m.tif"]
