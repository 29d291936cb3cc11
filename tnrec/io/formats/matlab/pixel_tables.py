"""Recognise a pixel table in a .mat file, from the row and column counts beside it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from ....errors import InputError
from ....support.arrays import Array, real_array
from ....support.wording import describe_shape
from ...options import PixelOrder
from ...pixel_table import PixelTable, folded
from ...raster import Raster
from ..variables import FileVariable, is_preview, several_arrays, wavelengths_among

# Names are compared in lower case, and without underscores.
_SIZE_NAMES = (
    *(("nrow", "ncol"), ("nrows", "ncols"), ("nr", "nc"), ("numrows", "numcols")),
    *(("rows", "cols"), ("rows", "columns"), ("row", "col"), ("nrows", "ncolumns")),
    *(("lines", "samples"), ("nlines", "nsamples"), ("nl", "ns"), ("nl", "nc")),
    *(("h", "w"), ("height", "width")),
)
_BAND_COUNT_NAMES = ("nband", "nbands", "numbands", "bands", "nb", "l")

# The sign test for row-major order: the share of pixels that must favour it, and the standard
# errors by which that share must exceed a half.
_LEAST_SHARE = 0.6
_LEAST_Z_SCORE = 4
_BANDS_COMPARED = 16


@dataclass(frozen=True)
class PixelTableFinder:
    """A file's variables, with what the small ones say about the large ones.

    Attributes
    ----------
    sizes
        The possible pairs of row and column counts.
    wavelengths
        The vectors of wavelengths, by their length.
    """

    variables: list[FileVariable]
    sizes: list[PixelTable]
    band_counts: set[int]
    wavelengths: dict[int, list[float]]

    @classmethod
    def of(cls, variables: list[FileVariable]) -> Self:
        sizes = picture_sizes(variables)
        band_counts = {count for name in _BAND_COUNT_NAMES for _, count in _counts(name, variables)}
        vectors = [each.load().ravel().tolist() for each in wavelengths_among(variables) if sizes]
        return cls(variables, sizes, band_counts, {len(each): each for each in vectors})

    def matrix(self, name: str | None) -> FileVariable | None:
        """The named variable, or else the evident data, if that is a pixel table."""
        tables = [each for each in self.variables if self._sizes_fitting(each)]
        if name is not None:
            return next((each for each in tables if each.name == name), None)
        arrays = tables + [each for each in self.variables if self._is_cube(each)]
        arrays = [each for each in arrays if each.type != "bool"] or arrays
        # A matrix of abundances has as many pixels as the spectra, but not as many bands.
        arrays = [each for each in arrays if self.band_counts & set(each.shape)] or arrays
        if not arrays or any(each not in tables for each in arrays):
            return None
        if len(arrays) > 1:
            raise several_arrays(arrays)
        return arrays[0]

    def table(self, matrix: FileVariable, channel_axis: int | None) -> PixelTable:
        """The size and the band axis of `matrix`. Raises `InputError` if either is ambiguous."""
        size, *others = self._sizes_fitting(matrix)
        for other in others:
            if (other.rows, other.columns) != (size.rows, size.columns):
                raise InputError(
                    f"it gives two sizes that fit {matrix}: {size.describe_counts()}, but also "
                    f"{other.describe_counts()}; remove one pair, or keep the matrix as it is "
                    "with `pixel_order='none'`"
                )
        axes = [axis for axis in (0, 1) if matrix.shape[1 - axis] == size.pixels]
        if channel_axis is None and len(axes) > 1:
            raise InputError(
                f"either axis of {matrix} could hold the pixels of {size.describe_counts()}; "
                "name the one that holds the bands with `channel_axis=0` or 1"
            )
        if channel_axis is None:
            return replace(size, band_axis=axes[0])
        if channel_axis not in (*axes, *(axis - 2 for axis in axes)):
            raise InputError(
                f"by {size.describe_counts()}, {matrix} has its bands along axis {axes[0]}, "
                f"not {channel_axis}; leave out `channel_axis`"
            )
        return replace(size, band_axis=channel_axis % 2)

    def with_wavelengths(self, raster: Raster, table: PixelTable) -> Raster:
        """The raster of a matrix, with the wavelengths that fit its band axis and no others."""
        metadata = {key: value for key, value in raster.metadata.items() if key != "wavelengths"}
        if wavelengths := self.wavelengths.get(raster.data.shape[table.band_axis]):
            metadata["wavelengths"] = wavelengths
        return replace(raster, metadata=metadata)

    def mismatch_notes(self, shape: tuple[int, ...]) -> list[str]:
        """A note if the counts describe neither a matrix of this shape nor a cube within it."""
        is_its_size = any(sorted(shape) == sorted(each.counts.values()) for each in self.sizes)
        if len(shape) != 2 or is_its_size or not self.sizes:
            return []
        return [
            f"{self.sizes[0].describe_counts()} fit neither axis of {describe_shape(shape)}, "
            "so it was read as a matrix, and not as a cube"
        ]

    def _sizes_fitting(self, matrix: FileVariable) -> list[PixelTable]:
        is_matrix = matrix.is_numeric and len(matrix.shape) == matrix.long_axes == 2
        return [size for size in self.sizes if is_matrix and size.pixels in matrix.shape]

    def _is_cube(self, array: FileVariable) -> bool:
        is_picture = any(is_preview(array, (size.rows, size.columns)) for size in self.sizes)
        return array.is_numeric and len(array.shape) >= 3 and not is_picture


def fold_checked(raster: Raster, table: PixelTable, order: PixelOrder | None) -> Raster:
    """Fold the raster's matrix. Without an `order`, one that looks row-major is refused."""
    matrix = real_array(raster.data, "the array")
    if order is None and _looks_row_major(matrix, table):
        raise InputError(
            f"by {table.describe_counts()}, the pixels of {raster.origin.variable} seem to run "
            "row by row, and not column by column as in MATLAB; say which with "
            "`pixel_order='row-major'` or `pixel_order='column-major'`"
        )
    return folded(raster, replace(table, order=order or table.order))


def picture_sizes(variables: list[FileVariable]) -> list[PixelTable]:
    """Every pair of variables that may be a picture's row and column counts."""
    return [
        PixelTable(rows, columns, (row_name, column_name))
        for names in _SIZE_NAMES
        for (row_name, rows), (column_name, columns) in product(
            *(_counts(name, variables) for name in names)
        )
    ]


def _counts(name: str, variables: list[FileVariable]) -> Iterator[tuple[str, int]]:
    """The variables of this name that hold an integer above 1, as they are spelt, with values."""
    for each in variables:
        is_scalar = each.is_numeric and set(each.shape) <= {1}
        if is_scalar and each.name.lower().replace("_", "") == name:
            value = each.load().item()
            if not isinstance(value, complex) and value > 1 and float(value).is_integer():
                yield each.name, int(value)


def _looks_row_major(matrix: Array, table: PixelTable) -> bool:
    """A sign test of whether pixels are more alike at a lag of `columns` than at one of `rows`.

    Adjacent lines are `columns` pixels apart in row-major order, and `rows` in column-major order.
    """
    spectra = np.moveaxis(matrix, table.band_axis, -1)
    spectra = spectra[:, :: max(spectra.shape[1] // _BANDS_COMPARED, 1)].astype(np.float64)
    count = table.pixels - max(table.rows, table.columns)
    with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinite entries count as ties
        as_columns, as_rows = (
            np.abs(spectra[lag : lag + count] - spectra[:count])
            for lag in (table.rows, table.columns)
        )
    # A pixel's bands are strongly correlated, so each pixel is one observation.
    signs = (as_rows < as_columns).sum(axis=1) - (as_rows > as_columns).sum(axis=1)
    untied, for_rows = np.count_nonzero(signs), np.count_nonzero(signs > 0)
    critical = (untied + _LEAST_Z_SCORE * np.sqrt(untied)) / 2
    return bool(for_rows > max(_LEAST_SHARE * untied, critical))
