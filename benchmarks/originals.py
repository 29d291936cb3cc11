"""Plain transcriptions of the published programs, and the objective of each model.

They keep their authors' schedules and stopping rules, use float64 and full SVDs, and share no code
with tnrec. Each takes data in [0, 1], zero where `mask` is false, and yields its estimate after
every iteration. All have one signature, so robust PCA gets a mask too, which it ignores.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import fft

from tnrec.support.arrays import Array, Mask

COLOUR_WEIGHTS = (1, 1, 0.001)
SILRTC_BETA = 0.1 * 255  # the authors' 0.1 is for data on 0-255


def silrtc(data: Array, mask: Mask, weights: Sequence[float] = COLOUR_WEIGHTS) -> Iterator[Array]:
    """Liu et al. 2013."""
    thresholds = np.divide(weights, sum(weights)) / SILRTC_BETA
    x, size = np.where(mask, data, data[mask].mean()), norm(data)
    for _ in range(500):
        total = sum(mode_svt(x, axis, thresholds[axis]) for axis in range(3))
        previous, x = x, np.where(mask, data, total / 3)
        yield x
        if norm(x - previous) < 1e-5 * size:
            return


def halrtc(data: Array, mask: Mask, weights: Sequence[float] = COLOUR_WEIGHTS) -> Iterator[Array]:
    """Liu et al. 2013, with the first penalty that t-CTV's authors use for it on [0, 1]."""
    alpha = np.divide(weights, sum(weights))
    x, size = np.where(mask, data, data[mask].mean()), norm(data)
    duals, mu = [np.zeros(data.shape) for _ in range(3)], 1e-2
    for _ in range(500):
        mu *= 1.05
        parts = [mode_svt(x - duals[axis] / mu, axis, alpha[axis] / mu) for axis in range(3)]
        previous, x = x, np.where(mask, data, (sum(parts) + sum(duals) / mu) / 3)
        for dual, part in zip(duals, parts, strict=True):
            dual += mu * (part - x)
        yield x
        if norm(x - previous) < 1e-5 * size:
            return


def t_svd(data: Array, mask: Mask) -> Iterator[Array]:
    """Zhang et al. 2014: ADMM with momentum and restarts, at a constant penalty."""
    z = u = z_ahead = u_ahead = np.zeros(data.shape)
    mu, momentum, last_residual = 0.01, 1.0, 0.0
    for _ in range(1000):
        z_old, u_old = z, u
        x = np.where(mask, data, z_ahead - u_ahead / mu)
        z = t_svt(x + u_ahead / mu, 1 / mu)
        u = u_ahead + mu * (x - z)
        primal, dual = norm(x - z), mu * norm(z - z_old)
        if max(primal, dual) < last_residual:
            grown = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
            step, momentum = (momentum - 1) / grown, grown
            z_ahead, u_ahead = z + step * (z - z_old), u + step * (u - u_old)
        else:
            momentum, z_ahead, u_ahead = 1, z, u
        last_residual = max(primal, dual)
        yield x
        if _has_converged(primal, dual, max(norm(x), norm(z)), mu * norm(u), data.size):
            return


def t_tnn(data: Array, mask: Mask) -> Iterator[Array]:
    """Hu et al., with its flaw: at an odd width the highest frequency is shrunk twice."""
    z = u = np.zeros(data.shape)
    mu = 0.01
    for _ in range(200):
        mu *= 1.05
        x = np.where(mask, data, z - u / mu)
        z_old, z = z, twist(t_svt(twist(x + u / mu), 1 / mu, last_twice=data.shape[1] % 2 == 1))
        u = u + mu * (x - z)
        primal, dual = norm(x - z), mu * norm(z - z_old)
        yield x
        if _has_converged(primal / 5, dual / 5, max(norm(x), norm(z)), mu * norm(u), data.size):
            return


def _has_converged(
    primal: float, dual: float, primal_size: float, dual_size: float, n: int
) -> bool:
    floor = 1e-6 * math.sqrt(n)
    return primal < floor + 1e-4 * primal_size and dual < floor + 1e-4 * dual_size


def rpca(data: Array, mask: Mask) -> Iterator[Array]:
    """Lin, Chen and Ma's inexact ALM, on one band after another."""
    estimate, lam = np.zeros(data.shape), sparse_weight(data.shape[:2])
    for band in range(data.shape[2]):
        d = np.ascontiguousarray(data[:, :, band])
        top, size = float(np.linalg.norm(d, 2)), norm(d)
        low, y, mu = np.zeros(d.shape), d / max(top, largest(d) / lam), 1.25 / top
        mu_max = 1e7 * mu
        for _ in range(1000):
            sparse = soft(d - low + y / mu, lam / mu)
            estimate[:, :, band] = low = svt(d - sparse + y / mu, 1 / mu)
            gap = d - low - sparse
            y, mu = y + mu * gap, min(1.5 * mu, mu_max)
            yield estimate
            if norm(gap) < 1e-7 * size:
                break


def trpca(data: Array, mask: Mask) -> Iterator[Array]:
    """Lu et al. 2020, with the tolerance of their image demo."""
    low = sparse = y = np.zeros(data.shape)
    lam, mu = sparse_weight(data.shape), 1e-4
    for _ in range(500):
        low_old, low = low, t_svt(data - sparse - y / mu, 1 / mu)
        sparse_old, sparse = sparse, soft(data - low - y / mu, lam / mu)
        gap = low + sparse - data
        yield low
        if largest(low - low_old, sparse - sparse_old, gap) < 1e-5:
            return
        y, mu = y + mu * gap, min(1.1 * mu, 1e10)


def t_ctv_completion(
    data: Array, mask: Mask, axes: Sequence[int] = (0, 1), transform: str = "dft"
) -> Iterator[Array]:
    """Wang et al. 2023."""
    start = np.where(mask, data, np.random.default_rng(0).standard_normal(data.shape))
    return _t_ctv(data, start, axes, transform, lambda rest, mu: np.where(mask, 0, rest))


def t_ctv_rpca(
    data: Array, mask: Mask, axes: Sequence[int] = (0, 1), transform: str = "dft"
) -> Iterator[Array]:
    """Wang et al. 2023, with the program's own growth of 1.1 (their demo passes 1.25)."""
    start, lam = np.random.default_rng(0).standard_normal(data.shape), sparse_weight(data.shape)
    return _t_ctv(data, start, axes, transform, lambda rest, mu: soft(rest, lam / mu))


def _t_ctv(
    data: Array,
    x: Array,
    axes: Sequence[int],
    transform: str,
    error_step: Callable[[Array, float], Array],
) -> Iterator[Array]:
    grid = np.indices(data.shape, sparse=True)
    eigenvalues = np.ones(data.shape)
    for axis in axes:
        eigenvalues += 4 * np.sin(np.pi * grid[axis] / data.shape[axis]) ** 2
    eigenvalues = eigenvalues[:, :, : data.shape[2] // 2 + 1]
    error = y = np.zeros(data.shape)
    gradients = {axis: gradient(x, axis) for axis in axes}
    duals, mu = {axis: np.zeros(data.shape) for axis in axes}, 1e-4
    for _ in range(500):
        adjoint = sum(gradient_adjoint(gradients[axis] - duals[axis] / mu, axis) for axis in axes)
        x_old, x = (
            x,
            fft.irfftn(fft.rfftn(data - error + y / mu + adjoint) / eigenvalues, data.shape),
        )
        for axis in axes:
            current = gradient(x, axis)
            gradients[axis] = t_svt(current + duals[axis] / mu, 1 / (len(axes) * mu), transform)
            duals[axis] += mu * (current - gradients[axis])
        error_old, error = error, error_step(data - x + y / mu, mu)
        gap = data - x - error
        yield x
        if largest(x - x_old, error - error_old, gap) < 1e-8:
            return
        y, mu = y + mu * gap, min(1.1 * mu, 1e10)


# The objectives, at an estimate `x` of `data`


def silrtc_objective(x: Array, data: Array, weights: Sequence[float] = COLOUR_WEIGHTS) -> float:
    """The relaxed objective with each M at its optimum: a Huber function of the singular values."""
    total = 0.0
    for axis, alpha in enumerate(np.divide(weights, sum(weights))):
        values = _singular_values(unfold(x, axis))
        removed = np.minimum(values, alpha / SILRTC_BETA)
        total += float(np.sum(alpha * (values - removed) + SILRTC_BETA / 2 * removed**2))
    return total


def halrtc_objective(x: Array, data: Array, weights: Sequence[float] = COLOUR_WEIGHTS) -> float:
    norms = [_singular_values(unfold(x, axis)).sum() for axis in range(3)]
    return float(np.average(norms, weights=weights))


def t_svd_objective(x: Array, data: Array) -> float:
    return _tensor_nuclear_norm(x)


def t_tnn_objective(x: Array, data: Array) -> float:
    return _tensor_nuclear_norm(twist(x))


def rpca_objective(x: Array, data: Array) -> float:
    nuclear = float(_singular_values(np.moveaxis(x, 2, 0)).sum())
    return nuclear + sparse_weight(x.shape[:2]) * float(np.abs(data - x).sum())


def trpca_objective(x: Array, data: Array) -> float:
    return _tensor_nuclear_norm(x) + sparse_weight(x.shape) * float(np.abs(data - x).sum())


def t_ctv_completion_objective(
    x: Array, data: Array, axes: Sequence[int] = (0, 1), transform: str = "dft"
) -> float:
    return sum(_tensor_nuclear_norm(gradient(x, axis), transform) for axis in axes) / len(axes)


def t_ctv_rpca_objective(
    x: Array, data: Array, axes: Sequence[int] = (0, 1), transform: str = "dft"
) -> float:
    outliers = sparse_weight(x.shape) * float(np.abs(data - x).sum())
    return t_ctv_completion_objective(x, data, axes, transform) + outliers


def _tensor_nuclear_norm(x: Array, transform: str = "dft") -> float:
    tubes = x.shape[2]
    slices = fft.fft(x) if transform == "dft" else math.sqrt(tubes) * fft.dct(x, norm="ortho")
    return float(_singular_values(np.moveaxis(slices, 2, 0)).sum() / tubes)


def _singular_values(matrices: Array) -> Array:
    return np.linalg.svd(matrices, compute_uv=False)


# The operators


def norm(x: Array) -> float:
    return float(np.linalg.norm(x))


def largest(*arrays: Array) -> float:
    return max(float(np.abs(array).max()) for array in arrays)


def soft(x: Array, threshold: float) -> Array:
    shrunk: Array = np.sign(x) * np.maximum(np.abs(x) - threshold, 0)
    return shrunk


def svt(matrix: Array, threshold: float) -> Array:
    """Soft-threshold the singular values."""
    if matrix.shape[0] < matrix.shape[1]:  # LAPACK is quicker on a tall matrix
        return svt(matrix.T, threshold).T
    u, values, vh = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(values > threshold)
    shrunk: Array = (u[:, :rank] * (values[:rank] - threshold)) @ vh[:rank]
    return shrunk


def unfold(x: Array, axis: int) -> Array:
    return np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1)


def mode_svt(x: Array, axis: int, threshold: float) -> Array:
    """`svt` of one unfolding, folded back."""
    shrunk = svt(unfold(x, axis), threshold)
    return np.moveaxis(shrunk.reshape(np.moveaxis(x, axis, 0).shape), 0, axis)


def t_svt(x: Array, threshold: float, transform: str = "dft", *, last_twice: bool = False) -> Array:
    """`svt` of each frontal slice after a transform along the tubes."""
    tubes = x.shape[2]
    if transform == "dct":
        cosines = math.sqrt(tubes) * fft.dct(x, norm="ortho")
        shrunk = np.dstack([svt(cosines[:, :, k], threshold) for k in range(tubes)])
        return np.asarray(fft.idct(shrunk, norm="ortho") / math.sqrt(tubes))
    spectrum = fft.rfft(x)
    for k in range(spectrum.shape[2]):
        is_real = k == 0 or 2 * k == tubes
        times = 2 if last_twice and k == tubes // 2 else 1
        matrix = spectrum[:, :, k].real if is_real else spectrum[:, :, k]
        spectrum[:, :, k] = svt(matrix, times * threshold)
    return np.asarray(fft.irfft(spectrum, tubes))


def twist(x: Array) -> Array:
    return x.swapaxes(1, 2)


def gradient(x: Array, axis: int) -> Array:
    """The circular forward difference."""
    difference: Array = np.roll(x, -1, axis) - x
    return difference


def gradient_adjoint(x: Array, axis: int) -> Array:
    difference: Array = np.roll(x, 1, axis) - x
    return difference


def sparse_weight(shape: tuple[int, ...]) -> float:
    """The lambda of robust PCA, for a matrix or a tensor."""
    return 1 / math.sqrt(max(shape[:2]) * math.prod(shape[2:]))
