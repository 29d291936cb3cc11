"""The command that times the methods."""

import ast
from collections import defaultdict
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import click

from tnrec.solvers.registry import METHODS, Task, methods_for
from tnrec.support.rendering import render
from tnrec.support.wording import counted, describe_shape

from .comparison import ESTIMATED, PEERS, RELEASE_COLUMNS, Benchmark
from .inputs import COMPARED, DAMAGE, SCALED, load_input
from .machine import describe_machine
from .release import Release, unpack_option

_TASKS: tuple[Task, ...] = ("complete", "rpca")
_NAMES = list(dict.fromkeys([*(method.name for method in METHODS), *PEERS["complete"]]))
_SCALED_METHODS = ("t-svd", "t-tnn", "lrtc-mcp", "trpca", "trpca-mcp")
# Each column's alignment and width, then its number format.
_COLUMNS = {
    "task": ("<8", ""),
    "threads": (">7", ""),
    "code": ("<8", ""),
    "method": ("<10", ""),
    "seconds": (">8", ".2f"),
    "release": (">8", ".2f"),
    "speedup": (">7", ".2f"),
    "psnr_gain": (">9", "+.3f"),
    "ratio": (">7", ".2f"),
    "to": ("<10", ""),
    "psnr": (">6", ".2f"),
    "gap": (">7", "+.3f"),
    "objective": (">10", ".7g"),
    "iterations": (">10", ""),
    "ms_each": (">8", ".1f"),
    "peak_mb": (">7", ".0f"),
    "copies": (">6", ".1f"),
    "kernels": (">7", ".0%"),
    "note": ("", ""),
}


def _parse_options(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    options = {}
    for name, _equals, text in (pair.partition("=") for pair in pairs):
        if not any(name in method.defaults() for method in METHODS):
            raise click.BadParameter(f"no method has an option {name!r}; give NAME=VALUE")
        try:
            options[name] = ast.literal_eval(text)
        except (SyntaxError, ValueError):
            options[name] = text
    return options


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--data-dir",
    type=click.Path(exists=True, path_type=Path),
    help="Where BSDS500 and CAVE are. Without them, bundled samples stand in.",
)
@click.option(
    "--input",
    "inputs",
    type=click.Choice(COMPARED + SCALED),
    multiple=True,
    help="The last three show scaling, and run tnrec's methods alone.",
)
@click.option("--task", "tasks", type=click.Choice(_TASKS), multiple=True)
@click.option("--method", "methods", type=click.Choice(_NAMES), multiple=True)
@click.option("--threads", type=click.IntRange(1), multiple=True, default=(1, 2), show_default=True)
@click.option(
    "--release",
    metavar="REVISION",
    callback=unpack_option,
    help="Also run tnrec as it was at this git commit or tag.",
)
@click.option(
    "--repeat",
    "repeats",
    type=click.IntRange(1),
    default=1,
    help="Keep the quickest of this many runs. A transcription that takes long is run once.",
)
@click.option("--plain/--no-plain", default=True, help="Run the transcriptions.")
@click.option("--converged/--no-converged", default=True, help="Find the gap.")
@click.option(
    "--plain-seconds",
    type=click.FloatRange(0, min_open=True),
    help="Cut each transcription short after this long, and estimate the rest from its pace.",
)
@click.option(
    "--set",
    "options",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_parse_options,
    help="An option for tnrec's methods, such as weights=1,1,1 or max_iter=5.",
)
@click.option("--crop", type=click.IntRange(16), help="Keep a central square of this side.")
@click.option(
    "--csv",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Keep the rows in this new file too.",
)
def main(
    data_dir: Path | None,
    inputs: tuple[str, ...],
    tasks: tuple[Task, ...],
    methods: tuple[str, ...],
    threads: tuple[int, ...],
    release: Release | None,
    repeats: int,
    plain: bool,
    converged: bool,
    plain_seconds: float | None,
    options: dict[str, Any],
    crop: int | None,
    csv: Path | None,
) -> None:
    """Time tnrec's methods beside plain transcriptions of the originals, and other libraries.

    Each filter can be repeated. With none, everything runs, which takes hours.

    \b
    release    the seconds of the same method in the earlier release
    speedup    those seconds over this row's
    psnr_gain  PSNR less the release's
    ratio      this row's seconds over those of the tnrec method under "to"
    gap        PSNR less that of tnrec's solver at a hundredth of its tolerance
    ms_each    milliseconds for each iteration (plain rpca counts each band's)
    peak_mb    peak resident memory beyond the interpreter and the input
    copies     the same, in float64 copies of the input
    kernels    share of the CPU time inside BLAS, LAPACK, FFT and tnrec's kernel
    """
    if csv and csv.exists():
        raise click.UsageError(f"{csv} exists; give a new file")
    click.echo(f"{describe_machine()}\n{DAMAGE}")
    columns = [key for key in _COLUMNS if release or key not in RELEASE_COLUMNS]
    rows, failed = [], False
    for name in inputs or COMPARED + SCALED:
        source, compared = load_input(name, data_dir, crop), name in COMPARED
        click.echo(f"\n{name}: {source.source}, {describe_shape(source.clean.shape)}")
        click.echo(" ".join(format(key, _COLUMNS[key][0]) for key in columns))
        for task in tasks or _TASKS:
            benchmark = Benchmark(
                source,
                task,
                options,
                plain and compared,
                converged and compared,
                plain_seconds,
                release,
                repeats,
            )
            chosen = _choose(task, methods, compared)
            for method, count in ((method, count) for count in threads for method in chosen):
                try:
                    for row in benchmark.rows(method, count):
                        click.echo(_line(row))
                        rows.append(row)
                        if csv:
                            csv.write_text(render(rows, "csv"), "utf-8")
                except Exception as error:  # one failure must not lose the rest of a long run
                    click.echo(f"{task} {method} failed: {type(error).__name__}: {error}")
                    failed = True
    click.echo("".join(f"\n{line}" for line in _mean_ratios(rows)))
    if failed:
        raise SystemExit(1)


def _choose(task: Task, asked: tuple[str, ...], compared: bool) -> list[str]:
    names = [*(method.name for method in methods_for(task)), *PEERS[task]]
    usual = [name for name in names if not name.endswith("scad")] if compared else _SCALED_METHODS
    chosen = [name for name in names if name in (asked or usual)]
    if "robust_pca" in chosen and not find_spec("tensorly"):
        click.echo("robust_pca is left out; install the `benchmark` extra to get TensorLy")
        chosen.remove("robust_pca")
    return chosen


def _mean_ratios(rows: list[dict[str, Any]]) -> Iterator[str]:
    """The geometric mean of the methods' ratios to their own transcriptions."""
    groups = defaultdict(list)
    for row in rows:
        if row["code"] == "plain" and row["method"] == row["to"]:
            groups[row["threads"], row["input"]].append(row)
    for (threads, _), group in list(groups.items()):
        if sum(count == threads for count, _ in groups) > 1:
            groups[threads, "all inputs"] += group
    for (threads, name), group in groups.items():
        ratios = [row["ratio"] for row in group]
        estimates = sum(row["note"].startswith(ESTIMATED) for row in group)
        yield (
            f"{name}, {counted(threads, 'thread')}: geometric mean {geometric_mean(ratios):.1f}, "
            f"least {min(ratios):.1f}, of {counted(len(ratios), 'ratio')} ({estimates} {ESTIMATED})"
        )


def _line(row: dict[str, Any]) -> str:
    cells = (
        format("-" if row[key] is None else format(row[key], style), width)
        for key, (width, style) in _COLUMNS.items()
        if key in row
    )
    return " ".join(cells).rstrip()


if __name__ == "__main__":
    main()
