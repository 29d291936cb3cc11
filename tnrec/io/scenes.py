"""Read a file as the commands do: as `read` does, but with a .mat's table of pixels as a cube."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias, get_args

import numpy as np

from ..errors import InputError
from ..support.arrays import Array
from ..support.wording import describe_shape
from .alpha import Alpha
from .formats import MATLAB, format_named
from .identity import identify
from .pixel_table import PixelOrder, PixelTable, counts_called, folded, sizes_among
from .raster import Raster
from .reading import Choices, naming, read_with, reporting_damage
from .table.options import TableOptions
from .variables import Variable, is_preview, listed, wavelengths_among

Folding: TypeAlias = PixelOrder | Literal["none"]

_BAND_COUNT_NAMES = ("nband", "nbands", "numbands", "bands", "nb", "l")

# Row-major order is suspected if it brings this share of the pixels nearer to their neighbours,
# and if that is so many standard errors more than half.
_CLEAR_MAJORITY = 0.6
_BEYOND_CHANCE = 4
_BANDS_COMPARED = 16


def read_scene(
    path: Path,
    *,
    variable: str | None = None,
    channel_axis: int | None = None,
    pixel_order: Folding | None = None,
    table: TableOptions | None = None,
    alpha: Alpha | None = None,
    bytes_per_entry: float = 0,
) -> Raster:
    """Read a file. A matrix in a .mat becomes a cube if row and column counts beside it fit.

    `pixel_order` says how its pixels run, or that it is to stay a matrix. By default they run
    column by column, and data that looks otherwise is refused.

    `bytes_per_entry` is the memory that the caller's work will take. A clip or a volume for which
    there is not so much is refused before it is decoded.
    """
    choices = Choices(variable, channel_axis, table, alpha, bytes_per_entry)
    if pixel_order not in (None, "none", *get_args(PixelOrder)):
        raise InputError(
            f"unknown pixel order {pixel_order!r}; choose column-major, row-major or none"
        )
    if pixel_order == "none":
        return read_with(path, choices)
    survey = _survey(path)
    with naming(path):
        matrix = survey.matrix(variable)
        if matrix is None and pixel_order:
            raise InputError(
                "--pixel-order is for a .mat that holds bands x pixels beside row and column "
                "counts that fit, such as nRow and nCol, and this is none; leave it out"
            )
        pixels = survey.table(matrix, channel_axis) if matrix else None
    if matrix is None or pixels is None:
        raster = read_with(path, choices)
        return replace(raster, notes=[*raster.notes, *survey.misfits(raster.data.shape)])
    raster = read_with(path, replace(choices, variable=matrix.name, channel_axis=None))
    if pixel_order is None and _looks_row_major(raster.data, pixels):
        raise InputError(
            f"{path}: by {pixels.describe_counts()}, the pixels of {matrix.name} seem to run row "
            "by row, and not column by column as in MATLAB; say which with --pixel-order row-major "
            "or --pixel-order column-major"
        )
    if variable is None:
        raster.notes.append(f"took the variable {matrix.name!r}")
    if wavelengths := survey.wavelengths.get(matrix.shape[pixels.band_axis]):
        raster.metadata["wavelengths"] = wavelengths
    return folded(raster, replace(pixels, order=pixel_order or pixels.order))


def table_variable(path: Path, variable: str | None) -> str | None:
    """The name of the matrix that `read_scene` would fold, if there is one."""
    survey = _survey(path)
    with naming(path):
        matrix = survey.matrix(variable)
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
    with naming(path):
        if format_named(path) is not MATLAB or path.is_dir() or identify(path) is not MATLAB:
            return _Survey([], [], set(), {})

        from .matlab import opened  # SciPy and h5py are slow to import

        with reporting_damage(MATLAB), opened(path) as (variables, load):
            sizes = sizes_among(variables, load)
            band_counts = {
                count
                for name in _BAND_COUNT_NAMES
                for _, count in counts_called(name, variables, load)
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
