"""`auto` beside the tools that people would use instead: their scores and times on the same jobs.

Run it as `python -m benchmarks.tools DATA`. A tool with several settings gets the one that scores
best against the truth, and is charged for that run alone. Both favour the tool.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import pandas as pd
from skimage.filters import median
from threadpoolctl import threadpool_limits

import tnrec
from tnrec.corruption import sampling_mask
from tnrec.support.arrays import Array, Mask
from tnrec.support.rendering import Row
from tnrec.support.wording import describe_shape

from . import runs
from .inputs import load_sample
from .jobs import DAMAGE, JOBS, load_job, show
from .machine import describe_machine
from .runs import Solver, SolverOutput

_WHITE = 255  # OpenCV's inpainting is made for 8 bits
_HIDDEN_IN_TABLES = 0.2
_TREES = 30
_WARM_UP_SIDE = 12


class Tool(NamedTuple):
    """A solver for each of the `settings` to try, and the module that it `needs`."""

    name: str
    needs: str
    settings: dict[str, Solver]


class Contest(NamedTuple):
    """A job: the `data` and `mask` that every tool gets, and how to `score` its estimate."""

    name: str
    source: str
    data: Array
    mask: Mask
    auto: Solver
    metric: str
    score: Callable[[Array], float | None]


# The tools


def opencv(algorithm: str, radius: int, data: Array, mask: Mask) -> SolverOutput:
    """`cv2.inpaint` with this `radius`, or else xphoto's frequency selective reconstruction."""
    cv2 = import_module("cv2")
    cv2.setNumThreads(1)

    def inpaint(picture: Array, known: Mask) -> Array:
        bgr = np.ascontiguousarray(np.rint(picture[..., ::-1] * _WHITE), np.uint8)
        if radius:
            out = cv2.inpaint(bgr, (~known).astype(np.uint8), radius, getattr(cv2, algorithm))
        else:
            out, valid = np.zeros_like(bgr), known.astype(np.uint8) * _WHITE
            cv2.xphoto.inpaint(bgr, valid, out, getattr(cv2.xphoto, algorithm))
        return np.asarray(out.reshape(bgr.shape)[..., ::-1] / _WHITE)

    return SolverOutput(np.where(mask, data, runs.by_pictures(inpaint, data, mask)))


def median_filter(side: int, data: Array, mask: Mask) -> SolverOutput:
    """The median of each square in each band."""
    return SolverOutput(median(data, np.ones((side, side, 1), bool)))


def masked_cp(rank: int, data: Array, mask: Mask) -> SolverOutput:
    """TensorLy's `parafac`, with the mean in the gaps. Its default start, by SVD, scores lower."""
    from tensorly.decomposition import parafac

    filled = np.where(mask, data, data[mask].mean())
    fit = parafac(filled, rank, init="random", mask=mask, random_state=0)
    return SolverOutput(np.where(mask, data, fit.to_tensor()))


def masked_tucker(rank: int, data: Array, mask: Mask) -> SolverOutput:
    """TensorLy's `tucker`, with the mean in the gaps. Bands and frames get `rank` / 4."""
    from tensorly.decomposition import tucker

    ranks = [min(side, rank if axis < 2 else rank // 4) for axis, side in enumerate(data.shape)]
    fit = tucker(np.where(mask, data, data[mask].mean()), ranks, mask=mask, random_state=0)
    return SolverOutput(np.where(mask, data, fit.to_tensor()))


def iterative_imputer(trees: int, data: Array, mask: Mask) -> SolverOutput:
    """scikit-learn's default, which is Bayesian ridge regression, or a forest as in missForest."""
    import_module("sklearn.experimental.enable_iterative_imputer")
    forest = import_module("sklearn.ensemble").ExtraTreesRegressor(trees, random_state=0)
    imputer = import_module("sklearn.impute").IterativeImputer(
        forest if trees else None, random_state=0, keep_empty_features=True
    )
    return SolverOutput(imputer.fit_transform(np.where(mask, data, np.nan)))


def interpolation(data: Array, mask: Mask) -> SolverOutput:
    """Straight lines in time."""
    frame = pd.DataFrame(data).where(mask)
    return SolverOutput(frame.interpolate(limit_direction="both").to_numpy())


def auto_on_table(layout: str | None, data: Array, mask: Mask) -> SolverOutput:
    """A DataFrame with NaN in its gaps."""
    frame = pd.DataFrame(data).where(mask)
    return SolverOutput(np.asarray(tnrec.complete(frame, layout=layout).estimate))


def _grid(solver: Callable[..., SolverOutput], name: str, *values: int) -> dict[str, Solver]:
    return {f"{name} {value}": partial(solver, value) for value in values}


def _fsr(quality: str) -> Tool:
    solver = partial(opencv, f"INPAINT_FSR_{quality.upper()}", 0)
    return Tool("OpenCV FSR", "cv2.xphoto", {quality: solver})


_INPAINTING = (
    Tool("scikit-image biharmonic", "skimage", {"": runs.biharmonic}),
    Tool("OpenCV Telea", "cv2", _grid(partial(opencv, "INPAINT_TELEA"), "radius", 1, 3, 5)),
    Tool("OpenCV Navier-Stokes", "cv2", _grid(partial(opencv, "INPAINT_NS"), "radius", 1, 3, 5)),
)
_ROBUST_PCA = Tool("TensorLy robust_pca", "tensorly", {"": runs.tensorly_robust_pca})
_LOW_RANK = (
    Tool("TensorLy CP", "tensorly", _grid(masked_cp, "rank", 12, 25, 50, 100)),
    Tool("TensorLy Tucker", "tensorly", _grid(masked_tucker, "rank", 8, 16, 32)),
    _ROBUST_PCA,
)
_MEDIAN = Tool("scikit-image median", "skimage", _grid(median_filter, "side", 3, 5, 7))
_OUTLIERS = (_MEDIAN, _ROBUST_PCA)
_RIDGE, _FOREST = (
    Tool("scikit-learn IterativeImputer", "sklearn", {setting: partial(iterative_imputer, trees)})
    for setting, trees in (("default", 0), (f"{_TREES} extra trees", _TREES))
)
_FSR_FAST, _FSR_BEST = _fsr("fast"), _fsr("best")

# Each job's tools, and the side of the central square that is kept so that the slowest finish.
_PICTURES = {
    "photo-entries": ((*_INPAINTING, _FSR_FAST, *_LOW_RANK), 256),
    "photo-pixels": ((*_INPAINTING, _FSR_FAST), 256),
    "photo-text": ((*_INPAINTING, _FSR_FAST), 256),
    "photo-impulses": (_OUTLIERS, 256),
    "clip": ((*_INPAINTING, *_LOW_RANK), 48),
    "cube": ((*_INPAINTING, *_LOW_RANK), 96),
    "cube-noise": (_OUTLIERS, 96),
}
_TABLES = {
    "wine": (_RIDGE, _FOREST),
    "diabetes": (_RIDGE, _FOREST),
    "sensors": (_RIDGE, Tool("pandas interpolate", "pandas", {"linear": interpolation})),
}


# The jobs


def picture_contest(name: str, data_dir: Path, crop: int) -> Contest:
    """One of `JOBS`, scored by PSNR."""
    job = load_job(name, data_dir, crop)
    return Contest(name, job.truth.source, job.data, job.mask, job.auto, "PSNR", job.truth.psnr)


def table_contest(name: str, data_dir: Path, crop: int | None) -> Contest:
    """AQI-36 with its published gaps, or a table of scikit-learn's with random ones."""
    if name == "sensors":
        sample, _ = load_sample("aqi36", "aqi36", data_dir)
        assert sample.series is not None
        assert sample.series.given is not None
        truth, mask, source, layout = sample.data, sample.series.given, sample.name, "time,item"
        if truth.ndim > 2:  # the stand-in is sensors x days x hours
            truth, mask = (array.reshape(len(array), -1).T for array in (truth, mask))
    else:
        table = getattr(import_module("sklearn.datasets"), f"load_{name}")().data
        truth = np.random.default_rng(0).permutation(table)  # sorted rows would give away classes
        truth = (truth - truth.mean(axis=0)) / truth.std(axis=0)
        mask = sampling_mask(truth.shape, 1 - _HIDDEN_IN_TABLES, seed=0)
        source, layout = "standardised", None
    truth, mask = truth[:crop], (mask & ~np.isnan(truth))[:crop]
    hidden = ~mask & ~np.isnan(truth)

    def rmse(estimate: Array) -> float:
        return float(np.sqrt(np.mean((estimate - truth)[hidden] ** 2)))

    source, auto = f"{source}, {describe_shape(truth.shape)}", partial(auto_on_table, layout)
    return Contest(name, source, np.where(mask, truth, 0), mask, auto, "RMSE", rmse)


def contest_rows(contest: Contest, tools: Sequence[Tool]) -> Iterator[Row]:
    """`auto`, and then each tool at its best setting."""
    best = max if contest.metric == "PSNR" else min
    ours = None
    for tool in (Tool("tnrec auto", "tnrec", {"": contest.auto}), *tools):
        _warm_up(next(iter(tool.settings.values())), contest)
        tried = [(*_score_and_time(run, contest), name) for name, run in tool.settings.items()]
        score, seconds, setting = best(tried)
        first, ours = ours is None, ours or (score, seconds)
        yield {
            "job": f"{contest.name}: {contest.source}" if first else "",
            "tool": tool.name,
            "setting": setting,
            contest.metric: score,
            "less auto's": score - ours[0],
            "seconds": seconds,
            "% of auto's": round(100 * seconds / ours[1]),
        }


def _warm_up(solver: Solver, contest: Contest) -> None:
    """Solve a tiny job of the same kind, so that imports are not timed."""
    shape = (_WARM_UP_SIDE, _WARM_UP_SIDE, *(min(side, 3) for side in contest.data.shape[2:]))
    tiny = np.random.default_rng(0).random(shape if len(shape) > 2 else (_WARM_UP_SIDE, 2))
    solver(tiny, contest.mask.all() | (tiny > 0.2))


def _score_and_time(solver: Solver, contest: Contest) -> tuple[float, float]:
    with threadpool_limits(1):
        began = time.process_time()
        estimate = solver(contest.data, contest.mask).estimate
        seconds = time.process_time() - began
    score = contest.score(estimate)
    assert score is not None
    return score, seconds


def _installed(module: str) -> bool:
    try:
        import_module(module)
    except ImportError:
        return False
    return True


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("data_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--only", type=click.Choice([*_PICTURES, *_TABLES]), multiple=True, help="It can be repeated."
)
@click.option(
    "--crop",
    type=click.IntRange(16),
    help="Keep a central square of this side, or this many rows of a table. "
    "By default, photos keep 256, cubes 96 and the clip 48.",
)
@click.option("--slow", is_flag=True, help="Also run FSR at its best quality: minutes a photo.")
def main(data_dir: Path, only: tuple[str, ...], crop: int | None, slow: bool) -> None:
    """Print the scores of `auto` and of other tools, and their CPU seconds on one thread.

    DATA_DIR holds Kodak, CAVE, news and AQI-36. A bundled sample stands in for any it lacks.
    """
    warnings.simplefilter("ignore")
    click.echo(f"{describe_machine()}\n{DAMAGE}")
    needed = ("cv2", "cv2.xphoto", "tensorly", "sklearn")
    if absent := [module for module in needed if not _installed(module)]:
        click.echo(f'Left out: what needs {", ".join(absent)}. Run pip install -e ".[tools]"')
    pictures: list[Row] = []
    tables: list[Row] = []
    for name in only or (*_PICTURES, *_TABLES):
        if name in JOBS:
            tools, side = _PICTURES[name]
            tools += (_FSR_BEST,) if slow and _FSR_FAST in tools else ()
            contest, rows = picture_contest(name, data_dir, crop or side), pictures
        elif name == "sensors" or "sklearn" not in absent:
            contest, tools, rows = table_contest(name, data_dir, crop), _TABLES[name], tables
        else:
            continue
        rows += contest_rows(contest, [tool for tool in tools if tool.needs not in absent])
    show(pictures)
    show(tables, decimals=3)


if __name__ == "__main__":
    main()
