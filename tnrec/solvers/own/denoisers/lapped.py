"""The two-dimensional modulated complex lapped transform (MCLT), and its inverse.

It is the Fourier transform of half-overlapping square windows. The taper is a sine arch, and the
frequencies lie half-way between the DFT's, so a constant window has all its energy in the lowest
one. Each axis takes one real matrix product on a strided view, which for windows this small is
faster than an FFT.

The coefficients are real arrays with these axes, ordered to give NumPy long inner loops:

0. the image;
1. the even and the odd columns of windows, each of which tile the image;
2. the two diagonal orientations (the second is conjugated);
3. the real and the imaginary part;
4. and 5. the horizontal and the vertical frequency;
6. and 7. the row of the window, and its index among the even or the odd columns.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ....support.arrays import Array, mirrored

_ALL = slice(None)


class WindowGrid(NamedTuple):
    """Windows of an even side `size`, moved up and to the left by `shift`."""

    size: int
    shift: tuple[int, int]


def grid_shift(step: int, period: int) -> tuple[int, int]:
    """Offsets for cycle spinning. They cover the period evenly as `step` grows (R2 sequence)."""
    return int(step * 0.7549 % 1 * period), int(step * 0.5698 % 1 * period)


def analyse(images: Array, grid: WindowGrid, rows: slice = _ALL) -> Array:
    """The coefficients of the windows that touch these `rows`. White noise keeps its variance."""
    size, hop = grid.size, grid.size // 2
    down, across = _matrices(size)
    padded = _padded(images, grid, rows)
    count, height, width = padded.shape
    shape = (count, size, height // hop - 1, width)

    # The last odd window of a row wraps into the next row, but it touches only the padding.
    flat = np.empty(count * size * shape[2] * width + hop, np.float32)
    flat[-hop:] = 0
    view = _strided(padded, (count, shape[2], size, width), (height * width, hop * width, width, 1))
    np.matmul(down, view, out=flat[:-hop].reshape(shape).swapaxes(1, 2))
    part = hop * shape[2] * width
    view = _strided(flat, (count, 2, 2, size, part // size), (2 * part, hop, part, 1, size))
    coefficients = _butterfly(np.matmul(across, view, order="C"))
    return coefficients.reshape(count, 2, 2, 2, hop, hop, shape[2], -1)


def synthesise(coefficients: Array, grid: WindowGrid, out: Array, rows: slice = _ALL) -> None:
    """Invert `analyse` into these `rows` of `out`. The `coefficients` are overwritten."""
    size, hop = grid.size, grid.size // 2
    down, across = _matrices(size)
    count, window_rows = len(coefficients), coefficients.shape[-2]
    parts = _butterfly(coefficients.reshape(count, 2, 2, size, -1))
    reused = coefficients.reshape(2, count, 2, -1, size)
    even, odd = np.matmul(parts.swapaxes(0, 1).mT, across / 2, out=reused).reshape(2, -1)
    del parts  # so that the next arrays take its place in the cache
    even[hop:] += odd[:-hop]

    lines = even.reshape(count, size, window_rows, -1).swapaxes(1, 2)
    windows = np.matmul(down.T, lines, order="C")
    images = (windows[:, :-1, hop:] + windows[:, 1:, :hop]).reshape(count, -1, windows.shape[-1])
    first, last, _ = rows.indices(out.shape[1])
    top, left = (first + grid.shift[0]) % hop, grid.shift[1] + hop
    out[:, rows] = images[:, top : top + last - first, left : left + out.shape[2]]


def energies(coefficients: Array) -> Array:
    """The squared magnitudes, with length 1 along the axis of the real and imaginary parts."""
    total = np.square(coefficients[:, :, :, :1])
    total += np.square(coefficients[:, :, :, 1:])
    return total


def lowest_frequency(coefficients: Array) -> Array:
    """A view of the two coefficients of each window that hold its mean."""
    return coefficients[:, :, :, :, 0, 0]


def times_i(coefficients: Array, factor: float) -> Array:
    """The coefficients times `factor` times the imaginary unit."""
    signs = np.array([-factor, factor], np.float32).reshape(2, 1, 1, 1, 1)
    rotated: Array = coefficients[:, :, :, ::-1] * signs
    return rotated


def _butterfly(pairs: Array) -> Array:
    """The sum and the difference along axis 2, which separate the two orientations."""
    result = np.empty_like(pairs)
    np.add(pairs[:, :, 0], pairs[:, :, 1], out=result[:, :, 0])
    np.subtract(pairs[:, :, 0], pairs[:, :, 1], out=result[:, :, 1])
    return result


def _padded(images: Array, grid: WindowGrid, rows: slice) -> Array:
    """These rows, extended to whole windows. Beyond its edges an image is mirrored."""
    hop, (count, height, width) = grid.size // 2, images.shape
    first, last, _ = rows.indices(height)
    top, bottom = first - hop - (first + grid.shift[0]) % hop, last + hop
    bottom += (top - bottom) % hop
    left = hop + grid.shift[1]
    right = hop + -(left + width + hop) % grid.size

    padded = np.empty((count, bottom - top, left + width + right), np.float32)
    middle = padded[:, :, left:-right]
    start, stop = max(top, 0), min(bottom, height)
    middle[:, : start - top] = images[:, _mirrored_range(top, start, height)]
    middle[:, start - top : stop - top] = images[:, start:stop]
    middle[:, stop - top :] = images[:, _mirrored_range(stop, bottom, height)]
    padded[:, :, :left] = middle[:, :, _mirrored_range(-left, 0, width)]
    padded[:, :, -right:] = middle[:, :, _mirrored_range(width, width + right, width)]
    return padded


@lru_cache(maxsize=64)
def _mirrored_range(start: int, stop: int, length: int) -> Array:
    return mirrored(np.arange(start, stop), length)


def _strided(array: Array, shape: tuple[int, ...], steps: tuple[int, ...]) -> Array:
    """Like `as_strided` with strides in entries, but faster, and it checks the bounds."""
    return np.ndarray(shape, array.dtype, array, strides=[array.itemsize * n for n in steps])


@cache
def _matrices(size: int) -> tuple[Array, Array]:
    """The vertical transform, and the horizontal ones for its real and its imaginary part.

    Real input needs half of the frequencies. Each matrix stacks their real and imaginary parts.
    """
    centres = np.arange(size) + 0.5
    window = np.sqrt(2 / size) * np.sin(np.pi * centres / size)
    half = window * np.exp(-2j * np.pi * np.outer(centres[: size // 2], centres) / size)
    both = np.array([np.vstack([each.real, each.imag]) for each in (half, 1j * half)], np.float32)
    return both[0], both
