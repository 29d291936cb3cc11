"""The grey or RGB that a viewer shows of a TIFF, for formats that have no other colours."""

from dataclasses import replace

import numpy as np
from tifffile import PHOTOMETRIC

from ....errors import InputError
from ....support.arrays import Array
from ...conversion import cast
from ...raster import Raster
from . import palette
from .encoding import Encoding
from .source import source_of

_INK_SET, _DOT_RANGE = 332, 336
_CMYK = 1
_RGB = ["red", "green", "blue"]


def as_seen(raster: Raster) -> tuple[Raster, list[str]]:
    """The raster as it is displayed, and what that changes. Only a TIFF's may differ."""
    source, data = source_of(raster), raster.data
    if not source or data.dtype != source.encoding.dtype or not source.arrangement.fits(data):
        return raster, []
    encoding, metadata = source.encoding, raster.metadata
    model, white = encoding.photometric, encoding.top
    if model == PHOTOMETRIC.PALETTE and "look-up table" in metadata:
        if data.ndim > 2:
            return raster, []
        table = palette.colours_of(np.array(metadata["look-up table"]))
        shown = _shown(raster, table[np.minimum(data, len(table) - 1)], "look-up table")
        return shown, ["its values become the colours of its look-up table"]
    if "colour model" in metadata and encoding.colours > 1:
        if not source.arrangement.has_own_bands or encoding.extras:
            raise _no_rgb(raster)
        axis = (raster.roles or ()).index("band") if raster.roles else 2
        rgb = np.moveaxis(_to_rgb(np.moveaxis(data, axis, -1), encoding, raster), -1, axis)
        dtype = np.uint8 if data.itemsize == 1 else np.uint16
        shown = _shown(raster, cast(rgb * np.iinfo(dtype).max, dtype), "colour profile")
        return shown, [f"its {metadata['colour model']} colours are converted to RGB"]
    notes = []
    if model == PHOTOMETRIC.MINISWHITE and "colour model" in metadata and data.dtype.kind in "bu":
        raster = _shown(raster, data ^ data.dtype.type(white))
        notes.append("its values are inverted, since it shows zero as white")
    if encoding.bits:
        top = np.iinfo(data.dtype).max
        raster = _shown(raster, cast(raster.data * (top / white), data.dtype))
        notes.append(f"its {encoding.bits} bits are scaled from 0-{white:g} to 0-{top}")
    colours = [band.colour for band in metadata.get("band descriptions", ())]
    if colours != _RGB and set(colours) == set(_RGB) and data.shape[2:] == (3,):
        raster = replace(raster, data=raster.data[:, :, [colours.index(name) for name in _RGB]])
        notes.append(f"its bands ({', '.join(colours)}) are put in the order red, green, blue")
    return raster, notes


def _shown(raster: Raster, data: Array, *used: str) -> Raster:
    """The no-data value is one of the stored numbers, so a mask takes its place."""
    metadata = {k: v for k, v in raster.metadata.items() if k not in ("colour model", *used)}
    masked = raster.masked
    if raster.no_data is not None or masked is not None:
        masked = raster.missing
        if masked.shape != data.shape:
            masked = np.asarray(np.atleast_3d(masked).all(axis=2)) if data.ndim == 3 else None
    roles = raster.roles and (
        raster.roles if data.ndim == raster.data.ndim else (*raster.roles, "band")
    )
    return replace(raster, data=data, roles=roles, no_data=None, masked=masked, metadata=metadata)


def _to_rgb(bands: Array, encoding: Encoding, raster: Raster) -> Array:
    """From 0 to 1. Inks are taken as ideal, and L*a*b* as under daylight."""
    tags, white = raster.metadata.get("TIFF tags", {}), encoding.top
    is_cmyk = _INK_SET not in tags or tags[_INK_SET].value[0] == _CMYK
    if encoding.photometric == PHOTOMETRIC.SEPARATED and encoding.colours == 4 and is_cmyk:
        dots = np.array(list(tags[_DOT_RANGE].value) if _DOT_RANGE in tags else [0, white], float)
        paper = 1 - np.clip((bands - dots[::2]) / (dots[1::2] - dots[::2]), 0, 1)
        return np.asarray(paper[..., :3] * paper[..., 3:])
    if encoding.photometric in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB) and bands.dtype.kind == "u":
        from skimage.color import lab2xyz, xyz2rgb

        chroma = 256 / (white + 1)
        return np.asarray(xyz2rgb(lab2xyz(bands * [100 / white, chroma, chroma] - [0, 128, 128])))
    raise _no_rgb(raster)


def _no_rgb(raster: Raster) -> InputError:
    return InputError(
        f"its {raster.metadata['colour model']} colours cannot be converted to RGB; write .tif"
    )
