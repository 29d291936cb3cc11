"""Score a method's split of a clip against the moving objects that are marked in it."""

from collections.abc import Callable, Iterable

import numpy as np

from ...datasets import Sample
from ...metrics.detection import f_measure, mean_auc
from ...metrics.pair import UndefinedMetricError
from ...metrics.scoring import Scores
from ...support.arrays import Array, Mask


def score_foreground(
    sample: Sample, estimate: Array, foreground: Array | None, names: Iterable[str]
) -> Scores:
    """`estimate` is the method's background, and `foreground` its map from 0 to 1, if any."""
    scores = Scores({}, {}, {})
    for name in names:
        try:
            if sample.foreground is None:
                raise UndefinedMetricError("the data has no marked foreground")
            if name == "auc":
                scores.values[name] = mean_auc(sample.foreground, _magnitude(sample, estimate))
            elif foreground is None:
                raise UndefinedMetricError("only some methods give a map of the foreground")
            else:
                as_marked = foreground.reshape(sample.foreground.shape)
                scores.values[name] = _OF_THE_MAP[name](sample.foreground, as_marked)
        except UndefinedMetricError as error:
            scores.values[name], scores.reasons[name] = None, str(error)
    return scores


def _magnitude(sample: Sample, estimate: Array) -> Array:
    """Of the sparse part: for each pixel of each frame, its length over the colours."""
    sparse = sample.data - estimate
    by_colour = sparse.reshape(*sparse.shape[:2], -1, sparse.shape[-1])
    lengths: Array = np.linalg.norm(by_colour, axis=2)
    return lengths


def _f_measure_of_map(truth: Mask, foreground: Array) -> float:
    from ...solvers.own.background import FOREGROUND_THRESHOLD

    return f_measure(truth, foreground > FOREGROUND_THRESHOLD)


_OF_THE_MAP: dict[str, Callable[[Mask, Array], float]] = {
    "auc_foreground": mean_auc,
    "f_measure": _f_measure_of_map,
}
