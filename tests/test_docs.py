"""Run the code of the README and the manual.

The Python blocks of a page share a namespace and an empty folder. Each `skfilters-adaptive` line
is run on a small file that is made to fit it. What a snippet needs from outside has a stand-in: a
local file for a URL or an absolute path, and a cluster of threads for a scheduler or SLURM. Only
the blocks that open napari are left to `make test-napari`.
"""

import doctest
import re
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

import skfilters_adaptive
from skfilters_adaptive import io
from skfilters_adaptive._settings import SECOND_IMAGES
from skfilters_adaptive.cli import main
from skfilters_adaptive.cli._options import (
    many_files_options,
    reading_options,
    running_options,
    writing_options,
)

from .io.dicom_files import save_series

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
#: The start of a quoted or unquoted URL or absolute path, and the sign of a shell variable.
ELSEWHERE = re.compile(r"""(?<=[\s"'])(?:\w+://|/(?=\w))|\$(?=\w)""")


def blocks_of(page, languages):
    """Give the code of each block, and the number of lines before it."""
    text = page.read_text("utf-8")
    return [
        (block[2], text.count("\n", 0, block.start(2)))
        for block in BLOCK.finditer(text)
        if block[1] in languages
    ]


def python_of(page):
    return [b for b in blocks_of(page, ("python", "pycon")) if "import napari" not in b[0]]


def commands_of(page):
    for code, _ in blocks_of(page, ("sh", "bash", "shell", "console", "")):
        lines = code.replace("\\\n", " ")
        for line in re.findall(r"^(?:\$ )?(?:\S*/)?skfilters-adaptive +([^|>\n]*)", lines, re.M):
            if not re.match("[A-Z]", line):  # a synopsis
                yield pytest.param(line, id=f"{page.name}: {line.strip()}")


def threads_as_a_cluster(**_):
    from .clusters import LoopbackCluster

    cluster = LoopbackCluster(n_workers=1, processes=False)
    cluster.scale = lambda jobs: None
    return cluster


def make_pyramids(name, count, levels):
    with tifffile.TiffWriter(name, ome=True) as file:
        for _ in range(count):
            pixels = np.random.default_rng(0).integers(0, 4096, (320, 320), np.uint16)
            file.write(pixels, subifds=levels - 1)
            for level in range(1, levels):
                file.write(pixels[:: 2**level, :: 2**level], subfiletype=1)


def make_input(name, axes):
    lengths = {"y": 320, "x": 320, "z": 12, "s": 3}
    shape = [lengths.get(letter, 2) for letter in axes]
    pixels = np.random.default_rng(0).integers(0, 4096, shape, np.uint16)
    if not Path(name).suffix:
        save_series(Path(name), pixels.reshape(-1, 320, 320).repeat(3, axis=0))
        return
    # The format is found from the content, so a TIFF can stand in.
    written = re.sub(r"\.(svs|ndpi|czi)$", ".tif", name)
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    io.write_image(pixels, written, axes=axes)
    Path(written).rename(name)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", list(filter(python_of, PAGES)), ids=lambda page: page.name)
def test_python(page, monkeypatch):
    queue = SimpleNamespace(SLURMCluster=threads_as_a_cluster)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", queue)
    names = {"__name__": "__main__"}
    for code, before in python_of(page):
        for source in re.findall(r'(?:filter_file|open_image)\(\s*"(?:\w+:/)?/([^"]+)', code):
            make_input(source, "yx")
        code = ELSEWHERE.sub("", code)
        if code.startswith(">>>"):
            session = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), before)
            assert not doctest.DocTestRunner().run(session, clear_globs=False).failed
            names = session.globs
        else:
            exec(compile("\n" * before + code, page, "exec"), names)


@pytest.mark.parametrize("line", [line for page in PAGES for line in commands_of(page)])
def test_command(line, request):
    words = shlex.split(ELSEWHERE.sub("", line), comments=True)
    if "--scheduler" in words:
        request.addfinalizer((cluster := threads_as_a_cluster()).close)
        words[words.index("--scheduler") + 1] = cluster.scheduler_address
    if "--noise" in words:
        skfilters_adaptive.NoiseModel.gaussian(1000).save(words[words.index("--noise") + 1])
    if not {"--help", "--version"} & set(words):
        command = main.get_command(click.Context(main), words[0])
        given = command.make_context(words[0], words[1:]).params
        if words[0] == "demo":  # It takes many seconds, and has a test of its own.
            return
        source = given.get("source") or given["paths"][0]
        is_stack = "z" in (given.get("axes") or "") or re.search("stack|volume", source)
        axes = given["input_axes"] or ("czyx" if is_stack else "t" * ("movie" in source) + "yx")
        if given.get("series") or given.get("level"):
            make_pyramids(source, (given["series"] or 0) + 1, (given["level"] or 0) + 1)
        else:
            make_input(source, axes)
        for second in filter(None, map(given.get, SECOND_IMAGES)):
            make_input(second, re.sub("[cs]", "", axes))
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text("utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)[^)]*\)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_every_command_and_file_option():
    text = (ROOT / "docs/command-line.md").read_text("utf-8")
    options = [*many_files_options(), *reading_options(), *writing_options(), *running_options()]
    names = [*main.list_commands(click.Context(main)), *(option.opts[0] for option in options)]
    assert [name for name in names if not re.search(rf"`{name}[` ]", text)] == []


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs/api.rst").read_text("utf-8"), re.M)
    public = {*skfilters_adaptive.__all__, *(f"io.{name}" for name in io.__all__)} - {"io"}
    assert sorted(listed) == sorted(public)


def test_the_readme_links_to_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    pages = {page.name for page in (ROOT / "docs").glob("*.md")} - {"index.md", "contributing.md"}
    assert [name for name in pages if f"(docs/{name})" not in readme] == []
