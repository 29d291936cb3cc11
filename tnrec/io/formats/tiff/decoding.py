"""What the stored samples mean: colour models, palettes, alpha and orientation.

`interpret` settles that once for a file. Its `Decoder` then turns any window of samples into bands.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffPage

from ....errors import InputError
from ....support.arrays import Array, Mask, equal_to
from ...arranging import TURNS
from ...conversion import cast
from ...options import Alpha
from ...raster import Raster
from .encoding import SOFTWARE, AlphaSample, SampleEncoding, TiffOrigin, palette_colours
from .metadata import ORIENTATION
from .pages import IMAGEJ, OME, SHAPED, PageStack, is_raw_ycbcr
from .pixels import PixelReader

if TYPE_CHECKING:
    from ...maps.profile import Profile

_USUAL_MODELS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
_LUMA = (0.299, 0.587, 0.114)
# In levels of 255: the largest typical step between the entries of a ramp, and its total variation.
_RAMP_STEP = 20
_RAMP_LENGTH = 6 * 255

_UNSPECIFIED, _ASSOCIATED, _UNASSOCIATED = map(int, EXTRASAMPLE)
# Corel wrote 999, which libtiff also takes as unassociated.
_ALPHA_TAGS = {_ASSOCIATED: _ASSOCIATED, _UNASSOCIATED: _UNASSOCIATED, 999: _UNASSOCIATED}
_TAGS_ALPHA_RELIABLY = re.compile(f"{SOFTWARE}|Adobe Photoshop|GIMP")
_ALPHA_SCALES = (1, 255, 65535)  # GDAL gives floats, and gave wide integers, an alpha of 0 to 255
_LEAST_OPAQUE = 0.25  # of the visible pixels; a band of data saturates in fewer

_INK_SET, _DOT_RANGE = 332, 336
_CMYK = 1
_RGB_NAMES = ["red", "green", "blue"]


class DecodedPixels(NamedTuple):
    """Upright pixels. `masked` may have one page or one sample that stands for all."""

    bands: Array
    opacity: Array | None
    masked: Mask | None


@dataclass(frozen=True)
class Decoder:
    """Turns stored samples into bands.

    Attributes
    ----------
    ycbcr
        The luma coefficients and then the reference levels, if YCbCr is converted to RGB.
    palettes
        Those that are expanded to RGB: one for all pages, or one for each. Each is entries x 3.
    missing_index
        The no-data value of an expanded palette.
    """

    encoding: SampleEncoding
    ycbcr: tuple[Array, Array] | None = None
    palettes: tuple[Array, ...] = ()
    missing_index: float | None = None

    def decode(self, numbers: Array, pixels: Array, masked: Mask | None) -> DecodedPixels:
        """`numbers` are those of the pixels' pages."""
        encoding, bands, opacity = self.encoding, self.converted(numbers, pixels), None
        if self.palettes:
            index = self.missing_index
            unknown = None if index is None else equal_to(pixels[..., :1], index)
            masks = [each[..., :1] for each in (masked, unknown) if each is not None]
            masked = reduce(np.logical_or, masks) if masks else None
        if alpha := encoding.alpha:
            bands, opacity = alpha.split(bands, encoding.colours)
            if masked is not None and masked.shape[-1] > 1:
                masked = np.delete(masked, alpha.index, axis=-1)
        opacity, masked = (
            None if each is None else encoding.oriented(each) for each in (opacity, masked)
        )
        return DecodedPixels(encoding.oriented(bands), opacity, masked)

    def converted(self, numbers: Array, pixels: Array) -> Array:
        """The samples with their colours converted, but with any alpha still among them."""
        if self.ycbcr:
            pixels = _ycbcr_to_rgb(pixels, *self.ycbcr, self.encoding.top)
        if self.palettes:
            is_shared = len(self.palettes) == 1
            own = self.palettes if is_shared else [self.palettes[at] for at in numbers.flat]
            pixels = _expanded(pixels, own)
        return self.encoding.flipped(pixels.view(self.encoding.dtype))


@dataclass
class Interpretation:
    """How to decode a file, and the parts of its header that follow from that."""

    decoder: Decoder
    no_data: float | None
    metadata: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def encoding(self) -> SampleEncoding:
        return self.decoder.encoding

    def update_encoding(self, **changes: Any) -> None:
        self.decoder = replace(self.decoder, encoding=replace(self.encoding, **changes))


def interpret(
    stack: PageStack, pixels: PixelReader, profile: "Profile | None", alpha: Alpha | None
) -> Interpretation:
    """Only a palette, or a sample that is tagged as alpha, takes a pass over the pixels."""
    page, is_map = stack.first, bool(profile and profile.place)
    # Maps and microscope stacks hold measurements, which no display setting may change.
    is_measured = is_map or stack.dialect in (IMAGEJ, OME)
    encoding = _encoding_of(page, pixels.engine.dtype)
    is_ycbcr = is_raw_ycbcr(page) and not page.is_subsampled  # GDAL converts the subsampled
    decoder = Decoder(encoding, _ycbcr_parameters(page, encoding.top) if is_ycbcr else None)
    found = Interpretation(decoder, profile.no_data if profile else None)
    _interpret_palette(found, stack, pixels, is_measured=is_measured)
    _interpret_colour_model(found, stack, is_measured=is_measured)
    _interpret_alpha(found, page, pixels, profile, alpha)
    if profile:
        found.metadata |= profile.to_metadata(found.encoding.alpha_index)
    if (turn := page.tags.valueof(ORIENTATION, 1)) != 1 and turn in TURNS and not is_map:
        found.update_encoding(orientation=int(turn))
        found.notes.append("turned upright, as its orientation tag asks")
    return found


# Colour models


def _encoding_of(page: TiffPage, dtype: np.dtype[Any]) -> SampleEncoding:
    model, samples = page.photometric, page.samplesperpixel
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
    is_narrow = dtype.kind == "u" and isinstance(bits, int) and bits < 8 * dtype.itemsize
    return SampleEncoding(model, dtype, colours, bits=bits if is_narrow else None)


def _interpret_colour_model(found: Interpretation, stack: PageStack, *, is_measured: bool) -> None:
    encoding = found.encoding
    model, kind, size = (
        PHOTOMETRIC(encoding.photometric),
        encoding.dtype.kind,
        encoding.dtype.itemsize,
    )
    if encoding.bits:
        found.notes.append(f"it has {encoding.bits} bits, so values end at {encoding.top:g}")
    if model in _USUAL_MODELS:
        return
    if model == PHOTOMETRIC.MINISWHITE and kind == "b" and stack.dialect == SHAPED:
        # tifffile gives this tag to every boolean array, and inverts nothing.
        found.notes.append("it is an array of booleans, whose True a viewer shows as black")
    elif model == PHOTOMETRIC.MINISWHITE and kind in "bu" and not is_measured:
        found.update_encoding(flips=(int(encoding.top),))
        found.notes.append("it stores white as zero, so its values are inverted: zero is black")
    elif model == PHOTOMETRIC.CIELAB and kind in "iu":
        zero = 2 ** (8 * size - 1)
        found.update_encoding(dtype=np.dtype(f"u{size}"), flips=(0, zero, zero)[: encoding.colours])
        found.metadata["colour model"] = model.name
        found.notes.append(f"its bands are CIE L*a*b*, with {zero} added to a* and b*")
    else:
        found.metadata["colour model"] = name = model.name.replace("SEPARATED", "ink (CMYK)")
        found.notes.append(f"its values are as stored, in {name} colour")
    found.no_data = found.encoding.flipped_value(found.no_data)


def _ycbcr_parameters(page: TiffPage, top: float) -> tuple[Array, Array]:
    def fractions(name: str, default: tuple[float, ...]) -> Array:
        terms = np.array(page.tags.valueof(name, ()), float)
        return terms[::2] / terms[1::2] if terms.size else np.array(default, float)

    half = (top + 1) / 2
    reference = fractions("ReferenceBlackWhite", (0, top, half, top, half, top))
    return fractions("YCbCrCoefficients", _LUMA), reference


def _ycbcr_to_rgb(pixels: Array, coefficients: Array, reference: Array, top: float) -> Array:
    """Convert the first three samples, as section 21 of TIFF 6.0 defines it."""
    half = (top + 1) / 2
    red_luma, green_luma, blue_luma = coefficients
    black, white = reference[::2], reference[1::2]
    coded = (pixels[..., :3] - black) * np.array([top, half - 1, half - 1]) / (white - black)
    luma, to_blue, to_red = np.moveaxis(coded, -1, 0)
    red, blue = luma + to_red * (2 - 2 * red_luma), luma + to_blue * (2 - 2 * blue_luma)
    green = (luma - red_luma * red - blue_luma * blue) / green_luma
    rgb = cast(np.clip(np.stack([red, green, blue], axis=-1), 0, top), pixels.dtype)
    return np.concatenate([rgb, pixels[..., 3:]], axis=-1)


# Palettes. One either holds a picture's colours, or is a look-up table that displays intensities.


def _interpret_palette(
    found: Interpretation, stack: PageStack, pixels: PixelReader, *, is_measured: bool
) -> None:
    colour_maps = (page.colormap for page in stack.images)
    tables = [np.reshape(each, (3, -1)) for each in colour_maps if each is not None]
    is_indexed = found.encoding.photometric == PHOTOMETRIC.PALETTE
    if not tables:
        if is_indexed:
            raise ValueError("its palette is absent")
        return
    is_shared = all(np.array_equal(table, tables[0]) for table in tables)
    is_ramp = is_indexed and is_shared and _is_ramp(tables[0], pixels, found.no_data)
    if is_indexed and not (is_measured or is_ramp):
        if not is_shared and len(tables) != len(stack.planes):
            raise ValueError("the palette of a page is absent")
        repeats = math.prod(pixels.shape[:-3]) // len(tables)  # a volume's slices share one
        own = tables[:1] if is_shared else [table for table in tables for _ in range(repeats)]
        encoding = SampleEncoding(PHOTOMETRIC.RGB, np.dtype(np.uint8), 3)
        found.decoder = Decoder(encoding, None, tuple(map(palette_colours, own)), found.no_data)
        found.no_data = None
        found.notes.append("its palette was expanded to RGB")
    elif not is_shared:
        found.metadata["each page's look-up table"] = True
    else:
        found.metadata["look-up table"] = tuple(map(tuple, tables[0].tolist()))
        if is_indexed:
            doubt = "" if is_ramp else "; if they are classes, a filled value may mean nothing"
            found.notes.append(f"its values are read, not their look-up table's colours{doubt}")


def _is_ramp(table: Array, pixels: PixelReader, no_data: float | None) -> bool:
    """Whether the colours vary smoothly over the indices in use, so that those can interpolate."""
    ends = []
    for _, chunk in pixels.chunks():
        indices = chunk[..., 0]
        known = indices if no_data is None else indices[~equal_to(indices, no_data)]
        ends += [int(known.min()), int(known.max())] if known.size else []
    if not ends:
        return False
    used = palette_colours(table)[min(ends) : max(ends) + 1]
    steps = np.abs(np.diff(used.astype(int), axis=0)).max(axis=1, initial=0)
    changes = steps[steps > 0]
    is_gradual = changes.size > 2 and np.median(changes) <= _RAMP_STEP
    return bool(is_gradual and steps.sum() <= _RAMP_LENGTH)


def _expanded(pixels: Array, palettes: Sequence[Array]) -> Array:
    """Replace the first sample by its three colours. There is one palette, or one for each page."""
    indices = pixels[..., 0].reshape(len(palettes), -1).astype(np.intp)
    colours = np.stack([palette[each] for palette, each in zip(palettes, indices, strict=True)])
    others = pixels[..., 1:] >> 8 if pixels.dtype == np.uint16 else pixels[..., 1:]
    colours = colours.reshape(*pixels.shape[:-1], 3)
    return np.concatenate([colours, others.astype(np.uint8)], axis=-1)


# Alpha. Many programs tag any fourth band as alpha, so the values must confirm the tag.


def _interpret_alpha(
    found: Interpretation,
    page: TiffPage,
    pixels: PixelReader,
    profile: "Profile | None",
    choice: Alpha | None,
) -> None:
    """Choose the alpha sample, and correct the tags of the other extra samples."""
    decoder, encoding = found.decoder, found.encoding
    count = page.samplesperpixel - (1 if decoder.palettes else encoding.colours)
    alpha, extras = None, []
    for index, tag in enumerate(_extra_tags(page, profile, count), start=encoding.colours):
        if tag == _UNSPECIFIED:
            extras.append(tag)
            continue
        chunks = (decoder.converted(*each) for each in pixels.chunks())
        seen = _AlphaStatistics.of(chunks, encoding, index, is_associated=tag == _ASSOCIATED)
        is_certain = bool(_TAGS_ALPHA_RELIABLY.match(page.software)) or seen.is_binary
        is_likely = is_certain or seen.is_largely_opaque
        name = f"sample {index + 1} is tagged as alpha"
        if alpha is None and (choice == "transparency" or (choice is None and is_likely)):
            alpha = AlphaSample(index, tag, seen.opaque, seen.is_premultiplied)
            if choice is None and not is_certain:
                found.notes.append(f"{name}, and is taken as transparency (or pass `alpha='band'`)")
            continue
        extras.append(tag if is_likely else _UNSPECIFIED)
        if choice is None and not is_likely:
            found.notes.append(
                f"{name}, but is hardly anywhere opaque, so it is taken as a band of data "
                "(or pass `alpha='transparency'`)"
            )
    found.update_encoding(alpha=alpha, extras=tuple(extras))


def _extra_tags(page: TiffPage, profile: "Profile | None", count: int) -> list[int]:
    """Valid ExtraSamples values for the last `count` samples."""
    tags = [*[_UNSPECIFIED] * count, *page.extrasamples][len(page.extrasamples) :]
    for at, band in enumerate(profile.bands[len(profile.bands) - count :] if profile else ()):
        if band.colour:  # GDAL's colour interpretation overrules the tag
            tags[at] = (tags[at] or _UNASSOCIATED) if band.colour == "alpha" else _UNSPECIFIED
    return [_ALPHA_TAGS.get(tag, _UNSPECIFIED) for tag in tags]


@dataclass(frozen=True)
class _AlphaStatistics:
    """The evidence in a sample's values. A binary sample has only one value besides zero."""

    opaque: float
    is_binary: bool
    is_largely_opaque: bool
    is_premultiplied: bool

    @classmethod
    def of(
        cls, chunks: Iterable[Array], encoding: SampleEncoding, index: int, *, is_associated: bool
    ) -> Self:
        peaks, ends, counts, shown = [], [], Counter[float](), 0
        for pixels in chunks:
            values = np.ascontiguousarray(pixels[..., index])
            visible = values[values != 0]
            peaks.append(np.fmax.reduce(values, axis=None))
            ends += [visible.min(), visible.max()] if visible.size else []
            reached = (each for each in {*_ALPHA_SCALES, encoding.top} if each <= float(peaks[-1]))
            counts.update({each: int(np.count_nonzero(visible == each)) for each in reached})
            shown += visible.size
            is_associated = is_associated and _may_be_premultiplied(pixels, encoding.colours, index)
        opaque = _opaque_value(np.array(peaks), encoding.top)
        is_binary = bool(ends) and all(end == ends[0] for end in ends)
        return cls(opaque, is_binary, counts[opaque] > _LEAST_OPAQUE * shown, is_associated)


def _opaque_value(peaks: Array, top: float) -> float:
    highest = np.fmax.reduce(peaks, axis=None)
    if peaks.dtype.kind == "f":
        return next((each for each in _ALPHA_SCALES if highest <= each), _ALPHA_SCALES[-1])
    return 255 if highest == 255 else top


def _may_be_premultiplied(pixels: Array, colours: int, index: int) -> bool:
    """Integers that exceed their alpha were not multiplied by it, whatever the tag says."""
    opacity = pixels[..., [index]]
    return pixels.dtype.kind == "f" or bool(
        ((pixels[..., :colours] <= opacity) | (opacity == 0)).all()
    )


# Display, for formats that hold only grey or RGB


def as_displayed(raster: Raster) -> tuple[Raster, list[str]]:
    """The raster as the grey or RGB that a viewer shows, and notes on what changed."""
    source, data = raster.origin.record(TiffOrigin), raster.data
    if (
        not source
        or data.dtype != source.encoding.dtype
        or not source.arrangement.fitted(data.shape)
    ):
        return raster, []
    encoding, metadata = source.encoding, raster.metadata
    model, white = encoding.photometric, encoding.top
    if model == PHOTOMETRIC.PALETTE and "look-up table" in metadata:
        if data.ndim > 2:
            return raster, []
        table = palette_colours(np.array(metadata["look-up table"]))
        shown = _with_displayed(raster, table[np.minimum(data, len(table) - 1)], "look-up table")
        return shown, ["its values become the colours of its look-up table"]
    if "colour model" in metadata and encoding.colours > 1:
        if not source.arrangement.has_own_bands or encoding.extras:
            raise _no_rgb(raster)
        axis = (raster.roles or ()).index("band") if raster.roles else 2
        rgb = np.moveaxis(
            _inks_or_lab_to_rgb(np.moveaxis(data, axis, -1), encoding, raster), -1, axis
        )
        dtype = np.uint8 if data.itemsize == 1 else np.uint16
        shown = _with_displayed(raster, cast(rgb * np.iinfo(dtype).max, dtype), "colour profile")
        return shown, [f"its {metadata['colour model']} colours are converted to RGB"]
    notes = []
    if model == PHOTOMETRIC.MINISWHITE and "colour model" in metadata and data.dtype.kind in "bu":
        raster = _with_displayed(raster, data ^ data.dtype.type(white))
        notes.append("its values are inverted, since it shows zero as white")
    if encoding.bits:
        top = np.iinfo(data.dtype).max
        raster = _with_displayed(raster, cast(raster.data * (top / white), data.dtype))
        notes.append(f"its {encoding.bits} bits are scaled from 0-{white:g} to 0-{top}")
    colours = [band.colour for band in metadata.get("band descriptions", ())]
    if colours != _RGB_NAMES and set(colours) == set(_RGB_NAMES) and data.shape[2:] == (3,):
        order = [colours.index(name) for name in _RGB_NAMES]
        raster = replace(raster, data=raster.data[:, :, order])
        notes.append(f"its bands ({', '.join(colours)}) are put in the order red, green, blue")
    return raster, notes


def _with_displayed(raster: Raster, data: Array, *used: str) -> Raster:
    """Replace the data, and drop the `used` metadata. A mask replaces the no-data value."""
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


def _inks_or_lab_to_rgb(bands: Array, encoding: SampleEncoding, raster: Raster) -> Array:
    """RGB from 0 to 1. Inks are taken as ideal, and L*a*b* as relative to D65."""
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
