"""Restore one file: read it, check all that could fail, solve, and write."""

from pathlib import Path
from typing import Any

from ..axes import Axes
from ..errors import TooLargeError
from ..io import Raster
from ..io.reading import naming
from ..plots.repair import Repair
from ..solvers.result import Result
from ..support.arrays import Mask
from .bands import Bands
from .damage import Damage
from .findings import describe_findings
from .foreground import describe_foreground, foreground_of
from .large.deciding import reader_for_blocks, reader_if_too_large
from .notes import describe_clipping, describe_outliers, describe_solve, roles_taken
from .saving import Outputs, draw_preview
from .settings import Reporter, RestoreSettings, Targets
from .solving import hold_out, solve
from .source import read_source


def restore_file(
    source: Path, targets: Targets, request: RestoreSettings, to: Reporter
) -> dict[str, Any]:
    """Restore `source`, whole or in blocks, and return a row that sums the work up."""
    if (reader := reader_for_blocks(source, request)) is None:
        try:
            raster, axes = read_source(source, request, to)
        except TooLargeError as error:
            reader = reader_if_too_large(source, request, error.with_traceback(None))
        else:
            return _restore_whole(source, raster, axes, targets, request, to)

    from .large.job import restore_in_blocks  # Dask and Zarr are slow to import

    return restore_in_blocks(source, reader, targets, request, to)


def _restore_whole(
    source: Path,
    raster: Raster,
    axes: Axes,
    targets: Targets,
    request: RestoreSettings,
    to: Reporter,
) -> dict[str, Any]:
    name, bands = request.method.name, Bands.of(raster)
    with naming(source):
        damage = Damage.find(bands, axes, request, to)
    outputs = Outputs.prepare(targets, damage, to)
    row = {"file": str(source), "method": name, "missing": float((~damage.present).mean())}
    if request.holdout is not None:
        with naming(source):
            row |= hold_out(damage, request.holdout, to)
    if targets.paths:
        with naming(source):
            result = solve(damage, damage.observed, name, to)
        clean, roles = damage.restored(result.estimate), roles_taken(result.details, damage.axes)
        repair = Repair(bands.good, clean, damage.present, damage.unrecovered, roles)
        foreground = foreground_of(result, damage.axes) if request.finds_foreground else None
        _describe(result, repair, foreground, damage, to)
        outputs.write(bands.rejoin(clean), foreground, to)
        if targets.preview:
            draw_preview(repair, damage, source, targets.preview)
            to.note(f"wrote the preview {targets.preview}")
        row |= {"output": str(targets.paths[0]), "seconds": result.seconds}
    return row


def _describe(
    result: Result, repair: Repair, foreground: Mask | None, damage: Damage, to: Reporter
) -> None:
    for warning in describe_clipping(result, repair):
        to.warn(warning)
    notes = list(describe_solve(result, damage.axes))
    if foreground is not None:
        notes += describe_foreground(foreground, damage.axes)
    elif damage.request.method.task == "rpca":
        notes += describe_outliers(repair, damage.request.method, result)
        notes += describe_findings(result.details, damage.bands, damage.axes)
    for note in notes:
        to.note(note)
