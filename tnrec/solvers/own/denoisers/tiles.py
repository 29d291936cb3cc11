"""The other half of the denoiser of `tiled`: a small tile of a cube holds few distinct spectra."""

import numpy as np

from ....algebra import lapack
from ....support.arrays import Array
from ....support.threads import each
from ..strips import cut

_BATCH = 400_000  # entries at a time, in whole rows of tiles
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

    each(shrink, cut(down, _BATCH / covered.size))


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
