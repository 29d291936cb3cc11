"""The denoiser of `tiled`: a small window holds few plane waves, and few distinct spectra.

The constants were tuned on the BSDS500 training photos, Kodak 1-6, McMaster 1-4 and one CAVE scene.
"""

import numpy as np

from ....algebra import lapack
from ....support.arrays import Array
from ....support.threads import each
from .windows import Grid, analyse, lowest_waves, synthesise

LEAST_LEVEL = 1e-4  # below it, float32 energies could overflow

_MAX_TILE_RANK = 32
_BATCH = 40_000  # coefficients at a time: small components go together, while they fit the cache


def denoise(noisy: Array, basis: Array, level: float, step: int, sizes: tuple[int, ...]) -> Array:
    """Remove what is weaker than `level`. Each `step` has one of the `sizes`, and its own grid."""
    level = max(level, LEAST_LEVEL)
    components = mix_bands(basis.T, noisy)
    size = min(sizes[step % len(sizes)], 2 * min(noisy.shape[1:]))
    _shrink_waves(components, level, Grid(size, grid_shift(step, size // 2)))
    if len(components) > 3:  # colour photos gain under 0.1 dB from it
        _shrink_spectra(components[:_MAX_TILE_RANK], level, step)
    return mix_bands(basis, components)


def denoise_components(noisy: Array, level: float, sizes: tuple[int, ...]) -> Array:
    """The mean over the `sizes` of shrinking the waves of components, the strongest first."""
    total = np.zeros_like(noisy)
    for step, size in enumerate(sizes):
        components, size = noisy.copy(), min(size, 2 * min(noisy.shape[1:]))
        _shrink_waves(components, level, Grid(size, grid_shift(step, size // 2)))
        total += components
    return total / len(sizes)


def principal_bands(bands: Array) -> Array:
    """An orthonormal basis of band mixtures, in columns, from the most detailed to the least."""
    gram = np.zeros((len(bands), len(bands)))
    for axis in (1, 2):
        slopes = np.diff(bands, axis=axis).reshape(len(bands), -1)
        gram += slopes @ slopes.T
    _, vectors = lapack.leading_eigenpairs(gram[None], np.zeros((1, 1)), refine=False)
    return np.asarray(vectors[0], np.float32)


def mix_bands(matrix: Array, bands: Array) -> Array:
    """Multiply every pixel's spectrum by `matrix`."""
    mixed: Array = matrix @ bands.reshape(len(bands), -1)
    return mixed.reshape(-1, *bands.shape[1:])


def shrink_coefficients(waves: Array, scale: Array | float, means_of: Grid | None) -> Array:
    """Multiply each by e^2 / (1 + e^2) in place, e being its energy times `scale`. Returns e.

    The windows of the grid `means_of` keep their means, or a gap would fade to the picture's.
    """
    energy: Array = np.abs(waves)
    energy *= energy
    energy *= scale
    gain = energy * energy
    gain /= gain + 1
    for lowest in lowest_waves(gain, means_of) if means_of else ():
        lowest[:] = 1
    waves *= gain
    return energy


def guided(leading: Array, level: float) -> Array:
    """The scale for the other components: a wave that the leading one lacks is unlikely in them."""
    scale: Array = 1.5 * level**-2 * (leading + 0.3) / (leading + 3)
    return scale


def _shrink_waves(components: Array, level: float, grid: Grid) -> None:
    """Shrink the windowed Fourier coefficients by their energy over level^2."""

    def shrink(batch: Array, scale: Array | float) -> Array:
        waves = analyse(batch, grid)
        energy = shrink_coefficients(waves, scale, grid)
        batch[:] = synthesise(waves, grid, batch.shape)
        return energy

    scale = guided(shrink(components[:1], level**-2), level)
    step = max(_BATCH // scale.size, 1)
    firsts = range(1, len(components), step)
    each(lambda first: shrink(components[first : first + step], scale).shape, firsts)


def _shrink_spectra(components: Array, level: float, step: int) -> None:
    """Scale the singular values s of each centred bands x pixels tile by s^2 / (s^2 + floor)."""
    count, height, width = components.shape
    side = 2 * round(count**0.5) + 2
    tall, wide = min(side, height), min(side, width)
    top, left = grid_shift(step, side)
    top, left = min(top, height - tall), min(left, width - wide)
    down, across = (height - top) // tall, (width - left) // wide
    covered = components[:, top : top + down * tall, left : left + across * wide]
    view = covered.reshape(count, down, tall, across, wide).transpose(1, 3, 0, 2, 4)

    tiles = view.copy().reshape(-1, count, tall * wide)
    tiles -= np.einsum("tbp->tb", tiles)[..., None] / (tall * wide)
    gram = tiles @ tiles.swapaxes(1, 2)
    # The second term keeps the matrix positive definite under float32 rounding.
    floor = 0.01 * count * tall * wide * level**2 + 1e-6 * np.einsum("tbb->t", gram)
    removed = lapack.inverse(gram / floor[:, None, None] + np.eye(count, dtype=np.float32)) @ tiles
    view -= removed.reshape(view.shape)


def grid_shift(step: int, period: int) -> tuple[int, int]:
    """Offsets that cover the period evenly as `step` counts up (the R2 sequence)."""
    return int(step * 0.7549 % 1 * period), int(step * 0.5698 % 1 * period)
