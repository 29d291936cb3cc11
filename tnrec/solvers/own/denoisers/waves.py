"""The denoiser of `tiled`: a small window holds few plane waves, and few distinct spectra.

The constants were tuned on the BSDS500 training photos, Kodak 1-6, McMaster 1-4 and one CAVE scene.
"""

from itertools import product

import numpy as np

from ....algebra import lapack
from ....support.arrays import Array
from ....support.threads import each
from ..strips import by_strips, cut
from .tiles import shrink_spectra
from .windows import Grid, analyse, energies, lowest, synthesise

LEAST_LEVEL = 1e-4  # below it, float32 energies could underflow

_MAX_TILE_RANK = 32
_FEW = 12  # bands, on which single dot products are quicker than a matrix product
_MANY = 256  # bands, with which a Gram matrix for each strip would take too much memory
_STRIP = 80_000  # pixels at a time; the windows between two strips are worked out twice
_BATCH = 40_000  # pixels: small components go together, while their waves fit the cache


def denoise(noisy: Array, basis: Array, level: float, step: int, sizes: tuple[int, ...]) -> Array:
    """Remove what is weaker than `level`. Each `step` has one of the `sizes`, and its own grid."""
    level = max(level, LEAST_LEVEL)
    components = _shrink_waves(mix_bands(basis.T, noisy), level, sizes[step % len(sizes)], step)
    if len(components) > 3:  # colour photos gain under 0.1 dB from it
        leading = components[:_MAX_TILE_RANK]
        side = 2 * round(len(leading) ** 0.5) + 2
        shrink_spectra(leading, level, side, grid_shift(step, side))
    return mix_bands(basis, components)


def denoise_components(noisy: Array, level: float, sizes: tuple[int, ...]) -> Array:
    """The mean over the `sizes` of shrinking the waves of components, the strongest first."""
    total = np.zeros_like(noisy)
    for step, size in enumerate(sizes):
        total += _shrink_waves(noisy, level, size, step)
    return total / len(sizes)


def principal_bands(bands: Array) -> Array:
    """An orthonormal basis of band mixtures, in columns, from the most detailed to the least."""

    def gram_of_slopes(ahead: Array, behind: Array) -> Array:
        slopes = (ahead - behind).reshape(len(bands), -1)
        gram = np.vecdot(slopes[:, None], slopes) if len(bands) <= _FEW else slopes @ slopes.T
        return np.asarray(gram, float)

    pairs = (bands[:, 1:], bands[:, :-1]), (bands[:, :, 1:], bands[:, :, :-1])
    if len(bands) > _MANY:
        grams = [gram_of_slopes(*pair) for pair in pairs]
    else:
        grams = [gram for pair in pairs for gram in by_strips(gram_of_slopes, *pair)]
    gram = np.sum(grams, axis=0)
    _, vectors = lapack.leading_eigenpairs(gram[None], np.zeros((1, 1)), refine=False)
    return np.asarray(vectors[0], np.float32)


def mix_bands(matrix: Array, bands: Array) -> Array:
    """Multiply every pixel's spectrum by `matrix`."""
    spectra, matrix = bands.reshape(len(bands), -1), np.ascontiguousarray(matrix)
    mixed = np.empty((len(matrix), spectra.shape[1]), np.result_type(matrix, bands))
    by_strips(lambda part, out: np.matmul(matrix, part, out=out), spectra, mixed)
    return mixed.reshape(-1, *bands.shape[1:])


def shrink_coefficients(waves: Array, energy: Array, floor: Array | float, means: bool) -> None:
    """Multiply each by energy^2 / (energy^2 + floor). The `energy` is overwritten too.

    Windows may keep their `means`, or a gap would fade to the picture's.
    """
    gain = np.square(energy, out=energy)
    gain /= gain + floor
    if means:
        lowest(gain)[:] = 1
    waves *= gain


def guided(leading: Array, level: float) -> Array:
    """The floor for the other components: a wave that the leading one lacks is unlikely in them."""
    # The square of level^2 (e + 3) / (1.5 (e + 0.3)), with e the leading energy over level^2.
    floor: Array = leading + 0.3 * level**2
    np.divide(1.8 * level**4, floor, out=floor)
    floor += level**2 / 1.5
    floor *= floor
    return floor


def _shrink_waves(components: Array, level: float, size: int, step: int) -> Array:
    """Shrink the windowed Fourier coefficients by their energy over level^2."""
    count, height, width = components.shape
    size = min(size, 2 * height, 2 * width)
    grid, shrunk = Grid(size, grid_shift(step, size // 2)), np.empty_like(components)

    def lead(rows: slice) -> tuple[slice, Array]:
        waves = analyse(components[:1], grid, rows)
        floor = guided(energy := energies(waves), level)
        shrink_coefficients(waves, energy, level**4, means=True)
        del energy  # it would add to the peak of memory
        synthesise(waves, grid, shrunk[:1], rows)
        return rows, floor

    def follow(task: tuple[tuple[slice, Array], slice]) -> None:
        (rows, floor), batch = task
        waves = analyse(components[batch], grid, rows)
        shrink_coefficients(waves, energies(waves), floor, means=True)
        synthesise(waves, grid, shrunk[batch], rows)

    strips = each(lead, cut(height, max(_STRIP / width, 4 * size) / height))
    together = max(_BATCH // (height * width), 1)
    batches = [slice(first, first + together) for first in range(1, count, together)]
    each(follow, [*product(strips, batches)])
    return shrunk


def grid_shift(step: int, period: int) -> tuple[int, int]:
    """Offsets that cover the period evenly as `step` counts up (the R2 sequence)."""
    return int(step * 0.7549 % 1 * period), int(step * 0.5698 % 1 * period)
