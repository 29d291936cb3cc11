"""Read the full-size image or stack of a TIFF."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile

from ...conversion import Ceiling
from ...options import Alpha
from ...raster import Origin, Raster, blank
from ...sidecars import describing
from ...sizes import require_plausible, require_room
from ..logs import silenced
from . import imagej, ome, tags
from .axes import Arrangement, Axes, axes_of
from .decoding import Decoded, decode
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
    with opened(path) as stack:
        stack.require_pixels()
        require_room(stack.shape, np.dtype(stack.first.dtype), bytes_per_entry)
        stored, profile, masked = None, None, stack.masked()
        if concerns_gdal(path, stack):
            from . import by_gdal

            with by_gdal.viewing(path, stack) as view:
                profile, stored = view.profile, view.load() if view.has_the_pixels else None
                masked = masked if stack.masks else view.masked()
        axes, pixels = axes_of(stack, stack.load() if stored is None else stored)
        decoded = decode(pixels, stack, profile, masked, alpha)
        header, source = describe(path, stack, axes, pixels.shape[-1], decoded, channel_axis)
    return with_pixels(header, decoded, source.arrangement)


@contextmanager
def opened(path: Path) -> Iterator[Stack]:
    """The images of a file that can be decoded."""
    with silenced("tifffile"), _opened_file(path) as file:
        ome.require_plausible_sizes(file)
        stack = Stack.of(file)
        require_decoder(stack.first)
        page, length = stack.first, stack.first.parent.filehandle.size
        is_sparse = not all(page.databytecounts)
        require_plausible(length, page.shape, np.dtype(page.dtype), sparse=is_sparse)
        require_plausible(length, page.chunks, np.dtype(page.dtype), sparse=is_sparse)
        yield stack


def concerns_gdal(path: Path, stack: Stack) -> bool:
    has_tags = any(code in stack.images[0].tags for code in tags.OF_GDAL)
    return has_tags or needs_gdal(stack.first) or bool(describing(path))


def describe(
    path: Path, stack: Stack, axes: Axes, samples: int, decoded: Decoded, channel_axis: int | None
) -> tuple[Raster, Source]:
    """A raster that awaits its pixels. Of those that were `decoded`, only the shape counts."""
    encoding, file = decoded.encoding, stack.images[0].parent
    of_bands = axes.resampled(samples, decoded.bands.shape[-1])
    arrangement = Arrangement.found(of_bands, of_bands.to_stored(decoded.bands).shape, channel_axis)
    form = Form.of(stack.first)
    has_band_masks = decoded.masked is not None and decoded.masked.shape[-1] > 1
    source = Source(stack.dialect, axes, samples, arrangement, encoding, form, has_band_masks)
    is_colour = encoding.photometric == PHOTOMETRIC.RGB and not encoding.extras
    has_frames = (
        is_colour and arrangement.roles is None and decoded.bands.ndim > 3 and not axes.is_planar
    )
    notes = [*decoded.notes, *filter(None, [arrangement.note])]
    if imagej.is_calibrated(stack):
        notes.append("its values are as stored, without ImageJ's calibration")
    if master := ome.metadata_file(file):
        notes.append(f"it is one file of a set, all of which is read from {master}")
    metadata = _description(file, stack, path) | tags.read(stack, encoding.orientation)
    metadata |= decoded.metadata
    if place := metadata.get("GeoTIFF tags"):
        from ...maps.tags import GeoTags

        metadata["GeoTIFF tags"] = GeoTags.of(place, None if describing(path) else stack.images[0])
    header = Raster(
        blank(arrangement.data_shape, decoded.bands.dtype),
        roles=arrangement.roles,
        no_data=decoded.no_data,
        metadata=metadata,
        notes=notes,
        origin=Origin(
            layout={"source": source},
            stored_at=tuple(arrangement.order),
            orientation=encoding.orientation,
            file_set=frozenset(stack.files),
            frame_bands=encoding.colours if has_frames else 0,
            storage=Ceiling(2**encoding.bits - 1) if encoding.bits else None,
        ),
    )
    return header, source


def with_pixels(header: Raster, decoded: Decoded, arrangement: Arrangement) -> Raster:
    """An alpha that the raster cannot hold goes into its metadata, and its zeros into the mask."""
    opacity, sample, roles = decoded.opacity, decoded.encoding.alpha, arrangement.roles
    alpha, metadata = None, header.metadata
    masks = [] if decoded.masked is None else [decoded.masked]
    if opacity is not None and sample is not None:
        if opacity.dtype in (np.uint8, np.uint16) and arrangement.has_own_bands:
            alpha = arrangement.to_data(sample.at_full_scale(opacity))
            alpha = (
                alpha.take(0, roles.index("band")) if roles and "band" in roles else alpha.copy()
            )
        else:
            metadata = metadata | {"opacity": Opacity(opacity)}
            masks.append(opacity == 0)
    masked = np.array(arrangement.to_data(reduce(np.logical_or, masks))) if masks else None
    data = arrangement.to_data(decoded.bands)
    return replace(header, data=data, alpha=alpha, masked=masked, metadata=metadata)


@contextmanager
def _opened_file(path: Path) -> Iterator[TiffFile]:
    """Micro-Manager's stacks are read by their OME-XML, which can then describe the output too."""
    with ExitStack() as closing:
        file = closing.enter_context(TiffFile(path, is_mmstack=False))
        if (companion := ome.companion_xml(path, ome.metadata_file(file))) is not None:
            file = closing.enter_context(TiffFile(path, omexml=companion, is_mmstack=False))
        yield file


def _description(file: TiffFile, stack: Stack, path: Path) -> dict[str, Any]:
    metadata = imagej.read(stack) | ome.read(file, stack, path)
    if stack.dialect == SHAPED:
        items = (file.shaped_metadata or [{}])[0].items()
        if own := {key: value for key, value in items if key not in ("shape", "axes", "truncated")}:
            metadata["tifffile metadata"] = own
    return metadata
