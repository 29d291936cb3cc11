"""The input with the finished blocks laid over it, a window at a time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...blocks.grid import BlockGrid
from ...io import Raster
from ...support.arrays import Array, Mask
from ...support.windows import Window, shape_of, shared, within
from ..damage import Damage
from .scene import Scene
from .store import FOREGROUND, LOST, Receipt, Store


class View(NamedTuple):
    """A window before and after. `clean` has only the good bands."""

    damage: Damage
    clean: Raster
    foreground: Mask


@dataclass(frozen=True)
class Mended:
    """`receipts` are by the number of their block."""

    scene: Scene
    grid: BlockGrid
    store: Store
    receipts: dict[int, Receipt]

    def clean(self, window: Window) -> Raster:
        """With all its bands. Where only values change, no mask need be worked out."""
        scene = self.scene
        if scene.is_good.all() and not scene.request.keep_missing:
            raster = scene.reader.read(window)
            if not (boxes := self._boxes_in(window)):
                return raster
            if raster.alpha is None and raster.masked is None:
                return replace(raster, data=self._laid_over(raster.data, window, boxes)[0])
        damage, clean, _ = self.view(window)
        return damage.bands.rejoin(clean)

    def view(self, window: Window) -> View:
        damage = self.scene.damage(window)
        values, flags = self._laid_over(damage.raster.data, window, self._boxes_in(window))
        damage = replace(damage, lost=flags & LOST != 0)
        return View(damage, damage.restored(values), flags & FOREGROUND != 0)

    def _boxes_in(self, window: Window) -> list[Window]:
        receipts = (self.receipts.get(block.number) for block in self.grid.touching(window))
        boxes = (shared(each.window, window) for each in receipts if each)
        return [box for box in boxes if min(shape_of(box)) > 0]

    def _laid_over(self, data: Array, window: Window, boxes: list[Window]) -> tuple[Array, Array]:
        values, flags = data.copy(order="K"), np.zeros(data.shape, np.uint8)
        for box in boxes:
            values[within(box, window)], flags[within(box, window)] = self.store.load(box)
        return values, flags
