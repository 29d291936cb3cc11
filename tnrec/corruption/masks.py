"""Masks, which are True where observed. Each frame of a clip or a volume is drawn separately."""

import math
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import TypeAlias

import numpy as np

from ..axes import Axes, LayoutHint
from ..errors import InputError
from ..support.arrays import Mask
from ..support.limits import SHAPES
from ..support.ranges import check_share
from ..support.wording import describe_shape
from .drawing import PortableRandom, draw_holes, draw_scratches, draw_text

_BAYER_PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")
_LEAST_SIDE_TO_DRAW_ON = 8


Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator


def sampling_mask(
    shape: Sequence[int],
    rate: float,
    *,
    seed: Seed,
    whole_pixels: bool = False,
    layout: LayoutHint = None,
) -> Mask:
    """Choose which entries are observed.

    Parameters
    ----------
    shape
        The data's shape.
    rate
        The share that is **observed**: above 0, and at most 1.
    seed
        Anything that `numpy.random.default_rng` takes.
    whole_pixels
        Observe all bands of a pixel or none. Each frame of a clip loses pixels of its own.

    Returns
    -------
    numpy.ndarray
        Boolean, True where observed.

    Examples
    --------
    >>> int(sampling_mask((10, 10, 3), 0.2, seed=0).sum())
    60
    """
    check_share(rate, "the rate is the share that is observed", verb="give")
    shape = tuple(shape)
    drawn = Axes.of(shape, layout).pixels if whole_pixels else shape
    mask = random_subset(drawn, rate, generator(seed))
    if not mask.any():
        raise InputError(f"a rate of {rate:g} observes none of {mask.size} entries; raise it")
    return np.broadcast_to(mask, shape).copy()


def bayer_mask(shape: Sequence[int], pattern: str = "RGGB", *, layout: LayoutHint = None) -> Mask:
    """Observe one colour at each pixel, as a camera's sensor does.

    Parameters
    ----------
    shape
        Rows, columns and 3 bands: red, green and blue. Every frame of a clip has the pattern.
    pattern
        The colours of the top left 2 x 2 pixels, row by row: `RGGB`, `GRBG`, `GBRG` or `BGGR`.

    Examples
    --------
    >>> bayer_mask((2, 4, 3)).argmax(axis=2).tolist()
    [[0, 1, 0, 1], [1, 2, 1, 2]]
    """
    if not isinstance(pattern, str) or pattern.upper() not in _BAYER_PATTERNS:
        known = ", ".join(_BAYER_PATTERNS)
        raise InputError(f"unknown Bayer pattern {pattern!r}; choose from {known}")
    axes = Axes.of(shape, layout)
    if axes.length("band") != 3 or axes.shorter_side < 2:
        raise InputError(
            "a Bayer pattern needs a colour picture, with 3 bands and at least 2 x 2 pixels, "
            f"but the data is {describe_shape(axes.shape)}"
        )
    mask = np.zeros(shape, dtype=bool)
    for place, colour in enumerate(pattern.upper()):
        axes.as_pictures(mask)[place // 2 :: 2, place % 2 :: 2, "RGB".index(colour)] = True
    return mask


def hole_mask(
    shape: Sequence[int], count: int = 3, *, seed: Seed, layout: LayoutHint = None
) -> Mask:
    """Hide `count` holes, 30 to 90 pixels high and wide: alternately rectangles and ellipses.

    They do not touch the edge, nor each other while there is room. Every band loses the same
    pixels, and each frame of a clip has holes of its own. Sizes shrink in proportion on a picture
    whose shorter side is under 256 pixels. A seed gives the same mask on every machine and with
    every version of NumPy.

    Examples
    --------
    >>> 30 * 30 <= int((~hole_mask((300, 400), 1, seed=0)).sum()) <= 90 * 90
    True
    """
    return _drawn_mask(draw_holes, "holes", Axes.of(shape, layout), count, seed)


def scratch_mask(
    shape: Sequence[int], count: int = 12, *, seed: Seed, layout: LayoutHint = None
) -> Mask:
    """Hide `count` curved strokes, 100 to 400 pixels from end to end and 1.5 to 4 wide.

    They may cross, and run off the edge. Bands, small pictures and seeds are as in `hole_mask`.

    Examples
    --------
    >>> round(float(scratch_mask((512, 768, 3), seed=0).mean()), 2)
    0.98
    """
    return _drawn_mask(draw_scratches, "scratches", Axes.of(shape, layout), count, seed)


def text_mask(
    shape: Sequence[int], count: int = 8, *, seed: Seed, layout: LayoutHint = None
) -> Mask:
    """Hide `count` lines of lettering, 14 to 28 pixels high, that run across the picture.

    The letters are random capitals, with strokes 2 to 4 pixels wide, in a font that is part of
    tnrec. Bands, small pictures and seeds are as in `hole_mask`.

    Examples
    --------
    >>> round(float(text_mask((512, 768, 3), seed=0).mean()), 1)
    0.9
    """
    return _drawn_mask(draw_text, "lines of text", Axes.of(shape, layout), count, seed)


def _drawn_mask(
    draw: Callable[[Mask, int, PortableRandom], None], what: str, axes: Axes, count: int, seed: Seed
) -> Mask:
    shape = axes.shape
    if axes.shorter_side < _LEAST_SIDE_TO_DRAW_ON:
        raise InputError(
            f"{what} need a picture of at least {_LEAST_SIDE_TO_DRAW_ON} rows and columns, "
            f"but the data is {describe_shape(shape)}"
        )
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"the number of {what} must be a whole number, 1 or more, not {count!r}")
    SHAPES.check(count)
    hidden, random = np.zeros(axes.pixels, dtype=bool), PortableRandom(generator(seed))
    canvases = axes.as_pictures(hidden)
    for frame in np.ndindex(canvases.shape[2:]):
        draw(canvases[:, :, *frame], count, random)
    if hidden.all():
        raise InputError(f"{count} {what} hide all of {describe_shape(shape)}; ask for fewer")
    return np.broadcast_to(~hidden, shape).copy()


def generator(seed: Seed) -> np.random.Generator:
    """A new generator, or `seed` itself if it is one."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}") from error


def random_subset(shape: tuple[int, ...], share: float, random: np.random.Generator) -> Mask:
    """True at a random choice of exactly `round(share * size)` entries."""
    size = math.prod(shape)
    chosen = np.zeros(size, dtype=bool)
    chosen[random.permutation(size)[: round(share * size)]] = True
    return chosen.reshape(shape)
