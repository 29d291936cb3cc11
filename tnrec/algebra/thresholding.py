"""The paper's two proximal operators."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.arrays import Array, real_array
from ..support.wording import describe_shape
from .product import Kind, as_tensor, check_transform
from .spectrum import Spectrum, tube_first
from .transform import conjugate_frequencies


def soft_threshold(a: ArrayLike, thresholds: ArrayLike) -> Array:
    """Generalised soft thresholding: move each entry towards zero by its own threshold.

    It minimises ``sum(thresholds * |X|) + |X - a|^2 / 2``.

    Examples
    --------
    >>> soft_threshold([3.0, -3.0, 0.5], [1.0, 2.0, 1.0])
    array([ 2., -1.,  0.])
    """
    values = real_array(a, "the tensor").astype(float, copy=False)
    limits = _check_thresholds(thresholds, values.shape)
    shrunk: Array = values - np.clip(values, -limits, limits)
    return shrunk


def t_svt(a: ArrayLike, thresholds: ArrayLike, *, transform: Kind = "dft") -> Array:
    """Generalised t-SVT: soft-threshold the singular values of the transformed slices.

    `thresholds` is one number, or one for each of `fourier_singular_values(a)`, equal for
    conjugate slices. If they never fall as the singular values do, the result minimises
    ``sum(thresholds * fourier_singular_values(X)) / N + |X - a|^2 / 2``, for N slices.

    Examples
    --------
    >>> t_svt(np.diag([3.0, 1.0]), 1.0)
    array([[2., 0.],
           [0., 0.]])
    """
    tensor = as_tensor(a)
    rank, lengths = min(tensor.shape[:2]), tensor.shape[2:]
    limits = _check_thresholds(thresholds, (rank, *lengths)).reshape(rank, -1).T
    conjugates = conjugate_frequencies(lengths).ravel()
    if check_transform(transform) == "dft" and not np.allclose(limits, limits[conjugates]):
        raise InputError("slices k and n3 - k need equal thresholds, or the result is not real")
    axes = tube_first(tensor.shape, tube_axis=2)
    shrunk = np.array(axes.apply(tensor), order="C")
    spectrum = Spectrum(shrunk.shape, transform)
    spectrum.shrink(shrunk, limits[spectrum.transform.frequencies()], accuracy=0)
    return np.ascontiguousarray(axes.undo(shrunk)).reshape(np.shape(a))


def _check_thresholds(thresholds: ArrayLike, shape: tuple[int, ...]) -> Array:
    limits = real_array(thresholds, "the thresholds").astype(float)
    if not (np.isfinite(limits) & (limits >= 0)).all():
        raise InputError("thresholds must be finite and not negative")
    try:
        return np.broadcast_to(limits, shape)
    except ValueError:
        raise InputError(
            f"the thresholds are {describe_shape(limits.shape)}; "
            f"give one number, or an array of {describe_shape(shape)}"
        ) from None
