"""What each axis of a file stands for. Users count axes as stored, and solvers as read."""

from dataclasses import dataclass

from ..errors import InputError
from ..io import Raster
from ..io.formats import FORMATS, NETCDF, TABLE, TIFF
from ..io.pixel_table import table_of
from ..solvers.layout import Layout, parse_layout
from ..support.arrays import describe_shape

PLANE = ("row", "column")

_PICTURE = (*PLANE, "band")
_BARE_ARRAYS = frozenset(kind.name for kind in FORMATS if kind.array)
_TIFF_SAMPLE_AXIS = {"contig": 2, "separate": 0}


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

    roles: Layout | None
    stored_at: tuple[int, ...]

    @classmethod
    def of(cls, raster: Raster, layout: str | None) -> "Axes":
        """Go by `layout`, which lists the axes as they are stored, or else by the file."""
        count, stored_at = raster.data.ndim, _stored_order(raster)
        if layout is None:
            return cls(_roles_in_file(raster), stored_at or tuple(range(count)))
        given = parse_layout(layout, count)
        if table_of(raster) and given[:2] != PLANE:
            raise InputError(
                f"it is read as a cube of {describe_shape(raster.data.shape)}, so --layout must "
                "begin with row,column; or give two roles, to restore the matrix as it is stored"
            )
        stored_at = stored_at or _plane_first(given)
        axes = cls(tuple(given[axis] for axis in stored_at), stored_at)
        axes._check_bands(raster)
        return axes

    def as_stored(self, roles: Layout) -> str:
        """Write the roles of the data's axes as `--layout` takes them."""
        return ",".join(role for _, role in sorted(zip(self.stored_at, roles, strict=True)))

    def _check_bands(self, raster: Raster) -> None:
        """Catch a layout that lists the axes as they are read, where the file's order differs."""
        band_axis = self.stored_at[-1]
        if not self.roles or band_axis == len(self.roles) - 1 or self.roles[-1] not in PLANE:
            return
        shape = tuple(
            size for _, size in sorted(zip(self.stored_at, raster.data.shape, strict=True))
        )
        raise InputError(
            f"--layout lists the axes as they are stored ({describe_shape(shape)}), so it calls "
            f"axis {band_axis} {self.roles[-1]}, but the bands are read from that axis; "
            f"write it like {self.as_stored(_PICTURE)}, or change --channel-axis"
        )


def _roles_in_file(raster: Raster) -> Layout | None:
    origin = raster.origin
    if origin.format == TABLE.name:
        return ("time", "item")
    if origin.format == NETCDF.name:
        roles = origin.layout["roles"]
        return tuple(roles[axis] for axis in origin.layout["order"]) if roles else None
    return _PICTURE[: raster.data.ndim] if _is_picture(raster) else None


def _stored_order(raster: Raster) -> tuple[int, ...] | None:
    """Where the file has each axis of the data, if it stores them as one array."""
    origin, count = raster.origin, raster.data.ndim
    if origin.format == TABLE.name:
        return (0, 1)
    if origin.format in (TIFF.name, NETCDF.name) and len(order := origin.layout["order"]) == count:
        return tuple(order)
    if origin.format not in _BARE_ARRAYS:
        return None
    last = count - 1 if origin.channel_axis is None else origin.channel_axis % count
    return (*(axis for axis in range(count) if axis != last), last)


def _plane_first(roles: Layout) -> tuple[int, ...]:
    """A format that knows its rows and columns takes them in any place, as BSQ or BIL has them."""
    if not set(PLANE) <= set(roles):
        return tuple(range(len(roles)))
    plane = [roles.index(role) for role in PLANE]
    return (*plane, *(axis for axis in range(len(roles)) if axis not in plane))


def _is_picture(raster: Raster) -> bool:
    """Whether the file says that it holds rows, columns and bands. A TIFF's pages may be frames."""
    if raster.origin.format != TIFF.name:
        return raster.origin.format not in _BARE_ARRAYS or table_of(raster) is not None
    stored = raster.origin.layout
    samples = _TIFF_SAMPLE_AXIS.get(stored["options"]["planarconfig"])
    return len(stored["order"]) == 2 or stored["order"][2:] == [samples]
