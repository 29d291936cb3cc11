"""TIFF in windows: one image, such as a map, through GDAL, and an uncompressed stack as it lies."""

from contextlib import AbstractContextManager
from pathlib import Path

from ...backend import Reader, Writer
from ...options import ReadOptions
from ...raster import Raster, blank
from . import ome, tiff_stack_writing, tiff_writing
from .axes import axes_of
from .drafting import arrangement_for
from .parts import is_one_image
from .reading import opened
from .tiff_reading import open_image
from .tiff_stack_reading import open_stack


def open_reader(path: Path, options: ReadOptions, room: float) -> Reader:
    with opened(path) as stack:
        stack.require_pixels()
        axes, pixels = axes_of(stack, blank(stack.shape, bool))
        if pixels.ndim > 3 or stack.files != {stack.images[0].parent.filename}:
            return open_stack(path, stack, axes, pixels.shape, options)
        return open_image(path, stack, axes, options, room)


def check(header: Raster, path: Path) -> list[str]:
    """What the file will lack."""
    if _is_stack(header, path.name):
        return tiff_stack_writing.check(header, path)
    return tiff_writing.check(header, path)


def writing(
    header: Raster, file: Path, *, room: float, name: str = ""
) -> AbstractContextManager[Writer]:
    """`name` is the one that the file will have in the end."""
    if _is_stack(header, name):
        return tiff_stack_writing.writing(header, file, name=name)
    return tiff_writing.writing(header, file, room=room, name=name)


def _is_stack(header: Raster, name: str) -> bool:
    """OME may want a page for each band."""
    axes = arrangement_for(header, name)[0].axes
    return not is_one_image(header) or (ome.is_named_so(name) and "C" in axes.letters)
