"""The time to complete series, at their own length and at ten times that.

Run it as `python -m benchmarks.series DATA`, where DATA holds Hangzhou and AQI-36.
"""

import time
import warnings
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

import tnrec
from tnrec.corruption import sampling_mask
from tnrec.datasets import open_dataset
from tnrec.support.arrays import Array
from tnrec.support.rendering import Row, render

_GROWTH = 10
_OBSERVED = 0.7


def measure(name: str, truth: Array) -> Row:
    """The error and CPU time of `auto` on steps x sensors."""
    mask = sampling_mask(truth.shape, _OBSERVED, seed=0)
    began = time.process_time()
    errors = tnrec.complete(truth, mask, layout="time,item").estimate - truth
    seconds = time.process_time() - began
    return {
        "data": name,
        "steps": len(truth),
        "mae": round(float(np.nanmean(np.abs(errors[~mask]))), 2),
        "cpu_seconds": seconds,
    }


def lengthened(table: Array) -> Array:
    """Repeat the table with independent noise on each copy, so that no copy reveals another."""
    copies = np.tile(table, (_GROWTH, 1))
    return np.asarray(copies * np.random.default_rng(0).lognormal(0, 0.1, copies.shape))


@click.command()
@click.argument("data_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(data_dir: Path) -> None:
    """Print a row for each data set and length, with 30% of the readings missing."""
    warnings.simplefilter("ignore", tnrec.UnobservedWarning)
    metro, air = (open_dataset(name, data_dir=data_dir) for name in ("hangzhou", "aqi36"))
    counts = metro.load(metro.names[0]).data
    tables = {"hangzhou": counts.reshape(len(counts), -1).T, "aqi36": air.load(air.names[0]).data}
    with threadpool_limits(1):
        rows = [
            measure(name, each)
            for name, table in tables.items()
            for each in (table, lengthened(table))
        ]
    click.echo(render(rows, "table"))


if __name__ == "__main__":
    main()
