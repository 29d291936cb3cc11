"""Netpbm's PGM and PPM, as text or in binary, with values up to the header's maxval."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...support.arrays import band_count
from ..backend import Backend
from ..conversion import Ceiling
from ..options import ReadOptions
from ..raster import Origin, Raster, without_single_band
from ..sizes import require_length, require_room
from .pictures import decode_pixels

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,9})"
_HEADER = re.compile(rb"P([2356])" + 3 * _NUMBER + rb"\s")
_LARGEST_MAXVAL = 2**16 - 1


def read(path: Path, options: ReadOptions) -> Raster:
    """Read the values as they are stored."""
    encoded = path.read_bytes()
    if not (header := _HEADER.match(encoded)):
        raise ValueError("its header is incomplete")
    kind, width, height, maxval = map(int, header.groups())
    if not (width and height and 0 < maxval <= _LARGEST_MAXVAL):
        raise ValueError("its size or its maxval is out of range")
    body, is_text, bands = encoded[header.end() :], kind < 5, 3 if kind in (3, 6) else 1
    dtype = np.min_scalar_type(maxval)
    white, size = np.iinfo(dtype).max, height * width * bands * (1 if is_text else dtype.itemsize)
    require_length(len(encoded), header.end() + size)
    if not is_text and body[size:].strip():
        raise InputError("it goes on after its first picture; save each picture in its own file")
    require_room((height, width, bands), dtype)

    # Pillow would cut colour to 8 bits and rescale by maxval, so present it as full-range grey.
    as_grey = f"P{2 if is_text else 5} {width * bands} {height} {white}\n".encode() + body
    pixels = decode_pixels(as_grey).astype(dtype, copy=False).reshape(height, width, bands)
    if pixels.max() > maxval:
        raise ValueError(f"a value is over its maxval of {maxval}")
    data = without_single_band(pixels)
    if maxval == white:
        return Raster(data)
    return Raster(
        data,
        metadata={"maxval": maxval},
        notes=[f"its values are as stored, with {maxval} for white"],
        origin=Origin(shape=data.shape, storage=Ceiling(maxval)),
    )


def check(raster: Raster, path: Path) -> list[str]:
    """Refuse colour in a PGM, and say what changes."""
    is_colour, losses = band_count(raster.data) > 1, []
    if is_colour and not _holds_colour(path):
        raise InputError("PGM holds only grey; write .ppm")
    if _holds_colour(path) and not is_colour:
        losses.append("PPM holds only colour, so grey is stored as three equal bands")
    return losses


def write(raster: Raster, file: Path) -> None:
    """Write the binary form. Pillow has neither 16-bit colour nor a choice of maxval."""
    (height, width, *_), dtype = raster.data.shape, raster.data.dtype
    maxval = raster.metadata.get("maxval", 0)
    if not maxval or np.min_scalar_type(maxval) != dtype:
        maxval = np.iinfo(dtype).max
    kind, bands = (6, 3) if _holds_colour(file) else (5, 1)
    pixels = np.broadcast_to(np.atleast_3d(np.minimum(raster.data, maxval)), (height, width, bands))
    header = f"P{kind}\n{width} {height}\n{maxval}\n".encode()
    file.write_bytes(header + pixels.astype(dtype.newbyteorder(">")).tobytes())


def _holds_colour(path: Path) -> bool:
    return path.suffix.lower() == ".ppm"


BACKEND = Backend.of_codec(read, write, check)
