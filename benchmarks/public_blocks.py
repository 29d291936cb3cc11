"""Time a t-SVD model written on the public blocks, beside the built-in one."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

import tnrec
from tnrec.algebra import t_svt
from tnrec.support.arrays import Array, Mask
from tnrec.support.wording import describe_shape

from .inputs import COMPARED, load_input

_TUBE_AXES = {"t-svd": 2, "t-tnn": 1}


def tnn(data: Array, mask: Mask, axis: int = 2) -> tnrec.Result:
    """The model of docs/api.md."""
    return tnrec.admm(data, mask, f=lambda v, step: t_svt(v, step, axis=axis), tube_axis=axis)


def tnn_with_own_constraint(data: Array, mask: Mask, axis: int) -> tnrec.Result:
    return tnrec.admm(
        data,
        mask,
        f=lambda v, step: t_svt(v, step, axis=axis),
        g=lambda v, step: np.where(mask, data, v),
        tube_axis=axis,
    )


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--data-dir", type=click.Path(exists=True, path_type=Path))
@click.option("--input", "inputs", type=click.Choice(COMPARED), multiple=True)
@click.option("--method", "methods", type=click.Choice(list(_TUBE_AXES)), multiple=True)
@click.option("--repeat", "repeats", type=click.IntRange(1), default=5, show_default=True)
@click.option("--crop", type=click.IntRange(16), help="Keep a central square of this side.")
def main(
    data_dir: Path | None,
    inputs: tuple[str, ...],
    methods: tuple[str, ...],
    repeats: int,
    crop: int | None,
) -> None:
    """Print the CPU time of a solve per iteration: the best of interleaved runs on one thread."""
    for name in inputs or COMPARED:
        source = load_input(name, data_dir, crop)
        data, mask = source.damage("complete")
        click.echo(f"{name}: {source.source}, {describe_shape(data.shape)}")
        for method in methods or _TUBE_AXES:
            axis = _TUBE_AXES[method]
            solves = {
                method: partial(tnrec.complete, data, mask, method=method),
                "  on public blocks": partial(tnn, data, mask, axis),
                "  with np.where as g": partial(tnn_with_own_constraint, data, mask, axis),
            }
            with threadpool_limits(1):
                rounds = [[_timed(solve) for solve in solves.values()] for _ in range(repeats)]
            best = [min(ms for ms, _ in runs) for runs in zip(*rounds, strict=True)]
            for label, ms, (_, result) in zip(solves, best, rounds[0], strict=True):
                click.echo(
                    f"{label:20} {ms:7.1f} ms, ratio {ms / best[0]:.2f}, "
                    f"{result.iterations} iterations, PSNR {source.psnr(result.estimate):.2f}"
                )


def _timed(solve: Callable[[], tnrec.Result]) -> tuple[float, tnrec.Result]:
    began = time.process_time()
    result = solve()
    return 1000 * (time.process_time() - began) / result.iterations, result


if __name__ == "__main__":
    main()
