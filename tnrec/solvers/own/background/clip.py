"""Prepare a video for the model: find its axis of time, put the frames first, and scale it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....axes import SPATIAL, Layout, Rearrangement, colour_axis
from ....errors import InputError
from ....support.arrays import Array, Mask
from ...problem import Problem

_SAMPLE = 10_000  # entries from which statistics are estimated
_GRADIENT_STEP = 2  # pixels
_MAX_STANDARD_VALUE = 1e6  # the square of a larger one could overflow float32


@dataclass(frozen=True)
class StandardisedClip:
    """Frames x colours x rows x columns, and perhaps depth, divided by a robust `scale`.

    `values` is float32, with zeros where `mask` is false. `axes` leads here from the data's own
    axes, which have the roles in `layout`.
    """

    values: Array
    mask: Mask
    scale: float
    layout: Layout
    axes: Rearrangement

    @classmethod
    def of(cls, problem: Problem) -> Self:
        layout = tuple(problem.settled.take("clip", lambda: clip_layout(problem)))
        known = problem.observed_values()
        low, high = np.quantile(known[:: 1 + known.size // _SAMPLE], [0.15, 0.85])
        measured = float((high - low) / 2 or known.std() or abs(high) or 1)
        scale = problem.settled.take("contrast", lambda: measured)
        axes = _frames_first(problem.data.shape, layout)
        values = (axes.apply(problem.data) / scale).clip(-_MAX_STANDARD_VALUE, _MAX_STANDARD_VALUE)
        mask = np.ascontiguousarray(axes.apply(problem.mask))
        return cls(np.ascontiguousarray(values, np.float32), mask, scale, layout, axes)


def clip_layout(problem: Problem) -> Layout:
    """The given roles, or else inferred ones. If none is time, items, slices or bands become it."""
    layout, shape = problem.layout, problem.data.shape
    if layout is None:
        band = colour_axis(shape, None) if len(shape) > 3 else None
        others = [axis for axis in reversed(range(len(shape))) if axis != band]
        time = max(others, key=lambda axis: _gradient_agreement(problem, axis, others))
        space = iter((*SPATIAL, "band"))
        return tuple(
            {band: "band", time: "time"}.get(axis) or next(space) for axis in range(len(shape))
        )
    for as_frames in ("item", "depth", "band"):
        if "time" not in layout and layout.count(as_frames) == 1:
            layout = tuple("time" if role == as_frames else role for role in layout)
    if not {"row", "column", "time"} <= set(layout) or "item" in layout:
        raise InputError(
            "background needs frames of rows and columns, but the layout is "
            f"{','.join(problem.layout or ())}; write it like row,column,time"
        )
    return layout


def _gradient_agreement(problem: Problem, axis: int, others: list[int]) -> float:
    """How well random pairs of slices of `axis` agree in the signs of their gradients.

    It is the minimum over the `others` as directions. The frames of a fixed camera agree, whatever
    the illumination.
    """
    shape, random = problem.data.shape, np.random.default_rng(0)
    if shape[axis] == 1:
        return -np.inf
    first = np.array([random.integers(length, size=_SAMPLE) for length in shape])
    second = first.copy()
    second[axis] = (first[axis] + random.integers(1, shape[axis], _SAMPLE)) % shape[axis]

    def signs(entries: Array, along: int) -> Array:
        ahead = entries.copy()
        ahead[along] = (entries[along] + _GRADIENT_STEP) % shape[along]
        known = problem.mask[tuple(entries)] & problem.mask[tuple(ahead)]
        return np.asarray(
            known * np.sign(problem.data[tuple(ahead)] - problem.data[tuple(entries)])
        )

    agreements = (signs(first, along) @ signs(second, along) for along in others if along != axis)
    return float(min(agreements))


def _frames_first(shape: tuple[int, ...], layout: Layout) -> Rearrangement:
    band = layout.index("band") if "band" in layout else None
    space = [axis for axis, role in enumerate(layout) if role not in ("time", "band")]
    return Rearrangement.transposing(shape, [layout.index("time"), band, *space])
