"""What an experiment prints, and the files that it writes."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ..support.atomic import replacing
from ..support.rendering import render
from .records import RecordStore
from .report import render_report, render_report_of_parts
from .results import ExperimentResults, summary_of_parts
from .runs_csv import render_runs_files
from .tables import paper_table
from .typeset import as_latex, as_markdown, as_text


def render_table(
    results: ExperimentResults,
    output_format: str,
    width: int = 200,
    reword: Callable[[str], str] = str,
) -> str:
    """Tidy rows for CSV and JSON; otherwise the paper's layout, with its caption and notes.

    `reword` is as in `ExperimentResults.notes`.
    """
    if output_format in ("csv", "json"):
        return render(results.summary(), output_format)
    table = paper_table(results, paper_names=output_format == "latex")
    table.notes += results.notes(reword)
    if output_format == "table":
        return as_text(table, results.titled_caption(), width)
    if output_format == "latex":
        return as_latex(table, results.caption())
    return as_markdown(table, results.titled_caption())


def write_outputs(
    parts: Sequence[ExperimentResults], store: RecordStore, folder: Path, command: str
) -> list[Path]:
    """Write an experiment's tables, report and figures atomically, and return their paths."""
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
        texts |= render_runs_files(results, store, folder)
    for path, text in texts.items():
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="replace", newline="")
    paths = list(texts)
    for results in parts:
        if results.plan.experiment.figure is not None:
            from .figures import write_figure  # Matplotlib is slow to import

            paths += write_figure(results, store, folder)
    return paths
