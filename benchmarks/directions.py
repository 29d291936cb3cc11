"""The error of `auto` on real wind directions, beside interpolation on the circle.

Run it as `python -m benchmarks.directions FILE`, with GNDCRMET.csv of USGS-CMG/stglib.
"""

import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd

import tnrec
from tnrec.support.arrays import Array, Mask
from tnrec.support.rendering import Row, render

_TIME, _DIRECTION = "DateTimeStamp", "Wdir"
_OTHERS = ("ATemp", "RH", "BP", "WSpd", "MaxWSpd", "SDWDir", "TotPAR", "TotPrcp")
_RUNS = {"scattered": 1, "runs of 3 hours": 12, "runs of 12 hours": 48}  # in rows
_HIDDEN, _TURN = 0.1, 360


def hidden_runs(count: int, length: int, seed: int) -> Mask:
    random, hidden = np.random.default_rng(seed), np.zeros(count, bool)
    while hidden.mean() < _HIDDEN:
        start = random.integers(count)
        hidden[start : start + length] = True
    return hidden


def mean_errors(table: pd.DataFrame, hidden: Mask) -> dict[str, float]:
    """In degrees, the short way round."""
    truth = table[_DIRECTION].to_numpy()
    shown = table.assign(**{_DIRECTION: np.where(hidden, np.nan, truth)})
    known = np.flatnonzero(~hidden & ~np.isnan(truth))

    def interpolated(values: Array) -> Array:
        return np.asarray(np.interp(np.arange(len(truth)), known, values))

    fills = {
        "auto": tnrec.complete(shown).restored[_DIRECTION].to_numpy(),
        "shorter arc": interpolated(np.unwrap(truth[known], period=_TURN)),
        "sine and cosine": np.angle(interpolated(np.exp(1j * np.radians(truth[known]))), deg=True),
    }
    return {
        name: float(np.nanmean(np.abs((fill - truth + _TURN / 2) % _TURN - _TURN / 2)[hidden]))
        for name, fill in fills.items()
    }


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--draws", default=3, show_default=True, help="Masks of each kind.")
def main(file: Path, draws: int) -> None:
    """Print the mean errors, with a tenth of the directions hidden."""
    warnings.simplefilter("ignore", tnrec.UnobservedWarning)
    table = pd.read_csv(file, skiprows=2, usecols=[_TIME, _DIRECTION, *_OTHERS])
    table = table.set_index(pd.to_datetime(table.pop(_TIME), errors="coerce"))
    table = table[table.index.notna()].astype(float)
    rows: list[Row] = []
    for name, length in _RUNS.items():
        masks = (hidden_runs(len(table), length, seed) for seed in range(draws))
        means = pd.DataFrame([mean_errors(table, each) for each in masks]).mean().round(2)
        rows.append({"hidden": name, **{str(key): value for key, value in means.items()}})
    click.echo(render(rows, "table"))


if __name__ == "__main__":
    main()
