"""A pixel table: a cube stored as a matrix with one spectrum for each pixel.

Many hyperspectral .mat files hold one, with the numbers of rows and columns in other variables.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..axes import Rearrangement
from ..support.arrays import Array
from ..support.wording import describe_shape
from .options import PixelOrder
from .raster import Raster

NO_PIXEL_TABLE = (
    "`pixel_order` is for a .mat that holds bands x pixels beside row and column counts that "
    "fit, such as nRow and nCol, and this is none; leave it out"
)

_ORDER_IN_WORDS = {
    "column-major": "column by column, as in MATLAB",
    "row-major": "row by row",
}


@dataclass(frozen=True)
class PixelTable:
    """How a matrix folds into a cube.

    Attributes
    ----------
    count_names
        The variables that hold `rows` and `columns`.
    band_axis
        0 for bands x pixels, and 1 for pixels x bands.
    """

    rows: int
    columns: int
    count_names: tuple[str, str]
    band_axis: int = 0
    order: PixelOrder = "column-major"

    @property
    def pixels(self) -> int:
        return self.rows * self.columns

    @property
    def counts(self) -> dict[str, int]:
        return dict(zip(self.count_names, (self.rows, self.columns), strict=True))

    def describe_counts(self) -> str:
        return " and ".join(f"{name} = {count}" for name, count in self.counts.items())

    def hint(self) -> str:
        """The note for a matrix that could have been folded, but was not."""
        return f"it was read as a matrix, but by {self.describe_counts()} it may hold a cube"

    def fold(self, matrix: Array) -> Array:
        """From the stored matrix to rows x columns x bands."""
        return np.ascontiguousarray(self._to_spectra.undo(np.moveaxis(matrix, self.band_axis, -1)))

    def unfold(self, cube: Array) -> Array:
        """From rows x columns x bands back to the stored matrix."""
        return np.moveaxis(self._to_spectra.apply(np.atleast_3d(cube)), -1, self.band_axis)

    @property
    def _to_spectra(self) -> Rearrangement:
        """From the cube to pixels x bands, for any number of bands."""
        pixels = (0, 1) if self.order == "row-major" else (1, 0)
        return Rearrangement((self.rows, self.columns, 1), (pixels, (2,)))


def folded(raster: Raster, table: PixelTable) -> Raster:
    """The raster with its matrix folded into a cube. Writing it to a .mat unfolds it again."""
    cube = table.fold(raster.data)
    axes = "pixels x bands" if table.band_axis else "bands x pixels"
    note = (
        f"{raster.origin.variable or 'it'} is {describe_shape(raster.data.shape)} ({axes}), "
        f"and was read as a cube by {table.describe_counts()}, with its pixels "
        f"{_ORDER_IN_WORDS[table.order]} (`pixel_order` changes that)"
    )
    origin = replace(raster.origin, pixel_table=table)
    notes = [each for each in raster.notes if each != table.hint()]
    return replace(raster, data=cube, notes=[*notes, note], origin=origin)


def folded_like(other: Raster, cube: Raster) -> Raster:
    """Fold a matrix that has a value or a spectrum for each pixel of `cube`, as `cube` was."""
    table, shape = cube.origin.pixel_table, other.data.shape
    if table is None or len(shape) > 2 or table.pixels not in shape:
        return other
    if other.data.size == table.pixels:
        return replace(
            other, data=replace(table, band_axis=0).fold(other.data.reshape(1, -1))[..., 0]
        )
    if sorted(shape) != sorted((table.pixels, cube.data.shape[2])):
        return other
    is_transposed = shape[1 - table.band_axis] != table.pixels
    return folded(other, replace(table, band_axis=table.band_axis ^ is_transposed))
