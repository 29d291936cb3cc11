"""Bands at half and at twice their resolution. Arrays are bands x rows x columns."""

import numpy as np

from ...support.arrays import Array, Mask
from ..problem import Problem
from ..result import Solution
from .bands import Bands
from .filters import box_mean, by_bands, local_median


def halve(bands: Array) -> Array:
    """Sums over blocks of 2 x 2 pixels."""
    even = np.pad(bands, [(0, 0), (0, bands.shape[1] % 2), (0, bands.shape[2] % 2)])
    rows = even[:, ::2] + even[:, 1::2]
    total: Array = rows[:, :, ::2] + rows[:, :, 1::2]
    return total


def coarsen(values: Array, mask: Mask) -> tuple[Array, Mask]:
    """The mean of the observed entries in each block of 2 x 2 pixels, and whether it has any."""
    counts = halve(mask.astype(values.dtype))
    return halve(values * mask) / np.maximum(counts, 1), counts > 0


def enlarge(coarse: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate linearly to the `shape` that `coarse` was halved from."""
    repeated = coarse.repeat(2, axis=1).repeat(2, axis=2)[:, : shape[1], : shape[2]]
    return box_mean(repeated, 3)


def rough_fill(values: Array, weights: Array) -> Array:
    """A first guess: blurred bands, plus the finer detail that the bands share."""
    blurred = box_mean(_local_means(values * weights, weights), 5)
    detail = ((values - blurred) * weights).sum(axis=0, keepdims=True)
    guess: Array = blurred + _local_means(detail, weights.sum(axis=0, keepdims=True))
    return guess


def median_guess(values: Array, known: Mask) -> Array:
    """A first guess that impulses do not spoil: the local median, with the gaps roughly filled."""
    return local_median(np.where(known, values, rough_fill(values, known.astype(np.float32))))


def _local_means(sums: Array, counts: Array) -> Array:
    """Local means of each band, over as wide an area as it takes to find observations."""
    _, height, width = sums.shape
    if height == width == 1:
        return sums / np.maximum(counts, 1e-6)
    coarse = _local_means(halve(sums), halve(counts))
    filled: Array = (sums + enlarge(coarse, sums.shape) / 2) / (counts + 0.5)
    return filled


_MOST_STEPS = 200  # at a coarse level, where they cost little and must carry far


def thin_plate(problem: Problem) -> Solution:
    """Minimise the squared Laplacian of each band: biharmonic inpainting."""
    bands = Bands.of(problem)
    return Solution(bands.restore(spline(bands.values, bands.mask, steps=30), keep=bands.mask))


def spline(
    values: Array, mask: Mask, *, steps: int, tension: float = 0.0, sharing: float = 0.0
) -> Array:
    """Minimise <X, (L + tension) L (X - sharing M)> subject to X = values where observed.

    L is the negative Laplacian of each band, and M the mean of the bands. Tension stops the surface
    from overshooting in a wide gap, and sharing lets a band borrow the detail of the others. It
    takes `steps` of conjugate gradients from the answer at half the resolution.
    """
    if mask.all() or max(values.shape[1:]) == 1:
        return values
    # On a grid of twice the spacing, bending counts a quarter as much against tension.
    coarse = spline(
        *coarsen(values, mask),
        steps=min(3 * steps // 2, _MOST_STEPS),
        tension=4 * tension,
        sharing=sharing,
    )
    surface = np.where(mask, values, enlarge(coarse, values.shape))
    free = (~mask).astype(values.dtype)

    def force(x: Array) -> Array:
        curvature = _laplacian(x - sharing * x.mean(axis=0) if sharing else x)
        total = _laplacian(curvature)
        if tension:
            total += tension * curvature
            total /= 1 + tension
        total *= free
        return total

    residual = -force(surface)
    direction, energy = residual.copy(), float(np.vdot(residual, residual))
    solved = max(1e-10 * energy, 1e-20)  # what rounding leaves
    for _ in range(steps):
        if energy <= solved:
            break
        response = force(direction)
        length = energy / float(np.vdot(direction, response))
        surface += length * direction
        residual -= length * response
        before, energy = energy, float(np.vdot(residual, residual))
        direction *= energy / before
        direction += residual
    return surface


def _laplacian(bands: Array) -> Array:
    """Four times each entry less its four neighbours, with the edges repeated."""
    total = np.empty_like(bands)
    by_bands(_put_laplacian, bands, total)
    return total


def _put_laplacian(bands: Array, total: Array) -> None:
    np.multiply(bands, 4, out=total)
    for axis in (1, 2):
        source, target = bands.swapaxes(0, axis), total.swapaxes(0, axis)
        target[1:] -= source[:-1]
        target[:-1] -= source[1:]
        target[0] -= source[0]
        target[-1] -= source[-1]
