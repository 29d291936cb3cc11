"""An array, together with what is needed to write it back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..axes import Coordinate
from ..support.arrays import Array, Mask, equal_to, over_bands
from ..support.windows import Window
from .options import TableOptions
from .registry import Format, format_called

if TYPE_CHECKING:
    from .pixel_table import PixelTable

_Record = TypeVar("_Record")

# The metadata that are lists, with an entry for each band.
PER_BAND = ("wavelengths", "scales", "offsets", "band descriptions")
# The metadata that are not true of other values on the same grid, such as differences.
ABOUT_THE_VALUES = (
    "other variables",
    "TIFF tags",
    "colour profile",
    "colour model",
    "look-up table",
    "opacity",
    "offsets",
    "ImageJ metadata",
    "OME metadata",
)


class Storage(Protocol):
    """A file that holds fewer values than the type of its data does: packed, or as text."""

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value."""

    def nearest(self, values: Array, markers: tuple[float, ...]) -> Array:
        """`values` as they will read once they are written, but never as one of the `markers`."""


@dataclass(frozen=True, eq=False)
class TableOrigin:
    """How a table's file relates to its matrix, so that a second file can be lined up with it.

    Attributes
    ----------
    options
        Those with which it was read.
    column_roles
        The labels of the columns of times, of items and of readings.
    entries
        For each row and column of readings in the file, its flat index in the matrix.
    unused
        In a log, the entries that stand for no row, since their time is only another item's.
    """

    options: TableOptions
    column_roles: tuple[frozenset[str], ...]
    entries: Array
    unused: Mask | None = None


@dataclass(frozen=True)
class Origin:
    """Where a raster was read from, and how that file held it.

    Attributes
    ----------
    format
        The format's name. Code goes by `traits`.
    variable
        Its name in a .mat, .npz, NetCDF or Zarr file.
    channel_axis
        The axis along which the file held the bands, where the reader was told or could tell.
    storage
        How the file held the values, if that limits them.
    shape
        The shape as it was read, where `storage` and `stored_at` hold only for that shape.
    stored_at
        Where the file has each axis of the data, if the format has an order of its own.
    orientation
        The EXIF orientation by which the pixels were turned upright.
    frame_bands
        The number of bands in each frame, if frames were read as stacked bands, and otherwise 0.
    has_alpha_band
        Whether the last band was tagged as alpha.
    coordinates
        The coordinate of each axis that has one.
    pixel_table
        How a matrix of spectra was folded into this cube.
    table
        How a table was read.
    data_suffix
        The extension of the data file, in a format that has a header apart.
    file_set
        The names of the files that hold the data together, if there may be several.
    maybe_lossy
        Whether the values may have been through a lossy codec.
    history
        What made the new values. A NetCDF output gets it, with the time, as a line of `history`.
    earlier_output
        A NetCDF or Zarr output that holds other variables of the same source. The new output is a
        copy of it, with this variable too.
    private
        What the format's backend remembers, in a class of its own. Other code never looks inside.
    """

    path: Path | None = None
    format: str | None = None
    variable: str | None = None
    channel_axis: int | None = None
    storage: Storage | None = None
    shape: tuple[int, ...] | None = None
    stored_at: tuple[int, ...] | None = None
    orientation: int = 1
    frame_bands: int = 0
    has_alpha_band: bool = False
    coordinates: dict[int, Coordinate] = field(default_factory=dict)
    pixel_table: "PixelTable | None" = None
    table: TableOrigin | None = None
    data_suffix: str | None = None
    file_set: frozenset[str] = frozenset()
    maybe_lossy: bool = False
    history: str = ""
    earlier_output: Path | None = None
    private: object = None

    @property
    def traits(self) -> Format:
        return format_called(self.format)

    def record(self, kind: type[_Record]) -> _Record | None:
        """The private record, if the backend that owns this class made it."""
        return self.private if isinstance(self.private, kind) else None


@dataclass(frozen=True, eq=False)
class Raster:
    """The contents of a file.

    Attributes
    ----------
    data
        In the stored type and units. Rows and columns come first; then depth, bands and time, as
        far as the data has them.
    roles
        What each axis of `data` stands for, in the words of a layout, if the file says.
    alpha
        The opacity of each pixel, in the type of `data`. It is not one of the bands, and has the
        shape of `data` without their axis.
    no_data
        The value that the file declares to mean "missing".
    masked
        True where the file marks entries as missing in some other way. Only TIFF can hold it.
    item_names
        The name of each item of a series, such as a table's column names.
    times
        The time of each step along the time axis: `datetime64`, or numbers.
    attributes
        What the values stand for, in the terms of the CF conventions: `units`, `standard_name`,
        `flag_values`, `valid_min`, ... There is one mapping for each item, or one for the whole
        array, or none. Numbers are in the units of `data`, not packed.
    metadata
        Whatever else the file says, by name: `"wavelengths"`, `"scale factor"`, `"map info"`, ...
    notes
        What the reader chose, assumed or left out.
    origin
        For `write`, which uses it to arrange a file as the original was. Not for other use.
    """

    data: Array = field(repr=False)
    roles: tuple[str, ...] | None = field(default=None, kw_only=True)
    alpha: Array | None = field(default=None, repr=False, kw_only=True)
    no_data: float | None = field(default=None, kw_only=True)
    masked: Mask | None = field(default=None, repr=False, kw_only=True)
    item_names: tuple[str, ...] | None = field(default=None, repr=False, kw_only=True)
    times: Array | None = field(default=None, repr=False, kw_only=True)
    attributes: tuple[Mapping[str, Any], ...] = field(default=(), repr=False, kw_only=True)
    metadata: dict[str, Any] = field(default_factory=dict, repr=False, kw_only=True)
    notes: list[str] = field(default_factory=list, kw_only=True)
    origin: Origin = field(default_factory=Origin, repr=False, kw_only=True)

    @property
    def missing(self) -> Mask:
        """True at every entry that is NaN, no-data, fully transparent or masked."""
        missing = np.zeros(self.data.shape, bool)
        for marked in marks(self).values():
            missing |= marked
        return missing


def marks(raster: Raster) -> dict[str, Mask]:
    """The entries that the file itself marks as missing, by the way in which it marks them."""
    found = {"NaN": np.isnan(raster.data)}
    if raster.no_data is not None and not math.isnan(raster.no_data):
        found[f"the no-data value {raster.no_data:g}"] = equal_to(raster.data, raster.no_data)
    if raster.alpha is not None:
        found["full transparency"] = over_entries(raster.alpha == 0, raster)
    if raster.masked is not None:
        found["the file's own mask"] = over_entries(raster.masked, raster)
    return found


def over_entries(mask: Mask, raster: Raster) -> Mask:
    """Repeat a mask of pixels, such as one made from `alpha`, over the raster's bands."""
    if mask.ndim == raster.data.ndim - 1 and "band" in (roles := raster.roles or ()):
        mask = np.expand_dims(mask, roles.index("band"))
    return over_bands(mask, raster.data.shape)


def without_single_band(data: Array) -> Array:
    """Turn rows x columns x 1 into a matrix."""
    return data[:, :, 0] if data.shape[2:] == (1,) else data


def merge_grey(data: Array) -> Array:
    """Turn grey that was saved as three equal colours into a matrix."""
    is_grey = data.shape[2:] == (3,) and bool((data == data[:, :, :1]).all())
    return data[:, :, 0] if is_grey else data


def with_alpha(raster: Raster) -> Array:
    """The bands followed by the alpha channel, as image files hold them."""
    if raster.alpha is None:
        return without_single_band(raster.data)
    return np.dstack([raster.data, raster.alpha])


def blank(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that take no memory, for a raster that is only a header."""
    return np.broadcast_to(np.zeros((), dtype), shape)


def as_header(raster: Raster) -> Raster:
    """The raster, with arrays that take no memory."""
    data, alpha, masked = raster.data, raster.alpha, raster.masked
    return replace(
        raster,
        data=blank(data.shape, data.dtype.newbyteorder("=")),
        alpha=None if alpha is None else blank(alpha.shape, alpha.dtype),
        masked=None if masked is None else blank(masked.shape, bool),
    )


def cut(raster: Raster, window: Window) -> Raster:
    """A copy of a window of the raster."""

    def part(array: Array | None) -> Array | None:
        return None if array is None else array[window_in(array, raster, window)].copy()

    data = raster.data[window].copy()
    return replace(raster, data=data, alpha=part(raster.alpha), masked=part(raster.masked))


def window_in(array: Array, raster: Raster, window: Window) -> Window:
    """Where a window of the raster's data lies in its alpha or mask, which may lack the bands."""
    parts = list(window)
    if array.ndim == len(parts) - 1 and "band" in (roles := raster.roles or ()):
        del parts[roles.index("band")]
    return tuple(
        part if side > 1 else slice(0, 1) for part, side in zip(parts, array.shape, strict=False)
    )


def number_text(value: float) -> str:
    """Write a number for a header: exactly, and a whole one without a decimal point."""
    return repr(float(value)).removesuffix(".0")
