"""Time `auto` beside a release, on two threads, without the kernel, and at ten times the size."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

from tnrec.solvers.own.denoisers.lapped import WindowGrid
from tnrec.solvers.own.denoisers.windows import MULTIPLY_ADDS, Segment, shrink_windows
from tnrec.support.arrays import Array
from tnrec.support.rendering import Row

from ..jobs import DAMAGE, JOBS, DamagedInput, load_job, show
from ..machine import Load, describe_machine, peak_load
from ..release import Release, unpack_option
from ..runs import Measurement, Solver, measure, without_kernel

_COMPARED = tuple(name for name in JOBS if name != "photo-text")
_GROWN = {"big-photo": "photo-entries", "big-cube": "cube"}
_PARTS = (*_COMPARED, *_GROWN, "peak")
_GROWTH = 10

_WINDOW_SIDES = (6, 12, 24)
_LEVEL = 0.05  # of the shrinkage; the time does not depend on it
_PEAK_REPEATS = 20


def quickest(runs: list[tuple[Solver, DamagedInput, int]], repeats: int) -> list[Measurement]:
    """The best time of each solver, input and thread count. They alternate, as speed drifts."""
    rounds = [
        [measure(solver, job.data, job.mask, threads) for solver, job, threads in runs]
        for _ in range(repeats)
    ]
    return [min(each, key=lambda run: run.seconds) for each in zip(*rounds, strict=True)]


def release_row(job: DamagedInput, release: Release, repeats: int) -> Row:
    """`auto` in the release, and now: on one thread, on two, and with NumPy's loops."""
    old, fallback = partial(release.run, job.auto), partial(without_kernel, job.auto)
    runs: list[tuple[Solver, DamagedInput, int]]
    runs = [(old, job, 1), (job.auto, job, 1), (job.auto, job, 2), (fallback, job, 1)]
    then, now, both, numpy = quickest(runs, repeats)
    return {
        "job": job.truth.name,
        "input": job.truth.source,
        "release": then.cpu_seconds,
        "now": now.cpu_seconds,
        "ratio": then.cpu_seconds / now.cpu_seconds,
        "2 threads": both.seconds,
        "gain": now.seconds / both.seconds,
        "NumPy": numpy.cpu_seconds,
        "dB, release": job.truth.psnr(then.output.estimate),
        "dB, now": job.truth.psnr(now.output.estimate),
        "MB, release": round(then.memory / 1e6),
        "MB, now": round(now.memory / 1e6),
    }


def growth_row(small: DamagedInput, large: DamagedInput, repeats: int) -> Row:
    """The time and memory for each entry, at two sizes."""
    one, ten = quickest([(job.auto, job, 1) for job in (small, large)], repeats)
    before, after = one.cpu_seconds / small.data.size, ten.cpu_seconds / large.data.size
    return {
        "input": large.truth.source,
        "seconds": ten.cpu_seconds,
        "ns an entry": round(after * 1e9),
        "ns at a tenth": round(before * 1e9),
        "ratio": after / before,
        "bytes an entry": round(ten.memory / large.data.size),
        "bytes at a tenth": round(one.memory / small.data.size),
    }


def peak_rows(photo: Array) -> Iterator[Row]:
    """The rate of the window shrinkage, counting only its transforms, beside the core's peak."""
    planes = np.ascontiguousarray(np.moveaxis(photo, 2, 0)[:, None], np.float32)
    loads, out = [peak_load()], np.empty_like(planes)
    for side in _WINDOW_SIDES:
        grid = WindowGrid(side, (0, 0))
        work = partial(shrink_windows, planes, grid, None, [[Segment(_LEVEL)]], out)
        loads.append(Load(f"windows of {side}", work, MULTIPLY_ADDS * side * planes.size))
    with threadpool_limits(1):
        rates = np.max([[load.rate() for load in loads] for _ in range(_PEAK_REPEATS)], axis=0)
    for load, rate in zip(loads, rates.tolist(), strict=True):
        yield {
            "work": load.name,
            "ms": 1e3 * load.multiply_adds / rate,
            "billion multiply-adds a second": rate / 1e9,
            "% of the peak": round(100 * rate / rates[0]),
        }


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("data_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--release",
    metavar="REVISION",
    default="ab05752",
    show_default=True,
    callback=unpack_option,
    help="The git commit or tag to compare with.",
)
@click.option("--only", type=click.Choice(_PARTS), multiple=True, help="It can be repeated.")
@click.option(
    "--repeat", "repeats", type=click.IntRange(1), default=1, help="Keep the quickest of so many."
)
@click.option("--crop", type=click.IntRange(16), help="Keep a central square of this side.")
def main(
    data_dir: Path, release: Release, only: tuple[str, ...], repeats: int, crop: int | None
) -> None:
    """Time `auto` and the compiled kernel, and print Markdown tables. It takes a few minutes.

    DATA_DIR holds Kodak, CAVE, news and pedestrian. A bundled sample stands in for any it lacks.

    \b
    release, now  CPU seconds on one thread, and their ratio
    2 threads     wall seconds, and the gain over the wall seconds of one thread
    NumPy         CPU seconds on one thread, without the compiled kernel
    dB            PSNR
    MB            peak memory on one thread, beyond the interpreter and the input
    """
    click.echo(f"{describe_machine()}\n{DAMAGE}")
    load, parts = partial(load_job, data_dir=data_dir, crop=crop), only or _PARTS
    show([release_row(load(name), release, repeats) for name in parts if name in _COMPARED])
    grown = [_GROWN[name] for name in parts if name in _GROWN]
    show([growth_row(load(name), load(name, growth=_GROWTH), repeats) for name in grown])
    if "peak" in parts:
        show(list(peak_rows(load("photo-entries").truth.clean)))


if __name__ == "__main__":
    main()
