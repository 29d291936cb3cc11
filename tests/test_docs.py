"""The manual's quick examples run, and its links lead somewhere."""

import doctest
import re
import shlex
from importlib import import_module
from pathlib import Path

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
            "beyond",
            "datasets",
            "formats",
            "metrics",
            "restoring",
            "subspace",
            "tables",
            "series",
            "tiff",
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


def test_docstring_examples():
    sources = [path for path in ROOT.glob("tnrec/**/*.py") if ">>>" in path.read_text("utf-8")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sources]
    outcomes = [doctest.testmod(import_module(name.removesuffix(".__init__"))) for name in names]
    assert sum(outcome.attempted for outcome in outcomes) > 20
    assert not any(outcome.failed for outcome in outcomes)
