"""Choose how a preview shows data as a picture: which axes, which bands, and on what scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array, Mask
from .repair import Repair
from .section import most_telling, picture_order

_SAMPLE_SIDE = 256  # rows and columns enough to judge a band or its scale
_STRETCH = (0.01, 0.99)
_BULK = (0.15, 0.85)
_FAR_OUT = 20  # widths of the bulk, beyond which a value is a marker or a spike
_WHITE = 255
_DIMMEST_PHOTO = 64  # 8-bit data that stays under this is stretched like any other
_NOISY = 2  # times the typical roughness of a band
_VISIBLE_NM = (640, 550, 460)
_NEAR_NM = 30


@dataclass(frozen=True)
class View:
    """A way to show a repair, the same before and after.

    Attributes
    ----------
    order
        The axes of the data that run down, across and through the picture.
    bands
        Those shown: one as grey, or three as red, green and blue.
    black, white
        The ends of the scale, for each of those bands.
    outside
        The pixels that have a value in no frame, such as land in maps of the sea.
    is_frame
        Whether the third axis is time or depth, so that each picture along it stands alone.
    """

    order: tuple[int, ...]
    bands: list[int]
    black: Array
    white: Array
    caption: str
    outside: Mask
    is_frame: bool

    @classmethod
    def of(cls, repair: Repair, cuts: Sequence[str] = ()) -> "View":
        """Photos look as they are. Other data gets its best bands, and a stretch.

        `cuts` names the frame or slice that the repair is, if it was cut from a larger one.
        """
        order = picture_order(repair)
        after, known = (_arranged(each, order) for each in (repair.after.data, ~repair.unrecovered))
        role = dict(enumerate(repair.roles or ())).get(order[2], "band")
        wavelengths = repair.before.metadata.get("wavelengths") if order[2] == 2 else None
        count = after.shape[2]
        is_photo = count == 1 or (count == 3 and role == "band" and wavelengths is None)
        if is_photo:
            bands, shown = list(range(count)), []
        elif role == "band" and len(live := _live_bands(repair, order)) >= 3:
            bands = _true_colour(live, wavelengths) or _spread_over(live)
            shown = [f"Bands {', '.join(map(str, bands))} of {count} as red, green and blue"]
        else:
            chosen, caption = most_telling(repair, order[2])
            bands, shown = [chosen], [caption]
        samples = [_sample(after[:, :, band])[_sample(known[:, :, band])] for band in bands]
        if is_photo:  # one scale for all three keeps the colours
            samples = [np.concatenate(samples)] * count
        black, white = np.array([_stretch(each, is_photo=is_photo) for each in samples], float).T
        scale = "Each band is stretched on its own"
        if is_photo or len(bands) == 1:
            scale = f"Black is {black[0]:.5g} and white is {white[0]:.5g}"
        named = ". ".join([*cuts, *shown])
        sentences = [f"{named} (counting from 0)."] if named else []
        caption = " ".join([*sentences, f"{scale}, the same before and after."])
        outside = np.asarray(~known.any(axis=2, keepdims=True) & (role == "time"))
        return cls(order, bands, black, white, caption, outside, is_frame=role in ("time", "depth"))

    def arrange(self, array: Array) -> Array:
        """An array of the data's shape as rows x columns x bands, without a copy."""
        return _arranged(array, self.order)

    def measured(self, array: Array) -> Array:
        """What the panel of changes covers: all bands, but only the frame that is shown."""
        return self.arrange(array)[:, :, self.bands] if self.is_frame else self.arrange(array)

    def shows_any(self, entries: Mask) -> bool:
        """Whether any of these entries is in a band that is shown, and not `outside`."""
        return bool((self.arrange(entries)[:, :, self.bands] & ~self.outside).any())

    def brightness(self, data: Array, known: Mask) -> Array:
        """The bands that are shown, from 0 to 1. What is not known is 0."""
        data, known = self.arrange(data), self.arrange(known)
        shown = np.empty((*data.shape[:2], len(self.bands)), np.float32)
        for channel, (band, black, white) in enumerate(
            zip(self.bands, self.black, self.white, strict=True)
        ):
            values = np.where(known[:, :, band], data[:, :, band], black).clip(black, white)
            shown[:, :, channel] = (values - black) / (white - black)
        return shown


def _arranged(array: Array, order: tuple[int, ...]) -> Array:
    return np.atleast_3d(array).transpose(order)


def _sample(plane: Array) -> Array:
    # Odd steps, lest they meet only one phase of a Bayer pattern or of interlaced rows.
    down, across = (size // _SAMPLE_SIDE | 1 for size in plane.shape)
    return plane[::down, ::across]


def _live_bands(repair: Repair, order: tuple[int, ...]) -> list[int]:
    """The bands that were observed and show something: neither constant nor mostly noise."""
    after, observed, known = (
        _arranged(each, order) for each in (repair.after.data, repair.observed, ~repair.unrecovered)
    )
    roughness = {}
    for band in np.flatnonzero(observed.any(axis=(0, 1))).tolist():
        values = _sample(after[:, :, band])[_sample(known[:, :, band])].astype(float)
        if values.size and (width := np.ptp(np.quantile(values, _STRETCH))):
            roughness[band] = np.abs(np.diff(values)).mean() / width
    if len(roughness) <= 3:
        return list(roughness)
    ranked = sorted(roughness.values())
    limit = max(_NOISY * ranked[len(ranked) // 2], ranked[2])
    return [band for band, value in roughness.items() if value <= limit]


def _true_colour(live: list[int], wavelengths: list[float] | None) -> list[int] | None:
    """The bands nearest to red, green and blue, if the cube has them."""
    if wavelengths is None:
        return None
    for nm_per_unit in (1, 1000):  # headers give nanometres or micrometres, and often no unit
        distances = np.abs(np.subtract.outer(_VISIBLE_NM, nm_per_unit * np.take(wavelengths, live)))
        if distances.min(axis=1).max() <= _NEAR_NM:
            return [live[index] for index in distances.argmin(axis=1)]
    return None


def _spread_over(live: list[int]) -> list[int]:
    """The middle band of each third, the last as red, as the longest wavelength would be."""
    return [int(third[len(third) // 2]) for third in np.array_split(live, 3)][::-1]


def _stretch(values: Array, *, is_photo: bool) -> tuple[float, float]:
    """The values to show as black and as white. A few wild ones do not decide them."""
    if not values.size:
        return 0, 1
    if is_photo and values.dtype == np.uint8 and values.max() >= _DIMMEST_PHOTO:
        return 0, _WHITE
    values = values.astype(float)
    low, high = np.quantile(values, _BULK)
    if reach := _FAR_OUT * (high - low):
        values = values[(values >= low - reach) & (values <= high + reach)]
    for black, white in (np.quantile(values, _STRETCH), (values.min(), values.max())):
        if black < white:
            return black, white
    half = abs(values[0]) or 1  # a constant is shown as mid grey
    return values[0] - half, values[0] + half
