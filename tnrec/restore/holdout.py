"""Estimate a restore's error without the truth, from observed entries that it is not shown."""

import numpy as np

from ..errors import InputError
from ..solvers.problem import unobserved_slices
from ..support.arrays import Array, Mask


def choose_hidden(observed: Mask, share: float, seed: int, along: tuple[int, ...]) -> Mask:
    """Draw `share` of the observed entries, in whole lines `along` these axes.

    Where the holes are whole pixels, whole pixels are drawn: an entry whose other bands are known
    is far easier to guess, and would flatter the result.
    """
    pool = np.asarray(observed.any(axis=along, keepdims=True))
    candidates = np.flatnonzero(pool)
    count = round(share * candidates.size)
    if not 0 < count < candidates.size:
        raise InputError(
            f"--holdout {share:g} would hide {count} of {candidates.size} observations; "
            "choose a share that hides some and leaves some"
        )
    hidden = np.zeros(pool.shape, bool)
    hidden.flat[np.random.default_rng(seed).choice(candidates, count, replace=False)] = True
    return hidden & observed


def holes_run_along(observed: Mask, axes: tuple[int, ...]) -> tuple[int, ...]:
    """Those of the `axes` that each hole goes all through. Empty bands and frames do not count."""
    live, empty = observed, unobserved_slices(observed)
    for axis in set(axes) & set(empty):
        live = np.delete(live, empty[axis], axis)
    if live.all():
        return ()
    long = [axis for axis in axes if observed.shape[axis] > 1]
    return tuple(axis for axis in long if (live == live.take([0], axis)).all())


def holdout_errors(truth: Array, estimate: Array) -> dict[str, float | None]:
    """The errors at the hidden entries: in the data's units, and as a ratio of norms."""
    truth = truth.astype(np.float64)
    error = np.abs(estimate - truth)
    rmse, size = (float(np.sqrt(np.mean(values**2))) for values in (error, truth))
    return {
        "holdout_entries": error.size,
        "holdout_rmse": rmse,
        "holdout_median_error": float(np.median(error)),
        "holdout_relative_error": rmse / size if size else None,
    }
