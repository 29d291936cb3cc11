"""Turn data into a picture: choose the frame, the bands, and the values shown as black and white.

A view is chosen once, from reference data, and then renders every array of that shape alike.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..axes import PICTURE, Axes, Layout
from ..support.arrays import Array, Mask
from ..support.windows import Window, whole

# From a window of the data and an axis to the index of the slice to show, and a remark on it.
SliceChooser: TypeAlias = Callable[[Window, int], tuple[int, str]]

_NOUNS = {"band": "band", "time": "frame"}
_RGB = 3
_SAMPLE_SIDE = 256  # rows and columns that suffice to estimate a band's range and roughness
_STRETCH = (0.01, 0.99)  # the quantiles shown as black and white
_BULK = (0.15, 0.85)  # quantiles
_OUTLIER_DISTANCE = 20  # widths of the bulk, beyond which a value is a fill value or a spike
_WHITE = 255
_DIMMEST_PHOTO = 64  # 8-bit data that stays under this is stretched like any other
_NOISY = 2  # times the median roughness of the bands
_RGB_NM = (640, 550, 460)
_TOLERANCE_NM = 30


@dataclass(frozen=True)
class ShownSlice:
    """The one frame, slice or band that a view shows of the `count` along some axis."""

    noun: str
    index: int
    count: int
    remark: str


@dataclass(frozen=True)
class PictureView:
    """A way to show arrays of one shape as pictures.

    Attributes
    ----------
    window
        The part of the data that is used. It has length 1 along all axes but three.
    order
        The data's axes: rows, columns, the picture's third axis, and then the others.
    role
        The role of the third axis.
    bands
        The indices shown along the third axis: one as grey, or three as red, green and blue.
    black, white
        The ends of the scale, for each of `bands`.
    is_photo
        Whether all bands are shown as they are, on a common scale.
    """

    window: Window
    order: tuple[int, ...]
    role: str
    bands: list[int]
    black: Array
    white: Array
    is_photo: bool
    slices: list[ShownSlice]

    def arrange(self, array: Array) -> Array:
        """The window of `array` as rows x columns x third axis, without a copy."""
        return _arrange(array, self.window, self.order)

    def shown(self, array: Array) -> Array:
        """The entries of `array` that the picture shows."""
        return self.arrange(array)[:, :, self.bands]

    def render(self, data: Array, known: Mask | bool = True, dtype: type = np.float64) -> Array:
        """A picture with one or three channels, from 0 to 1. Entries that are not known are 0."""
        data, known = self.arrange(data), self.arrange(np.broadcast_to(known, data.shape))
        picture: Array = np.empty((*data.shape[:2], len(self.bands)), dtype)
        for channel, (band, black, white) in enumerate(
            zip(self.bands, self.black, self.white, strict=True)
        ):
            values = np.where(known[:, :, band], data[:, :, band], black).clip(black, white)
            picture[:, :, channel] = (values - black) / (white - black)
        return picture


def middle_slice(window: Window, axis: int) -> tuple[int, str]:
    """The default `SliceChooser`."""
    return window[axis].stop // 2, ""


def choose_view(
    reference: Array,
    layout: Layout | None = None,
    *,
    choose_slice: SliceChooser = middle_slice,
    white: float | None = None,
    common_scale: bool = False,
    known: Mask | bool = True,
    observed: Mask | bool = True,
    wavelengths: Sequence[float] | None = None,
) -> PictureView:
    """Show a photo in its own colours, a cube by three informative bands, and a stack by a slice.

    Parameters
    ----------
    choose_slice
        Picks the slice along each axis that the picture cannot show.
    white
        Fixes the scale to run from 0 to this. By default the contrast is stretched.
    common_scale
        Stretch three bands of a cube together, which keeps natural colours, and not each on its
        own, which gives the most contrast.
    known
        The entries of `reference` that have a value.
    observed
        The entries that were measured. A band without any is not chosen as a colour.
    wavelengths
        Of the bands, if these follow the rows and columns. They allow true colour.
    """
    axes = Axes(reference.shape, layout)
    window = list(whole(np.atleast_3d(reference).shape))
    roles = (*axes.assumed, *["band"] * (len(window) - reference.ndim))
    further = [axis for axis in range(len(window)) if axis not in axes.plane]
    third = next((axis for axis in further if roles[axis] == "band"), further[-1])
    order = (*axes.plane, third, *(axis for axis in further if axis != third))
    slices: list[ShownSlice] = []

    def pick(axis: int) -> int:
        index, remark = choose_slice(tuple(window), axis)
        noun = _NOUNS.get(roles[axis], "slice")
        slices.append(ShownSlice(noun, index, reference.shape[axis], remark))
        return index

    for axis in order[len(PICTURE) :]:
        window[axis] = slice(index := pick(axis), index + 1)
    data, is_known, is_observed = (
        _arrange(np.broadcast_to(each, reference.shape), tuple(window), order)
        for each in (reference, known, observed)
    )

    count, has_bands = data.shape[2], roles[third] == "band"
    wavelengths = wavelengths if third > max(axes.plane) else None
    is_photo = count == 1 or (count == _RGB and has_bands and wavelengths is None)
    if is_photo:
        bands = list(range(count))
    elif has_bands and len(usable := _informative_bands(data, is_known, is_observed)) >= _RGB:
        bands = _true_colour(usable, wavelengths) or _false_colour(usable)
    else:
        bands = [pick(third)]

    if white is None:
        samples = [_known_sample(data, is_known, band) for band in bands]
        if is_photo or common_scale:
            samples = [np.concatenate(samples)] * len(bands)
        limits = [_contrast_limits(each, is_photo=is_photo) for each in samples]
    else:
        limits = [(0, white)] * len(bands)
    blacks, whites = np.array(limits, float).T
    return PictureView(tuple(window), order, roles[third], bands, blacks, whites, is_photo, slices)


def _arrange(array: Array, window: Window, order: tuple[int, ...]) -> Array:
    arranged = np.atleast_3d(array)[window].transpose(order)
    return arranged.squeeze(tuple(range(len(PICTURE), arranged.ndim)))


def _known_sample(data: Array, known: Mask, band: int) -> Array:
    """The known values of a band, on a coarse grid."""
    # Odd steps, since even ones would meet only one phase of a Bayer pattern or interlaced rows.
    down, across = (size // _SAMPLE_SIDE | 1 for size in data.shape[:2])
    values: Array = data[::down, ::across, band][known[::down, ::across, band]]
    return values


def _informative_bands(data: Array, known: Mask, observed: Mask) -> list[int]:
    """The bands that were observed, and are neither constant nor mostly noise."""
    roughness = {}
    for band in np.flatnonzero(observed.any(axis=(0, 1))).tolist():
        values = _known_sample(data, known, band).astype(float)
        if values.size and (width := np.ptp(np.quantile(values, _STRETCH))):
            roughness[band] = np.abs(np.diff(values)).mean() / width
    if len(roughness) <= _RGB:
        return list(roughness)
    ranked = sorted(roughness.values())
    limit = max(_NOISY * ranked[len(ranked) // 2], ranked[_RGB - 1])
    return [band for band, value in roughness.items() if value <= limit]


def _true_colour(bands: list[int], wavelengths: Sequence[float] | None) -> list[int] | None:
    """The bands nearest to red, green and blue, if all three are near enough."""
    if wavelengths is None:
        return None
    for nm_per_unit in (1, 1000):  # headers give nanometres or micrometres, and often no unit
        distances = np.abs(np.subtract.outer(_RGB_NM, nm_per_unit * np.take(wavelengths, bands)))
        if distances.min(axis=1).max() <= _TOLERANCE_NM:
            return [bands[index] for index in distances.argmin(axis=1)]
    return None


def _false_colour(bands: list[int]) -> list[int]:
    """The middle band of each third. The last is red, as it usually has the longest wavelength."""
    return [int(third[len(third) // 2]) for third in np.array_split(bands, _RGB)][::-1]


def _contrast_limits(values: Array, *, is_photo: bool) -> tuple[float, float]:
    """The values to show as black and as white, robust to a few extreme ones."""
    if not values.size:
        return 0, 1
    if is_photo and values.dtype == np.uint8 and values.max() >= _DIMMEST_PHOTO:
        return 0, _WHITE
    values = values.astype(float)
    low, high = np.quantile(values, _BULK)
    if reach := _OUTLIER_DISTANCE * (high - low):
        values = values[(values >= low - reach) & (values <= high + reach)]
    for black, white in (np.quantile(values, _STRETCH), (values.min(), values.max())):
        if black < white:
            return black, white
    half = abs(values[0]) or 1  # a constant is shown as mid grey
    return values[0] - half, values[0] + half
