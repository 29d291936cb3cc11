"""Seeded damage for experiments: masks, which are True where observed, and noise.

Where a share is given, entries are drawn one by one, not pixel by pixel, and their number is
exact: that share of all entries, rounded. The input is never modified.
"""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .support.arrays import Array, Mask, band_count, describe_shape, real_array
from .support.draws import Seed, choose, generator
from .support.lettering import draw_text
from .support.ranges import check_data_range, check_share
from .support.sensor_noise import dead_lines, for_each_band, gaussian_noise, stripes
from .support.shapes import Dice, draw_holes, draw_scratches

__all__ = [
    "NOISES",
    "bayer_mask",
    "dead_lines",
    "gaussian_noise",
    "hole_mask",
    "mixed_noise",
    "random_valued",
    "salt_and_pepper",
    "sampling_mask",
    "scratch_mask",
    "stripes",
    "text_mask",
    "uniform_noise",
]

_BAYER_PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")
_LEAST_SIDE_TO_DRAW_ON = 8
_LARGEST_BY_BAND = 0.2  # of the deviations and shares that `mixed_noise` draws


class _Case(NamedTuple):
    """A case of mixed noise. A level of `None` differs from band to band."""

    deviation: float | None
    pn: float | None
    has_dead_lines: bool = False
    has_stripes: bool = False


_CASES = {
    "a": _Case(0.1, 0),
    "b": _Case(0.1, 0, has_dead_lines=True),
    "c": _Case(0.075, 0.15),
    "d": _Case(0.075, 0.15, has_dead_lines=True),
    "e": _Case(None, None, has_dead_lines=True),
    "f": _Case(None, None, has_dead_lines=True, has_stripes=True),
}


class Noise(Protocol):
    """The signature of the kinds of sparse noise, which `NOISES` names."""

    def __call__(self, data: ArrayLike, pn: float, *, data_range: float, seed: Seed) -> Array: ...


def sampling_mask(
    shape: Sequence[int], rate: float, *, seed: Seed, whole_pixels: bool = False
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
        Observe all bands of a pixel or none.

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
    drawn = shape[:2] + (1,) * (len(shape) - 2) if whole_pixels else shape
    mask = choose(drawn, rate, generator(seed))
    if not mask.any():
        raise InputError(f"a rate of {rate:g} observes none of {mask.size} entries; raise it")
    return np.broadcast_to(mask, shape).copy()


def bayer_mask(shape: Sequence[int], pattern: str = "RGGB") -> Mask:
    """Observe one colour at each pixel, as a camera's sensor does.

    Parameters
    ----------
    shape
        Rows, columns and 3 bands: red, green and blue.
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
    shape = tuple(shape)
    if shape[2:] != (3,) or min(shape) < 2:
        raise InputError(
            "a Bayer pattern needs a colour picture, with 3 bands and at least 2 x 2 pixels, "
            f"but the data is {describe_shape(shape)}"
        )
    mask = np.zeros(shape, dtype=bool)
    for place, colour in enumerate(pattern.upper()):
        mask[place // 2 :: 2, place % 2 :: 2, "RGB".index(colour)] = True
    return mask


def hole_mask(shape: Sequence[int], count: int = 3, *, seed: Seed) -> Mask:
    """Hide `count` holes, 30 to 90 pixels high and wide: rectangles and ellipses by turns.

    They keep off the edge, and off each other as long as there is room. Every band loses the same
    pixels. Sizes shrink in proportion on a picture whose shorter side is under 256 pixels. A seed
    gives the same mask on every machine and with every version of NumPy.

    Examples
    --------
    >>> 30 * 30 <= int((~hole_mask((300, 400), 1, seed=0)).sum()) <= 90 * 90
    True
    """
    return _drawn_mask(draw_holes, "holes", shape, count, seed)


def scratch_mask(shape: Sequence[int], count: int = 12, *, seed: Seed) -> Mask:
    """Hide `count` curved strokes, 100 to 400 pixels from end to end and 1.5 to 4 wide.

    They may cross, and run off the edge. Bands, small pictures and seeds are as in `hole_mask`.

    Examples
    --------
    >>> round(float(scratch_mask((512, 768, 3), seed=0).mean()), 2)
    0.98
    """
    return _drawn_mask(draw_scratches, "scratches", shape, count, seed)


def text_mask(shape: Sequence[int], count: int = 8, *, seed: Seed) -> Mask:
    """Hide `count` lines of lettering, 14 to 28 pixels high, that run across the picture.

    The letters are random capitals, with strokes 2 to 4 pixels wide, in a font that is part of
    tnrec. Bands, small pictures and seeds are as in `hole_mask`.

    Examples
    --------
    >>> round(float(text_mask((512, 768, 3), seed=0).mean()), 1)
    0.9
    """
    return _drawn_mask(draw_text, "lines of text", shape, count, seed)


def salt_and_pepper(data: ArrayLike, pn: ArrayLike, *, data_range: float, seed: Seed) -> Array:
    """Set a share `pn` of the entries to 0 or `data_range`, with equal probability.

    This is the paper's noise for photos. `pn` may also be a list, with a share for each band. The
    result is float64.

    Examples
    --------
    >>> noisy = salt_and_pepper(np.full((10, 10), 100), 0.3, data_range=255, seed=0)
    >>> np.unique(noisy).tolist()
    [0.0, 100.0, 255.0]
    """
    noisy, hit, random = _prepare(data, pn, seed)
    noisy[hit] = check_data_range(data_range) * random.integers(0, 2, noisy.shape)[hit]
    return noisy


def uniform_noise(data: ArrayLike, pn: float, *, data_range: float, seed: Seed) -> Array:
    """Add a value uniform on [0, 0.1 `data_range`) to a share `pn` of the entries.

    This is the paper's noise for cubes. The result is float64, and is not clipped.

    Examples
    --------
    >>> noisy = uniform_noise(np.zeros((10, 10)), 0.3, data_range=1, seed=0)
    >>> int(np.count_nonzero(noisy)), bool(noisy.max() < 0.1)
    (30, True)
    """
    noisy, hit, random = _prepare(data, pn, seed)
    noisy[hit] += 0.1 * check_data_range(data_range) * random.random(np.count_nonzero(hit))
    return noisy


def random_valued(data: ArrayLike, pn: float, *, data_range: float, seed: Seed) -> Array:
    """Replace a share `pn` of the entries with values uniform on [0, `data_range`).

    The result is float64.

    Examples
    --------
    >>> int(np.count_nonzero(random_valued(np.zeros((10, 10)), 0.3, data_range=255, seed=0)))
    30
    """
    noisy, hit, random = _prepare(data, pn, seed)
    noisy[hit] = check_data_range(data_range) * random.random(np.count_nonzero(hit))
    return noisy


def mixed_noise(
    data: ArrayLike,
    case: str,
    *,
    data_range: float,
    seed: Seed,
    by_band: tuple[ArrayLike, ArrayLike] | None = None,
) -> Array:
    """Apply one of the six cases by which denoisers of hyperspectral cubes are compared.

    The steps are, in this order: `gaussian_noise`; if there are impulses, clipping to
    [0, `data_range`] and `salt_and_pepper`; `dead_lines`; `stripes`. The result is float64.

    Parameters
    ----------
    data
        A cube. The protocol expects each band to lie between 0 and `data_range`.
    case
        `a`: deviation 0.1. `b`: a, and dead lines. `c`: deviation 0.075, and 15% impulses.
        `d`: c, and dead lines. `e`: a deviation and a share of impulses for each band, and dead
        lines. `f`: e, and stripes.
    by_band
        The deviations and the shares of cases e and f. By default each is uniform on (0, 0.2).

    Examples
    --------
    >>> noisy = mixed_noise(np.full((50, 50, 40), 0.5), "c", data_range=1, seed=0)
    >>> float(np.isin(noisy, (0, 1)).mean())
    0.15
    """
    if not isinstance(case, str) or case not in _CASES:
        raise InputError(f"unknown case of mixed noise {case!r}; choose from {', '.join(_CASES)}")
    chosen, random = _CASES[case], generator(seed)
    clean = real_array(data, "the data")
    deviation: ArrayLike
    pn: ArrayLike
    if chosen.deviation is not None and chosen.pn is not None:
        deviation, pn = chosen.deviation, chosen.pn
    elif by_band is None:
        deviation, pn = random.uniform(0, _LARGEST_BY_BAND, (2, band_count(clean)))
    elif len(by_band) == 2:
        deviation, pn = by_band
    else:
        raise InputError("by_band must be a pair: the deviations, and the shares of impulses")
    noisy = gaussian_noise(clean, deviation, data_range=data_range, seed=random)
    if chosen.pn != 0:
        noisy = salt_and_pepper(noisy.clip(0, data_range), pn, data_range=data_range, seed=random)
    if chosen.has_dead_lines:
        noisy = dead_lines(noisy, seed=random)
    if chosen.has_stripes:
        noisy = stripes(noisy, data_range=data_range, seed=random)
    return noisy


NOISES: dict[str, Noise] = {
    "salt-pepper": salt_and_pepper,
    "uniform": uniform_noise,
    "random-valued": random_valued,
}


def _drawn_mask(
    draw: Callable[[Mask, int, Dice], None], what: str, shape: Sequence[int], count: int, seed: Seed
) -> Mask:
    shape = tuple(shape)
    if len(shape) < 2 or min(shape[:2]) < _LEAST_SIDE_TO_DRAW_ON:
        raise InputError(
            f"{what} need a picture of at least {_LEAST_SIDE_TO_DRAW_ON} rows and columns, "
            f"but the data is {describe_shape(shape)}"
        )
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"the number of {what} must be a whole number, 1 or more, not {count!r}")
    hidden = np.zeros(shape[:2], dtype=bool)
    draw(hidden, count, Dice(generator(seed)))
    if hidden.all():
        raise InputError(f"{count} {what} hide all of {describe_shape(shape)}; ask for fewer")
    return np.broadcast_to(~hidden.reshape(shape[:2] + (1,) * (len(shape) - 2)), shape).copy()


def _prepare(data: ArrayLike, pn: ArrayLike, seed: Seed) -> tuple[Array, Mask, np.random.Generator]:
    copy = real_array(data, "the data").astype(np.float64)
    shares = for_each_band(pn, copy, "pn")
    for share in shares.flat:
        check_share(share, "pn is the share that is corrupted", verb="give")
    random = generator(seed)
    if shares.ndim == 0:
        return copy, choose(copy.shape, float(shares), random), random
    planes = [choose(copy.shape[:2], share, random) for share in shares.flat]
    return copy, np.stack(planes, axis=-1).reshape(copy.shape), random
