"""Decide how a raster goes into a TIFF: as its source had it, as far as that is still true."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ....axes import USUAL_ORDER
from ....support.arrays import Array, Mask
from ...arranging import arranged, band_as_alpha
from ...raster import PER_BAND, Raster, marks, over_entries
from . import imagej, ome, tags
from .axes import Arrangement, new_arrangement, unrepeated
from .draft import UNKEPT_MASK, Draft
from .encoding import Encoding
from .pages import IMAGEJ, OME, PLAIN, SHAPED
from .source import Form, Source, source_of
from .transparency import AlphaSample


def draft_of(raster: Raster, name: str) -> Draft:
    """A file whose `name` ends in .ome.tif must be an OME-TIFF."""
    raster, source, must_be_ome = band_as_alpha(raster), source_of(raster), ome.is_named_so(name)
    arrangement, roles = arrangement_for(raster, name)

    def to_pixels(array: Array) -> Array:
        return arrangement.to_pixels(arranged(array, roles, USUAL_ORDER) if roles else array)

    bands = to_pixels(raster.data)
    is_bilevel = source is not None and source.encoding.dtype == bool and bands.shape[-1] == 1
    if bands.dtype == bool and not is_bilevel:  # few programs read any other image of one bit
        bands = np.broadcast_to(unrepeated(bands).astype(np.uint8), bands.shape)
    encoding, is_same = _encoding_for(bands, raster, source)
    masked = None if raster.masked is None else to_pixels(over_entries(raster.masked, raster))
    opacity = _opacity(raster, encoding, bands, masked, to_pixels)
    encoding = replace(encoding, alpha=None if opacity is None else _alpha_sample(encoding))
    pixels = encoding.encode(bands, opacity)
    is_arranged = source is not None and arrangement is source.arrangement
    is_whole = source is not None and is_arranged and pixels.shape[-1] == source.samples
    form = source.form if source else Form()
    draft = Draft(
        pixels,
        source.axes
        if source and is_whole
        else arrangement.axes.resampled(bands.shape[-1], pixels.shape[-1]),
        encoding,
        replace(form, has_predictor=form.has_predictor and is_same and not encoding.bits),
        encoding.flipped_value(raster.no_data),
        dict(raster.metadata),
        tags=tags.still_true(
            tags.in_metadata(raster.metadata), unrepeated(pixels), same_encoding=is_same
        ),
        resolution=tags.resolution_of(raster.metadata, form.resolution_unit, encoding.orientation),
    )
    dialect = source.dialect if source and is_arranged else IMAGEJ if pixels.ndim > 3 else PLAIN
    if not (is_whole and is_same and _describe_as_before(draft, dialect, must_be_ome=must_be_ome)):
        _describe_anew(draft, OME if must_be_ome else dialect)
    if masked is not None:
        others = [to_pixels(each) for each in marks(replace(raster, masked=None)).values()]
        _add_mask(draft, masked, [*others, *([] if opacity is None else [opacity == 0])])
    _drop_untrue(draft, bands.shape[-1], same_encoding=is_same)
    return draft


def arrangement_for(raster: Raster, name: str) -> tuple[Arrangement, tuple[str, ...] | None]:
    """The source's, if it can be kept. Or else a new one, with the roles of the raster's axes."""
    source, must_be_ome = source_of(raster), ome.is_named_so(name)
    if source and must_be_ome and source.dialect != OME and not ome.can_name(source.axes):
        source = None
    if source and source.arrangement.fits(raster.data):
        return source.arrangement, None
    return new_arrangement(raster, as_pages=must_be_ome)


def _encoding_for(bands: Array, raster: Raster, source: Source | None) -> tuple[Encoding, bool]:
    """The source's, if it can hold the bands, and whether it can."""
    if source is None or bands.shape[-1] != source.encoding.colours + len(source.encoding.extras):
        is_colour = bands.shape[-1] == 3 and "wavelengths" not in raster.metadata
        return Encoding.plain(bands, is_colour=is_colour), False
    old = source.encoding
    is_in_range = bands.dtype == old.dtype and not (old.bits and bands.max() >= 2**old.bits)
    has_table = old.photometric != PHOTOMETRIC.PALETTE or "look-up table" in raster.metadata
    if is_in_range and has_table:
        return old, True
    plain = Encoding.plain(bands, is_colour=old.photometric == PHOTOMETRIC.RGB)
    return replace(plain, orientation=old.orientation), False


def _opacity(
    raster: Raster,
    encoding: Encoding,
    bands: Array,
    masked: Mask | None,
    to_pixels: Callable[[Array], Array],
) -> Array | None:
    if raster.alpha is not None:
        alpha, roles = raster.alpha, raster.roles or ("row", "column", "band")
        if alpha.ndim < raster.data.ndim:
            alpha = np.expand_dims(alpha, roles.index("band") if "band" in roles else 2)
        if encoding.alpha:
            alpha = encoding.alpha.at_own_scale(alpha)
        return to_pixels(np.broadcast_to(alpha, raster.data.shape))[..., :1]
    kept = raster.metadata.get("opacity")
    if not (kept and encoding.alpha and kept.values.shape[:-1] == bands.shape[:-1]):
        return None
    is_filled = (kept.values == 0) & (masked is None or ~masked.all(axis=-1, keepdims=True))
    return np.where(is_filled, encoding.alpha.opaque, kept.values).astype(bands.dtype)


def _alpha_sample(encoding: Encoding) -> AlphaSample:
    last = encoding.colours + len(encoding.extras)
    return encoding.alpha or AlphaSample(last, EXTRASAMPLE.UNASSALPHA, encoding.top)


def _describe_as_before(draft: Draft, dialect: str, *, must_be_ome: bool) -> bool:
    """Use the source's own description, if there is one that can be used."""
    metadata = draft.metadata
    if dialect == OME and ome.KEY in metadata:
        text = ome.standing_alone(metadata[ome.KEY], math.prod(draft.pixels.shape[:-3]))
        text = ome.widened(text, unrepeated(draft.pixels))
        draft.drop(imagej.KEY)
    elif dialect == IMAGEJ and imagej.KEY in metadata and not must_be_ome:
        text, binary = metadata[imagej.KEY]
        draft.tags += binary
    else:
        return False
    draft.description = {"description": text.encode(), "metadata": None}
    return True


def _describe_anew(draft: Draft, dialect: str) -> None:
    """In `dialect`, or else in the next that can hold the stack. A vendor's becomes OME."""
    stored, axes = draft.axes.to_stored(draft.pixels), draft.axes
    rate = draft.metadata.get("frame rate") if "T" in axes.letters else None
    remark = draft.remark.rstrip(b"\0").decode(errors="replace")
    draft.drop(imagej.KEY, ome.KEY)
    if dialect == IMAGEJ and imagej.can_hold(stored, axes):
        draft.description = imagej.new_options(axes, rate, remark)
        draft.form = Form(imagej.COMPRESSION, resolution_unit=draft.form.resolution_unit)
    elif dialect not in (PLAIN, SHAPED) and ome.can_hold(stored, axes):
        draft.description = ome.new_options(axes, rate, remark)
    elif dialect != SHAPED and re.fullmatch("I?(YXS?|SYX)", axes.letters):
        draft.description, rate = {"metadata": None}, None
    else:
        own = draft.metadata.pop("tifffile metadata", {})
        draft.description, rate = {"metadata": own | {"axes": axes.letters}}, None
    draft.drop("tifffile metadata")
    if rate is None:
        draft.drop("frame rate")


def _drop_untrue(draft: Draft, bands: int, *, same_encoding: bool) -> None:
    is_untrue = {key: len(draft.metadata.get(key, ())) != bands for key in PER_BAND} | {
        "scale factor": "scales" in draft.metadata,
        "resolution": draft.resolution is None,
        "opacity": draft.encoding.alpha is None,
        "colour model": not same_encoding,
        "look-up table": not same_encoding,
    }
    draft.drop(*(name for name in is_untrue if is_untrue[name]))


def _add_mask(draft: Draft, masked: Mask, other_marks: list[Mask]) -> None:
    """A file has one mask for all its bands and pages, and a microscope's stack has none."""
    only_masked = masked.copy()
    for marked in other_marks:
        only_masked &= ~marked
    if not only_masked.any():
        return
    everywhere = np.all(masked.reshape(-1, *masked.shape[-3:]), axis=(0, 3), keepdims=True)[0]
    if draft.is_plain and everywhere.any():
        draft.masked = draft.encoding.turned_back(everywhere)[..., 0]
    if not draft.is_plain or (only_masked & ~everywhere).any():
        draft.unkept.append(UNKEPT_MASK)
