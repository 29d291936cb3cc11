"""FBCP's three variants, which share one variational loop."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....errors import ConvergenceWarning, InputError
from ....support.arrays import Array, real_array
from ....support.memory import require_memory
from ....support.wording import describe_shape
from ...problem import Problem
from ...result import Solution
from .posterior import Posterior
from .sums import workspace


@dataclass(frozen=True)
class _Variant:
    """The settings of one of the authors' programs.

    It stops on the first or second difference of the lower bound, as `difference` says.
    """

    max_iter: int
    tol: float
    noise_precision: float
    difference: int


_VARIANTS = {
    "ic": _Variant(max_iter=20, tol=1e-4, noise_precision=1e4, difference=2),
    "mp": _Variant(max_iter=30, tol=1e-4, noise_precision=1e4, difference=2),
    "tc": _Variant(max_iter=100, tol=1e-5, noise_precision=1, difference=1),
}
_IMAGE_RANK = 100
_FIRST_PRUNING = 2
_FIRST_STOP = 6


def fbcp(
    problem: Problem,
    *,
    variant: str = "ic",
    rank: int | None = None,
    seed: int = 0,
    factors: Sequence[ArrayLike] | None = None,
    variance: bool = False,
    tol: float | None = None,
    max_iter: int | None = None,
) -> Solution:
    """Bayesian CP factorisation with automatic rank determination.

    The model is O_ijk = sum_r A_ir B_jr C_kr + noise of precision tau. Column r of every factor
    has precision lambda_r; tau and each lambda_r have vague Gamma priors. Variational Bayes raises
    a lower bound on the evidence, and components that the data do not support shrink to zero and
    are pruned. The estimate is the posterior mean, which does not interpolate the observations.

    Zhao, Zhang and Cichocki, "Bayesian CP factorization of incomplete tensors with automatic rank
    determination", IEEE TPAMI 2015.

    Parameters
    ----------
    variant
        `ic` is for images, and works on 0-255. `mp` also smooths the row and column factors.
        `tc` is for any tensor, and scales the data by their spread.
    rank
        To start from: 100, or for `tc` the longest side; at most the two shorter sides' product.
    seed, factors
        The three starting factors are drawn with `seed`, unless they are given.
    variance
        Also put the predictive variance of each entry in `details`; for one band, a matrix.
    tol, max_iter
        The authors': 1e-4 and 20 for `ic`, 1e-4 and 30 for `mp`, 1e-5 and 100 for `tc`.
    """
    if variant not in _VARIANTS:
        raise InputError(f"unknown variant {variant!r} of FBCP; choose ic, mp or tc")
    settings, shape = _VARIANTS[variant], problem.data.shape
    tol = settings.tol if tol is None else tol
    max_iter = settings.max_iter if max_iter is None else max_iter
    means = None if factors is None else _check_factors(factors, shape, rank)
    rank = means[0].shape[1] if means else rank or _default_rank(variant, shape)
    _require_room(shape, rank)
    if means is None:
        random = np.random.default_rng(seed)
        draw = random.random if variant == "mp" else random.standard_normal
        means = [draw((length, rank)) for length in shape]

    unit = _spread(problem) if variant == "tc" else 1 / 255
    posterior = Posterior(
        problem.data / unit, problem.mask, means, settings.noise_precision, smooth=variant == "mp"
    )
    bounds: list[float] = []
    converged = False
    while not converged and len(bounds) < max_iter:
        posterior.update()
        bounds.append(posterior.lower_bound(as_original=True))
        change = _relative_change(bounds, settings.difference)
        problem.report("fbcp", change, posterior.lower_bound())
        if len(bounds) >= _FIRST_PRUNING:
            posterior.prune()
        converged = (len(bounds) >= _FIRST_STOP and change < tol) or not posterior.rank

    if not posterior.rank and problem.data.any():
        warnings.warn(
            "FBCP took all the data for noise, so its estimate is zero; "
            "start from a lower rank, or use another method",
            ConvergenceWarning,
            stacklevel=5,  # the caller of `tnrec.complete`
        )
    user_unit = unit * problem.data_range
    details: dict[str, Any] = {
        "rank": posterior.rank,
        "noise_precision": posterior.noise_precision / user_unit / user_unit,
    }
    if variance:
        variances = posterior.variance() * user_unit * user_unit
        details["variance"] = variances[..., 0] if shape[2] == 1 else variances
    parameters = {"rank": rank, "tol": tol, "max_iter": max_iter}
    return Solution(posterior.mean() * unit, converged, parameters, details)


def _default_rank(variant: str, shape: tuple[int, ...]) -> int:
    # No tensor has a higher CP rank, and components beyond it can drive all the others to zero.
    highest = math.prod(sorted(shape)[:2])
    return min(max(shape) if variant == "tc" else _IMAGE_RANK, highest)


def _relative_change(bounds: list[float], difference: int) -> float:
    if len(bounds) <= difference:
        return 1.0
    return abs(float(np.diff(bounds, difference)[-1]) / bounds[1])


def _spread(problem: Problem) -> float:
    """The scale of `tc`. As in the original, the zeros at missing entries count in the sum."""
    observed = problem.data[problem.mask]
    return math.sqrt(np.sum((problem.data - observed.mean()) ** 2) / observed.size) / 3 or 1.0


def _check_factors(
    factors: Sequence[ArrayLike], shape: tuple[int, ...], rank: int | None
) -> list[Array]:
    if not isinstance(factors, list | tuple) or len(factors) != 3:
        raise InputError("factors must be a list of three matrices, one for each axis of the data")
    means = [real_array(factor, "a factor").astype(np.float64) for factor in factors]
    width = rank or (means[0].shape[-1] if means[0].size and means[0].ndim else 1)
    for length, factor in zip(shape, means, strict=True):
        if factor.shape != (length, width):
            raise InputError(
                f"a factor is {describe_shape(factor.shape)}, but must be {length} x {width}: "
                "the length of its axis by the rank"
            )
        if not np.isfinite(factor).all():
            raise InputError("a factor holds NaN or infinity; give finite starting values")
    return means


def _require_room(shape: tuple[int, ...], rank: int) -> None:
    packed = rank * (rank + 1) // 2
    moments = (sum(shape) + 2 * max(shape)) * packed
    entries = moments + workspace(shape, packed) + workspace(shape, rank) + 8 * math.prod(shape)
    require_memory(
        8 * entries,
        f"FBCP of {describe_shape(shape)} from rank {rank}",
        "Lower the rank, or crop or downsample the data.",
    )
