"""The standard form in which the model of video works, and the way back from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....axes import SPATIAL, Layout, Rearrangement, colour_axis
from ....errors import InputError
from ....support.arrays import Array, Mask
from ...problem import Problem

_SAMPLE = 10_000  # entries that stand for all
_STEP = 2  # pixels over which a slope is taken
_FAR = 1e6  # spreads; the square of anything further out could overflow


@dataclass(frozen=True)
class Clip:
    """Frames x colours x rows x columns, and perhaps depth, in units of the data's `spread`.

    `values` is float32, with zeros where `seen` is false.
    """

    values: Array
    seen: Mask
    spread: float
    layout: Layout
    axes: Rearrangement

    @classmethod
    def of(cls, problem: Problem) -> Self:
        layout = tuple(problem.settled.take("clip", lambda: clip_layout(problem)))
        known = problem.data[problem.mask]
        low, high = np.quantile(known[:: 1 + known.size // _SAMPLE], [0.15, 0.85])
        own = float((high - low) / 2 or known.std() or abs(high) or 1)
        spread = problem.settled.take("contrast", lambda: own)
        axes = _frames_first(problem.data.shape, layout)
        values = (axes.apply(problem.data) / spread).clip(-_FAR, _FAR)
        seen = np.ascontiguousarray(axes.apply(problem.mask))
        return cls(np.ascontiguousarray(values, np.float32), seen, spread, layout, axes)


def clip_layout(problem: Problem) -> Layout:
    """The given roles, or else inferred ones. Without time, items, slices or bands are frames."""
    layout, shape = problem.layout, problem.data.shape
    if layout is None:
        band = colour_axis(shape, None) if len(shape) > 3 else None
        others = [axis for axis in reversed(range(len(shape))) if axis != band]
        time = max(others, key=lambda axis: _stillness(problem, axis, others))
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


def _stillness(problem: Problem, axis: int, others: list[int]) -> float:
    """How well two slices of `axis` agree on which way is uphill, along the worst of the `others`.

    The frames of a fixed camera do, whatever the light.
    """
    shape, random = problem.data.shape, np.random.default_rng(0)
    if shape[axis] == 1:
        return -np.inf
    first = np.array([random.integers(length, size=_SAMPLE) for length in shape])
    second = first.copy()
    second[axis] = (first[axis] + random.integers(1, shape[axis], _SAMPLE)) % shape[axis]

    def uphill(places: Array, along: int) -> Array:
        beside = places.copy()
        beside[along] = (places[along] + _STEP) % shape[along]
        known = problem.mask[tuple(places)] & problem.mask[tuple(beside)]
        return np.asarray(
            known * np.sign(problem.data[tuple(beside)] - problem.data[tuple(places)])
        )

    votes = (uphill(first, along) @ uphill(second, along) for along in others if along != axis)
    return float(min(votes))


def _frames_first(shape: tuple[int, ...], layout: Layout) -> Rearrangement:
    band = layout.index("band") if "band" in layout else None
    space = [axis for axis, role in enumerate(layout) if role not in ("time", "band")]
    return Rearrangement.transposing(shape, [layout.index("time"), band, *space])
