"""Work out which entries of a file are missing, and why."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io import Raster, read
from ..io.formats import JPEG, format_named
from ..io.pixel_table import folded_like, table_of
from ..io.raster import equal_to, marks, merge_grey, without_single_band
from ..io.scenes import read_scene, table_variable
from ..support.arrays import Array, Mask, describe_shape, over_bands
from .bands import Bands
from .request import Listener, Request

# Not all: the edge of a hole is often blurred, or drawn a little too wide in the mask.
_SHARE_OF_A_FILL = 0.9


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


def find_missing(bands: Bands, request: Request, listener: Listener) -> Missing:
    """Join the file's own marks with those that the user gave, in the good bands."""
    raster = bands.good
    found = marks(raster)
    for value in request.missing_values:
        if not np.isnan(value):
            found[f"the value {value:g}"] = marked = equal_to(raster.data, value)
            if not marked.any():
                listener.warn(f"no entry equals {value:g}, the --missing-value")
    if request.mask is not None:
        observed = _read_mask(request.mask, bands, request, listener) != request.invert_mask
        found[f"the mask {request.mask.name}"] = ~observed
        if _looks_inverted(raster.data, observed):
            listener.warn(
                "the entries that the mask calls observed hold one constant, as holes do, so the "
                f"mask may be inverted; {_flip(request)}"
            )
    entries = np.zeros(raster.data.shape, bool)
    for marked in found.values():
        entries |= marked
    causes = {cause: int(np.count_nonzero(marked)) for cause, marked in found.items()}
    missing = Missing(entries, {cause: count for cause, count in causes.items() if count})
    _check_usable(missing, raster.data, request)
    return missing


def read_beside(path: Path, raster: Raster, variable: str | None = None) -> Raster:
    """Read a mask or a start. A bare array is taken to hold its bands where the data's file did."""
    if table_of(raster):
        return folded_like(read(path, variable=variable or table_variable(path, None)), raster)
    if raster.data.ndim == 3 and table_variable(path, variable):
        return read_scene(path, variable=variable)
    other, axis = read(path, variable=variable), raster.origin.channel_axis
    if axis is None or other.data.ndim != 3:
        return other
    kind = format_named(path)
    fits_when_moved = np.moveaxis(other.data, axis, -1).shape[:2] == raster.data.shape[:2]
    if kind and kind.array and fits_when_moved:
        return read(path, variable=variable, channel_axis=axis)
    if other.origin.format == raster.origin.format and other.data.shape != raster.data.shape:
        return read(path, variable=variable, channel_axis=axis)
    return other


def _read_mask(path: Path, bands: Bands, request: Request, listener: Listener) -> Mask:
    """True where the mask file is non-zero, in the shape of the good bands."""
    raster = bands.whole
    source = raster.origin.path
    if request.mask_variable is None and source and source.resolve() == path.resolve():
        raise InputError("it is its own --mask; name the mask's array with --mask-variable")
    try:
        mask = read_beside(path, raster, request.mask_variable)
    except InputError as error:
        raise type(error)(f"the mask {error}".replace("--variable", "--mask-variable")) from error
    for note in mask.notes:
        listener.note(f"the mask {path.name}: {note}")
    values, shape = _mask_values(mask, listener), raster.data.shape
    if values.shape not in (shape, shape[:2]):
        raise InputError(
            f"the mask {path.name} is {describe_shape(values.shape)} but the data is "
            f"{describe_shape(shape)}; {_cure_for_shape(values.shape, shape)}"
        )
    if values.shape == shape:
        values = bands.select(values)
    if np.isnan(values).any():
        raise InputError(f"the mask {path.name} holds NaN; use 1 for observed and 0 for missing")
    return over_bands(values != 0, bands.good.data.shape)


def _cure_for_shape(mask: tuple[int, ...], data: tuple[int, ...]) -> str:
    if mask == data[1:]:
        return "if the data has its bands first, pass --channel-axis 0"
    if mask[:2] == data[1::-1] != data[:2]:
        return "turn or transpose the mask to match the data as it is displayed"
    return "give a mask of that shape, or of its rows and columns"


def _mask_values(mask: Raster, listener: Listener) -> Array:
    values = without_single_band(merge_grey(mask.data))
    if mask.alpha is not None and not mask.alpha.all():
        # What lies under a transparent pixel cannot be seen, and must not count.
        opaque = mask.alpha != 0
        listener.note("the mask's transparent pixels count as zero")
        drawn_in_black = not values[opaque].any()
        return opaque if drawn_in_black else values * over_bands(opaque, values.shape)
    if mask.origin.format == JPEG.name:
        listener.warn("the mask is a JPEG, whose edges ring; values under 128 count as zero")
        return np.asarray(values >= 128)
    if values.dtype != bool and (levels := np.unique(values).size) > 2:
        listener.warn(f"the mask has {levels} different values, not 2; all but 0 count alike")
    return values


def _looks_inverted(data: Array, observed: Mask) -> bool:
    if observed.all() or not observed.any():
        return False
    return _constant_share(data, observed) >= _SHARE_OF_A_FILL > _constant_share(data, ~observed)


def _constant_share(data: Array, where: Mask) -> float:
    """The share of these entries that hold one value per band, since a fill may be a colour."""
    data, where = np.atleast_3d(data), np.atleast_3d(where)
    alike = 0
    for band in range(data.shape[2]):
        values = data[:, :, band][where[:, :, band]]
        alike += np.unique(values, return_counts=True)[1].max(initial=0)
    return float(alike / np.count_nonzero(where))


def _flip(request: Request) -> str:
    if request.invert_mask:
        return "if it is non-zero where the data is known, leave out --invert-mask"
    return "if it is non-zero at the holes, add --invert-mask"


def _check_usable(missing: Missing, data: Array, request: Request) -> None:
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
        raise InputError(
            f"nothing is missing. Mark the holes with --mask FILE, --missing-value V{hint}, NaN or "
            "transparency; or hide entries on purpose with --rate 0.2."
        )
