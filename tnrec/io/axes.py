"""What each axis of a file stands for. Users count axes as stored, and solvers as read."""

from dataclasses import dataclass

from ..errors import InputError
from ..solvers.layout import Layout, nouns_for, parse_layout, usual_layout
from ..support.arrays import describe_shape
from .arranging import PLANE, USUAL_ORDER
from .formats import FORMATS, TABLE, ZARR
from .frames import STORED_FRAMES, is_taken_apart
from .pixel_table import table_of
from .raster import Raster

_PICTURE = (*PLANE, "band")
_COLOURS = 3
_BARE_ARRAYS = frozenset(kind.name for kind in FORMATS if kind.array or kind is ZARR)


@dataclass(frozen=True)
class Axes:
    """The axes of a raster's data.

    Attributes
    ----------
    roles
        One for each axis of the data, if the user or the file says.
    stored_at
        Where the file has each axis of the data.
    """

    shape: tuple[int, ...]
    roles: Layout | None
    stored_at: tuple[int, ...]

    @classmethod
    def of(cls, raster: Raster, layout: str | None = None) -> "Axes":
        """Go by `layout`, which lists the axes as they are stored, or else by the file."""
        shape, stored_at = raster.data.shape, _stored_order(raster)
        as_read = tuple(range(len(shape)))
        if layout is None:
            return cls(shape, _roles_in_file(raster), stored_at or as_read)
        given = parse_layout(layout, len(shape))
        if table_of(raster) and given[:2] != PLANE:
            raise InputError(
                f"it is read as a cube of {describe_shape(shape)}, so --layout must "
                "begin with row,column; or give two roles, to restore the matrix as it is stored"
            )
        if is_taken_apart(raster) or not stored_at:
            order = usual_order(given)  # rows may be named in any place, as BSQ or BIL has them
        else:  # a file that names its rows and columns leaves no doubt of which order is meant
            is_as_read = given[:2] == PLANE == (raster.roles or ())[:2] and max(stored_at[:2]) > 1
            order = as_read if is_as_read else stored_at
        axes = cls(shape, tuple(given[axis] for axis in order), stored_at or order)
        axes._check_bands()
        return axes

    @property
    def assumed(self) -> Layout:
        """The roles, or else the usual ones for this shape."""
        if self.roles is not None:
            return self.roles
        return usual_layout(self.shape) if len(self.shape) > 3 else _PICTURE[: len(self.shape)]

    @property
    def plane(self) -> tuple[int, ...]:
        """The axes of the rows and the columns, or else the first two."""
        roles = self.assumed
        return tuple(map(roles.index, PLANE)) if set(PLANE) <= set(roles) else (0, 1)

    @property
    def beyond_plane(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis not in self.plane)

    @property
    def nouns(self) -> tuple[str, ...]:
        """What a slice of each axis is called: a band, a frame, ..."""
        return nouns_for(self.assumed, len(self.shape))

    def find(self, role: str) -> int | None:
        return self.assumed.index(role) if role in self.assumed else None

    def as_stored(self, roles: Layout) -> str:
        """Write the roles of the data's axes as `--layout` takes them."""
        return ",".join(role for _, role in sorted(zip(self.stored_at, roles, strict=True)))

    def _check_bands(self) -> None:
        """Catch a layout that lists the axes as they are read, where the file's order differs."""
        last = self.stored_at[-1]
        if not self.roles or last == len(self.roles) - 1 or self.roles[-1] not in PLANE:
            return
        shape = tuple(size for _, size in sorted(zip(self.stored_at, self.shape, strict=True)))
        usual = _PICTURE if len(self.shape) == 3 else _with_bands_last(self.shape)
        raise InputError(
            f"--layout lists the axes as they are stored ({describe_shape(shape)}), so it calls "
            f"axis {last} {self.roles[-1]}, but the bands are read from that axis; "
            f"write it like {self.as_stored(usual)}, or change --channel-axis"
        )


def _roles_in_file(raster: Raster) -> Layout | None:
    origin, shape = raster.origin, raster.data.shape
    if raster.roles is not None:
        return raster.roles
    if origin.format == TABLE.name:
        return ("time", "item")
    if len(shape) > 3:
        return None if origin.channel_axis is None else _with_bands_last(shape)
    return _PICTURE[: len(shape)] if _is_picture(raster) else None


def _with_bands_last(shape: tuple[int, ...]) -> Layout:
    return usual_layout((*shape[:-1], _COLOURS))


def _stored_order(raster: Raster) -> tuple[int, ...] | None:
    """Where the file has each axis of the data, if it stores them as one array."""
    origin, count = raster.origin, raster.data.ndim
    if origin.format == TABLE.name:
        return (0, 1)
    if is_taken_apart(raster):
        return STORED_FRAMES
    if len(order := origin.layout.get("order", ())) == count:
        return tuple(order)
    if origin.format not in _BARE_ARRAYS:
        return None
    last = count - 1 if origin.channel_axis is None else origin.channel_axis % count
    return (*(axis for axis in range(count) if axis != last), last)


def usual_order(roles: Layout) -> tuple[int, ...]:
    """The axes as readers order them: rows and columns first, then depth, bands and time."""
    if not set(PLANE) <= set(roles):
        return tuple(range(len(roles)))
    ranks = (*USUAL_ORDER, "item")
    return tuple(sorted(range(len(roles)), key=lambda axis: ranks.index(roles[axis])))


def _is_picture(raster: Raster) -> bool:
    """Whether its format holds rows, columns and bands, and has no other order to tell of."""
    origin = raster.origin
    is_array = origin.format in _BARE_ARRAYS or "order" in origin.layout
    return not is_array or table_of(raster) is not None
