"""Convert decoded frames to the grey or RGB that a player shows, on the full range of values.

FFmpeg's scaler does that for RGB and for 8-bit YCbCr. It leaves white short of 65,535 in deeper
YCbCr, takes all grey for full range, and lacks YCgCo. For those, the equations of ITU-T H.273 are
applied here, and the scaler only interpolates the chroma.
"""

from enum import IntEnum
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from ....errors import InputError
from ....support.arrays import Array

# Without these flags, a conversion is off by a level or two, and grey gets a tint.
EXACT_CONVERSION = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)
# By the number of channels and the bytes in each.
PIXEL_FORMATS = {
    (1, 1): "gray",
    (3, 1): "rgb24",
    (4, 1): "rgba",
    (1, 2): "gray16le",
    (3, 2): "rgb48le",
    (4, 2): "rgba64le",
}


class ColourMatrix(IntEnum):
    """The codes of H.273's matrix coefficients that can be read."""

    BT709 = 1
    FCC = 4
    BT470 = 5
    BT601 = 6
    SMPTE240 = 7
    YCGCO = 8
    BT2020 = 9


UNTAGGED = (0, 2, 3)  # RGB, which is void on YUV frames; unspecified; reserved
_UNREAD_MATRICES = {10: "BT.2020's constant luminance", 14: "ICtCp", 15: "Dolby Vision's IPT"}
# The weights of red and of blue in luma.
_LUMA_WEIGHTS = {
    ColourMatrix.BT709: (0.2126, 0.0722),
    ColourMatrix.FCC: (0.30, 0.11),
    ColourMatrix.BT470: (0.299, 0.114),
    ColourMatrix.BT601: (0.299, 0.114),
    ColourMatrix.SMPTE240: (0.212, 0.087),
    ColourMatrix.BT2020: (0.2627, 0.0593),
}
_BLACK, _LUMA_SPAN, _CHROMA_SPAN = 16, 219, 224  # the limited range, in 8 bits
_HD_WIDTH, _SD_HEIGHT = 1280, 576


def assumed_matrix(height: int, width: int) -> ColourMatrix:
    """The matrix that players assume for untagged frames of this size, by mpv's rule."""
    return ColourMatrix.BT709 if width >= _HD_WIDTH or height > _SD_HEIGHT else ColourMatrix.BT601


class FrameConverter:
    """Converts frames like the `first` to row x column x channel, in 8 bits or 16."""

    def __init__(self, first: av.VideoFrame) -> None:
        given = first.format
        colours = [each for each in given.components if not each.is_alpha]
        self._channels = 1 if len(colours) == 1 else 3
        if given.has_palette or len(colours) < len(given.components):
            self._channels = 4
        self.is_yuv = _is_yuv(given)
        self._dtype: np.dtype[Any] = np.dtype(np.uint8 if colours[0].bits <= 8 else np.uint16)
        self._size = (first.height, first.width)
        self._reformatter = VideoReformatter()

    def __call__(self, frame: av.VideoFrame) -> Array:
        if (frame.height, frame.width) != self._size:
            raise InputError("its frames change in size; cut the clip where they do")
        bits = frame.format.components[0].bits
        if _is_yuv(frame.format):
            frame.colorspace = matrix = _matrix_of(frame)
            if self._channels > 1 and (bits > 8 or matrix is ColourMatrix.YCGCO):
                return self._by_equations(frame, matrix, bits)
        elif self._channels == 1 and frame.color_range == ColorRange.MPEG and bits >= 8:
            (grey,) = self._planes(frame, "gray", bits)
            return self._quantised(_luma(grey, bits, is_full=False))[..., None]
        converted = self._reformatter.reformat(
            frame,
            format=PIXEL_FORMATS[self._channels, self._dtype.itemsize],
            interpolation=EXACT_CONVERSION,
            dst_color_range=ColorRange.JPEG,
        )
        pixels = np.atleast_3d(converted.to_ndarray()).copy()
        has_grey_and_alpha = frame.format.name.startswith("ya")
        if has_grey_and_alpha and frame.color_range == ColorRange.MPEG:
            pixels[..., :3] = self._quantised(_luma(pixels[..., :3], bits, is_full=False))
        return pixels

    def _planes(self, frame: av.VideoFrame, family: str, bits: int) -> list[Array]:
        name = family if bits == 8 else f"{family}{bits}le"
        return [samples_of(each, bits) for each in repacked(frame, name, self._reformatter).planes]

    def _by_equations(self, frame: av.VideoFrame, matrix: ColourMatrix, bits: int) -> Array:
        is_full = frame.color_range == ColorRange.JPEG
        luma, *others = self._planes(frame, "yuva444p" if self._channels == 4 else "yuv444p", bits)
        # H.273 scales YCgCo's differences as it does luma.
        span = _LUMA_SPAN if matrix is ColourMatrix.YCGCO else _CHROMA_SPAN
        top = np.float32(2**bits - 1)
        scale = top if is_full else np.float32(span << (bits - 8))
        y = _luma(luma, bits, is_full=is_full)
        u, v = ((plane.astype(np.float32) - 2 ** (bits - 1)) / scale for plane in others[:2])
        channels = [self._quantised(y + a * u + b * v) for a, b in _chroma_weights(matrix)]
        return np.dstack([*channels, *(self._quantised(alpha / top) for alpha in others[2:])])

    def _quantised(self, plane: Array) -> Array:
        """From a scale of 0 to 1."""
        return np.asarray(np.rint(plane.clip(0, 1) * np.iinfo(self._dtype).max), self._dtype)


def repacked(frame: av.VideoFrame, name: str, reformatter: VideoReformatter) -> av.VideoFrame:
    """The frame in another pixel format of its colour model, with the same range and tags."""
    tagged = frame.colorspace
    if _is_yuv(frame.format):
        frame.colorspace = ColourMatrix.BT601  # unused, but the scaler refuses those that it lacks
    result = reformatter.reformat(frame, format=name, interpolation=EXACT_CONVERSION)
    result.colorspace = frame.colorspace = tagged
    return result


def samples_of(plane: Any, bits: int) -> Array:
    """A view of a plane that holds one component, without the padding of its rows."""
    rows: Array = np.frombuffer(plane, "u1" if bits <= 8 else "<u2").reshape(plane.height, -1)
    return rows[:, : plane.width]


def _is_yuv(pixels: av.VideoFormat) -> bool:
    return len(pixels.components) >= 3 and not pixels.is_rgb and "xyz" not in pixels.name


def _matrix_of(frame: av.VideoFrame) -> ColourMatrix:
    if (code := frame.colorspace) in UNTAGGED:
        return assumed_matrix(frame.height, frame.width)
    if code not in list(ColourMatrix):
        name = _UNREAD_MATRICES.get(code, f"matrix {code} of ITU-T H.273")
        raise InputError(
            f"its colours are coded as {name}, which tnrec cannot convert; "
            "export it as RGB or as ordinary YCbCr"
        )
    return ColourMatrix(code)


def _luma(samples: Array, bits: int, *, is_full: bool) -> Array:
    """From 0 for black to 1 for white."""
    black, span = (0, 2**bits - 1) if is_full else (_BLACK << (bits - 8), _LUMA_SPAN << (bits - 8))
    return (samples.astype(np.float32) - black) / span


def _chroma_weights(matrix: ColourMatrix) -> tuple[tuple[float, float], ...]:
    """How much of each colour difference is added to luma to give red, green and blue."""
    if matrix is ColourMatrix.YCGCO:
        return (-1, 1), (1, 0), (-1, -1)
    red, blue = _LUMA_WEIGHTS[matrix]
    green, of_cr, of_cb = 1 - red - blue, 2 * (1 - red), 2 * (1 - blue)
    return (0, of_cr), (-of_cb * blue / green, -of_cr * red / green), (of_cb, 0)
