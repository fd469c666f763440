"""Imports run one way, and a format's code and library load only when it is met."""

import ast
import graphlib
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import tifffile

import skfilters_adaptive
from skfilters_adaptive.io._formats._registry import FORMATS

ROOT = Path(skfilters_adaptive.__file__).parent
#: A module may import from its own part, and from those in earlier rows. The longest name counts.
LAYERS = [
    "_core _version",
    "_simd _denoise.weights io._errors",
    "_kernels",
    "_framework io._model",
    "_noise io._notices",
    "_denoise io._metadata io._storage io._pyramid",
    "filters _settings io._formats",
    "io",
    "pipeline",
    "_preview",
    "_demo",
    "cli _napari",
    "__main__",
]
RANKS = {part: rank for rank, row in enumerate(LAYERS) for part in row.split()}
FORMAT_MODULES = [f"io._formats.{kind.name}" for kind in FORMATS]


def name_of(path):
    return (
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix("__init__").rstrip(".")
    )


def imports_of(path, modules):
    """Also those inside functions, and those for type checkers."""
    package = ".".join(path.parent.relative_to(ROOT.parent).parts)
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            if module.split(".")[0] == ROOT.name:
                module = module.partition(".")[2]
                inner = (f"{module}.{alias.name}".lstrip(".") for alias in node.names)
                yield from (name if name in modules else module for name in inner)


def graph():
    paths = [*ROOT.rglob("*.py"), *ROOT.rglob("*.pyi")]
    found = {name_of(path): set() for path in paths}
    for path in paths:
        found[name_of(path)].update(imports_of(path, found))
    return found


GRAPH = graph()
#: The package itself only lists the public names, which load on first use.
EDGES = [(user, used) for user, all_used in GRAPH.items() for used in all_used if user and used]


def part_of(module, parts=RANKS):
    return max((part for part in parts if f"{module}.".startswith(f"{part}.")), key=len, default="")


def test_there_are_no_circles():
    assert len(EDGES) > 500
    graphlib.TopologicalSorter(GRAPH).prepare()


def test_imports_lead_downwards():
    def is_allowed(user, used):
        return user == used or RANKS[user] > RANKS[used]

    assert not [edge for edge in EDGES if not is_allowed(*map(part_of, edge))]


def test_io_knows_no_filter_and_is_used_through_one_interface():
    def is_allowed(user, used):
        if part_of(user, ["io"]):
            return part_of(used, ["io", "_core", "_version"])
        return used in ("io", "io._interface") or not part_of(used, ["io"])

    assert not [edge for edge in EDGES if not is_allowed(*edge)]


def test_only_the_registry_leads_to_a_format():
    formats = [
        (part_of(user, FORMAT_MODULES), part_of(used, FORMAT_MODULES)) for user, used in EDGES
    ]
    assert not [pair for pair in formats if pair[1] not in ("", pair[0])]


def test_a_format_loads_only_when_it_is_met(tmp_path):
    tifffile.imwrite(tmp_path / "image", np.zeros((4, 4), np.uint8))
    (tmp_path / "letter").write_text("Dear all")
    code = f"""if True:
        import contextlib, sys
        from skfilters_adaptive.io import _interface as io
        print(*sys.modules)
        io.open_dataset({str(tmp_path / "image")!r})
        print(*sys.modules)
        with contextlib.suppress(io.ImageFileError):
            io.open_dataset({str(tmp_path / "letter")!r})
        print(*sys.modules)
    """
    lines = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    at_first, after_tiff, after_all_sniffed = (set(line.split()) for line in lines)
    ours = {f"{ROOT.name}.{module}" for module in FORMAT_MODULES}
    assert not at_first & {*ours, "tifffile", "dask", "fsspec"}
    assert after_tiff & ours == {f"{ROOT.name}.io._formats.tiff"}
    libraries = {"numcodecs", "zarr", "PIL"} | {
        library
        for kind in FORMATS
        for sample in import_module(f"tests.io.samples.{kind.name}").SAMPLES
        for library in sample.libraries
    }
    assert not libraries & after_all_sniffed
