"""What an experiment prints, and the files that it writes."""

from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path

from ..support.atomic import replacing
from ..support.rendering import render
from .records import RecordStore
from .report import render_report
from .results import ExperimentResults, summary_of_parts
from .runs_csv import render_runs_files
from .tables import float_caption, paper_table, table_caption
from .typeset import FigureFile, as_latex, as_markdown, as_text, figures_as_latex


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
    table = paper_table(results, output_format)
    table.notes += results.notes(reword)
    if output_format == "table":
        return as_text(table, table_caption(results, titled=True), width)
    if output_format == "latex":
        return as_latex(table, _latex_caption(results), results.plan.experiment.stem)
    return as_markdown(table, table_caption(results, titled=True))


def _latex_caption(results: ExperimentResults) -> str:
    """LaTeX numbers its tables, so a title such as "Table II" is used only if nothing else is."""
    experiment = results.plan.experiment
    names = ", ".join(experiment.formats[metric].label for metric in experiment.metrics)
    shows = f"Mean {names} and time of each method."
    if not experiment.part and experiment.title not in ("", experiment.name):
        shows = f"{experiment.title.rstrip('.')}. {shows}"
    return float_caption(results, "" if experiment.caption else shows)


def write_outputs(
    parts: Sequence[ExperimentResults], store: RecordStore, folder: Path, command: str
) -> list[Path]:
    """Write an experiment's tables, figures and report atomically, and return their paths."""
    experiment = parts[0].plan.experiment
    summary = summary_of_parts(parts) if experiment.part else parts[0].summary()
    texts = {
        folder / f"{experiment.name}.tex": "\n".join(render_table(each, "latex") for each in parts),
        folder / f"{experiment.name}.csv": render(summary, "csv"),
    }
    for results in parts:
        texts |= render_runs_files(results, store, folder)
    paths = _write(texts)  # first, since figures are slow and may be interrupted
    figures = {}
    for results in parts:
        if results.plan.experiment.figures:
            from .figures import write_figures  # Matplotlib is slow to import

            figures[results.plan.experiment.stem] = write_figures(results, store, folder)
    drawn = [each for each in chain(*figures.values()) if isinstance(each, FigureFile)]
    paths += [folder / f"{each.stem}.{suffix}" for each in drawn for suffix in ("png", "pdf")]
    if figures:
        paths += _write({folder / f"{experiment.name}.figures.tex": figures_as_latex(drawn)})
    report = render_report(parts, command, figures)
    return _write({folder / f"{experiment.name}.md": report}) + paths


def _write(texts: dict[Path, str]) -> list[Path]:
    for path, text in texts.items():
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="replace", newline="")
    return list(texts)
