"""Judge a model without the truth, by hiding some observed entries from it."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import scipy.fft
import scipy.linalg

from ...support.arrays import Array, Mask
from ..problem import Problem

Limits: TypeAlias = dict[str, Any]

_SHARE = 0.05
_ENOUGH = 4000
_SHIFTS = 150
_COPIES = 8
# Entries times the short side of a slice: about a minute for a t-SVD method.
_AFFORDABLE = 2e9


def limits_of(tol: float | None, max_iter: int) -> Limits:
    """The options that every candidate gets. Without a `tol`, each keeps its own."""
    return {"max_iter": max_iter} | ({} if tol is None else {"tol": tol})


def without(problem: Problem, held: Mask) -> Problem:
    """The same problem, with the `held` entries missing as well."""
    return replace(problem, data=np.where(held, 0, problem.data), mask=problem.mask & ~held)


def hold_out_at_random(mask: Mask) -> Mask:
    """Up to a twentieth of the observed entries, the same ones on every call."""
    observed = np.flatnonzero(mask)
    count = min(int(_SHARE * len(observed)), _ENOUGH)
    held = np.zeros(mask.shape, bool)
    held.flat[np.random.default_rng(0).choice(observed, count, replace=False)] = True
    return held


def hold_out_like_missing(mask: Mask) -> Mask:
    """Some observed entries in the pattern of the missing ones, the same ones on every call.

    They lie under shifted copies of the gaps, so a scratch yields scratches and whole pixels yield
    whole pixels.
    """
    held = np.zeros_like(mask)
    # The errors within one wide gap go together, so it takes more entries to judge by.
    most = (4 if comes_in_runs(~mask) else 1) * _SHARE * np.count_nonzero(mask)
    if mask.all() or most < 1:
        return held
    random = np.random.default_rng(0)
    for _ in range(_COPIES):
        more = held | _under_shifted_gaps(mask, most, random)
        if held.any() and np.count_nonzero(more) > most:
            break
        held = more
    return held


def comes_in_runs(marked: Mask) -> bool:
    """Whether marked entries follow each other, down or across, far more often than by chance."""
    pairs = max(np.sum(marked[1:] & marked[:-1]), np.sum(marked[:, 1:] & marked[:, :-1]))
    return bool(pairs > marked.sum() * (1 + marked.mean()) / 2)


def _under_shifted_gaps(mask: Mask, most: float, random: np.random.Generator) -> Mask:
    """Intersect as many shifted copies of the gaps as it takes to leave about `most` entries."""
    # One unlucky shift must not leave too little to judge by.
    least = min(most, float(np.count_nonzero(~mask))) / 8
    held = mask
    for _ in range(_SHIFTS):
        fewer = held & ~np.roll(mask, random.integers(mask.shape), axis=(0, 1, 2))
        if (count := np.count_nonzero(fewer)) >= least:
            held = fewer
            if count <= 1.5 * most:
                return held
    # Regular gaps, such as every other row, cover either much or nothing.
    return hold_out_at_random(held)


def low_rank_may_win(estimate: Array, error: float, tube_axis: int, freedom: float) -> bool:
    """Whether to try a t-SVD model of `freedom` parameters against an estimate of this RMS `error`.

    If such a model fitted the truth, it would be within `error` of the estimate too. Singular
    values settle that for the price of one iteration.
    """
    slices = np.moveaxis(estimate, tube_axis, 0)
    tubes, short, long = len(slices), *sorted(slices.shape[1:])
    if estimate.size * short > _AFFORDABLE:
        return bool(error > estimate.std() / 2)
    spectrum = scipy.fft.rfft(slices, axis=0, norm="ortho")
    energies = np.array([scipy.linalg.svdvals(each) for each in spectrum]) ** 2
    # Add the conjugate slices that the real transform leaves out.
    energies = np.concatenate([energies, energies[1 : (tubes + 1) // 2]])
    ranks = np.arange(1, short + 1)
    rank = np.count_nonzero(tubes * ranks * (short + long - ranks) <= freedom)
    return bool(energies[:, rank:].sum() <= error**2 * estimate.size)


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))
