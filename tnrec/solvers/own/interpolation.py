"""Smooth interpolation of gaps, on an image pyramid. Arrays are bands x rows x columns."""

import numpy as np

from ...support.arrays import Array, Mask
from ...support.chunks import by_strips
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
    surface, free = upsample(coarse, values.shape), ~mask
    by_strips(lambda out, known, where: np.copyto(out, known, where=where), surface, values, mask)

    def decouple(out: Array, x: Array) -> None:
        np.subtract(x, x.sum(axis=0) * (coupling / len(x)), out=out)

    def finish(total: Array, curvature: Array, free: Mask, x: Array) -> float:
        if tension:
            curvature *= tension
            total += curvature
            total *= 1 / (1 + tension)
        total *= free
        return _dot(x, total)

    def operator(x: Array) -> tuple[Array, float]:
        """A x, and <x, A x>."""
        own = np.empty_like(x) if coupling else x
        if coupling:
            by_strips(decouple, own, x)
        total = laplacian(curvature := laplacian(own))
        return total, sum(by_strips(finish, total, curvature, free, x))

    def descend(surface: Array, gradient: Array, direction: Array, product: Array) -> float:
        product *= step_size
        gradient -= product
        surface -= np.multiply(direction, step_size, out=product)
        return _dot(gradient, gradient)

    def turn(direction: Array, gradient: Array) -> None:
        direction *= squared_norm / previous
        direction += gradient

    gradient, _ = operator(surface)
    direction, squared_norm = gradient.copy(), sum(by_strips(_dot, gradient, gradient))
    rounding_level = max(1e-10 * squared_norm, 1e-20)
    for _ in range(steps):
        if squared_norm <= rounding_level:
            break
        product, curvature = operator(direction)
        previous, step_size = squared_norm, squared_norm / curvature
        squared_norm = sum(by_strips(descend, surface, gradient, direction, product))
        by_strips(turn, direction, gradient)
    return surface


def _dot(one: Array, other: Array) -> float:
    return float(np.vecdot(one.reshape(len(one), -1), other.reshape(len(one), -1)).sum())


def median_guess(values: Array, mask: Mask) -> Array:
    """A first guess that resists impulses: the 3 x 3 median, once the gaps are roughly filled."""
    if not mask.all():
        values = np.where(mask, values, _rough_fill(values, mask.astype(np.float32)))
    return local_median(values)


def downsample(values: Array, mask: Mask) -> tuple[Array, Mask]:
    """The mean of the observed entries in each block of 2 x 2 pixels, and whether it has any."""
    counts = _block_sums(mask.astype(values.dtype))
    return _block_sums(values * mask) / np.maximum(counts, 1), counts > 0


def upsample(coarse: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate linearly to the `shape` that `coarse` was downsampled from."""
    wide = np.empty((*coarse.shape[:2], 2 * coarse.shape[2]), coarse.dtype)
    wide[..., ::2] = wide[..., 1::2] = coarse
    repeated = wide.repeat(2, axis=1)[:, : shape[1], : shape[2]]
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
    _, height, width = bands.shape
    if height % 2 or width % 2:
        bands = np.pad(bands, [(0, 0), (0, height % 2), (0, width % 2)])
    rows = bands[:, ::2] + bands[:, 1::2]
    total: Array = rows[:, :, ::2] + rows[:, :, 1::2]
    return total
