"""Solve the blocks that are not stored yet."""

from typing import Any

from ...blocks.grid import Block
from ...blocks.solving import Calibration
from ...blocks.survey import BlockSurvey
from .keeping import Keeper
from .run import Run
from .store import Receipt, Store

# Format 1 has a release here. It stays fixed, since only the method's version decides the blocks.
_FIRST_RELEASE = "0.1.0"


def plan_for(run: Run, survey: BlockSurvey, store: Store) -> Calibration:
    """That of the stored work, if it is the same work. Otherwise the store begins anew."""
    key = _key(run, survey)
    if isinstance(stored := store.stored_plan(key), Calibration):
        return stored
    if stored:
        run.to.warn(f"{stored} has changed since {store.folder} was made, so the work starts anew")
    plan: Calibration = run.compute("settling the model on a sample", [run.work.settle(survey)])[0]
    store.begin(key, plan, run.work.grid, run.scene.reader.header().data.dtype)
    return plan


def solve(
    run: Run, blocks: list[Block], plan: Calibration, survey: BlockSurvey, store: Store
) -> dict[int, Receipt]:
    """The receipts of all these blocks, by number."""
    receipts, header = _finished(run, blocks, store), run.scene.reader.header()
    keeper = Keeper(store, store.stamp(), run.scene.request, header.no_data, header.origin.storage)
    left = [block for block in blocks if block.number not in receipts]
    tasks = [run.work.task(block, plan, survey, keeper) for block in left]
    fresh = zip(left, run.compute(run.scene.request.method.name, tasks), strict=True)
    return receipts | {block.number: receipt for block, receipt in fresh}


def _finished(run: Run, blocks: list[Block], store: Store) -> dict[int, Receipt]:
    if not (stored := [block for block in blocks if store.has_receipt(block.number)]):
        return {}
    held = run.work.held("store", store)
    tasks = [
        run.work.call(f"check-{block.number}", Store.verified, held, block.number, block.core)
        for block in stored
    ]
    checked = zip(stored, run.compute("checking the finished blocks", tasks), strict=True)
    receipts = {block.number: receipt for block, receipt in checked if receipt}
    run.to.note(f"going on from {len(receipts):,} finished blocks of {len(blocks):,}")
    return receipts


def _key(run: Run, survey: BlockSurvey) -> dict[str, Any]:
    """All that the stored blocks depend on, under the words for it."""
    header, request, grid = run.scene.reader.header(), run.scene.request, run.work.grid
    options = [sorted(request.options.items()), request.missing_values, run.work.job.task.roles]
    limits = header.origin.storage and header.origin.storage.limits
    return {
        "the method": [request.method.task, request.method.name],
        "the release of tnrec": [_FIRST_RELEASE, request.method.version],
        "an option": repr(options),
        "the shape of the input or of its blocks": [grid.shape, grid.core_shape],
        "the input or its mask": repr([survey.digest, header.data.dtype, header.no_data, limits]),
    }
