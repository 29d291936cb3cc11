"""A file's data before and after a restore."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..axes import Layout
from ..io import Raster
from ..support.angles import nearest_angles
from ..support.arrays import Array, Mask


@dataclass(frozen=True)
class Repair:
    """The input, and the result as it is written, in the input's type.

    Attributes
    ----------
    unrecovered
        The missing entries that are still missing in `after`.
    roles
        The layout, if it is known.
    quantiles
        Those of the entries, by their level, if any were computed.
    turns
        A full turn where the entries are angles, and otherwise NaN. It broadcasts to the data.
    """

    before: Raster
    after: Raster
    observed: Mask
    unrecovered: Mask
    roles: Layout | None = None
    quantiles: dict[float, Array] = field(default_factory=dict)
    turns: Array | float = np.nan

    @cached_property
    def changed(self) -> Mask:
        """The observed entries whose value the restore changed."""
        changed: Mask = self.observed & (self.before.data != self.after.data)
        return changed

    @property
    def filled(self) -> Mask:
        """The missing entries that the restore filled in."""
        return ~self.observed & ~self.unrecovered

    @cached_property
    def interval(self) -> tuple[Array, Array] | None:
        """The lowest and the highest quantile. A single one is paired with the result.

        Those of an angle lie around the result, and so may be beyond its range.
        """
        if not (ends := [self.quantiles[level] for level in sorted(self.quantiles)]):
            return None
        other = ends[-1] if len(ends) > 1 else self.after.data
        first, other = (
            nearest_angles(each, self.after.data, self.turns) for each in (ends[0], other)
        )
        return np.minimum(first, other), np.maximum(first, other)

    @property
    def interval_name(self) -> str:
        first, *others = (f"{100 * level:g}%" for level in sorted(self.quantiles))
        return f"the {first} quantile to the {f'{others[-1]} one' if others else 'result'}"
