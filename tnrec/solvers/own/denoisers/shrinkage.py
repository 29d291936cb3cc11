"""Denoising by shrinkage of local Fourier coefficients: the prior of `tiled`.

The bands are rotated to their principal components. Each coefficient of a component's lapped
transform, with energy e, is then multiplied by e^2 / (e^2 + t), where the threshold t is about
level^4. A cube's tiles are shrunk towards low rank too, and frames get a transform along time.

The constants were tuned on the BSDS500 training photos, Kodak 1-6, McMaster 1-4 and one CAVE scene.
Those for frames were tuned on a clip of a road, an MRI volume, and clips made from Kodak 1-6.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import starmap
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft

from .... import kernel
from ....algebra import lapack
from ....axes import COLOURS
from ....support.arrays import Array, Mask, contiguous_rows
from ....support.chunks import by_strips, strips_of
from ....support.threads import parallel_map
from ...problem import MergedAxes
from ..filters import mix_bands
from .groups import shrink_tiles
from .lapped import WindowGrid, grid_shift
from .windows import SQRT_HALF, DataStep, Segment, shrink_windows, unmix

MIN_LEVEL = 1e-4  # below it, float32 energies could underflow

_MAX_TILE_COMPONENTS = 32
_PCA_FRAMES = 12  # from which the principal components of a clip's colours are learnt
_GOLDEN = 0.382  # its multiples cover the unit interval evenly

# Sizes that matter only for speed and memory
_FEW_BANDS = 12  # up to here, separate dot products are faster than a matrix product
_MANY_BANDS = 256  # beyond this, a Gram matrix for each strip would take too much memory


class Guide(NamedTuple):
    """A cleaner version of a noisy input, to learn bases from: Z + W (Y - Z), if it is asked for.

    That is the `values` where their `weights` are 1, and the `fit` where those are 0.
    """

    fit: Array
    values: Array
    weights: Array

    def blend(self) -> Array:
        def mix(out: Array, fit: Array, values: Array, weights: Array) -> None:
            np.subtract(values, fit, out=out)
            out *= weights
            out += fit

        by_strips(mix, blend := np.empty(self.fit.shape, np.float32), *self)
        return blend


# Images


def denoise(
    noisy: Array,
    basis: Array,
    level: float,
    step: int,
    sizes: tuple[int, ...],
    update: DataStep | None = None,
    low_rank: bool = True,
) -> Array:
    """Shrink in this `basis` of the bands. The `step` picks the window size and the grid shift.

    With an `update`, return the next iterate instead. A cube's tiles may be made `low_rank` too.
    """
    level, out = max(level, MIN_LEVEL), np.empty(noisy.shape, np.float32)
    grid = _grid(sizes[step % len(sizes)], step, noisy.shape)
    shrink = partial(shrink_windows, noisy[:, None], grid, basis, [[Segment(level)]], out[:, None])
    if len(noisy) <= COLOURS or not low_rank:  # colour photos gain under 0.1 dB from it
        shrink(update and update.viewed(lambda array: array[:, None]))
        return out
    shrink(unmix=False)
    leading = out[:_MAX_TILE_COMPONENTS]
    side = 2 * round(len(leading) ** 0.5) + 2
    shrink_tiles(leading, level, side, grid_shift(step, side))
    return unmix(basis, out, update)


def denoise_components(noisy: Array, level: float, sizes: tuple[int, ...]) -> Array:
    """Fourier shrinkage averaged over the window `sizes`, for components in decreasing order."""
    total, shrunk = np.zeros(noisy.shape, np.float32), np.empty(noisy.shape, np.float32)
    for step, size in enumerate(sizes):
        grid = _grid(size, step, noisy.shape)
        shrink_windows(noisy[:, None], grid, None, [[Segment(level)]], shrunk[:, None])
        total += shrunk
    return total / len(sizes)


def _grid(size: int, step: int, shape: tuple[int, ...]) -> WindowGrid:
    size = min(size, 2 * min(shape[-2:]))
    return WindowGrid(size, grid_shift(step, size // 2))


def principal_bands(bands: Array | Guide) -> Array:
    """The principal axes of the bands' spatial gradients, in columns, the strongest first."""
    parts = bands if isinstance(bands, Guide) else (bands,)
    count = len(parts[0])
    if kernel.loops and parts[0].dtype == np.float32 and count <= _MANY_BANDS:
        clips = [contiguous_rows(each if each.ndim == 4 else each[:, None]) for each in parts]

        def gram_of_strip(rows: slice) -> Array:
            gram = np.zeros((count, count), np.float32)
            kernel.loops.gradient_gram((rows.start, rows.stop), gram, *clips)
            return gram

        grams = parallel_map(gram_of_strip, strips_of(clips[0]))
    else:
        grams = _gradient_grams(bands.blend() if isinstance(bands, Guide) else bands)
    gram = np.sum(grams, axis=0, dtype=float)
    _, vectors = lapack.leading_eigenpairs(gram[None], np.zeros((1, 1)), refine=False)
    return np.asarray(vectors[0], np.float32)


def _gradient_grams(bands: Array) -> list[Array]:
    def gram_of(ahead: Array, behind: Array) -> Array:
        slopes = (ahead - behind).reshape(len(bands), -1)
        gram = np.vecdot(slopes[:, None], slopes) if len(bands) <= _FEW_BANDS else slopes @ slopes.T
        return np.asarray(gram)

    pairs = (bands[..., 1:, :], bands[..., :-1, :]), (bands[..., 1:], bands[..., :-1])
    if len(bands) > _MANY_BANDS:
        return [gram_of(*pair) for pair in pairs]
    return [gram for pair in pairs for gram in by_strips(gram_of, *pair)]


# Clips and volumes


class _SpaceTimeWindow(NamedTuple):
    """`tapered` windows overlap by half in time. They cost twice as much, and blur static parts."""

    frames: int
    side: int
    transform: Literal["dft", "dct", "learnt"]
    tapered: bool = False


_WINDOWS = {
    "time": (
        _SpaceTimeWindow(8, 8, "dft", tapered=True),
        _SpaceTimeWindow(64, 12, "dct"),
        _SpaceTimeWindow(15, 16, "dft"),
        _SpaceTimeWindow(64, 6, "learnt"),
        _SpaceTimeWindow(11, 12, "dct"),
    ),
    "depth": (
        _SpaceTimeWindow(8, 6, "dft", tapered=True),
        _SpaceTimeWindow(16, 12, "dft", tapered=True),
        _SpaceTimeWindow(8, 24, "dft", tapered=True),
    ),
}


class SpaceTimeDenoiser:
    """Shrinkage in three dimensions, for the bands of a `stack` that is observed at `mask`.

    A segment of frames is transformed along time, and the resulting planes are shrunk like images.
    Long segments suit static content. In short ones the DFT's cosines and sines are paired into
    waves that travel in opposite directions, and a moving edge needs only one of the two. With both
    time and depth, the steps alternate between them.
    """

    def __init__(self, stack: MergedAxes, mask: Mask) -> None:
        self._stack = stack
        # A temporal basis cannot be learnt if a whole frame is missing.
        self._can_learn = bool(mask.any(axis=(1, 2)).all())

    def __call__(
        self, noisy: Array, guide: Guide, level: float, step: int, update: DataStep | None = None
    ) -> Array:
        """The colour basis is learnt from the `guide`. The `step` picks the window and the grid."""
        step, turn = divmod(step, len(self._stack.neighbours))
        axis, split = self._stack.neighbours[turn], self._stack.split
        count, (height, width) = self._stack.lengths[axis], noisy.shape[1:]

        def as_clip(array: Array) -> Array:
            return np.moveaxis(split(array), axis, -3).reshape(-1, count, height, width)

        frames, every = as_clip(noisy), -(-count // _PCA_FRAMES)
        colours = principal_bands(Guide(*(as_clip(each)[:, ::every] for each in guide)))
        windows = _WINDOWS[self._stack.roles[axis]]
        window = windows[step % len(windows)]

        def segment(part: slice, taper: Array) -> Segment:
            pairs, noise_gain = 0, float(np.sqrt(np.mean(taper**2)))
            if window.transform == "learnt" and self._can_learn:
                matrix = principal_bands(mix_bands(colours.T[:1], frames[:, part])[0]).T
            elif window.transform == "dft":
                matrix, pairs = _real_dft(len(taper))
            else:
                matrix = _dct(len(taper))
            return Segment(noise_gain * max(level, MIN_LEVEL), part, matrix * taper, pairs)

        tilings = [[*starmap(segment, tiling)] for tiling in _tilings(count, window, step)]
        shrink = partial(shrink_windows, frames, _grid(window.side, step, noisy.shape), colours)
        denoised = np.empty(noisy.shape, np.float32)
        if np.may_share_memory(out := as_clip(denoised), denoised):
            shrink(tilings, out, update and update.viewed(as_clip))
            return denoised
        # With other axes on both sides of this one, a clip is a copy.
        shrink(tilings, out)
        target = np.moveaxis(split(denoised), axis, -3)
        target[:] = out.reshape(target.shape)
        return update.apply(denoised) if update else denoised


def _tilings(
    count: int, window: _SpaceTimeWindow, step: int
) -> Iterator[list[tuple[slice, Array]]]:
    """Partitions into segments, each with its taper. A frame's squared tapers add up to 1."""
    length = window.frames
    arch = np.sin(np.pi * (np.arange(length, dtype=np.float32) + 0.5) / length)
    hop, taper = (length // 2, arch) if window.tapered else (length, np.ones_like(arch))
    shift = int(step * _GOLDEN % 1 * hop) if count > hop else 0
    for first in range(shift - length, shift, hop):
        bounds = [(start, min(start + length, count)) for start in range(first, count, length)]
        yield [
            (slice(max(start, 0), stop), taper[max(-start, 0) : stop - start])
            for start, stop in bounds
            if stop > 0
        ]


@cache
def _dct(count: int) -> Array:
    return scipy.fft.dct(np.eye(count, dtype=np.float32), axis=0, norm="ortho")


@cache
def _real_dft(count: int) -> tuple[Array, int]:
    """The DFT as a real orthogonal matrix, and the number of cosine-sine pairs in its last rows."""
    rows, pairs = scipy.fft.rfft(np.eye(count), axis=0, norm="ortho"), (count - 1) // 2
    paired = rows[1 : pairs + 1] / SQRT_HALF
    parts = np.stack([paired.real, paired.imag], axis=1).reshape(-1, count)
    return np.vstack([rows[:1].real, rows[pairs + 1 :].real, parts]).astype(np.float32), pairs
