"""Nonlocal low-rank denoising: a patch and its most similar neighbours form a low-rank matrix.

The idea is that of Gu, Zhang, Zuo and Feng, "Weighted nuclear norm minimization with application
to image denoising", CVPR 2014. The shrinkage here needs no SVD.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .... import kernel
from ....algebra import lapack
from ....support.arrays import Array, Mask
from ....support.chunks import by_threads, chunks_of
from ....support.threads import parallel_map
from .lapped import grid_shift

_BATCH = 256  # groups at a time, so that their patches stay in the cache
_STRIP_ROWS = 32  # of reference patches, which a thread takes at a time
_SEARCH_SLACK = 7  # columns that the kernel's last vector may read beyond a search area
_TILE_BATCH_ENTRIES = 400_000  # in whole rows of tiles


@dataclass(frozen=True)
class BlockMatching:
    """A reference patch of `side` pixels every `stride`, and `members` matches within `radius`."""

    side: int
    stride: int
    radius: int
    members: int


@dataclass(frozen=True)
class PatchGroups:
    """Groups of similar patches of an image.

    Attributes
    ----------
    corners
        Groups x members: the flat index of each patch's first pixel.
    side
        Of a patch, in pixels.
    coverage
        How many patches hold each pixel of the image.
    """

    corners: Array
    side: int
    coverage: Array

    @property
    def pixels(self) -> Array:
        """The flat offsets of a patch's pixels from its first."""
        return _offsets(np.arange(self.side), self.coverage.shape[1])

    @classmethod
    def match(
        cls, guide: Array, search: BlockMatching, step: int = 0, wanted: Mask | None = None
    ) -> Self:
        """Group the patches of the `guide`. The `step` shifts the grid of reference patches.

        With `wanted`, only the reference patches that hold one of those pixels get a group.
        """
        _, height, width = guide.shape
        side, size = min(search.side, height, width), height * width
        tops, lefts = _reference_patches((height, width), side, min(search.stride, side), step)
        if wanted is not None:
            needed = _spread(wanted, side)[tops + side - 1, lefts + side - 1]
            tops, lefts = tops[needed], lefts[needed]

        radius = search.radius
        # A patch in a corner has the fewest others to choose from.
        fewest = min(radius + 1, height - side + 1) * min(radius + 1, width - side + 1)
        members = min(search.members, fewest)
        found = _nearest(guide, tops, lefts, side, radius, members)
        shifts = _offsets(np.arange(-radius, radius + 1), width)
        corners = (tops * width + lefts)[:, None] + shifts[found]
        starts = np.bincount(corners.ravel(), minlength=size).astype(np.float32)
        return cls(corners, side, _spread(starts.reshape(height, width), side))

    @classmethod
    def covering(cls, guide: Array, search: BlockMatching, times: int) -> Self:
        """Match the reference patches in four passes, skipping pixels already covered `times`."""
        rows, columns = np.indices(guide.shape[1:]) // search.stride % 2
        groups = cls.match(guide, search, wanted=rows + columns == 0)
        for row, column in (1, 1), (0, 1), (1, 0):
            wanted = (rows == row) & (columns == column) & (groups.coverage < times)
            more = cls.match(guide, search, wanted=wanted)
            corners = np.concatenate([groups.corners, more.corners])
            groups = cls(corners, groups.side, groups.coverage + more.coverage)
        return groups

    def denoise(self, noisy: Array, level: float) -> Array:
        """Scale each centred group's singular values s by e^2 / (1 + e^2), and average the patches.

        Here e = s^2 / (n level^2), for patches of n entries. A patch holds all the bands, so pass
        only a cube's few leading components. Pixels outside every group are unchanged.
        """
        noisy = np.ascontiguousarray(noisy)
        change = np.zeros_like(noisy)
        (self._shrink_by_kernel if kernel.loops else self._shrink_by_numpy)(noisy, level, change)
        change /= np.maximum(self.coverage, 1)
        change += noisy
        return change

    def _shrink_by_kernel(self, noisy: Array, level: float, change: Array) -> None:
        """Threads take strips of groups that share no row, so the order of the sums is fixed."""
        patch, rows = (len(noisy), self.side, self.side), self.corners // noisy.shape[2]
        threshold, tops = (math.prod(patch) * level**2) ** 2, rows.min(axis=1)
        reach = int((rows.max(axis=1) - tops).max(initial=0)) + self.side
        strips = tops // max(reach, _STRIP_ROWS)

        def shrink(strip: int) -> None:
            corners = self.corners[strips == strip]
            kernel.loops.shrink_groups(noisy, change, corners, patch, threshold, False)

        for parity in (0, 1):
            parallel_map(shrink, range(parity, strips.max(initial=0) + 1, 2))

    def _shrink_by_numpy(self, noisy: Array, level: float, change: Array) -> None:
        entries = (self.coverage.size * np.arange(len(noisy))[:, None] + self.pixels).ravel()
        identity = np.eye(self.corners.shape[1], dtype=np.float32)
        for batch in _batches(len(self.corners)):
            indices = self.corners[batch, :, None] + entries
            patches = noisy.take(indices)
            patches -= patches.mean(axis=1, keepdims=True)
            energy = patches @ patches.swapaxes(1, 2) / (len(entries) * level**2)
            squared = energy @ energy
            # The trace keeps the matrix positive definite under float32 rounding.
            squared += (1 + 1e-6 * np.einsum("gmm->g", squared))[:, None, None] * identity
            np.add.at(change.ravel(), indices.ravel(), (-lapack.inverse(squared) @ patches).ravel())

    def denoise_white(self, noisy: Array) -> Array:
        """Remove white noise of unit variance, by optimal shrinkage of each group.

        A group's weight in the average falls with the noise variance that its shrinkage keeps.
        """
        from scipy.sparse import csc_array  # slow to import, and `tiled` never needs it

        spectra = np.ascontiguousarray(noisy.reshape(len(noisy), -1).T)

        def shrink(batch: slice) -> tuple[Array, Array, Array]:
            indices = self.corners[batch, :, None] + self.pixels
            patches, by_group = _shrink_optimally(spectra[indices].reshape(*indices.shape[:2], -1))
            # Sum within the batch, so that memory does not grow with the number of groups.
            pixels, position = np.unique(indices, return_inverse=True)
            weights = by_group.repeat(indices[0].size)
            summing = csc_array((weights, position.ravel(), np.arange(indices.size + 1)))
            return pixels, summing @ patches.reshape(indices.size, -1), summing.sum(axis=1)

        totals, counts = np.zeros(spectra.shape), np.zeros(len(spectra))
        for pixels, total, count in parallel_map(shrink, _batches(len(self.corners))):
            totals[pixels] += total
            counts[pixels] += count
        return np.ascontiguousarray((totals.T / counts).reshape(noisy.shape), np.float32)


def _shrink_optimally(patches: Array) -> tuple[Array, Array]:
    """The denoised groups of patches, and each group's aggregation weight.

    The rule for the singular values is that of Gavish and Donoho, "Optimal shrinkage of singular
    values", IEEE Transactions on Information Theory, 2017.
    """
    _, members, entries = patches.shape
    mean = patches.mean(axis=1, keepdims=True, dtype=float)
    wide = (patches - mean).swapaxes(1, 2) if entries < members else patches - mean
    energies, vectors = lapack.eigh(wide @ wide.swapaxes(1, 2))
    energies = np.maximum(energies, (members**0.5 + entries**0.5) ** 2)
    gains = np.sqrt(np.abs((energies - members - entries) ** 2 - 4 * members * entries)) / energies
    kept = (vectors * gains[:, None]) @ (vectors.swapaxes(1, 2) @ wide)
    return mean + (kept.swapaxes(1, 2) if entries < members else kept), 1 / (1 + (gains**2).sum(1))


def _reference_patches(
    shape: tuple[int, ...], side: int, stride: int, step: int
) -> tuple[Array, Array]:
    """The top rows and left columns of a grid of patches that covers the image."""
    rows, columns = (
        np.unique([0, *range(shift, length - side, stride), length - side])
        for length, shift in zip(shape, grid_shift(step, stride), strict=True)
    )
    return rows.repeat(len(columns)), np.tile(columns, len(rows))


def _nearest(guide: Array, tops: Array, lefts: Array, side: int, radius: int, count: int) -> Array:
    """For each reference patch, the nearest patches, as flat indices into the square of shifts."""
    margins = [(0, 0), (radius, radius), (radius, radius + _SEARCH_SLACK)]
    padded = np.pad(guide.astype(np.float32, copy=False), margins, constant_values=np.inf)
    areas = sliding_window_view(padded, (side + 2 * radius,) * 2, axis=(1, 2))
    found = np.empty((len(tops), count), np.intp)

    def search(batch: slice) -> None:
        if loops := kernel.loops:
            loops.match_patches(padded, tops[batch], lefts[batch], side, radius, found[batch])
            return
        distances = _distances(areas[:, tops[batch], lefts[batch]], side)
        distances[:, distances.shape[1] // 2] = -1  # a patch is in its group, whatever the ties
        found[batch] = np.argpartition(distances, count - 1)[:, :count]

    parallel_map(search, _batches(len(tops)))
    return found


def _spread(image: Array, side: int) -> Array:
    """The sum over the square of this `side` that ends at each pixel. Of a mask, the union."""
    for _ in ("down", "across"):
        total = image.copy(order="K")
        for step in range(1, side):
            total[step:] += image[:-step]
        image = total.T
    return image


def _distances(areas: Array, side: int) -> Array:
    """The squared distance from the central patch of each search area to each of its patches."""
    span = areas.shape[-1] - side + 1
    total, difference = np.zeros((2, span, span, areas.shape[1]), np.float32)
    for band in areas:
        stacked = np.ascontiguousarray(band.transpose(1, 2, 0))  # gives NumPy a long inner loop
        for row, column in np.ndindex(side, side):
            centre = stacked[span // 2 + row, span // 2 + column]
            np.subtract(stacked[row : row + span, column : column + span], centre, out=difference)
            difference *= difference
            total += difference
    return np.ascontiguousarray(total.reshape(span * span, -1).T)


def _offsets(steps: Array, width: int) -> Array:
    """The flat offsets of a square of `steps` down by `steps` across."""
    offsets: Array = (width * steps[:, None] + steps).ravel()
    return offsets


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _BATCH) for first in range(0, count, _BATCH)]


# Low-rank tiles: a small tile of a cube holds few distinct spectra


def shrink_tiles(components: Array, level: float, side: int, shift: tuple[int, int]) -> None:
    """Scale the singular values s of each centred bands x pixels tile by s^2 / (s^2 + t), in place.

    With G the tile's Gram matrix, that subtracts (I + G / t)^-1 times the tile, and needs no SVD.
    """
    count, height, width = components.shape
    tall, wide = min(side, height), min(side, width)
    top, left = min(shift[0], height - tall), min(shift[1], width - wide)
    down, across = (height - top) // tall, (width - left) // wide
    threshold = 0.01 * count * tall * wide * level**2
    if loops := kernel.loops:
        tops, lefts = top + tall * np.arange(down), left + wide * np.arange(across)
        corners = (width * tops[:, None] + lefts)[..., None] + height * width * np.arange(count)

        def shrink_rows(rows: tuple[int, int]) -> None:
            tiles = corners[slice(*rows)].reshape(-1, count)
            loops.shrink_groups(components, components, tiles, (1, tall, wide), threshold, True)

        by_threads(shrink_rows, down, components.size * count)
        return

    covered = components[:, top : top + down * tall, left : left + across * wide]
    # NumPy copies twice as fast if it takes each line of a tile for a single item.
    line = np.dtype((np.void, wide * components.itemsize))
    lines = covered.view(line).reshape(count, down, tall, across).transpose(1, 3, 0, 2)

    def shrink(rows: slice) -> None:
        tiles = lines[rows].copy().view(components.dtype).reshape(-1, count, tall * wide)
        centred = tiles - tiles @ np.full((tall * wide, 1), 1 / (tall * wide), np.float32)
        gram = centred @ centred.mT
        # The second term keeps the matrix positive definite under float32 rounding.
        gram /= (threshold + 1e-6 * np.einsum("tbb->t", gram))[:, None, None]
        gram += np.eye(count, dtype=np.float32)
        tiles -= lapack.inverse(gram) @ centred
        lines[rows] = tiles.view(line).reshape(-1, *lines.shape[1:])

    parallel_map(shrink, chunks_of(down, _TILE_BATCH_ENTRIES / covered.size))
