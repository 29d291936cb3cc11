"""Restore one file in blocks: survey it, settle the model, solve, and put the output together."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks.graph import TaskGraph
from ...blocks.solving import Calibration
from ...blocks.survey import BlockSurvey
from ...io.backend import InMemory, Reader
from ...io.reading import naming
from ...plots.repair import Repair
from ...support.arrays import Array
from ...support.atomic import reporting_failure
from ..notes import roles_taken
from ..outputs import marker_for
from ..saving import draw_preview
from ..settings import Reporter, RestoreSettings, Targets
from ..solving import hold_out
from .mended import Mended
from .notes import describe_caveats, describe_window, report_work
from .opening import open_scene
from .run import Run
from .runners import runner_for
from .saving import LargeOutputs
from .scene import MISSING, OUTSIDE, Scene
from .solving import plan_for, solve
from .store import Store, store_beside
from .surveying import report_survey, surveyed, worst_block


def restore_in_blocks(
    source: Path, reader: Reader, targets: Targets, request: RestoreSettings, to: Reporter
) -> dict[str, Any]:
    """Restore `source`, which is open as `reader`, and return a row that sums the work up."""
    scene, method, began = open_scene(source, reader, request, to), request.method, time.monotonic()
    with naming(source):
        roles = scene.axes.roles
        work = TaskGraph.of(scene, method, request.options, roles, request.memory, reader.order)
    for caveat in describe_caveats(work):
        to.warn(caveat)
    LargeOutputs.prepare(targets, scene, np.zeros(1))  # before the survey too, which may take long

    with runner_for(work, request, to) as runner:
        runner.check_reach(_read_by_workers(source, scene))
        run, survey = surveyed(Run(scene, work, runner, to))
        with naming(source):
            report_survey(run, survey)
        outputs = LargeOutputs.prepare(targets, run.scene, _extremes(run, survey))
        for loss in outputs.losses:
            to.warn(loss)
        missing = survey.tally[MISSING] / math.prod(scene.shape)
        row: dict[str, Any] = {"file": str(source), "method": method.name, "missing": missing}
        if request.holdout is not None:
            window = worst_block(survey).core
            to.note(f"--holdout is tried on one block: {describe_window(window, scene)}")
            with naming(source):
                row |= hold_out(run.scene.damage(window), request.holdout, to)
        if targets.paths:
            with _kept_if_stopped(targets.paths[0], run) as store:
                _solve_and_write(source, targets, outputs, run, survey, store)
            row |= {"output": str(targets.paths[0]), "seconds": time.monotonic() - began}
    return row


def _read_by_workers(source: Path, scene: Scene) -> list[Path]:
    """What is held in memory travels with the tasks instead."""
    files = [(source, scene.reader)]
    files += [(marks.path, marks.reader) for marks in (scene.mask, scene.outside) if marks]
    return [path for path, reader in files if not isinstance(reader, InMemory)]


def _solve_and_write(
    source: Path,
    targets: Targets,
    outputs: LargeOutputs,
    run: Run,
    survey: BlockSurvey,
    store: Store,
) -> None:
    began, plan = time.monotonic(), plan_for(run, survey, store)
    blocks = run.work.to_solve(survey) if outputs.by_flag else [worst_block(survey)]
    receipts = solve(run, blocks, plan, survey, store)
    mended = Mended(run.scene, run.work.grid, store, receipts)
    if outputs.by_flag:
        report_work(run, survey, plan, receipts.values(), time.monotonic() - began)
    if targets.preview:  # first, since an output may replace the input
        _preview(source, targets.preview, mended, plan, survey, run.to)
    outputs.write(run, mended)


@contextmanager
def _kept_if_stopped(output: Path, run: Run) -> Iterator[Store]:
    with reporting_failure(output), store_beside(output) as store:
        try:
            run.runner.check_reach([store.folder])
            yield store
        except BaseException:
            run.runner.stop()  # before another run may take the store
            if count := store.count_receipts():
                run.to.note(
                    f"{count:,} finished blocks are kept in {store.folder}; "
                    "the same command goes on from them"
                )
            raise


def _extremes(run: Run, survey: BlockSurvey) -> Array:
    """The ends of what is observed, and the mark of what may stay missing."""
    marker, method = marker_for(run.scene.reader.header()), run.scene.request.method
    stays = survey.tally[OUTSIDE] or (survey.empty_slices and not method.interpolates)
    return np.array([survey.low, survey.high, *([marker] if stays and marker is not None else [])])


def _preview(
    source: Path, path: Path, mended: Mended, plan: Calibration, survey: BlockSurvey, to: Reporter
) -> None:
    window = worst_block(survey).core
    damage, clean, _ = mended.view(window)
    roles = roles_taken(plan.details, mended.scene.axes)
    before = damage.raster
    if roles and "time" in roles and before.times is not None:
        before = replace(before, times=before.times[window[roles.index("time")]])
    if roles and "item" in roles and before.item_names:
        before = replace(before, item_names=before.item_names[window[roles.index("item")]])
    repair = Repair(before, clean, damage.present, damage.unrecovered, roles)
    draw_preview(repair, damage, source, path, part="One block of ")
    to.note(f"wrote the preview {path}, of {describe_window(window, mended.scene)}")
