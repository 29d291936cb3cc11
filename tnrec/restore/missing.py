"""Work out which entries of a file are missing, and why."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..axes import Axes
from ..errors import InputError
from ..io import Raster
from ..io.raster import equal_to, marks
from ..support.arrays import Array, Mask
from .bands import Bands
from .masks import MaskFile
from .painted import SHARE_OF_A_FILL, constant_share
from .settings import Reporter, RestoreSettings
from .tables import is_table


@dataclass(frozen=True)
class Census:
    """How many entries there are, how many are missing, and how many each cause accounts for.

    `infinite` and `zeros` count the observed entries that have those values. `largest` is
    the greatest magnitude among them, if they are 64-bit integers.
    """

    size: int
    missing: int
    causes: dict[str, int]
    infinite: int
    largest: float
    zeros: int = 0

    def __str__(self) -> str:
        why = [
            cause if len(self.causes) == 1 else f"{cause} ({percent(each / self.size)})"
            for cause, each in self.causes.items()
        ]
        return (
            f"{percent(self.missing / self.size)} of the entries are missing "
            f"({self.missing:,} of {self.size:,}), marked by {' and '.join(why)}"
        )


def percent(share: float) -> str:
    """Write a share so that only none reads as 0% and only all as 100%."""
    if 0 < share < 0.001:
        return f"{100 * share:.1g}%" if share >= 1e-6 else "under 0.0001%"
    return "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def find_missing(bands: Bands, axes: Axes, request: RestoreSettings, to: Reporter) -> Mask:
    """Join the file's own marks with those that the user gave, in the good bands."""
    raster, observed = bands.good, None
    if request.mask is not None:
        observed = _read_observed(request.mask, bands, axes, request, to)
        warn_if_inverted(raster.data, observed, axes, request, to)
    missing, causes = joined_marks(raster, observed, request)
    count = int(np.count_nonzero(missing))
    infinite = int(np.count_nonzero(np.isinf(raster.data) & ~missing))
    zeros = 0 if count else int(np.count_nonzero(raster.data == 0))
    largest = 0.0
    if _may_outgrow_floats(raster):
        largest = np.abs(raster.data, dtype=float).max(where=~missing, initial=0)
    report(Census(missing.size, count, causes, infinite, largest, zeros), raster, request, to)
    return missing


def joined_marks(
    raster: Raster, observed: Mask | None, request: RestoreSettings
) -> tuple[Mask, dict[str, int]]:
    """What is missing, given what the mask calls `observed`, and how much by each cause."""
    found = marks(raster)
    if is_table(raster):
        found["gaps in the table"] = found.pop("NaN")
    for cause, value in _missing_values(request).items():
        found[cause] = equal_to(raster.data, value)
    if request.mask is not None and observed is not None:
        found[f"the mask {request.mask.name}"] = ~observed
    missing, causes = np.zeros(raster.data.shape, bool), {}
    for cause, marked in found.items():
        if count := int(np.count_nonzero(marked)):
            missing |= marked
            causes[cause] = count
    return missing, causes


def report(census: Census, raster: Raster, request: RestoreSettings, to: Reporter) -> None:
    """Say what is missing, and refuse data with which the method has nothing to do."""
    for cause, value in _missing_values(request).items():
        if cause not in census.causes:
            to.warn(f"no entry equals {value:g}, the --missing-value")
    _check_usable(census, raster, request)
    if census.causes:
        to.note(str(census))
    if _may_outgrow_floats(raster) and (step := np.spacing(census.largest)) > 1:
        to.warn(
            f"its integers have more digits than float64, so new values have a precision of "
            f"{step:.0f} at best. The others keep their bits. Subtract an offset to do better."
        )


def _may_outgrow_floats(raster: Raster) -> bool:
    return raster.data.dtype.name in ("int64", "uint64")


def _read_observed(
    path: Path, bands: Bands, axes: Axes, request: RestoreSettings, to: Reporter
) -> Mask:
    """True where the mask file calls the data observed."""
    values = MaskFile(path, "--mask", request.invert_mask, bands, axes, to).read(
        request.mask_variable
    )
    is_stated = ~np.isnan(values)
    if is_table(bands.whole):
        is_stated |= np.isnan(bands.good.data)
    if not is_stated.all():
        raise holds_nan(path.name)
    return np.asarray((values != 0) != request.invert_mask)


def holds_nan(mask: str) -> InputError:
    return InputError(f"the mask {mask} holds NaN; use 1 for observed and 0 for missing")


def warn_if_inverted(
    data: Array, observed: Mask, axes: Axes, request: RestoreSettings, to: Reporter
) -> None:
    if _looks_inverted(data, observed, axes):
        to.warn(
            "the entries that the mask calls observed hold one constant, as holes do, so the "
            f"mask may be inverted; {_flip(request)}"
        )


def _missing_values(request: RestoreSettings) -> dict[str, float]:
    return {f"the value {each:g}": each for each in request.missing_values if not np.isnan(each)}


def _looks_inverted(data: Array, observed: Mask, axes: Axes) -> bool:
    if observed.all() or not observed.any():
        return False
    band = axes.find("band")
    data, observed = (
        each[None] if band is None else np.moveaxis(each, band, 0) for each in (data, observed)
    )
    return constant_share(data, observed) >= SHARE_OF_A_FILL > constant_share(data, ~observed)


def _flip(request: RestoreSettings) -> str:
    if request.invert_mask:
        return "if it is non-zero where the data is known, leave out --invert-mask"
    return "if it is non-zero at the holes, add --invert-mask"


def _check_usable(census: Census, raster: Raster, request: RestoreSettings) -> None:
    if census.missing == census.size:
        cure = _flip(request) if request.mask else "check the file and how its holes are marked"
        raise InputError(f"nothing is observed: {census}; {cure}")
    if census.infinite:
        raise InputError(
            f"{census.infinite:,} of its entries are infinite; "
            "to have them filled in, pass --missing-value inf --missing-value -inf"
        )
    if request.method.task == "complete" and not census.missing and request.holdout is None:
        zeros = census.zeros / census.size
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
