"""The gaps that stay missing, for data that is read in windows.

A gap may run through many blocks, so a pass of its own finds them all and keeps a bit per entry.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..axes import PICTURE, Layout, usual_layout
from ..errors import InputError
from ..solvers.labels import Labels
from ..support.arrays import Array, Mask
from ..support.masks import GapLength, GapRule
from ..support.memory import describe_bytes
from ..support.windows import Window, tiling
from .grid import BlockData

_BYTES_TO_SEARCH = 16  # for each entry of a window: its value, its masks and the gaps' ends
_BITS = 8


@dataclass(frozen=True)
class LeftGaps:
    """The `count` entries that a `rule` leaves missing, as `bits` that are packed along `axis`."""

    rule: GapRule
    bits: Array
    axis: int
    count: int

    @classmethod
    def find(
        cls,
        rule: GapRule,
        shape: tuple[int, ...],
        read: Callable[[Window], BlockData],
        order: Sequence[int],
        room: float | None,
    ) -> Self:
        """Read windows that cut no gap: within `room` bytes, or else all as one."""
        axis, count = max(rule.axes, key=shape.__getitem__), 0
        bits = np.zeros(
            [math.ceil(side / _BITS) if at == axis else side for at, side in enumerate(shape)], "u1"
        )
        units = [side if at in rule.axes else 1 for at, side in enumerate(shape)]
        entries = room / _BYTES_TO_SEARCH if room else math.prod(shape)
        for window in tiling(shape, units, order, entries):
            data = read(window)
            left = rule.left(data.observed, data.outside)
            bits[*window[:axis], :, *window[axis + 1 :]] = np.packbits(left, axis)
            count += int(np.count_nonzero(left))
        return cls(rule, bits, axis, count)

    def read(self, window: Window) -> Mask:
        axis, part = self.axis, window[self.axis]
        first = part.start // _BITS
        packed = slice(first, math.ceil(part.stop / _BITS))
        bits = np.unpackbits(self.bits[*window[:axis], packed, *window[axis + 1 :]], axis)
        wanted = slice(part.start - _BITS * first, part.stop - _BITS * first)
        return bits[*(slice(None),) * axis, wanted].view(bool)


def gap_rule(
    max_gap: GapLength | None,
    inner_only: bool,
    shape: tuple[int, ...],
    roles: Layout | None,
    labels: Labels,
    room: float | None,
) -> GapRule:
    """Refuses unless the bits fit in `room` bytes, and so does one whole series or picture."""
    if roles is None and 1 < len(shape) <= len(PICTURE):
        raise InputError(
            "in blocks, `max_gap` and `inner_only` cannot infer the axes; name them with `layout`"
        )
    roles = roles or (usual_layout(shape) if len(shape) > 1 else ("time",))
    rule = GapRule.of(max_gap, inner_only, shape, roles, labels.coordinates)
    searched = _BYTES_TO_SEARCH * math.prod(shape[axis] for axis in rule.axes)
    if room and (needed := max(searched, math.prod(shape) / _BITS)) > room:
        raise InputError(
            f"`max_gap` and `inner_only` must see each gap whole, which takes "
            f"{describe_bytes(needed)} here, and {describe_bytes(room)} are allowed for it; raise "
            "`memory`, or mark what is to stay missing with `keep_missing`"
        )
    return rule
