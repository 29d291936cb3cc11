"""The Fourier transform of half-overlapping square windows of an image, and its inverse.

The window is a sine arch and the frequencies lie half-way between the usual ones (the modulated
complex lapped transform), so a flat window has all its energy in the lowest frequency. Each axis
is one matrix product on a strided view, which for windows this small is faster than an FFT.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....support.arrays import Array


class Grid(NamedTuple):
    """Windows of an even side `size`, moved up and to the left by `shift`."""

    size: int
    shift: tuple[int, int]


def analyse(image: Array, grid: Grid) -> Array:
    """The coefficients of a float32 image. White noise keeps its variance in each of them."""
    hop = grid.size // 2
    margins = [
        (hop + shift, hop + -(length + shift) % hop)
        for length, shift in zip(image.shape, grid.shift, strict=True)
    ]
    real, full, _, _ = _matrices(grid.size)
    rows = _slide(real, np.pad(image, margins, "symmetric"), hop)
    return _slide(full, np.ascontiguousarray(rows.T).view(np.complex64), hop)


def synthesise(coefficients: Array, grid: Grid, shape: tuple[int, ...]) -> Array:
    """Invert `analyse`, by adding the overlapping windows up."""
    _, _, real, full = _matrices(grid.size)
    rows = _slide(full, coefficients, grid.size).view(np.float32)
    image = _slide(real, np.ascontiguousarray(rows.T), grid.size)
    top, left = grid.shift
    return image[top : top + shape[0], left : left + shape[1]]


def _slide(matrix: Array, rows: Array, hop: int) -> Array:
    """Multiply every run of rows that starts at a multiple of `hop`, and stack the products."""
    runs = sliding_window_view(rows, matrix.shape[1], axis=0)[::hop].swapaxes(1, 2)
    product: Array = matrix @ runs
    return product.reshape(-1, rows.shape[1])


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
