"""What GIF, WebP and video share: frames as axes of a raster, and their timing."""

from typing import Any

import numpy as np

from ...axes import CLIP, PLANE
from ...support.arrays import Array
from ..arranging import arranged
from ..conversion import cast
from ..raster import Origin, Raster
from ..sizes import require_room

FOREVER = 0  # as a loop count, which is otherwise the number of plays

_STORED_ROLES = ("time", *PLANE, "band")
_CODEC_TINT = 4 / 255  # the tint of grey whose chroma is off by one level
_LUMA = (0.299, 0.587, 0.114)
_DEFAULT_RATE = 25
_UNTIMED_SECONDS = 0.1  # how long browsers show a frame that has no duration


def require_room_for(frame: Array, count: int, bytes_per_entry: float) -> None:
    """Refuse `count` frames like this one if they do not fit in memory, before decoding them."""
    bands = () if _tint(frame[..., :3]) <= _CODEC_TINT else (3,)
    require_room((*frame.shape[:2], *bands, count), frame.dtype, bytes_per_entry)
    require_room((*frame.shape, count), frame.dtype)


def from_frames(frames: Array, metadata: dict[str, Any], *, is_yuv: bool = False) -> Raster:
    """The raster of time x row x column x channel. A single frame is a picture.

    Three equal colours are read as grey, and so are nearly equal ones that were coded as YUV.
    An alpha channel that is opaque everywhere is dropped.
    """
    frames, alpha = frames[..., :3], frames[..., 3] if frames.shape[3] == 4 else None
    notes = []
    if not any(map(_tint, frames)):
        frames = frames[..., :1]
    elif is_yuv and all(_tint(frame) <= _CODEC_TINT for frame in frames):
        frames = np.stack([cast(frame @ _LUMA, frames.dtype) for frame in frames])[..., None]
        notes.append("read as grey, since its colours are no more than a codec's rounding")
    if alpha is not None and alpha.min() == np.iinfo(alpha.dtype).max:
        alpha = None
    lengths = dict(zip(_STORED_ROLES, frames.shape, strict=True))
    roles = tuple(role for role in CLIP if role in PLANE or lengths[role] > 1)
    stored = [role for role in _STORED_ROLES if role in roles]
    if alpha is not None:
        alpha = arranged(alpha, _STORED_ROLES[:-1], tuple(role for role in roles if role != "band"))
    return Raster(
        arranged(frames, _STORED_ROLES, roles),
        roles=roles,
        alpha=alpha if alpha is None else alpha.copy(),
        metadata=metadata,
        notes=notes,
        origin=Origin(stored_at=tuple(map(stored.index, roles))),
    )


def frame_of(clip: Raster, index: int, *, with_alpha: bool) -> Array:
    """Row x column x channel, from a clip of row x column x band x time."""
    colours = clip.data[..., index]
    if with_alpha and clip.alpha is not None:
        return np.dstack(
            [np.broadcast_to(colours, (*colours.shape[:2], 3)), clip.alpha[..., index]]
        )
    return np.ascontiguousarray(colours)


def timing(seconds: list[float]) -> dict[str, Any]:
    """The metadata for frames with these durations."""
    if len(seconds) == 1:
        return {}
    if len(set(seconds)) == 1 and seconds[0] > 0:
        return {"frame rate": 1 / seconds[0]}
    return {"frame durations": seconds}


def durations(clip: Raster) -> Array:
    """How many seconds each frame lasts."""
    count = clip.data.shape[-1]
    if len(given := clip.metadata.get("frame durations", ())) == count:
        return np.where(np.array(given) > 0, given, _UNTIMED_SECONDS)
    return np.full(count, 1 / (clip.metadata.get("frame rate") or _DEFAULT_RATE))


def ticks(clip: Raster, per_second: int, most: int) -> list[int]:
    """The durations in whole ticks, rounded so that the errors do not add up."""
    ends = np.rint(np.cumsum(durations(clip)) * per_second)
    return [int(each) for each in np.clip(np.diff(ends, prepend=0), 1, most)]


def timing_notes(clip: Raster, per_second: int | None = None, most: int = 0) -> list[str]:
    """A note if the frame rate is assumed, or if `ticks` changes the durations."""
    count, metadata = clip.data.shape[-1], clip.metadata
    if count == 1:
        return []
    if not metadata.get("frame rate") and len(metadata.get("frame durations", ())) != count:
        return [f"the data has no frame rate, so it gets {_DEFAULT_RATE} frames a second"]
    if per_second and durations(clip).max() * per_second > most:
        return [f"the durations of its frames are cut to {most / per_second:g} s"]
    if per_second and not np.allclose(ticks(clip, per_second, most), durations(clip) * per_second):
        return [f"the durations of its frames are rounded to whole {1000 // per_second} ms"]
    return []


def _tint(frame: Array) -> float:
    """The greatest difference between the colours of a pixel, as a share of white."""
    planes = np.ascontiguousarray(np.moveaxis(frame, -1, 0))
    return float(np.ptp(planes, axis=0).max() / np.iinfo(frame.dtype).max)
