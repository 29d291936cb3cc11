"""Work out which entries of a file are missing, and why."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io import Raster
from ..io.axes import Axes
from ..io.raster import equal_to, marks
from ..support.arrays import Array, Mask
from .bands import Bands
from .channels import SHARE_OF_A_FILL, constant_share
from .masks import MaskFile
from .request import Listener, Request
from .tables import is_table


@dataclass(frozen=True)
class Missing:
    """The missing entries, and how many each cause accounts for."""

    entries: Mask
    causes: dict[str, int]

    def __str__(self) -> str:
        count, size = np.count_nonzero(self.entries), self.entries.size
        why = [
            cause if len(self.causes) == 1 else f"{cause} ({percent(each / size)})"
            for cause, each in self.causes.items()
        ]
        return (
            f"{percent(count / size)} of the entries are missing ({count:,} of {size:,}), "
            f"marked by {' and '.join(why)}"
        )


def percent(share: float) -> str:
    """Write a share so that only none reads as 0% and only all as 100%."""
    if 0 < share < 0.001:
        return f"{100 * share:.1g}%" if share >= 1e-6 else "under 0.0001%"
    return "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def find_missing(bands: Bands, axes: Axes, request: Request, listener: Listener) -> Missing:
    """Join the file's own marks with those that the user gave, in the good bands."""
    raster = bands.good
    found = marks(raster)
    if is_table(raster):
        found["gaps in the table"] = found.pop("NaN")
    for value in request.missing_values:
        if not np.isnan(value):
            found[f"the value {value:g}"] = marked = equal_to(raster.data, value)
            if not marked.any():
                listener.warn(f"no entry equals {value:g}, the --missing-value")
    if request.mask is not None:
        observed = _read_observed(request.mask, bands, axes, request, listener)
        found[f"the mask {request.mask.name}"] = ~observed
        if _looks_inverted(raster.data, observed, axes):
            listener.warn(
                "the entries that the mask calls observed hold one constant, as holes do, so the "
                f"mask may be inverted; {_flip(request)}"
            )
    entries = np.zeros(raster.data.shape, bool)
    for marked in found.values():
        entries |= marked
    causes = {cause: int(np.count_nonzero(marked)) for cause, marked in found.items()}
    missing = Missing(entries, {cause: count for cause, count in causes.items() if count})
    _check_usable(missing, raster, request)
    return missing


def _read_observed(
    path: Path, bands: Bands, axes: Axes, request: Request, listener: Listener
) -> Mask:
    """True where the mask file calls the data observed."""
    values = MaskFile(path, "--mask", request.invert_mask, bands, axes, listener).read(
        request.mask_variable
    )
    is_unstated = np.isnan(values)
    if (is_unstated & ~(np.isnan(bands.good.data) & is_table(bands.whole))).any():
        raise InputError(f"the mask {path.name} holds NaN; use 1 for observed and 0 for missing")
    return np.asarray((values != 0) != request.invert_mask)


def _looks_inverted(data: Array, observed: Mask, axes: Axes) -> bool:
    if observed.all() or not observed.any():
        return False
    band = axes.find("band")
    data, observed = (
        each[None] if band is None else np.moveaxis(each, band, 0) for each in (data, observed)
    )
    return constant_share(data, observed) >= SHARE_OF_A_FILL > constant_share(data, ~observed)


def _flip(request: Request) -> str:
    if request.invert_mask:
        return "if it is non-zero where the data is known, leave out --invert-mask"
    return "if it is non-zero at the holes, add --invert-mask"


def _check_usable(missing: Missing, raster: Raster, request: Request) -> None:
    data = raster.data
    if missing.entries.all():
        cure = _flip(request) if request.mask else "check the file and how its holes are marked"
        raise InputError(f"nothing is observed: {missing}; {cure}")
    if infinite := np.count_nonzero(np.isinf(data) & ~missing.entries):
        raise InputError(
            f"{infinite:,} of its entries are infinite; "
            "to have them filled in, pass --missing-value inf --missing-value -inf"
        )
    if request.method.task == "complete" and not missing.causes and request.holdout is None:
        zeros = np.count_nonzero(data == 0) / data.size
        hint = f" ({percent(zeros)} of the entries are 0)" if zeros else ""
        if is_table(raster):
            raise InputError(
                "nothing is missing: no column of readings has a gap. If a number or a word marks "
                f"the gaps, name it with --missing-value V{hint} or --missing-word WORD."
            )
        raise InputError(
            f"nothing is missing. Mark the holes with --mask FILE, --missing-value V{hint}, NaN or "
            "transparency; or hide entries on purpose with --rate 0.2."
        )
