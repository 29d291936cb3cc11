"""How each metric is named, rounded and ranked in a table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..datasets import Sample
from ..metrics.detection import f_measure, mean_auc
from ..metrics.pair import UndefinedMetricError
from ..metrics.partial import BORDER
from ..metrics.scoring import Scores
from ..support.arrays import Array, Mask


@dataclass(frozen=True)
class Measure:
    """A column of a table. Values are shown in multiples of `unit`; `note` goes under the table.

    A metric `in_data_units` may be tiny, so values under 1 get `digits + 1` significant figures.
    """

    label: str
    digits: int
    higher_is_better: bool
    unit: float = 1.0
    note: str = ""
    in_data_units: bool = False

    def show(self, value: float, *, signed: bool = False, extra_digits: int = 0) -> str:
        sign, digits = "+" * signed, self.digits + extra_digits
        if self.in_data_units and abs(value) < 1:
            return f"{value:{sign}#.{digits + 1}g}"
        return f"{value / self.unit:{sign}.{digits}f}"


_ON_HIDDEN = "Errors are of the hidden entries that have a true value (under noise, of all)."

METRICS = {
    "psnr": Measure("PSNR", 2, higher_is_better=True),
    "mpsnr": Measure(
        "MPSNR",
        2,
        higher_is_better=True,
        note="MPSNR is the mean over the bands of the PSNR, without clipping. Any other "
        "index is of the result clipped to the data's range.",
    ),
    "cpsnr": Measure(
        "CPSNR",
        2,
        higher_is_better=True,
        note="CPSNR is the PSNR over all colours of the result, clipped and rounded to the photo's "
        f"bit depth, without a border of {BORDER} pixels.",
    ),
    "psnr_gaps": Measure(
        "Gap PSNR",
        2,
        higher_is_better=True,
        note="Gap PSNR is the PSNR of the missing entries only.",
    ),
    "ssim": Measure("SSIM", 3, higher_is_better=True),
    "fsim": Measure("FSIM", 3, higher_is_better=True),
    "fsimc": Measure("FSIMc", 3, higher_is_better=True),
    "mse": Measure(
        "MSE",
        3,
        higher_is_better=False,
        unit=1e-4,
        note="MSE is in units of 1e-4, on data divided by its range.",
    ),
    "ergas": Measure("ERGAS", 3, higher_is_better=False),
    "ergas_msiqa": Measure(
        "ERGAS-M",
        3,
        higher_is_better=False,
        note="ERGAS is the textbook form; ERGAS-M is the MSIQA toolbox's, on 0-255.",
    ),
    "sam": Measure("SAM", 4, higher_is_better=False),
    "mae": Measure("MAE", 2, higher_is_better=False, note=_ON_HIDDEN, in_data_units=True),
    "rmse": Measure("RMSE", 2, higher_is_better=False, note=_ON_HIDDEN, in_data_units=True),
    "mape": Measure("MAPE (%)", 2, higher_is_better=False, note=_ON_HIDDEN),
    "auc": Measure(
        "AUC",
        3,
        higher_is_better=True,
        note="AUC is the mean over the frames of the area under the ROC curve, for the magnitude "
        "of the sparse part.",
    ),
    "auc_foreground": Measure(
        "Map AUC",
        3,
        higher_is_better=True,
        note="Map AUC is the same mean for a method's own map of the foreground.",
    ),
    "f_measure": Measure(
        "F-measure",
        3,
        higher_is_better=True,
        note="The F-measure is of that map at its default threshold, over all frames together.",
    ),
}
OF_FOREGROUND = ("auc", "auc_foreground", "f_measure")
# Tables time a run by the processor, which other work on the machine does not inflate.
TIME = "cpu_seconds"
MEASURES = METRICS | {TIME: Measure("CPU (s)", 2, higher_is_better=False)}

USUAL_METRICS = {
    "photo": ("psnr", "ssim", "fsim"),
    "cube": ("psnr", "ssim", "mse", "ergas", "ergas_msiqa", "sam"),
    "clip": ("psnr", "ssim"),
    "series": ("mae", "rmse", "mape"),
}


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
    from ..solvers.own.background import FOREGROUND_THRESHOLD

    return f_measure(truth, foreground > FOREGROUND_THRESHOLD)


_OF_THE_MAP: dict[str, Callable[[Mask, Array], float]] = {
    "auc_foreground": mean_auc,
    "f_measure": _f_measure_of_map,
}
