"""Open a file of any format, and name the file in whatever goes wrong."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from traceback import walk_tb

import numpy as np

from ..axes import bands_last, inverse
from ..errors import InputError, TooLargeError
from ..support.arrays import Array, band_count, real_array
from ..support.memory import CROP, describe_bytes
from ..support.windows import Window, whole
from .arranging import alpha_as_band
from .backend import InMemory, NotInWindows, Reader
from .georeference import with_sidecars
from .options import Alpha, ReadOptions, TableOptions
from .pixel_table import NO_PIXEL_TABLE
from .raster import Raster, as_header, blank, cut
from .registry import IN_WINDOWS, Format, format_of, identify
from .sizes import ROOM_CHECK

_PROGRAMMING_ERRORS = (AttributeError, NameError, TypeError, AssertionError)
_LONGEST_DETAIL = 120  # characters of a library's message
_RGB = 3


def read(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    channel_axis: int | None = None,
    table: TableOptions | None = None,
    alpha: Alpha | None = None,
) -> Raster:
    """Read an image, a cube, a clip or an array, in the type and units in which it is stored.

    A table gives time steps x series, and a NetCDF variable is unpacked. Both have NaN in gaps.

    Parameters
    ----------
    path
        A PNG, JPEG, BMP, PGM, PPM, TIFF, GIF, WebP, video, NIfTI, .npy, .npz, MATLAB, NetCDF or
        ENVI file (its header or its data), a Zarr store, a table (.csv, .tsv, .txt or a .dat
        that holds text), or a folder with an image per band.
    variable
        The array to take from a .mat, .npz, NetCDF or Zarr file. By default, the evident one.
        A field of a MATLAB struct is named as in `scan.cube`.
    channel_axis
        The axis along which a NumPy, MATLAB, Zarr or TIFF file holds its bands, such as 0 for
        bands x rows x columns. The bands come last in the result, and `write` moves them back.
    table
        What the contents of a table leave in doubt, such as the order of day and month.
    alpha
        What a last channel that is tagged as alpha is: a `"band"` of data, or `"transparency"`.
        Either way, `write` tags it as it was.

    Returns
    -------
    Raster
        The array as `data`, with the file's metadata and the reader's `notes`.

    Raises
    ------
    InputError
        If the file is absent, damaged, mislabelled, ambiguous or too large for memory.

    Examples
    --------
    >>> cube = tnrec.io.read("scene.hdr")  # doctest: +SKIP
    >>> result = tnrec.complete(cube.data, ~cube.missing)  # doctest: +SKIP
    """
    options = ReadOptions(variable, channel_axis, table, alpha, pixel_order="none")
    return read_with(Path(path), options)


def read_with(path: Path, options: ReadOptions, label: str | None = None) -> Raster:
    """Read a file as one window. Messages call it `label`, or else by its path."""
    return open_file(path, options, label).read_all()


def open_file(path: Path, options: ReadOptions, label: str | None = None) -> Reader:
    """Open a file. One that cannot be read in windows is decoded whole, if `options.room` allows.

    The result is `InMemory` if the file has been decoded.
    """
    label = label or str(path)
    with naming(label):
        kind = identify(path)
        _check_options(kind, options)
        try:
            return _open(path, label, kind, options)
        except NotInWindows as refusal:
            reason = str(refusal) or (
                f"it cannot be read in blocks because {kind.name} is decoded all at once; "
                f"allow more memory, or convert it to {IN_WINDOWS}"
            )
        if kind.table or options.room is None:  # a table takes many times the memory of its matrix
            raise NotInWindows(reason)
    with _refusing_beyond(options.room, reason):
        raster = read_with(path, replace(options, room=None), label)
    note = f"it is held in memory as a whole, which a plain {IN_WINDOWS} need not be"
    return InMemory(replace(raster, notes=[*raster.notes, note]))


def pixel_table_in(path: Path, variable: str | None) -> str | None:
    """The name of the matrix that reading would fold into a cube, if the file has one."""
    with naming(path):
        if not format_of(path).variables or not path.is_file():
            return None
        kind = identify(path)
        find = kind.backend.find_pixel_table
        with reporting_damage(kind):
            return find(path, variable) if find else None


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put `path` in front of the message of any failure that is the input's fault."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error
    except MemoryError as error:
        raise TooLargeError(f"{path}: it does not fit in memory. {CROP}") from error
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: {cause}; check the path and its permissions") from error


@contextmanager
def reporting_damage(kind: Format) -> Iterator[None]:
    """Report what a library raises while it decodes a file as damage, but not tnrec's own bugs."""
    try:
        yield
    except (InputError, MemoryError, PermissionError, ImportError):
        raise
    except Exception as error:  # each library has exceptions of its own for a damaged file
        if kind.table or kind.folder or _is_bug(error):  # no library decodes those two
            raise
        detail = " ".join(str(error).split())[:_LONGEST_DETAIL] or type(error).__name__
        raise InputError(
            f"this {kind.name} file is truncated or damaged ({detail}); copy or export it again"
        ) from error


def _is_bug(error: Exception) -> bool:
    """Whether this is a programming error in tnrec, such as a call that a library does not know."""
    *_, (frame, _) = walk_tb(error.__traceback__)
    module: str = frame.f_globals.get("__name__", "")  # a Cython frame may have none
    return isinstance(error, _PROGRAMMING_ERRORS) and module.startswith("tnrec.")


def _check_options(kind: Format, options: ReadOptions) -> None:
    """Refuse an option that has no meaning for this format."""
    if options.table and not kind.table:
        options.table.refuse_for_other_file()
    if options.variable is not None and not kind.variables:
        raise InputError(
            "`variable` picks from a .mat, .npz, NetCDF or Zarr file, and this is none; "
            "leave it out"
        )
    if options.pixel_order not in (None, "none") and not kind.backend.find_pixel_table:
        raise InputError(NO_PIXEL_TABLE)
    if (channel_axis := options.channel_axis) is None or kind.array or kind.store:
        return
    if channel_axis not in range(-3, 3):
        raise InputError(f"`channel_axis` must be 0, 1 or 2 (or -1), not {channel_axis}")
    if channel_axis % 3 != 2 and not kind.pages:
        raise InputError("this format says itself where its bands are; leave out `channel_axis`")


@contextmanager
def _refusing_beyond(room: float, reason: str) -> Iterator[None]:
    """Raise `NotInWindows` as soon as a header declares more than `room` bytes."""

    def check(needed: float) -> None:
        if needed > room:
            raise NotInWindows(f"{reason} (whole, it takes {describe_bytes(needed)})")

    token = ROOM_CHECK.set(check)
    try:
        yield
    finally:
        ROOM_CHECK.reset(token)


def _open(path: Path, label: str, kind: Format, options: ReadOptions) -> Reader:
    backend, in_windows = kind.backend, options.room is not None
    if in_windows:  # the work is then on blocks, and a worker may have another current directory
        path, options = path.absolute(), replace(options, bytes_per_entry=0)
    with reporting_damage(kind):
        stored = backend.open(path, options)
        reader = _OpenFile(path, label, kind, options, stored)
        if isinstance(stored, InMemory):
            return InMemory(reader.finished(stored.raster))
    if in_windows:
        reader.header()  # refuses complex numbers, and a channel axis that is not there
    return reader


@dataclass(frozen=True)
class _OpenFile(Reader):
    """A backend's reader, with the steps that all formats share: alpha, bands last, the origin."""

    path: Path
    label: str
    kind: Format
    options: ReadOptions
    stored: Reader

    @property
    def order(self) -> tuple[int, ...]:
        order = tuple(map(self._transposition(self.stored.header()).index, self.stored.order))
        if len(self.shape) == len(order):
            return order
        return (*(axis + (axis >= 2) for axis in order), 2)  # alpha made a band axis

    def header(self) -> Raster:
        header = self.stored.header()
        if self._has_alpha_band(header):
            header = _header_with_alpha_band(header)
        return as_header(self._described(header))

    def read_all(self) -> Raster:
        with naming(self.label), reporting_damage(self.kind):
            return self.finished(self.stored.read_all())

    def read(self, window: Window) -> Raster:
        header = self.stored.header()
        with naming(self.label), reporting_damage(self.kind):
            if self._has_alpha_band(header):
                part = self._read_with_alpha_band(window)
            else:
                order = self._transposition(header)
                part = self.stored.read(tuple(window[axis] for axis in inverse(order)))
                part = replace(part, data=part.data.transpose(order))
        return replace(self.header(), data=_native(part.data), alpha=part.alpha, masked=part.masked)

    def finished(self, raster: Raster) -> Raster:
        """The whole raster that the backend gave, as `read` returns it."""
        raster = with_sidecars(self.kind, raster, self.path)
        raster = self._described(alpha_as_band(raster) if self._has_alpha_band(raster) else raster)
        return replace(raster, data=_native(raster.data))

    def _described(self, raster: Raster) -> Raster:
        """With its bands last, and with its origin. No array is copied."""
        kind, origin = self.kind, raster.origin
        data = real_array(raster.data, "the array").transpose(self._transposition(raster))
        metadata = dict(raster.metadata)
        if len(metadata.get("wavelengths", ())) not in (band_count(data), *data.shape[2:]):
            metadata.pop("wavelengths", None)
        if origin.format is None:  # a folder may give one of its files
            is_chosen = (kind.array or kind.pages) and not origin.pixel_table
            origin = replace(
                origin,
                path=origin.path or self.path.absolute(),
                format=kind.name,
                channel_axis=self.options.channel_axis if is_chosen else origin.channel_axis,
                maybe_lossy=origin.maybe_lossy or kind.maybe_lossy,
            )
        return replace(raster, data=data, metadata=metadata, notes=[*raster.notes], origin=origin)

    def _transposition(self, stored: Raster) -> tuple[int, ...]:
        """The backend's axes in the order in which they are given out."""
        channel_axis = self.options.channel_axis
        if self.kind.array and channel_axis is not None and not stored.origin.pixel_table:
            return bands_last(stored.data.shape, channel_axis)
        return tuple(range(stored.data.ndim))

    def _has_alpha_band(self, stored: Raster) -> bool:
        return self.kind.picture and self.options.alpha == "band" and stored.alpha is not None

    def _read_with_alpha_band(self, window: Window) -> Raster:
        shape = self.stored.shape
        colours = whole(shape)[2:3] if len(shape) == len(window) else ()
        part = alpha_as_band(self.stored.read((*window[:2], *colours, *window[3:])))
        every = whole(part.data.shape)
        return cut(part, (*every[:2], window[2], *every[3:]))


def _header_with_alpha_band(header: Raster) -> Raster:
    """Concatenating broadcast arrays would allocate them, so only a corner is concatenated."""
    corner = alpha_as_band(cut(header, (slice(0, _RGB),) * header.data.ndim))
    pixels = header.data.shape if header.alpha is None else header.alpha.shape
    shape = (*pixels[:2], corner.data.shape[2], *pixels[2:])
    return replace(corner, data=blank(shape, corner.data.dtype), masked=header.masked)


def _native(data: Array) -> Array:
    """In C order and this machine's byte order, and writable."""
    return np.require(data, data.dtype.newbyteorder("="), ["C", "W"])
