"""Go over all of a large file before it is solved, and say what is missing."""

import math
from dataclasses import replace

import numpy as np

from ...blocks.grid import Block
from ...blocks.survey import BlockSurvey
from ...support.arrays import Mask
from ...support.windows import Window
from ..missing import Census, report, warn_if_inverted
from ..outside import HINT, Sides, along_a_place, check_inside, describe_never, file_named
from ..settings import NEVER_OBSERVED
from .run import Run
from .scene import CAUSE, INFINITE, MISSING, OUTSIDE, Scene

_AT_ONCE = 64  # blocks whose observed places wait in memory


def surveyed(run: Run) -> tuple[Run, BlockSurvey]:
    """Also settle what lies outside the data, which may take another pass."""
    scene, bounds, keep_missing = run.scene, run.work.grid.bounds, run.scene.request.keep_missing
    # An output's windows may cut any axis but that of the bands.
    is_cut = (scene.axes.find("band") != a or len(bounds[a]) > 2 for a in along_a_place(scene.axes))
    if keep_missing == NEVER_OBSERVED and any(is_cut):
        run = run.on(replace(scene, never=_never_observed(run)))
    survey = _survey(run)
    if keep_missing and scene.outside:
        size, tally = math.prod(scene.shape), survey.tally
        present = size - tally[MISSING]
        sides = Sides(size, tally[OUTSIDE], present, present - survey.observed)
        run.to.note(sides.describe(file_named(keep_missing)[0]))
        if sides.is_inverted:
            survey = _survey(run := run.on(replace(scene, inverted=True)))
    return run, survey


def report_survey(run: Run, survey: BlockSurvey) -> None:
    """Say what is missing, and refuse data with which the method has nothing to do."""
    scene, to = run.scene, run.to
    request, tally, size = scene.request, survey.tally, math.prod(scene.shape)
    causes = {name.removeprefix(CAUSE): n for name, n in tally.items() if name.startswith(CAUSE)}
    window = worst_block(survey).core
    damage = scene.damage(window)
    if scene.mask:
        marks = damage.bands.select(scene.mask.at(scene.in_file(window), refuses_nan=True))
        warn_if_inverted(damage.raster.data, marks != request.invert_mask, damage.axes, request, to)
    census = Census(size, tally[MISSING], causes, tally[INFINITE], max(survey.high, -survey.low))
    report(census, damage.raster, request, to)

    if request.keep_missing == NEVER_OBSERVED:
        depth = math.prod(scene.shape[axis] for axis in along_a_place(scene.axes))
        to.note(describe_never(tally[OUTSIDE] // depth, size // depth, scene.axes))
    check_inside(survey.observed > 0, survey.missing > 0, tally[OUTSIDE] > 0, request)
    blank = sum(each.missing > 0 and not each.observed for each in survey.findings.values())
    if blank and not request.keep_missing:
        to.note(f"nothing is observed in {blank:,} of the blocks; {HINT}")
    if slices := survey.empty_slices:
        bands = replace(damage.bands, is_good=scene.is_good)
        to.warn(replace(damage, bands=bands).describe_empty(slices))


def worst_block(survey: BlockSurvey) -> Block:
    """The one that shows most of both gaps and data."""

    def balance(block: Block) -> tuple[int, int]:
        finding = survey.findings[block.number]
        return min(finding.missing, finding.observed), finding.observed

    return max(survey.grid.blocks, key=balance)


def _survey(run: Run) -> BlockSurvey:
    work, parts = run.work, run.work.surveys()
    # These show the progress. Asked for themselves, the parts would all stay in memory.
    seen = [work.call(f"seen-{index:09}", _forget, part) for index, part in enumerate(parts[1:])]
    survey: BlockSurvey = run.compute("reading", [work.merge(parts), *seen])[0]
    return survey


def _forget(_: BlockSurvey) -> None:
    pass


def _never_observed(run: Run) -> Mask:
    scene, work, along = run.scene, run.work, along_a_place(run.scene.axes)
    seen = np.zeros([1 if axis in along else n for axis, n in enumerate(scene.shape)], bool)
    held, cores = work.held("scene", scene), [block.core for block in work.blocks]
    with run.to.counting("looking for what was never observed", len(cores)) as tick:
        for first in range(0, len(cores), _AT_ONCE):
            some = dict(enumerate(cores[first : first + _AT_ONCE], first))
            tasks = [work.call(f"places-{n:09}", _seen_in, held, core) for n, core in some.items()]
            for core, places in zip(some.values(), run.runner.compute(tasks, tick), strict=True):
                at = tuple(slice(1) if axis in along else part for axis, part in enumerate(core))
                seen[at] |= places
    return ~seen


def _seen_in(scene: Scene, window: Window) -> Mask:
    return np.asarray(scene.damage(window).present.any(along_a_place(scene.axes), keepdims=True))
