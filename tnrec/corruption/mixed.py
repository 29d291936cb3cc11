"""The six cases of mixed noise by which denoisers of hyperspectral cubes are compared."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from ..axes import Axes, LayoutHint
from ..errors import InputError
from ..support.arrays import Array, real_array
from .draws import Seed, generator
from .masked import masked_like
from .sensor import dead_lines, gaussian_noise, stripes
from .sparse import salt_and_pepper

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
    return masked_like(data, noisy)
