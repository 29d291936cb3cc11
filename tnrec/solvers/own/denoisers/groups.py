"""A denoiser for what repeats: a patch and the patches most like it form a matrix of low rank.

The idea is that of Gu, Zhang, Zuo and Feng, "Weighted nuclear norm minimization with application
to image denoising", CVPR 2014. The shrinkage here needs no SVD.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csc_array

from ....algebra import lapack
from ....support.arrays import Array, Mask
from ....support.threads import each
from .shrinkage import grid_shift

_BATCH = 256  # groups at a time, so that their patches stay in the cache


@dataclass(frozen=True)
class Search:
    """Patches of `side` pixels, one every `stride`, and their `members` nearest within `reach`."""

    side: int
    stride: int
    reach: int
    members: int


@dataclass(frozen=True)
class Groups:
    """Groups of alike patches of a picture.

    Attributes
    ----------
    corners
        Groups x members: the flat index of each patch's first pixel.
    pixels
        The flat offsets of a patch's pixels from its first.
    coverage
        How many patches hold each pixel of the picture.
    """

    corners: Array
    pixels: Array
    coverage: Array

    @classmethod
    def match(cls, guide: Array, search: Search, turn: int = 0, wanted: Mask | None = None) -> Self:
        """Group the patches of a picture. Each `turn` has its own grid of first members.

        With `wanted`, only the patches that hold one of those pixels get a group.
        """
        _, height, width = guide.shape
        side, size = min(search.side, height, width), height * width
        tops, lefts = _first_members((height, width), side, min(search.stride, side), turn)
        if wanted is not None:
            needed = sliding_window_view(wanted, (side, side))[tops, lefts].any(axis=(1, 2))
            tops, lefts = tops[needed], lefts[needed]

        reach = search.reach
        # A patch in a corner has the fewest others to choose from.
        fewest = min(reach + 1, height - side + 1) * min(reach + 1, width - side + 1)
        members = min(search.members, fewest)
        padded = np.pad(guide, [(0, 0), (reach, reach), (reach, reach)], constant_values=np.inf)
        areas = sliding_window_view(padded, (side + 2 * reach,) * 2, axis=(1, 2))
        moves = _offsets(np.arange(-reach, reach + 1), width)

        def nearest(batch: slice) -> Array:
            distances = _distances(areas[:, tops[batch], lefts[batch]], side)
            distances[:, len(moves) // 2] = -1  # a patch belongs to its group, whatever the ties
            return np.argpartition(distances, members - 1)[:, :members].copy()

        found = np.concatenate([np.empty((0, members), int), *each(nearest, _batches(len(tops)))])
        corners = (tops * width + lefts)[:, None] + moves[found]
        starts = np.bincount(corners.ravel(), minlength=size).astype(np.float32)
        pixels = _offsets(np.arange(side), width)
        coverage = np.zeros_like(starts)
        for pixel in pixels:
            coverage[pixel:] += starts[: size - pixel]
        return cls(corners, pixels, coverage.reshape(height, width))

    @classmethod
    def covering(cls, guide: Array, search: Search, times: int) -> Self:
        """Group a quarter of the patches at a time, skipping those in `times` groups already."""
        rows, columns = np.indices(guide.shape[1:]) // search.stride % 2
        groups = cls.match(guide, search, wanted=rows + columns == 0)
        for row, column in (1, 1), (0, 1), (1, 0):
            wanted = (rows == row) & (columns == column) & (groups.coverage < times)
            more = cls.match(guide, search, wanted=wanted)
            corners = np.concatenate([groups.corners, more.corners])
            groups = cls(corners, groups.pixels, groups.coverage + more.coverage)
        return groups

    def denoise(self, noisy: Array, level: float) -> Array:
        """Scale each centred group's singular values by e^2 / (1 + e^2), and average the patches.

        Here e is the value's square, for each entry of a patch, over level^2. A patch holds all the
        bands, so give a cube's few leading components. Pixels outside every group stay as they are.
        """
        entries = (self.coverage.size * np.arange(len(noisy))[:, None] + self.pixels).ravel()
        identity = np.eye(self.corners.shape[1], dtype=np.float32)
        flat, removed = noisy.ravel(), np.zeros(noisy.size, np.float32)
        for batch in _batches(len(self.corners)):
            places = self.corners[batch, :, None] + entries
            patches = flat.take(places)
            patches -= patches.mean(axis=1, keepdims=True)
            energy = patches @ patches.swapaxes(1, 2) / (len(entries) * level**2)
            squared = energy @ energy
            # The trace keeps the matrix positive definite under float32 rounding.
            squared += (1 + 1e-6 * np.einsum("gmm->g", squared))[:, None, None] * identity
            np.add.at(removed, places.ravel(), (lapack.inverse(squared) @ patches).ravel())
        denoised: Array = noisy - removed.reshape(noisy.shape) / np.maximum(self.coverage, 1)
        return denoised

    def denoise_white(self, noisy: Array) -> Array:
        """Remove white noise of unit size, which leaves singular values of a known size.

        A group's say in the average falls with the share of the noise that it lets through.
        """
        spectra = np.ascontiguousarray(noisy.reshape(len(noisy), -1).T)

        def shrink(batch: slice) -> tuple[Array, Array, Array]:
            places = self.corners[batch, :, None] + self.pixels
            patches, says = _shrink_optimally(spectra[places].reshape(*places.shape[:2], -1))
            # Summed within the batch, so that memory does not grow with the number of groups.
            pixels, position = np.unique(places, return_inverse=True)
            weights = says.repeat(places[0].size)
            adding = csc_array((weights, position.ravel(), np.arange(places.size + 1)))
            return pixels, adding @ patches.reshape(places.size, -1), adding.sum(axis=1)

        totals, counts = np.zeros(spectra.shape), np.zeros(len(spectra))
        for pixels, total, count in each(shrink, _batches(len(self.corners))):
            totals[pixels] += total
            counts[pixels] += count
        return np.ascontiguousarray((totals.T / counts).reshape(noisy.shape), np.float32)


def _shrink_optimally(patches: Array) -> tuple[Array, Array]:
    """Denoise each group of patches, and say how far it can be trusted.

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


def _first_members(
    shape: tuple[int, ...], side: int, stride: int, turn: int
) -> tuple[Array, Array]:
    """The top rows and left columns of a grid of patches that covers the picture."""
    rows, columns = (
        np.unique([0, *range(shift, length - side, stride), length - side])
        for length, shift in zip(shape, grid_shift(turn, stride), strict=True)
    )
    return rows.repeat(len(columns)), np.tile(columns, len(rows))


def _distances(areas: Array, side: int) -> Array:
    """The squared distance from the middle patch of each square area to each of its patches."""
    span = areas.shape[-1] - side + 1
    total, difference = np.zeros((2, span, span, areas.shape[1]), np.float32)
    for band in areas:
        stacked = np.ascontiguousarray(band.transpose(1, 2, 0))  # long runs for NumPy's inner loop
        for row, column in np.ndindex(side, side):
            own = stacked[span // 2 + row, span // 2 + column]
            np.subtract(stacked[row : row + span, column : column + span], own, out=difference)
            difference *= difference
            total += difference
    return np.ascontiguousarray(total.reshape(span * span, -1).T)


def _offsets(steps: Array, width: int) -> Array:
    """The flat offsets of a square of `steps` down by `steps` across."""
    offsets: Array = (width * steps[:, None] + steps).ravel()
    return offsets


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _BATCH) for first in range(0, count, _BATCH)]
