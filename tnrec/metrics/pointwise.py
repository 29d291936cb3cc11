"""Metrics that ignore spatial structure: MSE, RMSE, MAE, MAPE, RSE, PSNR, ERGAS and SAM."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..support.arrays import Array, Mask
from ..support.ranges import check_data_range
from .pair import UndefinedMetricError, finite_pair


def mse(reference: ArrayLike, estimate: ArrayLike) -> float:
    """Mean squared error over all entries, in the data's units squared.

    Examples
    --------
    >>> mse([[0, 0], [0, 0]], [[2, 0], [0, 0]])
    1.0
    """
    return float(_band_errors(*finite_pair(reference, estimate)).mean())


def rmse(reference: ArrayLike, estimate: ArrayLike) -> float:
    """Root mean squared error over all entries, in the data's units.

    Examples
    --------
    >>> rmse([0, 0, 0, 0], [2, 0, 0, 0])
    1.0
    """
    return math.sqrt(mse(reference, estimate))


def mae(reference: ArrayLike, estimate: ArrayLike) -> float:
    """Mean absolute error over all entries, in the data's units.

    Examples
    --------
    >>> mae([0, 0, 0, 0], [2, 0, 0, 0])
    0.5
    """
    x, y = finite_pair(reference, estimate)
    return float(np.abs(x - y).mean())


def mape(reference: ArrayLike, estimate: ArrayLike) -> float:
    """Mean absolute error in percent of the reference, whose zeros are left out.

    Examples
    --------
    >>> mape([10, 20, 0], [15, 20, 3])
    25.0
    """
    x, y = finite_pair(reference, estimate)
    if not (counted := x != 0).any():
        raise UndefinedMetricError("MAPE divides by the reference, which is zero throughout")
    return 100 * float(np.abs((x - y)[counted] / x[counted]).mean())


def rse(reference: ArrayLike, estimate: ArrayLike) -> float:
    """Relative error: the Frobenius norm of the error over that of the reference.

    Examples
    --------
    >>> rse([3, 4], [3, 3])
    0.2
    """
    x, y = finite_pair(reference, estimate)
    if not (scale := np.abs(x).max()):
        raise UndefinedMetricError("RSE divides by the reference, which is zero throughout")
    # Scaled, so that the squares neither overflow nor vanish.
    return float(np.linalg.norm((x - y) / scale) / np.linalg.norm(x / scale))


def psnr(
    reference: ArrayLike, estimate: ArrayLike, *, data_range: float, band_mean: bool = False
) -> float:
    """Peak signal-to-noise ratio in dB: 10 log10(data_range^2 / MSE).

    Parameters
    ----------
    reference, estimate
        Rows x columns, or rows x columns x bands.
    data_range
        The peak, such as 255 for 8-bit images.
    band_mean
        Average the bands' PSNRs, as is usual for cubes. Bands with no error at all are left out,
        since one dead band would make the mean infinite.

    Returns
    -------
    float
        Infinite if the arrays are identical, and only then.

    Examples
    --------
    >>> psnr(np.zeros((4, 4)), np.ones((4, 4)), data_range=100)
    40.0
    """
    x, y = finite_pair(reference, estimate)
    errors = _band_errors(x, y, check_data_range(data_range))
    if not errors.any():
        return math.inf
    return float(np.mean(-10 * np.log10(errors[errors > 0] if band_mean else errors.mean())))


def ergas(
    reference: ArrayLike,
    estimate: ArrayLike,
    *,
    form: Literal["textbook", "msiqa"] = "textbook",
    data_range: float | None = None,
) -> float:
    """Error relative to each band's mean (ERGAS), at a resolution ratio of 1.

    Parameters
    ----------
    reference, estimate
        Rows x columns x bands. Every band of the reference must have a positive mean m, except
        dead bands (constant, at zero or below), which are left out.
    form
        `textbook` is 100 sqrt(mean(MSE / m^2)) over the bands, whatever the units. `msiqa` is
        100 sqrt(mean(MSE / m)), as in the MSIQA scripts of many tensor papers; it depends on
        the units.
    data_range
        If given, the data are first scaled to 0-255, which is what MSIQA expects.

    Examples
    --------
    >>> reference = np.full((4, 4, 2), 4.0)
    >>> ergas(reference, reference + 1), ergas(reference, reference + 1, form="msiqa")
    (25.0, 50.0)
    """
    if form not in ("textbook", "msiqa"):
        raise InputError(f"unknown form of ERGAS {form!r}; choose textbook or msiqa")
    x, y = finite_pair(reference, estimate)
    unit = 1.0 if data_range is None else check_data_range(data_range) / 255
    means = x.mean(axis=(0, 1)) / unit
    live = ~dead_bands(x)
    if (unfit := np.flatnonzero((means <= 0) & (live | ~live.any()))).size:
        others = f" and {unfit.size - 1} more" if unfit.size > 1 else ""
        raise UndefinedMetricError(
            f"ERGAS divides by each band's mean, which is zero or negative in "
            f"band {unfit[0]}{others} of the reference"
        )
    divisors = means**2 if form == "textbook" else means
    return 100 * math.sqrt(np.mean(_band_errors(x, y, unit)[live] / divisors[live]))


def dead_bands(cube: Array) -> Mask:
    """True for each band that is constant, at zero or below."""
    return np.asarray((cube == cube[0, 0]).all(axis=(0, 1)) & (cube[0, 0] <= 0))


def sam(reference: ArrayLike, estimate: ArrayLike) -> float:
    """Spectral angle mapper: the mean angle between the two spectra of a pixel, in radians.

    A spectrum of zeros has no direction. The angle is taken as 0 if both spectra are zero, and as
    a right angle if only one is, so that the value does not depend on the units.

    Examples
    --------
    >>> round(sam([[[1, 0]]], [[[1, 1]]]), 4)
    0.7854
    """
    x, y = finite_pair(reference, estimate)
    if x.shape[2] < 2:
        raise UndefinedMetricError("SAM compares spectra, so it needs at least 2 bands")
    x, y = _directions(x), _directions(y)
    # Unlike arccos of the inner product, this keeps its precision at small angles.
    return float(np.mean(2 * np.arctan2(_lengths(x - y), _lengths(x + y))))


def _band_errors(x: Array, y: Array, unit: float = 1.0) -> Array:
    difference = x - y
    difference /= unit
    errors: Array = np.einsum("ijk,ijk->k", difference, difference) / (x.shape[0] * x.shape[1])
    return errors


def _lengths(spectra: Array) -> Array:
    lengths: Array = np.sqrt(np.einsum("ijk,ijk->ij", spectra, spectra))
    return lengths


def _directions(spectra: Array) -> Array:
    lengths = _lengths(spectra)
    return spectra / np.where(lengths > 0, lengths, 1)[..., None]
