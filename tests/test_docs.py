"""The manual's quick examples run, its links lead somewhere, and its scores are the stored ones."""

import csv
import doctest
import re
import runpy
import shlex
from importlib import import_module
from pathlib import Path
from statistics import fmean

import pytest
from click.testing import CliRunner

from tnrec.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Lines that install, download, or need data of the reader's own.
NOT_QUICK = re.compile(r"reproduce|fetch|--dataset|photo\.jpg|cube\.hdr|sensors\.csv|road\.mp4")
WITH_EXAMPLES = [
    "README.md",
    *(
        f"docs/{name}.md"
        for name in (
            "api",
            "auto",
            "background",
            "damage",
            "datasets",
            "formats",
            "metrics",
            "netcdf",
            "restoring",
            "subspace",
            "tables",
            "series",
            "tiff",
            "tiled",
            "video",
        )
    ),
]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run(line):
    result = CliRunner().invoke(main, shlex.split(line, comments=True)[1:], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_run_in_order(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, ran = {}, 0
    for language, code in blocks(ROOT / name):
        if language == "python":
            exec(code, namespace)
            ran += 1
        elif language == "sh":
            for line in code.splitlines():
                if line.startswith("tnrec ") and not NOT_QUICK.search(line):
                    run(line)
                    ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def stored(experiment, column, **where):
    with (ROOT / "results" / f"{experiment}.csv").open(encoding="utf-8") as file:
        return [float(row[column]) for row in csv.DictReader(file) if where.items() <= row.items()]


def readme_row(text):
    (line,) = re.findall(rf"^\|.*{re.escape(text)}.*", PAGES[0].read_text("utf-8"), re.MULTILINE)
    return [cell.strip() for cell in line.strip("|").split("|")]


@pytest.mark.parametrize(
    ("benchmark_name", "metric", "where"),
    [
        ("Bayer", "cpsnr", {"part": "bayer-kodak"}),
        ("Indian Pines", "mpsnr", {"part": "simu-indian", "case": "f"}),
        ("MAPE", "mape", {"part": "hangzhou", "damage": "missing-readings", "share": "0.3"}),
        ("RMSE", "rmse", {"part": "hangzhou", "damage": "missing-readings", "share": "0.3"}),
        ("AQI-36", "mae", {}),
        ("`news`", "psnr", {"rate": "0.1"}),
        ("`airport`", "auc", {"method": "background"}),
    ],
)
def test_the_readmes_scores_are_the_stored_ones(benchmark_name, metric, where):
    _, _, protocol, ours, theirs, verdict, experiment = readme_row(benchmark_name)
    (score,) = stored(experiment.strip("`"), metric, **{"method": "auto"} | where)
    assert ours == f"{score:.{len(ours.partition('.')[2])}f}"
    is_better = (score > float(theirs.split()[0])) == protocol.endswith("↑")
    assert verdict == ("better" if is_better else "**worse**")


def test_the_readmes_table_1_is_the_stored_one():
    section = PAGES[0].read_text("utf-8").split("## Against the paper")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(.*?)`.*?\|(.*)\|", section, re.MULTILINE)
    assert len(rows) == 8
    for method, cells in rows:
        seconds = fmean(stored("table1", "cpu_seconds", method=method))
        expected = [f"{each:.2f}" for each in (*stored("table1", "psnr", method=method), seconds)]
        assert [cell.split()[0] for cell in cells.split("|")] == expected, method


def test_the_gallerys_commands_parse_and_have_their_inputs_and_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(str(ROOT / "docs" / "make_gallery.py"))
    script["write_inputs"](tmp_path)
    previews = set()
    for _, name, *arguments in script["commands"]():
        flags = main.get_command(None, name).make_context(name, [*arguments]).params
        assert Path(arguments[0]).is_file()
        assert flags["mask"] is None or Path(flags["mask"]).is_file()
        previews.add(Path(flags["preview"]).name)
    sizes = {path.name: path.stat().st_size for path in script["PICTURES"].iterdir()}
    assert previews == sizes.keys()
    assert max(sizes.values()) <= script["MOST_BYTES"]


def test_docstring_examples():
    sources = [path for path in ROOT.glob("tnrec/**/*.py") if ">>>" in path.read_text("utf-8")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sources]
    outcomes = [doctest.testmod(import_module(name.removesuffix(".__init__"))) for name in names]
    assert sum(outcome.attempted for outcome in outcomes) > 20
    assert not any(outcome.failed for outcome in outcomes)
