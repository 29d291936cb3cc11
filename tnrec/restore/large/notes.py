"""Tell the user what a restore in blocks did."""

import math
from collections import Counter
from collections.abc import Collection, Iterator

from ...blocks.graph import TaskGraph
from ...blocks.grid import bytes_for_a_block
from ...blocks.solving import Calibration
from ...blocks.survey import BlockSurvey
from ...support.memory import describe_bytes
from ...support.windows import Window
from ..bands import Bands
from ..findings import describe_findings
from ..missing import percent
from ..notes import describe_changes, describe_choices
from .keeping import CHANGED, CLIPPED, MOVING, UNRECOVERED
from .run import Run
from .scene import Scene
from .store import Receipt


def describe_caveats(work: TaskGraph) -> Iterator[str]:
    """Where the blocks change the model, or cannot be as small as they should."""
    method, grid = work.job.task.method, work.grid
    if not method.is_local and len(grid.blocks) > 1:
        yield (
            f"{method.name} is a model of the whole data. Here it is fitted to each block alone, "
            "so the model differs from the published one, and so does the result"
        )
    if work.memory and (needed := bytes_for_a_block(grid, method)) > work.memory:
        yield f"even the smallest blocks need about {describe_bytes(needed)}, more than --memory"


def describe_window(window: Window, scene: Scene) -> str:
    sides = zip(window, scene.shape, scene.axes.nouns, strict=False)
    cut = [f"{noun}s {p.start} to {p.stop - 1}" for p, side, noun in sides if p != slice(0, side)]
    return ", ".join(cut) or "all of the data"


def report_work(
    run: Run, survey: BlockSurvey, plan: Calibration, receipts: Collection[Receipt], seconds: float
) -> None:
    scene, to, size = run.scene, run.to, math.prod(run.scene.shape)
    name, counts = scene.request.method.name, sum((Counter(r.counts) for r in receipts), Counter())
    copied = len(run.work.grid.blocks) - len(receipts)
    to.note(f"{name}: of the blocks, {len(receipts):,} solved, {copied:,} copied; {seconds:.1f} s")
    notes = [f"on the sample, {note}" for note in describe_choices(name, plan.details, scene.axes)]
    if scene.request.finds_foreground:
        notes.append(f"the foreground covers {percent(counts[MOVING] / size)} of the pixels")
    elif scene.request.method.task == "rpca":
        is_whole, bands = survey.observed == size, Bands(scene.reader.header(), scene.is_good)
        notes += describe_changes(counts[CHANGED], survey.observed, is_whole, name, plan.details)
        found = describe_findings(plan.details, bands, scene.axes)
        notes += (f"on the sample, {note}" for note in found)
    for note in notes:
        to.note(note)

    if stopped := sum(not receipt.converged for receipt in receipts):
        to.warn(
            f"in {stopped:,} of the blocks {name} stopped at max_iter before it converged; "
            "raise max_iter or tol"
        )
    if counts[UNRECOVERED]:
        to.warn(
            f"{counts[UNRECOVERED]:,} entries stay missing: within their block, their whole row, "
            f"column or band is missing. {name} cannot recover these; --method auto would fill them"
        )
    if counts[CLIPPED]:
        to.warn(
            f"{counts[CLIPPED]:,} of the filled values lie beyond what the file's packing or valid "
            "range allows, and are clipped to that"
        )
