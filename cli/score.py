"""`tnrec score`: compare an estimate with its reference."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import click

from .flags import alpha_option, missing_value_option, pixel_order_option, table_flags
from .help import GroupedCommand
from .output import echo_rows, format_option, note

if TYPE_CHECKING:
    from tnrec.io import Raster, TableOptions
    from tnrec.io.options import Alpha, PixelOrder
    from tnrec.restore.comparison import ScoredPair
    from tnrec.restore.settings import ByItem, ItemSettings

_Choice = TypeVar("_Choice")


@click.command(cls=GroupedCommand)
@click.argument("reference", type=click.Path(path_type=Path))
@click.argument("estimate", type=click.Path(path_type=Path))
@click.option(
    "--data-range",
    type=float,
    help="The peak for PSNR and SSIM, in the reference's units.  "
    "[default: white for a photo or a clip, the reference's largest magnitude for a cube]",
)
@click.option(
    "--kind",
    type=click.Choice(["photo", "cube", "clip"]),
    help="Whose conventions apply.  "
    "[default: photo for 1 or 3 bands, clip for frames of those, otherwise cube]",
)
@click.option(
    "--variable", metavar="NAME", help="The array to take from .mat, .npz, NetCDF or Zarr files."
)
@click.option(
    "--channel-axis",
    type=int,
    metavar="AXIS",
    help="The axis that holds the bands in NumPy, MATLAB or TIFF files: 0 for band-first.",
)
@click.option(
    "--layout",
    metavar="ROLES",
    help="A role for each axis of a file that does not say them, such as time,row,column.",
)
@pixel_order_option
@alpha_option
@missing_value_option
@table_flags
@format_option
def score(
    reference: Path,
    estimate: Path,
    data_range: float | None,
    kind: Literal["photo", "cube", "clip"] | None,
    variable: str | None,
    channel_axis: int | None,
    layout: str | None,
    pixel_order: "PixelOrder | None",
    alpha: "Alpha | None",
    missing_values: "ByItem[float]",
    output_format: str,
    **table: Any,
) -> None:
    """Score ESTIMATE against REFERENCE.

    Prints PSNR, SSIM, FSIM, MSE, ERGAS and SAM, or for tables MAE, RMSE, MAPE and PSNR.

    The files may differ in format and type: a pair gets the same scores as 8 bits, 16 bits or
    floats. The conventions, and the reason for any score that is not defined, go to stderr.

    \b
      tnrec score original.png restored.png
      tnrec score truth.mat filled.hdr --format json
    """
    from tnrec.io import TableOptions
    from tnrec.restore.comparison import compare
    from tnrec.restore.settings import ItemSettings

    paths = (reference, estimate)
    by_item = ItemSettings(missing_values)
    options = by_item.applied_to(TableOptions(**table))
    rasters = _read_pair(paths, variable, channel_axis, pixel_order, alpha, options, by_item)
    comparison = compare(*rasters, data_range=data_range, kind=kind, layout=layout)
    echo_rows([comparison.scores.values], output_format)
    _explain(comparison)


def _read_pair(
    paths: tuple[Path, Path],
    variable: str | None,
    channel_axis: int | None,
    pixel_order: "PixelOrder | None",
    alpha: "Alpha | None",
    table: "TableOptions",
    by_item: "ItemSettings",
) -> list["Raster"]:
    """Read both files, each with the flags that apply to its format."""
    from tnrec.io.options import ReadOptions
    from tnrec.io.pixel_table import folded_like
    from tnrec.io.reading import pixel_table_in, read_with
    from tnrec.io.registry import format_of
    from tnrec.restore.comparison import with_gaps_marked
    from tnrec.restore.tables import in_order_of

    kinds = [format_of(path) for path in paths]
    variables = _for_each(variable, [kind.variables for kind in kinds])
    is_bare = [kind.array for kind in kinds]
    axes = _for_each(channel_axis, is_bare if any(is_bare) else [kind.pages for kind in kinds])
    has_pixel_table = [
        pixel_order in (None, "none") or bool(pixel_table_in(path, variable)) for path in paths
    ]
    orders = _for_each(pixel_order, has_pixel_table)
    tables = _for_each(table, [kind.table for kind in kinds])
    rasters = [
        read_with(path, ReadOptions(variables[at], axes[at], tables[at], alpha, orders[at]))
        for at, path in enumerate(paths)
    ]
    # A matrix of pixels that was saved without its row and column counts uses the other file's.
    rasters = [
        folded_like(raster, other) for raster, other in zip(rasters, reversed(rasters), strict=True)
    ]
    rasters = [with_gaps_marked(raster, by_item) for raster in rasters]
    for path, raster in zip(paths, rasters, strict=True):
        for text in raster.notes:
            if "`add_rows" not in text:  # nothing is written here
                note(f"{path}: {text}")
    is_pair_of_tables = all(kind.table for kind in kinds)
    return [rasters[0], in_order_of(*rasters)] if is_pair_of_tables else rasters


def _for_each(choice: _Choice, has_use: list[bool]) -> list[_Choice | None]:
    """Pass an option to the files that can use it. If neither can, both get it and refuse it."""
    return [choice if each or not any(has_use) else None for each in has_use]


def _explain(comparison: "ScoredPair") -> None:
    scores = comparison.scores
    lines = [
        *(f"Note: {text}" for text in comparison.notes),
        f"Conventions for a {comparison.kind}, with data range {comparison.data_range:g} "
        "and the estimate clipped to it:",
    ]
    for name, value in scores.values.items():
        if value is None:
            lines.append(f"  {name}: not defined: {scores.reasons[name]}")
        else:
            exact = " (infinite, since there is no error)" if value == float("inf") else ""
            lines.append(f"  {name}: {scores.conventions[name]}{exact}")
    note("\n".join(lines))
