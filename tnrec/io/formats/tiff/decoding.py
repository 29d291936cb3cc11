"""What the stored numbers mean: from samples to bands as they are displayed."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffPage

from ....errors import InputError
from ....support.arrays import Array, Mask
from ...arranging import TURNS
from ...options import Alpha
from ...raster import equal_to
from . import palette, ycbcr
from .encoding import Encoding
from .pages import IMAGEJ, OME, SHAPED, Stack
from .transparency import Pieces, find_alpha

if TYPE_CHECKING:
    from ...maps.profile import Profile

_SELF_EVIDENT = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)


@dataclass
class Decoded:
    """Pixels as they are displayed, with what the file says of them."""

    bands: Array
    encoding: Encoding
    no_data: float | None
    opacity: Array | None = None
    masked: Mask | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def split_alpha(self) -> None:
        """Take the alpha sample, if there is one, out of the bands."""
        if alpha := self.encoding.alpha:
            self.bands, self.opacity = alpha.split(self.bands, self.encoding.colours)
            if self.masked is not None and self.masked.shape[-1] > 1:
                self.masked = np.delete(self.masked, alpha.index, axis=-1)


def holds_measurements(stack: Stack, profile: "Profile | None") -> bool:
    """Maps and microscopes' stacks do, so no setting of the display changes their values."""
    return bool(profile and profile.place) or stack.dialect in (IMAGEJ, OME)


def decode(
    pixels: Array,
    stack: Stack,
    profile: "Profile | None",
    masked: Mask | None,
    alpha: Alpha | None,
    whole: Pieces | None = None,
) -> Decoded:
    """If `pixels` are only a part, `whole` gives them all, for what only the values can settle."""
    page, is_map = stack.first, bool(profile and profile.place)
    is_measured = holds_measurements(stack, profile)
    decoded = Decoded(
        pixels, _encoding_of(page, pixels), profile.no_data if profile else None, masked=masked
    )
    if ycbcr.is_left(page) and not page.is_subsampled:  # GDAL has converted the subsampled
        decoded.bands = ycbcr.to_rgb(pixels, page, decoded.encoding.top)
    _read_palette(decoded, stack, whole or (lambda: [decoded.bands]), is_measured=is_measured)
    _read_colour_model(decoded, stack, is_measured=is_measured)
    _read_alpha(decoded, page, profile, alpha, whole)
    if profile:
        decoded.metadata |= profile.to_metadata(decoded.encoding.alpha_index)
    if (turn := page.tags.valueof("Orientation", 1)) != 1 and turn in TURNS and not is_map:
        decoded.encoding = encoding = replace(decoded.encoding, orientation=int(turn))
        decoded.bands = encoding.turned(decoded.bands)
        decoded.opacity, decoded.masked = (
            None if each is None else encoding.turned(each)
            for each in (decoded.opacity, decoded.masked)
        )
        decoded.notes.append("turned upright, as its orientation tag asks")
    return decoded


def _encoding_of(page: TiffPage, pixels: Array) -> Encoding:
    model, samples = page.photometric, pixels.shape[-1]
    if "PhotometricInterpretation" not in page.tags or model == PHOTOMETRIC.MASK:
        model = PHOTOMETRIC.RGB if samples - len(page.extrasamples) == 3 else PHOTOMETRIC.MINISBLACK
    elif model == PHOTOMETRIC.YCBCR:
        model = PHOTOMETRIC.RGB if samples >= 3 else PHOTOMETRIC.MINISBLACK
    elif model not in TIFF.PHOTOMETRIC_SAMPLES:
        raise InputError(f"its colour model ({model:d}) is unknown; export it as grey or RGB")
    colours = TIFF.PHOTOMETRIC_SAMPLES[model]
    if model == PHOTOMETRIC.SEPARATED or colours > samples:  # any number of inks, or L without a, b
        colours = max(1, samples - len(page.extrasamples))
    bits = page.bitspersample
    is_narrow = pixels.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * pixels.itemsize
    return Encoding(model, pixels.dtype, colours, bits=bits if is_narrow else None)


def _read_palette(decoded: Decoded, stack: Stack, whole: Pieces, *, is_measured: bool) -> None:
    tables = [each for page in stack.images if (each := palette.table_of(page)) is not None]
    is_indexed = decoded.encoding.photometric == PHOTOMETRIC.PALETTE
    if not tables:
        if is_indexed:
            raise ValueError("its palette is absent")
        return
    is_shared = all(np.array_equal(table, tables[0]) for table in tables)
    no_data = decoded.no_data
    is_ramp = (
        is_indexed and is_shared and palette.is_ramp(tables[0], palette.span(whole(), no_data))
    )
    if is_indexed and not (is_measured or is_ramp):
        unknown = None if no_data is None else equal_to(decoded.bands[..., :1], no_data)
        decoded.bands = palette.expanded(decoded.bands, tables[:1] if is_shared else tables)
        decoded.encoding = Encoding(PHOTOMETRIC.RGB, decoded.bands.dtype, 3)
        masks = [each[..., :1] for each in (decoded.masked, unknown) if each is not None]
        decoded.no_data, decoded.masked = None, reduce(np.logical_or, masks) if masks else None
        decoded.notes.append("its palette was expanded to RGB")
    elif not is_shared:
        decoded.metadata["each page's look-up table"] = True
    else:
        decoded.metadata["look-up table"] = tuple(map(tuple, tables[0].tolist()))
        if is_indexed:
            doubt = "" if is_ramp else "; if they are classes, a filled value may mean nothing"
            decoded.notes.append(f"its values are read, not their look-up table's colours{doubt}")


def _read_colour_model(decoded: Decoded, stack: Stack, *, is_measured: bool) -> None:
    encoding, kind = decoded.encoding, decoded.bands.dtype.kind
    model = PHOTOMETRIC(encoding.photometric)
    if encoding.bits:
        decoded.notes.append(f"it has {encoding.bits} bits, so values end at {encoding.top:g}")
    if model in _SELF_EVIDENT:
        return
    if model == PHOTOMETRIC.MINISWHITE and kind == "b" and stack.dialect == SHAPED:
        # tifffile tags every array of booleans so, and its author means True by True.
        decoded.notes.append("it is an array of booleans, whose True a viewer shows as black")
    elif model == PHOTOMETRIC.MINISWHITE and kind in "bu" and not is_measured:
        decoded.encoding = replace(encoding, flips=(int(encoding.top),))
        decoded.notes.append("it stores white as zero, so its values are inverted: zero is black")
    elif model == PHOTOMETRIC.CIELAB and kind in "iu":
        decoded.bands = decoded.bands.view(f"u{decoded.bands.itemsize}")
        zero = 2 ** (8 * decoded.bands.itemsize - 1)
        flips = (0, zero, zero)[: encoding.colours]
        decoded.encoding = replace(encoding, dtype=decoded.bands.dtype, flips=flips)
        decoded.metadata["colour model"] = model.name
        decoded.notes.append(f"its bands are CIE L*a*b*, with {zero} added to a* and b*")
    else:
        decoded.metadata["colour model"] = name = model.name.replace("SEPARATED", "ink (CMYK)")
        decoded.notes.append(f"its values are as stored, in {name} colour")
    decoded.bands = decoded.encoding.flipped(decoded.bands)
    decoded.no_data = decoded.encoding.flipped_value(decoded.no_data)


def _read_alpha(
    decoded: Decoded,
    page: TiffPage,
    profile: "Profile | None",
    choice: Alpha | None,
    whole: Pieces | None,
) -> None:
    encoding = decoded.encoding
    count = decoded.bands.shape[-1] - encoding.colours
    tags = [*[0] * count, *page.extrasamples][len(page.extrasamples) :]
    for at, band in enumerate(profile.bands[len(profile.bands) - count :] if profile else ()):
        if band.colour:  # GDAL's word for a band overrules the tag
            tags[at] = (tags[at] or EXTRASAMPLE.UNASSALPHA) if band.colour == "alpha" else 0

    def pieces() -> Iterable[Array]:
        return map(encoding.flipped, whole()) if whole else [decoded.bands]

    alpha, extras, notes = find_alpha(
        pieces, encoding.colours, tags, page.software, encoding.top, choice
    )
    decoded.encoding = replace(encoding, alpha=alpha, extras=extras)
    decoded.notes += notes
    decoded.split_alpha()
