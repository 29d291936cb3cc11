"""The prior of `tiled`, as a denoiser: a tile has few plane waves, and few distinct spectra.

Arrays here are float32, bands x rows x columns. The constants were tuned on the BSDS500 training
photos and one CAVE scene.
"""

import numpy as np

from ....support.arrays import Array
from ....support.threads import each
from .windows import Grid, analyse, synthesise

LEAST_LEVEL = 1e-4  # below it, float32 energies could overflow

_WINDOW_SIZES = (6, 12, 24)
_MAX_TILE_RANK = 32


def denoise(noisy: Array, basis: Array, level: float, step: int) -> Array:
    """Remove what is weaker than `level`. Each `step` has its own tile size and position."""
    level = max(level, LEAST_LEVEL)
    components = mix_bands(basis.T, noisy)
    size = min(_WINDOW_SIZES[step % len(_WINDOW_SIZES)], 2 * min(noisy.shape[1:]))
    _shrink_waves(components, level, Grid(size, _shift(step, size // 2)))
    if len(components) > 3:  # colour photos gain under 0.1 dB from it
        _shrink_spectra(components[:_MAX_TILE_RANK], level, step)
    return mix_bands(basis, components)


def principal_bands(bands: Array) -> Array:
    """An orthonormal basis of band mixtures, in columns, from the most detailed to the least."""
    gram = np.zeros((len(bands), len(bands)))
    for axis in (1, 2):
        slopes = np.diff(bands, axis=axis).reshape(len(bands), -1)
        gram += slopes @ slopes.T
    return np.linalg.eigh(gram).eigenvectors[:, ::-1].astype(np.float32)


def mix_bands(matrix: Array, bands: Array) -> Array:
    """Multiply every pixel's spectrum by `matrix`."""
    mixed: Array = matrix @ bands.reshape(len(bands), -1)
    return mixed.reshape(-1, *bands.shape[1:])


def _shrink_waves(components: Array, level: float, grid: Grid) -> None:
    """Scale each windowed Fourier coefficient by e^2 / (1 + e^2), e being its energy over level^2.

    A wave that the leading component lacks is unlikely in the others, so there e is cut.
    """

    def shrink(component: Array, scale: Array | float) -> Array:
        waves = analyse(component, grid)
        energy: Array = np.abs(waves)
        energy *= energy
        energy *= scale
        gain = energy * energy
        gain /= gain + 1
        waves *= gain
        component[:] = synthesise(waves, grid, component.shape)
        return energy

    leading = shrink(components[0], level**-2)
    guided = 1.5 * level**-2 * (leading + 0.3) / (leading + 3)
    each(lambda component: shrink(component, guided).shape, list(components[1:]))


def _shrink_spectra(components: Array, level: float, step: int) -> None:
    """Scale the singular values s of each centred bands x pixels tile by s^2 / (s^2 + floor)."""
    count, height, width = components.shape
    side = 2 * round(count**0.5) + 2
    tall, wide = min(side, height), min(side, width)
    top, left = _shift(step, side)
    top, left = min(top, height - tall), min(left, width - wide)
    down, across = (height - top) // tall, (width - left) // wide
    covered = components[:, top : top + down * tall, left : left + across * wide]
    view = covered.reshape(count, down, tall, across, wide).transpose(1, 3, 0, 2, 4)

    tiles = view.copy().reshape(-1, count, tall * wide)
    tiles -= np.einsum("tbp->tb", tiles)[..., None] / (tall * wide)
    gram = tiles @ tiles.swapaxes(1, 2)
    # The second term keeps the matrix positive definite under float32 rounding.
    floor = 0.01 * count * tall * wide * level**2 + 1e-6 * np.einsum("tbb->t", gram)
    removed = np.linalg.inv(gram / floor[:, None, None] + np.eye(count, dtype=np.float32)) @ tiles
    view -= removed.reshape(view.shape)


def _shift(step: int, period: int) -> tuple[int, int]:
    """Offsets that cover the period evenly as `step` counts up (the R2 sequence)."""
    return int(step * 0.7549 % 1 * period), int(step * 0.5698 % 1 * period)
