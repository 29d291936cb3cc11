"""Look for inputs on which `auto` falls under the paper's method, or misjudges its own error.

Run it as `python -m benchmarks.robustness`.
"""

import warnings
from pathlib import Path

import click
import numpy as np

import tnrec
from tnrec.metrics import psnr
from tnrec.support.rendering import Row, render

from .sweep_cases import Case, clean_inputs, completion_cases, rpca_cases

_ALLOWED_LOSS = 0.5  # dB
_EXACT = 60  # dB, above which a loss does not matter
_ERROR_FACTOR = 2
_ERRORS_RIGHT = 0.9  # the share of reported errors that must be within that factor


def compare(case: Case, task: str) -> Row:
    """Score `auto` and the paper's method on one case."""
    solve, paper = (tnrec.rpca, "trpca-mcp") if task == "rpca" else (tnrec.complete, "lrtc-mcp")
    known = ~np.isnan(case.truth)
    truth = case.truth[known]
    results = [solve(case.data, case.mask & known, method=method) for method in (paper, "auto")]
    theirs, ours = (
        psnr(
            truth, np.clip(each.estimate[known], truth.min(), truth.max()), data_range=np.ptp(truth)
        )
        for each in results
    )
    return {
        "task": task,
        "data": case.name,
        "damage": case.damage,
        "paper": round(theirs, 2),
        "auto": round(ours, 2),
        "collapse": "yes" if ours < min(theirs - _ALLOWED_LOSS, _EXACT) else "",
        "reported/true": _error_ratio(case, results[1]),
        "choice": results[1].details["choice"],
    }


def _error_ratio(case: Case, result: tnrec.Result) -> float | None:
    """The reported RMSE over the true one in the gaps. Noise in the data counts against it."""
    if (reported := result.details.get("holdout_rmse")) is None:
        return None
    true = np.sqrt(np.nanmean((result.estimate - case.truth)[~case.mask] ** 2))
    return round(float(reported / true), 2)


@click.command()
@click.option("--task", "tasks", type=click.Choice(["complete", "rpca"]), multiple=True)
@click.option("--only", multiple=True, help="Run only the data of this name, such as 'grey'.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Other crops, masks and noise.")
@click.option(
    "--tensor",
    type=click.Path(exists=True, path_type=Path),
    help="Add a three-way tensor from a file, under the name 'file'. Its zeros count as unknown.",
)
def main(tasks: tuple[str, ...], only: tuple[str, ...], seed: int, tensor: Path | None) -> None:
    """Print both methods' PSNR on each case. Fail if `auto` collapses, or often misreports."""
    warnings.simplefilter("ignore", tnrec.UnobservedWarning)
    inputs = clean_inputs(seed)
    if tensor:
        values = np.atleast_3d(tnrec.io.read(tensor).data)
        inputs["file"] = np.where(values == 0, np.nan, values)
    rows = [
        compare(case, task)
        for task in tasks or ("complete", "rpca")
        for name, truth in inputs.items()
        if not only or name in only
        for case in (rpca_cases if task == "rpca" else completion_cases)(name, truth, seed)
    ]
    click.echo(render(rows, "table"))
    collapses = sum(bool(row["collapse"]) for row in rows)
    click.echo(
        f"auto is over {_ALLOWED_LOSS} dB under the paper in {collapses} of {len(rows)} cases"
    )
    ratios = [row["reported/true"] for row in rows if row["task"] == "complete"]
    reported = [ratio for ratio in ratios if ratio is not None]
    right = sum(1 / _ERROR_FACTOR <= ratio <= _ERROR_FACTOR for ratio in reported)
    if ratios:
        click.echo(
            f"its reported error is within a factor of {_ERROR_FACTOR} in {right} of "
            f"{len(reported)} cases, and withheld in {len(ratios) - len(reported)} more"
        )
    raise SystemExit(bool(collapses) or right < _ERRORS_RIGHT * len(reported))


if __name__ == "__main__":
    main()
