"""The denoiser of `tiled` for frames or slices: a small window holds few waves in three dimensions.

A run of frames is transformed along time, and the planes that result go through `windows`. Long
runs suit what stands still. In short ones the DFT's cosines and sines pair up into waves that
travel one way or the other, and a moving edge needs only one of the two.

The constants were tuned on a clip of a road, an MRI volume, and clips made from Kodak 1-6.
"""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft

from ....support.arrays import Array, Mask
from ....support.threads import each
from ...problem import Stack
from .waves import LEAST_LEVEL, grid_shift, guided, mix_bands, principal_bands, shrink_coefficients
from .windows import Grid, analyse, energies, synthesise, times_i

_BATCH = 25_000  # pixels of planes at a time, so that their coefficients stay in the cache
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
    count, size = planes.shape[1], 2 * max(_BATCH // planes[0, 0].size // 2, 1)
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
