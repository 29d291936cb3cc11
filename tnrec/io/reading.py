"""Read any file or band folder, and name the file in whatever goes wrong."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from traceback import walk_tb
from typing import get_args

import numpy as np

from ..axes import bands_last
from ..errors import InputError, TooLargeError
from ..support.arrays import Array, band_count, real_array
from ..support.memory import CROP
from . import folder
from .alpha import Alpha, alpha_as_band
from .formats import TABLE, TIFF, ZARR, Format
from .georeference import with_sidecars
from .identity import identify
from .raster import Raster
from .stores import is_plain_folder
from .table.options import TableOptions

_SLIPS = (AttributeError, NameError, TypeError, AssertionError)


@dataclass(frozen=True)
class Choices:
    """The arguments of `read`, and the memory that its caller's work will take for each entry."""

    variable: str | None = None
    channel_axis: int | None = None
    table: TableOptions | None = None
    alpha: Alpha | None = None
    bytes_per_entry: float = 0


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
        ENVI file (its header or its data), a Zarr store, a table (.csv, .tsv or .txt), or a folder
        with an image per band.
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
    return read_with(Path(path), Choices(variable, channel_axis, table, alpha))


def read_with(path: Path, choices: Choices) -> Raster:
    """`read`, with its arguments in one."""
    with naming(path):
        if kind := format_to_read(path, choices):
            return read_file(path, kind, choices)
        return folder.read(path, lambda band: read_band(band, choices.alpha))


def format_to_read(path: Path, choices: Choices) -> Format | None:
    """The format of a file, which the choices must suit. A folder of images has none."""
    kind = None if is_plain_folder(path) else identify(path)
    if choices.table and kind is not TABLE:
        choices.table.refuse_for_other_file()
    _check_choices(kind, choices)
    return kind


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
    """Blame the file for what a library raises while it decodes it, but not for our own faults."""
    try:
        yield
    except (InputError, MemoryError, PermissionError, ImportError):
        raise
    except Exception as error:  # each library has exceptions of its own for a damaged file
        if _is_our_fault(error):
            raise
        raise _damaged(kind, error) from error


def _is_our_fault(error: Exception) -> bool:
    """Whether this is a slip in tnrec's code, such as a call that a library does not know."""
    *_, (frame, _) = walk_tb(error.__traceback__)
    module: str = frame.f_globals.get("__name__", "")  # a frame of Cython's may have none
    return isinstance(error, _SLIPS) and module.startswith("tnrec.")


def read_band(path: Path, alpha: Alpha | None) -> Raster:
    """Read one image of a folder."""
    with naming(path.name):
        return read_file(path, identify(path), Choices(alpha=alpha))


def read_file(path: Path, kind: Format, choices: Choices) -> Raster:
    """Read a file whose format is known."""
    module = kind.load()
    if kind is TABLE:  # no library decodes it, so an exception is not the file's fault
        raster: Raster = module.read(path, choices.table)
    else:
        with reporting_damage(kind):
            raster = module.read(path, **{name: getattr(choices, name) for name in kind.choices})
            raster = with_sidecars(kind, raster, path)
    if kind.picture and choices.alpha == "band":
        raster = alpha_as_band(raster)
    raster = as_chosen(raster, path, kind, choices)
    return replace(raster, data=native(raster.data))


def native(data: Array) -> Array:
    """In C order and this machine's byte order, and writable."""
    return np.require(data, data.dtype.newbyteorder("="), ["C", "W"])


def as_chosen(raster: Raster, path: Path, kind: Format, choices: Choices) -> Raster:
    """What a format's module gave, with its bands last and its origin. Nothing is copied."""
    data, channel_axis = real_array(raster.data, "the array"), choices.channel_axis
    if kind.array and channel_axis is not None:
        data = data.transpose(bands_last(data.shape, channel_axis))
    lengths = (band_count(data), *data.shape[2:])
    if len(raster.metadata.get("wavelengths", ())) not in lengths:
        raster.metadata.pop("wavelengths", None)
    if not (kind.array or kind is TIFF):
        channel_axis = raster.origin.channel_axis
    origin = replace(
        raster.origin, path=path.absolute(), format=kind.name, channel_axis=channel_axis
    )
    return replace(raster, data=data, origin=origin)


def _check_choices(kind: Format | None, choices: Choices) -> None:
    if choices.variable is not None and not (kind and kind.named):
        raise InputError(
            "`variable` picks from a .mat, .npz, NetCDF or Zarr file, and this is none; "
            "leave it out"
        )
    if choices.alpha not in (None, *get_args(Alpha)):
        raise InputError(f"`alpha` must be band or transparency, not {choices.alpha!r}")
    if (channel_axis := choices.channel_axis) is None or (kind and kind.array) or kind is ZARR:
        return
    if channel_axis not in range(-3, 3):
        raise InputError(f"`channel_axis` must be 0, 1 or 2 (or -1), not {channel_axis}")
    if channel_axis % 3 != 2 and kind is not TIFF:
        raise InputError("this format says itself where its bands are; leave out `channel_axis`")


def _damaged(kind: Format, error: Exception) -> InputError:
    detail = " ".join(str(error).split())[:120] or type(error).__name__
    return InputError(
        f"this {kind.name} file is truncated or damaged ({detail}); copy or export it again"
    )
