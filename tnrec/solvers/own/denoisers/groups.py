"""Nonlocal low-rank denoising: a patch and its most similar neighbours form a low-rank matrix.

The idea is that of Gu, Zhang, Zuo and Feng, "Weighted nuclear norm minimization with application
to image denoising", CVPR 2014. The shrinkage here needs no SVD.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....algebra import lapack
from ....support.arrays import Array, Mask
from ....support.threads import parallel_map
from .lapped import grid_shift

_BATCH = 256  # groups at a time, so that their patches stay in the cache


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
    pixels
        The flat offsets of a patch's pixels from its first.
    coverage
        How many patches hold each pixel of the image.
    """

    corners: Array
    pixels: Array
    coverage: Array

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
            needed = sliding_window_view(wanted, (side, side))[tops, lefts].any(axis=(1, 2))
            tops, lefts = tops[needed], lefts[needed]

        radius = search.radius
        # A patch in a corner has the fewest others to choose from.
        fewest = min(radius + 1, height - side + 1) * min(radius + 1, width - side + 1)
        members = min(search.members, fewest)
        padded = np.pad(guide, [(0, 0), (radius, radius), (radius, radius)], constant_values=np.inf)
        areas = sliding_window_view(padded, (side + 2 * radius,) * 2, axis=(1, 2))
        shifts = _offsets(np.arange(-radius, radius + 1), width)

        def nearest(batch: slice) -> Array:
            distances = _distances(areas[:, tops[batch], lefts[batch]], side)
            distances[:, len(shifts) // 2] = -1  # a patch belongs to its group, whatever the ties
            return np.argpartition(distances, members - 1)[:, :members].copy()

        found = np.concatenate(
            [np.empty((0, members), int), *parallel_map(nearest, _batches(len(tops)))]
        )
        corners = (tops * width + lefts)[:, None] + shifts[found]
        starts = np.bincount(corners.ravel(), minlength=size).astype(np.float32)
        pixels = _offsets(np.arange(side), width)
        coverage = np.zeros_like(starts)
        for pixel in pixels:
            coverage[pixel:] += starts[: size - pixel]
        return cls(corners, pixels, coverage.reshape(height, width))

    @classmethod
    def covering(cls, guide: Array, search: BlockMatching, times: int) -> Self:
        """Match the reference patches in four passes, skipping pixels already covered `times`."""
        rows, columns = np.indices(guide.shape[1:]) // search.stride % 2
        groups = cls.match(guide, search, wanted=rows + columns == 0)
        for row, column in (1, 1), (0, 1), (1, 0):
            wanted = (rows == row) & (columns == column) & (groups.coverage < times)
            more = cls.match(guide, search, wanted=wanted)
            corners = np.concatenate([groups.corners, more.corners])
            groups = cls(corners, groups.pixels, groups.coverage + more.coverage)
        return groups

    def denoise(self, noisy: Array, level: float) -> Array:
        """Scale each centred group's singular values s by e^2 / (1 + e^2), and average the patches.

        Here e = s^2 / (n level^2), for patches of n entries. A patch holds all the bands, so pass
        only a cube's few leading components. Pixels outside every group are unchanged.
        """
        entries = (self.coverage.size * np.arange(len(noisy))[:, None] + self.pixels).ravel()
        identity = np.eye(self.corners.shape[1], dtype=np.float32)
        flat, removed = noisy.ravel(), np.zeros(noisy.size, np.float32)
        for batch in _batches(len(self.corners)):
            indices = self.corners[batch, :, None] + entries
            patches = flat.take(indices)
            patches -= patches.mean(axis=1, keepdims=True)
            energy = patches @ patches.swapaxes(1, 2) / (len(entries) * level**2)
            squared = energy @ energy
            # The trace keeps the matrix positive definite under float32 rounding.
            squared += (1 + 1e-6 * np.einsum("gmm->g", squared))[:, None, None] * identity
            np.add.at(removed, indices.ravel(), (lapack.inverse(squared) @ patches).ravel())
        denoised: Array = noisy - removed.reshape(noisy.shape) / np.maximum(self.coverage, 1)
        return denoised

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
