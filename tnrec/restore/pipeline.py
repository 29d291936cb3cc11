"""Restore one file: open it, survey its damage, check, solve, report and write.

Every step works on windows, and a file that fits in memory is one window. The two solvers differ
only in how they cover the file: `DirectSolver` at once, and `BlockSolver` in overlapping blocks.
A single block would not do for both, since blocks use a model that is calibrated on a sample.
"""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, Self

from ..errors import InputError
from ..io.reading import naming
from ..io.registry import format_of_output, identify
from .damage import DamagedFile, DamagedWindow
from .direct import DirectSolver, hold_out
from .opening import open_damaged, variables_named
from .outputs import OutputFiles, draw_preview
from .report import Restoration, report_result, summarise_choice
from .settings import PREVIEW, Reporter, RestoreSettings, Targets
from .survey import DamageSurvey, check_damage


class FileSolver(Protocol):
    """A strategy for covering a damaged file."""

    @property
    def source(self) -> DamagedFile: ...

    @property
    def survey(self) -> DamageSurvey:
        """The survey of the whole file, computed once."""

    @property
    def example(self) -> DamagedWindow:
        """A window that fits in memory and stands for the file: all of it, or one block."""

    def with_source(self, source: DamagedFile) -> Self:
        """The same strategy, for the same file with other masks."""

    def prepare_outputs(self, targets: Targets) -> OutputFiles:
        """Check that the result can be written to the targets."""

    def solve(self, outputs: OutputFiles) -> AbstractContextManager[Restoration]:
        """The result is available within the context."""


def restore_file(
    path: Path, targets: Targets, settings: RestoreSettings, reporter: Reporter
) -> list[dict[str, Any]]:
    """Restore the file at `path`, and return a row for each variable that summarises the work."""
    names = variables_named(path, settings)
    settings = replace(settings, variables=names, variable=next(iter(names), None))
    if len(names) < 2:
        return [_restore(path, targets, settings, reporter)]

    _check_formats_for_several(path, targets)
    turns = {name: (targets.for_variable(name), replace(settings, variable=name)) for name in names}
    for own, turn in turns.values():  # so that a fault in a later variable costs no solve
        _try_out(path, own, turn, reporter)
    rows: list[dict[str, Any]] = []
    for name, (own, turn) in turns.items():
        try:
            row = _restore(path, own, replace(turn, force=turn.force or bool(rows)), reporter)
        except BaseException:
            if rows and targets.output:
                done, left = (", ".join(each) for each in (names[: len(rows)], names[len(rows) :]))
                reporter.note(f"{targets.output} has {done} restored, and {left} as in the input")
            raise
        rows.append({"file": row["file"], "variable": name} | row)
    return rows


def _check_formats_for_several(path: Path, targets: Targets) -> None:
    """Each variable is added to a copy of the input, and so the formats must be the same."""
    with naming(path):
        if not (kind := identify(path)).dimensions:
            raise InputError("only a NetCDF or Zarr file can have several `variable` restored")
    for name, output in targets.given.items():
        if name != PREVIEW and format_of_output(output) != kind:
            raise InputError(
                f"several variables go into a {kind.name} file, as they came from one, and "
                f"{output} is none; rename it, or restore one `variable` at a time"
            )


def _try_out(path: Path, targets: Targets, settings: RestoreSettings, reporter: Reporter) -> None:
    """Check a variable without a word, unless it fails."""
    silent = replace(reporter, note=lambda _: None, warn=lambda _: None)
    try:
        with _checked(path, targets, settings, silent):
            pass
    except InputError as error:
        raise type(error)(f"{error} (for the variable {settings.variable!r})") from error


@contextmanager
def _checked(
    path: Path, targets: Targets, settings: RestoreSettings, reporter: Reporter
) -> Iterator[tuple[FileSolver, OutputFiles]]:
    """The steps before the solve."""
    # 1. Open
    with _solver_for(open_damaged(path, settings, reporter), targets, reporter) as solver:
        # 2. Survey, and again whenever a finding changes which entries take part.
        if solver.survey.data_lies_on_keep_marks:
            solver = solver.with_source(replace(solver.source, keeps_unmarked=True))
        if sentinels := solver.survey.sentinels:
            solver = solver.with_source(replace(solver.source, sentinels=sentinels))
        if rule := solver.source.gap_rule:
            solver = solver.with_source(solver.source.with_left_gaps(rule))

        # 3. Check
        survey = solver.survey
        with naming(path):
            check_damage(solver.source, survey, solver.example, reporter)
        outputs = solver.prepare_outputs(targets)
        for loss in outputs.losses:
            reporter.warn(loss)
        yield solver, outputs


def _restore(
    path: Path, targets: Targets, settings: RestoreSettings, reporter: Reporter
) -> dict[str, Any]:
    began = time.monotonic()
    with _checked(path, targets, settings, reporter) as (solver, outputs):
        source, survey = solver.source, solver.survey
        row: dict[str, Any] = {
            "file": str(path),
            "method": settings.method.name,
            "missing": survey.counts.missing / survey.counts.size,
        }
        if settings.holdout is not None:
            with naming(path):
                row |= hold_out(source, solver.example, settings.holdout, reporter)
        if not targets.paths:
            return row

        # 4. Solve
        with solver.solve(outputs) as result:
            # 5. Report. It precedes the writing, which may be slow or fail.
            report_result(source, survey, result, reporter)

            # 6. Write. The preview's window is read first, since an output may replace the input.
            preview = result.example() if targets.preview else None
            result.write()

    if targets.preview and preview:
        draw_preview(targets.preview, source, preview, result.details, reporter)
    seconds = time.monotonic() - began if result.seconds is None else result.seconds
    row |= {"output": str(targets.paths[0]), "seconds": seconds}
    return row | summarise_choice(source, result.details)


def _solver_for(
    source: DamagedFile, targets: Targets, reporter: Reporter
) -> AbstractContextManager[FileSolver]:
    if not source.in_blocks:
        return nullcontext(DirectSolver(source, reporter))

    from .blockwise import block_solver  # Dask and Zarr are slow to import

    return block_solver(source, targets, reporter)
