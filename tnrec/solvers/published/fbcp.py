"""FBCP: Bayesian CP factorisation with automatic rank determination.

`fbcp` is the variational loop of all three variants, and `Posterior` has its updates.
`Mttkrp` and `PackedFormat` make those updates fast.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dtrttf, get_lapack_funcs
from scipy.ndimage import convolve1d
from scipy.special import digamma, gammaln

from ...errors import ConvergenceWarning, InputError, warn_caller
from ...support.arrays import Array, Mask, real_array
from ...support.memory import require_memory
from ...support.threads import parallel_map
from ...support.wording import describe_shape
from ..problem import Problem
from ..result import Solution

_IMAGE_RANK = 100
_FIRST_PRUNING = 2  # iteration
_FIRST_STOP = 6  # iteration

# Shape and rate of the Gamma priors on the components' precisions and on the noise precision.
_PRIOR = 1e-6
_LOG_HUGE = math.log(1e300)
# Signal power over noise power, up to which single precision moves a PSNR by about 1e-4 dB.
_SINGLE_PRECISION_SNR = 1e3

_BLOCK_ENTRIES = 2**20  # in one block of a matrix product
_MOST_KEPT = 2**26  # entries of products that are cached between axes


@dataclass(frozen=True)
class _Variant:
    """The settings of one of the authors' programs.

    `difference` is the order of the difference of the lower bound that the stopping rule tests.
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
        The initial rank. The default is 100, or for `tc` the longest side, but at most the product
        of the two shorter sides.
    seed, factors
        The three starting factors are drawn with `seed`, unless they are given.
    variance
        Also put the predictive variance of each entry in `details`; for one band, a matrix.
    tol, max_iter
        The authors' defaults: 1e-4 and 20 for `ic`, 1e-4 and 30 for `mp`, 1e-5 and 100 for `tc`.
    """
    if variant not in _VARIANTS:
        raise InputError(f"unknown variant {variant!r} of FBCP; choose ic, mp or tc")
    settings, shape = _VARIANTS[variant], problem.data.shape
    tol = settings.tol if tol is None else tol
    max_iter = settings.max_iter if max_iter is None else max_iter
    means = None if factors is None else _check_factors(factors, shape, rank)
    rank = means[0].shape[1] if means else rank or _default_rank(variant, shape)
    _require_memory(shape, rank)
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
        problem.report("fbcp", change, posterior.lower_bound(), lambda: posterior.mean() * unit)
        if len(bounds) >= _FIRST_PRUNING:
            posterior.prune()
        converged = (len(bounds) >= _FIRST_STOP and change < tol) or not posterior.rank

    if not posterior.rank and problem.data.any():
        warn_caller(
            "FBCP took all the data for noise, so its estimate is zero; "
            "start from a lower rank, or use another method",
            ConvergenceWarning,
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
    observed = problem.observed_values()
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


def _require_memory(shape: tuple[int, ...], rank: int) -> None:
    packed = rank * (rank + 1) // 2
    moments = (sum(shape) + 2 * max(shape)) * packed
    entries = moments + _workspace(shape, packed) + _workspace(shape, rank) + 8 * math.prod(shape)
    require_memory(
        8 * entries,
        f"FBCP of {describe_shape(shape)} from rank {rank}",
        "Lower the rank, or crop or downsample the data.",
    )


class Posterior:
    """Gaussian factor rows, and Gamma precisions for the components and the noise.

    The tensor may have more than three axes, except in `variance`.

    Attributes
    ----------
    means, moments
        For each axis, every row's mean a and (packed) second moment B = V + a a^T.
    relevance, noise_precision
        The expected precisions: lambda of each component, and tau.
    """

    def __init__(
        self, data: Array, mask: Mask, means: list[Array], noise_precision: float, smooth: bool
    ) -> None:
        self._smooth, self._rate = smooth, float(mask.mean())
        self.means = [self._smoothed(axis, factor) for axis, factor in enumerate(means)]
        self.packing = PackedFormat(self.rank)
        self.moments = [self.packing.identities(length) for length in data.shape]
        self.relevance: Array = np.ones(self.rank)
        self.noise_precision = noise_precision
        self._data_sums, self._mask_sums = Mttkrp(data), Mttkrp(mask)
        self._energy = float(np.vdot(data, data))
        self._observed = int(np.count_nonzero(mask))
        self._rows = sum(data.shape)
        self._log_dets = [np.zeros(length) for length in data.shape]
        self._power: Array = np.zeros(self.rank)
        self._error = self._energy

    @property
    def rank(self) -> int:
        """The number of components that are left."""
        return int(self.means[0].shape[1])

    def update(self) -> None:
        """Update each factor in turn, then the precisions."""
        grams = self._mask_sums.sweep(self.moments, self._precision())
        projections = self._data_sums.sweep(self.means, np.dtype(float))
        for axis, (gram, projection) in enumerate(zip(grams, projections, strict=True)):
            # The matrices go from the precision to V to B in place; only the last G is used again.
            is_last = axis == len(self.means) - 1
            matrices = np.multiply(gram, self.noise_precision, out=None if is_last else gram)
            matrices[:, self.packing.diagonal] += self.relevance
            means, self._log_dets[axis] = self.packing.solve_and_invert(
                matrices, self.noise_precision * projection
            )
            self.means[axis] = self._smoothed(axis, means)
            self.packing.add_outer_products(matrices, self.means[axis])
            self.moments[axis] = matrices

        diagonals = np.vstack([moments[:, self.packing.diagonal] for moments in self.moments])
        self._power = diagonals.sum(axis=0, dtype=float)
        self.relevance = (_PRIOR + self._rows / 2) / (_PRIOR + self._power / 2)

        square = np.einsum("ip,ip,p->", gram, self.moments[-1], self.packing.multiplicity)
        error = self._energy - 2 * np.vdot(projection, self.means[-1]) + square
        self._error = max(float(error), math.ulp(self._energy))
        self.noise_precision = (_PRIOR + self._observed / 2) / (_PRIOR + self._error / 2)

    def lower_bound(self, *, as_original: bool = False) -> float:
        """The evidence lower bound.

        The authors' program caps huge and tiny arguments of logarithms. The capped value is not a
        bound, but their stopping rule uses it, so `as_original` reproduces it.
        """
        log_dets = np.concatenate(self._log_dets)
        cap = _LOG_HUGE if as_original else math.inf
        log_dets = np.where(log_dets < -cap, math.log(1e-200), np.minimum(log_dets, cap))
        return float(
            _gamma_terms(self._observed, np.array([self._error]), cap)
            - self._observed / 2 * math.log(2 * math.pi)
            + _gamma_terms(self._rows, self._power, cap)
            + (self.rank * self._rows + log_dets.sum()) / 2
        )

    def prune(self) -> None:
        """Drop the components whose means have vanished."""
        weights = np.square(np.vstack(self.means)).sum(axis=0)
        kept = np.flatnonzero(weights > self._rows * math.ulp(math.sqrt(weights.sum())))
        if kept.size == self.rank:
            return
        self.means = [means[:, kept] for means in self.means]
        self.relevance = self.relevance[kept]
        self.packing, positions = self.packing.restrict(kept)
        self.moments = [moments.take(positions, axis=1) for moments in self.moments]

    def mean(self) -> Array:
        """The CP tensor of the means."""
        folded = _compose([*self.means[:2], _khatri_rao(self.means[2:])])
        return folded.reshape([len(means) for means in self.means])

    def variance(self) -> Array:
        """The variance of a new measurement of each entry: that of the CP tensor, plus noise."""
        first, second, third = (moments.astype(float) for moments in self.moments)
        spread = _compose([first, second, third * self.packing.multiplicity]) - self.mean() ** 2
        variance: Array = np.maximum(spread, 0) + 1 / self.noise_precision
        return variance

    def _precision(self) -> np.dtype:
        """Single precision, which is twice as fast, if the noise is far above its rounding."""
        power = self._energy / self._observed
        is_noisy = self.noise_precision * power < _SINGLE_PRECISION_SNR
        # Smoothing multiplies a factor by about 6 in each iteration, until it would overflow.
        is_in_range = not self._smooth and 1e-6 < power < 1e6
        return np.dtype(np.float32 if is_noisy and is_in_range else np.float64)

    def _smoothed(self, axis: int, factor: Array) -> Array:
        """Add to each row five times a Gaussian average of the others, wider for sparser data."""
        if not self._smooth or axis == 2 or len(factor) == 1:
            return factor
        reach = min(len(factor), math.ceil(math.sqrt(20 / self._rate)))  # further is below 1e-17
        window = np.exp(-2 * self._rate * np.arange(-reach, reach + 1) ** 2)
        window[reach] = 0
        totals = convolve1d(np.ones((len(factor), 1)), window, axis=0, mode="constant")
        smoothed: Array = factor + 5 * convolve1d(factor, window, axis=0, mode="constant") / totals
        return smoothed


def _gamma_terms(count: int, squares: Array, cap: float) -> float:
    """The bound's terms for Gamma precisions, each of `count` values with this sum of squares."""
    shape, rate = _PRIOR + count / 2, _PRIOR + squares / 2
    mean, mean_log = shape / rate, digamma(shape) - np.log(rate)
    likelihood = (count * mean_log - mean * squares) / 2
    prior = _PRIOR * math.log(_PRIOR) - gammaln(_PRIOR) + (_PRIOR - 1) * mean_log - _PRIOR * mean
    entropy = min(gammaln(shape), cap) - (shape - 1) * digamma(shape) - np.log(rate) + shape
    return float(np.sum(likelihood + prior + entropy))


def _compose(factors: list[Array]) -> Array:
    """The CP tensor of three factors, built one slice at a time along its shortest axis."""
    shortest = min(range(3), key=lambda axis: len(factors[axis]))
    left, right = (factors[axis] for axis in range(3) if axis != shortest)
    return np.stack([(left * row) @ right.T for row in factors[shortest]], axis=shortest)


def _khatri_rao(factors: Sequence[Array]) -> Array:
    """The factor of several axes that are merged in C order."""
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, None] * factor).reshape(len(product) * len(factor), factor.shape[1])
    return product


class Mttkrp:
    """The matricised tensor times Khatri-Rao product, along each axis of a tensor T.

    For axis 0, row i is the sum of T[i, j, k] F1[j] * F2[k]. One of the two sums is a matrix
    product. It is computed in blocks of columns, so that the other sum reads it from the cache,
    and the Khatri-Rao product is never formed. Any further axes are merged into the third.
    """

    def __init__(self, tensor: Array) -> None:
        self._tensor, self._merged = tensor.reshape(*tensor.shape[:2], -1), tensor.shape[2:]
        self._unfoldings: dict[tuple[int, np.dtype], Array] = {}

    def sweep(self, factors: Sequence[Array], dtype: np.dtype) -> Iterator[Array]:
        """Yield the sums for each axis. The caller updates each factor before the next.

        The products are in `dtype`. The sums for axis 2 are always accumulated in double precision,
        because the noise estimate is a small difference between them and the energy of the data.
        """
        shape, width = self._tensor.shape, factors[0].shape[1]
        kept: dict[int, Array] | None = {} if _shares_products(shape, width) else None
        third = _khatri_rao(factors[2:])

        def sums(axis: int) -> Array:
            if axis and kept is not None:
                return self._sum(axis, 0, [*factors[:2], third], dtype, kept)
            longer = max((other for other in range(3) if other != axis), key=shape.__getitem__)
            return self._sum(axis, longer, [*factors[:2], third], dtype, None)

        yield sums(0)
        yield sums(1)
        merged = sums(2).reshape(*self._merged, width)
        for axis in range(2, len(factors) - 1):
            later = _khatri_rao(factors[axis + 1 :])
            yield np.einsum("ijp,jp->ip", merged.reshape(len(merged), -1, width), later)
            merged = np.einsum("i...p,ip->...p", merged, factors[axis])
        yield merged

    def _sum(
        self,
        axis: int,
        inner: int,
        factors: Sequence[Array],
        dtype: np.dtype,
        kept: dict[int, Array] | None,
    ) -> Array:
        """Sum over `inner` by a matrix product, cached in `kept`, and then over the third axis."""
        outer = 3 - axis - inner
        unfolding = self._unfolding(inner, dtype)
        first, second = (factors[other].astype(dtype, copy=False) for other in (inner, outer))
        sums = np.empty((self._tensor.shape[axis], first.shape[1]), float if axis == 2 else dtype)
        step = _block_width(len(unfolding))
        pattern = "oip,op->ip" if outer > axis else "iop,op->ip"
        stacked = [self._tensor.shape[other] for other in sorted((axis, outer), reverse=True)]

        def fill(start: int) -> None:
            block = slice(start, start + step)
            products = kept.pop(start, None) if kept else None
            if products is None:
                products = (unfolding @ first[:, block]).reshape(*stacked, -1)
                if kept is not None:
                    kept[start] = products
            np.einsum(pattern, products, second[:, block], out=sums[:, block], dtype=sums.dtype)

        parallel_map(fill, range(0, first.shape[1], step))
        return sums

    def _unfolding(self, inner: int, dtype: np.dtype) -> Array:
        if (inner, dtype) not in self._unfoldings:
            others = [axis for axis in (2, 1, 0) if axis != inner]
            arranged = self._tensor.transpose(*others, inner).astype(dtype, order="C")
            self._unfoldings[inner, dtype] = arranged.reshape(-1, self._tensor.shape[inner])
        return self._unfoldings[inner, dtype]


def _workspace(shape: tuple[int, ...], width: int) -> int:
    """The most entries of intermediate products that a sweep holds at once."""
    rows = math.prod(shape) // sorted(shape)[1]
    kept = shape[1] * shape[2] * width if _shares_products(shape, width) else 0
    return kept + rows * min(width, _block_width(rows))


def _shares_products(shape: tuple[int, ...], width: int) -> bool:
    """Axes 1 and 2 can share the product over axis 0, if it is small enough to keep."""
    return shape[0] >= min(shape[1:]) and shape[1] * shape[2] * width <= _MOST_KEPT


def _block_width(rows: int) -> int:
    return min(max(_BLOCK_ENTRIES // rows // 64 * 64, 256), 1024)


class PackedFormat:
    """LAPACK's rectangular full packed format, for symmetric matrices with `order` rows.

    A stack has one packed matrix in each row. FBCP only adds matrices and multiplies them entry by
    entry, so one triangle in any order is enough. LAPACK factorises and inverts this format in
    place, which saves unpacking.

    Attributes
    ----------
    rows, columns
        The indices in the matrix of each stored entry.
    diagonal
        The positions of the diagonal entries.
    multiplicity
        How often each stored entry occurs in the matrix.
    """

    def __init__(self, order: int) -> None:
        numbers = np.arange(order**2, dtype=np.float64).reshape(order, order)
        self.order = order
        self.rows, self.columns = np.divmod(dtrttf(numbers)[0].astype(np.intp), order)
        self._positions = np.empty((order, order), np.intp)
        self._positions[self.rows, self.columns] = np.arange(self.rows.size)
        self._positions[self.columns, self.rows] = np.arange(self.rows.size)
        self.diagonal = self._positions.diagonal()
        self.multiplicity = np.where(self.rows == self.columns, 1.0, 2.0)

    def identities(self, count: int) -> Array:
        """A stack of identity matrices."""
        return np.tile((self.rows == self.columns).astype(np.float64), (count, 1))

    def restrict(self, kept: Array) -> tuple["PackedFormat", Array]:
        """The format of the `kept` rows and columns, and its entries' positions in this one."""
        smaller = PackedFormat(kept.size)
        return smaller, self._positions[kept[smaller.rows], kept[smaller.columns]]

    def add_outer_products(self, matrices: Array, vectors: Array) -> None:
        """Add v v^T to each matrix, in place."""
        update = _routine("sfrk", matrices)
        for matrix, vector in zip(matrices, vectors.astype(matrices.dtype), strict=True):
            update(self.order, 1, 1.0, vector[:, None], 1.0, matrix, overwrite_c=True)

    def solve_and_invert(self, matrices: Array, vectors: Array) -> tuple[Array, Array]:
        """Invert each positive definite A in place. Return each A^-1 v, and each ln det A^-1."""
        factorise, solve, invert = (
            _routine(name, matrices) for name in ("pftrf", "pftrs", "pftri")
        )
        solutions = vectors.astype(matrices.dtype)
        pivots = np.empty(vectors.shape)
        for index, matrix in enumerate(matrices):
            factor, failed = factorise(self.order, matrix)
            ridge = self.order * np.finfo(matrices.dtype).eps
            while failed and ridge < 1:  # on noise-free data, rounding can swamp the prior
                matrix[self.diagonal] *= 1 + ridge
                factor, failed = factorise(self.order, matrix)
                ridge *= 10
            if failed:
                raise np.linalg.LinAlgError("FBCP's posterior is not positive definite")
            pivots[index] = factor[self.diagonal]
            solutions[index] = solve(self.order, factor, solutions[index, :, None])[0][:, 0]
            matrix[:] = invert(self.order, factor, overwrite_a=True)[0]
        return solutions.astype(np.float64), -2 * np.log(pivots).sum(axis=1)


def _routine(name: str, matrices: Array) -> Any:
    return get_lapack_funcs(name, dtype=matrices.dtype)
