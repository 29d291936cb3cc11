"""Write a TIFF without loss, in one window or many.

GDAL writes a single map, and takes the windows as they come. tifffile writes all else, with GDAL's
tags if it is georeferenced. It takes the segments in the file's order, so the windows are first
assembled: in memory if there is one, and otherwise in a scratch file.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from io import BytesIO
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, TYPE_CHECKING, Any, TypeAlias

import imagecodecs
import numpy as np
from tifffile import (
    COMPRESSION,
    DATATYPE,
    EXTRASAMPLE,
    FILETYPE,
    PHOTOMETRIC,
    PREDICTOR,
    RESUNIT,
    TIFF,
    TiffFile,
    TiffWriter,
)

from ....errors import InputError
from ....support.arrays import Array, Mask, band_count
from ....support.atomic import CheckedWriter
from ....support.windows import Window, tiling, whole
from ...arranging import units_with_bands
from ...backend import Destination, Writer
from ...raster import PER_BAND, Raster, blank, number_text
from ...sidecars import AUXILIARY
from ..logs import silenced
from ..raw import RawArray
from .encoding import SOFTWARE, StorageOptions, TiffOrigin, palette_colours
from .metadata import DESCRIPTION, NO_DATA, ORIENTATION, Tag, gdal_tags, is_ome_name
from .pages import GDAL_MODELS
from .planning import GDAL_TEXT_TAGS, MASK, EncodedWindow, WritePlan, plan_for

if TYPE_CHECKING:
    from ...maps.profile import Profile

_GDAL_KEYS = frozenset({"GeoTIFF tags", "GDAL metadata", "scale factor", *PER_BAND})
_GDAL_TYPES = {"bool": ("uint8", 1), "float16": ("float32", 16)}  # its type, and the bits stored
_GDAL_CACHE_SHARE = 0.5  # of the room
_COLOUR_MAP = 320
_LARGEST_CLASSIC = 2**32 - 2**26  # bytes of pixels, which leaves room for the tags
_MOST_GROWTH = 1.5  # of noise, under LZW
_STRIP_BYTES = 2**18  # tifffile's default for compressed strips
_MASK_STORAGE = StorageOptions(COMPRESSION.NONE)


def check(raster: Raster, destination: Destination) -> list[str]:
    """List what the file will lose. A corner is written to memory, so that no tag fails later."""
    name, in_windows = destination.path.name, destination.room is not None
    plan = plan_for(raster, name, in_windows=in_windows)
    if in_windows:
        mask_loss = _possible_mask_loss(plan, raster)
    elif MASK in plan.unkept or plan.declares_range:
        encoded = plan.encode(whole(raster.data.shape), raster)
        plan, only = plan.covering(_extremes(encoded.pixels)), encoded.only_masked
        is_lost = only is not None and (only & ~(encoded.shared_mask & plan.is_plain)).any()
        mask_loss = MASK if is_lost else None
    else:
        mask_loss = None
    if not plan.by_gdal:
        corner = (*(min(side, 2) for side in plan.shape[:-1]), plan.shape[-1])
        pixels = _HeldArray(np.zeros(corner, plan.encoding.dtype))
        try:
            _write_by_tifffile(replace(plan, shape=corner), BytesIO(), pixels)
        except (ValueError, OverflowError) as error:
            raise InputError(f"TIFF cannot hold it ({error}); write .npy or .mat") from error
    unkept = list(filter(None, (mask_loss if each == MASK else each for each in plan.unkept)))
    losses = [f"not kept in this TIFF: {', '.join(unkept)}"] if unkept else []
    if plan.encoding.dtype != raster.data.dtype:
        losses.append(f"its {raster.data.dtype} values are stored as {plan.encoding.dtype}")
    if is_ome_name(name) and plan.is_plain:
        losses.append(f"OME has no {raster.data.dtype}, so this is a plain TIFF, despite its name")
    return losses


def sidecars(raster: Raster, path: Path) -> dict[Path, bytes]:
    """The .aux.xml of a map whose projection GeoTIFF has no keys for."""
    if "GeoTIFF tags" not in raster.metadata:
        return {}
    plan = plan_for(raster, path.name)
    _, auxiliary = _profile(plan).encode(_gdal_sample_options(plan))
    return {path.with_name(path.name + AUXILIARY): auxiliary} if auxiliary else {}


@contextmanager
def create(raster: Raster, destination: Destination) -> Iterator[Writer]:
    file, room = destination.file, destination.room
    plan = plan_for(raster, destination.path.name, in_windows=room is not None)
    with ExitStack() as closing:
        scratch = None
        if room is not None:
            scratch = Path(closing.enter_context(TemporaryDirectory(prefix=".", dir=file.parent)))
        mask = None
        if MASK in plan.unkept and plan.is_plain:
            shape = (*plan.shape[-3:-1], 1)
            mask = _SharedMask(_scratch_array(scratch, "mask", shape, np.dtype(bool), (0, 1, 2)))
        if plan.by_gdal:
            writing = _gdal_writer(raster, plan, file, mask, room)
        else:
            writing = _tifffile_writer(raster, plan, file, mask, scratch)
        yield closing.enter_context(writing)


def _possible_mask_loss(plan: WritePlan, header: Raster) -> str | None:
    """What may be lost of a mask whose values are not known yet."""
    source = header.origin.record(TiffOrigin)
    if "opacity" in plan.metadata and source and not source.mask_bands:
        return None  # it only marks the zeros of the opacity
    if not plan.is_plain:
        return MASK
    if plan.is_stack:
        return f"{MASK}, where its pages or bands differ"
    has_band_masks = band_count(header.data) > 1 and (source is None or source.mask_bands > 1)
    return f"{MASK}, where its bands differ" if has_band_masks else None


def _extremes(pixels: Array) -> Array:
    """The least and the greatest value of each sample."""
    others = tuple(range(pixels.ndim - 1))
    return np.array([each.reduce(pixels, axis=others) for each in (np.fmin, np.fmax)])


# Taking windows


@dataclass
class _HeldArray:
    """An array in memory, whose only window is the whole. It has the interface of `RawArray`."""

    values: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def read(self, window: Window) -> Array:
        return self.values[window]

    def write(self, window: Window, values: Array) -> None:
        self.values = values


_ScratchArray: TypeAlias = _HeldArray | RawArray


def _scratch_array(
    folder: Path | None,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    order: tuple[int, ...],
) -> _ScratchArray:
    """Zeros, in a new file if there is a `folder`."""
    if folder is None:
        return _HeldArray(blank(shape, dtype))
    with (folder / name).open("wb") as file:
        file.truncate(math.prod(shape) * dtype.itemsize)
    return RawArray(folder / name, 0, dtype, shape, order)


@dataclass
class _SharedMask:
    """The file's one mask for all pages and bands. Only the last window shows if it is needed.

    Attributes
    ----------
    valid
        Rows x columns x 1, true where some page or band so far is not masked.
    adds_information
        Whether an entry is masked that nothing else marks as missing.
    """

    valid: _ScratchArray
    adds_information: bool = False

    def add(self, encoded: EncodedWindow) -> None:
        window = (*encoded.window[-2:], slice(0, 1))
        self.valid.write(window, self.valid.read(window) | ~encoded.shared_mask)
        if encoded.only_masked is not None and encoded.only_masked.any():
            self.adds_information = True

    @property
    def is_needed(self) -> bool:
        return self.adds_information and not all(valid.all() for _, valid in self.strips())

    def strips(self) -> Iterator[tuple[Window, Mask]]:
        shape = self.valid.shape
        most = math.prod(shape) if isinstance(self.valid, _HeldArray) else _STRIP_BYTES
        for window in tiling(shape, (1, *shape[1:]), (0, 1, 2), most):
            yield window[:2], self.valid.read(window)[..., 0]


@dataclass
class _TiffWriter:
    """Encodes each window, and hands its pixels to `put`.

    Attributes
    ----------
    block
        The rows and columns of stored pixels that a window should not divide.
    extremes
        Those of each window so far, if the file declares its range.
    """

    header: Raster
    plan: WritePlan
    block: tuple[int, int]
    put: Callable[[Window, Array], None]
    mask: _SharedMask | None
    extremes: list[Array] = field(default_factory=list)
    is_parallel = False

    def windows(self, most_entries: float) -> list[Window]:
        plan, shape = self.plan, self.header.data.shape
        mapping = plan.arrangement.mapping
        pages = (1,) * (len(plan.shape) - 3)
        box = plan.encoding.oriented_shape((*pages, *self.block, mapping.source[-1]))
        units = tuple(
            box[group[0]] if len(group) == 1 else side
            for group, side in zip(mapping.groups, shape, strict=True)
        )
        units = units_with_bands(self.header, units)
        return tiling(shape, units, mapping.storage_order, most_entries)

    def write(self, window: Window, raster: Raster) -> None:
        encoded = self.plan.encode(window, raster)
        self.put((*encoded.window, slice(0, self.plan.shape[-1])), encoded.pixels)
        if self.mask:
            self.mask.add(encoded)
        if self.plan.declares_range:
            self.extremes.append(_extremes(encoded.pixels))


# tifffile


@contextmanager
def _tifffile_writer(
    header: Raster, plan: WritePlan, file: Path, mask: _SharedMask | None, scratch: Path | None
) -> Iterator[Writer]:
    order, dtype = plan.axes.storing(plan.shape).order, plan.encoding.dtype
    block = plan.storage.tile or (1, 1)
    if scratch and _is_contiguous(plan) and not (mask or plan.declares_range):
        # Nothing but the pixels depends on the values, so the file is its own scratch array.
        with CheckedWriter(file) as stream:
            offset = _write_by_tifffile(plan, stream, None)
        dtype = dtype.newbyteorder(plan.storage.byte_order)
        in_place = RawArray(file, offset, dtype, plan.shape, order)
        yield _TiffWriter(header, plan, block, in_place.write, None)
        return
    pixels = _scratch_array(scratch, "pixels", plan.shape, dtype, order)
    writer = _TiffWriter(header, plan, block, pixels.write, mask)
    yield writer
    if writer.extremes:
        plan = plan.covering(np.concatenate(writer.extremes))
    with CheckedWriter(file) as stream:
        _write_by_tifffile(plan, stream, pixels, mask.valid if mask and mask.is_needed else None)


def _is_contiguous(plan: WritePlan) -> bool:
    """Whether the file holds the pixels as one plain array."""
    is_packed = plan.declared.bits or plan.declared.dtype == bool
    return plan.storage.compression == COMPRESSION.NONE and not (plan.storage.tile or is_packed)


def _write_by_tifffile(
    plan: WritePlan,
    stream: IO[bytes],
    pixels: _ScratchArray | None,
    valid: _ScratchArray | None = None,
) -> int:
    """Write the file. Without `pixels`, leave space for them, and return its offset."""
    storage, storing = plan.storage, plan.axes.storing(plan.shape)
    options = _tifffile_options(plan)
    if isinstance(pixels, _HeldArray):
        options["data"] = storing.apply(pixels.values)
    else:
        options |= {"shape": storing.shape, "dtype": plan.encoding.dtype}
        rows = _rows_per_strip(plan.shape, plan.encoding.dtype, is_planar=plan.axes.is_planar)
        if not (plan.is_stack and _is_contiguous(plan)):  # ImageJ expects one strip in a plane
            options["rowsperstrip"] = rows
        if pixels:
            options["data"] = _segments(pixels, storage, rows, plan.declared.bits)
            options["maxworkers"] = 1  # more would buffer many tiles
    growth = 1 if storage.compression == COMPRESSION.NONE else _MOST_GROWTH
    with TiffWriter(
        stream,
        byteorder=storage.byte_order,
        bigtiff=math.prod(plan.shape) * plan.encoding.dtype.itemsize * growth > _LARGEST_CLASSIC,
        imagej=options.pop("imagej", False),
        ome=options.pop("ome", False),
    ) as writer:
        space = writer.write(returnoffset=True, **options)
        if valid:
            shaped: dict[str, Any] | None = None if options["metadata"] is None else {}
            mask = _mask_options(valid)
            writer.write(photometric="mask", subfiletype=FILETYPE.MASK, metadata=shaped, **mask)
    return space[0] if space else 0


def _mask_options(valid: _ScratchArray) -> dict[str, Any]:
    if isinstance(valid, _HeldArray):
        return {"data": valid.values[..., 0]}
    rows = _rows_per_strip(valid.shape, valid.dtype, is_planar=False)
    strips = _segments(valid, _MASK_STORAGE, rows, None)
    return {"data": strips, "shape": valid.shape[:2], "dtype": bool, "rowsperstrip": rows}


def _tifffile_options(plan: WritePlan) -> dict[str, Any]:
    """The arguments of `TiffWriter` and its `write`, except for the pixels."""
    storage, declared = plan.storage, plan.declared
    tags = [tag for tag in plan.tags if tag.code != DESCRIPTION] + _tags_for_gdal(plan)
    options: dict[str, Any] = plan.description | {
        "photometric": declared.photometric,
        "bitspersample": declared.bits,
        "compression": storage.compression,
        "predictor": storage.has_predictor,
        "tile": storage.tile,
        "iccprofile": plan.metadata.get("colour profile"),
        "software": SOFTWARE,
        "extratags": tags,
    }
    if plan.shape[-1] > 1:
        options["planarconfig"] = "separate" if plan.axes.is_planar else "contig"
        options["extrasamples"] = declared.extra_samples or None
    if plan.remark and plan.is_plain:
        options["description"] = plan.remark
    if declared.orientation != 1:
        tags.append(Tag(ORIENTATION, DATATYPE.SHORT, 1, declared.orientation))
    if table := plan.metadata.get("look-up table"):
        if declared.photometric == PHOTOMETRIC.PALETTE:
            spare = 256**declared.dtype.itemsize - len(table[0])
            options["colormap"] = np.pad(table, ((0, 0), (0, spare)), mode="edge")
        else:  # as ImageJ writes it for more than 8 bits
            tags.append(Tag(_COLOUR_MAP, DATATYPE.SHORT, np.size(table), np.ravel(table).tolist()))
    if plan.resolution:
        options["resolution"], options["resolutionunit"] = plan.resolution
    return options


def _tags_for_gdal(plan: WritePlan) -> list[Tag]:
    """The tags that GDAL would write, taken from a one-pixel file that it does write."""
    tags = {}
    if plan.metadata.keys() & _GDAL_KEYS:
        pixel, _ = _profile(plan).encode(_gdal_sample_options(plan))
        with silenced("tifffile"), TiffFile(BytesIO(pixel)) as file:
            tags = {tag.code: tag for tag in gdal_tags(file.pages.first)}
    if plan.no_data is not None:
        tags[NO_DATA] = Tag.text(NO_DATA, number_text(plan.no_data))
    return list(tags.values())


def _rows_per_strip(shape: tuple[int, ...], dtype: np.dtype[Any], *, is_planar: bool) -> int:
    row_bytes = shape[-2] * (1 if is_planar else shape[-1]) * dtype.itemsize
    return max(_STRIP_BYTES // row_bytes, 1)


def _segments(
    pixels: RawArray, storage: StorageOptions, rows: int, bits: int | None
) -> Iterator[Array | bytes]:
    """The tiles, or the encoded strips, in the file's order.

    From an iterator, tifffile encodes single tiles, but strips only from a whole page.
    """
    shape, order = pixels.shape, pixels.order
    samples = shape[-1] if order[-1] == len(shape) - 1 else 1
    units = (*(1 for _ in shape[:-3]), *(storage.tile or (rows, shape[-2])), samples)
    for corner in product(*(range(0, shape[axis], units[axis]) for axis in order)):
        window = tuple(
            slice(start, min(start + units[axis], shape[axis]))
            for axis, start in sorted(zip(order, corner, strict=True))
        )
        segment = pixels.read(window)
        segment = segment.reshape(segment.shape[-3:])
        yield segment if storage.tile else _encoded_strip(segment, storage, bits)


def _encoded_strip(strip: Array, storage: StorageOptions, bits: int | None) -> bytes:
    """Encode rows x columns x samples, as tifffile does."""
    strip = np.ascontiguousarray(strip, strip.dtype.newbyteorder(storage.byte_order))
    if bits:
        return bytes(imagecodecs.packints_encode(strip, bits, runlen=strip[0].size))
    if strip.dtype == bool:
        strip = np.packbits(strip, axis=1)
    elif storage.has_predictor:
        strip = TIFF.PREDICTORS[_predictor_for(strip.dtype)](strip, axis=-2)
    if storage.compression == COMPRESSION.NONE:
        return strip.tobytes()
    by_row = {"axis": -2} if storage.compression == COMPRESSION.PACKBITS else {}
    return bytes(TIFF.COMPRESSORS[storage.compression](strip, **by_row))


def _predictor_for(dtype: np.dtype[Any]) -> int:
    return int(PREDICTOR.FLOATINGPOINT if dtype.kind == "f" else PREDICTOR.HORIZONTAL)


# GDAL


@contextmanager
def _gdal_writer(
    header: Raster, plan: WritePlan, file: Path, mask: _SharedMask | None, room: float | None
) -> Iterator[Writer]:
    from rasterio.enums import ColorInterp

    from ...maps import gdal

    size = dict(zip(("height", "width", "count"), plan.shape, strict=True))
    options = _gdal_sample_options(plan) | _gdal_storage_options(plan) | size
    opener = gdal.CheckedOpener(file)
    cache = gdal.limited_cache(_GDAL_CACHE_SHARE * room) if room is not None else nullcontext()
    with cache, opener.new_geotiff(**options) as dataset:
        with gdal.quietly():
            _profile(plan).apply(dataset)
        dataset.update_tags(**_gdal_text_tags(plan))
        extras = dict(enumerate(plan.declared.extra_samples, start=plan.declared.colours))
        if any(extras.values()):
            colours = enumerate(dataset.colorinterp)
            dataset.colorinterp = [ColorInterp.alpha if extras.get(at) else c for at, c in colours]
        if table := plan.metadata.get("look-up table"):
            dataset.write_colormap(1, dict(enumerate(palette_colours(np.array(table)).tolist())))

        def put(window: Window, pixels: Array) -> None:
            gdal.write_pixels(dataset, window[:2], pixels)
            opener.require_success()

        yield _TiffWriter(header, plan, dataset.block_shapes[0], put, mask)
        for plane, valid in mask.strips() if mask and mask.is_needed else ():
            gdal.write_mask(dataset, plane, valid)


def _profile(plan: WritePlan) -> "Profile":
    from ...maps.profile import Profile

    declared = plan.declared
    return Profile.from_metadata(plan.metadata, plan.no_data, declared.bands, declared.alpha_index)


def _gdal_sample_options(plan: WritePlan) -> dict[str, Any]:
    declared = plan.declared
    dtype, bits = _GDAL_TYPES.get(declared.dtype.name, (declared.dtype.name, declared.bits))
    is_known = declared.photometric in GDAL_MODELS and declared.photometric != PHOTOMETRIC.PALETTE
    options = {
        "dtype": dtype,
        "photometric": PHOTOMETRIC(declared.photometric).name if is_known else "MINISBLACK",
    }
    if declared.extra_samples[:1] == (EXTRASAMPLE.ASSOCALPHA,):
        options["alpha"] = "PREMULTIPLIED"
    return options | ({"nbits": bits} if bits else {})


def _gdal_storage_options(plan: WritePlan) -> dict[str, Any]:
    storage = plan.storage
    options: dict[str, Any] = {
        "compress": storage.compression.name.removeprefix("ADOBE_"),
        "interleave": "band" if plan.axes.is_planar else "pixel",
        "bigtiff": "IF_SAFER",
    }
    if storage.has_predictor and storage.compression != COMPRESSION.NONE:
        options["predictor"] = _predictor_for(plan.encoding.dtype)
    if storage.tile:
        options |= {"tiled": True, "blockysize": storage.tile[0], "blockxsize": storage.tile[1]}
    return options


def _gdal_text_tags(plan: WritePlan) -> dict[str, Any]:
    tags: dict[str, Any] = {
        GDAL_TEXT_TAGS[tag.code]: tag.value.rstrip(b"\0").decode() for tag in plan.tags
    }
    if plan.resolution:
        (x, y), unit = plan.resolution
        tags |= {"XRESOLUTION": x, "YRESOLUTION": y, "RESOLUTIONUNIT": RESUNIT(unit).value}
    return {f"TIFFTAG_{name}": value for name, value in (tags | {"SOFTWARE": SOFTWARE}).items()}
