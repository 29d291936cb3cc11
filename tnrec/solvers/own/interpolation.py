"""Smooth interpolation of gaps, on an image pyramid. Arrays are bands x rows x columns."""

import numpy as np

from ...support.arrays import Array, Mask
from ..problem import Problem
from ..result import Solution
from .bands import StandardisedBands
from .filters import box_mean, laplacian, local_median

_MAX_CG_STEPS = 200  # at a coarse level, where steps are cheap and must propagate values far


def thin_plate(problem: Problem) -> Solution:
    """Minimise the squared Laplacian of each band: biharmonic inpainting."""
    bands = StandardisedBands.of(problem)
    return Solution(bands.restore(spline(bands.values, bands.mask, steps=30), keep=bands.mask))


def spline(
    values: Array, mask: Mask, *, steps: int, tension: float = 0.0, coupling: float = 0.0
) -> Array:
    """Minimise <X, (L + tension) L (X - coupling M)> subject to X = values where observed.

    L is the negative Laplacian of each band, and M the mean of the bands. Tension stops the surface
    from overshooting in a wide gap, and coupling lets a band take detail from the others. The
    solver is cascadic multigrid: `steps` of conjugate gradients, from the half-resolution solution.
    """
    if mask.all() or max(values.shape[1:]) == 1:
        return values
    # On a grid of twice the spacing, bending counts a quarter as much against tension.
    coarse = spline(
        *downsample(values, mask),
        steps=min(3 * steps // 2, _MAX_CG_STEPS),
        tension=4 * tension,
        coupling=coupling,
    )
    surface = np.where(mask, values, upsample(coarse, values.shape))
    free = (~mask).astype(values.dtype)

    def operator(x: Array) -> Array:
        curvature = laplacian(x - coupling * x.mean(axis=0) if coupling else x)
        total = laplacian(curvature)
        if tension:
            total += tension * curvature
            total /= 1 + tension
        total *= free
        return total

    residual = -operator(surface)
    direction, squared_norm = residual.copy(), float(np.vdot(residual, residual))
    rounding_level = max(1e-10 * squared_norm, 1e-20)
    for _ in range(steps):
        if squared_norm <= rounding_level:
            break
        product = operator(direction)
        step_size = squared_norm / float(np.vdot(direction, product))
        surface += step_size * direction
        residual -= step_size * product
        previous, squared_norm = squared_norm, float(np.vdot(residual, residual))
        direction *= squared_norm / previous
        direction += residual
    return surface


def median_guess(values: Array, mask: Mask) -> Array:
    """A first guess that resists impulses: the 3 x 3 median, once the gaps are roughly filled."""
    return local_median(np.where(mask, values, _rough_fill(values, mask.astype(np.float32))))


def downsample(values: Array, mask: Mask) -> tuple[Array, Mask]:
    """The mean of the observed entries in each block of 2 x 2 pixels, and whether it has any."""
    counts = _block_sums(mask.astype(values.dtype))
    return _block_sums(values * mask) / np.maximum(counts, 1), counts > 0


def upsample(coarse: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate linearly to the `shape` that `coarse` was downsampled from."""
    repeated = coarse.repeat(2, axis=1).repeat(2, axis=2)[:, : shape[1], : shape[2]]
    return box_mean(repeated, 3)


def _rough_fill(values: Array, weights: Array) -> Array:
    """The blurred bands, plus the fine detail that all bands share."""
    blurred = box_mean(_push_pull(values * weights, weights), 5)
    detail = ((values - blurred) * weights).sum(axis=0, keepdims=True)
    guess: Array = blurred + _push_pull(detail, weights.sum(axis=0, keepdims=True))
    return guess


def _push_pull(sums: Array, counts: Array) -> Array:
    """Local means of each band, which fall back on coarser levels where there are few samples."""
    _, height, width = sums.shape
    if height == width == 1:
        return sums / np.maximum(counts, 1e-6)
    coarse = _push_pull(_block_sums(sums), _block_sums(counts))
    filled: Array = (sums + upsample(coarse, sums.shape) / 2) / (counts + 0.5)
    return filled


def _block_sums(bands: Array) -> Array:
    """Sums over blocks of 2 x 2 pixels."""
    even = np.pad(bands, [(0, 0), (0, bands.shape[1] % 2), (0, bands.shape[2] % 2)])
    rows = even[:, ::2] + even[:, 1::2]
    total: Array = rows[:, :, ::2] + rows[:, :, 1::2]
    return total
