"""The manual's quick examples run, its links resolve, and its tables of results are up to date."""

import doctest
import re
import runpy
import shlex
from importlib import import_module
from pathlib import Path

import pytest
from click.testing import CliRunner

from tnrec.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Commands that download, take long, or need the reader's own data.
NOT_QUICK = re.compile(
    r"reproduce|fetch|--dataset|photo\.jpg|cube\.hdr|sensors\.csv|scene\.tif|flight\.hdr"
)
# The examples of the gallery and of experiments.md have tests of their own.
WITH_EXAMPLES = [
    "README.md",
    "docs/api.md",
    "docs/auto.md",
    "docs/datasets.md",
    "docs/intervals.md",
    "docs/formats.md",
    "docs/layout.md",
    "docs/methods.md",
    "docs/metrics.md",
    "docs/own-methods.md",
    "docs/protocols.md",
    "docs/quantities.md",
    "docs/restoring.md",
    "docs/tables.md",
    "docs/your-method.md",
]

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture(scope="module")
def make_results():
    return runpy.run_path(str(ROOT / "docs" / "make_results.py"))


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


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@each_page
def test_each_link_resolves_to_one_place(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            assert anchors(linked).count(anchor) == 1, target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@each_page
def test_tables_of_results_are_up_to_date(page, make_results):
    text = page.read_text("utf-8")
    assert text == make_results["regenerated"](text), "run python docs/make_results.py"


def test_every_table_of_results_is_on_a_page(make_results):
    text = "".join(page.read_text("utf-8") for page in PAGES)
    shown = {found[2] for found in make_results["REGION"].finditer(text)}
    assert shown == make_results["TABLES"].keys()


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
