"""Read a file as the commands do: as `read` does, but with a .mat's table of pixels as a cube."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....support.arrays import Array, real_array
from ....support.wording import describe_shape
from ...options import ReadOptions
from ...pixel_table import NO_PIXEL_TABLE, PixelTable, folded
from ...raster import Raster
from ..variables import Variable, is_preview, listed, wavelengths_among
from . import files
from .files import counts_called, sizes_among

_BAND_COUNT_NAMES = ("nband", "nbands", "numbands", "bands", "nb", "l")

# Row-major order is suspected if it brings this share of the pixels nearer to their neighbours,
# and if that is so many standard errors more than half.
_CLEAR_MAJORITY = 0.6
_BEYOND_CHANCE = 4
_BANDS_COMPARED = 16


def read(path: Path, options: ReadOptions) -> Raster:
    """Read a variable. A matrix becomes a cube if row and column counts beside it fit."""
    variable, pixel_order = options.variable, options.pixel_order
    if pixel_order == "none":
        return files.read(path, variable)
    survey = _survey(path)
    if (matrix := survey.matrix(variable)) is None:
        if pixel_order:
            raise InputError(NO_PIXEL_TABLE)
        raster = files.read(path, variable)
        return replace(raster, notes=[*raster.notes, *survey.misfits(raster.data.shape)])
    pixels, raster = survey.table(matrix, options.channel_axis), files.read(path, matrix.name)
    real_array(raster.data, "the array")
    if pixel_order is None and _looks_row_major(raster.data, pixels):
        raise InputError(
            f"by {pixels.describe_counts()}, the pixels of {matrix.name} seem to run row "
            "by row, and not column by column as in MATLAB; say which with --pixel-order row-major "
            "or --pixel-order column-major"
        )
    if variable is None:
        raster.notes.append(f"took the variable {matrix.name!r}")
    if wavelengths := survey.wavelengths.get(matrix.shape[pixels.band_axis]):
        raster.metadata["wavelengths"] = wavelengths
    return folded(raster, replace(pixels, order=pixel_order or pixels.order))


def pixel_table_in(path: Path, variable: str | None) -> str | None:
    """The name of the matrix that `read` would fold, if there is one."""
    matrix = _survey(path).matrix(variable)
    return matrix.name if matrix else None


@dataclass(frozen=True)
class _Survey:
    """What a file's small variables say of its large ones. `wavelengths` is by their number."""

    variables: list[Variable]
    sizes: list[PixelTable]
    band_counts: set[int]
    wavelengths: dict[int, list[float]]

    def matrix(self, name: str | None) -> Variable | None:
        """The table of pixels that was named, or else the only one that can be the data."""
        tables = [each for each in self.variables if self._fitting(each)]
        if name is not None:
            return next((each for each in tables if each.name == name), None)
        arrays = tables + [each for each in self.variables if self._is_cube(each)]
        arrays = [each for each in arrays if each.type != "bool"] or arrays
        # Abundances lie beside the spectra, and have as many pixels.
        arrays = [each for each in arrays if self.band_counts & set(each.shape)] or arrays
        if not arrays or any(each not in tables for each in arrays):
            return None
        if len(arrays) > 1:
            raise InputError(f"it holds several arrays: {listed(arrays)}; pick one with --variable")
        return arrays[0]

    def table(self, matrix: Variable, channel_axis: int | None) -> PixelTable:
        """The one way to fold `matrix`."""
        size, *others = self._fitting(matrix)
        if rivals := [
            each for each in others if (each.rows, each.columns) != (size.rows, size.columns)
        ]:
            raise InputError(
                f"it gives two sizes that fit {matrix}: {size.describe_counts()}, but also "
                f"{rivals[0].describe_counts()}; remove one pair, or keep the matrix as it is "
                "with --pixel-order none"
            )
        axes = [axis for axis in (0, 1) if matrix.shape[1 - axis] == size.pixels]
        if channel_axis is None and len(axes) > 1:
            raise InputError(
                f"either axis of {matrix} could hold the pixels of {size.describe_counts()}; "
                "name the one that holds the bands with --channel-axis 0 or 1"
            )
        if channel_axis is None:
            return replace(size, band_axis=axes[0])
        if channel_axis not in (*axes, *(axis - 2 for axis in axes)):
            raise InputError(
                f"by {size.describe_counts()}, {matrix} has its bands along axis {axes[0]}, "
                f"not {channel_axis}; leave out --channel-axis"
            )
        return replace(size, band_axis=channel_axis % 2)

    def misfits(self, shape: tuple[int, ...]) -> list[str]:
        """A note on counts that describe neither a matrix of this shape nor a cube in it."""
        own_size = any(sorted(shape) == sorted(each.counts.values()) for each in self.sizes)
        if len(shape) != 2 or own_size or not self.sizes:
            return []
        return [
            f"{self.sizes[0].describe_counts()} fit neither axis of {describe_shape(shape)}, "
            "so it was read as a matrix, and not as a cube"
        ]

    def _fitting(self, matrix: Variable) -> list[PixelTable]:
        is_matrix = matrix.numeric and len(matrix.shape) == matrix.long_axes == 2
        return [size for size in self.sizes if is_matrix and size.pixels in matrix.shape]

    def _is_cube(self, array: Variable) -> bool:
        is_shown = any(is_preview(array, (size.rows, size.columns)) for size in self.sizes)
        return array.numeric and len(array.shape) >= 3 and not is_shown


def _survey(path: Path) -> _Survey:
    with files.opened(path) as (variables, load):
        sizes = sizes_among(variables, load)
        band_counts = {
            count for name in _BAND_COUNT_NAMES for _, count in counts_called(name, variables, load)
        }
        lists = [load(each).ravel().tolist() for each in wavelengths_among(variables) if sizes]
    return _Survey(variables, sizes, band_counts, {len(each): each for each in lists})


def _looks_row_major(matrix: Array, table: PixelTable) -> bool:
    """The next line begins `rows` pixels on in one order and `columns` on in the other."""
    spectra = np.moveaxis(matrix, table.band_axis, -1)
    spectra = spectra[:, :: max(spectra.shape[1] // _BANDS_COMPARED, 1)].astype(np.float64)
    count = table.pixels - max(table.rows, table.columns)
    with np.errstate(invalid="ignore", over="ignore"):  # NaN and infinite entries have no vote
        as_columns, as_rows = (
            np.abs(spectra[step : step + count] - spectra[:count])
            for step in (table.rows, table.columns)
        )
    # A pixel's bands are far from independent, so they share one vote.
    leads = (as_rows < as_columns).sum(axis=1) - (as_rows > as_columns).sum(axis=1)
    votes, for_rows = np.count_nonzero(leads), np.count_nonzero(leads > 0)
    by_chance = (votes + _BEYOND_CHANCE * np.sqrt(votes)) / 2
    return bool(for_rows > max(_CLEAR_MAJORITY * votes, by_chance))
