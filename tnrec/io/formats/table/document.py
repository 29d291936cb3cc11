"""A table as it was read: all that it takes to write it again with other numbers in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....support.arrays import Array, Mask
from ...options import TableOptions
from ...raster import Raster
from .cells import Kind
from .columns import Columns
from .encoding import Encoding
from .grid import Grid
from .rows import Placement
from .spelling import Style


@dataclass(frozen=True)
class Table:
    """A table, and how its cells make a matrix of time steps x series.

    Attributes
    ----------
    grid
        The rows of data.
    header
        The record with the names.
    items
        The number of each row's item. It is 0 throughout a wide table.
    entries
        For each row and value column, the flat index of its entry in `matrix`.
    lacks_reading
        For each of those cells, whether it is a gap.
    marks
        The decimal mark of each column.
    options
        What it was read with.
    """

    grid: Grid
    header: int | None
    encoding: Encoding
    columns: Columns
    placement: Placement | None
    items: Array
    entries: Array
    lacks_reading: Mask
    marks: list[str]
    matrix: Array
    options: TableOptions

    @property
    def adds_rows(self) -> bool:
        return self.options.add_rows

    @cached_property
    def styles(self) -> list[Style]:
        """The style of each series. In a long table the items may differ in units and decimals."""
        grid, columns = self.grid, self.columns.values
        is_reading = (grid.kinds[:, columns] == Kind.NUMBER) & ~self.lacks_reading
        series = (self.entries % self.matrix.shape[1]).ravel()
        order = np.argsort(series, kind="stable")
        codes, styles = grid.codes[:, columns].ravel(), []
        for cells in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
            mark = self.marks[columns[cells[0] % len(columns)]]
            forms = grid.forms_in(codes[cells[is_reading.flat[cells]]])
            styles.append(Style.of(forms, mark, grid.sheet.separator))
        return styles

    def nearest(self, values: Array, markers: tuple[float, ...]) -> Array:
        """`values` as they will read once written, but never as a marker. Kept ones stay exact."""
        rounded = np.array(values, float)
        for series, style in enumerate(self.styles):
            column, before = rounded[:, series], self.matrix[:, series]
            differs = np.isfinite(column) & (column != before)
            wanted = column[differs]
            near = style.nearest(wanted)
            for marker in markers:
                landed = near == marker
                away = np.where(wanted[landed] < marker, -1, 1) * style.step_at(marker)
                near[landed] = style.nearest(marker + away)
            column[differs] = near
        return rounded

    @property
    def limits(self) -> tuple[float, float]:
        return -np.inf, np.inf


def table_behind(raster: Raster) -> Table | None:
    """The table that a raster was read from, if it still has that table's shape."""
    table = raster.origin.storage
    return table if isinstance(table, Table) and table.matrix.shape == raster.data.shape else None
