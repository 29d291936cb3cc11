"""Noise that hits a share of the entries, and leaves the others exact."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..axes import Axes, LayoutHint
from ..errors import InputError
from ..support.arrays import Array, Mask, real_array
from ..support.ranges import check_data_range, check_share
from ..support.wording import describe_shape
from .draws import Seed, choose, generator
from .masked import masked_like


class Noise(Protocol):
    """The signature of the kinds of sparse noise, which `NOISES` names."""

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
    return masked_like(data, noisy)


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
    return masked_like(data, noisy)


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
    return masked_like(data, noisy)


NOISES: dict[str, Noise] = {
    "salt-pepper": salt_and_pepper,
    "uniform": uniform_noise,
    "random-valued": random_valued,
}


def _prepare(
    data: ArrayLike, pn: ArrayLike, seed: Seed, layout: LayoutHint = None
) -> tuple[Array, Mask, np.random.Generator]:
    """A float64 copy, the entries that the noise hits, and the generator that drew them."""
    copy = real_array(data, "the data").astype(np.float64)
    axes = Axes.of(copy.shape, layout)
    shares = by_band(pn, "pn", axes)
    for share in shares.flat:
        check_share(share, "pn is the share that is corrupted", verb="give")
    random = generator(seed)
    if shares.size == 1:
        return copy, choose(copy.shape, shares.item(), random), random
    bands = [choose(axes.pixels, share, random) for share in shares.flat]
    return copy, np.concatenate(bands, axis=axes.assumed.index("band")), random


def by_band(levels: ArrayLike, name: str, axes: Axes) -> Array:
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
