"""How each metric is named, rounded and ranked in a table."""

from dataclasses import dataclass

from ...metrics.partial import BORDER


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
