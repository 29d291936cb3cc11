"""The denoiser of `tiled`: a small window holds few plane waves, and few distinct spectra.

The constants were tuned on the BSDS500 training photos, Kodak 1-6, McMaster 1-4 and one CAVE scene.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise, product
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft

from ....algebra import lapack
from ....support.arrays import Array, Mask
from ....support.threads import each
from ...problem import Stack
from ..filters import by_strips, cut
from .lapped import Grid, analyse, energies, lowest, synthesise, times_i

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


_TILES_BATCH = 400_000  # entries at a time, in whole rows of tiles
_SMALL = 8  # the order of a matrix up to which LAPACK inverts it quickly


def shrink_spectra(components: Array, level: float, side: int, shift: tuple[int, int]) -> None:
    """Scale the singular values s of each centred bands x pixels tile by s^2 / (s^2 + floor)."""
    count, height, width = components.shape
    tall, wide = min(side, height), min(side, width)
    top, left = min(shift[0], height - tall), min(shift[1], width - wide)
    down, across = (height - top) // tall, (width - left) // wide
    covered = components[:, top : top + down * tall, left : left + across * wide]
    # NumPy copies twice as fast if it takes each line of a tile for a single item.
    line = np.dtype((np.void, wide * components.itemsize))
    lines = covered.view(line).reshape(count, down, tall, across).transpose(1, 3, 0, 2)

    def shrink(rows: slice) -> None:
        tiles = lines[rows].copy().view(components.dtype).reshape(-1, count, tall * wide)
        centred = tiles - tiles @ np.full((tall * wide, 1), 1 / (tall * wide), np.float32)
        gram = centred @ centred.mT
        # The second term keeps the matrix positive definite under float32 rounding.
        floor = 0.01 * count * tall * wide * level**2 + 1e-6 * np.einsum("tbb->t", gram)
        gram /= floor[:, None, None]
        gram += np.eye(count, dtype=np.float32)
        # In single precision, the complements lose all digits on a tile of very low rank.
        tiles -= inverse_by_halves(gram.astype(float)).astype(np.float32) @ centred
        lines[rows] = tiles.view(line).reshape(-1, *lines.shape[1:])

    each(shrink, cut(down, _TILES_BATCH / covered.size))


def inverse_by_halves(stack: Array) -> Array:
    """Invert positive definite matrices by their Schur complements, mostly in quick products."""
    if stack.shape[-1] <= _SMALL:
        return lapack.inverse(stack)
    half = stack.shape[-1] // 2
    first, beside = inverse_by_halves(stack[:, :half, :half]), stack[:, :half, half:]
    solved = first @ beside
    second = inverse_by_halves(stack[:, half:, half:] - beside.mT @ solved)
    corner = solved @ -second
    inverse = np.empty_like(stack)
    inverse[:, :half, :half], inverse[:, :half, half:] = first - corner @ solved.mT, corner
    inverse[:, half:, :half], inverse[:, half:, half:] = corner.mT, second
    return inverse


_MOTION_BATCH = 25_000  # pixels of planes at a time, so that their coefficients stay in the cache
_LEARNING_FRAMES = 12  # from which the mixtures of the colours are learnt
_GOLDEN = 0.382  # multiples of it cover the unit interval evenly
_HALF_ROOT = 0.5**0.5


class _Window(NamedTuple):
    """Runs that are `tapered` overlap by half. They cost twice as much, and blur what is still."""

    frames: int
    side: int
    transform: Literal["dft", "dct", "learnt"]
    tapered: bool = False


_WINDOWS = {
    "time": (
        _Window(8, 8, "dft", tapered=True),
        _Window(64, 12, "dct"),
        _Window(15, 16, "dft"),
        _Window(64, 6, "learnt"),
        _Window(11, 12, "dct"),
    ),
    "depth": (
        _Window(8, 6, "dft", tapered=True),
        _Window(16, 12, "dft", tapered=True),
        _Window(8, 24, "dft", tapered=True),
    ),
}


class MovingWaves:
    """For the bands of a `stack`, observed at `mask`. Time and depth take turns."""

    def __init__(self, stack: Stack, mask: Mask) -> None:
        self._stack = stack
        # Nothing can be learnt of a frame that is lost.
        self._can_learn = bool(mask.any(axis=(1, 2)).all())

    def __call__(self, noisy: Array, guide: Array, level: float, step: int) -> Array:
        """Remove what is weaker than `level`. Each `step` has its own window and grid."""
        step, turn = divmod(step, len(self._stack.neighbours))
        axis = self._stack.neighbours[turn]
        frames, guide = (np.moveaxis(self._stack.split(x), axis, -3) for x in (noisy, guide))
        count, height, width = frames.shape[-3:]
        samples = guide[..., :: -(-count // _LEARNING_FRAMES), :, :]
        colours = principal_bands(samples.reshape(len(noisy) // count, -1, width))
        components = mix_bands(colours.T, frames.reshape(-1, count, height, width))

        windows = _WINDOWS[self._stack.roles[axis]]
        window = windows[step % len(windows)]
        side = min(window.side, 2 * min(height, width))
        grid = Grid(side, grid_shift(step, side // 2))
        total = np.zeros_like(components)
        for part, taper in _runs(count, window, step):
            matrix, pairs = self._transform(components[0, part], window)
            matrix, noise = matrix * taper, float(np.sqrt(np.mean(taper**2)))
            planes = _along_time(matrix, components[:, part])
            _shrink_planes(planes, pairs, noise * max(level, LEAST_LEVEL), grid)
            total[:, part] += _along_time(matrix.T, planes)

        cleaned = mix_bands(colours, total).reshape(frames.shape)
        return np.moveaxis(cleaned, -3, axis).reshape(noisy.shape)

    def _transform(self, run: Array, window: _Window) -> tuple[Array, int]:
        """An orthogonal matrix, and how many pairs of a cosine and a sine end it."""
        if window.transform == "learnt" and self._can_learn:
            return principal_bands(run).T, 0
        return _fourier(len(run)) if window.transform == "dft" else (_cosine(len(run)), 0)


def _runs(count: int, window: _Window, step: int) -> Iterator[tuple[slice, Array]]:
    """Runs of frames, each with its taper. The squares of the tapers add up to 1 at every frame."""
    length = window.frames
    arch = np.sin(np.pi * (np.arange(length, dtype=np.float32) + 0.5) / length)
    hop, taper = (length // 2, arch) if window.tapered else (length, np.ones_like(arch))
    first = int(step * _GOLDEN % 1 * hop) if count > hop else 0
    for start in range(first - length, count, hop):
        if (stop := min(start + length, count)) > 0:
            yield slice(max(start, 0), stop), taper[max(-start, 0) : stop - start]


def _along_time(matrix: Array, run: Array) -> Array:
    product: Array = matrix @ run.reshape(*run.shape[:2], -1)
    return product.reshape(run.shape)


def _shrink_planes(planes: Array, pairs: int, level: float, grid: Grid) -> None:
    """In place, on components x planes x rows x columns.

    The first plane is about the frames' mean, and the last are `pairs` of a cosine and a sine.
    """
    count, size = planes.shape[1], 2 * max(_MOTION_BATCH // planes[0, 0].size // 2, 1)
    singles = count - 2 * pairs

    def shrink(part: slice) -> None:
        floor: Array | float = level**4
        for place, batch in enumerate(planes[:, part]):
            waves = analyse(batch, grid)
            if part.start >= singles:
                _to_travelling(waves)
            energy, own_floor = energies(waves), floor
            if place == 0 and len(planes) > 1:
                floor = guided(energy, level)
            shrink_coefficients(waves, energy, own_floor, means=part.start == 0)
            if part.start >= singles:
                _to_standing(waves)
            synthesise(waves, grid, batch)

    bounds = [0, *range(1, singles, size), *range(singles, count, size), count]
    each(shrink, [slice(*ends) for ends in pairwise(bounds)])


def _to_travelling(waves: Array) -> None:
    """Turn each pair (a, b) into (a + i b, a - i b) / sqrt 2, in place."""
    first, second = _HALF_ROOT * waves[0::2], times_i(waves[1::2], _HALF_ROOT)
    np.add(first, second, out=waves[0::2])
    np.subtract(first, second, out=waves[1::2])


def _to_standing(waves: Array) -> None:
    """Undo `_to_travelling`."""
    total, difference = waves[0::2] + waves[1::2], waves[0::2] - waves[1::2]
    np.multiply(total, _HALF_ROOT, out=waves[0::2])
    waves[1::2] = times_i(difference, -_HALF_ROOT)


@cache
def _cosine(count: int) -> Array:
    return scipy.fft.dct(np.eye(count, dtype=np.float32), axis=0, norm="ortho")


@cache
def _fourier(count: int) -> tuple[Array, int]:
    """The DFT as a real orthogonal matrix, and how many pairs of a cosine and a sine end it."""
    waves, pairs = scipy.fft.rfft(np.eye(count), axis=0, norm="ortho"), (count - 1) // 2
    paired = waves[1 : pairs + 1] / _HALF_ROOT
    parts = np.stack([paired.real, paired.imag], axis=1).reshape(-1, count)
    return np.vstack([waves[:1].real, waves[pairs + 1 :].real, parts]).astype(np.float32), pairs
