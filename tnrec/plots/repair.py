"""A file's data before and after a restore."""

from dataclasses import dataclass
from functools import cached_property

from ..axes import Layout
from ..io import Raster
from ..support.arrays import Mask


@dataclass(frozen=True)
class Repair:
    """The input, and the result as it is written, in the input's type.

    Attributes
    ----------
    unrecovered
        The missing entries that are still missing in `after`.
    roles
        The layout, if it is known.
    """

    before: Raster
    after: Raster
    observed: Mask
    unrecovered: Mask
    roles: Layout | None = None

    @cached_property
    def changed(self) -> Mask:
        """The observed entries whose value the restore changed."""
        changed: Mask = self.observed & (self.before.data != self.after.data)
        return changed

    @property
    def filled(self) -> Mask:
        """The missing entries that the restore filled in."""
        return ~self.observed & ~self.unrecovered
