"""What both tasks do before they choose, and undo afterwards."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...support.arrays import Array
from ..layout import Layout
from ..problem import Problem
from .axes import infer_layout
from .items import Items


@dataclass(frozen=True)
class Prepared:
    """The `given` problem, its `layout`, and the `problem` to solve: its `items` in one unit."""

    given: Problem
    layout: Layout
    items: Items | None
    problem: Problem

    @classmethod
    def of(cls, given: Problem) -> Self:
        layout = given.layout or infer_layout(given)
        items = Items.of(given, layout)
        return cls(given, layout, items, items.standardise(given) if items else given)

    def restore(self, estimate: Array) -> Array:
        """The estimate in the given units, in place if it can be."""
        return self.signed(self.items.restore(estimate, self.given) if self.items else estimate)

    def signed(self, estimate: Array) -> Array:
        """Keep data that is never negative so, in place."""
        if self.given.data.min() >= 0:
            np.maximum(estimate, 0, out=estimate)
        return estimate
