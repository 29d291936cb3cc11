"""What an experiment prints, and the files that it leaves."""

from pathlib import Path
from typing import TYPE_CHECKING

from ...support.atomic import replacing
from ...support.rendering import render
from ..running.records import Store
from ..running.results import Results
from .report import render_report
from .run_table import read_runs, render_runs
from .tables import paper_table
from .typeset import as_latex, as_markdown, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def render_table(results: Results, output_format: str, width: int = 200) -> str:
    """Tidy rows for CSV and JSON; otherwise the paper's layout, with its caption and notes."""
    if output_format in ("csv", "json"):
        return render(results.summary(), output_format)
    table = paper_table(results, paper_names=output_format == "latex")
    table.notes += results.notes()
    if output_format == "table":
        return as_text(table, results.titled_caption(), width)
    if output_format == "latex":
        return as_latex(table, results.caption())
    return as_markdown(table, results.titled_caption())


def runs_file(folder: Path, name: str) -> Path:
    """Where an experiment's per-run CSV lies."""
    return folder / f"{name}.runs.csv"


def write_outputs(results: Results, store: Store, folder: Path, command: str) -> list[Path]:
    """Write the tables, the report and the figure, each atomically, and give their paths."""
    name = results.plan.experiment.name
    _rescue_rows(runs_file(folder, name), results, store)
    texts = {
        folder / f"{name}.md": render_report(results, command),
        folder / f"{name}.tex": render_table(results, "latex"),
        folder / f"{name}.csv": render_table(results, "csv"),
        runs_file(folder, name): render_runs(results),
    }
    for path, text in texts.items():
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="replace", newline="")
    if results.plan.experiment.figure is None:
        return list(texts)

    from . import figures  # matplotlib is slow to import

    if results.plan.experiment.figure == "gallery":
        figure = figures.gallery(results, store)
    else:
        figure = figures.bars(results)
    pictures = [folder / f"{name}.png", folder / f"{name}.pdf"]
    for path in pictures:
        save_figure(figure, path)
    return [*texts, *pictures]


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a PNG or PDF without a date in it, so that equal results give equal files."""
    metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:], dpi=120, metadata=metadata)


def _rescue_rows(path: Path, results: Results, store: Store) -> None:
    """Store the runs that only the old per-run CSV holds, before it is replaced by one without."""
    metrics = set(results.plan.experiment.metrics)
    for key, record in read_runs(path).items():
        kept = key in results.records and record.scores.keys() <= metrics
        if not kept and store.load(key) is None:
            store.save(record)
