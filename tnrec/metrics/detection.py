"""Scores of foreground detection in a clip. Arrays are rows x columns x frames."""

import numpy as np

from ..support.arrays import Array, Mask
from .pair import UndefinedMetricError


def mean_auc(truth: Mask, evidence: Array) -> float:
    """The area under the ROC curve, averaged over the frames that hold both classes.

    That is the probability that a foreground pixel has higher `evidence` than a background pixel,
    with ties counting half.
    """
    areas = []
    for frame in range(truth.shape[2]):
        is_moving, values = truth[..., frame], evidence[..., frame]
        moving, still = values[is_moving], np.sort(values[~is_moving])
        if moving.size and still.size:
            below = np.searchsorted(still, moving, "left")
            below_or_tied = np.searchsorted(still, moving, "right")
            areas.append((below + below_or_tied).mean() / (2 * still.size))
    if not areas:
        raise UndefinedMetricError("no frame has both foreground and background")
    return float(np.mean(areas))


def f_measure(truth: Mask, found: Mask) -> float:
    """The harmonic mean of precision and recall, over the pixels of all frames together."""
    if not truth.any():
        raise UndefinedMetricError("no frame has any foreground")
    return float(2 * (truth & found).sum() / (truth.sum() + found.sum()))
