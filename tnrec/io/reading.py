"""Read any file or band folder, and name the file in whatever goes wrong."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError, TooLargeError
from ..support.arrays import band_count, describe_shape, real_array
from . import folder
from .envi_files import header_beside
from .formats import (
    ENVI,
    KNOWN,
    MATLAB,
    NETCDF,
    NPZ,
    TABLE,
    TIFF,
    Format,
    format_named,
    format_starting,
)
from .raster import Raster
from .table.options import TableOptions

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x1a]")


def read(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    channel_axis: int | None = None,
    table: TableOptions | None = None,
) -> Raster:
    """Read an image, a cube or an array, in the type and units in which it is stored.

    A table gives time steps x series, and a NetCDF variable is unpacked. Both have NaN in gaps.

    Parameters
    ----------
    path
        A PNG, JPEG, BMP, TIFF, .npy, .npz, MATLAB, NetCDF or ENVI file (its header or its data),
        a table (.csv, .tsv or .txt), or a folder with an image per band.
    variable
        The array to take from a .mat, .npz or NetCDF file. By default, the one evident tensor.
    channel_axis
        The axis along which a NumPy, MATLAB or TIFF file holds its bands, such as 0 for
        bands x rows x columns. The bands come last in the result, and `write` moves them back.
    table
        What the contents of a table leave in doubt, such as the order of day and month.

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
    path = Path(path)
    with naming(path):
        if table and (path.is_dir() or identify(path) is not TABLE):
            table.refuse_for_other_file()
        if not path.is_dir():
            return _read_file(path, variable, channel_axis, table)
        _check_choices(None, variable, channel_axis)
        return folder.read(path, _read_band)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put `path` in front of the message of any failure that is the input's fault."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error
    except MemoryError as error:
        raise TooLargeError(f"{path}: it does not fit in memory; crop or downsample it") from error
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: {cause}; check the path and its permissions") from error


@contextmanager
def reporting_damage(kind: Format) -> Iterator[None]:
    """Blame the file for whatever goes wrong while it is decoded."""
    try:
        yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each library has exceptions of its own for a damaged file
        raise _damaged(kind, error) from error


def _read_band(path: Path) -> Raster:
    with naming(path.name):
        return _read_file(path, None, None)


def _read_file(
    path: Path, variable: str | None, channel_axis: int | None, table: TableOptions | None = None
) -> Raster:
    kind = identify(path)
    _check_choices(kind, variable, channel_axis)
    choices = [variable] if kind.named else [channel_axis] if kind is TIFF else []
    module = kind.load()
    if kind is TABLE:  # no library decodes it, so an exception is not the file's fault
        raster: Raster = module.read(path, table)
    else:
        with reporting_damage(kind):
            raster = module.read(path, *choices)
    data = real_array(raster.data, "the array")
    if kind.array and channel_axis is not None:
        if data.ndim != 3:
            raise InputError(
                f"--channel-axis needs 3 axes, but the array is {describe_shape(data.shape)}; "
                "leave it out"
            )
        data = np.moveaxis(data, channel_axis, -1)
    if len(raster.metadata.get("wavelengths", ())) != band_count(data):
        raster.metadata.pop("wavelengths", None)
    data = np.require(data, data.dtype.newbyteorder("="), ["C", "W"])
    if kind in (TABLE, NETCDF):
        channel_axis = raster.origin.channel_axis
    origin = replace(
        raster.origin, path=path.absolute(), format=kind.name, channel_axis=channel_axis
    )
    return replace(raster, data=data, origin=origin)


def identify(path: Path) -> Format:
    """The format of a file, by its name and its first bytes, which must agree."""
    if path.exists() and not path.is_file():
        raise InputError("it is not an ordinary file; save it to one first")
    with path.open("rb") as file:
        head = file.read(16)
    if not head:
        raise InputError("the file is empty; copy or export it again")
    named, found = format_named(path), format_starting(head)
    if named is ENVI or (named is None and header_beside(path)):
        return ENVI
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError("it is a spreadsheet's workbook; save the sheet as CSV")
    if named is not None and head.startswith(named.signatures):
        return named
    if named is TABLE and (found is None or not _CONTROL_BYTES.search(head)):
        return TABLE  # a column called BMI makes no bitmap
    if named is TABLE and found is NPZ:
        raise InputError("it is a workbook or an archive, despite its name; save the table as CSV")
    if found is not None:
        raise InputError(
            f"its contents are {found.name}, which its name does not say; "
            f"rename it to end in {found.suffixes[0]}"
        )
    if named is None:
        raise InputError(f"unknown kind of file; convert it to {KNOWN}")
    if named is MATLAB:  # the oldest version has no signature
        return MATLAB
    raise InputError(f"it is not a {named.name} file, despite its name; check where it came from")


def _check_choices(kind: Format | None, variable: str | None, channel_axis: int | None) -> None:
    if variable is not None and not (kind and kind.named):
        raise InputError(
            "--variable picks from a .mat, .npz or NetCDF file, and this is none; leave it out"
        )
    if channel_axis is None:
        return
    if channel_axis not in range(-3, 3):
        raise InputError(f"--channel-axis must be 0, 1 or 2 (or -1), not {channel_axis}")
    if channel_axis % 3 != 2 and not (kind and (kind.array or kind is TIFF)):
        raise InputError("this format says itself where its bands are; leave out --channel-axis")


def _damaged(kind: Format, error: Exception) -> InputError:
    detail = " ".join(str(error).split())[:120] or type(error).__name__
    return InputError(
        f"this {kind.name} file is truncated or damaged ({detail}); copy or export it again"
    )
