"""The faults of an imaging spectrometer, band by band. They last through all frames of a clip."""

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..axes import Axes, LayoutHint
from ..errors import InputError
from ..support.arrays import Array, real_array
from ..support.ranges import check_data_range
from ..support.wording import describe_shape
from .draws import Seed, generator
from .masked import masked_like
from .sparse import by_band

Along: TypeAlias = Literal["columns", "rows"]

# The mixed-noise protocol is stated for 224 bands. These count from 0.
_PROTOCOL_BANDS = 224
_DEAD_BANDS = range(90, 130)
_STRIPED_BANDS = range(160, 190)
# The fewest and the most that are drawn in a band.
_DEAD_LINES = (3, 12)
_STRIPES = (20, 40)
_LARGEST_STRIPE = 0.25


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
    deviations = by_band(deviation, "the deviation", Axes.of(noisy.shape, layout))
    if not (np.isfinite(deviations) & (deviations >= 0)).all():
        raise InputError("the deviation must be a finite number, 0 or more, such as 0.1")
    scale = check_data_range(data_range) * deviations
    noisy += scale * generator(seed).standard_normal(noisy.shape)
    return masked_like(data, noisy)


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
        Their numbers, from 0. The default is 90 to 129 of 224, and in proportion for other cubes.
    along
        With `rows`, whole rows die instead.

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
    return masked_like(data, noisy)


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
    """Put 20 to 40 whole columns of some bands out of step. The result is float64, not clipped.

    Parameters
    ----------
    bands
        Their numbers, from 0. The default is 160 to 189 of 224, and in proportion for other cubes.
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
    return masked_like(data, noisy)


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
    """A view of each chosen band, turned so that the lines are its columns."""
    if along not in ("columns", "rows"):
        raise InputError(f"lines run along columns or rows, not along {along!r}")
    count = cube.shape[2]
    for band in _in_proportion(usual, count) if bands is None else _band_numbers(bands, count):
        yield cube[:, :, band] if along == "columns" else cube[:, :, band].swapaxes(0, 1)


def _in_proportion(bands: range, count: int) -> range:
    """The same stretch of a spectrum of `count` bands. It is never empty."""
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
    """Different lines, in the order drawn. A narrow picture may have fewer than were asked for."""
    count = random.integers(*counts, endpoint=True)
    return random.permutation(available)[:count]
