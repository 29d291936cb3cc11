"""Mix the bands of an array of bands x rows x columns, and filter square neighbourhoods.

The filters are many times faster than SciPy's, since they use only elementwise operations on
shifted arrays. They mirror an image at its edges.
"""

from functools import reduce

import numpy as np

from ... import kernel
from ...support.arrays import Array, Mask, contiguous_rows
from ...support.chunks import STRIP_ENTRIES, by_slices, by_threads, chunks_of, strips_of
from ...support.threads import parallel_map

_BOX_MEAN, _MEDIAN, _LAPLACIAN, _HAIRLINES = range(4)  # the kernel's filters
_LINE_SPREAD = 0.2  # of three entries on a hairline, relative to their size
_SORTING_NETWORK = ((0, 1), (3, 4), (2, 4), (2, 3), (0, 3), (0, 2), (1, 4), (1, 3), (1, 2))


def mix_bands(matrix: Array, bands: Array, space: Array | None = None) -> Array:
    """Multiply every pixel's spectrum by `matrix`. The result may use this contiguous `space`."""
    spectra, matrix = bands.reshape(len(bands), -1), np.ascontiguousarray(matrix)
    if space is None:
        space = np.empty((len(matrix), *bands.shape[1:]), np.result_type(matrix, bands))
    mixed = space.reshape(len(matrix), -1)
    parts = chunks_of(spectra.shape[1], STRIP_ENTRIES / max(spectra.size, 1))
    parallel_map(lambda part: np.matmul(matrix, spectra[:, part], out=mixed[:, part]), parts)
    return space


def box_mean(bands: Array, side: int) -> Array:
    """`uniform_filter` over `side` x `side` pixels of each band."""
    if side == 1:
        return bands
    if _suits_kernel(bands):
        return _filtered(bands, _BOX_MEAN, side)
    means = np.empty_like(bands, order="C")

    def average(bands: Array, means: Array) -> None:
        padded = _pad_symmetric(bands, side // 2, (side - 1) // 2)
        _, height, width = padded.shape
        # A flat array gives NumPy one long loop. Sums that wrap around a row land in the padding.
        sums = _running_sum(_running_sum(padded.ravel(), side, 1), side, width)
        sums = sums.reshape(-1, height, width)[:, : 1 - side, : 1 - side]
        np.multiply(sums, side**-2, out=means)

    by_slices(average, bands, means)
    return means


def local_mean(bands: Array, side: int) -> Array:
    """The mean over all bands and `side` x `side` pixels."""
    return box_mean(bands.mean(axis=0, keepdims=True, dtype=np.float32), side)


def local_median(bands: Array) -> Array:
    """`median_filter` over 3 x 3 pixels of each band, by a sorting network."""
    if _suits_kernel(bands):
        return _filtered(bands, _MEDIAN)
    medians = np.empty_like(bands, order="C")

    def select(bands: Array, medians: Array) -> None:
        padded = _pad_symmetric(bands, 1, 1)
        above, centre, below = padded[:, :-2], padded[:, 1:-1], padded[:, 2:]
        low, high = np.minimum(above, centre), np.maximum(above, centre)
        lows, highs = np.minimum(low, below), np.maximum(high, below)
        middles = np.maximum(low, np.minimum(high, below))
        medians[:] = _median_of_three(
            reduce(np.maximum, _adjacent_columns(lows)),
            _median_of_three(*_adjacent_columns(middles)),
            reduce(np.minimum, _adjacent_columns(highs)),
        )

    by_slices(select, bands, medians)
    return medians


def laplacian(bands: Array) -> Array:
    """The negative five-point Laplacian."""
    if _suits_kernel(bands):
        return _filtered(bands, _LAPLACIAN)

    def subtract_neighbours(bands: Array, out: Array) -> None:
        np.multiply(bands, 4, out=out)
        for axis in (1, 2):
            source, target = bands.swapaxes(0, axis), out.swapaxes(0, axis)
            target[1:] -= source[:-1]
            target[:-1] -= source[1:]
            target[0] -= source[0]
            target[-1] -= source[-1]

    by_slices(subtract_neighbours, bands, total := np.empty_like(bands))
    return total


def hairlines(outliers: Array) -> Array:
    """The lines one pixel wide in an image of `outliers`, and zero elsewhere.

    Impulses have unrelated values. So an entry is on a line if three of the five around it, in some
    direction, nearly agree. It then gets their median, in the direction where that is largest.
    """
    if _suits_kernel(outliers):
        return _filtered(outliers, _HAIRLINES)
    lines, padded = np.zeros_like(outliers), _pad_symmetric(outliers, 2, 2)

    def find(rows: slice) -> None:
        found = lines[:, rows]
        height, width = found.shape[1:]
        for down, across in (0, 1), (1, 0), (1, 1), (1, -1):
            corners = [(rows.start + 2 + n * down, 2 + n * across) for n in range(-2, 3)]
            run = [padded[:, top : top + height, left : left + width] for top, left in corners]
            for i, j in _SORTING_NETWORK:
                run[i], run[j] = np.minimum(run[i], run[j]), np.maximum(run[i], run[j])
            spread = np.minimum(np.minimum(run[2] - run[0], run[3] - run[1]), run[4] - run[2])
            is_line = np.abs(run[2]) > np.maximum(spread / _LINE_SPREAD, np.abs(found))
            np.copyto(found, run[2], where=is_line)

    parallel_map(find, strips_of(outliers))
    return lines


def opening(mask: Mask, side: int) -> Mask:
    """Morphological opening by a square of odd `side`. Here any bands are last."""
    return dilation(~dilation(~mask, side), side)


def dilation(mask: Mask, side: int) -> Mask:
    """Morphological dilation by a square of odd `side`. Here any bands are last."""
    for _ in ("down", "across"):
        dilated = mask.copy(order="K")
        for step in range(1, side // 2 + 1):
            dilated[step:] |= mask[:-step]
            dilated[:-step] |= mask[step:]
        mask = dilated.swapaxes(0, 1)
    return mask


def _suits_kernel(bands: Array) -> bool:
    return bool(kernel.loops) and bands.dtype == np.float32


def _filtered(bands: Array, kind: int, side: int = 3) -> Array:
    bands, out = contiguous_rows(bands), np.empty(bands.shape, np.float32)
    loop = kernel.loops.filter
    by_threads(lambda rows: loop(rows, bands, out, kind, side), bands.shape[1], bands.size * side)
    return out


def _pad_symmetric(bands: Array, before: int, after: int) -> Array:
    """Pad the rows and columns, in the usual case without the overhead of `np.pad`."""
    count, height, width = bands.shape
    if before > min(height, width):
        return np.pad(bands, [(0, 0), (before, after), (before, after)], "symmetric")
    padded = np.empty((count, before + height + after, before + width + after), bands.dtype)
    padded[:, before : before + height, before : before + width] = bands
    for lines in padded[:, :, before : before + width], padded.swapaxes(1, 2):
        end = lines.shape[1] - after
        lines[:, :before] = lines[:, before : 2 * before][:, ::-1]
        lines[:, end:] = lines[:, end - after : end][:, ::-1]
    return padded


def _running_sum(flat: Array, count: int, step: int) -> Array:
    """Sums of `count` entries a `step` apart, from each entry on. Zero where those run out."""
    total, length = np.empty_like(flat), len(flat) - (count - 1) * step
    sums, total[length:] = total[:length], 0
    np.add(flat[:length], flat[step : step + length], out=sums)
    for first in range(2 * step, count * step, step):
        sums += flat[first : first + length]
    return total


def _adjacent_columns(bands: Array) -> tuple[Array, Array, Array]:
    return bands[:, :, :-2], bands[:, :, 1:-1], bands[:, :, 2:]


def _median_of_three(one: Array, two: Array, three: Array) -> Array:
    median: Array = np.maximum(np.minimum(one, two), np.minimum(np.maximum(one, two), three))
    return median
