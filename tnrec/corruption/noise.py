"""Simulated noise: sparse outliers, the faults of an imaging spectrometer, and their mixtures.

Dead lines and stripes are drawn for each band, and are the same in every frame of a clip.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..axes import Axes, LayoutHint
from ..errors import InputError
from ..support.arrays import Array, Mask, real_array
from ..support.ranges import check_data_range, check_share
from ..support.wording import describe_shape
from .masks import Seed, generator, random_subset

Along: TypeAlias = Literal["columns", "rows"]

# The mixed-noise protocol is stated for 224 bands. Band indices count from 0.
_PROTOCOL_BANDS = 224
_DEAD_BANDS = range(90, 130)
_STRIPED_BANDS = range(160, 190)
# The least and the greatest number of lines in a band.
_DEAD_LINES = (3, 12)
_STRIPES = (20, 40)
_LARGEST_STRIPE = 0.25
_LARGEST_BY_BAND = 0.2  # the upper bound of the deviations and shares that `mixed_noise` draws


class _MixedCase(NamedTuple):
    """A case of mixed noise. A level of `None` is drawn for each band."""

    deviation: float | None
    pn: float | None
    has_dead_lines: bool = False
    has_stripes: bool = False


_CASES = {
    "a": _MixedCase(0.1, 0),
    "b": _MixedCase(0.1, 0, has_dead_lines=True),
    "c": _MixedCase(0.075, 0.15),
    "d": _MixedCase(0.075, 0.15, has_dead_lines=True),
    "e": _MixedCase(None, None, has_dead_lines=True),
    "f": _MixedCase(None, None, has_dead_lines=True, has_stripes=True),
}


class SparseNoise(Protocol):
    """The signature of the functions in `NOISES`."""

    def __call__(self, data: ArrayLike, pn: float, *, data_range: float, seed: Seed) -> Array: ...


def salt_and_pepper(
    data: ArrayLike, pn: ArrayLike, *, data_range: float, seed: Seed, layout: LayoutHint = None
) -> Array:
    """Set a share `pn` of the entries to 0 or `data_range`, with equal probability.

    This is the paper's noise for photos. `pn` may also be a list, with a share for each band. The
    result is float64.

    Examples
    --------
    >>> noisy = salt_and_pepper(np.full((10, 10), 100), 0.3, data_range=255, seed=0)
    >>> np.unique(noisy).tolist()
    [0.0, 100.0, 255.0]
    """
    noisy, hit, random = _prepare(data, pn, seed, layout)
    noisy[hit] = check_data_range(data_range) * random.integers(0, 2, noisy.shape)[hit]
    return _masked_like(data, noisy)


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
    return _masked_like(data, noisy)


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
    return _masked_like(data, noisy)


NOISES: dict[str, SparseNoise] = {
    "salt-pepper": salt_and_pepper,
    "uniform": uniform_noise,
    "random-valued": random_valued,
}


def gaussian_noise(
    data: ArrayLike,
    deviation: ArrayLike,
    *,
    data_range: float,
    seed: Seed,
    layout: LayoutHint = None,
) -> Array:
    """Add Gaussian noise to every entry. The result is float64, and is not clipped.

    Parameters
    ----------
    deviation
        The standard deviation as a share of `data_range`: one number, or one for each band.

    Examples
    --------
    >>> noisy = gaussian_noise(np.zeros((300, 300, 2)), [0.1, 0.2], data_range=100, seed=0)
    >>> noisy.std(axis=(0, 1)).round().tolist()
    [10.0, 20.0]
    """
    noisy = real_array(data, "the data").astype(np.float64)
    deviations = _per_band(deviation, "the deviation", Axes.of(noisy.shape, layout))
    if not (np.isfinite(deviations) & (deviations >= 0)).all():
        raise InputError("the deviation must be a finite number, 0 or more, such as 0.1")
    scale = check_data_range(data_range) * deviations
    noisy += scale * generator(seed).standard_normal(noisy.shape)
    return _masked_like(data, noisy)


def dead_lines(
    data: ArrayLike,
    bands: ArrayLike | None = None,
    *,
    along: Along = "columns",
    seed: Seed,
    layout: LayoutHint = None,
) -> Array:
    """Set a few whole columns of some bands to 0. The result is float64.

    In each band 3 to 12 columns are drawn, and each is narrow or wide with equal probability. The
    narrow ones become 0. Of the wide ones only the first does, with its right neighbour: a quirk
    of the program behind the published figures, which is kept so that they can be compared.

    Parameters
    ----------
    bands
        Band indices, from 0. The default is 90 to 129 of 224, and in proportion for other cubes.
    along
        With `rows`, whole rows are set to 0 instead.

    Examples
    --------
    >>> dead = dead_lines(np.ones((8, 50, 3)), [1], seed=0) == 0
    >>> dead.all(axis=0).any(axis=0).tolist()
    [False, True, False]
    """
    noisy, cube = _copy_of_picture(data, layout, "dead lines")
    random = generator(seed)
    for plane in _planes(cube, bands, _DEAD_BANDS, along):
        drawn = _draw_lines(plane.shape[1] - 1, _DEAD_LINES, random)  # each has a right neighbour
        is_wide = random.random(drawn.size) < 0.5
        first_wide = drawn[is_wide][:1]
        plane[:, np.concatenate([drawn[~is_wide], first_wide, first_wide + 1])] = 0
    return _masked_like(data, noisy)


def stripes(
    data: ArrayLike,
    bands: ArrayLike | None = None,
    *,
    along: Along = "columns",
    kind: Literal["offset", "gain"] = "offset",
    data_range: float,
    seed: Seed,
    layout: LayoutHint = None,
) -> Array:
    """Offset or scale 20 to 40 whole columns of some bands. The result is float64, not clipped.

    Parameters
    ----------
    bands
        Band indices, from 0. The default is 160 to 189 of 224, and in proportion for other cubes.
    along
        With `rows`, the stripes are whole rows instead.
    kind
        Each stripe has its own u, uniform on (-0.25, 0.25). An `offset` adds u times `data_range`,
        and a `gain` multiplies by 1 + u.

    Examples
    --------
    >>> striped = stripes(np.zeros((8, 100)), data_range=1, seed=0)
    >>> 20 <= np.count_nonzero(striped[0]) <= 40 and bool((striped == striped[0]).all())
    True
    """
    if kind not in ("offset", "gain"):
        raise InputError(f"unknown kind of stripe {kind!r}; choose offset or gain")
    noisy, cube = _copy_of_picture(data, layout, "stripes")
    random, peak = generator(seed), check_data_range(data_range)
    for plane in _planes(cube, bands, _STRIPED_BANDS, along):
        drawn = _draw_lines(plane.shape[1], _STRIPES, random)
        sizes = random.uniform(-_LARGEST_STRIPE, _LARGEST_STRIPE, drawn.size)
        sizes = sizes.reshape(-1, *[1] * (plane.ndim - 2))
        plane[:, drawn] += sizes * (peak if kind == "offset" else plane[:, drawn])
    return _masked_like(data, noisy)


def mixed_noise(
    data: ArrayLike,
    case: str,
    *,
    data_range: float,
    seed: Seed,
    by_band: tuple[ArrayLike, ArrayLike] | None = None,
    layout: LayoutHint = None,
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
    >>> import numpy as np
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
        bands = Axes.of(clean.shape, layout).length("band")
        deviation, pn = random.uniform(0, _LARGEST_BY_BAND, (2, bands))
    else:
        try:
            deviation, pn = by_band
        except (TypeError, ValueError):
            raise InputError(
                "by_band must be a pair: the deviations, and the shares of impulses"
            ) from None
    noisy = gaussian_noise(clean, deviation, data_range=data_range, seed=random, layout=layout)
    if chosen.pn != 0:
        noisy = noisy.clip(0, data_range)
        noisy = salt_and_pepper(noisy, pn, data_range=data_range, seed=random, layout=layout)
    if chosen.has_dead_lines:
        noisy = dead_lines(noisy, seed=random, layout=layout)
    if chosen.has_stripes:
        noisy = stripes(noisy, data_range=data_range, seed=random, layout=layout)
    return _masked_like(data, noisy)


def _prepare(
    data: ArrayLike, pn: ArrayLike, seed: Seed, layout: LayoutHint = None
) -> tuple[Array, Mask, np.random.Generator]:
    """A float64 copy, the entries that the noise hits, and the generator that drew them."""
    copy = real_array(data, "the data").astype(np.float64)
    axes = Axes.of(copy.shape, layout)
    shares = _per_band(pn, "pn", axes)
    for share in shares.flat:
        check_share(share, "pn is the share that is corrupted", verb="give")
    random = generator(seed)
    if shares.size == 1:
        return copy, random_subset(copy.shape, shares.item(), random), random
    bands = [random_subset(axes.pixels, share, random) for share in shares.flat]
    return copy, np.concatenate(bands, axis=axes.assumed.index("band")), random


def _per_band(levels: ArrayLike, name: str, axes: Axes) -> Array:
    """Check that `levels` is one number or one for each band, and shape it to broadcast."""
    array = real_array(levels, name).astype(np.float64)
    if not array.ndim:
        return array
    if array.shape != (axes.length("band"),):
        raise InputError(
            f"{name} has {describe_shape(array.shape)} values, but the data is "
            f"{describe_shape(axes.shape)}; give one number, or a list with one for each band"
        )
    return array.reshape([array.size if role == "band" else 1 for role in axes.assumed])


def _copy_of_picture(data: ArrayLike, layout: LayoutHint, what: str) -> tuple[Array, Array]:
    """A float64 copy, and a view of it with rows, columns and bands first."""
    array = real_array(data, "the data").astype(np.float64)
    axes = Axes.of(array.shape, layout)
    if axes.shorter_side < 2 or not array.size:
        raise InputError(
            f"{what} need a picture or a cube of at least 2 rows and columns, "
            f"but the data is {describe_shape(array.shape)}"
        )
    return array, axes.as_pictures(array)


def _planes(cube: Array, bands: ArrayLike | None, usual: range, along: Along) -> Iterator[Array]:
    """A view of each chosen band, transposed if necessary so that the lines are its columns."""
    if along not in ("columns", "rows"):
        raise InputError(f"lines run along columns or rows, not along {along!r}")
    count = cube.shape[2]
    for band in _in_proportion(usual, count) if bands is None else _band_numbers(bands, count):
        yield cube[:, :, band] if along == "columns" else cube[:, :, band].swapaxes(0, 1)


def _in_proportion(bands: range, count: int) -> range:
    """Scale a range of the protocol's bands to a cube of `count` bands. It is never empty."""
    start, stop = (round(end * count / _PROTOCOL_BANDS) for end in (bands.start, bands.stop))
    start = min(start, count - 1)
    return range(start, max(stop, start + 1))


def _band_numbers(bands: ArrayLike, count: int) -> list[int]:
    numbers = real_array(bands, "bands").ravel()
    if numbers.size and (
        numbers.dtype.kind not in "iu" or not np.isin(numbers, range(count)).all()
    ):
        raise InputError(f"bands must be a list of whole numbers from 0 to {count - 1}")
    return sorted(set(numbers.tolist()))


def _draw_lines(available: int, counts: tuple[int, int], random: np.random.Generator) -> Array:
    """Distinct line indices, in the order drawn. A narrow picture may give fewer than `counts`."""
    count = random.integers(*counts, endpoint=True)
    return random.permutation(available)[:count]


def _masked_like(data: ArrayLike, noisy: Array) -> Array:
    """`noisy`, with a copy of the mask of `data` if that is a masked array."""
    if not isinstance(data, np.ma.MaskedArray):
        return noisy
    return np.ma.MaskedArray(noisy, np.ma.getmaskarray(data).copy(), fill_value=data.fill_value)
