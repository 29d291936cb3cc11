"""One step of `tiled`: mix the bands, shrink the windows' coefficients, and take the data step.

The kernel does all three in a single pass over memory. Arrays here are bands x frames x rows x
columns, and an image is a clip of one frame.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import NamedTuple, Self

import numpy as np

from .... import kernel
from ....support.arrays import Array, Mask, contiguous_rows
from ....support.chunks import by_strips, by_threads, chunks_of
from ....support.threads import parallel_map
from ..filters import mix_bands
from .lapped import WindowGrid, analyse, energies, lowest_frequency, synthesise, times_i

SQRT_HALF = 0.5**0.5
# For each pixel and unit of the side. Folded in half, the transform of the columns takes 1, and
# that of the rows 2, since it has both cosines and sines to transform. The inverse takes as many.
MULTIPLY_ADDS = 6
_MOST_MIXED = 100  # bands; BLAS mixes more of them quicker than the kernel does

# Sizes that matter only for NumPy's speed and memory
_STRIP_PIXELS = 80_000  # the windows between two strips are computed twice
_BATCH_PIXELS = 30_000  # small planes go together, while their coefficients fit the cache


class Segment(NamedTuple):
    """Some `frames`, shrunk at this `level` in the planes that the `transform` makes of them.

    The first plane is roughly the frames' mean, and the last are `pairs` of a cosine and a sine.
    """

    level: float
    frames: slice = slice(None)
    transform: Array | None = None
    pairs: int = 0


class DataStep(NamedTuple):
    """What ADMM does with Z, the denoised version of its iterate X, which is `noisy`.

    The next iterate is X + `values` - Z where the `mask` is true, and Z elsewhere. The `total`
    becomes `decay` times itself, plus Z.
    """

    noisy: Array
    values: Array
    mask: Mask
    total: Array
    decay: float

    def viewed(self, view: Callable[[Array], Array]) -> Self:
        """The same step, on this view of each array."""
        noisy, values, mask, total = map(view, self[:4])
        return type(self)(noisy, values, mask, total, self.decay)

    def apply(self, fit: Array) -> Array:
        """The next iterate, in the place of this `fit`."""

        def step(fit: Array, noisy: Array, values: Array, mask: Mask, total: Array) -> None:
            total *= self.decay
            total += fit
            change = noisy + values
            change -= fit
            change -= fit
            change *= mask
            fit += change

        by_strips(step, fit, *self[:4])
        return fit


def shrink_windows(
    noisy: Array,
    grid: WindowGrid,
    colours: Array | None,
    tilings: Sequence[Sequence[Segment]],
    out: Array,
    update: DataStep | None = None,
    *,
    unmix: bool = True,
) -> None:
    """Shrink the components along the `colours`, and write the sum over the `tilings` to `out`.

    Each tiling's segments cover every frame once. The first component guides the thresholds of the
    others. With an `update`, `out` gets the next iterate. Unless `unmix`, it gets components.
    """
    if colours is not None and not _mixes_in_kernel(colours):
        shrink_windows(components := mix_bands(colours.T, noisy), grid, None, tilings, out)
        if unmix:
            out[:] = mix_bands(colours, out, components)
    elif kernel.loops:
        _shrink_by_kernel(noisy, grid, colours, tilings, out, update, unmix)
        return
    else:
        _shrink_by_numpy(noisy, grid, tilings, out)
    if update:
        update.apply(out)


def unmix(colours: Array, components: Array, update: DataStep | None) -> Array:
    """The bands of an image with these components x rows x columns, or else the next iterate."""
    if not _mixes_in_kernel(colours):
        fit = mix_bands(colours, components)
        return update.apply(fit) if update else fit
    frame, step = components[:, None], update and update.viewed(lambda array: array[:, None])
    matrix, loop = _single(colours), kernel.loops.unmix
    by_threads(
        lambda rows: loop(rows, frame, matrix, step), frame.shape[2], frame.size * len(colours)
    )
    return components


def _mixes_in_kernel(colours: Array) -> bool:
    return bool(kernel.loops) and len(colours) <= _MOST_MIXED


def _shrink_by_kernel(
    noisy: Array,
    grid: WindowGrid,
    colours: Array | None,
    tilings: Sequence[Sequence[Segment]],
    out: Array,
    update: DataStep | None,
    unmix: bool,
) -> None:
    loop = kernel.loops.shrink_windows
    noisy, colours = contiguous_rows(noisy), _single(colours)

    def arguments(segment: Segment, tiling: int) -> tuple[object, ...]:
        def part(array: Array) -> Array:
            return array[:, segment.frames]

        windows = (grid.size // 2, *grid.shift, segment.level)
        mixing = (colours, unmix, _single(segment.transform), segment.pairs)
        step = update.viewed(part) if update and tiling == len(tilings) - 1 else None
        return part(noisy), part(out), windows, mixing, tiling > 0, step

    calls = [arguments(each, number) for number, tiling in enumerate(tilings) for each in tiling]
    work = MULTIPLY_ADDS * grid.size * out.size
    by_threads(lambda rows: [loop(rows, *call) for call in calls], out.shape[2], work)


def _single(matrix: Array | None) -> Array | None:
    return None if matrix is None else np.ascontiguousarray(matrix, np.float32)


# The same in NumPy


def _shrink_by_numpy(
    components: Array, grid: WindowGrid, tilings: Sequence[Sequence[Segment]], out: Array
) -> None:
    for number, tiling in enumerate(tilings):
        for level, frames, transform, pairs in tiling:
            if transform is None:
                _shrink_planes(components[:, frames], pairs, level, grid, out[:, frames])
                continue
            planes = _along_time(transform, components[:, frames])
            _shrink_planes(planes, pairs, level, grid, shrunk := np.empty_like(planes))
            if number:
                out[:, frames] += _along_time(transform.T, shrunk)
            else:
                out[:, frames] = _along_time(transform.T, shrunk)


def _along_time(matrix: Array, frames: Array) -> Array:
    transformed: Array = matrix @ frames.reshape(*frames.shape[:2], -1)
    return transformed.reshape(frames.shape)


def _shrink_planes(planes: Array, pairs: int, level: float, grid: WindowGrid, out: Array) -> None:
    bands, count, height, width = planes.shape
    singles, together = count - 2 * pairs, max(_BATCH_PIXELS // (height * width), 1)

    def shrink(task: tuple[slice, slice]) -> None:
        part, rows = task
        threshold: Array | float = level**4
        for first, last in pairwise([0, *range(1, bands, together if count == 1 else 1), bands]):
            coefficients = analyse(planes[first:last, part].reshape(-1, height, width), grid, rows)
            if part.start >= singles:
                _to_travelling(coefficients)
            energy, own = energies(coefficients), threshold
            if first == 0 and bands > 1:
                threshold = guided_threshold(energy, level)
            shrink_coefficients(coefficients, energy, own, keep_means=part.start == 0)
            if part.start >= singles:
                _to_standing(coefficients)
            synthesise(coefficients, grid, out[first:last, part].reshape(-1, height, width), rows)

    even = together + together % 2
    bounds = [0, *range(1, singles, even), *range(singles, count, even), count]
    strips = chunks_of(height, max(_STRIP_PIXELS / width, 4 * grid.size) / height)
    parallel_map(shrink, [*product((slice(*pair) for pair in pairwise(bounds)), strips)])


def shrink_coefficients(
    coefficients: Array, energy: Array, threshold: Array | float, keep_means: bool
) -> None:
    """Multiply by energy^2 / (energy^2 + threshold), in place. The `energy` is overwritten too.

    Unless windows `keep_means`, a gap fades to the mean of the whole image.
    """
    gain = np.square(energy, out=energy)
    gain /= gain + threshold
    if keep_means:
        lowest_frequency(gain)[:] = 1
    coefficients *= gain


def guided_threshold(leading_energy: Array, level: float) -> Array:
    """A frequency that the first component lacks is unlikely in the others, so shrink it more."""
    # The square of level^2 (e + 3) / (1.5 (e + 0.3)), with e the leading energy over level^2.
    threshold: Array = leading_energy + 0.3 * level**2
    np.divide(1.8 * level**4, threshold, out=threshold)
    threshold += level**2 / 1.5
    threshold *= threshold
    return threshold


def _to_travelling(coefficients: Array) -> None:
    """Turn each pair (a, b) of standing waves into (a + i b, a - i b) / sqrt 2, in place."""
    first, second = SQRT_HALF * coefficients[0::2], times_i(coefficients[1::2], SQRT_HALF)
    np.add(first, second, out=coefficients[0::2])
    np.subtract(first, second, out=coefficients[1::2])


def _to_standing(coefficients: Array) -> None:
    """Undo `_to_travelling`."""
    total = coefficients[0::2] + coefficients[1::2]
    difference = coefficients[0::2] - coefficients[1::2]
    np.multiply(total, SQRT_HALF, out=coefficients[0::2])
    coefficients[1::2] = times_i(difference, -SQRT_HALF)
