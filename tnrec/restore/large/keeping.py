"""Turn a solved block into what the file will hold, and store it."""

from dataclasses import dataclass

import numpy as np

from ...blocks.solving import SolvedBlock
from ...io import Raster
from ...io.raster import Origin, Storage
from ...solvers.own.background import FOREGROUND_THRESHOLD
from ...support.windows import within
from ..outputs import restored
from ..settings import RestoreSettings
from .store import FOREGROUND, LOST, Receipt, Store

# What a receipt counts.
CHANGED, UNRECOVERED, CLIPPED, MOVING = "changed", "unrecovered", "clipped", "moving"


@dataclass(frozen=True)
class Keeper:
    """`stamp` is the store's when the work began. `no_data` and `storage` are the input's."""

    store: Store
    stamp: int
    request: RestoreSettings
    no_data: float | None
    storage: Storage | None

    def __call__(self, answer: SolvedBlock) -> Receipt:
        piece = answer.core.cut(within(answer.window, answer.block.core))
        estimate, foreground, converged = answer.solved
        is_unsolved, gaps = np.isnan(estimate), piece.gaps
        lost, keep = is_unsolved & gaps, is_unsolved & ~gaps
        is_unchanged = self.request.method.task == "complete" or estimate == piece.values
        keep |= piece.observed & is_unchanged
        values = restored(
            Raster(piece.values, no_data=self.no_data, origin=Origin(storage=self.storage)),
            np.where(is_unsolved, 0, estimate),
            keep=keep,
            unrecovered=lost,
            markers=self.request.missing_values,
        ).data

        marked = {CHANGED: piece.observed & (values != piece.values), UNRECOVERED: lost}
        flags = np.uint8(LOST) * lost
        if foreground is not None:
            marked[MOVING] = foreground > FOREGROUND_THRESHOLD
            flags |= np.uint8(FOREGROUND) * marked[MOVING]
        if self.storage:
            low, high = self.storage.limits
            marked[CLIPPED] = gaps & ((estimate < low) | (estimate > high))
        counts = {name: int(np.count_nonzero(entries)) for name, entries in marked.items()}
        if self.store.stamp() != self.stamp:  # a cluster's task may outlive its command
            raise InterruptedError(f"other work has taken {self.store.folder}")
        return self.store.save(answer.block, answer.window, (values, flags), converged, counts)
