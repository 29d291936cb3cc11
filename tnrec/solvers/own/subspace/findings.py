"""What `subspace` found, as `Result.details`: plain numbers and lists, in the user's units."""

from typing import Any

import numpy as np

from ....support.arrays import Array, known_median
from ..bands import Bands
from ..lines.faults import Lines
from .finish import FAINT
from .model import Model

_NOTICEABLE = 1e-3  # a share of outliers
_REJECTED = 0.1  # the weight of a reading; the tails of dense noise keep more


def of_a_cube(
    model: Model, bands: Bands, stripes: Lines, dead: Lines, rare: Array
) -> dict[str, Any]:
    """`rare` holds the flat indices of the pixels with a rare material."""
    deviations = model.deviations()
    shares = np.array([each.outlier_share for each in model.readings])
    rejected = np.mean(model.mask & (model.weights < _REJECTED))
    present = {
        "dense noise": np.median(deviations) > FAINT,
        "impulses": min(shares.mean(), rejected) > _NOTICEABLE,
        "stripes": stripes,
        "dead lines": dead,
    }
    units = np.ravel(bands.spread) * bands.problem.data_range
    return {
        "noise": [kind for kind, found in present.items() if found],
        "rank": model.spectra.basis.shape[1],
        "band_noise": _by_band(bands, deviations * units),
        "relative_noise": float(np.median(deviations)),
        "band_outliers": _by_band(bands, shares),
        "stripes": stripes.listed(bands),
        "relative_stripes": _size_of(stripes, model),
        "dead_lines": dead.listed(bands),
        "rare_pixels": np.transpose(np.unravel_index(rare, model.calm.shape)).tolist(),
    }


def _size_of(stripes: Lines, model: Model) -> float:
    """Their RMS in the band where they are strongest, in spreads of that band."""
    if not stripes:
        return 0.0
    marked, effect = stripes.entries(), model.values - model.scene - model.residual()
    squares = np.sum(effect**2, axis=(1, 2), where=marked)
    return float(np.sqrt(np.max(squares / np.maximum(marked.sum(axis=(1, 2)), 1))))


def of_a_picture(bands: Bands, changes: Array) -> dict[str, Any]:
    """A picture's noise is told from the `changes` that denoising made to it."""
    sizes = np.where(bands.mask, np.abs(bands.arrange(changes)), np.nan)
    noise = 1.5 * known_median(sizes.reshape(len(sizes), -1)) * bands.problem.data_range
    return {"rank": len(sizes), "band_noise": _by_band(bands, noise)}


def _by_band(bands: Bands, values: Array) -> list[float | None]:
    """A value for every band of the data, with `None` where a band has no reading."""
    given = iter(values.tolist())
    return [next(given) if live else None for live in bands.live]
