"""What docs/architecture.md says of the source stays true."""

import ast
import re
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from tnrec import io
from tnrec.cli.help import OTHERS
from tnrec.cli.main import main
from tnrec.io.registry import FORMATS

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "tnrec").rglob("*.py"))
# From the bottom up. A package imports only those in earlier layers.
LAYERS = [
    {"errors"},
    {"support", "axes", "kernel"},
    {"penalties", "io", "metrics", "corruption"},
    {"algebra", "datasets", "plots"},
    {"solvers"},
    {"blocks"},
    {"restore", "suite"},
]


@cache
def nodes(file):
    return list(ast.walk(ast.parse(file.read_text("utf-8"))))


def place(file):
    return file.relative_to(ROOT / "tnrec").with_suffix("").parts


def imports(file):
    """Each relative import, as the parts of its dotted name below `tnrec`."""
    for node in nodes(file):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = (*place(file)[: -node.level], *filter(None, (node.module or "").split(".")))
            yield from ((*module, name.name) for name in node.names)


def test_imports_point_one_way():
    layer = {name: at for at, names in enumerate(LAYERS) for name in names}
    upward = [
        (place(file), name)
        for file in SOURCES
        if (own := place(file)[0]) != "__init__"
        for name in imports(file)
        if name[0] != "__version__" and layer[name[0]] > layer[own]
    ]
    assert upward == []


def test_only_a_backend_knows_which_format_it_has():
    constants = {name for name, value in vars(io.registry).items() if value in FORMATS}
    outside = [file for file in SOURCES if place(file)[0] != "io"]
    assert [
        (place(file), name)
        for file in outside
        for name in imports(file)
        if name[:2] == ("io", "formats") or (name[0] == "io" and name[-1] in constants)
    ] == []


def test_no_two_classes_share_a_name():
    files = [*SOURCES, *(ROOT / "cli").glob("*.py")]
    names = Counter(
        node.name.lstrip("_")
        for file in files
        for node in nodes(file)
        if type(node) is ast.ClassDef
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_each_path_in_the_architecture_exists():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    paths = re.findall(r"`((?:tnrec|cli|tests|docs|benchmarks)/[\w./]*)`", text)
    assert paths
    assert [path for path in paths if "NAME" not in path and not (ROOT / path).exists()] == []


@pytest.mark.parametrize(
    "command", ["complete", "rpca", "score", "reproduce", "methods", "data fetch"]
)
def test_every_option_is_in_a_group(command):
    others = CliRunner().invoke(main, f"{command} --help").stdout.partition(f"{OTHERS}:")[2]
    assert re.findall(r"--[\w-]+", others) == ["--help"]


def test_a_small_png_imports_no_heavy_library(tmp_path):
    io.write(tmp_path / "a.png", np.random.default_rng(0).integers(0, 9, (12, 12), dtype=np.uint8))
    code = (
        "import sys; from tnrec.cli.main import main;"
        "main('complete a.png --missing-value 0 -o b.png'.split(), standalone_mode=False);"
        "print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (tmp_path / "b.png").exists()
    heavy = {"dask", "zarr", "rasterio", "tifffile", "pandas", "matplotlib", "xarray", "h5py"}
    assert heavy & set(done.stdout.split()) == set()
