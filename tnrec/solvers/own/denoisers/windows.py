"""The Fourier transform of half-overlapping square windows of an image, and its inverse.

The window is a sine arch and the frequencies lie half-way between the usual ones (the modulated
complex lapped transform), so a flat window has all its energy in the lowest frequency. Each axis
is one matrix product on a strided view, which for windows this small is faster than an FFT.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ....support.arrays import Array, mirrored


class Grid(NamedTuple):
    """Windows of an even side `size`, moved up and to the left by `shift`."""

    size: int
    shift: tuple[int, int]


def analyse(images: Array, grid: Grid) -> Array:
    """The coefficients of a float32 image, or of a stack. White noise keeps its variance."""
    hop = grid.size // 2
    for axis, shift in zip((-2, -1), grid.shift, strict=True):
        images = _mirror(images, axis, hop + shift, hop + -(images.shape[axis] + shift) % hop)
    real, full, _, _ = _matrices(grid.size)
    return _slide(full, _transposed(_slide(real, images, hop)).view(np.complex64), hop)


def synthesise(coefficients: Array, grid: Grid, shape: tuple[int, ...]) -> Array:
    """Invert `analyse`, by adding the overlapping windows up."""
    _, _, real, full = _matrices(grid.size)
    rows = _slide(full, coefficients, grid.size).view(np.float32)
    images = _slide(real, _transposed(rows), grid.size)
    top, left = grid.shift
    return images[..., top : top + shape[-2], left : left + shape[-1]]


def lowest_waves(coefficients: Array, grid: Grid) -> tuple[Array, Array]:
    """Views of the two coefficients of each window that hold its mean."""
    size, hop = grid.size, grid.size // 2
    return coefficients[..., ::size, ::hop], coefficients[..., size - 1 :: size, ::hop]


def _mirror(images: Array, axis: int, before: int, after: int) -> Array:
    """Symmetric padding, which on small images is several times quicker than `np.pad`."""
    length = images.shape[axis]
    sides = [
        images.take(mirrored(np.arange(*ends), length), axis)
        for ends in ((-before, 0), (length, length + after))
    ]
    return np.concatenate([sides[0], images, sides[1]], axis)


def _transposed(images: Array) -> Array:
    return np.ascontiguousarray(images.swapaxes(-1, -2))


def _slide(matrix: Array, rows: Array, hop: int) -> Array:
    """Multiply every run of rows that starts at a multiple of `hop`, and stack the products."""
    *stack, height, width = rows.shape
    *outer, down, across = rows.strides
    shape = (*stack, (height - matrix.shape[1]) // hop + 1, matrix.shape[1], width)
    runs = np.ndarray(shape, rows.dtype, rows, strides=(*outer, hop * down, down, across))
    product: Array = matrix @ runs
    return product.reshape(*stack, -1, width)


@cache
def _matrices(size: int) -> tuple[Array, Array, Array, Array]:
    """Analysis of a real axis and of a complex one, then the synthesis of each."""
    hop = size // 2
    centres = np.arange(size) + 0.5
    window = np.sqrt(2 / size) * np.sin(np.pi * centres / size)
    full = window * np.exp(-2j * np.pi * np.outer(centres, centres) / size)
    # A real axis needs half of the frequencies. Interleaved, their parts read as complex numbers.
    real = np.stack([full[:hop].real, full[:hop].imag], axis=1).reshape(size, size)

    def overlap(inverse: Array) -> Array:
        return np.hstack([inverse[hop:], inverse[:hop]])

    return (
        real.astype(np.float32),
        full.astype(np.complex64),
        overlap(real.T).astype(np.float32),
        overlap(full.conj().T / 2).astype(np.complex64),
    )
