"""A large file with its gaps, a window at a time."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ...axes import Axes
from ...blocks.grid import BlockData
from ...io.backend import Reader
from ...support.arrays import Mask
from ...support.windows import Window, shape_of
from ..bands import Bands
from ..damage import Damage
from ..missing import joined_marks
from ..outside import along_a_place
from ..settings import NEVER_OBSERVED, RestoreSettings
from .marks import Marks

# What a piece's tally counts, besides each cause of gaps under its name.
MISSING, INFINITE, OUTSIDE = "missing", "infinite", "outside"
CAUSE = "marked by "

_BAND_AXIS = 2


@dataclass(frozen=True)
class Scene:
    """A source of blocks. Like them, its windows count only the good bands.

    Attributes
    ----------
    mask, outside
        The files of `--mask` and `--keep-missing`. The second may be `inverted`.
    never
        The places that have no observation, if a single window cannot tell.
    """

    reader: Reader
    axes: Axes
    is_good: Mask
    request: RestoreSettings
    mask: Marks | None = None
    outside: Marks | None = None
    inverted: bool = False
    never: Mask | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        if self.is_good.all():
            return self.reader.shape
        return (*self.reader.shape[:_BAND_AXIS], int(self.is_good.sum()))

    def read(self, window: Window) -> BlockData:
        damage, causes = self._damage(window)
        values, outside = damage.raster.data, int(np.count_nonzero(damage.outside))
        tally = Counter({CAUSE + cause: count for cause, count in causes.items()})
        tally[OUTSIDE] = outside
        if causes:
            tally[MISSING] = values.size - int(np.count_nonzero(damage.present))
        if values.dtype.kind == "f":
            tally[INFINITE] = int(np.count_nonzero(np.isinf(values) & damage.present))
        if outside:
            return BlockData(values, damage.observed, damage.outside, tally)
        return BlockData(values, damage.present, None, tally)

    def damage(self, window: Window) -> Damage:
        """With the bad bands that lie among the window's, or at the ends that it reaches."""
        return self._damage(window)[0]

    def in_file(self, window: Window) -> Window:
        if self.is_good.all():
            return window
        starts = [0, *np.flatnonzero(self.is_good)[1:].tolist(), len(self.is_good)]
        bands = window[_BAND_AXIS]
        return (*window[:_BAND_AXIS], slice(starts[bands.start], starts[bands.stop]))

    def of_good_bands(self, window: Window) -> Window:
        """From a window of the file that has all the bands."""
        if self.is_good.all():
            return window
        return (*window[:_BAND_AXIS], slice(0, self.shape[_BAND_AXIS]))

    def _damage(self, window: Window) -> tuple[Damage, dict[str, int]]:
        stored, request = self.in_file(window), self.request
        is_good = self.is_good if self.is_good.all() else self.is_good[stored[_BAND_AXIS]]
        bands, known = Bands(self.reader.read(stored), is_good), None
        if self.mask:
            known = bands.select(self.mask.at(stored, refuses_nan=True)) != request.invert_mask
        missing, causes = joined_marks(bands.good, known, request)
        present, outside = ~missing, np.zeros(missing.shape, bool)
        if self.outside:
            outside |= bands.select(self.outside.at(stored, refuses_nan=False)) != self.inverted
        elif self.never is not None:
            outside |= np.broadcast_to(self.never, self.shape)[window]
        elif request.keep_missing == NEVER_OBSERVED:
            outside |= missing.all(axis=along_a_place(self.axes), keepdims=True)
        axes = replace(self.axes, shape=shape_of(stored))
        return Damage(bands, axes, present, outside, request), causes
