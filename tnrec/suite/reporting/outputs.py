"""What an experiment prints, and the files that it leaves."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...support.atomic import replacing
from ...support.rendering import render
from ..running.records import Store
from ..running.results import Results
from .report import render_report, render_report_of_parts
from .run_table import read_runs, render_old_runs, render_runs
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


def runs_file(folder: Path, stem: str) -> Path:
    """Where an experiment's per-run CSV lies."""
    return folder / f"{stem}.runs.csv"


def old_runs_file(folder: Path, stem: str) -> Path:
    """Where the rows of earlier versions go, once their runs are redone."""
    return folder / f"{stem}.runs.old.csv"


def summary_of_parts(parts: Sequence[Results]) -> list[dict[str, Any]]:
    """The tidy rows of all parts, with the same columns: empty where a part has no such value."""
    rows = [{"part": each.plan.experiment.part} | row for each in parts for row in each.summary()]
    levels = [condition.level_name for each in parts for condition in each.plan.conditions]
    metrics = [metric for each in parts for metric in each.plan.experiment.metrics]
    first = ["part", "dataset", "damage", *levels, "method", "n", *metrics]
    blank = dict.fromkeys([*first, *(column for row in rows for column in row)])
    return [blank | row for row in rows]


def write_outputs(parts: Sequence[Results], store: Store, folder: Path, command: str) -> list[Path]:
    """Write an experiment's tables, report and figures, each atomically, and give their paths."""
    experiment = parts[0].plan.experiment
    if experiment.part:
        report, summary = render_report_of_parts(parts, command), summary_of_parts(parts)
    else:
        report, summary = render_report(parts[0], command), parts[0].summary()
    texts = {
        folder / f"{experiment.name}.md": report,
        folder / f"{experiment.name}.tex": "\n".join(render_table(each, "latex") for each in parts),
        folder / f"{experiment.name}.csv": render(summary, "csv"),
    }
    for results in parts:
        stem = results.plan.experiment.stem
        path, old_path = runs_file(folder, stem), old_runs_file(folder, stem)
        _rescue_rows(path, results, store)
        if old_rows := render_old_runs(results, old_path):  # written before the rows are replaced
            texts[old_path] = old_rows
        texts[path] = render_runs(results)
    for path, text in texts.items():
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="replace", newline="")
    return [*texts, *(path for each in parts for path in _write_figure(each, store, folder))]


def _write_figure(results: Results, store: Store, folder: Path) -> list[Path]:
    experiment = results.plan.experiment
    if experiment.figure is None:
        return []

    from . import figures  # matplotlib is slow to import

    if experiment.figure == "gallery":
        figure = figures.gallery(results, store)
    else:
        figure = figures.bars(results)
    pictures = [folder / f"{experiment.stem}.{suffix}" for suffix in ("png", "pdf")]
    for path in pictures:
        save_figure(figure, path)
    return pictures


def save_figure(figure: "Figure", path: Path, *, force: bool = True) -> None:
    """Write a PNG or PDF without a date in it, so that equal results give equal files."""
    metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
    with replacing(path, force=force) as temporary:
        figure.savefig(temporary, format=path.suffix[1:], dpi=120, metadata=metadata)


def _rescue_rows(path: Path, results: Results, store: Store) -> None:
    """Store the runs that only the old per-run CSV holds, before it is replaced by one without."""
    metrics = set(results.plan.experiment.metrics)
    shown = {record.key for record in results.shown.values()}
    for key, record in read_runs(path).items():
        kept = key in shown and record.scores.keys() <= metrics
        if not kept and store.load(key) is None:
            store.save(record)
