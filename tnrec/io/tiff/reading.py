"""Read the full-size image or stack of a TIFF."""

from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile

from ...support.arrays import Array, Mask
from ..alpha import Alpha
from ..logs import silenced
from ..raster import Origin, Raster, require_room
from ..sidecars import describing
from . import imagej, ome, tags
from .axes import Arrangement, axes_of
from .decoding import Decoded, decode
from .encoding import BitDepth
from .integrity import require_decoder
from .pages import SHAPED, Stack, needs_gdal
from .source import Form, Opacity, Source


def read(
    path: Path,
    channel_axis: int | None = None,
    alpha: Alpha | None = None,
    bytes_per_entry: float = 0,
) -> Raster:
    """`channel_axis` counts in the array as it is stored."""
    with silenced("tifffile"), _open(path) as file:
        stack = Stack.of(file)
        require_decoder(stack.first)
        require_room(stack.shape, np.dtype(stack.first.dtype), bytes_per_entry)
        stack.require_pixels()
        metadata = _description(file, stack, path)
        raster = _to_raster(path, stack, channel_axis, alpha)
        metadata |= tags.read(stack, raster.origin.layout["orientation"])
        if imagej.is_calibrated(stack):
            raster.notes.append("its values are as stored, without ImageJ's calibration")
        if master := ome.metadata_file(file):
            raster.notes.append(f"it is one file of a set, all of which is read from {master}")
    return replace(raster, metadata=metadata | raster.metadata)


def _open(path: Path) -> TiffFile:
    """Micro-Manager's stacks are read by their OME-XML, which can then describe the output too."""
    with TiffFile(path) as file:
        companion = ome.companion_xml(path, ome.metadata_file(file))
    return TiffFile(path, omexml=companion, is_mmstack=False)


def _description(file: TiffFile, stack: Stack, path: Path) -> dict[str, Any]:
    metadata = imagej.read(stack) | ome.read(file, stack, path)
    if stack.dialect == SHAPED:
        items = (file.shaped_metadata or [{}])[0].items()
        if own := {key: value for key, value in items if key not in ("shape", "axes", "truncated")}:
            metadata["tifffile metadata"] = own
    return metadata


def _to_raster(path: Path, stack: Stack, channel_axis: int | None, alpha: Alpha | None) -> Raster:
    stored, profile, masked = None, None, stack.masked()
    has_tags = any(code in stack.images[0].tags for code in tags.OF_GDAL)
    if has_tags or needs_gdal(stack.first) or describing(path):
        from . import through_gdal

        contents = through_gdal.read(path, stack)
        stored, profile = contents.stored, contents.profile
        masked = masked if stack.masks else contents.masked
    axes, pixels = axes_of(stack, stack.load() if stored is None else stored)
    decoded = decode(pixels, stack, profile, masked, alpha)
    encoding, samples = decoded.encoding, pixels.shape[-1]
    of_bands = axes.resampled(samples, decoded.bands.shape[-1])
    arrangement = Arrangement.found(of_bands, of_bands.to_stored(decoded.bands).shape, channel_axis)
    source = Source(stack.dialect, axes, samples, arrangement, encoding, Form.of(stack.first))
    if profile:
        decoded.metadata |= profile.to_metadata(encoding.alpha_index)
    layout = {
        "source": source,
        "shape": arrangement.shape,
        "order": arrangement.order,
        "orientation": encoding.orientation,
        "files": stack.files,
    }
    is_colour = encoding.photometric == PHOTOMETRIC.RGB and not encoding.extras
    if is_colour and arrangement.roles is None and decoded.bands.ndim > 3 and not axes.is_planar:
        layout["frame bands"] = encoding.colours
    opacity, masked = _marks(decoded, arrangement)
    return Raster(
        arrangement.to_data(decoded.bands),
        roles=arrangement.roles,
        alpha=opacity,
        no_data=decoded.no_data,
        masked=masked,
        metadata=decoded.metadata,
        notes=[*decoded.notes, *filter(None, [arrangement.note])],
        origin=Origin(layout=layout, storage=BitDepth(encoding.bits) if encoding.bits else None),
    )


def _marks(decoded: Decoded, arrangement: Arrangement) -> tuple[Array | None, Mask | None]:
    """The raster's `alpha` and `masked`. An alpha that it cannot hold goes into the metadata."""
    opacity, sample, roles = decoded.opacity, decoded.encoding.alpha, arrangement.roles
    alpha, masks = None, [] if decoded.masked is None else [decoded.masked]
    if opacity is not None and sample is not None:
        if opacity.dtype in (np.uint8, np.uint16) and arrangement.has_own_bands:
            alpha = arrangement.to_data(sample.at_full_scale(opacity))
            alpha = (
                alpha.take(0, roles.index("band")) if roles and "band" in roles else alpha.copy()
            )
        else:
            decoded.metadata["opacity"] = Opacity(opacity)
            masks.append(opacity == 0)
    return alpha, np.array(arrangement.to_data(reduce(np.logical_or, masks))) if masks else None
