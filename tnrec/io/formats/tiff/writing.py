"""Write a TIFF, without loss."""

from dataclasses import replace
from io import BytesIO
from itertools import repeat
from pathlib import Path
from typing import IO, Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, DATATYPE, PHOTOMETRIC, TIFF, TiffWriter

from ....errors import InputError
from ....support.atomic import CheckedWriter
from ...raster import PER_BAND, Raster, number_text
from . import ome
from .draft import Draft
from .drafting import draft_of
from .encoding import Encoding
from .parts import corner_of
from .tags import DESCRIPTION, NO_DATA, ORIENTATION, Tag, still_true
from .transparency import SOFTWARE

_FOR_GDAL = frozenset({"GeoTIFF tags", "GDAL metadata", "scale factor", *PER_BAND})
_COLOUR_MAP = 320
_LARGEST_CLASSIC = 2**32 - 2**26  # bytes of pixels, which leaves room for the tags
_MOST_GROWTH = 1.5  # of noise, under LZW
_STRIP_BYTES = 2**18  # as tifffile has it


def check(raster: Raster, path: Path) -> list[str]:
    """What the file will lack."""
    return losses_of(draft_of(raster, path.name), raster, path)


def losses_of(draft: Draft, raster: Raster, path: Path) -> list[str]:
    """A corner of the draft is written to memory, so that no tag fails later."""
    if not is_for_gdal(draft):
        fit_to_tifffile(draft)
        corner = replace(draft, pixels=draft.pixels[..., :2, :2, :], masked=None)
        try:
            write_with_tifffile(corner, BytesIO())
        except (ValueError, OverflowError) as error:
            raise InputError(f"TIFF cannot hold it ({error}); write .npy or .mat") from error
    losses = [f"not kept in this TIFF: {', '.join(draft.unkept)}"] if draft.unkept else []
    if draft.pixels.dtype != raster.data.dtype:
        losses.append(f"its {raster.data.dtype} values are stored as {draft.pixels.dtype}")
    if ome.is_named_so(path.name) and draft.is_plain:
        losses.append(f"OME has no {raster.data.dtype}, so this is a plain TIFF, despite its name")
    return losses


def auxiliary_xml(raster: Raster, path: Path) -> bytes | None:
    """The .aux.xml that must stand beside a map whose projection GeoTIFF has no keys for."""
    if "GeoTIFF tags" not in raster.metadata:
        return None
    from . import through_gdal

    return through_gdal.describe(draft_of(corner_of(raster), path.name))[1]


def write(raster: Raster, file: Path, name: str = "") -> None:
    """`name` is the one that the file will have in the end."""
    draft = draft_of(raster, name)
    if is_for_gdal(draft):
        from . import through_gdal

        through_gdal.write(draft, file)
    else:
        fit_to_tifffile(draft)
        write_with_tifffile(draft, file)


def is_for_gdal(draft: Draft) -> bool:
    if "GeoTIFF tags" not in draft.metadata:
        return False
    from . import through_gdal

    return through_gdal.can_write(draft)


def fit_to_tifffile(draft: Draft) -> None:
    """Give up what tifffile cannot write: other than four inks, many mosaics, indices and alpha."""
    encoding, model = draft.encoding, draft.encoding.photometric
    is_lone = model == PHOTOMETRIC.CFA and draft.pixels.shape[2:] != (1,)
    is_mixed = model == PHOTOMETRIC.PALETTE and (encoding.extra_samples or encoding.dtype == bool)
    if is_lone or is_mixed or encoding.colours != TIFF.PHOTOMETRIC_SAMPLES[model]:
        unnamed = Encoding.plain(draft.pixels[..., : encoding.colours], is_colour=False).extras
        draft.encoding = encoding = replace(
            encoding,
            photometric=PHOTOMETRIC.MINISBLACK,
            colours=1,
            extras=unnamed + encoding.extras,
        )
        draft.tags = still_true({t.code: t for t in draft.tags}, draft.pixels, same_encoding=False)
        draft.drop("colour model", "look-up table")
    if encoding.bits and model == PHOTOMETRIC.PALETTE:
        draft.encoding = replace(encoding, bits=None)  # an index means the same at any depth
    elif encoding.bits and not _can_pack():
        draft.encoding = replace(encoding, bits=None)
        draft.unkept.append(f"the depth of {encoding.bits} bits (upgrade imagecodecs)")


def write_with_tifffile(draft: Draft, file: Path | IO[bytes], *, is_empty: bool = False) -> None:
    """`is_empty` leaves the strips or tiles to be filled in."""
    stored, form, encoding = draft.axes.to_stored(draft.pixels), draft.form, draft.encoding
    options = _storage_options(draft) | draft.description
    tags = [tag for tag in draft.tags if tag.code != DESCRIPTION] + _gdal_tags(draft)
    if draft.remark and draft.is_plain:
        options["description"] = draft.remark
    if encoding.orientation != 1:
        tags.append(Tag(ORIENTATION, DATATYPE.SHORT, 1, encoding.orientation))
    if table := draft.metadata.get("look-up table"):
        if encoding.photometric == PHOTOMETRIC.PALETTE:
            spare = 256**stored.itemsize - len(table[0])
            options["colormap"] = np.pad(table, ((0, 0), (0, spare)), mode="edge")
        else:  # as ImageJ has it for more than 8 bits
            tags.append(Tag(_COLOUR_MAP, DATATYPE.SHORT, np.size(table), np.ravel(table).tolist()))
    if draft.resolution:
        options["resolution"], options["resolutionunit"] = draft.resolution
    growth = 1 if form.compression == COMPRESSION.NONE else _MOST_GROWTH
    with (
        CheckedWriter(file) if isinstance(file, Path) else file as stream,
        TiffWriter(
            stream,
            byteorder=">" if form.is_big_endian else "<",
            bigtiff=stored.nbytes * growth > _LARGEST_CLASSIC,
            imagej=options.pop("imagej", False),
            ome=options.pop("ome", False),
        ) as writer,
    ):
        options |= _no_pixels(draft, options) if is_empty else {"data": stored}
        profile = draft.metadata.get("colour profile")
        writer.write(iccprofile=profile, software=SOFTWARE, extratags=tags, **options)
        if draft.masked is not None:
            shaped: dict[str, Any] | None = None if options["metadata"] is None else {}
            writer.write(~draft.masked, photometric="mask", subfiletype=4, metadata=shaped)


def _no_pixels(draft: Draft, options: dict[str, Any]) -> dict[str, Any]:
    """tifffile sets room aside for plain values, and takes any bytes as an encoded strip."""
    stored, is_stack = draft.axes.to_stored(draft.pixels), draft.pixels.ndim > 3
    is_plain = options.get("compression") == COMPRESSION.NONE and stored.dtype != bool
    return {
        "data": None if is_plain else repeat(b""),
        "shape": stored.shape,
        "dtype": stored.dtype,
        "rowsperstrip": None if is_stack else max(_STRIP_BYTES // draft.pixels[0].nbytes, 1),
    }


def _storage_options(draft: Draft) -> dict[str, Any]:
    form, encoding = draft.form, draft.encoding
    options: dict[str, Any] = {"photometric": encoding.photometric}
    if draft.pixels.shape[-1] > 1:
        options["planarconfig"] = "separate" if draft.axes.is_planar else "contig"
        options["extrasamples"] = encoding.extra_samples or None
    if encoding.bits:  # tifffile packs only uncompressed strips
        return options | {"bitspersample": encoding.bits}
    is_predicted = form.has_predictor and encoding.dtype not in (np.int64, np.uint64)
    return options | {"compression": form.compression, "predictor": is_predicted, "tile": form.tile}


def _gdal_tags(draft: Draft) -> list[Tag]:
    tags = {}
    if draft.metadata.keys() & _FOR_GDAL:
        from . import through_gdal

        tags = {tag.code: tag for tag in through_gdal.describe(draft)[0]}
    if draft.no_data is not None:
        tags[NO_DATA] = Tag.text(NO_DATA, number_text(draft.no_data))
    return list(tags.values())


def _can_pack() -> bool:
    try:
        imagecodecs.packints_encode(np.zeros(2, np.uint8), 4)
    except NotImplementedError:
        return False
    return True
