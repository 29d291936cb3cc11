"""Estimate a restore's error without the truth, from observed entries that it is not shown."""

import numpy as np

from ..errors import InputError
from ..support.arrays import Array, Mask, band_count, over_bands


def choose_hidden(observed: Mask, share: float, seed: int) -> Mask:
    """Draw `share` of the observed entries.

    Where the holes are whole pixels, whole pixels are drawn: an entry whose other bands are known
    is far easier to guess, and would flatter the result.
    """
    pool = observed
    if lacks_whole_pixels(observed):
        pool = np.asarray(observed.any(axis=2))
    candidates = np.flatnonzero(pool)
    count = round(share * candidates.size)
    if not 0 < count < candidates.size:
        raise InputError(
            f"--holdout {share:g} would hide {count} of {candidates.size} observations; "
            "choose a share that hides some and leaves some"
        )
    hidden = np.zeros(pool.shape, bool)
    hidden.flat[np.random.default_rng(seed).choice(candidates, count, replace=False)] = True
    return over_bands(hidden, observed.shape) & observed


def lacks_whole_pixels(observed: Mask) -> bool:
    """Whether the holes go through all bands. Bands with no observation are left aside."""
    if band_count(observed) == 1:
        return False
    live = observed[:, :, observed.any(axis=(0, 1))]
    return bool(not live.all() and (live == live[:, :, :1]).all())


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
