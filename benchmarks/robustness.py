"""Search for inputs on which `auto` is worse than the paper's method, or misjudges its error.

Run it as `python -m benchmarks.robustness`. Each seed gives other crops, masks and noise.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import skimage.data
import skimage.draw

import tnrec
from tnrec.algebra import t_product
from tnrec.corruption import NOISES, bayer_mask, hole_mask, sampling_mask
from tnrec.datasets import open_dataset
from tnrec.metrics import psnr
from tnrec.support.arrays import Array, Mask
from tnrec.support.rendering import Row, render

_ALLOWED_LOSS = 0.5  # dB
_EXACT = 60  # dB, above which a loss does not matter
_ERROR_FACTOR = 2
_ERRORS_RIGHT = 0.9  # the share of reported errors that must be within that factor


@dataclass(frozen=True)
class SweepCase:
    """Damaged data, and the truth to score against wherever it is not NaN."""

    name: str
    damage: str
    truth: Array
    data: Array
    mask: Mask


def clean_inputs(seed: int) -> dict[str, Array]:
    """Small tensors of every sort, all but two of them in [0, 1]."""
    random = np.random.default_rng(seed)
    photos = open_dataset("bundled-photos")
    top, left = (40 + 37 * seed) % 100, (130 + 53 * seed) % 250
    photo = photos.load(photos.names[seed % len(photos.names)]).data[top:, left:] / 255
    photo = photo[:192:2, :192:2]
    top, left = 31 * seed % 97, 43 * seed % 97
    cube = open_dataset("bundled-cube").load("indian_pines").data[top:, left:][:48, :48]
    tubal = t_product(random.normal(size=(40, 2, 12)), random.normal(size=(2, 40, 12)))
    cp = np.einsum("ir,jr,kr->ijk", *random.normal(size=(3, 30, 3)))
    return {
        "photo": photo,
        "grey": photo.mean(axis=2, keepdims=True),
        "cube": cube / cube.max(),
        "signed": 2 * photo - 1,
        "offset": photo + 1000,
        "tubal rank 2": _to_unit_range(tubal),
        "twisted rank 2": _to_unit_range(tubal.swapaxes(1, 2)),
        "CP rank 3": _to_unit_range(cp),
        "matrix rank 3": _to_unit_range(cp[:, :, :1]),
    }


def gaps(shape: tuple[int, ...], seed: int) -> dict[str, Mask]:
    """Patterns of missing entries, True where missing."""
    height, width, bands = shape
    rows, columns, band = np.indices(shape)
    rows, columns = rows + 3 * seed, columns + 5 * seed
    scratches = np.zeros(shape, bool)
    for ends in np.random.default_rng(seed).integers((height, width) * 2, size=(10, 4)):
        scratches[skimage.draw.line_aa(*ends)[:2]] = True
    page = np.resize(skimage.data.page()[10:140, 150 : 150 + width], (height, width))
    found = {
        "80% of pixels": ~sampling_mask(shape, 0.2, seed=seed, whole_pixels=True),
        "scratches": scratches,
        "text": np.broadcast_to(page[:, :, None] < 130, shape),
        "blocks": (rows % 40 // 12 == 1) & (columns % 40 // 12 == 1),
        "dead columns": columns % 11 // 2 == 2,
        "stripes in bands": (columns + 5 * band) % 13 < 3,
        "every other row": rows % 2 == 1,
        "coarser grid": (rows % 2 == 1) | (columns % 2 == 1),
    }
    if bands == 3:
        found["Bayer"] = ~bayer_mask(shape, ("RGGB", "GRBG", "BGGR", "GBRG")[seed % 4])
    if bands > 1:
        found["dead band"] = band == bands // 2
        found["dead band, 50%"] = found["dead band"] | ~sampling_mask(shape, 0.5, seed=seed)
    return found


def completion_cases(name: str, truth: Array, seed: int) -> Iterator[SweepCase]:
    """Random entries, with and without dense noise, and structured gaps."""
    for rate in (0.05, 0.2, 0.5, 0.9):
        mask = sampling_mask(truth.shape, rate, seed=seed)
        yield SweepCase(name, f"rate {rate}", truth, truth, mask)
        if rate in (0.2, 0.9):
            yield SweepCase(
                name, f"rate {rate}, Gaussian", truth, _with_gaussian(truth, seed), mask
            )
    patterns = gaps(truth.shape, seed) | {"holes": ~hole_mask(truth.shape, seed=seed)}
    for pattern, missing in patterns.items():
        yield SweepCase(name, pattern, truth, truth, ~missing)


def rpca_cases(name: str, truth: Array, seed: int) -> Iterator[SweepCase]:
    """Each kind of noise over the data's own range, with and without dense noise."""
    low, span = np.nanmin(truth), np.nanmax(truth) - np.nanmin(truth)
    everywhere, noisy = np.ones(truth.shape, bool), _with_gaussian(truth, seed)
    yield SweepCase(name, "clean", truth, truth, everywhere)
    yield SweepCase(name, "Gaussian", truth, noisy, everywhere)
    for kind, corrupt in NOISES.items():
        for pn in (0.05, 0.3, 0.5):
            data = low + corrupt(truth - low, pn, data_range=span, seed=seed)
            yield SweepCase(name, f"{kind} {pn}", truth, data, everywhere)
        data = low + corrupt(noisy - low, 0.2, data_range=span, seed=seed)
        yield SweepCase(name, f"{kind} 0.2, Gaussian", truth, data, everywhere)
    for pattern, hit in gaps(truth.shape, seed).items():
        if 0 < hit.mean() < 0.3:
            yield SweepCase(
                name, f"white {pattern}", truth, np.where(hit, low + span, truth), everywhere
            )
    data = NOISES["random-valued"](truth, 0.2, data_range=np.nanmax(truth), seed=seed)
    yield SweepCase(
        name,
        "impulses from 0, rate 0.8",
        truth,
        data,
        sampling_mask(truth.shape, 0.8, seed=seed + 1),
    )


def _to_unit_range(values: Array) -> Array:
    scaled: Array = (values - values.min()) / np.ptp(values)
    return scaled


def _with_gaussian(truth: Array, seed: int) -> Array:
    deviation = 0.03 * (np.nanmax(truth) - np.nanmin(truth))
    return truth + np.random.default_rng(seed + 2).normal(0, deviation, truth.shape)


def compare(case: SweepCase, task: str) -> Row:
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


def _error_ratio(case: SweepCase, result: tnrec.Result) -> float | None:
    """The reported RMSE over the true RMSE in the gaps. Noise in the data inflates it."""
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
