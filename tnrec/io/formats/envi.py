"""ENVI: raw samples, described by a text header.

Values stay as they are stored. A scale factor is carried along and not applied, so that observed
entries come back bit for bit.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from spectral.io.envi import dtype_to_envi, envi_to_dtype

from ...errors import InputError
from ...support.arrays import Array
from ..arranging import units_with_bands
from ..backend import Backend, Destination, Reader, Writer
from ..envi_header import MAP_FIELDS, braced, encode_fields, items, read_fields
from ..options import ReadOptions
from ..raster import Origin, Raster, blank, number_text, without_single_band
from ..sidecars import find_pair, pair_to_write
from ..sizes import require_length
from .raw import RawArray, RawReader, RawWriter

# The file's axes, slowest first, among rows (0), columns (1) and bands (2).
_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_BYTE_ORDERS: dict[str, Literal["<", ">"]] = {"0": "<", "1": ">"}
_SIZES = ("lines", "samples", "bands")
_PER_BAND_FIELDS = {
    "wavelength": "wavelengths",
    "data gain values": "scales",
    "data offset values": "offsets",
}
_UNSUPPORTED = ("file compression", "major frame offsets", "minor frame offsets")


@dataclass(frozen=True)
class _EnviRecord:
    """How the data file is laid out, in the header's words. The defaults are for a new file."""

    interleave: str = "bsq"
    byte_order: str = "0"

    def raw_array(self, file: Path, offset: int, like: Array) -> RawArray:
        """The array in `file` with the shape and the type of `like`."""
        order = tuple(axis for axis in _AXES[self.interleave] if axis < like.ndim)
        dtype = like.dtype.newbyteorder(_BYTE_ORDERS[self.byte_order])
        return RawArray(file.absolute(), offset, dtype, like.shape, order)


# Reading. Each field is popped from `fields` as it is understood.


def _open(path: Path, options: ReadOptions) -> Reader:
    header_file, data_file = find_pair(path)
    fields = read_fields(header_file)
    for name in _UNSUPPORTED:
        if any(item != "0" for item in items(fields.pop(name, "0"))):
            raise InputError(f"`{name}` is not supported; export the cube as plain ENVI or TIFF")
    notes = []
    shape = tuple(_pop_integer(fields, name, least=1) for name in _SIZES)
    dtype = np.dtype(envi_to_dtype[_pop_choice(fields, "data type", envi_to_dtype)])
    if "byte order" not in fields and dtype.itemsize > 1:
        notes.append("the header gives no byte order, so little-endian is assumed")
    record = _EnviRecord(
        byte_order=_pop_choice(fields, "byte order", _BYTE_ORDERS, default="0"),
        interleave=_pop_choice(fields, "interleave", _AXES, "bsq" if shape[2] == 1 else None),
    )
    offset = _pop_integer(fields, "header offset", least=0, default="0")
    notes += _check_length(data_file, offset, shape, dtype.itemsize)
    raw = record.raw_array(data_file, offset, without_single_band(blank(shape, dtype)))
    template = Raster(
        blank((), raw.dtype),
        no_data=_pop_number(fields, "data ignore value"),
        metadata=_metadata(fields, bands=shape[2]),
        notes=notes,
        origin=Origin(data_suffix=data_file.suffix, private=record),
    )
    return RawReader(raw, template)


def _check_length(file: Path, offset: int, shape: tuple[int, ...], itemsize: int) -> list[str]:
    """Refuse a data file of the wrong length. A few spare bytes only get a note."""
    length, declared = file.stat().st_size, offset + math.prod(shape) * itemsize
    require_length(length, declared)
    spare = length - declared
    if spare >= math.prod(shape) * itemsize // max(shape):  # room for another row, column or band
        raise InputError(
            f"{file.name} has {length:,} bytes where its header declares {declared:,}; "
            "correct the header's samples, lines, bands, data type or header offset"
        )
    return [f"ignored {spare:,} bytes after the end of the cube"] if spare else []


def _metadata(fields: dict[str, str], bands: int) -> dict[str, Any]:
    """The metadata in the fields that do not describe the data file."""
    metadata: dict[str, Any] = {
        "scale factor": _pop_number(fields, "reflectance scale factor"),
        "wavelength units": fields.pop("wavelength units", None),
        "map info": {name: fields.pop(name) for name in MAP_FIELDS if name in fields},
    }
    for field, name in _PER_BAND_FIELDS.items():
        with suppress(ValueError):  # a list that is not numeric stays among the other fields
            values = [float(item) for item in items(fields.get(field, ""))]
            if len(values) == bands:
                metadata[name] = values
                del fields[field]
    if fields.get("file type", "").lower().split() in (["envi"], ["envi", "standard"]):
        del fields["file type"]
    metadata["ENVI header fields"] = fields
    return {name: value for name, value in metadata.items() if value}


def _pop_text(fields: dict[str, str], name: str, default: str | None) -> str:
    value = fields.pop(name, default)
    if value is None:
        raise InputError(f"the header has no `{name}`; add the line `{name} = ...`")
    return value.strip("{} ").lower()


def _pop_choice(
    fields: dict[str, str], name: str, known: Collection[str], default: str | None = None
) -> str:
    value = _pop_text(fields, name, default)
    if value not in known:
        raise InputError(f"the header has `{name} = {value}`; it must be one of {', '.join(known)}")
    return value


def _pop_integer(fields: dict[str, str], name: str, least: int, default: str | None = None) -> int:
    value = _pop_text(fields, name, default)
    if not value.isdecimal() or int(value) < least:
        raise InputError(
            f"the header has `{name} = {value}`; it must be {least} or more, in digits"
        )
    return int(value)


def _pop_number(fields: dict[str, str], name: str) -> float | None:
    value = _pop_text(fields, name, "")
    try:
        return float(value) if value else None
    except ValueError:
        raise InputError(f"the header has `{name} = {value}`; it must be a number") from None


# Writing


@contextmanager
def _create(raster: Raster, destination: Destination) -> Iterator[Writer]:
    """A cube from ENVI keeps its interleave and its byte order."""
    header_file, data_file = destination.files
    record = raster.origin.record(_EnviRecord) or _EnviRecord()
    cube = np.atleast_3d(raster.data)
    fields = {name: str(size) for name, size in zip(_SIZES, cube.shape, strict=True)} | {
        "header offset": "0",
        "file type": "ENVI Standard",
        "data type": dtype_to_envi[np.dtype(cube.dtype.name).char],
        "interleave": record.interleave,
        "byte order": record.byte_order,
    }
    header_file.write_bytes(encode_fields(fields | _metadata_fields(raster)))
    data_file.write_bytes(b"")
    yield RawWriter(record.raw_array(data_file, 0, raster.data), units_with_bands(raster))


def _metadata_fields(raster: Raster) -> dict[str, str]:
    metadata = raster.metadata
    fields = metadata.get("ENVI header fields", {}) | metadata.get("map info", {})
    if raster.no_data is not None:
        fields["data ignore value"] = number_text(raster.no_data)
    if "scale factor" in metadata:
        fields["reflectance scale factor"] = number_text(metadata["scale factor"])
    if "wavelength units" in metadata:
        fields["wavelength units"] = metadata["wavelength units"]
    fields |= {
        key: braced(list(metadata[name]))
        for key, name in _PER_BAND_FIELDS.items()
        if name in metadata
    }
    return dict(fields)


def _files(raster: Raster, path: Path) -> tuple[Path, Path]:
    suffix = raster.origin.data_suffix
    return pair_to_write(path, ".img" if suffix is None else suffix)


BACKEND = Backend(_open, _create, files=_files)
