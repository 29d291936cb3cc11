"""Plan how a raster is stored in a TIFF: as its source was, as far as that still fits.

A plan is made from the header. It then encodes any window of the raster.
"""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF

from ....axes import PICTURE
from ....errors import InputError
from ....support.arrays import Array, Mask, unrepeated
from ....support.windows import Window
from ...arranging import band_as_alpha
from ...backend import NotInWindows
from ...raster import PER_BAND, Raster, marks, over_entries
from .arrangement import Arrangement, StoredAxes
from .encoding import AlphaSample, SampleEncoding, StorageOptions, TiffOrigin
from .metadata import (
    DESCRIPTION,
    IMAGEJ_KEY,
    OME_KEY,
    RANGE_TAGS,
    SHAPED_KEY,
    Tag,
    imagej_can_hold,
    imagej_options,
    is_ome_name,
    ome_can_hold,
    ome_can_name,
    ome_options,
    resolution_of,
    standalone_ome,
    tags_in,
    widened,
    widened_ome,
    without_value_tags,
)
from .pages import GDAL_MODELS, IMAGEJ, OME, PLAIN, SHAPED

MASK = "the mask of missing entries"
# The text tags that GDAL can write, with its names for them.
GDAL_TEXT_TAGS = {
    269: "DOCUMENTNAME",
    270: "IMAGEDESCRIPTION",
    306: "DATETIME",
    315: "ARTIST",
    316: "HOSTCOMPUTER",
    33432: "COPYRIGHT",
}

_TILE_SIDES = (256, 128, 64, 32, 16)  # GDAL's default, or less for many bands
_MOST_TILE_BYTES = 2**22


class EncodedWindow(NamedTuple):
    """A window of pixels as the file stores them.

    Attributes
    ----------
    masked
        The raster's mask, for each band.
    only_masked
        The part of it that neither alpha, NaN nor the no-data value marks.
    """

    window: Window
    pixels: Array
    masked: Mask | None
    only_masked: Mask | None

    @property
    def shared_mask(self) -> Mask:
        """Rows x columns x 1, true where all pages and bands are masked, as a mask page can say."""
        size = self.pixels.shape[-3:-1]
        if self.masked is None:
            return np.zeros((*size, 1), bool)
        pages = tuple(range(self.masked.ndim - 3))
        return np.asarray(self.masked.all(axis=(*pages, -1)))[..., np.newaxis]


@dataclass
class WritePlan:
    """A TIFF that is to be written.

    Attributes
    ----------
    shape, axes
        Those of the stored pixels. `arrangement` is that of the upright bands.
    encoding
        How the bands become samples.
    declared
        The encoding that the tags declare, which is plainer where tifffile cannot write that.
    metadata
        What is left of the raster's, once the `unkept` is dropped.
    description
        tifffile's arguments for describing the axes.
    unkept
        The names of the metadata that this file cannot hold, though another TIFF can. `MASK` is
        listed for any masked raster, since only its values show whether something is lost.
    by_gdal
        Whether GDAL writes the file. Otherwise tifffile does.
    """

    shape: tuple[int, ...]
    axes: StoredAxes
    arrangement: Arrangement
    encoding: SampleEncoding
    declared: SampleEncoding
    storage: StorageOptions
    no_data: float | None
    metadata: dict[str, Any]
    tags: list[Tag]
    resolution: tuple[tuple[float, ...], int] | None
    description: dict[str, Any] = field(default_factory=dict)
    unkept: list[str] = field(default_factory=list)
    by_gdal: bool = False

    @property
    def is_stack(self) -> bool:
        return len(self.shape) > len(PICTURE)

    @property
    def is_plain(self) -> bool:
        """Whether it is neither ImageJ's nor OME's. Those can have no mask page."""
        return self.description.keys() == {"metadata"}

    @property
    def remark(self) -> bytes:
        """The ImageDescription, where it is free text."""
        return next((tag.value for tag in self.tags if tag.code == DESCRIPTION), b"")

    @property
    def declares_range(self) -> bool:
        """Whether a tag or the OME-XML states the range of the values."""
        return "SignificantBits" in self._ome_xml or any(
            tag.code in RANGE_TAGS for tag in self.tags
        )

    def covering(self, extremes: Array) -> Self:
        """The plan with its declared range widened to hold `extremes`, which is any x samples."""
        description = dict(self.description)
        if xml := self._ome_xml:
            description["description"] = widened_ome(xml, extremes).encode()
        tags = [widened(tag, extremes) for tag in self.tags]
        return replace(self, tags=tags, description=description)

    def drop(self, *names: str) -> None:
        self.unkept += [name for name in names if self.metadata.pop(name, None) is not None]

    def encode(self, window: Window, raster: Raster) -> EncodedWindow:
        """Encode a window of the raster's data, which has all the bands."""
        raster, encoding, arrangement = band_as_alpha(raster), self.encoding, self.arrangement
        part, _ = arrangement.pixel_window(window)
        bands = arrangement.to_pixels(part, raster.data).astype(encoding.dtype, copy=False)
        if encoding.bits and bands.max() > encoding.top:
            raise InputError(
                f"its new values need more than the {encoding.bits} bits of the file; "
                "write .npy or .zarr"
            )
        masked = only_masked = None
        if raster.masked is not None:
            masked = arrangement.to_pixels(part, over_entries(raster.masked, raster))
        opacity = self._opacity(part, raster, masked)
        if masked is not None:
            only_masked = masked.copy() if opacity is None else masked & (opacity != 0)
            for marked in marks(replace(raster, masked=None)).values():
                only_masked &= ~arrangement.to_pixels(part, marked)
            masked, only_masked = encoding.unoriented(masked), encoding.unoriented(only_masked)
        stored = encoding.stored_window(part, arrangement.pixel_shape)
        return EncodedWindow(stored, encoding.encode(bands, opacity), masked, only_masked)

    @property
    def _ome_xml(self) -> str:
        """The description, if it is the source's OME-XML."""
        text = self.description.get("description", b"")
        return text.decode() if text.startswith(b"<?xml") else ""

    def _opacity(self, part: Window, raster: Raster, masked: Mask | None) -> Array | None:
        """The alpha sample of a window of the pixels."""
        if (sample := self.encoding.alpha) is None:
            return None
        if (alpha := raster.alpha) is not None:
            if alpha.ndim < raster.data.ndim:
                roles = raster.roles or PICTURE
                alpha = np.expand_dims(alpha, roles.index("band") if "band" in roles else 2)
            alpha = np.broadcast_to(sample.at_own_scale(alpha), raster.data.shape)
            return self.arrangement.to_pixels(part, alpha)[..., :1]
        kept = self.metadata["opacity"].within(part).values
        is_filled = (kept == 0) & (masked is None or ~masked.all(axis=-1, keepdims=True))
        return np.where(is_filled, sample.opaque, kept).astype(self.encoding.dtype)


def plan_for(raster: Raster, name: str, *, in_windows: bool = False) -> WritePlan:
    """Plan a file of this `name`. One that ends in .ome.tif must be an OME-TIFF."""
    raster, source = band_as_alpha(raster), raster.origin.record(TiffOrigin)
    must_be_ome = is_ome_name(name)
    kept = source.arrangement.fitted(raster.data.shape) if source else None
    if source and must_be_ome and source.dialect != OME and not ome_can_name(source.axes):
        kept = None
    arrangement = kept or Arrangement.for_raster(raster, as_pages=must_be_ome)
    *sides, bands = arrangement.pixel_shape
    encoding, is_same = _encoding_for(raster, bands, source)
    encoding = replace(encoding, alpha=_alpha_for(raster, encoding, tuple(sides)))
    samples = bands + (encoding.alpha is not None)
    axes, dialect = arrangement.axes.resampled(bands, samples), IMAGEJ if len(sides) > 2 else PLAIN
    has_same_axes = False
    if source and kept:
        dialect, has_same_axes = source.dialect, samples == source.samples
        axes = source.axes if has_same_axes else axes
    storage = source.storage if source else StorageOptions()
    tags = list(tags_in(raster.metadata).values())
    plan = WritePlan(
        encoding.oriented_shape((*sides, samples)),
        axes,
        arrangement,
        encoding,
        encoding,
        replace(storage, has_predictor=storage.has_predictor and is_same and not encoding.bits),
        encoding.flipped_value(raster.no_data),
        dict(raster.metadata),
        tags if is_same else without_value_tags(tags),
        resolution_of(raster.metadata, storage.resolution_unit, encoding.orientation),
    )
    if not (
        has_same_axes and is_same and _copy_description(plan, dialect, must_be_ome=must_be_ome)
    ):
        _new_description(plan, OME if must_be_ome else dialect)
    if raster.masked is not None:
        plan.unkept.append(MASK)
    _drop_invalid(plan, same_encoding=is_same)
    plan.by_gdal = _gdal_can_write(plan)
    if not plan.by_gdal:
        _fit_to_tifffile(plan)
    if in_windows:
        _fit_to_windows(plan, has_source=source is not None)
    return plan


# The samples


def _encoding_for(
    raster: Raster, bands: int, source: TiffOrigin | None
) -> tuple[SampleEncoding, bool]:
    """The encoding for pixels of so many bands, and whether it is the source's."""
    data, dtype = raster.data, raster.data.dtype
    is_bilevel = source is not None and source.encoding.dtype == bool and bands == 1
    if dtype.kind == "b" and not is_bilevel:  # few programs read any other image of one bit
        dtype = np.dtype(np.uint8)
    if source is None or bands != source.encoding.bands:
        is_colour = bands == 3 and "wavelengths" not in raster.metadata
        return SampleEncoding.plain(dtype, bands, is_colour=is_colour), False
    old = source.encoding
    is_in_range = dtype == old.dtype and not (old.bits and unrepeated(data).max() > old.top)
    has_table = old.photometric != PHOTOMETRIC.PALETTE or "look-up table" in raster.metadata
    if is_in_range and has_table:
        return old, True
    plain = SampleEncoding.plain(dtype, bands, is_colour=old.photometric == PHOTOMETRIC.RGB)
    return replace(plain, orientation=old.orientation), False


def _alpha_for(
    raster: Raster, encoding: SampleEncoding, sides: tuple[int, ...]
) -> AlphaSample | None:
    """The alpha sample, if the raster has an alpha, or an opacity that still fits its pixels."""
    if raster.alpha is not None:
        new = AlphaSample(encoding.bands, EXTRASAMPLE.UNASSALPHA, encoding.top, is_scaled=False)
        return encoding.alpha or new
    opacity = raster.metadata.get("opacity")
    return encoding.alpha if opacity and opacity.shape[:-1] == sides else None


# The metadata


def _copy_description(plan: WritePlan, dialect: str, *, must_be_ome: bool) -> bool:
    """Use the source's own description, if it has one that can be used."""
    metadata = plan.metadata
    if dialect == OME and OME_KEY in metadata:
        text = standalone_ome(metadata[OME_KEY], math.prod(plan.shape[:-3]))
        plan.drop(IMAGEJ_KEY)
    elif dialect == IMAGEJ and IMAGEJ_KEY in metadata and not must_be_ome:
        text, binary = metadata[IMAGEJ_KEY]
        plan.tags += binary
    else:
        return False
    plan.description = {"description": text.encode(), "metadata": None}
    return True


def _new_description(plan: WritePlan, dialect: str) -> None:
    """Describe the stack in `dialect`, or else in the next that can. A vendor's becomes OME."""
    axes, dtype = plan.axes, plan.encoding.dtype
    rate = plan.metadata.get("frame rate") if "T" in axes.letters else None
    remark = plan.remark.rstrip(b"\0").decode(errors="replace")
    plan.drop(IMAGEJ_KEY, OME_KEY)
    if dialect == IMAGEJ and imagej_can_hold(axes, dtype, plan.shape[-1]):
        plan.description = imagej_options(axes, rate, remark)
        # ImageJ expects the planes to follow each other in the file.
        plan.storage = StorageOptions(
            COMPRESSION.NONE, resolution_unit=plan.storage.resolution_unit
        )
    elif dialect not in (PLAIN, SHAPED) and ome_can_hold(axes, dtype):
        plan.description = ome_options(axes, rate, remark)
    elif dialect != SHAPED and re.fullmatch("I?(YXS?|SYX)", axes.letters):
        plan.description, rate = {"metadata": None}, None
    else:
        own = plan.metadata.pop(SHAPED_KEY, {})
        plan.description, rate = {"metadata": own | {"axes": axes.letters}}, None
    plan.drop(SHAPED_KEY)
    if rate is None:
        plan.drop("frame rate")


def _drop_invalid(plan: WritePlan, *, same_encoding: bool) -> None:
    """Drop the metadata that does not hold for the new file."""
    bands = plan.encoding.bands
    is_invalid = {key: len(plan.metadata.get(key, ())) != bands for key in PER_BAND} | {
        "scale factor": "scales" in plan.metadata,
        "resolution": plan.resolution is None,
        "opacity": plan.encoding.alpha is None,
        "colour model": not same_encoding,
        "look-up table": not same_encoding,
    }
    plan.drop(*(name for name in is_invalid if is_invalid[name]))


# The writer


def _gdal_can_write(plan: WritePlan) -> bool:
    """Whether the plan is one georeferenced image, with nothing that GDAL would drop."""
    metadata, encoding = plan.metadata, plan.encoding
    return (
        "GeoTIFF tags" in metadata
        and not plan.is_stack
        and plan.description == {"metadata": None}
        and encoding.photometric in GDAL_MODELS
        and encoding.orientation == 1
        and (encoding.photometric == PHOTOMETRIC.PALETTE) == ("look-up table" in metadata)
        and EXTRASAMPLE.ASSOCALPHA not in encoding.extra_samples[1:]
        and all(tag.code in GDAL_TEXT_TAGS and _is_utf8(tag.value) for tag in plan.tags)
        and "colour profile" not in metadata
    )


def _is_utf8(value: object) -> bool:
    return isinstance(value, bytes) and value.decode(errors="ignore").encode() == value


def _fit_to_tifffile(plan: WritePlan) -> None:
    """Give up what tifffile cannot write.

    That is inks other than four, a colour filter array that is not one page of one sample, and a
    palette with extra samples or of one bit. All are declared as grey.
    """
    declared, model = plan.declared, plan.declared.photometric
    is_odd_cfa = model == PHOTOMETRIC.CFA and plan.shape[2:] != (1,)
    is_palette = model == PHOTOMETRIC.PALETTE
    is_odd_palette = is_palette and (declared.extra_samples or declared.dtype == bool)
    if is_odd_cfa or is_odd_palette or declared.colours != TIFF.PHOTOMETRIC_SAMPLES[model]:
        extras = (int(EXTRASAMPLE.UNSPECIFIED),) * (declared.colours - 1) + declared.extras
        declared = replace(declared, photometric=PHOTOMETRIC.MINISBLACK, colours=1, extras=extras)
        plan.tags = without_value_tags(plan.tags)
        plan.drop("colour model", "look-up table")
    if declared.bits and is_palette:
        declared = replace(declared, bits=None)  # an index means the same at any depth
    elif declared.bits and not _can_pack():
        plan.unkept.append(f"the depth of {declared.bits} bits (upgrade imagecodecs)")
        declared = replace(declared, bits=None)
    plan.declared = declared
    if declared.bits:  # tifffile packs only uncompressed strips
        plan.storage = replace(plan.storage, compression=COMPRESSION.NONE, tile=None)
    if declared.dtype in (np.int64, np.uint64):
        plan.storage = replace(plan.storage, has_predictor=False)


def _can_pack() -> bool:
    try:
        imagecodecs.packints_encode(np.zeros(2, np.uint8), 4)
    except NotImplementedError:
        return False
    return True


def _fit_to_windows(plan: WritePlan, *, has_source: bool) -> None:
    """Tile a large image that follows no source TIFF, and refuse what needs all the values."""
    if not plan.is_stack and not has_source:
        pixel = plan.shape[-1] * plan.encoding.dtype.itemsize
        side = next((s for s in _TILE_SIDES if s**2 * pixel <= _MOST_TILE_BYTES), _TILE_SIDES[-1])
        plan.storage = replace(plan.storage, tile=(side, side))
    is_usual = not plan.is_stack and plan.encoding.photometric in GDAL_MODELS
    if plan.encoding.bits and not is_usual:  # only all the values show whether they fit the bits
        cause = "it would have packed bits, and is not one grey or RGB image"
    elif plan.is_stack and plan.shape[-2:] == (1, 1):  # tifffile takes that axis for the samples
        cause = "it would be a stack that is one column wide"
    else:
        return
    raise NotInWindows(
        f"it cannot be written in blocks because {cause}; allow more memory, or write .npy or .zarr"
    )
