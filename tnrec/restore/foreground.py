"""What a restore does otherwise for `background`: it needs frames, and finds what moves in them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..axes import COLOURS, PLANE, Axes
from ..errors import InputError
from ..io import Raster
from ..solvers.own.background import FOREGROUND_THRESHOLD
from ..solvers.own.background.clip import clip_layout
from ..solvers.problem import Problem
from ..solvers.result import Result
from ..support.arrays import Mask
from .missing import percent
from .settings import BACKGROUND


def with_time(raster: Raster, observed: Mask, axes: Axes) -> Axes:
    """Make an axis time, if none is. Files of frames often call them slices or bands."""
    shape = axes.shape
    roles = axes.assumed if len(shape) > 3 else axes.roles
    is_photo = roles == (*PLANE, "band") and shape[2] <= COLOURS and not raster.origin.traits.folder
    if len(shape) > 2 and not is_photo:
        roles = clip_layout(Problem(raster.data.astype(np.float32), observed, layout=roles))
        if shape[roles.index("time")] > 1:
            return replace(axes, roles=roles)
    raise InputError(
        f"{BACKGROUND} needs several frames from a fixed camera, and this is one picture; give a "
        "clip or a folder of frames, or name the axis of time with --layout"
    )


def foreground_of(result: Result, axes: Axes) -> Mask:
    """True at each pixel of each frame that shows something in front of the background."""
    return np.reshape(
        result.details["foreground"] > FOREGROUND_THRESHOLD, without_bands(axes).shape
    )


def without_bands(axes: Axes) -> Axes:
    """The axes of the foreground."""
    kept = [axis for axis, role in enumerate(axes.assumed) if role != "band"]
    return Axes(
        tuple(axes.shape[axis] for axis in kept),
        tuple(axes.assumed[axis] for axis in kept),
        tuple(range(len(kept))),
    )


def describe_foreground(foreground: Mask, axes: Axes) -> Iterator[str]:
    """How much moves, and when."""
    if not foreground.any():
        yield f"{BACKGROUND} found no foreground: nothing moves, or too little to tell from noise"
        return
    frames = np.moveaxis(foreground, without_bands(axes).assumed.index("time"), 0)
    shares = frames.reshape(len(frames), -1).mean(axis=1)
    yield (
        f"the foreground covers {percent(shares.mean())} of the pixels. It is in "
        f"{np.count_nonzero(shares)} of {len(shares)} frames, and largest in frame "
        f"{shares.argmax()} (counting from 0), with {percent(shares.max())}"
    )
