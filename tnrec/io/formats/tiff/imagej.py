"""ImageJ's stacks. Their description and their labels, look-up tables and regions go back whole."""

import re
from typing import Any

import numpy as np
import tifffile

from ....support.arrays import Array
from .axes import Axes
from .pages import Stack
from .tags import Tag

KEY = "ImageJ metadata"
COMPRESSION = tifffile.COMPRESSION.NONE  # ImageJ takes the planes to follow each other

_BINARY_TAGS = (50838, 50839)
_SECONDS = ("s", "sec", "second", "seconds")


def read(stack: Stack) -> dict[str, Any]:
    page = stack.images[0]
    if not page.is_imagej:
        return {}
    tags = [
        Tag.of(tag)._replace(first_page_only=True) for tag in page.tags if tag.code in _BINARY_TAGS
    ]
    metadata: dict[str, Any] = {KEY: (page.imagej_description, tuple(tags))}
    fields = dict(re.findall(r"(\w+)=(.*)", page.imagej_description or ""))
    if "T" in stack.axes and (rate := _frame_rate(fields)):
        metadata["frame rate"] = rate
    return metadata


def is_calibrated(stack: Stack) -> bool:
    return "\ncf=" in (stack.images[0].imagej_description or "")


def can_hold(stored: Array, axes: Axes) -> bool:
    is_colour = "S" in axes.letters and stored.shape[-1] == 3 and stored.dtype == np.uint8
    is_grey = "S" not in axes.letters and stored.dtype in (np.uint8, np.uint16, np.float32)
    return bool(re.fullmatch("T?Z?C?YXS?", axes.letters)) and (is_colour or is_grey)


def new_options(axes: Axes, frame_rate: float | None, remark: str) -> dict[str, Any]:
    """Arguments that have tifffile describe a stack."""
    timing = {"fps": frame_rate, "finterval": 1 / frame_rate} if frame_rate else {}
    return {
        "imagej": True,
        "metadata": {"axes": axes.letters, **timing, **({"Info": remark} if remark else {})},
    }


def _frame_rate(fields: dict[str, str]) -> float | None:
    try:
        if "fps" in fields:
            return float(fields["fps"])
        return 1 / float(fields["finterval"]) if fields.get("tunit", "s") in _SECONDS else None
    except (KeyError, ValueError, ZeroDivisionError):
        return None
