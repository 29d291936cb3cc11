"""Restore one file: read it, check all that could fail, solve, and write."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..io.reading import naming
from ..solvers.result import Result
from ..support.arrays import Mask
from ..support.memory import require_memory
from .bands import Bands
from .damage import Damage
from .findings import describe_findings
from .foreground import describe_foreground, foreground_of
from .notes import describe_clipping, describe_outliers, describe_solve, roles_taken
from .repair import Repair
from .request import Listener, Request
from .saving import Outputs
from .solving import hold_out, solve
from .source import read_source
from .targets import Targets


def restore_file(source: Path, targets: Targets, request: Request, to: Listener) -> dict[str, Any]:
    """Restore `source`, and return a row that sums the work up."""
    raster, axes = read_source(source, request, to)
    name = request.method.name
    with naming(source):
        bands = Bands.of(raster)
        if bands.any_bad:
            to.note(str(bands))
        require_memory(request.bytes_per_entry * bands.good.data.size, f"restoring it with {name}")
        damage = Damage.find(bands, axes, request, to)
    outputs = Outputs.prepare(targets, damage, to)
    row = {"file": str(source), "method": name, "missing": float((~damage.present).mean())}
    if request.holdout is not None:
        with naming(source):
            row |= hold_out(damage, request.holdout, to)
    if targets.paths:
        with naming(source):
            result = solve(damage, damage.observed, name, to)
        clean, roles = damage.restored(result.estimate), roles_taken(result, damage.axes)
        repair = Repair(bands.good, clean, damage.present, damage.unrecovered, roles)
        foreground = foreground_of(result, damage.axes) if request.finds_foreground else None
        _describe(result, repair, foreground, damage, to)
        outputs.write(bands.rejoin(clean), foreground, to)
        if targets.preview:
            _draw(_with_all_bands(repair, bands), source, targets.preview, name)
            to.note(f"wrote the preview {targets.preview}")
        row |= {"output": str(targets.paths[0]), "seconds": result.seconds}
    return row


def _describe(
    result: Result, repair: Repair, foreground: Mask | None, damage: Damage, to: Listener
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


def _with_all_bands(repair: Repair, bands: Bands) -> Repair:
    return replace(
        repair,
        before=bands.whole,
        after=bands.rejoin(repair.after),
        observed=bands.widen(repair.observed, False),
        unrecovered=bands.widen(repair.unrecovered, True),
    )


def _draw(repair: Repair, source: Path, path: Path, method: str) -> None:
    from .preview import write_preview

    write_preview(path, repair, name=source.name or source.resolve().name, method=method)
